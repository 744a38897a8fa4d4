"""Find the columns of a table that hold its times, and what they mean."""

import re

import numpy as np

from heatshift.io.dates import RANGE, looks_like_a_clock, looks_like_a_time
from heatshift.io.formats.columns import zone_in
from heatshift.io.numbers import is_number
from heatshift.io.options import ReadOptions
from heatshift.io.table import Table
from heatshift.io.timestamps import PERIOD, TimestampParser

TIME = r"(.*_)?(time(stamp)?|date(time)?|start|from|utc|datum|(uhr)?zeit[a-z]*|von)([_(\[].*)?"
_END = r"(.*[_(])?(end(e|ing)?|bis|to|until|tot|fin|slut|till?|hasta)([_)].*)?|he|.*end(time|date)"
_PERIOD = r"(.*_)?(hour|hr|he|hora|stunde|period|quarter)(_?(end(ing)?|beginning|number|\(.*))?"
_DATE_PARTS = ("year|jahr|yyyy", "month|monat|mm", "day|tag|dd")


def is_a_stamp(cell: str) -> bool:
    """Tell whether a cell is a date, or Unix time from 2001 to 2033."""
    return looks_like_a_time(cell) or bool(re.fullmatch(r"1\d{9}(\d{3}){0,3}([.,]\d+)?", cell))


def timestamp_parser(
    table: Table, options: ReadOptions, named: int | None
) -> TimestampParser | None:
    """Return where a table has its times, or None if it has none.

    They are a stamp, or a date with a time of day or a period's number. A start is preferred to an
    end, and UTC to local time. `named` is the column that the user has named.
    """
    by_name, ends, row = table.matching(TIME), table.matching(_END), next(iter(table.head), [])
    dated = [place for place, cell in enumerate(row) if looks_like_a_time(cell)]
    counted = [p for p in by_name if not row or is_number(row[p])]
    unix = [place for place, cell in enumerate(row) if is_a_stamp(cell)]
    parts = tuple(place for name in _DATE_PARTS if (place := table.first(name)) is not None)
    if row and table.separator == " " and not by_name and named is None:
        return None
    if named is not None and (named in dated or not dated or is_number(row[named])):
        places: tuple[int, ...] = (named,)
    elif not dated and len(parts) == len(_DATE_PARTS):
        places = parts
    elif found := dated or [p for p in counted if p in unix] or unix or counted:
        places = (min(found, key=lambda p: (p in ends, zone_in(table.names[p]) != "UTC")),)
    else:
        return None
    time, zone = places[0], zone_in(table.names[places[0]])
    if table.keys[time] == "local_time":
        return TimestampParser(places, options.timezone or options.local_zone, every_hour=True)
    clocks = [p for p, cell in enumerate(row) if looks_like_a_clock(cell) and p not in dated]
    stamps = [cells[time] for cells in table.head if cells[time][:1].isdigit()] or row[time:][:1]
    are_days = all(re.fullmatch(r"[^:]*([T ]0?0:00(:00)?)?", stamp) for stamp in stamps)
    if are_days and (time in dated or parts == places):
        if clocks:
            places += (time := min(clocks, key=ends.__contains__),)
            zone = zone_in(table.names[time]) if zone is None else zone
        elif len(clock := [*table.matching(_PERIOD)[:1], *table.matching("min(ute)?")]) == 2:
            return TimestampParser((*places, *clock), zone, has_minutes=True)
        elif (period := _period(table, places)) is not None:
            return TimestampParser((*places, period), zone, has_period_numbers=True)
    # An end is written like its start, as a second column or in the same cell.
    alike = [p for p in unix if ":" in row[p] or is_number(row[p])]
    alike = clocks if time in clocks else [p for p in alike if zone_in(table.names[p]) == zone]
    end = time if row and RANGE.search(row[time]) else next((p for p in alike if p in ends), None)
    counts_to_24 = clocks == [time] and re.search(r"(?<![\d:–-])24:00", str(table.body))
    if (time in ends or counts_to_24) and not (row and RANGE.search(row[time])):
        return TimestampParser(places, zone, ends_interval=True)
    return TimestampParser(places, zone, end=end)


def _period(table: Table, date: tuple[int, ...]) -> int | None:
    """The column that numbers a day's rows: by its name, or as it counts up or down by one."""
    rows, found = [r for r in table.head if is_number(r[date[0]]) or is_a_stamp(r[date[0]])], []
    repeats = len({tuple(row[place] for place in date) for row in rows}) < len(rows)
    for place in (p for p in range(len(table.names)) if p not in date):
        if all(matches := [re.match(PERIOD, row[place]) for row in rows]):
            steps = np.abs(np.diff([int(match[1]) for match in matches if match]))
            is_named = bool(re.fullmatch(_PERIOD, table.keys[place]))
            if is_named or (repeats and (steps == 1).any() and (steps <= 1).mean() > 0.8):
                found.append((not is_named, place))
    return min(found)[1] if found else None
