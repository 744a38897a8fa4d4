"""Time grids, recurring windows of local time, and the schedules that are made of them."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime, time
from functools import cached_property
from typing import Annotated, Self, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from building.parameters import Parameters
from building.symbolic import Array

Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

DAY_S = 86_400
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
_THURSDAY = 3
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
    """

    utc_s: Integers
    local_s: Integers
    zone: ZoneInfo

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


def weekday(day: Integers) -> Integers:
    """Return the day of the week, with 0 for Monday, of days counted from 1970."""
    return (day + _THURSDAY) % 7


def _month(day: Integers) -> Integers:
    return day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _time_of_day(value: object) -> time:
    if isinstance(value, str) and (
        given := re.fullmatch(r"(\d\d?)[:.](\d\d)(:00)?", value.strip())
    ):
        hour, minute = int(given[1]), int(given[2])
        if minute < 60 and 60 * hour + minute <= 1440:
            value = time(hour % 24, minute)
    if not isinstance(value, time) or value.tzinfo or value.second or value.minute % 5:
        raise ValueError('write a local time of day on a full five minutes, such as "06:30"')
    return value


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


TimeOfDay = Annotated[time, BeforeValidator(_time_of_day)]


class Window(Parameters):
    """A time of day, on some days and in some months. It may run past midnight."""

    start: TimeOfDay = Field(time(0), description="Local time.")
    end: TimeOfDay = Field(time(0), description="Local time. Equal to `start`: a whole day.")
    days: Annotated[str, BeforeValidator(_selection(_DAYS))] = Field(
        "mon-sun", description="The days on which it starts."
    )
    months: Annotated[str, BeforeValidator(_selection(_MONTHS))] = Field(
        "jan-dec", description="The months in which it starts."
    )

    def covers(self, calendar: TimeGrid) -> Flags:
        """Return whether each instant of a time grid lies in the window."""
        start_s, end_s = (3600 * t.hour + 60 * t.minute for t in (self.start, self.end))
        day, since_s = np.divmod(calendar.local_s - start_s, DAY_S)
        inside: Flags = since_s < ((end_s - start_s) % DAY_S or DAY_S)
        inside &= np.isin(weekday(day), _indices(self.days, _DAYS))
        return inside & np.isin(_month(day) % 12, _indices(self.months, _MONTHS))

    def when(self) -> str:
        """Describe the window in a few words, such as "22:00–06:00 mon-fri"."""
        hours = "all day" if self.start == self.end else f"{self.start:%H:%M}–{self.end:%H:%M}"
        limits = [part for part in (self.days, self.months) if part not in ("mon-sun", "jan-dec")]
        return " ".join([hours, *limits])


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
