"""Find the columns of a table that hold its times, and what they mean."""

import re

from heatshift.io.formats.columns import zone_in
from heatshift.io.options import ReadOptions
from heatshift.io.table import Table, is_number
from heatshift.io.timestamps import TimestampParser, looks_like_a_time, parse_time_of_day

TIME = (
    r"(.*_)?(time|date|datetime|timestamp|start|from|utc|datum|(uhr)?zeit(stempel|punkt)?|von)"
    r"([_(\[].*)?"
)
END = r"(.*[_(])?(end(e|ing)?|bis|to|until|tot|fin|slut|till?|hasta)([_)].*)?|he|.*end(time|date)"
_PERIOD = (
    r"(.*_)?(hour|hr|he|hora|ora|heure|stunde|uur|timme|godzina|period[eo]?|quarter)"
    r"(_?(end(ing)?|beginning|number|no\.?|\(.*))?"
)
_DATE_PARTS = ("year|jahr|yyyy", "month|monat|mm", "day|tag|dd")


def timestamp_parser(
    table: Table, options: ReadOptions, named: int | None
) -> TimestampParser | None:
    """Return where a table has its times, or None if it has none.

    They are a stamp, or a date with a time of day or an hour's number. A start is preferred to an
    end, and UTC to local time. `named` is the column that the user has named.
    """
    rows, by_name = table.head(1), table.matching(TIME)
    row = rows[0] if rows else []
    dated = [place for place, cell in enumerate(row) if looks_like_a_time(cell)]
    if rows and table.separator == " " and not by_name and named is None:
        return None
    starts = [place for place in dated if not re.fullmatch(END, table.keys[place])]
    in_utc = [place for place in starts if zone_in(table.names[place]) == "UTC"]
    parts = tuple(place for name in _DATE_PARTS if (place := table.first(name)) is not None)
    if named is not None and (named in dated or not dated or is_number(row[named])):
        places: tuple[int, ...] = (named,)
    elif not dated and len(parts) == len(_DATE_PARTS):
        places = parts
    elif dated or not rows or any(is_number(row[place]) for place in by_name):
        places = (in_utc or starts or dated or by_name)[:1]  # type: ignore[assignment]
    else:
        return None
    if not (places := tuple(places)):
        return None
    zone = zone_in(table.names[places[0]])
    if table.keys[places[0]] == "local_time":
        return TimestampParser(places, options.timezone or options.local_zone, every_hour=True)
    ends = bool(re.fullmatch(END, table.keys[places[0]]))
    if (places[0] in dated or len(places) > 1) and ":" not in row[places[0]]:
        clocks = [
            place
            for place, cell in enumerate(row)
            if ":" in cell
            and place not in dated
            and parse_time_of_day(re.split(" ?[-–] ?", cell)[0])
        ]
        if clocks:
            clock = min(clocks, key=lambda place: bool(re.fullmatch(END, table.keys[place])))
            zone = zone_in(table.names[clock]) if zone is None else zone
            ends = bool(re.fullmatch(END, table.keys[clock]))
            return TimestampParser((*places, clock), zone, ends_interval=ends)
        periods = [p for p in table.matching(_PERIOD) if re.fullmatch(r"\d{1,3}([.,]0+)?", row[p])]
        if periods:
            return TimestampParser((*places, periods[0]), zone, has_period_numbers=True)
    return TimestampParser(places, zone, ends_interval=ends)
