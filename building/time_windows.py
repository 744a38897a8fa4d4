"""Time grids, recurring windows of local time, and the schedules that are made of them."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime, time
from functools import cached_property
from typing import Annotated, Self, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from building.parameters import Parameters
from building.symbolic import Array

Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

DAY_S = 86_400
BLOCK_S = 370 * DAY_S
"""Series by tick are worked out for this long at a time, so that memory does not grow [s]."""
TICK_S = 300
"""The resolution of every schedule, and the time step of the simulated plant [s]."""
TICK_H = TICK_S / 3600
MAX_WINDOWS = 200

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_GROUPS = {"weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun", "daily": "mon-sun"}
_THURSDAY, _SUNDAY = 3, 6
_LEAP_YEAR = 2000
_OFFSET_RESOLUTION_S = 900


@dataclass(frozen=True)
class TimeGrid:
    """A sequence of instants, with the local time of each.

    Attributes
    ----------
    utc_s
        The instants, in UTC seconds since 1970.
    local_s
        The same with the zone's UTC offset added [s].
    zone
        The time zone.
    as_sunday, day_kinds
        For a tariff's windows: the local days that count as Sundays, and each day's kind.
    """

    utc_s: Integers
    local_s: Integers
    zone: ZoneInfo
    as_sunday: tuple[int, ...] = ()
    day_kinds: Mapping[int, str] = field(default_factory=dict)

    @classmethod
    def of(cls, zone: ZoneInfo, start_s: int, end_s: int, step_s: int = TICK_S) -> Self:
        """Build a regular grid from `start_s` up to, but without, `end_s` [UTC seconds]."""
        utc_s = np.arange(start_s, end_s, step_s)
        quarters, which = np.unique(utc_s // _OFFSET_RESOLUTION_S, return_inverse=True)
        offsets = (
            datetime.fromtimestamp(q * _OFFSET_RESOLUTION_S, zone) for q in quarters.tolist()
        )
        offsets_s = np.array(
            [o.total_seconds() for t in offsets if (o := t.utcoffset()) is not None]
        )
        return cls(utc_s, utc_s + offsets_s.astype(np.int64)[which], zone)

    def __len__(self) -> int:
        return len(self.utc_s)

    @cached_property
    def day(self) -> Integers:
        """The local day of each instant, counted from 1970."""
        return self.local_s // DAY_S

    @cached_property
    def hour(self) -> Integers:
        """The local hour of each instant, from 0 to 23."""
        return self.local_s % DAY_S // 3600

    @cached_property
    def month(self) -> Integers:
        """The local month of each instant, counted from January 1970."""
        return _month(self.day)

    def month_edges_s(self, offset: int) -> Integers:
        """Return the local time [s] at which each instant's month begins (offset 0) or ends (1)."""
        months = (self.month + offset).astype("datetime64[M]")
        return months.astype("datetime64[s]").astype(np.int64)


def blocks_s(start_s: int, end_s: int) -> list[tuple[int, int]]:
    """Split a period into parts of at most `BLOCK_S`, as pairs of a start and an end."""
    return [(first_s, min(first_s + BLOCK_S, end_s)) for first_s in range(start_s, end_s, BLOCK_S)]


def weekday(day: Integers) -> Integers:
    """Return the day of the week, with 0 for Monday, of days counted from 1970."""
    return (day + _THURSDAY) % 7


def day_number(day: date) -> int:
    """Return a date's number, counted from 1970."""
    return (day - date(1970, 1, 1)).days


def _month(day: Integers) -> Integers:
    return day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _time_of_day(value: object) -> time:
    """Parse a time. Contracts name a window's last minute, so "23:59" stands for midnight."""
    text = value.isoformat() if isinstance(value, time) else str(value).strip().upper()
    if given := re.fullmatch(
        r"(\d\d?)[:.]([0-5]\d)(?::(00|59))? ?(Z|UTC|GMT|[+-][01]\d:[03]0)?", text
    ):
        minutes = 60 * int(given[1]) + int(given[2])
        minutes += (is_last_minute := minutes % 30 == 29)
        if minutes <= 1440 and minutes % 5 == 0 and (is_last_minute or given[3] != "59"):
            zone = re.sub("UTC|GMT", "Z", given[4] or "")
            return time.fromisoformat(f"{minutes // 60 % 24:02}:{minutes % 60:02}{zone}")
    raise ValueError(
        'write a local time of day on a full five minutes, such as "06:30", or "06:30Z" for UTC'
    )


def _indices(text: str, names: tuple[str, ...]) -> list[int]:
    """Parse a selection such as "mon-wed, sat" into indices of `names`. Ranges may wrap round."""

    def index_of(word: str) -> int:
        if names is _MONTHS and word.isdecimal() and 1 <= int(word) <= len(names):
            return int(word) - 1
        if len(word) >= 2 and len(found := [n for n in names if n.startswith(word)]) == 1:
            return names.index(found[0])
        first, third, last = (names[i][:3] for i in (0, 2, -1))
        raise ValueError(f'{word[:20]!r} is not known; write it like "{first}-{third}, {last}"')

    indices = []
    for part in text.split(","):
        first, _, last = (word.strip() for word in _GROUPS.get(part.strip(), part).partition("-"))
        start, end = index_of(first), index_of(last or first)
        indices += [(start + n) % len(names) for n in range((end - start) % len(names) + 1)]
    return indices


def _selection(names: tuple[str, ...]) -> Callable[[object], str]:
    def checked(value: object) -> str:
        parts = value if isinstance(value, list | tuple) else [value]
        text = ", ".join(map(str, parts)).lower().replace("–", "-")
        _indices(text, names)
        return text

    return checked


def _date(value: object) -> str | None:
    """Parse a date as YYYY-MM-DD, or a day of every year as MM-DD."""
    if value is None:
        return None
    text = str(value).strip().lower()
    if dotted := re.fullmatch(r"(\d\d?)\.(\d\d?)\.(\d{4})?", text):
        text = "-".join(filter(None, dotted.group(3, 2, 1)))
    elif named := re.fullmatch(r"(\d\d?)?\.? ?([a-z]{3,})\.? ?(\d\d?)?", text):
        text = f"{_indices(named[2], _MONTHS)[0] + 1}-{named[1] or named[3]}"
    if found := re.fullmatch(r"(?:(\d{4})-)?(\d\d?)-(\d\d?)", text):
        with suppress(ValueError):
            day = date(int(found[1] or _LEAP_YEAR), int(found[2]), int(found[3]))
            return day.isoformat()[0 if found[1] else 5 :]
    raise ValueError('write a date like 2025-11-15, or "11-15" or "15 Nov" for every year')


Date = Annotated[str | None, BeforeValidator(_date)]
TimeOfDay = Annotated[time, BeforeValidator(_time_of_day)]


class Window(Parameters):
    """A time of day, on some days and in some months. It may run past midnight."""

    start: TimeOfDay = Field(
        time(0),
        description='Local time. "00:30Z" is UTC, and "22:00+01:00" keeps that offset all year.',
    )
    end: TimeOfDay = Field(time(0), description="Likewise. Equal to `start`: a whole day.")
    days: Annotated[str, BeforeValidator(_selection(_DAYS))] = Field(
        "mon-sun", description="The days on which it starts."
    )
    months: Annotated[str, BeforeValidator(_selection(_MONTHS))] = Field(
        "jan-dec", description="The months in which it starts."
    )
    first_date: Date = Field(None, description='Its first day: a date, or "11-15" for every year.')
    last_date: Date = Field(None, description="Its last day, likewise.")

    @model_validator(mode="after")
    def _ends_agree(self) -> Self:
        if self.start.utcoffset() != self.end.utcoffset():
            raise ValueError('write start and end by one clock, as in "00:30Z" and "07:30Z"')
        first, last = self.first_date, self.last_date
        is_yearly = [len(day or "") == len("MM-DD") for day in (first, last)]
        if any(is_yearly) and not all(is_yearly):
            raise ValueError("give first_date and last_date both with a year, or both without")
        if first and last and first > last and not all(is_yearly):
            raise ValueError("last_date must not be before first_date; they may be swapped")
        return self

    def covers(self, calendar: TimeGrid) -> Flags:
        """Return whether each instant of a time grid lies in the window."""
        start_s, end_s = (3600 * t.hour + 60 * t.minute for t in (self.start, self.end))
        offset = self.start.utcoffset()
        clock_s = (
            calendar.local_s if offset is None else calendar.utc_s + int(offset.total_seconds())
        )
        day, since_s = np.divmod(clock_s - start_s, DAY_S)
        days, which = np.unique(day, return_inverse=True)
        inside: Flags = since_s < ((end_s - start_s) % DAY_S or DAY_S)
        return inside & self._starts_on(days, calendar)[which]

    def _starts_on(self, days: Integers, calendar: TimeGrid) -> Flags:
        weekdays = np.where(np.isin(days, calendar.as_sunday), _SUNDAY, weekday(days))
        starts: Flags = np.isin(weekdays, _indices(self.days, _DAYS))
        starts &= np.isin(_month(days) % 12, _indices(self.months, _MONTHS))
        if self.first_date or self.last_date:
            first, last = self.first_date or "0001-01-01", self.last_date or "9999-12-31"
            dates = np.array([str(day)[-len(first) :] for day in days.astype("datetime64[D]")])
            after, before = dates >= first, dates <= last
            starts &= after & before if first <= last else after | before
        return starts

    def when(self) -> str:
        """Describe the window in a few words, such as "22:00–06:00 mon-fri"."""
        hours = "all day" if self.start == self.end else f"{self.start:%H:%M}–{self.end:%H:%M}"
        hours += f" {self.start.tzname()}" if self.start.tzinfo else ""
        limits = [part for part in (self.days, self.months) if part not in ("mon-sun", "jan-dec")]
        dates = {"from": self.first_date, "until": self.last_date}
        return " ".join([hours, *limits, *(f"{word} {day}" for word, day in dates.items() if day)])


def scheduled_values(
    time_grid: TimeGrid, default: float, exceptions: Iterable[tuple[Window, float | None]]
) -> Array:
    """Return a scheduled quantity at each instant of a time grid.

    Parameters
    ----------
    time_grid
        The instants.
    default
        The value outside all windows.
    exceptions
        Windows with their values. Where they overlap, the later one applies. A window whose value
        is None is skipped.
    """
    values = np.full(len(time_grid), float(default))
    for window, value in exceptions:
        if value is not None:
            values[window.covers(time_grid)] = value
    return values


def forward_max(values: Array | Flags, steps: int) -> Array:
    """Return the maximum of each value and the `steps` values that follow it."""
    highest = np.array(values, dtype=float)
    reach = 0
    while reach < steps:  # each pass can double the reach
        more = min(reach + 1, steps - reach)
        highest[:-more] = np.maximum(highest[:-more], highest[more:])
        reach += more
    return highest


def rate_limit_backward(values: Array, per_step: float | Array) -> Array:
    """Return the lowest trajectory that is never below the values and rises at a limited rate.

        y_k = max(x_k, y_(k+1) − r_(k+1))

    Parameters
    ----------
    values
        The lower bound x.
    per_step
        The largest rise r from the step before, as one number or one for each step.
    """
    slope = np.cumsum(np.broadcast_to(per_step, len(values)))
    ramp = np.maximum.accumulate((values - slope)[::-1])[::-1] + slope
    return np.asarray(np.where(ramp - values < 1e-9, values, ramp))
