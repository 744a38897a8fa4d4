"""The request that each web service expects, and the credit that it asks for.

Times are seconds since the epoch.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass

from building.time_windows import DAY_S
from forecast.calendar_features import Location
from heatshift.download.http import Request
from heatshift.errors import HeatshiftError
from heatshift.io.bidding_zones import ZONES
from heatshift.io.timestamps import iso_text

TOKEN_VARIABLE = "ENTSOE_TOKEN"
WEATHER_CREDIT = "Weather data by Open-Meteo.com, CC BY 4.0; free for non-commercial use."
EARLIER_RUNS = {"temp_c": "temperature_2m", "ghi_w_m2": "shortwave_radiation"}
EARLIER_DAYS = (1, 2)
_VARIABLES = "temperature_2m,shortwave_radiation,wind_speed_10m"
_ADDRESSES = {
    "ENERGY_CHARTS": "https://api.energy-charts.info/price",
    "AWATTAR_DE": "https://api.awattar.de/v1/marketdata",
    "AWATTAR_AT": "https://api.awattar.at/v1/marketdata",
    "ENTSOE": "https://web-api.tp.entsoe.eu/api",
    "OPEN_METEO_ARCHIVE": "https://archive-api.open-meteo.com/v1/archive",
    "OPEN_METEO_PREVIOUS_RUNS": "https://previous-runs-api.open-meteo.com/v1/forecast",
    "OPEN_METEO_FORECAST": "https://api.open-meteo.com/v1/forecast",
}
_OPENLY_LICENSED = (
    *("AT", "BE", "CH", "CZ", "DE-LU", "DE-AT-LU", "DK1", "DK2"),
    *("FR", "HU", "IT-North", "NL", "NO2", "PL", "SE4", "SI"),
)


@dataclass(frozen=True)
class PriceService:
    """A web service for day-ahead prices.

    Attributes
    ----------
    request
        Makes the request from the bidding zone, the start and the end.
    longest_s
        The longest period that one request may span [s].
    credit
        Gives the attribution for a bidding zone.
    """

    request: Callable[[str, int, int], Request]
    longest_s: int
    credit: Callable[[str], str]


def _address(name: str) -> str:
    """The service's URL, or the mirror in the variable HEATSHIFT_<name>_URL."""
    return os.environ.get(f"HEATSHIFT_{name}_URL") or _ADDRESSES[name]


def _energy_charts(zone: str, start_s: int, end_s: int) -> Request:
    # It allows two requests a minute. Whether its end is inclusive is not stated.
    query = {"bzn": zone, "start": f"{iso_text(start_s)[:16]}Z", "end": f"{iso_text(end_s)[:16]}Z"}
    url = _address("ENERGY_CHARTS")
    return Request("Energy-Charts", url, query, timeout_s=60, pause_s=30, may_be_empty=True)


def _energy_charts_credit(zone: str) -> str:
    if zone in _OPENLY_LICENSED:
        return "Prices: Bundesnetzagentur | SMARD.de, CC BY 4.0, through Energy-Charts."
    return f"Prices: Energy-Charts (Fraunhofer ISE); for {zone}, private and internal use only."


def _awattar(zone: str, start_s: int, end_s: int) -> Request:
    if zone not in ("DE-LU", "AT"):
        raise HeatshiftError(
            f"aWATTar has only DE-LU and AT; for {zone} use --source energy-charts"
        )
    # Without an end it would give 24 hours, which cuts the autumn's long day short.
    query = {"start": 1000 * start_s, "end": 1000 * end_s}
    return Request("aWATTar", _address(f"AWATTAR_{zone[:2]}"), query, pause_s=1, may_be_empty=True)


def _entsoe(zone: str, start_s: int, end_s: int) -> Request:
    if not (token := os.environ.get(TOKEN_VARIABLE, "").strip()):
        raise HeatshiftError(
            f"ENTSO-E needs a token; put yours into the environment variable {TOKEN_VARIABLE}, "
            "or use --source energy-charts, which needs none"
        )
    start, end = ("".join(filter(str.isdigit, iso_text(s)))[:12] for s in (start_s, end_s))
    query = {
        "documentType": "A44",
        "in_Domain": ZONES[zone].eic,
        "out_Domain": ZONES[zone].eic,
        "contract_MarketAgreement.type": "A01",
        "periodStart": start,
        "periodEnd": end,
    }
    secrets = {"securityToken": token}
    return Request("ENTSO-E", _address("ENTSOE"), query, secrets, timeout_s=300, pause_s=0.2)


PRICE_SERVICES = {
    "energy-charts": PriceService(_energy_charts, 366 * DAY_S, _energy_charts_credit),
    "awattar": PriceService(_awattar, 366 * DAY_S, lambda zone: "Prices: aWATTar, for fair use."),
    # A reply holds at most 100 documents, and some zones have two a day.
    "entsoe": PriceService(
        _entsoe, 46 * DAY_S, lambda zone: "Prices: ENTSO-E Transparency Platform."
    ),
}


def weather_archive(place: Location, start_s: int, end_s: int) -> Request:
    """The request for Open-Meteo's archive, from the day of `start_s` to that of `end_s`."""
    dates = {"start_date": iso_text(start_s)[:10], "end_date": iso_text(end_s)[:10]}
    return Request(
        "Open-Meteo", _address("OPEN_METEO_ARCHIVE"), _weather_query(place) | dates, timeout_s=60
    )


def weather_forecast(place: Location, past_days: int, days: int) -> Request:
    """The request for Open-Meteo's last `past_days` and next `days`."""
    span = {"past_days": past_days, "forecast_days": days}
    return Request("Open-Meteo", _address("OPEN_METEO_FORECAST"), _weather_query(place) | span)


def earlier_runs(place: Location, start_s: int, end_s: int) -> Request:
    """The request for what Open-Meteo forecast one and two days before each hour."""
    names = (f"{name}_previous_day{day}" for name in EARLIER_RUNS.values() for day in EARLIER_DAYS)
    query = {
        **_weather_query(place),
        "hourly": ",".join(names),
        "start_date": iso_text(start_s)[:10],
        "end_date": iso_text(end_s)[:10],
    }
    return Request("Open-Meteo", _address("OPEN_METEO_PREVIOUS_RUNS"), query, timeout_s=120)


def _weather_query(place: Location) -> dict[str, str | float]:
    coordinates = {"latitude": place.latitude_deg, "longitude": place.longitude_deg}
    return {**coordinates, "hourly": _VARIABLES, "timezone": "GMT"}
