"""The times that a user leaves out of a fit: daily windows, dates, and spans."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from building.identification.dataset import Dataset
from building.time_windows import TICK_S, Flags, TimeGrid, Window
from heatshift.errors import HeatshiftError
from heatshift.scenario.model import parse_moment

_TIME = r"(\d\d?(?::\d\d)?)"
_WINDOW = re.compile(rf"{_TIME}\s*(?:-|–|/|\.\.)\s*{_TIME}(?:\s+([a-z].*))?", re.IGNORECASE)
_SEPARATOR = re.compile(r"\s*(?:/|\.\.|–|\sto\s|\s-\s)\s*")


@dataclass(frozen=True)
class Exclusion:
    """A time to leave out.

    Attributes
    ----------
    text
        As the user wrote it.
    when
        A daily window, or a start and an end [s since 1970].
    """

    text: str
    when: Window | tuple[float, float]


def parse_exclusion(given: object, zone: ZoneInfo) -> Exclusion:
    """Read a daily window, a date, or a span of dates or times.

    Parameters
    ----------
    given
        Text such as "17:00-23:00", "17:00-23:00 sat-sun", "2023-01-20" or
        "2023-01-20T18:00/2023-01-22"; or a date; or a pair of dates or times.
        A date is a whole day.
    zone
        The time zone of what has none.

    Raises
    ------
    HeatshiftError
        If it is none of these, or ends before it starts.
    """
    text = "/".join(map(str, given)) if isinstance(given, list | tuple) else str(given).strip()
    try:
        if window := _WINDOW.fullmatch(text):
            start, end = (part if ":" in part else f"{part}:00" for part in window.group(1, 2))
            fields = {"start": start, "end": end, "days": window[3] or "mon-sun"}
            return Exclusion(text, Window.model_validate(fields))
        first, *more = map(parse_moment, _SEPARATOR.split(text))
        (last,) = more or [first]
        start_s, end_s = _seconds(first, zone, 0), _seconds(last, zone, 1)
    except (ValueError, OverflowError):
        raise HeatshiftError(
            f"--exclude {text[:80]}: give a daily window on full five minutes (17:00-23:00, or "
            "17:00-23:00 sat-sun), a date (2023-01-20), or a span (2023-01-20T18:00/2023-01-22)"
        ) from None
    if end_s <= start_s:
        raise HeatshiftError(f"--exclude {text[:80]}: give START/END, with the end after the start")
    return Exclusion(text, (start_s, end_s))


def _seconds(moment: date | None, zone: ZoneInfo, days_later: int) -> float:
    assert moment is not None
    if not isinstance(moment, datetime):
        moment = datetime.combine(moment + timedelta(days_later), time())
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()


def excluded_steps(exclusions: Iterable[Exclusion], dataset: Dataset, zone: ZoneInfo) -> Flags:
    """Return which steps of a data set overlap any exclusion, with daily windows in `zone`."""
    is_excluded, starts_s = np.zeros(len(dataset), dtype=bool), dataset.times_s
    for exclusion in exclusions:
        if isinstance(when := exclusion.when, Window):
            grid = TimeGrid.of(zone, dataset.start_s, int(starts_s[-1]) + dataset.step_s, TICK_S)
            is_excluded[(grid.utc_s[when.covers(grid)] - dataset.start_s) // dataset.step_s] = True
        else:
            is_excluded |= (starts_s + dataset.step_s > when[0]) & (starts_s < when[1])
    return is_excluded
