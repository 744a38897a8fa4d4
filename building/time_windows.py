"""Times by the local clock and calendar."""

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
"""The grain of every schedule, and the simulated plant's own step."""
TICK_H = TICK_S / 3600
MAX_WINDOWS = 200

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_GROUPS = {"weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun", "daily": "mon-sun"}
_THURSDAY = 3
_CLOCK_GRAIN_S = 900


@dataclass(frozen=True)
class TimeGrid:
    """Instants of UTC, and what the local clock shows at each, both in seconds since 1970."""

    utc_s: Integers
    local_s: Integers
    zone: ZoneInfo

    @classmethod
    def of(cls, zone: ZoneInfo, start_s: int, end_s: int, step_s: int = TICK_S) -> Self:
        utc_s = np.arange(start_s, end_s, step_s)
        quarters, which = np.unique(utc_s // _CLOCK_GRAIN_S, return_inverse=True)
        offsets = (datetime.fromtimestamp(q * _CLOCK_GRAIN_S, zone) for q in quarters.tolist())
        offsets_s = np.array(
            [o.total_seconds() for t in offsets if (o := t.utcoffset()) is not None]
        )
        return cls(utc_s, utc_s + offsets_s.astype(np.int64)[which], zone)

    def __len__(self) -> int:
        return len(self.utc_s)

    @cached_property
    def day(self) -> Integers:
        """Local days since 1970."""
        return self.local_s // DAY_S

    @cached_property
    def hour(self) -> Integers:
        return self.local_s % DAY_S // 3600

    @cached_property
    def month(self) -> Integers:
        """Local months since January 1970."""
        return _month(self.day)

    def month_edges_s(self, offset: int) -> Integers:
        """The local time at which each instant's month begins (0) or ends (1)."""
        months = (self.month + offset).astype("datetime64[M]")
        return months.astype("datetime64[s]").astype(np.int64)


def weekday(day: Integers) -> Integers:
    """0 is Monday."""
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


def _members(text: str, names: tuple[str, ...]) -> list[int]:
    """The places in `names` that "mon-wed, sat" stands for. A range may wrap round."""

    def place(word: str) -> int:
        if names is _MONTHS and word.isdecimal() and 1 <= int(word) <= len(names):
            return int(word) - 1
        if len(word) >= 2 and len(found := [n for n in names if n.startswith(word)]) == 1:
            return names.index(found[0])
        first, third, last = (names[i][:3] for i in (0, 2, -1))
        raise ValueError(f'{word[:20]!r} is not known; write it like "{first}-{third}, {last}"')

    places = []
    for part in text.split(","):
        first, _, last = (word.strip() for word in _GROUPS.get(part.strip(), part).partition("-"))
        start, end = place(first), place(last or first)
        places += [(start + n) % len(names) for n in range((end - start) % len(names) + 1)]
    return places


def _selection(names: tuple[str, ...]) -> Callable[[object], str]:
    def checked(value: object) -> str:
        parts = value if isinstance(value, list | tuple) else [value]
        text = ", ".join(map(str, parts)).lower().replace("–", "-")
        _members(text, names)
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
        start_s, end_s = (3600 * t.hour + 60 * t.minute for t in (self.start, self.end))
        day, since_s = np.divmod(calendar.local_s - start_s, DAY_S)
        inside: Flags = since_s < ((end_s - start_s) % DAY_S or DAY_S)
        inside &= np.isin(weekday(day), _members(self.days, _DAYS))
        return inside & np.isin(_month(day) % 12, _members(self.months, _MONTHS))

    def when(self) -> str:
        hours = "all day" if self.start == self.end else f"{self.start:%H:%M}–{self.end:%H:%M}"
        limits = [part for part in (self.days, self.months) if part not in ("mon-sun", "jan-dec")]
        return " ".join([hours, *limits])


def scheduled_values(
    calendar: TimeGrid, usual: float, exceptions: Iterable[tuple[Window, float | None]]
) -> Array:
    """A value for each instant. Where windows overlap, the later one holds."""
    values = np.full(len(calendar), float(usual))
    for window, value in exceptions:
        if value is not None:
            values[window.covers(calendar)] = value
    return values


def forward_max(values: Array | Flags, steps: int) -> Array:
    """The highest of each value and the `steps` that follow it."""
    highest = np.array(values, dtype=float)
    reach = 0
    while reach < steps:  # each pass can double the reach
        more = min(reach + 1, steps - reach)
        highest[:-more] = np.maximum(highest[:-more], highest[more:])
        reach += more
    return highest


def rate_limit_backward(values: Array, per_step: float | Array) -> Array:
    """The lowest course that is never below the values and rises no faster than a rate."""
    slope = np.cumsum(np.broadcast_to(per_step, len(values)))
    course = np.maximum.accumulate((values - slope)[::-1])[::-1] + slope
    return np.asarray(np.where(course - values < 1e-9, values, course))
