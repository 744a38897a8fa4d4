"""Where the live service's prices and weather come from: files, services or the built-in year."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from building.symbolic import Array
from building.time_windows import DAY_S, TICK_S, Integers
from heatshift.control.billing import QUARTER_S
from heatshift.download.client import Client
from heatshift.download.endpoints import PRICE_SERVICES
from heatshift.download.http import Http
from heatshift.errors import HeatshiftError
from heatshift.inputs import builtin_year
from heatshift.inputs.tariff_data import read_tariff_data
from heatshift.io.bidding_zones import ZONES, zone_code
from heatshift.io.files import price_parts, read_all
from heatshift.io.intervals import in_steps
from heatshift.io.weather import Weather, weather_of
from heatshift.scenario.model import Scenario
from heatshift.tariff.schedule import TariffData

FORECAST_DAYS = 5
_MAX_PAST_DAYS = 92
Content = TypeVar("Content")


class QuarterHourPrices(NamedTuple):
    """Prices by the quarter hour, which may have gaps.

    Attributes
    ----------
    times_s
        The start of each quarter hour [s since the epoch].
    per_kwh
        Its price [currency/kWh].
    all_in
        Whether these are all-in prices rather than spot prices.
    predicted
        The times and prices that the source only predicts, if any. They are never billed.
    """

    times_s: Integers
    per_kwh: Array
    all_in: bool = False
    predicted: tuple[Integers, Array] | None = None


PriceSource = Callable[[int, int], QuarterHourPrices]
WeatherSource = Callable[[int, int], Weather]
"""A source is called with a start and an end [s since the epoch], and may return more or less."""


def quarter_hour_prices(parts: Sequence[pd.DataFrame], all_in: bool) -> QuarterHourPrices:
    """Resample prices [currency/MWh] to quarter hours. Where parts overlap, the later counts."""
    ticks = pd.concat([in_steps(part, TICK_S) for part in parts]).groupby(level=0).last()
    means = ticks.groupby(ticks.index // QUARTER_S * QUARTER_S).mean()
    return QuarterHourPrices(means.index.to_numpy(), np.round(means.to_numpy() / 1000, 9), all_in)


class _WatchedFiles(Generic[Content]):
    """Files that are read again whenever one has changed, so another program may renew them."""

    def __init__(self, sources: Sequence[object], read: Callable[[], Content]):
        self._paths = [source for source in sources if isinstance(source, Path)]
        self._read = read
        self._cached: tuple[object, Content] | None = None

    def __call__(self, start_s: int, end_s: int) -> Content:
        stats = [path.expanduser().stat() for path in self._paths if path.expanduser().exists()]
        version = [(stat.st_mtime_ns, stat.st_size, stat.st_ino) for stat in stats]
        if self._cached is None or self._cached[0] != version:
            self._cached = version, self._read()
        return self._cached[1]


def price_files(scenario: Scenario) -> PriceSource:
    """The source that reads `data.prices`."""
    paths, options = scenario.data.prices, scenario.reading("price")

    def read() -> QuarterHourPrices:
        return quarter_hour_prices(
            *price_parts(read_all(paths, options, ("price",), []), options, [])
        )

    return _WatchedFiles(paths, read)


def weather_files(scenario: Scenario) -> WeatherSource:
    """The source that reads `data.weather`. It refuses a typical year, which is no forecast."""
    paths, options = scenario.data.weather, scenario.reading("weather")

    def read() -> Weather:
        files = read_all(paths, options, ("temp", "ghi", "wind"), [])
        if typical := [file.origin for file in files if file.layout.typical]:
            raise HeatshiftError(
                f"{typical[0]} is a typical year, and no forecast; leave it out with "
                "--set data.weather=[], or give a file with the coming days"
            )
        return weather_of(files, options, scenario.site.place, (0, 0), [])

    return _WatchedFiles(paths, read)


def tariff_files(scenario: Scenario) -> Callable[[int, int], TariffData]:
    """The source that reads `data.day_kinds`, `data.feed_in` and `data.fuel`."""
    paths = *scenario.data.day_kinds, *scenario.data.feed_in, *scenario.data.fuel
    return _WatchedFiles(paths, lambda: read_tariff_data(scenario, []))


def price_service(scenario: Scenario) -> PriceSource:
    """The source that downloads prices from `service.price_source`.

    Raises
    ------
    HeatshiftError
        If the bidding zone is unknown or not served, or a token is missing.
    """
    name, given = scenario.service.price_source or "energy-charts", scenario.data.zone
    zone = zone_code(given or scenario.site.country)
    if zone not in ZONES:
        raise HeatshiftError(
            f"which price zone is {(given or scenario.site.country)[:40]!r}? "
            f"Set data.zone to one of {', '.join(ZONES)}"
        )
    PRICE_SERVICES[name].request(zone, 0, DAY_S)
    client, options = Client(Http(attempts=1)), scenario.reading("price")
    if rate := scenario.service.exchange_rate:
        options = replace(options, currency="EUR")

    def fetch(start_s: int, end_s: int) -> QuarterHourPrices:
        replies = client.price_replies(name, zone, start_s, end_s)
        prices = quarter_hour_prices(*price_parts(replies, options, []))
        return prices._replace(per_kwh=prices.per_kwh * (rate or 1))

    return fetch


def weather_service(scenario: Scenario, at: tuple[float, float] | None = None) -> WeatherSource:
    """The source of Open-Meteo's forecast for a latitude and longitude, or else for the site."""
    client, place = Client(Http(attempts=1)), scenario.site.place
    if at:
        place = replace(place, latitude_deg=at[0], longitude_deg=at[1])

    def fetch(start_s: int, end_s: int) -> Weather:
        past_days = min(max((end_s - start_s) // DAY_S - FORECAST_DAYS, 2), _MAX_PAST_DAYS)
        return client.weather_forecast(place, past_days, FORECAST_DAYS, [])

    return fetch


def built_in_prices(scenario: Scenario) -> PriceSource:
    """The source of the built-in year's synthetic prices."""

    @cache
    def year() -> QuarterHourPrices:
        prices = builtin_year.synthetic_prices(scenario.site, scenario.seed)
        times_s = np.arange(prices.start_s, prices.end_s, QUARTER_S)
        return QuarterHourPrices(times_s, prices.held(times_s))

    return lambda start_s, end_s: year()
