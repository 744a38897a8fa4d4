"""Parse dates and times as files write them, into seconds since 1970 in UTC, and format those."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from itertools import count
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from building.symbolic import Array
from building.time_windows import DAY_S, Flags
from forecast.series import Integers
from heatshift.io.options import ReadOptions
from heatshift.io.table import Cells, is_number, read_numbers

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            *("jan jän", "feb", "mar mär mrz mae", "apr", "may mai", "jun"),
            *("jul", "aug", "sep", "oct okt", "nov", "dec dez"),
        ),
        start=1,
    )
    for name in names.split()
}
_OFFSETS_H = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "bst", "west"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    "eest": 3,
}
_WEEKDAY = re.compile(r"^(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,?\s+")
_TIME_OF_DAY = re.compile(
    r"(\d\d?)(?:[:.h](\d\d)(?:[:.](\d\d)(?:[.,]\d+)?)?)?\s*(?:uhr|h)?\s*(?:([ap])\.?m\.?)?\s*"
    r"\(?([a-z]{1,4})?\s*(?:([+-])(\d\d?):?(\d\d)?)?\)?"
)
_EPOCH = date(1970, 1, 1).toordinal()
_SUNDAYS = 3
"""The remainder by 7 of the number of a Sunday, the day on which clocks change."""
FIRST_YEAR, LAST_YEAR = 1900, 2200
_SPLIT = re.compile(
    r"(.*?\d)(?:[Tt_ ,]+(?:at |um )?(\d\d?[:.h]\d\d(?!\d|\.\d{4}).*|\d\d? ?[AaPp][Mm].*))?"
)
_TEN_CHARACTER_DATE = re.compile(r"\d{4}[-/.]\d\d[-/.]\d\d|\d\d[-/.]\d\d[-/.]\d{4}")
_RANGE = re.compile(r" [-–] (?=.*:)|(?<=:\d\d)–")
_COMPACT = re.compile(r"((?:19|2[01])\d{6})[:Tt]?(\d\d):?(\d\d)?(\d\d)?([Zz]?)(?:[.,]0+)?")
_SPREADSHEET_EPOCH_DAYS = 25_569
_SPREADSHEET_DAYS = (30_000, 80_000)
_EPOCH_S = (1e8, 7.3e9)


def utc_text(time_s: int) -> str:
    """Format a time for a message, as in 2023-01-31 18:00 UTC."""
    return f"{_utc_datetime(time_s):%Y-%m-%d %H:%M} UTC"


def iso_text(time_s: int) -> str:
    """Format a time by ISO 8601, as in 2023-01-31T18:00:00Z."""
    return f"{_utc_datetime(time_s):%Y-%m-%dT%H:%M:%SZ}"


def _utc_datetime(time_s: int) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=int(time_s))


@dataclass(frozen=True)
class TimestampParser:
    """Where a source writes the time, and what it means by it."""

    places: tuple[int, ...]
    """A stamp, or a date and a time of day. A date may be a year, a month and a day."""
    zone: str | int | None = None
    """Of stamps without an offset: a zone's name, or seconds ahead of UTC."""
    date_order: Literal["day-first", "month-first"] | None = None
    every_hour: bool = False
    """Whether each day may have every hour of the clock once, as in price benchmarks."""
    ignores_offsets: bool = False
    """Whether `zone` holds for stamps with an offset too."""
    ends_interval: bool = False
    """Whether the column's name says that each stamp is the end of an interval."""
    has_period_numbers: bool = False
    """Whether the last place counts the hours, half hours or quarters of the day."""
    elapsed_s: int = 0
    """The unit of numbers that are too small for dates [s], or 0 if those are no times."""


class Stamps(NamedTuple):
    """The times of a table.

    Attributes
    ----------
    rows
        Indices into its cells. Where the clocks change, a row may be left out or appear twice.
    times_s, clock_s
        The time of each in UTC, and by the file's own clock [s since 1970].
    """

    rows: Integers
    times_s: Integers
    clock_s: Integers


def looks_like_a_time(cell: str) -> bool:
    """Tell whether a cell begins with a date."""
    return (
        any(day is not None for day in parse_date(_date_and_time(cell)[0]))
        if len(cell) < 80
        else False
    )


def read_stamps(
    cells: Cells, parser: TimestampParser, options: ReadOptions, has_value: Flags
) -> Stamps:
    """Parse the timestamps of a table.

    Parameters
    ----------
    cells
        The table's rows, with the columns that `parser` names.
    parser
        Where the time is, and its zone if the format implies one.
    options
        The user's time zone and date order, which apply where the file leaves them open.
    has_value
        Whether each row has a value. A row without one may have a time that the clocks skip.
    """
    columns = [cells.columns[place] for place in parser.places]
    periods = columns.pop() if parser.has_period_numbers else None
    if len(columns) > 2:
        columns[:3] = [list(map("-".join, zip(*columns[:3], strict=True)))]
    texts = columns[0] if len(columns) == 1 else list(map(" ".join, zip(*columns, strict=True)))
    rows = np.arange(len(texts))
    if is_number(texts[0]) and not looks_like_a_time(texts[0]):
        local_s, offset_s = _parse_numbers(cells, texts, parser, options)
    else:
        order = parser.date_order or options.date_order
        local_s, offset_s = _parse_texts(cells, texts, order, options)
    if parser.ignores_offsets:
        offset_s = np.full(len(local_s), np.nan)
    naive, zone = np.isnan(offset_s), options.timezone if parser.zone is None else parser.zone
    if naive.any() and zone is None:
        raise cells.fault(
            int(naive.argmax()),
            f"the time has no zone; name it with {options.how_to_set('timezone', 'Europe/Berlin')} "
            "(or UTC), or write times like 2023-01-31T18:00:00Z",
        )
    times_s = local_s - np.nan_to_num(offset_s).astype(np.int64)
    if isinstance(zone, str) and naive.any():
        rows, in_zone_s = _in_zone(cells, local_s, naive, zone, parser, options, has_value)
        times_s = np.where(naive[rows], in_zone_s, times_s[rows])
    elif isinstance(zone, int):
        times_s = times_s - zone * naive
    if periods is None:
        return Stamps(rows, times_s, local_s[rows])
    into_day_s = _into_the_day_s(cells, periods, local_s)[rows]
    return Stamps(rows, times_s + into_day_s, local_s[rows] + into_day_s)


def _in_zone(
    cells: Cells,
    local_s: Integers,
    naive: Flags,
    zone: str,
    parser: TimestampParser,
    options: ReadOptions,
    has_value: Flags,
) -> tuple[Integers, Integers]:
    """Return the rows whose local times exist, and those times in UTC [s]."""
    summer, winter = (_localised(local_s, zone, is_summer) for is_summer in (True, False))
    skipped, repeated = naive & np.isnan(summer), naive & (summer < winter)
    if parser.every_hour and naive.all() and len(np.unique(np.diff(local_s))) == 1:
        kept, twice = np.flatnonzero(~skipped), np.flatnonzero(repeated)
        return np.append(kept, twice), np.append(summer[kept], winter[twice]).astype(np.int64)
    # Of the two autumn hours, the first is summer time; in a reversed file, the last.
    second = pd.Index(local_s).duplicated(keep="first" if local_s[0] <= local_s[-1] else "last")
    if options.stamps == "end" or parser.ends_interval:
        # An interval that ends as the clocks change may be stamped by the clock before the change.
        before = [_localised(local_s - 1, zone, is_summer) + 1 for is_summer in (True, False)]
        is_twice = np.isin(local_s, local_s[second]) & ~repeated & (before[0] < before[1])
        summer, winter = np.where(skipped | is_twice, before, [summer, winter])
        skipped = naive & np.isnan(summer)
    if (wrong := skipped & has_value).any():
        raise cells.fault(
            int(wrong.argmax()),
            f"the clocks skip this time in {zone}; if the file keeps one offset all year, say so, "
            f"as in {options.how_to_set('timezone', 'UTC')} or Etc/GMT-1 for UTC+1. If it has 24 "
            "local hours on every day, name its column of times local_time",
        )
    times_s = np.nan_to_num(np.where(second, winter, summer)).astype(np.int64)
    return np.flatnonzero(~skipped), times_s[~skipped]


def _into_the_day_s(cells: Cells, texts: Sequence[str], days_s: Integers) -> Integers:
    """Return the time from midnight to the start of each numbered period [s].

    They count from 1, or from 0 if any is 0. On a day on which the clocks change, some files count
    on, and others skip or repeat a number. So a whole day's periods are taken in their order.
    """
    plain = pd.Series([text.replace(",", ".") for text in texts], dtype=object)
    numbers = pd.to_numeric(plain, errors="coerce").to_numpy(float)
    if (wrong := ~((numbers >= 0) & (numbers <= 100) & (numbers % 1 == 0))).any():
        row = int(wrong.argmax())
        raise cells.fault(row, f"{texts[row][:40]!r} is no number of an hour; write 1 to 24")
    step_s = 3600 if numbers.max() <= 25 else 1800 if numbers.max() <= 50 else 900
    by_day = pd.Series(numbers - (numbers.min() > 0)).groupby(days_s)
    per_hour, size = 3600 // step_s, by_day.transform("size")
    is_whole = by_day.transform("max") == 24 * per_hour - 1
    has_changed = is_whole & (abs(size - 24 * per_hour) == per_hour)
    has_changed &= pd.Series(days_s // DAY_S % 7 == _SUNDAYS)
    index = (by_day.rank(method="first") - 1).where(has_changed, by_day.obj)
    return np.asarray(step_s * index.to_numpy(), dtype=np.int64)


def _localised(local_s: Integers, zone: str, is_summer: bool) -> Array:
    """Convert local times to UTC. A time that the clocks skip becomes NaN."""
    local = pd.DatetimeIndex(local_s.astype("datetime64[s]"))
    times = local.tz_localize(zone, ambiguous=np.full(len(local), is_summer), nonexistent="NaT")
    seconds = times.tz_convert(None).to_numpy().astype("datetime64[s]").astype(np.int64)
    return np.where(times.isna(), np.nan, seconds)


def _date_and_time(text: str) -> tuple[str, str]:
    """Split a timestamp into its date and time of day. Of an interval, take the start."""
    if (
        len(text) > 10
        and text[4] == "-"
        and text[10] in "T "
        and text.isascii()
        and " - " not in text
    ):
        return text[:10], text[11:].lstrip()
    text = re.sub(r"(?<=\d) \([A-Za-z ]{9,}\)$", "", text)  # as JavaScript names a zone
    text = _RANGE.split(" ".join(text.split()), 1)[0]  # spaces may be of the no-break kinds
    if found := _COMPACT.fullmatch(text):
        return found[1], f"{found[2]}:{found[3] or '00'}:{found[4] or '00'}{found[5]}"
    found = _SPLIT.fullmatch(text) if len(text) < 80 else None
    return (found[1], found[2] or "") if found else ("", "")


def _parse_texts(
    cells: Cells, texts: Sequence[str], order: str | None, options: ReadOptions
) -> tuple[Integers, Array]:
    """Return each time by its own clock, and its offset from UTC or NaN [s]."""
    day_rows, day_texts = _distinct(text[:10] for text in texts)
    if all(map(_TEN_CHARACTER_DATE.fullmatch, day_texts)):  # the usual case, and much the quicker
        clock_rows, rests = _distinct(text[10:].partition(" - ")[0] for text in texts)
        split = [_date_and_time(f"2000-01-01{rest}") for rest in rests]
        clock_texts = [clock if day == "2000-01-01" else "?" for day, clock in split]
    else:
        (day_rows, day_texts), (clock_rows, clock_texts) = map(
            _distinct, zip(*map(_date_and_time, texts), strict=True)
        )
    candidates = np.array([parse_date(text) for text in day_texts], dtype=float)
    times_of_day = np.array(
        [parse_time_of_day(text) or (None, None) for text in clock_texts], dtype=float
    )
    days = candidates[:, _date_order(cells, candidates, order, options)][day_rows]
    seconds, offset_s = times_of_day[clock_rows].T
    if (wrong := np.isnan(days + seconds)).any():
        raise _not_a_time(cells, texts, int(wrong.argmax()))
    return (days * DAY_S + seconds).astype(np.int64), offset_s


def _distinct(texts: Iterable[str]) -> tuple[Integers, list[str]]:
    """Return each text's index among the distinct texts, and those texts."""
    index: dict[str, int] = defaultdict(count().__next__)
    return np.fromiter(map(index.__getitem__, texts), np.int64), list(index)


def _date_order(cells: Cells, candidates: Array, order: str | None, options: ReadOptions) -> int:
    """Return 0 if the day comes first, and 1 if the month does.

    A date that allows only one order decides, then `order`, then which gives consecutive days.
    """
    impossible = np.isnan(candidates).sum(axis=0)
    if impossible.any() or (candidates[:, 0] == candidates[:, 1]).all():
        return int(impossible.argmin())
    if order:
        return int(order == "month-first")
    unbroken = np.ptp(candidates, axis=0) < len(candidates)
    if unbroken.sum() != 1:
        raise cells.fault(
            0,
            "the day or the month could come first; say which with "
            f"{options.how_to_set('date_order', 'day-first')} (or month-first)",
        )
    return int(unbroken.argmax())


def _parse_numbers(
    cells: Cells, texts: Sequence[str], parser: TimestampParser, options: ReadOptions
) -> tuple[Integers, Array]:
    """Parse Unix time in s, ms, µs or ns (UTC), a spreadsheet's days, or elapsed time."""
    plain = pd.Series([text.replace(",", ".") for text in texts], dtype=object)
    counts = pd.to_numeric(plain, errors="coerce").to_numpy(float)
    in_days = _SPREADSHEET_DAYS[0] < counts[0] < _SPREADSHEET_DAYS[1]
    if parser.elapsed_s > 1 or (parser.elapsed_s and not counts[0] >= _EPOCH_S[0]):
        numbers = read_numbers(cells, parser.places[0], options)
        if np.isnan(numbers).any():
            raise cells.fault(int(np.isnan(numbers).argmax()), "the row has no time; add it")
        if not (
            in_days and parser.elapsed_s == 1 and (numbers % 1).any() and np.ptp(numbers) < 1000
        ):
            return np.round(numbers * parser.elapsed_s).astype(np.int64), np.zeros(len(texts))
    if in_days:
        seconds = 60 * np.round((counts - _SPREADSHEET_EPOCH_DAYS) * 1440)
    else:
        per_s = next((1000**n for n in range(4) if counts[0] / 1000**n < _EPOCH_S[1]), 1)
        seconds = np.round(counts / per_s)
    if (wrong := ~((seconds > _EPOCH_S[0]) & (seconds < _EPOCH_S[1]))).any():
        raise _not_a_time(cells, texts, int(wrong.argmax()))
    return seconds.astype(np.int64), np.full(len(texts), np.nan if in_days else 0.0)


def _not_a_time(cells: Cells, texts: Sequence[str], row: int) -> Exception:
    return cells.fault(
        row, f"{texts[row][:40]!r} is not a time; write it like 2023-01-31T18:00:00Z"
    )


class TimeOfDay(NamedTuple):
    """Time since midnight, and the offset from UTC if one is stated [s]."""

    seconds: int
    offset_s: int | None


def parse_date(text: str) -> tuple[int | None, int | None]:
    """Return the days since 1970 if the day precedes the month, and if it follows it.

    The two are equal unless the date is ambiguous. None stands for an impossible date.
    """
    text = _WEEKDAY.sub("", text.casefold())
    parts = re.findall(r"\d+|[^\W\d_]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    words = [part for part in parts if not part.isdecimal()]
    if len(parts) != 3 or len(words) > 1:
        return None, None
    if words:
        day, year = (part for part in parts if part.isdecimal())
        day, year = (year, day) if len(day) == 4 else (day, year)
        return (_days(year, str(_MONTHS.get(words[0][:3], 0)), day),) * 2
    if len(parts[0]) == 4:
        return (_days(*parts),) * 2
    day_first = _days(parts[2], parts[1], parts[0])
    return day_first, day_first if "." in text else _days(parts[2], parts[0], parts[1])


def _days(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or max(len(month), len(day)) > 2:
        return None
    number = int(year) + 2000 * (len(year) == 2)
    try:
        days = date(number, int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None
    return days if FIRST_YEAR <= number <= LAST_YEAR else None


def parse_time_of_day(text: str) -> TimeOfDay | None:
    """Parse a time of day, or return None. Empty text is midnight, as in spreadsheets."""
    if not text:
        return TimeOfDay(0, None)
    if not (found := _TIME_OF_DAY.fullmatch(text.casefold())):
        return None
    hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3))
    half, zone, sign = found.group(4, 5, 6)
    if half and not 1 <= hour <= 12:
        return None
    hour = hour % 12 + 12 * (half == "p") if half else hour
    seconds = 3600 * hour + 60 * minute + second
    if max(minute, second) > 59 or seconds > 86_400 or (zone and zone not in _OFFSETS_H):
        return None
    if sign:
        offset_s = 3600 * int(found[7]) + 60 * int(found[8] or 0)
        return TimeOfDay(seconds, int(f"{sign}1") * offset_s) if offset_s <= 15 * 3600 else None
    return TimeOfDay(seconds, 3600 * _OFFSETS_H[zone] if zone else None)
