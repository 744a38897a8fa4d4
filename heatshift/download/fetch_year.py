"""`heatshift fetch`: a year of prices and weather as clean files."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from building.time_windows import DAY_S
from forecast.calendar_features import Location
from heatshift.download.client import Client, DownloadCache
from heatshift.download.endpoints import PRICE_SERVICES, WEATHER_CREDIT
from heatshift.download.http import Http
from heatshift.errors import HeatshiftError
from heatshift.io import write_csv
from heatshift.io.atomic_write import cache_folder, check_writable, write_files
from heatshift.io.bidding_zones import ZONES, zone_code
from heatshift.scenario.model import MAX_PRICE_GAP_H, Site

FIRST_YEAR = 2010


@dataclass(frozen=True)
class FetchRequest:
    """What to download.

    Attributes
    ----------
    year
        The calendar year, in UTC.
    zone
        The bidding zone, such as DE-LU.
    latitude_deg, longitude_deg
        The place for the weather [°]. If both are None, no weather is downloaded.
    source
        The name of the price service.
    forecasts
        Whether to add the weather as it was forecast.
    """

    year: int
    zone: str
    latitude_deg: float | None
    longitude_deg: float | None
    source: str
    forecasts: bool = False


@dataclass(frozen=True)
class FetchResult:
    """What was written.

    Attributes
    ----------
    files
        The paths, under the keys `prices`, `weather` and `forecasts`.
    command
        The words of a command that simulates with these files.
    credits
        The attributions that the services ask for.
    notices
        Messages for the user.
    """

    files: dict[str, Path]
    command: list[str]
    credits: list[str]
    notices: list[str]


def fetch_year(
    request: FetchRequest, folder: Path, refresh: bool, notify: Callable[[str], None]
) -> FetchResult:
    """Download a year and write it as CSV files: all of them, or none.

    Parameters
    ----------
    request
        What to download.
    folder
        Where to write.
    refresh
        Whether to ignore the download cache.
    notify
        Receives progress messages.

    Raises
    ------
    HeatshiftError
        If the request is not valid, or a service fails. Final replies stay in the cache.
    """
    zone, source, place = _validated(request)
    check_writable(folder)
    client = Client(Http(notify), DownloadCache(cache_folder("downloads"), refresh))
    notices: list[str] = []
    start_s, end_s = (
        int(datetime(y, 1, 1, tzinfo=UTC).timestamp()) for y in (request.year, request.year + 1)
    )
    notify(f"Fetching the prices of {zone} for {request.year}.")
    published_s = (int(time.time()) // DAY_S + 2) * DAY_S
    prices, currency = client.prices(source, zone, start_s, min(end_s, published_s), notices)
    texts = {
        "prices": (f"prices_{zone}_{request.year}.csv", write_csv.prices_csv(prices, currency))
    }
    credits = [PRICE_SERVICES[source].credit(zone)]
    if client.licence:  # a zone's licence can change
        credits = [f"Prices through Energy-Charts, which states: {client.licence}"]
    site: dict[str, object] = {"timezone": ZONES[zone].timezone, "country": zone[:2]}
    if place:
        notify(f"Fetching the weather of {request.year}.")
        name = f"weather_{place.latitude_deg:g}_{place.longitude_deg:g}_{request.year}.csv"
        texts["weather"] = (
            name,
            write_csv.weather_csv(client.weather(place, start_s, end_s, notices)),
        )
        if request.forecasts:
            notify("Fetching the forecasts of that weather.")
            earlier = client.earlier_runs(place, start_s, end_s)
            texts["forecasts"] = name.replace("weather", "forecasts"), earlier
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
    if len(known := np.flatnonzero(np.isfinite(prices.per_kwh.values))) > 1:
        gap_h = (np.diff(known).max() - 1) * prices.per_kwh.step_s / 3600
        settings += [f"data.price_gap_h={gap_h:g}"] * bool(0 < gap_h <= MAX_PRICE_GAP_H)
    settings += [f"data.forecasts={files['forecasts']}"] if request.forecasts else []
    options = [
        *((f"--{kind}", str(path)) for kind, path in files.items() if kind != "forecasts"),
        *(("--set", s) for s in settings),
    ]
    command = [
        "heatshift",
        "simulate",
        *(word for pair in options for word in pair),
        "--out",
        "out",
    ]
    return FetchResult(files, command, credits, notices)


def _validated(request: FetchRequest) -> tuple[str, str, Location | None]:
    zone, source = zone_code(request.zone), request.source.strip().lower().replace("_", "-")
    source = "entsoe" if source == "entso-e" else source
    if zone not in ZONES:
        raise HeatshiftError(
            f"--zone {request.zone[:40]} is not known; choose from {', '.join(ZONES)}"
        )
    if source not in PRICE_SERVICES:
        raise HeatshiftError(
            f"--source {request.source[:40]}: choose from {', '.join(PRICE_SERVICES)}"
        )
    if not FIRST_YEAR <= request.year <= (this_year := datetime.now(UTC).year):
        raise HeatshiftError(f"--year {request.year}: give one from {FIRST_YEAR} to {this_year}")
    latitude_deg, longitude_deg = request.latitude_deg, request.longitude_deg
    if latitude_deg is None and longitude_deg is None and not request.forecasts:
        return zone, source, None
    if (
        latitude_deg is None
        or longitude_deg is None
        or not (abs(latitude_deg) <= 90 and abs(longitude_deg) <= 180)
    ):
        raise HeatshiftError("give both --lat (−90 to 90) and --lon (−180 to 180), in degrees")
    return zone, source, Location(latitude_deg, longitude_deg, ZoneInfo(ZONES[zone].timezone), None)
