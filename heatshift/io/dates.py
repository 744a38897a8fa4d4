"""Parse dates and times of day as files write them, by the file's own clock."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count

import numpy as np
import pandas as pd

from building.symbolic import Array
from building.time_windows import DAY_S
from forecast.series import Integers

FIRST_YEAR, LAST_YEAR = 1900, 2200
UNIX_S = (1e8, 7.3e9)
SPREADSHEET_DAYS = (30_000, 80_000)
_SPREADSHEET_EPOCH_DAYS = 25_569
_GERMAN = {"jän": "jan", "mär": "mar", "mrz": "mar", "mai": "may", "okt": "oct", "dez": "dec"}
_WITH_A_MONTHS_NAME = ("%d %b %Y", "%b %d %Y", "%d %b %y", "%Y %b %d")
_OFFSETS_H = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "cet": 1, "mez": 1, "bst": 1, "west": 1}
_OFFSETS_H |= {"cest": 2, "mesz": 2, "eet": 2, "eest": 3}
_WORD, _DAY = r"[^\W\d_]{3,9}\.?", r"\d\d?(?:st|nd|rd|th|\.)?"
_STAMP = re.compile(
    r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? )?"
    r"((?:19|2[01])\d\d(?:0\d|1[012])[0-3]\d|(?:"
    rf"\d{{4}}[-/. ](?:\d\d?|{_WORD})[-/. ]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d\d){{1,2}}|"
    rf"{_DAY}[- /]?{_WORD}[- /,]*(?:\d\d){{1,2}}|{_WORD}[- ]{_DAY}[-, ]+\d{{4}})(?!\d))"
    r"(?:\.0+$)?[t_ ,:]*(?:at |um )?(.*?)(?: \([a-z ]{9,}\))?"  # as JavaScript names a zone
)
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h]?([0-5]\d)(?:[:.]?([0-5]\d(?:[.,]\d+)?))?)?(?:\.0)? ?(?:uhr|h)? ?"
    r"(?:([ap])\.?m\.?)? ?\(?([a-z]{1,4})? ?(?:([+-])(\d\d?):?(\d\d)?)?\)?"
)
RANGE = re.compile(r" [-–] (?=.*:)|(?<=:\d\d)–")


def _date_and_clock(text: str) -> tuple[str, str]:
    """Of an interval, take the start."""
    found = _STAMP.fullmatch(RANGE.split(" ".join(text[:200].casefold().split()))[0])
    return (found[1], found[2]) if found else ("", "")


def looks_like_a_time(cell: str) -> bool:
    """Tell whether a cell is a date, with or without a time of day."""
    date, clock = _date_and_clock(cell)
    return bool(date) and not re.match(r"[^\W\d_]", clock)


def looks_like_a_clock(cell: str) -> bool:
    """Tell whether a cell is a time of day, or a range of them."""
    start = re.split(" ?[-–] ?", cell.casefold())[0]
    return bool(re.search(r"\d[:h]\d", start) and np.isfinite(_time_of_day(start)[0]))


def _time_of_day(text: str) -> tuple[float, float]:
    """The time since midnight and any offset from UTC, or NaN [s]. Empty text is midnight."""
    found = _CLOCK.fullmatch(text or "0")
    if not found or (found[5] and found[5] not in _OFFSETS_H) or (found[4] and int(found[1]) > 12):
        return np.nan, np.nan
    hour, minute, second = (float((part or "0").replace(",", ".")) for part in found.group(1, 2, 3))
    hour = hour % 12 + 12 * (found[4] == "p") if found[4] else hour
    seconds = 3600 * hour + 60 * minute + second
    offset_h = _OFFSETS_H.get(found[5], np.nan)
    if found[6]:
        offset_h = int(f"{found[6]}1") * (int(found[7]) + int(found[8] or 0) / 60)
    return np.nan if seconds > DAY_S or abs(offset_h) > 15 else seconds, 3600 * offset_h


def _days(dates: Sequence[str], order: str) -> Array:
    """Days since 1970, or NaN. `order` is that of day and month, where both are numbers."""
    parts = (re.findall(r"\d+|[^\W\d_]{3,}", date) for date in dates)
    texts = [" ".join(p if p.isdigit() else _GERMAN.get(p[:3], p[:3]) for p in ps) for ps in parts]
    plain = pd.Series(texts, dtype=str)
    days = np.full(len(plain), np.nan)
    for form in ("%Y %m %d", f"{order} %Y", f"{order} %y", "%Y%m%d", *_WITH_A_MONTHS_NAME):
        if (is_open := np.isnan(days)).any():
            found = pd.to_datetime(plain[is_open], format=form, errors="coerce")
            found = found.where(found.dt.year.between(FIRST_YEAR, LAST_YEAR))
            days[is_open] = (found - pd.Timestamp(0).as_unit("s")).dt.days
    return days


def _distinct(texts: Iterable[str]) -> tuple[Integers, list[str]]:
    """Each text's index among the distinct texts, and those. Unlike pandas, it holds no others."""
    index: dict[str, int] = defaultdict(count().__next__)
    return np.fromiter(map(index.__getitem__, texts), np.int32), list(index)


def parse_stamps(texts: Sequence[str], order: str | None) -> tuple[Array, Array] | None:
    """Return each time since 1970 and its offset from UTC, with NaN where it has none [s].

    Day and month are told apart by a date that allows one order only, then by `order`, then by
    which keeps the rows together, and then by dots, which put the day first. If none of these
    decides, the result is None.
    """
    date_rows, dates = _distinct(text[:10] for text in texts)
    if all(re.fullmatch(r"\d{4}\D\d\d\D\d\d|\d\d\D\d\d\D\d{4}|\D*", date) for date in dates):
        clock_rows, rests = _distinct(text[10:].partition(" - ")[0] for text in texts)  # quicker
        split = (_date_and_clock(f"2000-01-01{rest}") for rest in rests)
        clocks = [clock if date else "?" for date, clock in split]
    else:
        (date_rows, dates), (clock_rows, clocks) = map(
            _distinct, zip(*map(_date_and_clock, texts), strict=True)
        )
    if len({clock[-5:] for clock in clocks if re.search(r":\d\d-\d\d?:\d\d$", clock)}) > 3:
        clocks = [clock.partition("-")[0] for clock in clocks]  # ranges, and no offsets
    seconds, offsets_s = np.array(list(map(_time_of_day, clocks))).T
    both = np.array([_days(dates, "%d %m"), _days(dates, "%m %d")])
    impossible = np.isnan(both).sum(axis=1)
    spans = np.fmax.reduce(both, axis=1) - np.fmin.reduce(both, axis=1)
    if np.ptp(impossible) or np.array_equal(both[0], both[1], equal_nan=True):
        choice = impossible.argmin()
    elif order:
        choice = np.intp(order == "month-first")
    elif len(texts) > 2 * len(dates) and 2 * spans.min() < spans.max():
        choice = spans.argmin()
    elif any("." in date for date in dates):
        choice = np.intp(0)
    else:
        return None
    return DAY_S * both[choice][date_rows] + seconds[clock_rows], offsets_s[clock_rows]


def parse_counts(counts: Array, elapsed_s: int) -> tuple[Array, Array]:
    """Like `parse_stamps`, for Unix time from s to ns, a spreadsheet's days, or elapsed time."""
    first, known = counts[np.isfinite(counts).argmax()], counts[np.isfinite(counts)]
    in_days = SPREADSHEET_DAYS[0] < first < SPREADSHEET_DAYS[1]
    is_dated = first >= UNIX_S[0] or (in_days and (known % 1).any() and np.ptp(known) < 1000)
    if elapsed_s > 1 or (elapsed_s and not is_dated):
        return np.round(counts * elapsed_s), np.zeros(len(counts))
    per_s = next((1000.0**n for n in range(4) if first / 1000**n < UNIX_S[1]), 1.0)
    minutes = (counts - _SPREADSHEET_EPOCH_DAYS) * 1440
    seconds = 60 * np.round(minutes) if in_days else np.round(counts / per_s)
    seconds[(seconds < UNIX_S[0]) | (seconds > UNIX_S[1])] = np.nan
    return seconds, np.full(len(counts), np.nan if in_days else 0.0)
