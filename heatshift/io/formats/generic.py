"""A user's own table, and Home Assistant's history: files that may hold any quantity."""

import re
from collections.abc import Sequence
from dataclasses import replace

from heatshift.errors import HeatshiftError
from heatshift.io.formats.columns import (
    named_column,
    one_column,
    optional_field,
    price_field,
    with_fields,
    zone_in,
)
from heatshift.io.layout import Field, Layout
from heatshift.io.options import ReadOptions
from heatshift.io.table import Rows, Table, is_missing, is_number, normalised_name
from heatshift.io.timestamps import TimestampParser, looks_like_a_time, parse_time_of_day
from heatshift.io.units import price_unit, unit_in

MAX_INPUTS = 8
ALL_IN = "all_in|brutto|incl|inkl"
WIND_SPEED = r"wind(?!.*(dir|richt|gust|böe)).*"

_TIME = (
    r"(.*_)?(time|date|datetime|timestamp|start|from|utc|datum|(uhr)?zeit(stempel|punkt)?|von)"
    r"([_(\[].*)?"
)
_END = r"(.*[_(])?(end|ende|bis|to|until)([_)].*)?"
_NAMES = {
    "price": r".*(price|preis|prix|prijs|pris|spot).*",
    "weather": r"(?!.*(zone|room|indoor|innen|tank|dew)).*(temp|t2m).*",
    "ghi": r".*(ghi|irradia|radiation|strahlung).*",
    "pv": r"(.*_)?(pv|solar|photovoltaik)([_(\[].*)?",
    "household": r"(.*_)?(household|load|demand|consumption|verbrauch|haushalt)([_(\[].*)?",
    "hot_water": r".*(hot_water|dhw|warmwasser).*",
}
_STUDY_NAMES = {
    "demand": r".*(heat|demand|load|w(ä|ae)rme|bedarf).*",
    "wind": r".*(wind|capacity_factor).*",
    "source": r".*(river|water|source).*",
}
QUANTITIES = {
    "price": "price",
    "weather": "temp",
    "pv": "power",
    "household": "power",
    "hot_water": "power",
    "demand": "power",
    "source": "temp",
}


def home_assistant(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise Home Assistant's history: a row for each change of a state, with no unit."""
    entity, state = table.first("entity_id"), table.first("state")
    if entity is None or state is None or (time := table.first("last_changed")) is None:
        return None
    entities = list(dict.fromkeys(table.take([entity], None).columns[entity]))
    listed = Table.of_records(table.origin, dict.fromkeys(entities, ()))
    name = (
        entities[one_column(listed, range(len(entities)), "a sensor", options)] if entities else ""
    )

    def rows() -> Rows:
        return ((n, row) for n, row in table.rows() if row[entity:] and row[entity].strip() == name)

    names = [name if place == state else other for place, other in enumerate(table.names)]
    fields = {_quantity(options): Field(state, None)}
    own = replace(table, names=names, rows=rows)
    return Layout(
        "Home Assistant history", own, TimestampParser((time,), "UTC"), fields, irregular=True
    )


def _quantity(options: ReadOptions) -> str:
    """Choose the quantity by the role, or else by the unit that the user has stated."""
    if options.role:
        return QUANTITIES.get(options.role, "other")
    unit = options.unit or ""
    is_price = "/" in unit and price_unit(unit) is not None
    return (
        "price" if is_price else next((q for q in ("temp", "power") if unit_in(unit, q)), "other")
    )


def generic_table(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise any table with column names above times and numbers."""
    if any(is_number(name) or looks_like_a_time(name) for name in table.names):
        return None
    table = with_its_row_of_units(table)
    if not (parser := _timestamp_parser(table, options)):
        return None
    rows = table.head(20)
    numeric = [
        place
        for place, key in enumerate(table.keys)
        if key and not re.fullmatch(f"{_TIME}|{_END}", key) and place not in parser.places
        if not rows or any(is_number(row[place]) or is_missing(row[place]) for row in rows)
    ]
    if twice := [key for key in table.keys if key and table.keys.count(key) > 1]:
        raise HeatshiftError(f"{table.origin}: there are two columns named {twice[0]}; remove one")
    layout = Layout("table", table, parser, {})
    named = columns_by_role(table, numeric, options.role)
    if options.role == "inputs":
        return _inputs(layout, [place for place in numeric if place not in named["price"]])
    role = options.role or _role(table, named, options)
    unnamed = [place for place in numeric if not any(place in places for places in named.values())]
    places = named.get(role) or (unnamed if role != "other" else numeric)
    if role == "price":
        field = price_field(table, places, options)
        zone = table.first("zone", "area", "price_?area", "bidding_zone")
        all_in = bool(re.search(ALL_IN, table.keys[field.place]))
        return replace(layout, fields={"price": field}, zone_place=zone, all_in=all_in)
    if role == "weather":
        return _weather(layout, places, named["ghi"], options)
    place = one_column(table, places, role.replace("_", " "), options)
    quantity = QUANTITIES.get(role, "other")
    return replace(layout, fields={quantity: Field(place, unit_in(table.names[place], quantity))})


def columns_by_role(
    table: Table, among: Sequence[int] | None = None, role: str | None = None
) -> dict[str, list[int]]:
    """Find the places of the columns whose names suggest each role.

    Parameters
    ----------
    among
        The places to consider. By default all.
    role
        What the table is wanted for. A planning study's role is looked for only if it is named
        here, and takes any column if no name fits.
    """
    among = range(len(table.names)) if among is None else among
    named = {r: [p for p in table.matching(name) if p in among] for r, name in _NAMES.items()}
    priced = (p for p in among if (u := price_unit(table.names[p])) and u.currency)
    named["price"] = named["price"] or [p for p in priced if re.search("[/€£]", table.names[p])]
    if role in _STUDY_NAMES:
        named[role] = [p for p in table.matching(_STUDY_NAMES[role]) if p in among] or list(among)
    return named


def with_its_row_of_units(table: Table) -> Table:
    """Join a row of units under the header, if there is one, to the column names."""
    rows = table.head(2)
    has_data = [any(is_number(cell) or looks_like_a_time(cell) for cell in row) for row in rows]
    times = table.matching(_TIME)
    if has_data != [False, True] or not times or not looks_like_a_time(rows[1][times[0]]):
        return table
    if (
        re.fullmatch(_TIME, normalised_name(rows[0][times[0]]))
        and normalised_name(rows[0][times[0]]) != "utc"
    ):
        return table  # that row is the header, and this one a title
    names = list(map(_with_unit, table.names, rows[0]))
    line = next(line for line, row in table.rows() if "".join(row).strip())
    return replace(table, names=names, rows=lambda: (row for row in table.rows() if row[0] > line))


def _with_unit(name: str, unit: str) -> str:
    """Append a unit to a name, unless an unknown unit would hide one that the name states."""
    joined, quantities = f"{name} ({unit.strip('()[]')})", ("temp", "ghi", "wind", "power")
    in_name, in_row = (any(unit_in(text, q) for q in quantities) for text in (name, joined))
    return name if is_missing(unit) or (in_name and not in_row) else joined


def _timestamp_parser(table: Table, options: ReadOptions) -> TimestampParser | None:
    rows, named = table.head(1), table.matching(_TIME)
    dated = [p for p, cell in enumerate(rows[0]) if looks_like_a_time(cell)] if rows else []
    if rows and not any(map(is_number, rows[0])) and not dated:
        return None
    if rows and table.separator == " " and not named:
        return None
    starts = [place for place in dated if not re.fullmatch(_END, table.keys[place])]
    in_utc = [place for place in starts if zone_in(table.names[place]) == "UTC"]
    if (place := next(iter(in_utc or starts or named), None)) is None:
        return None
    key, zone = table.keys[place], zone_in(table.names[place])
    if key == "local_time":
        return TimestampParser((place,), options.timezone or options.local_zone, every_hour=True)
    if dated and ":" not in rows[0][place]:
        clocks = (p for p, cell in enumerate(rows[0]) if ":" in cell and p not in dated)
        for clock in (p for p in clocks if parse_time_of_day(re.split(" ?[-–] ", rows[0][p])[0])):
            return TimestampParser(
                (place, clock), zone_in(table.names[clock]) if zone is None else zone
            )
    return TimestampParser((place,), zone)


def _role(table: Table, named: dict[str, list[int]], options: ReadOptions) -> str:
    """Infer what a file holds from its column names. Of several things, take the first."""
    if options.column:
        place = named_column(table, options.column, options)
        named = {role: places for role, places in named.items() if place in places}
    by_name = ("weather" if role == "ghi" else role for role, places in named.items() if places)
    by_unit = {"price": "price", "temp": "weather", "power": "household"}
    return next(by_name, by_unit.get(_quantity(options), "other"))


def _weather(
    layout: Layout, places: list[int], sun_places: list[int], options: ReadOptions
) -> Layout:
    table, temp, ghi = layout.table, None, None
    if places or options.column or not sun_places:
        exact = [place for place in places if table.keys[place] in ("temp_c", "outdoor_temp_c")]
        place = one_column(table, exact[:1] or places, "the temperature", options)
        temp = Field(place, unit_in(table.names[place], "temp"))
    if options.ghi_column:
        sun_places = [named_column(table, options.ghi_column, options, "ghi_column")]
    sun_places = [p for p in sun_places if re.search("ghi|global", table.keys[p])] or sun_places
    if len(sun_places) > 1:
        raise HeatshiftError(
            f"{table.origin} has several columns for the sun: {table.listing(sun_places)}; name "
            f"the global horizontal one with {options.how_to_set('ghi_column', 'NAME')}"
        )
    for place in sun_places:
        ghi = Field(place, unit_in(table.names[place], "ghi"))
    wind = optional_field(table, "wind", "", WIND_SPEED)
    if wind and not wind.unit:
        notice = f"{table.origin}: {table.names[wind.place]} states no unit, and is left out."
        layout = replace(layout, notices=(notice,))
    layout = replace(layout, typical=table.keys[layout.timestamps.places[0]] == "typical_time")
    return with_fields(layout, temp=temp, ghi=ghi, wind=wind if wind and wind.unit else None)


def _inputs(layout: Layout, places: list[int]) -> Layout:
    if not 1 <= len(places) <= MAX_INPUTS:
        raise HeatshiftError(
            f"{layout.table.origin} should have from 1 to {MAX_INPUTS} columns of numbers beside "
            "time and price"
        )
    return replace(
        layout, fields={normalised_name(layout.table.names[p]): Field(p, None) for p in places}
    )
