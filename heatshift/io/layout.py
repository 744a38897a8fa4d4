"""Read a table by its layout.

The modules in `heatshift.io.formats` recognise a source and describe it as a `Layout`.
`read_layout` follows that description and returns `Readings`.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np

from building.symbolic import Array
from forecast.series import Integers
from heatshift.errors import HeatshiftError, NoDataError
from heatshift.io.bidding_zones import chosen_zone
from heatshift.io.options import ReadOptions
from heatshift.io.table import Cells, Table, is_missing, is_number, read_numbers
from heatshift.io.timestamps import TimestampParser, read_stamps, utc_text
from heatshift.io.units import examples, factor_between, number_and_unit, unit_in

_MAX_FOOTER_ROWS = 10
_ON_THE_HOUR = re.compile(r":00:00(\.0+)?(Z|\+00:00)?$")
_MIN_HOURLY_ROWS = 3


@dataclass(frozen=True)
class Field:
    """A column of values."""

    place: int
    """The column's position, from 0."""
    unit: str | None
    ends_interval: bool = False
    """Whether a value is for the interval before its stamp."""
    plus: tuple["Field", ...] = ()
    """Columns to add, such as diffuse to direct irradiance, or a meter's other registers."""
    where: tuple[tuple[int, str], ...] = ()
    """In a long table: the places of the columns that name a series, each with this one's text."""
    divisor: float = 1.0
    label: str | None = None
    """What to call it, if not by its column's name."""


@dataclass(frozen=True)
class Layout:
    """Where a table has its times and values, and what they mean."""

    format: str
    table: Table
    timestamps: TimestampParser
    fields: Mapping[str, Field]
    """By quantity: price, temp, ghi, wind, power or other. The first is the main one."""
    zone_place: int | None = None
    """A column that says which zone, country or sensor each row is for."""
    sequence_place: int | None = None
    minutes_place: int | None = None
    """A column with each row's length, where the spacing does not tell."""
    missing: tuple[float, ...] = ()
    """Numbers that stand for no value."""
    ends: Callable[[Sequence[str]], bool] | None = None
    """Recognises the first row after the table."""
    all_in: bool = False
    """Whether prices include fees and tax."""
    typical: bool = False
    """Whether it is a typical year, whose stamps name no real one."""
    irregular: bool = False
    """Whether rows are changes of a state, at any time."""
    from_pandas: bool = False
    """Whether the source is a pandas object, whose errors need other remedies than a file's."""
    notices: tuple[str, ...] = ()
    licence: str | None = None
    """What the source itself says of its licence."""
    series: tuple[str, ...] = ()
    """The names of all the series of a log."""


@dataclass(frozen=True)
class Column:
    """The rows that have a value, in order of time and in the file's unit.

    Attributes
    ----------
    missing, absent_s
        The number of rows without a value, and their times.
    clock_s
        The first and the last time by the file's own clock, if it has one [s since 1970].
    hourly_rows
        How many of the first rows are Home Assistant's hourly statistics.
    """

    label: str
    unit: str | None
    times_s: Integers
    values: Array
    lines: Integers
    missing: int
    ends_interval: bool = False
    lengths_s: Integers | None = None
    absent_s: Integers | None = None
    clock_s: tuple[int, int] | None = None
    hourly_rows: int = 0


@dataclass(frozen=True)
class Readings:
    """What was read from one source: a `Column` for each quantity, with the main one first."""

    origin: str
    layout: Layout
    columns: dict[str, Column]
    notices: list[str] = field(default_factory=list)


def read_layout(layout: Layout, options: ReadOptions) -> Readings:
    """Parse the times and numbers of a table, for one zone and one auction.

    Raises
    ------
    HeatshiftError
        If a cell is no time or no number. `NoDataError` if the main column has no values.
    """
    table, notices, time = layout.table, list(layout.notices), layout.timestamps.places[0]
    parts = [part for f in layout.fields.values() for part in (f, *f.plus)]
    places = [*layout.timestamps.places, layout.zone_place, layout.sequence_place]
    places += [layout.minutes_place, *(p for f in parts for p in (f.place, *dict(f.where)))]
    cells = table.take(list(dict.fromkeys(p for p in places if p is not None)), layout.ends)
    if table.names[time] in cells.columns[time]:  # files that were joined repeat their header
        cells = cells.where([cell != table.names[time] for cell in cells.columns[time]])
    if not (cells.lines and is_number(cells.columns[time][0]) and layout.timestamps.elapsed_s):
        cells = without_a_footer(cells, time, notices)
    if not cells.lines:
        raise HeatshiftError(f"{table.origin} has a header but no rows; give a file with data")
    zone = None
    if layout.zone_place is not None:
        cells, zone = _of_one_zone(cells, layout, options)
    if layout.sequence_place is not None:
        cells = _of_the_main_auction(cells, layout.sequence_place, notices)
    found: dict[Field, Column] = {}
    for where in dict.fromkeys(part.where for part in parts):
        own = cells
        for place, text in where:
            own = own.where([cell == text for cell in own.columns[place]])
        found |= _columns(own, layout, [f for f in parts if f.where == where], options, notices)
    columns = {
        name: _added([found[part] for part in (f, *f.plus)]) for name, f in layout.fields.items()
    }
    return readings_of(layout, options, columns, notices, zone)


def _columns(
    cells: Cells, layout: Layout, fields: list[Field], options: ReadOptions, notices: list[str]
) -> dict[Field, Column]:
    """Parse fields that have the same rows."""
    values = {}
    for f in fields:
        try:
            values[f] = _values(cells, layout, f, options)
        except HeatshiftError as error:
            if f is not layout.fields.get("wind"):  # which only helps a forecast
                raise
            notices.append(f"The wind is left out. {error}.")
            values[f] = np.full(len(cells.lines), np.nan)
    has_value = np.asarray(np.isfinite(list(values.values())).any(axis=0))
    rows, times_s, clock_s = read_stamps(cells, layout.timestamps, options, has_value)
    lengths_s = None
    if layout.minutes_place is not None:
        lengths_s = 60 * np.array(cells.columns[layout.minutes_place], dtype=np.int64)[rows]
    lines, columns = np.array(cells.lines)[rows], {}
    stamps = cells.columns[layout.timestamps.places[0]] if layout.irregular else []
    hourly = sum(1 for _ in takewhile(_ON_THE_HOUR.search, stamps))
    for f in fields:
        column = column_of(layout.table, f, lines, times_s, values[f][rows], lengths_s)
        hourly_rows = int(np.isfinite(values[f][:hourly]).sum()) * (hourly >= _MIN_HOURLY_ROWS)
        ends_s = int(clock_s.min()), int(clock_s.max())
        columns[f] = replace(column, clock_s=ends_s, hourly_rows=hourly_rows)
    return columns


def column_of(
    table: Table,
    f: Field,
    lines: Integers,
    times_s: Integers,
    values: Array,
    lengths_s: Integers | None = None,
) -> Column:
    """Sort a field's rows by time, and keep those that have a value.

    Parameters
    ----------
    lines, times_s, values
        Each row's place in the source, its time [s since 1970, UTC], and its value or NaN.
    lengths_s
        Each row's length [s], if the source states it.
    """
    order = np.argsort(times_s, kind="stable")
    kept = np.isfinite(values[order])
    rows = order[kept]
    return Column(
        f.label or table.names[f.place],
        f.unit,
        times_s[rows],
        values[rows],
        lines[rows],
        int((~kept).sum()),
        f.ends_interval,
        None if lengths_s is None else lengths_s[rows],
        times_s[order[~kept]],
    )


def _added(parts: list[Column]) -> Column:
    """Add columns up. Where one has no row, a count stays as it was, and anything else is 0."""
    if len(parts) == 1:
        return parts[0]
    times_s, firsts = np.unique(np.concatenate([p.times_s for p in parts]), return_index=True)
    total = np.zeros(len(times_s))
    for part in (part for part in parts if len(part.values)):
        rows = np.maximum(np.searchsorted(part.times_s, times_s, "right") - 1, 0)
        is_count = (np.diff(part.values) >= 0).all() and part.values[-1] > part.values[0]
        total += part.values[rows] * (is_count | (part.times_s[rows] == times_s))
    absent_s = np.setdiff1d(np.concatenate([p.absent_s for p in parts]), times_s)
    clocks_s = [time_s for part in parts for time_s in part.clock_s or ()]
    return replace(
        parts[0],
        label=" + ".join(part.label for part in parts),
        times_s=times_s,
        values=total,
        lines=np.concatenate([part.lines for part in parts])[firsts],
        missing=len(absent_s),
        absent_s=absent_s,
        clock_s=(min(clocks_s), max(clocks_s)),
    )


def readings_of(
    layout: Layout,
    options: ReadOptions,
    columns: Mapping[str, Column],
    notices: list[str],
    zone: str | None = None,
) -> Readings:
    """Keep the quantities that have values, of which the first must. `zone` joins their labels."""
    table, (name, main) = layout.table, next(iter(columns.items()))
    if not len(main.values):
        raise NoDataError(
            f"{table.origin} has no values in {main.label}; download a period that has some, or "
            f"choose another with {options.how_to_set('column', 'NAME')}"
        )
    if np.ptp(np.append(main.times_s, main.absent_s)) - np.ptp(main.times_s) >= 3600:  # type: ignore[arg-type]
        first, last = map(utc_text, main.times_s[[0, -1]])
        notices.append(f"{table.origin} has values only from {first} to {last}.")
    if options.unit:
        columns = {**columns, name: replace(main, unit=_stated_unit(table, name, options))}
    kept = {
        name: replace(column, label=", ".join(filter(None, [column.label, zone])))
        for name, column in columns.items()
        if len(column.values)
    }
    return Readings(table.origin, layout, kept, notices)


def without_a_footer(cells: Cells, place: int, notices: list[str]) -> Cells:
    """Drop the last rows, such as totals or a credit, that have no time in column `place`."""
    stamps = cells.columns[place]
    count = len(stamps)
    while count > max(len(stamps) - _MAX_FOOTER_ROWS, 1) and not re.search(
        r"\d.*\d{2}", stamps[count - 1]
    ):
        count -= 1
    if count == len(stamps):
        return cells
    notices.append(
        f"{cells.table.origin}: from line {cells.lines[count]} on it has no times, and is left out."
    )
    return cells.where([True] * count)


def _values(cells: Cells, layout: Layout, column: Field, options: ReadOptions) -> Array:
    """Parse a column. Where cells have units, it is converted to that of the first."""
    given, factors = cells.columns[column.place], None
    first = next((cell for cell in given if not is_missing(cell)), "")
    if (split := number_and_unit(first)) and split[1]:
        parts = {cell: number_and_unit(cell) or (cell, split[1]) for cell in set(given)}
        by_cell = {cell: factor_between(u or split[1], split[1]) for cell, (_, u) in parts.items()}
        if odd := [row for row, cell in enumerate(given) if by_cell[cell] is None][:1]:
            raise cells.fault(odd[0], f"{given[odd[0]]!r} is not in {split[1]}; keep to one unit")
        factors = np.array([by_cell[cell] for cell in given])
        cells = replace(cells, columns={column.place: [parts[cell][0] for cell in given]})
    values = read_numbers(cells, column.place, options)
    values[np.isin(values, layout.missing)] = np.nan
    return np.asarray((values if factors is None else values * factors) / column.divisor)


def _stated_unit(table: Table, quantity: str, options: ReadOptions) -> str | None:
    if quantity == "other":
        return options.unit
    if (unit := unit_in(options.unit or "", quantity)) is None:
        raise HeatshiftError(
            f"{table.origin}: the unit {str(options.unit)[:40]} is not known here; write one like "
            f"{examples(quantity)}, with {options.how_to_set('unit', 'UNIT')}"
        )
    return unit


def _of_one_zone(cells: Cells, layout: Layout, options: ReadOptions) -> tuple[Cells, str | None]:
    assert layout.zone_place is not None
    zones = cells.columns[layout.zone_place]
    if not (names := [name for name in dict.fromkeys(zones) if name]):
        return cells, None
    chosen = chosen_zone(cells.table.origin, names, options)
    return (cells if len(names) == 1 else cells.where([zone == chosen for zone in zones])), chosen


def _of_the_main_auction(cells: Cells, place: int, notices: list[str]) -> Cells:
    """Sequence 1 is the coupled auction, which tariffs follow. Sequence 2 is EXAA's."""
    is_main = [not text.endswith("2") for text in cells.columns[place]]
    if not any(is_main):
        notices.append(
            f"{cells.table.origin} has only sequence 2, the earlier EXAA auction, so that is used. "
            "Tariffs follow sequence 1, which comes out at about 13:00."
        )
    return cells.where(is_main) if any(is_main) else cells
