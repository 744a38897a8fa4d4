"""Put a table's rows on UTC, across clock changes, and format times."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

import numpy as np
import pandas as pd

from building.symbolic import Array
from building.time_windows import DAY_S, Flags
from forecast.series import HOUR_S, Integers
from heatshift.errors import HeatshiftError
from heatshift.io.dates import RANGE, looks_like_a_time, parse_counts, parse_stamps
from heatshift.io.numbers import is_missing, is_number
from heatshift.io.options import ReadOptions
from heatshift.io.table import Table

PERIOD = r"^\s*[A-Za-z]{0,2}(\d{1,3})(?:[.,]0+|\s?[-–]\s?\d+)?\s*$"
"""The number of an hour or of a shorter period: 7, H7 or 06-07."""
_SUNDAYS = 3
"""The remainder by 7 of the number of a Sunday, the day on which clocks change."""


def utc_text(time_s: int) -> str:
    """Format a time for a message, as in 2023-01-31 18:00 UTC."""
    return f"{iso_text(time_s)[:16].replace('T', ' ')} UTC"


def iso_text(time_s: int) -> str:
    """Format a time by ISO 8601, as in 2023-01-31T18:00:00Z."""
    return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=int(time_s)):%Y-%m-%dT%H:%M:%SZ}"


def utc_times(times_s: Any) -> pd.DatetimeIndex:
    """Return an index of times that are given in seconds since 1970."""
    return pd.DatetimeIndex(np.asarray(times_s, np.int64).view("datetime64[s]"), tz="UTC")


def seconds(index: "pd.Index[Any]") -> Integers:
    """Return the times of an index in seconds since 1970."""
    return np.asarray(
        pd.DatetimeIndex(index).tz_convert(None).to_numpy("datetime64[s]").view(np.int64)
    )


@dataclass(frozen=True)
class TimestampParser:
    """Where a source writes the time, and what it means by it."""

    places: tuple[int, ...]
    """A stamp, or a date and a time of day. A date may be a year, a month and a day."""
    zone: str | int | None = None
    """Of stamps without an offset: a zone's name, or seconds ahead of UTC."""
    date_order: Literal["day-first", "month-first"] | None = None
    end: int | None = None
    """The column that says when each row's interval ends."""
    every_hour: bool = False
    """Whether each day may have every hour of the clock once, as in price benchmarks."""
    ends_interval: bool = False
    """Whether the column's name says that each stamp is the end of an interval."""
    has_period_numbers: bool = False
    """Whether the last place counts the hours, half hours or quarters of the day."""
    has_minutes: bool = False
    """Whether the last two places are the hour and the minute."""
    elapsed_s: int = 0
    """The unit of numbers that are too small for dates [s], or 0 if those are no times."""


def with_clock(
    table: Table,
    cells: pd.DataFrame,
    parser: TimestampParser,
    options: ReadOptions,
    notices: list[str],
) -> pd.DataFrame:
    """Add each row's `clock_s`, its `offset_s` from UTC, and any `length_s` that it states.

    Rows with words or nothing in place of a time, such as totals, are left out with a notice.
    """
    if cells.empty:
        raise HeatshiftError(f"{table.origin} has a header but no rows; give a file with data")
    first, *more = (cells[p] for p in parser.places[: -1 if parser.has_period_numbers else None])
    if len(parser.places) > 1:  # a date may stand only in its day's first row
        is_continued = (first == "") & cells[parser.places[-1]].str.match(r"\s*\d")
        first = first.mask(is_continued).ffill().fillna("")
    if parser.has_minutes:
        more[-2:] = [more[-2].str.strip() + ":" + more[-1].str.strip().str.zfill(2)]
    if len(more) > 1:
        first = first + "-" + more.pop(0) + "-" + more.pop(0)
    if more:  # a spreadsheet gives a date its midnight
        first = first.str.replace(r"[T ]0?0:00(:00)?$", "", regex=True) + " " + more[0]
    clock_s, offset_s = _parsed(table, cells, texts := first.to_numpy(object), parser, options)
    rows = cells.assign(clock_s=clock_s, offset_s=offset_s)
    if parser.end is not None:
        rows["length_s"] = _stated_lengths_s(table, rows, parser, options)
    wrong = np.flatnonzero(np.isnan(clock_s))
    for row in wrong.tolist():
        is_meant = re.match(r"\s*\d", texts[row]) or looks_like_a_time(texts[row])
        if is_meant or 2 * len(wrong) > len(rows):
            problem = f"{texts[row][:40]!r} is not a time; write it like 2023-01-31T18:00:00Z"
            raise table.fault(rows.index[row], problem)
    if not len(wrong):
        return rows
    notices.append(
        f"{table.origin}: line {rows.index[wrong[0]]}{and_more(len(wrong))} has no time, and is "
        "left out."
    )
    return rows.dropna(subset="clock_s")


def and_more(count: int) -> str:
    """Return what a message adds to the first of so many faults."""
    return f" (and {count - 1} more)" if count > 1 else ""


def _parsed(
    table: Table, cells: pd.DataFrame, texts: Any, parser: TimestampParser, options: ReadOptions
) -> tuple[Array, Array]:
    if is_number(texts[0]) and not looks_like_a_time(texts[0]):
        counts = pd.to_numeric([text.replace(",", ".") for text in texts], errors="coerce")
        return parse_counts(np.asarray(counts, float), parser.elapsed_s)
    if (found := parse_stamps(texts, parser.date_order or options.date_order)) is None:
        how = options.how_to_set("date_order", "day-first")
        raise table.fault(
            cells.index[0],
            f"the day or the month could come first; say which with {how} (or month-first)",
        )
    return found


def _stated_lengths_s(
    table: Table, rows: pd.DataFrame, parser: TimestampParser, options: ReadOptions
) -> Array:
    ends = [RANGE.split(text)[-1] for text in rows[parser.end]]
    is_dated = any(is_number(end) or looks_like_a_time(end) for end in ends[:5])
    ends = ends if is_dated else [f"2000-01-01 {end or '?'}" for end in ends]
    end_s, offset_s = _parsed(table, rows, ends, parser, options)
    lengths_s = end_s - rows["clock_s"] - np.nan_to_num(offset_s - rows["offset_s"])
    lengths_s = lengths_s if is_dated else (lengths_s - 1) % DAY_S + 1
    lengths_s = lengths_s.mask(lengths_s % 300 >= 240, 300 * np.ceil(lengths_s / 300))  # up to :59
    return np.asarray(lengths_s.where(lengths_s > 0))


def in_utc(
    table: Table,
    rows: pd.DataFrame,
    parser: TimestampParser,
    options: ReadOptions,
    places: Sequence[int],
) -> pd.DataFrame:
    """Add each row's `time_s` in UTC, to rows that `with_clock` has returned.

    Where the clocks change, a row may appear twice, or not at all if it has no value in `places`.
    """
    naive, zone = rows["offset_s"].isna(), options.timezone if parser.zone is None else parser.zone
    if naive.any() and zone is None:
        raise table.fault(
            naive.idxmax(),
            f"the time has no zone; name it with {options.how_to_set('timezone', 'Europe/Berlin')} "
            "(or UTC), or write times like 2023-01-31T18:00:00Z",
        )
    if isinstance(zone, str) and naive.any():
        rows = _in_zone(table, rows, zone, parser, options, places)
    else:
        rows = rows.assign(time_s=rows["clock_s"] - rows["offset_s"].fillna(zone or 0))
    if parser.has_period_numbers:
        into_day_s, rows["length_s"] = _periods_s(table, rows, parser.places[-1])
        rows["time_s"], rows["clock_s"] = rows["time_s"] + into_day_s, rows["clock_s"] + into_day_s
    return rows


def _in_zone(
    table: Table,
    rows: pd.DataFrame,
    zone: str,
    parser: TimestampParser,
    options: ReadOptions,
    places: Sequence[int],
) -> pd.DataFrame:
    local_s, stated_s = rows["clock_s"].to_numpy(), (rows["clock_s"] - rows["offset_s"]).to_numpy()
    naive = np.isnan(stated_s)
    summer, winter = _localised(local_s, zone)
    skipped, repeated = naive & np.isnan(summer), naive & (summer < winter)
    if parser.every_hour and naive.all() and len(np.unique(np.diff(local_s))) == 1:
        both = pd.concat([rows.assign(time_s=summer), rows.assign(time_s=winter)])
        return both.iloc[np.flatnonzero(np.append(~skipped, repeated))]
    # Of the two autumn hours, the first is summer time; in a reversed file, the last.
    second: Flags = pd.Index(local_s).duplicated("first" if local_s[0] <= local_s[-1] else "last")
    if options.stamps == "end" or parser.ends_interval:
        # An interval that ends as the clocks change may be stamped by the clock before the change.
        before = _localised(local_s - 1, zone) + 1
        is_twice = np.isin(local_s, local_s[second]) & ~repeated & (before[0] < before[1])
        summer, winter = np.where(skipped | is_twice, before, [summer, winter])
        skipped = naive & np.isnan(summer)
    if (has_value := ~rows[skipped][list(places)].map(is_missing).all(axis=1)).any():
        raise table.fault(
            has_value.idxmax(),
            f"the clocks skip this time in {zone}; if the file keeps one offset all year, say so, "
            f"as in {options.how_to_set('timezone', 'UTC')} or Etc/GMT-1 for UTC+1. If it has 24 "
            "local hours on every day, name its column of times local_time",
        )
    times_s = np.where(naive, np.where(second, winter, summer), stated_s)
    if parser.end is not None:  # by the clock, an interval across a change has another length
        end_s = _localised(local_s + rows["length_s"].fillna(0).to_numpy(), zone)
        is_plain = (end_s - times_s == rows["length_s"].to_numpy()).all(axis=0)
        rows = rows.assign(length_s=rows["length_s"].where(is_plain))
    return rows.assign(time_s=times_s).iloc[np.flatnonzero(~skipped)]


def _localised(local_s: Array, zone: str) -> Array:
    """Local times in UTC, as summer time and as winter time. One that the clocks skip is NaN."""
    local = utc_times(local_s).tz_localize(None)
    both = (
        local.tz_localize(zone, np.full(len(local), is_summer), "NaT")
        for is_summer in (True, False)
    )
    return np.array([np.where(times.isna(), np.nan, seconds(times)) for times in both])


def _periods_s(table: Table, rows: pd.DataFrame, place: int) -> tuple[Array, Array]:
    """The time from midnight to each numbered period, and its length [s].

    They count from 1, or from 0 if any is 0. A whole day shows their length, and part of one keeps
    that of the day before. Where the clocks change, some files count on, and others skip or repeat
    a number, so such a day's periods are taken in their order.
    """
    numbers = rows[place].str.extract(PERIOD, expand=False).astype(float)
    if (wrong := ~(numbers <= 300).to_numpy()).any():
        text = rows[place].to_numpy()[wrong.argmax()][:40]
        raise table.fault(rows.index[wrong][0], f"{text!r} is no number of an hour; write 1 to 24")
    days, index = rows["clock_s"].to_numpy(), numbers.to_numpy() - (numbers.min() > 0)
    by_day = pd.Series(index).groupby(days)
    counts = by_day.max() + 1
    least = pd.cut(counts, [0, 25, 50, 100, 300], labels=[1, 2, 4, 12]).astype(float).fillna(1)
    shown = least.where((counts >= 23 * least) & (counts.index < days.max()))
    per_hour = np.fmax(least, shown.ffill().bfill().fillna(least.max()))
    per_hour = np.asarray(per_hour[days])
    has_changed = (counts[days].to_numpy() == 24 * per_hour) & (days // DAY_S % 7 == _SUNDAYS)
    has_changed &= abs(by_day.transform("size") - 24 * per_hour) == per_hour
    index = np.where(has_changed, by_day.rank(method="first") - 1, index)
    return index * HOUR_S / per_hour, HOUR_S / per_hour
