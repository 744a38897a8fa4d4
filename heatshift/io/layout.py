"""Read a table by its layout, into a DataFrame on UTC for each quantity.

The modules in `heatshift.io.formats` recognise a source and describe it as a `Layout`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from building.symbolic import Array
from building.time_windows import TICK_S
from forecast.series import HOUR_S, Integers
from heatshift.errors import HeatshiftError, NoDataError
from heatshift.io import meters
from heatshift.io.bidding_zones import chosen_zone
from heatshift.io.numbers import read_numbers
from heatshift.io.options import ReadOptions
from heatshift.io.table import Table
from heatshift.io.timestamps import (
    TimestampParser,
    and_more,
    in_utc,
    seconds,
    utc_text,
    utc_times,
    with_clock,
)
from heatshift.io.units import examples, unit_in

_TIME_COLUMNS = ["time_s", "clock_s", "length_s"]
_LATE_S = 10
"""Stamps that are all this near to a full five minutes are on it."""


@dataclass(frozen=True)
class Field:
    """A column of values."""

    place: int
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
    missing: tuple[float, ...] = ()
    """Numbers that stand for no value."""
    all_in: bool = False
    """Whether prices include fees and tax."""
    typical: bool = False
    """Whether it is a typical year, whose stamps name no real one."""
    irregular: bool = False
    """Whether rows are changes of a state, at any time."""
    notices: tuple[str, ...] = ()
    licence: str | None = None
    """What the source itself says of its licence."""
    series: tuple[str, ...] = ()
    """The names of all the series of a log."""

    @property
    def from_pandas(self) -> bool:
        """Whether the source is a pandas object, whose errors need other remedies than a file's."""
        return self.format == "pandas"


@dataclass(frozen=True)
class Column:
    """A quantity in the source's own unit."""

    label: str
    unit: str | None
    rows: pd.DataFrame
    """In order of UTC: the `value` or NaN, the `line`, the `clock_s` and any stated `length_s`."""
    ends_interval: bool = False
    is_state: bool = False

    @cached_property
    def known(self) -> pd.DataFrame:
        """The rows that have a value."""
        return self.rows.dropna(subset="value") if self.rows["value"].hasnans else self.rows

    @property
    def times_s(self) -> Integers:
        """The times of the known values [s since 1970]."""
        return seconds(self.known.index)

    @property
    def values(self) -> Array:
        """The known values."""
        return self.known["value"].to_numpy()

    @cached_property
    def hourly_rows(self) -> int:
        """How many of the first values are Home Assistant's hourly statistics."""
        rows = int(np.cumprod(self.known["clock_s"] % HOUR_S == 0).sum()) if self.is_state else 0
        return rows if rows >= 3 and HOUR_S in np.diff(self.times_s[:rows]) else 0

    def counts(self) -> tuple[Integers, Array]:
        """Return the times at which it had its values, if it is a meter's count, and those."""
        is_last = np.append(np.diff(self.times_s) > 0, True)
        counts = self.times_s[is_last], self.values[is_last]
        absent_s = seconds(self.rows.index[self.rows["value"].isna()])
        return meters.with_pauses(*counts, absent_s, self.hourly_rows) if self.is_state else counts


@dataclass(frozen=True)
class Readings:
    """What was read from one source: a `Column` for each quantity, with the main one first."""

    origin: str
    layout: Layout
    columns: dict[str, Column]
    notices: list[str]


def read_layout(layout: Layout, options: ReadOptions) -> Readings:
    """Parse the times and numbers of a table, for one zone and one auction.

    Raises
    ------
    HeatshiftError
        If a cell is no time or no number. `NoDataError` if the main column has no values.
    """
    table, parser = layout.table, layout.timestamps
    notices = [*table.notices, *layout.notices]
    parts = [part for f in layout.fields.values() for part in (f, *f.plus)]
    places = [*parser.places, parser.end, layout.zone_place, layout.sequence_place]
    places += [place for f in parts for place in (f.place, *dict(f.where))]
    cells, found = table.take(place for place in places if place is not None), {}
    for where in dict.fromkeys(part.where for part in parts):
        rows, fields = cells, [f for f in parts if f.where == where]
        for place, text in where:
            rows = rows[rows[place].str.strip() == text]
        rows = with_clock(table, rows, parser, options, notices)
        rows, zone = _of_one_market(rows, layout, options, notices)
        rows = in_utc(table, rows, parser, options, [f.place for f in fields])
        for f in fields:
            try:
                values = read_numbers(table, rows, f.place, options)
            except HeatshiftError as error:
                if f is not layout.fields.get("wind"):  # which only helps a forecast
                    raise
                notices.append(f"The wind is left out. {error}.")
                values = np.full(len(rows), np.nan)
            values[np.isin(values, layout.missing)] = np.nan
            label = ", ".join(filter(None, [f.label or table.names[f.place], zone]))
            found[f] = rows.filter(_TIME_COLUMNS).assign(value=values / f.divisor), label
    del cells, rows
    own = {f: column_of(layout, f, *found.pop(f), notices) for f in list(found)}
    columns = {name: _added(f, own) for name, f in layout.fields.items()}
    return readings_of(layout, options, columns, list(dict.fromkeys(notices)))


def column_of(
    layout: Layout, f: Field, rows: pd.DataFrame, label: str, notices: list[str]
) -> Column:
    """Put rows in order of their `time_s`, each once. Two values for one time are an error.

    Of a state, and of readings less than five minutes apart, the later one counts.
    """
    times_s = rows.pop("time_s").to_numpy(np.int64)
    off_s = (times_s + _LATE_S) % TICK_S - _LATE_S
    if off_s.max() <= _LATE_S and not layout.irregular and np.ptp(times_s) > TICK_S / 2:
        times_s = times_s - off_s
    rows = rows.assign(line=rows.index).set_axis(utc_times(times_s))
    if not (np.diff(times_s) > 0).all():
        rows = rows.sort_index(kind="stable")
    column = Column(label, f.unit, rows, f.ends_interval, layout.irregular)
    if layout.irregular or np.diff(seconds(rows.index)).all():
        return column
    gaps_s, values, origin = np.diff(column.times_s), column.values, layout.table.origin
    if (clash := (gaps_s == 0) & ~np.isclose(values[1:], values[:-1], 1e-6, 1e-9)).any():
        problem = (
            f"{origin}: two different values for "
            f"{utc_text(column.times_s[clash.argmax()])}{and_more(clash.sum())}"
        )
        if not gaps_s.any() or np.median(gaps_s[gaps_s > 0]) >= TICK_S or clash.mean() > 0.1:
            raise HeatshiftError(f"{problem}; remove one, or give each row its own time and zone")
        notices.append(f"{problem}. The later row counts.")
    last = rows.iloc[rows["value"].notna().argsort(kind="stable")]
    return replace(column, rows=last[~last.index.duplicated("last")].sort_index())


def _added(f: Field, columns: Mapping[Field, Column]) -> Column:
    """Add columns up. Counts and states hold on, and registers that take turns are 0 in between."""
    parts = [columns[part] for part in (f, *f.plus)]
    if not f.plus:
        return parts[0]
    once = [part.rows[~part.rows.index.duplicated("last")] for part in parts]
    values = pd.concat([rows["value"] for rows in once], axis=1, ignore_index=True, sort=True)
    is_absent = values.isna().all(axis=1)
    for place, part in enumerate(parts):
        if part.is_state or meters.is_a_count(part.times_s, np.abs(part.values)):
            values[place] = values[place].ffill().bfill()
    total = values.sum(axis=1, skipna=bool(values.notna().all(axis=1).mean() < 0.5))
    label = parts[0].label + "".join(f" {'+-'[p.divisor < 0]} {columns[p].label}" for p in f.plus)
    rows = pd.concat(once).groupby(level=0).first().assign(value=total.mask(is_absent))
    return replace(parts[0], label=label, rows=rows)


def readings_of(
    layout: Layout, options: ReadOptions, columns: dict[str, Column], notices: list[str]
) -> Readings:
    """Keep the quantities that have values, of which the first must, in any unit that is given."""
    origin, (name, main) = layout.table.origin, next(iter(columns.items()))
    if main.known.empty:
        raise NoDataError(
            f"{origin} has no values in {main.label}; download a period that has some, or "
            f"choose another with {options.how_to_set('column', 'NAME')}"
        )
    if np.ptp(seconds(main.rows.index)) - np.ptp(main.times_s) >= HOUR_S:
        first, last = map(utc_text, main.times_s[[0, -1]])
        notices.append(f"{origin} has values only from {first} to {last}.")
    if options.unit:
        if not (unit := options.unit if name == "other" else unit_in(options.unit, name)):
            raise HeatshiftError(
                f"{origin}: the unit {options.unit[:40]} is not known here; write one like "
                f"{examples(name)}, with {options.how_to_set('unit', 'UNIT')}"
            )
        columns[name] = replace(main, unit=unit)
    return Readings(origin, layout, {n: c for n, c in columns.items() if len(c.known)}, notices)


def _of_one_market(
    rows: pd.DataFrame, layout: Layout, options: ReadOptions, notices: list[str]
) -> tuple[pd.DataFrame, str | None]:
    """Sequence 1 is the coupled auction, which tariffs follow. Sequence 2 is EXAA's."""
    origin, zone = layout.table.origin, None
    if layout.zone_place is not None:
        zones = rows[layout.zone_place].str.strip()
        if names := [name for name in zones.unique() if name]:
            zone = chosen_zone(origin, names, options)
            rows = rows if len(names) == 1 else rows[zones == zone]
    if layout.sequence_place is not None:
        if not (is_second := rows[layout.sequence_place].str.strip().str.endswith("2")).all():
            return rows[~is_second], zone
        notices.append(
            f"{origin} has only sequence 2, the earlier EXAA auction, so that is used. "
            "Tariffs follow sequence 1, which comes out at about 13:00."
        )
    return rows, zone
