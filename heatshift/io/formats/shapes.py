"""Bring tables of other shapes to one with a header, and a time in each row."""

import io
import re
from dataclasses import replace

import pandas as pd

from heatshift.io.dates import looks_like_a_clock, looks_like_a_time
from heatshift.io.formats.time_columns import TIME, is_a_stamp
from heatshift.io.numbers import is_missing, is_number
from heatshift.io.table import MAX_ROWS, Table, normalised_name, too_many_rows
from heatshift.io.units import QUANTITIES, unit_in


def with_its_units(table: Table) -> Table:
    """Join a row of units under the header to it, or a line of names above a header of units."""
    rows = table.head[:2]
    has_data = [any(is_number(cell) or looks_like_a_time(cell) for cell in row) for row in rows]
    times = [place for row in rows[1:] for place, cell in enumerate(row) if looks_like_a_time(cell)]
    if has_data == [False, True] and times:
        below = normalised_name(rows[0][times[0]])
        is_a_title = times[0] not in table.matching(TIME) or re.fullmatch(TIME, below)
        if below in ("", "_", "utc") or not is_a_title:
            return replace(
                table.without_first_row(), names=list(map(_with_unit, table.names, rows[0]))
            )
    names = max(table.above, key=lambda row: len(set(row)), default=[])
    if len(names) >= len(table.names) and all(
        re.fullmatch(r"(\[.*\])?", n) for n in table.names[1:]
    ):
        return replace(
            table, names=[f"{a} {b}".strip() for a, b in zip(names, table.names, strict=False)]
        )
    return table


def _with_unit(name: str, unit: str) -> str:
    """Append a unit to a name, unless an unknown unit would hide one that the name states."""
    in_name, in_row = (any(unit_in(text, q) for q in QUANTITIES) for text in (name, f"({unit})"))
    return (
        name if is_missing(unit) or (in_name and not in_row) else f"{name} ({unit.strip('()[]')})"
    )


def _melted(
    table: Table, cells: pd.DataFrame, kept: list[int], labels: dict[int, str], time: str
) -> Table:
    """Make a row of each cell that is under one of `labels`."""
    long = cells.melt(kept, list(labels), "time", "value", ignore_index=False).sort_index(
        kind="stable"
    )
    long = long.assign(time=long["time"].map(labels))[long["value"] != ""]
    names = [*(table.names[place] or "series" for place in kept), time, "value"]
    return replace(table, names=names, body=long.set_axis(range(len(names)), axis=1))


def days_by_hours(table: Table) -> Table | None:
    """Turn a table with a column for each hour into a long one. Its date may be in the title."""
    names = [re.sub(r"(?i)^(h|he|hour|hora|stunde)[ _]?(?=\d+$)", "", name) for name in table.names]
    clocks = {place: name for place, name in enumerate(names) if looks_like_a_clock(name)}
    hours = clocks or {p: name for p, name in enumerate(names) if re.fullmatch(r"\d\d?", name)}
    if len(hours) < 23 or not table.head:
        return None
    kept = [
        p for p, key in enumerate(table.keys) if p not in hours and not re.search("total|sum", key)
    ]
    cells, kept = table.take(), [place for place in kept if table.head[0][place]]
    if not any(map(looks_like_a_time, table.head[0])):
        if len(dates := {c for row in table.above for c in row if looks_like_a_time(c)}) != 1:
            return None
        kept.append(len(names))
        table, cells[len(names)] = replace(table, names=[*table.names, "date"]), dates.pop()
    if ends := hours[max(hours)] in ("24:00", "00:00", "0:00"):
        hours[max(hours)] = "24:00"
    return _melted(
        table, cells, kept, hours, ("end time" if ends else "time") if clocks else "hour"
    )


def transposed(origin: str, text: str) -> Table | None:
    """Read a table with times along its first line, and a row for each series, as a long one."""
    separator = max(",;\t", key=(first := text[:4096].partition("\n")[0]).count)
    names = first.replace('"', "").split(separator)[:12]
    labels = next((p for p, name in enumerate(names) if looks_like_a_time(name)), 0)
    if not labels or len(names) < labels + 3 or not all(map(looks_like_a_time, names[labels:])):
        return None
    if text.count(separator) > MAX_ROWS:
        raise too_many_rows(origin)
    places = range(max(line.count(separator) for line in text.split("\n")) + 1)
    cells = pd.read_csv(
        io.StringIO(text), sep=separator, names=places, dtype=object, na_filter=False
    )
    table, times = Table(origin, names, separator=separator), dict(enumerate(cells.iloc[0]))
    rows, stamps = cells[1:].rename(lambda row: row + 1), {p: times[p] for p in places[labels:]}
    return _melted(table, rows, [*range(labels)], stamps, "time")


def without_a_header(table: Table) -> Table | None:
    """Name the columns of a table that begins with a row of data: time, value, value 2, …"""
    stamp, *values = table.names
    is_data = is_a_stamp(stamp) and all(is_number(v) or is_missing(v) for v in values)
    if table.above or not is_data:
        return None
    names = ["time", "value", *(f"value {number}" for number in range(2, len(values) + 1))]
    return replace(table, names=names, start=0)
