"""Bidding zones of the day-ahead market, and the names that sources give them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from heatshift.errors import HeatshiftError
from heatshift.io.options import ReadOptions


class BiddingZone(NamedTuple):
    """A zone's ENTSO-E code, time zone, and the names that sources use, separated by commas."""

    eic: str
    """Its code at ENTSO-E."""
    timezone: str
    names: str = ""


ZONES = {
    "AT": BiddingZone("10YAT-APG------L", "Europe/Vienna", "Austria, Österreich"),
    "BE": BiddingZone("10YBE----------2", "Europe/Brussels", "Belgium, Belgien"),
    "CH": BiddingZone("10YCH-SWISSGRIDZ", "Europe/Zurich", "Switzerland, Schweiz"),
    "CZ": BiddingZone("10YCZ-CEPS-----N", "Europe/Prague", "Czech Republic, Czechia, Tschechien"),
    "DE-AT-LU": BiddingZone(
        "10Y1001A1001A63L",
        "Europe/Berlin",
        "Germany/Austria/Luxembourg, Deutschland/Österreich/Luxemburg",
    ),
    "DE-LU": BiddingZone(
        "10Y1001A1001A82H",
        "Europe/Berlin",
        "Germany/Luxembourg, Deutschland/Luxemburg, Germany, Deutschland, GER, DE",
    ),
    "DK1": BiddingZone("10YDK-1--------W", "Europe/Copenhagen", "Denmark 1, Dänemark 1"),
    "DK2": BiddingZone("10YDK-2--------M", "Europe/Copenhagen", "Denmark 2, Dänemark 2"),
    "EE": BiddingZone("10Y1001A1001A39I", "Europe/Tallinn", "Estonia"),
    "ES": BiddingZone("10YES-REE------0", "Europe/Madrid", "Spain"),
    "FI": BiddingZone("10YFI-1--------U", "Europe/Helsinki", "Finland"),
    "FR": BiddingZone("10YFR-RTE------C", "Europe/Paris", "France, Frankreich"),
    "HU": BiddingZone("10YHU-MAVIR----U", "Europe/Budapest", "Hungary, Ungarn"),
    "IT-North": BiddingZone("10Y1001A1001A73I", "Europe/Rome", "Northern Italy, Italien (Nord)"),
    "LT": BiddingZone("10YLT-1001A0008Q", "Europe/Vilnius", "Lithuania"),
    "LV": BiddingZone("10YLV-1001A00074", "Europe/Riga", "Latvia"),
    "NL": BiddingZone("10YNL----------L", "Europe/Amsterdam", "Netherlands, Niederlande"),
    "NO1": BiddingZone("10YNO-1--------2", "Europe/Oslo"),
    "NO2": BiddingZone("10YNO-2--------T", "Europe/Oslo", "Norway 2, Norwegen 2"),
    "NO3": BiddingZone("10YNO-3--------J", "Europe/Oslo"),
    "NO4": BiddingZone("10YNO-4--------9", "Europe/Oslo"),
    "NO5": BiddingZone("10Y1001A1001A48H", "Europe/Oslo"),
    "PL": BiddingZone("10YPL-AREA-----S", "Europe/Warsaw", "Poland, Polen"),
    "PT": BiddingZone("10YPT-REN------W", "Europe/Lisbon", "Portugal"),
    "SE1": BiddingZone("10Y1001A1001A44P", "Europe/Stockholm"),
    "SE2": BiddingZone("10Y1001A1001A45N", "Europe/Stockholm"),
    "SE3": BiddingZone("10Y1001A1001A46L", "Europe/Stockholm"),
    "SE4": BiddingZone("10Y1001A1001A47J", "Europe/Stockholm", "Sweden 4, Schweden 4"),
    "SI": BiddingZone("10YSI-ELES-----O", "Europe/Ljubljana", "Slovenia, Slowenien"),
    "SK": BiddingZone("10YSK-SEPS-----K", "Europe/Bratislava", "Slovakia"),
}


def _bare(name: str) -> str:
    return re.sub(r"^bzn|[\W_]", "", name.casefold())


_CODES = {
    _bare(name): code
    for code, zone in ZONES.items()
    for name in (code, zone.eic, *zone.names.split(", "))
    if name
}


def zone_code(name: str) -> str:
    """Return a zone's code, such as DE-LU for "BZN|DE-LU". An unknown name is returned as is."""
    return _CODES.get(_bare(name), name.strip())


def chosen_zone(origin: str, names: Sequence[str], options: ReadOptions) -> str:
    """Return the only one of a file's zones, or the one that `options.zone` names."""
    if options.zone is None and len(names) == 1:
        return names[0]
    wanted = _bare(zone_code(options.zone or ""))
    if found := [name for name in names if wanted and _bare(zone_code(name)) == wanted]:
        return found[0]
    codes = list(dict.fromkeys(map(zone_code, names)))
    lacks = "has several zones" if options.zone is None else f"has no zone {options.zone[:40]}"
    raise HeatshiftError(
        f"{origin} {lacks}; choose one of {', '.join(codes)[:400]} "
        f"with {options.how_to_set('zone', codes[0][:40])}"
    )
