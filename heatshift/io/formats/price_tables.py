"""Price files in CSV and xlsx."""

import re
from dataclasses import replace

from heatshift.io.bidding_zones import chosen_zone, zone_code
from heatshift.io.dates import looks_like_a_time
from heatshift.io.formats.columns import named_column, one_column, price_field, zone_in
from heatshift.io.layout import Field, Layout
from heatshift.io.numbers import is_missing
from heatshift.io.options import ReadOptions
from heatshift.io.table import Table
from heatshift.io.timestamps import TimestampParser
from heatshift.io.units import unit_in

_GERMANY = ("DE-LU", "DE-AT-LU")
"""The second is the zone until September 2018."""


def smard(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise a SMARD download, which has German local times and a column for each zone."""
    day = table.first("datum_von", "start_date", "datum", "date")
    zones = {
        table.names[p].partition("[")[0].strip(): p
        for p in table.matching(r".+\[(€|eur|euro|\?)/mwh\].*")
    }
    if day is None or all(zone_code(name) == name for name in zones):
        return None
    clock, notices = table.first("uhrzeit", "time_of_day", "anfang", "start"), []
    parser = _day_first(table, (day,) if clock is None else (day, clock), "Europe/Berlin", ".")
    if not (options.column or options.zone) and len(zones) > 1 and options.country == "DE":
        options, how = replace(options, zone="DE-LU"), options.how_to_set("zone", "AT")
        notices.append(
            f"{table.origin} has several zones, and Germany's is used. Choose another with {how}."
        )
    german = [p for code in _GERMANY for name, p in zones.items() if zone_code(name) == code]
    if options.column:
        places = [named_column(table, options.column, options)]
    elif len(german) < 2 or zone_code(options.zone or "") != "DE-LU":
        places = [zones[chosen_zone(table.origin, list(zones), options)]]
    else:
        cells = table.take(german)
        places = [p for p in german if not all(map(is_missing, cells[p].unique()))] or german[:1]
    if len(places) > 1 and str(options.zone).upper() != "DE":
        places.pop()
        notices.append(
            f"{table.origin} has Germany's prices under DE-AT-LU until September 2018, and those "
            f"are left out. Join both with {options.how_to_set('zone', 'DE')}."
        )
    field = Field(places[0], "EUR/MWh", plus=tuple(Field(p, "EUR/MWh") for p in places[1:]))
    return Layout("SMARD", table, parser, {"price": field}, notices=tuple(notices))


def _day_first(
    table: Table, places: tuple[int, ...], zone: str | int | None, mark: str
) -> TimestampParser:
    """A source's own stamps have this mark, and the day first. Others may have been rewritten."""
    is_genuine = any(mark in row[places[0]] for row in table.head[:1])
    return TimestampParser(places, zone, "day-first" if is_genuine else None)


def entsoe(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise a CSV export of ENTSO-E's Transparency Platform."""
    places = table.matching(r"day_ahead_price.*")
    if (time := table.first(r"mtu(_?\(.*)?")) is None or not places:
        return None
    currency = table.first("currency")  # in "Day-ahead Price [Currency/MWh]"
    codes = [row[currency] for row in table.head if currency is not None and row[currency]]
    field = price_field(table, places, options)
    fields = {"price": replace(field, unit=f"{codes[0].upper()}/MWh") if codes else field}
    parser = _day_first(table, (time,), zone_in(table.names[time]), " - ")
    return Layout(
        "ENTSO-E CSV", table, parser, fields, table.first("area"), table.first("sequence")
    )


def energy_charts(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise an Energy-Charts export.

    The time zone in its header is unreliable, so the offsets in its timestamps are used.
    """
    places = table.matching(r"day_ahead_(auktion|auction).*")
    if (time := table.first(r"(datum|date)(_?\(.*)?")) is None or not places:
        return None
    zones = {
        p: (re.findall(r"\(([^)]*)\)", table.names[p]) or [table.names[p]])[-1] for p in places
    }
    if not options.column and (options.zone or len(set(zones.values())) > 1):
        name = chosen_zone(table.origin, list(dict.fromkeys(zones.values())), options)
        places = [place for place in places if zones[place] == name]
    coupled = [place for place in places if "exaa" not in table.keys[place]]
    place, unit, notices = one_column(table, coupled or places, "the price", options), None, []
    if table.head and not looks_like_a_time(table.head[0][time]):
        unit, table = unit_in(table.head[0][place], "price"), table.without_first_row()
    if "exaa" in table.keys[place]:
        notices.append(f"{table.origin} has EXAA's auction, which few tariffs follow.")
    if not unit and not options.unit:
        notices.append(f"{table.origin} states no unit; Energy-Charts' usual EUR/MWh is taken.")
    fields = {"price": Field(place, unit or "EUR/MWh")}
    return Layout(
        "Energy-Charts CSV", table, TimestampParser((time,)), fields, notices=tuple(notices)
    )


def energi_data_service(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise Energi Data Service's prices, which have a row for each zone and time."""
    places = table.matching(r"(spot|day_?ahead)_?price_?[a-z]{3}")
    zone = table.first("price_?area")
    if (time := table.first("(hour|time)_?utc")) is None or zone is None or not places:
        return None
    ours = [place for place in places if table.keys[place][-3:].upper() == options.currency]
    place = one_column(table, ours or places[:1], "the price", options)
    fields = {"price": Field(place, f"{table.keys[place][-3:].upper()}/MWh")}
    parser = TimestampParser((time,), "UTC")
    return Layout("Energi Data Service", table, parser, fields, zone_place=zone)


def ember(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise Ember's hourly prices, which have a row for each country and time."""
    time, country = table.first(r"datetime_?\(utc\)"), table.first("country")
    if time is None or country is None:
        return None
    fields = {"price": price_field(table, table.matching("price.*"), options)}
    return Layout("Ember", table, TimestampParser((time,), "UTC"), fields, zone_place=country)


def octopus(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise Octopus Energy's retail prices [p/kWh], which include fees and tax."""
    time, place = table.first("valid_from"), table.first("value_inc_vat")
    if time is None or place is None:
        return None
    place = one_column(table, [place], "the price", options)
    fields, method = {"price": Field(place, "p/kWh")}, table.first("payment_method")
    notices: tuple[str, ...] = ()
    if table.keys[place] != "value_inc_vat":
        notices = (f"{table.origin}: {table.names[place]} lacks VAT, and none is added.",)
    parser = TimestampParser((time,), "UTC", end=table.first("valid_to"))
    return Layout("Octopus", table, parser, fields, method, all_in=True, notices=notices)


def tibber(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise Tibber's prices: `total` is what the customer pays, `energy` the spot price."""
    time, places = table.first("startsat"), table.matching("total") or table.matching("energy")
    if time is None or not places:
        return None
    place, currency = one_column(table, places, "the price", options), table.first("currency")
    code = next((row[currency] for row in table.head), "") if currency is not None else ""
    fields = {"price": Field(place, unit_in(f"{code}/kWh", "price"))}
    all_in = table.keys[place] == "total"
    return Layout(
        "Tibber", table, TimestampParser((time,)), fields, table.first("home"), all_in=all_in
    )


SOURCES = (smard, entsoe, energy_charts, energi_data_service, ember, octopus, tibber)
