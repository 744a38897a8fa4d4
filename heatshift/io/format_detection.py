"""Detect a file's format from its content, and read it."""

from collections.abc import Iterable

from heatshift.errors import HeatshiftError
from heatshift.io.formats import generic, price_tables, weather_tables
from heatshift.io.formats.entsoe_xml import xml_layout
from heatshift.io.formats.json_apis import json_layout
from heatshift.io.layout import Layout, Readings, read_layout
from heatshift.io.options import ReadOptions
from heatshift.io.pandas_input import DataSource, PandasSnapshot, names_a_snapshot, read_snapshot
from heatshift.io.spreadsheet import sheets_as_text
from heatshift.io.table import is_number, tables_in
from heatshift.io.text import decoded, read_bytes

_NAMED_SOURCES = (*price_tables.SOURCES, *weather_tables.SOURCES, generic.home_assistant)
_ZIP = b"PK\x03\x04"


def read_file(source: DataSource, options: ReadOptions) -> Readings:
    """Read a file in any known format, or the pandas object that stands in for one."""
    if isinstance(source, PandasSnapshot):
        return read_snapshot(source, options)
    if names_a_snapshot(source):
        raise HeatshiftError(
            f"{source.name} was passed from Python, and a saved scenario keeps only its name; "
            "pass it again, or give a file in its place"
        )
    return read_document(str(source), read_bytes(source), options)


def texts_in(origin: str, raw: bytes) -> Iterable[str]:
    """Return a file's text, or one text for each sheet of a workbook. `origin` names the file."""
    return sheets_as_text(origin, raw) if raw.startswith(_ZIP) else [decoded(origin, raw)]


def read_document(origin: str, raw: bytes, options: ReadOptions) -> Readings:
    """Read the bytes of a file or a service's reply, which messages call `origin`."""
    for text in texts_in(origin, raw):
        if layout := _layout(origin, text, options):
            return read_layout(layout, options)
    raise HeatshiftError(
        f"{origin}: found no header above times and numbers; a table of your own needs column "
        "names such as time,price_eur_mwh or time,temp_c,ghi_w_m2"
    )


def _layout(origin: str, text: str, options: ReadOptions) -> Layout | None:
    start = text[:4096].lstrip()
    if start.startswith("<"):
        return xml_layout(origin, text.lstrip())
    if start.startswith(("{", "[")) and not start[1:2].isalpha():
        return json_layout(origin, text, options)
    # A source's preamble may look like a table of its own, so the sources come first.
    for sources in (_NAMED_SOURCES, (generic.generic_table,)):
        for table in tables_in(origin, text):
            if table.names[0][:1].isdigit() and is_number(table.names[-1]):
                continue  # a row of data
            if layout := next(filter(None, (source(table, options) for source in sources)), None):
                return layout
    return None
