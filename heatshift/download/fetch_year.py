"""`heatshift fetch`: a year of prices and weather as clean files."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from building.time_windows import DAY_S
from forecast.calendar_features import Location
from heatshift.download.client import Client, DownloadCache
from heatshift.download.endpoints import PRICE_SERVICES, WEATHER_CREDIT
from heatshift.download.http import Http
from heatshift.errors import HeatshiftError
from heatshift.io import write_csv
from heatshift.io.atomic_write import cache_folder, check_writable, write_files
from heatshift.io.bidding_zones import ZONES, zone_code
from heatshift.scenario.model import Site

FIRST_YEAR = 2010


@dataclass(frozen=True)
class FetchRequest:
    year: int
    zone: str
    latitude_deg: float | None
    longitude_deg: float | None
    source: str


@dataclass(frozen=True)
class Fetched:
    files: dict[str, Path]
    command: list[str]
    credits: list[str]
    notices: list[str]


def fetch_year(
    order: FetchRequest, folder: Path, refresh: bool, say: Callable[[str], None]
) -> Fetched:
    """Both files are written, or neither. What was downloaded stays in the cache."""
    zone, source, place = _checked(order)
    check_writable(folder)
    client = Client(Http(say), DownloadCache(cache_folder("downloads"), refresh))
    notices: list[str] = []
    start_s, end_s = (
        int(datetime(y, 1, 1, tzinfo=UTC).timestamp()) for y in (order.year, order.year + 1)
    )
    say(f"Fetching the prices of {zone} for {order.year}.")
    published_s = (int(time.time()) // DAY_S + 2) * DAY_S
    prices, currency = client.prices(source, zone, start_s, min(end_s, published_s), notices)
    texts = {"prices": (f"prices_{zone}_{order.year}.csv", write_csv.prices_csv(prices, currency))}
    credits = [PRICE_SERVICES[source].credit(zone)]
    site: dict[str, object] = {"timezone": ZONES[zone].timezone, "country": zone[:2]}
    if place:
        say(f"Fetching the weather of {order.year}.")
        name = f"weather_{place.latitude_deg:g}_{place.longitude_deg:g}_{order.year}.csv"
        texts["weather"] = (
            name,
            write_csv.weather_csv(client.weather(place, start_s, end_s, notices)),
        )
        site |= {"latitude_deg": place.latitude_deg, "longitude_deg": place.longitude_deg}
        credits.append(WEATHER_CREDIT)
    else:
        notices.append("No weather was fetched; add --lat and --lon for it.")
    write_files(folder, dict(texts.values()))
    files = {kind: folder / name for kind, (name, _) in texts.items()}
    settings = [
        f"site.{key}={value}" for key, value in site.items() if value != getattr(Site(), key)
    ]
    settings += [f"tariff.currency={currency}"] * (currency != "EUR")
    options = [
        *((f"--{kind}", str(path)) for kind, path in files.items()),
        *(("--set", s) for s in settings),
    ]
    command = [
        "heatshift",
        "simulate",
        *(word for pair in options for word in pair),
        "--out",
        "out",
    ]
    return Fetched(files, command, credits, notices)


def _checked(order: FetchRequest) -> tuple[str, str, Location | None]:
    zone, source = zone_code(order.zone), order.source.strip().lower().replace("_", "-")
    source = "entsoe" if source == "entso-e" else source
    if zone not in ZONES:
        raise HeatshiftError(
            f"--zone {order.zone[:40]} is not known; choose from {', '.join(ZONES)}"
        )
    if source not in PRICE_SERVICES:
        raise HeatshiftError(
            f"--source {order.source[:40]}: choose from {', '.join(PRICE_SERVICES)}"
        )
    if not FIRST_YEAR <= order.year <= (this_year := datetime.now(UTC).year):
        raise HeatshiftError(f"--year {order.year}: give one from {FIRST_YEAR} to {this_year}")
    latitude_deg, longitude_deg = order.latitude_deg, order.longitude_deg
    if latitude_deg is None and longitude_deg is None:
        return zone, source, None
    if (
        latitude_deg is None
        or longitude_deg is None
        or not (abs(latitude_deg) <= 90 and abs(longitude_deg) <= 180)
    ):
        raise HeatshiftError("give both --lat (−90 to 90) and --lon (−180 to 180), in degrees")
    return zone, source, Location(latitude_deg, longitude_deg, ZoneInfo(ZONES[zone].timezone), None)
