"""Detect a file's format from its content, and read it."""

import re
from collections.abc import Collection, Iterator

from heatshift.errors import HeatshiftError
from heatshift.io.formats import generic
from heatshift.io.formats.entsoe_xml import xml_layout
from heatshift.io.formats.json_apis import json_layout, known_source
from heatshift.io.formats.logs import Log, open_log
from heatshift.io.formats.shapes import transposed, without_a_header
from heatshift.io.layout import Layout, Readings, read_layout
from heatshift.io.numbers import is_number
from heatshift.io.options import ReadOptions
from heatshift.io.pandas_input import DataSource, PandasSnapshot, names_a_snapshot, read_snapshot
from heatshift.io.table import Sheets, Table, sheets_in, tables_in
from heatshift.io.text import read_bytes


def read_file(source: DataSource, options: ReadOptions) -> Readings:
    """Read a file in any known format, or the pandas object that stands in for one."""
    if isinstance(source, PandasSnapshot):
        return read_snapshot(source, options)
    if names_a_snapshot(source):
        raise HeatshiftError(
            f"{source.name} was passed from Python, and a saved scenario keeps only its name; "
            "pass it again, or give a file in its place"
        )
    return read_document(str(source), sheets_in(str(source), read_bytes(source)), options)


def read_document(origin: str, sheets: Sheets, options: ReadOptions) -> Readings:
    """Read a file or a service's reply, which messages call `origin`."""
    if layout := named_layout(origin, sheets, options):
        return read_layout(layout, options)
    if log := next(logs_in(origin, sheets, options), None):
        return read_layout(generic.layout_of(log, options), options)
    raise HeatshiftError(
        f"{origin}: found no header above times and numbers; a table of your own needs column "
        "names such as time,price_eur_mwh or time,temp_c,ghi_w_m2"
    )


def named_layout(origin: str, sheets: Sheets, options: ReadOptions) -> Layout | None:
    """Recognise the prices or the weather of a known source, or return None."""
    if re.match(r"\s*<", text := next(iter(sheets.values()), "")):
        return xml_layout(origin, text.lstrip())
    if re.match(r"\s*[{\[](?![^\W\d])", text):
        return json_layout(origin, text, options)
    tables = () if transposed(origin, text) else _headed_tables(origin, sheets)
    return next(filter(None, (known_source(table, options) for table in tables)), None)


def logs_in(
    origin: str,
    sheets: Sheets,
    options: ReadOptions,
    time: str | None = None,
    wanted: Collection[str] = (),
) -> Iterator[Log]:
    """Yield each way to read a file as a log, the likeliest first. See `open_log` for the rest."""
    table = transposed(origin, next(iter(sheets.values()), ""))
    # Without names, only the user can say what it holds.
    if not table and (options.unit or not options.role):
        table = next(map(without_a_header, tables_in(origin, sheets)), None)
    yield from filter(None, [table and open_log(table, options)])
    for is_strict in (True, False):
        for table in _headed_tables(origin, sheets):
            yield from filter(None, [open_log(table, options, is_strict, time, wanted)])


def _headed_tables(origin: str, sheets: Sheets) -> Iterator[Table]:
    """The candidates, without those whose first line is a row of data."""
    tables = tables_in(origin, sheets)
    return (t for t in tables if not (t.names[0][:1].isdigit() and is_number(t.names[-1])))
