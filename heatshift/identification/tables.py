"""Read signals from a table's file, a history export of Home Assistant, or a DataFrame."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from building.symbolic import Array
from forecast.series import HOUR_S
from heatshift.errors import HeatshiftError
from heatshift.identification.datasets import ROLES
from heatshift.identification.signals import Signal
from heatshift.io.format_detection import texts_in
from heatshift.io.formats.generic import with_its_row_of_units
from heatshift.io.layout import without_a_footer
from heatshift.io.options import ReadOptions
from heatshift.io.pandas_input import utc_index
from heatshift.io.table import Cells, Table, is_number, normalised_name, read_numbers, tables_in
from heatshift.io.text import read_bytes
from heatshift.io.timestamps import TimestampParser, looks_like_a_time, read_stamps

FRAME_ORIGIN = "the log"
"""What messages call a DataFrame."""

_TIMES = ("time", "time_h")
_HISTORY = ("entity_id", "state", "last_changed")
_EPOCH_S = 1e8
_SPREADSHEET_DAYS = 30_000


def parse_columns(texts: list[str]) -> dict[str, str]:
    """Read options of the form ROLE=NAME,ROLE=NAME, as `checked_columns` returns them."""
    parts = filter(str.strip, (part for text in texts for part in text.split(",")))
    return checked_columns(part.partition("=")[::2] for part in parts)


def checked_columns(pairs: Iterable[tuple[object, object]]) -> dict[str, str]:
    """Return the column's name for each role, from pairs of a role and a name.

    Raises
    ------
    HeatshiftError
        If a role is unknown, is repeated or has no name.
    """
    columns: dict[str, str] = {}
    for given_role, given_name in pairs:
        word, name = str(given_role).strip(), str(given_name).strip()
        role, known = normalised_name(word), [*_TIMES, *ROLES]
        if not name or role in columns:
            typed = f"{word}={name}" if name else word
            raise HeatshiftError(
                f"--columns {typed[:60]}: write each ROLE=NAME once, as in time=Date"
            )
        if role not in known:
            nearest = "".join(f"did you mean {n}? " for n in get_close_matches(role, known, 1))
            raise HeatshiftError(
                f"--columns: {word[:40]} is no role; {nearest}They are {', '.join(known)}"
            )
        columns[role] = name
    return columns


def read_signals(
    path: Path, columns: Mapping[str, str], options: ReadOptions, notices: list[str]
) -> dict[str, Signal]:
    """Read a signal for each role from a file.

    Parameters
    ----------
    path
        A table with named columns, or a history export of Home Assistant.
    columns
        The column or sensor for each role. A role that it leaves out is taken from a column of the
        role's own name.
    options
        What the file leaves open, such as its time zone.
    notices
        It gets what was assumed.
    """
    origin, best, most = str(path), None, -1
    wanted = {*map(normalised_name, columns.values()), *_TIMES, *ROLES}
    for text in texts_in(origin, read_bytes(path)):
        for table in tables_in(origin, text):
            if set(_HISTORY) <= set(table.keys):
                return _history_signals(table, columns, options)
            if (count := len(wanted & set(table.keys))) > most:
                best, most = table, count
    if best is None:
        raise HeatshiftError(f"{origin}: found no table; it needs a row of names above its rows")
    return _table_signals(
        replace(with_its_row_of_units(best), names=best.names), columns, options, notices
    )


def frame_signals(
    frame: pd.DataFrame, columns: Mapping[str, str], notices: list[str]
) -> dict[str, Signal]:
    """Return a signal for each role from a DataFrame, whose index gives the times.

    Its cells go through the reader of files, and so through the same checks.
    """
    if columns.keys() & set(_TIMES):
        raise HeatshiftError(
            f"{FRAME_ORIGIN} needs its times as a DatetimeIndex, and not as a column; "
            "use set_index and pandas.to_datetime"
        )
    times = utc_index(FRAME_ORIGIN, frame.index)
    names, values = ["time"], [list(times.strftime("%Y-%m-%dT%H:%M:%SZ"))]
    for name, column in frame.items():
        if normalised_name(str(name)) != "time":
            names.append(str(name))
            values.append(column.astype(object).where(column.notna(), None).tolist())
    table = Table.of_records(FRAME_ORIGIN, {str(n): cells for n, cells in enumerate(values)})
    roles = {**columns, "time": "time"}
    return _table_signals(replace(table, names=names), roles, ReadOptions(), notices)


def _column_indices(table: Table, columns: Mapping[str, str], word: str) -> dict[str, int]:
    families = {role.split("_")[0] for role in columns}
    names = {r: r for r in (*_TIMES, *ROLES) if r in table.keys and r.split("_")[0] not in families}
    for role, name in {**names, **columns}.items():
        if table.keys.count(normalised_name(name)) != 1:
            how = "several" if normalised_name(name) in table.keys else "no"
            raise HeatshiftError(
                f"{table.origin} has {how} {word} named {name[:60]}; for {role}, name one of "
                f"{table.listing()}"
            )
    places = {
        role: table.keys.index(normalised_name(name)) for role, name in {**names, **columns}.items()
    }
    if "zone_temp_c" not in places:
        raise HeatshiftError(
            f"{table.origin}: which of {table.listing()} is what? Say so, as in "
            "--columns zone_temp_c=NAME,outdoor_temp_c=NAME,heat_kw=NAME"
        )
    return places


def _table_signals(
    table: Table, columns: Mapping[str, str], options: ReadOptions, notices: list[str]
) -> dict[str, Signal]:
    places = _column_indices(table, columns, "column")
    dated = [p for row in table.head(1) for p, cell in enumerate(row) if looks_like_a_time(cell)]
    in_hours, hours_place = "time_h" in places, places.pop("time_h", None)
    time = places.pop("time", hours_place if in_hours else next(iter(dated), None))
    if time is None:
        raise HeatshiftError(f"{table.origin}: which column is the time? Add --columns time=NAME")
    cells = table.take(list(dict.fromkeys([time, *places.values()])), None)
    if not cells.lines:
        raise HeatshiftError(f"{table.origin} has a header but no rows; give a file with data")
    if not is_number(cells.columns[time][0]):
        cells = without_a_footer(cells, time, notices)
    values = {role: read_numbers(cells, place, options) for role, place in places.items()}
    rows, times_s = _times_s(cells, time, in_hours, np.isfinite(values["zone_temp_c"]), options)
    return {role: _signal(times_s, column[rows], False) for role, column in values.items()}


def _times_s(
    cells: Cells, place: int, in_hours: bool, has_value: np.ndarray, options: ReadOptions
) -> tuple[np.ndarray, Array]:
    first = cells.columns[place][0]
    if is_number(first) and not looks_like_a_time(first):
        numbers = read_numbers(cells, place, options)
        if np.isnan(numbers).any():
            raise cells.fault(int(np.isnan(numbers).argmax()), "the row has no time; add it")
        are_days = (
            numbers.min() > _SPREADSHEET_DAYS and (numbers % 1).any() and np.ptp(numbers) < 1000
        )
        if in_hours or not (are_days or numbers.min() >= _EPOCH_S):
            return np.arange(len(numbers)), np.round(numbers * (HOUR_S if in_hours else 1))
    rows, times_s = read_stamps(cells, TimestampParser((place,)), options, has_value)
    return rows, times_s.astype(float)


def _history_signals(
    table: Table, columns: Mapping[str, str], options: ReadOptions
) -> dict[str, Signal]:
    entity, state, time = (table.keys.index(key) for key in _HISTORY)
    cells = table.take([entity, state, time], None)
    listed = Table.of_records(table.origin, dict.fromkeys(cells.columns[entity], ()))
    sensors = {role: name for role, name in columns.items() if role not in _TIMES}
    signals = {}
    for role, place in _column_indices(listed, sensors, "sensor").items():
        own = cells.where([name == listed.names[place] for name in cells.columns[entity]])
        values = read_numbers(own, state, options)
        rows, times_s = read_stamps(
            own, TimestampParser((time,), "UTC"), options, np.isfinite(values)
        )
        signals[role] = _signal(times_s.astype(float), values[rows], True)
    return signals


def _signal(times_s: Array, values: Array, is_state: bool) -> Signal:
    """Sort by time. Of rows with the same time, the last is kept."""
    unique_s, rows = np.unique(times_s[::-1], return_index=True)
    return Signal(unique_s, values[::-1][rows], is_state)
