"""Choose what a run wants from a log, which may hold any quantities, by its series' names."""

import re
from collections.abc import Sequence
from dataclasses import replace

from heatshift.errors import HeatshiftError
from heatshift.io.formats.columns import one_column, price_field, with_fields
from heatshift.io.formats.logs import Log
from heatshift.io.layout import Field, Layout
from heatshift.io.options import ReadOptions
from heatshift.io.table import Table, normalised_name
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
)

_EXPORT = "export|inject|return|terug|einspeis|feed_in|produc"
_NAMES = {
    "price": r".*(price|preis|prix|prijs|pris|spot).*",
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
    "pv": "power",
    "household": "power",
    "hot_water": "power",
    "demand": "power",
    "source": "temp",
}


def layout_of(log: Log, options: ReadOptions) -> Layout:
    """Choose the series for `options.role`, or without one for what the log seems to hold."""
    header, layout, every = log.header, log.layout, range(len(log.fields))
    named = columns_by_role(header, role=options.role)
    if options.role == "inputs":
        return _inputs(log, [series for series in every if series not in named["price"]])
    role = options.role or _role(log, named, options)
    taken = {series for found in named.values() for series in found}
    unnamed = [s for s in every if s not in taken and not re.search(_EXPORT, header.keys[s])]
    is_open = role == "other" or not (options.role or unnamed)
    series = named.get(role) or log.likeliest(every if is_open and role != "weather" else unnamed)
    if role == "price":
        place = price_field(header, series, options).place
        zone = layout.table.first("zone", "area", "price_?area", "bidding_zone")
        all_in = bool(re.search(ALL_IN, header.keys[place]))
        fields = {"price": log.field([place], "price")}
        return replace(layout, fields=fields, zone_place=zone, all_in=all_in)
    if role == "weather":
        return _weather(log, layout, series, named["ghi"], options)
    quantity, notice = QUANTITIES.get(role, "other"), None
    if options.column:
        series = log.named(options.column, options)
    elif quantity == "power" and log.registers(series):
        notice = f"{header.listing(series)} are added up, as registers of one meter"
    elif role == "other" and len(every) > 1:
        series = (header.matching(ROOM) or series)[:1]
        notice = f"{header.listing(series)} is shown, of {len(every)} series"
    else:
        series = [one_column(header, series, role.replace("_", " "), options)]
    field = log.field(series, quantity)
    if quantity == "other":
        field = replace(field, unit=log.unit(series[0], "temp"))
    how = options.how_to_set("column", "NAME")
    notices = (f"{header.origin}: {notice}. Choose another with {how}.",) if notice else ()
    return replace(layout, fields={quantity: field}, notices=notices)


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
    series = log.named(options.column, options) if options.column else range(len(log.fields))
    is_house = bool(log.header.matching(ROOM)) and not options.column
    if is_house or log.layout.irregular:  # Home Assistant states no units
        named = {"weather": log.header.matching("outdoor_temp_c")}
    elif log.registers(named["household"]):  # a meter's export, which may have a temperature too
        named = {"household": named["household"]} | named
    for role, found in named.items():
        if set(found) & set(series) and (role != "weather" or _may_be_weather(log, found)):
            return "weather" if role == "ghi" else role
    unit = options.unit or ""
    if "/" in unit and price_unit(unit):
        return "price"
    if unit_in(unit, "temp"):
        return "weather"
    is_power = unit_in(unit, "power") or any(log.unit(s, "power") for s in series)
    return "household" if is_power and not is_house else "other"


def _may_be_weather(log: Log, series: Sequence[int]) -> bool:
    return not all(re.fullmatch(ROOM, log.header.keys[s]) for s in series)


def _weather(
    log: Log, layout: Layout, series: list[int], sun: list[int], options: ReadOptions
) -> Layout:
    header, fields = log.header, dict[str, Field | None]()
    if series or options.column or not sun:
        exact = [s for s in series if header.keys[s] in ("temp_c", "outdoor_temp_c")]
        place = one_column(header, exact[:1] or series, "the temperature", options)
        fields["temp"] = log.field([place], "temp")
    if options.ghi_column:
        sun = log.named(options.ghi_column, options, "ghi_column")
    sun = [s for s in sun if re.search("ghi|global", header.keys[s])] or sun
    if len(sun) > 1:
        raise HeatshiftError(
            f"{header.origin} has several columns for the sun: {header.listing(sun)}; name "
            f"the global horizontal one with {options.how_to_set('ghi_column', 'NAME')}"
        )
    fields["ghi"] = log.field(sun, "ghi") if sun else None
    if (wind := header.first(WIND_SPEED)) is not None and log.unit(wind, "wind"):
        fields["wind"] = log.field([wind], "wind")
    elif wind is not None:
        notice = f"{header.origin}: {header.names[wind]} states no unit, and is left out."
        layout = replace(layout, notices=(notice,))
    is_typical = layout.table.keys[layout.timestamps.places[0]] == "typical_time"
    return with_fields(replace(layout, typical=is_typical), **fields)


def _inputs(log: Log, series: list[int]) -> Layout:
    if not 1 <= len(series) <= MAX_INPUTS:
        raise HeatshiftError(
            f"{log.header.origin} should have from 1 to {MAX_INPUTS} columns of numbers beside "
            "time and price"
        )
    return replace(
        log.layout, fields={normalised_name(log.header.names[s]): log.fields[s] for s in series}
    )
