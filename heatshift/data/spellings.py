"""The many ways to write a date, and a time of day."""

import re
from datetime import date
from typing import NamedTuple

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
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h](\d\d)(?:[:.](\d\d)(?:[.,]\d+)?)?)?\s*(?:uhr|h)?\s*(?:([ap])\.?m\.?)?\s*"
    r"\(?([a-z]{1,4})?\s*(?:([+-])(\d\d?):?(\d\d)?)?\)?"
)
_EPOCH = date(1970, 1, 1).toordinal()
FIRST_YEAR, LAST_YEAR = 1900, 2200


class Clock(NamedTuple):
    seconds: int
    offset_s: int | None


def days_of(text: str) -> tuple[int | None, int | None]:
    """Days since 1970 if the day comes before the month, and if after. Mostly they are the same."""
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


def clock_of(text: str) -> Clock | None:
    """No text is midnight, as spreadsheets write it."""
    if not text:
        return Clock(0, None)
    if not (found := _CLOCK.fullmatch(text.casefold())):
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
        return Clock(seconds, int(f"{sign}1") * offset_s) if offset_s <= 15 * 3600 else None
    return Clock(seconds, 3600 * _OFFSETS_H[zone] if zone else None)
