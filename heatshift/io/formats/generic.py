"""Choose what a run wants from a log, which may hold any quantities, by its series' names."""

import re
from dataclasses import replace

from heatshift.errors import HeatshiftError
from heatshift.io.formats.columns import one_column, price_field
from heatshift.io.formats.logs import ZONE, Log
from heatshift.io.layout import Layout
from heatshift.io.options import ReadOptions
from heatshift.io.table import Table
from heatshift.io.units import price_unit, unit_in

MAX_INPUTS = 8
ALL_IN = "all_in|brutto|incl|inkl"
WIND_SPEED = r"wind(?!.*(dir|richt|gust|böe)).*"
ROOM = (
    r"(?!.*(set|soll|target|humid|feucht))"
    r"(.*(room|zone_temp|indoor|inside|innen|raum|binnen|kamer|current_temp|bt50).*|climate\..*)"
)
OUTDOOR = (
    r"(?!.*(average|mittel|humid|feucht)).*(outdoor|outside|au(ss|ß)en|buiten|bt1(?!\d)).*|out"
    r"|t_?(out|ext|amb)([_(\[].*)?"
)

_EXPORT = "export|inject|return|terug|einspeis|feed_in|produc"
_NAMES = {
    "price": r".*(price|preis|prix|prijs|pris|spot(?![^\W\d_])).*",
    "weather": r"(?!.*(zone|room|indoor|innen|tank|dew|set)).*(temp|t2m).*",
    "ghi": r".*(ghi|irradia|radiation|strahlung).*",
    "pv": r"(.*[_.])?(pv|solar|photovoltaik|produced|production|generation|erzeugung)([_(\[].*)?",
    "household": rf"(?!.*({_EXPORT}))(.*[_.])?(household|load|demand|consum(ption|ed)|usage|"
    r"import(ed)?|verbrauch|haushalt|(netz)?bezug|verbruik|afname|levering|f[oö]rbruk\w*|"
    r"electricity)([_(\[].*)?",
    "hot_water": r".*(hot_?water|dhw|warmwasser).*",
}
_STUDY_NAMES = {
    "demand": r".*(heat|demand|load|w(ä|ae)rme|bedarf).*",
    "wind": r".*(wind|capacity_factor).*",
    "source": r".*(river|water|source).*",
}
QUANTITIES = {
    "price": "price",
    "weather": "temp",
    "ghi": "ghi",
    "pv": "power",
    "household": "power",
    "hot_water": "power",
    "demand": "power",
    "source": "temp",
}


def layout_of(log: Log, options: ReadOptions) -> Layout:
    """Choose the series for `options.role`, or without one for what the log seems to hold."""
    header, every = log.header, range(len(log.fields))
    named = {
        role: [s for s in found if log.may_be(s, QUANTITIES.get(role, "other"))]
        for role, found in columns_by_role(header, options.role).items()
    }
    if options.role == "inputs":
        places = input_places(header)
        return replace(log.layout(), fields={header.keys[s]: log.fields[s] for s in places})
    role = options.role or _role(log, named, options)
    quantity, taken = QUANTITIES.get(role, "other"), {s for found in named.values() for s in found}
    unnamed = [s for s in every if s not in taken and not re.search(_EXPORT, header.keys[s])]
    is_open = role == "other" or not (options.role or unnamed or role == "weather")
    left = [s for s in (every if is_open else unnamed) if log.may_be(s, quantity)]
    series, notice = named.get(role) or log.likeliest(left), None
    if role == "weather":
        return _weather(log, series, named["ghi"], options)
    if options.column:
        terms = log.named(options.column, options)
    elif quantity == "power" and log.registers(series):
        terms, notice = (
            [(s, 1) for s in series],
            f"{header.listing(series)} are added up, as registers of one meter",
        )
    else:
        if role == "price":
            series = [price_field(header, series, options).place]
        elif role == "other" and len(every) > 1:
            series = (header.matching(ROOM) or series)[:1]
        terms = [(one_column(header, series, role.replace("_", " "), options), 1)]
        if len(left) > 1 and not named.get(role):
            notice = f"{header.listing(series)} is taken, of {len(every)} series"
    field = log.field(terms, quantity)
    if quantity == "other":
        field = replace(field, unit=log.unit(terms[0][0], "temp"))
    how = options.how_to_set("column", "NAME")
    layout = log.layout(
        [f"{header.origin}: {notice}. Choose another with {how}."] * bool(notice),
        **{quantity: field},
    )
    if role != "price":
        return layout
    all_in = bool(re.search(ALL_IN, header.keys[terms[0][0]]))
    return replace(layout, zone_place=layout.table.first(ZONE), all_in=all_in)


def input_places(table: Table) -> list[int]:
    """Return the columns that are further inputs of the price forecast: all but the price."""
    places = [p for p in range(len(table.names)) if p not in columns_by_role(table)["price"]]
    if not 1 <= len(places) <= MAX_INPUTS:
        raise HeatshiftError(
            f"{table.origin} has {len(places)} columns beside time and price; give from 1 to "
            f"{MAX_INPUTS}"
        )
    return places


def columns_by_role(table: Table, role: str | None = None) -> dict[str, list[int]]:
    """Find the places of the columns whose names suggest each role.

    `role` is what the table is wanted for. A planning study's role is looked for only if it is
    named there, and takes any column if no name fits.
    """
    every = range(len(table.names))
    named = {r: table.matching(name) for r, name in _NAMES.items()}
    named["weather"] = table.matching(OUTDOOR) or named["weather"]
    named["household"] = table.matching(r"household(_.*)?") or named["household"]
    priced = (p for p in every if (u := price_unit(table.names[p])) and u.currency)
    named["price"] = named["price"] or [p for p in priced if re.search("[/€£]", table.names[p])]
    if role in _STUDY_NAMES:
        named[role] = table.matching(_STUDY_NAMES[role]) or list(every)
    return named


def _role(log: Log, named: dict[str, list[int]], options: ReadOptions) -> str:
    """Infer what a file holds from its names, or else its units. Of several, take the first."""
    series = dict(log.named(options.column, options)) if options.column else range(len(log.fields))
    is_house = bool(log.header.matching(ROOM)) and not options.column
    if is_house or log.bare.irregular:  # Home Assistant states no units
        named = {"weather": log.header.matching("outdoor_temp_c")}
    elif log.registers(named["household"]):  # a meter's export, which may have a temperature too
        named = {"household": named["household"]} | named
    for role, found in named.items():
        is_indoors = role == "weather" and set(found) <= set(log.header.matching(ROOM))
        if set(found) & set(series) and not is_indoors:
            return "weather" if role == "ghi" else role
    unit = options.unit or ""
    if "/" in unit and price_unit(unit):
        return "price"
    if unit_in(unit, "temp"):
        return "weather"
    is_power = unit_in(unit, "power") or any(log.unit(s, "power") for s in series)
    return "household" if is_power and not is_house else "other"


def _weather(log: Log, series: list[int], sun: list[int], options: ReadOptions) -> Layout:
    header, fields, notices = log.header, {}, []
    if series or options.column or not sun:
        exact = [s for s in series if header.keys[s] in ("temp_c", "outdoor_temp_c")]
        place = one_column(header, exact[:1] or series, "the temperature", options)
        fields["temp"] = log.field([(place, 1)], "temp")
    whole = [s for s in sun if not re.search("direct|direkt|diffus|beam", header.keys[s])]
    whole = [s for s in whole if re.search("ghi|global", header.keys[s])] or whole
    parts = [s for s in sun if not re.search("normal|dni", header.keys[s])]
    if options.ghi_column:
        fields["ghi"] = log.field(log.named(options.ghi_column, options, "ghi_column"), "ghi")
    elif len(whole) == 1 or (
        not whole and len(parts) == 2 and len(header.matching(".*diffus.*")) == 1
    ):
        fields["ghi"] = log.field([(s, 1) for s in whole or parts], "ghi")
    elif sun:
        raise HeatshiftError(
            f"{header.origin} has {'several columns for' if whole else 'only part of'} the sun: "
            f"{header.listing(sun)}; name the "
            f"global horizontal one, or a sum A+B, with {options.how_to_set('ghi_column', 'NAME')}"
        )
    if (wind := header.first(WIND_SPEED)) is not None and log.unit(wind, "wind"):
        fields["wind"] = log.field([(wind, 1)], "wind")
    elif wind is not None:
        notices.append(f"{header.origin}: {header.names[wind]} states no unit, and is left out.")
    time = log.bare.table.keys[log.bare.timestamps.places[0]]
    return replace(log.layout(notices, **fields), typical=time == "typical_time")
