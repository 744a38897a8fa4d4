"""Detect a file's format from its content, and read it."""

from collections.abc import Collection, Iterable, Iterator

from heatshift.errors import HeatshiftError
from heatshift.io.formats import generic, price_tables, weather_tables
from heatshift.io.formats.entsoe_xml import xml_layout
from heatshift.io.formats.json_apis import json_layout
from heatshift.io.formats.logs import Log, open_log, transposed, without_a_header
from heatshift.io.layout import Layout, Readings, read_layout
from heatshift.io.options import ReadOptions
from heatshift.io.pandas_input import DataSource, PandasSnapshot, names_a_snapshot, read_snapshot
from heatshift.io.spreadsheet import sheets_as_text
from heatshift.io.table import Table, is_number, tables_in
from heatshift.io.text import decoded, read_bytes

_NAMED_SOURCES = (*price_tables.SOURCES, *weather_tables.SOURCES)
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
        if layout := named_layout(origin, text, options):
            return read_layout(layout, options)
        if log := next(logs_in(origin, text, options), None):
            return read_layout(generic.layout_of(log, options), options)
    raise HeatshiftError(
        f"{origin}: found no header above times and numbers; a table of your own needs column "
        "names such as time,price_eur_mwh or time,temp_c,ghi_w_m2"
    )


def named_layout(origin: str, text: str, options: ReadOptions) -> Layout | None:
    """Recognise the prices or the weather of a known source, or return None."""
    start = text[:4096].lstrip()
    if start.startswith("<"):
        return xml_layout(origin, text.lstrip())
    if start.startswith(("{", "[")) and not start[1:2].isalpha():
        return json_layout(origin, text, options)
    for table in () if transposed(origin, text) else _headed_tables(origin, text):
        if layout := next(
            filter(None, (source(table, options) for source in _NAMED_SOURCES)), None
        ):
            return layout
    return None


def logs_in(
    origin: str,
    text: str,
    options: ReadOptions,
    time: str | None = None,
    wanted: Collection[str] = (),
) -> Iterator[Log]:
    """Yield each way to read a text as a log, the likeliest first. See `open_log` for the rest."""
    if table := transposed(origin, text):
        yield from filter(None, [open_log(table, options)])
        return
    first = next(tables_in(origin, text), None)
    # Without names, only the user can say what it holds.
    if first and (options.unit or not options.role) and (table := without_a_header(first)):
        yield from filter(None, [open_log(table, options)])
    for is_strict in (True, False):
        for table in _headed_tables(origin, text):
            yield from filter(None, [open_log(table, options, is_strict, time, wanted)])


def _headed_tables(origin: str, text: str) -> Iterator[Table]:
    """The candidates, without those whose first line is a row of data."""
    tables = tables_in(origin, text)
    return (t for t in tables if not (t.names[0][:1].isdigit() and is_number(t.names[-1])))
