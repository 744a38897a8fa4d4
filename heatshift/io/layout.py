"""Read a table by its layout.

The modules in `heatshift.io.formats` recognise a source and describe it as a `Layout`.
`read_layout` follows that description and returns `Readings`.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from building.symbolic import Array
from forecast.series import Integers
from heatshift.errors import HeatshiftError, NoDataError
from heatshift.io.bidding_zones import chosen_zone
from heatshift.io.options import ReadOptions
from heatshift.io.table import Cells, Table, read_numbers
from heatshift.io.timestamps import TimestampParser, read_stamps, utc_text
from heatshift.io.units import examples, unit_in

_MAX_FOOTER_ROWS = 10


@dataclass(frozen=True)
class Field:
    """A column of values."""

    place: int
    """The column's position, from 0."""
    unit: str | None
    ends_interval: bool = False
    """Whether a value is for the interval before its stamp."""
    plus: int | None = None
    """The place of a column to add, such as diffuse to direct irradiance."""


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


@dataclass(frozen=True)
class Column:
    """The rows that have a value, in order of time and in the file's unit."""

    label: str
    unit: str | None
    times_s: Integers
    values: Array
    lines: Integers
    missing: int
    ends_interval: bool = False
    lengths_s: Integers | None = None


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
    table, notices = layout.table, list(layout.notices)
    extras = layout.zone_place, layout.sequence_place, layout.minutes_place
    places = [*layout.timestamps.places, *extras]
    places += [place for f in layout.fields.values() for place in (f.place, f.plus)]
    cells = table.take(list(dict.fromkeys(p for p in places if p is not None)), layout.ends)
    cells = without_a_footer(cells, layout.timestamps.places[0], notices)
    if not cells.lines:
        raise HeatshiftError(f"{table.origin} has a header but no rows; give a file with data")
    label = None
    if layout.zone_place is not None:
        cells, label = _of_one_zone(cells, layout, options)
    if layout.sequence_place is not None:
        cells = _of_the_main_auction(cells, layout.sequence_place, notices)
    values = {}
    for name, f in layout.fields.items():
        try:
            values[name] = _values(cells, layout, f, options)
        except HeatshiftError as error:
            if name != "wind":  # which only helps a forecast
                raise
            notices.append(f"The wind is left out. {error}.")
            values[name] = np.full(len(cells.lines), np.nan)
    has_value = np.asarray(np.isfinite(list(values.values())).any(axis=0))
    rows, times_s = read_stamps(cells, layout.timestamps, options, has_value)
    lengths_s = None
    if layout.minutes_place is not None:
        lengths_s = 60 * np.array(cells.columns[layout.minutes_place], dtype=np.int64)[rows]
    lines, values = np.array(cells.lines)[rows], {name: v[rows] for name, v in values.items()}
    return readings_of(layout, options, lines, times_s, values, notices, lengths_s, label)


def readings_of(
    layout: Layout,
    options: ReadOptions,
    lines: Integers,
    times_s: Integers,
    values: Mapping[str, Array],
    notices: list[str],
    lengths_s: Integers | None = None,
    zone: str | None = None,
) -> Readings:
    """Sort rows by time, and keep for each quantity those that have a value.

    Parameters
    ----------
    lines, times_s
        Each row's place in the source, and its time [s since 1970, UTC].
    values
        Each row's value by quantity, in the source's unit. NaN is missing.
    lengths_s
        Each row's length [s], if the source states it.
    zone
        The zone or sensor that the rows are for, which joins the columns' labels.
    """
    table, order = layout.table, np.argsort(times_s, kind="stable")
    times_s, columns = times_s[order], {}
    for number, (name, f) in enumerate(layout.fields.items()):
        if (kept := np.isfinite(values[name][order])).any():
            rows = order[kept]
            columns[name] = Column(
                ", ".join(filter(None, [table.names[f.place], zone])),
                _stated_unit(table, name, options) if options.unit and not number else f.unit,
                times_s[kept],
                values[name][rows],
                lines[rows],
                int((~kept).sum()),
                f.ends_interval,
                None if lengths_s is None else lengths_s[rows],
            )
            if not number and np.ptp(times_s) - np.ptp(times_s[kept]) >= 3600:
                first, last = (utc_text(time_s) for time_s in times_s[kept][[0, -1]])
                notices.append(f"{table.origin} has values only from {first} to {last}.")
        elif not number:
            raise NoDataError(
                f"{table.origin} has no values in {table.names[f.place]}; download a period that "
                f"has some, or choose another with {options.how_to_set('column', 'NAME')}"
            )
    return Readings(table.origin, layout, columns, notices)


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
    values = read_numbers(cells, column.place, options)
    values[np.isin(values, layout.missing)] = np.nan
    return values if column.plus is None else values + read_numbers(cells, column.plus, options)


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
