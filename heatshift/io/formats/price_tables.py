"""Price files in CSV and xlsx."""

import re
from dataclasses import replace

from heatshift.io.bidding_zones import chosen_zone, zone_code
from heatshift.io.formats.columns import (
    named_column,
    one_column,
    price_field,
    zone_in,
)
from heatshift.io.layout import Field, Layout
from heatshift.io.options import ReadOptions
from heatshift.io.table import Table, is_missing
from heatshift.io.timestamps import TimestampParser, looks_like_a_time
from heatshift.io.units import unit_in

_GERMANY = ("DE-LU", "DE-AT-LU")
"""The second is the zone until September 2018."""


def smard(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise a SMARD download, which has German local times and a column for each zone."""
    day = table.first("datum_von", "start_date", "datum", "date")
    places = table.matching(r".+\[(€|eur|euro|\?)/mwh\].*")
    zones = {place: table.names[place].partition("[")[0].strip() for place in places}
    is_known = any(zone_code(name) != name for name in zones.values())
    if day is None or not is_known:
        return None
    clock = table.first("uhrzeit", "time_of_day", "anfang", "start")
    parser = TimestampParser((day,) if clock is None else (day, clock), "Europe/Berlin")
    notices: tuple[str, ...] = ()
    if options.column:
        place = named_column(table, options.column, options)
    else:
        if options.zone is None and len(zones) > 1 and options.country == "DE":
            options = replace(options, zone="DE-LU")
            notices = (
                f"{table.origin} has several zones, and Germany's is used. Choose another with "
                f"{options.how_to_set('zone', 'AT')}.",
            )
        german = {code: p for p, name in zones.items() if (code := zone_code(name)) in _GERMANY}
        if len(german) == 2 and zone_code(options.zone or "") == "DE-LU":
            return _germany(table, parser, german, options, notices)
        name = chosen_zone(table.origin, list(zones.values()), options)
        place = next(place for place in zones if zones[place] == name)
    return Layout("SMARD", table, parser, {"price": Field(place, "EUR/MWh")}, notices=notices)


def _germany(
    table: Table,
    parser: TimestampParser,
    places: dict[str, int],
    options: ReadOptions,
    notices: tuple[str, ...],
) -> Layout:
    """Take DE-LU, or DE-AT-LU if only that has values. For the zone DE, join the two."""
    cells = table.take([*parser.places, *places.values()], None)
    new, old = (cells.columns[places[code]] for code in _GERMANY)
    has_new, has_old = (not all(map(is_missing, set(column))) for column in (new, old))
    place = places[_GERMANY[has_old and not has_new]]
    columns = dict(cells.columns)
    if has_old and has_new and (options.zone or "").upper() == "DE":
        columns[place] = [b if is_missing(a) else a for a, b in zip(new, old, strict=True)]
    elif has_old and has_new:
        notices += (
            f"{table.origin} has Germany's prices under DE-AT-LU until September 2018, and those "
            f"are left out. Join both with {options.how_to_set('zone', 'DE')}.",
        )
    kept = [*parser.places, place]
    narrow = replace(
        table,
        names=[table.names[p] for p in kept],
        rows=lambda: zip(cells.lines, zip(*(columns[p] for p in kept), strict=True), strict=True),
    )
    parser = replace(parser, places=tuple(range(len(kept) - 1)))
    fields = {"price": Field(len(kept) - 1, "EUR/MWh")}
    return Layout("SMARD", narrow, parser, fields, notices=notices)


def entsoe(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise a CSV export of ENTSO-E's Transparency Platform."""
    places = table.matching(r"day_ahead_price.*")
    if (time := table.first(r"mtu(_?\(.*)?")) is None or not places:
        return None
    unit = None
    if (currency := table.first("currency")) is not None:  # in "Day-ahead Price [Currency/MWh]"
        unit = next(
            (f"{row[currency].upper()}/MWh" for row in table.head(50) if row[currency]), None
        )
    field = price_field(table, places, options, unit)
    return Layout(
        "ENTSO-E CSV",
        table,
        TimestampParser(
            (time,), zone_in(table.names[time]), "day-first" if _is_genuine(table) else None
        ),
        {"price": replace(field, unit=unit) if unit else field},
        zone_place=table.first("area"),
        sequence_place=table.first("sequence"),
    )


def _is_genuine(table: Table) -> bool:
    """ENTSO-E writes intervals with the day first. Plain stamps may have been rewritten."""
    return any(" - " in cell for row in table.head(1) for cell in row)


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
    if (first := table.head(1)) and not looks_like_a_time(first[0][time]):
        unit, rows = unit_in(first[0][place], "price"), table.rows
        table = replace(
            table, rows=lambda: (r for r in rows() if r[1][time:] and r[1][time].strip())
        )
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
    parser = TimestampParser((time,), "UTC")
    return Layout("Octopus", table, parser, fields, method, all_in=True, notices=notices)


def tibber(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise Tibber's prices: `total` is what the customer pays, `energy` the spot price."""
    time, places = table.first("startsat"), table.matching("total") or table.matching("energy")
    if time is None or not places:
        return None
    place, currency = one_column(table, places, "the price", options), table.first("currency")
    code = next((row[currency] for row in table.head(1)), "") if currency is not None else ""
    fields = {"price": Field(place, unit_in(f"{code}/kWh", "price"))}
    all_in = table.keys[place] == "total"
    return Layout(
        "Tibber", table, TimestampParser((time,)), fields, table.first("home"), all_in=all_in
    )


SOURCES = (smard, entsoe, energy_charts, energi_data_service, ember, octopus, tibber)
