"""Where the live service's prices and weather come from: files, services or the built-in year."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from building.symbolic import Array
from building.time_windows import DAY_S, TICK_S, Integers
from heatshift.control.billing import QUARTER_S
from heatshift.download.client import Client
from heatshift.download.endpoints import PRICE_SERVICES
from heatshift.download.http import Http
from heatshift.errors import HeatshiftError
from heatshift.inputs import builtin_year
from heatshift.io.bidding_zones import ZONES, zone_code
from heatshift.io.files import price_parts, read_all
from heatshift.io.intervals import Intervals
from heatshift.io.weather import Weather, weather_of
from heatshift.scenario.model import Scenario

FORECAST_DAYS = 5
_MOST_PAST_DAYS = 92
Content = TypeVar("Content")


class Quotes(NamedTuple):
    """Prices by the quarter hour, each placed by its own stamp. Gaps stay gaps."""

    times_s: Integers
    per_kwh: Array
    all_in: bool = False


PriceSource = Callable[[int, int], Quotes]
WeatherSource = Callable[[int, int], Weather]
"""Each is asked for a span, and may give more or less."""


def quotes_of(parts: Sequence[Intervals], all_in: bool) -> Quotes:
    """Where parts overlap, the later one holds."""
    ticks, per_mwh = [], []
    for part in reversed(parts):
        counts = part.lengths_s // TICK_S
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        ticks.append(np.repeat(part.times_s // TICK_S, counts) + within)
        per_mwh.append(np.repeat(part.values, counts))
    tick, first = np.unique(np.concatenate(ticks), return_index=True)
    quarters, which = np.unique(tick * TICK_S // QUARTER_S, return_inverse=True)
    means = np.bincount(which, np.concatenate(per_mwh)[first]) / np.bincount(which)
    return Quotes(quarters * QUARTER_S, np.round(means / 1000, 9), all_in)


class _Files(Generic[Content]):
    """They are read again whenever one has changed, so another program may renew them."""

    def __init__(self, paths: Sequence[Path], read: Callable[[], Content]):
        self._paths, self._read = paths, read
        self._kept: tuple[object, Content] | None = None

    def __call__(self, start_s: int, end_s: int) -> Content:
        stats = [path.expanduser().stat() for path in self._paths if path.expanduser().exists()]
        version = [(stat.st_mtime_ns, stat.st_size, stat.st_ino) for stat in stats]
        if self._kept is None or self._kept[0] != version:
            self._kept = version, self._read()
        return self._kept[1]


def price_files(scenario: Scenario) -> PriceSource:
    paths, options = scenario.data.prices, scenario.reading("price")

    def read() -> Quotes:
        return quotes_of(*price_parts(read_all(paths, options, ("price",), []), options, []))

    return _Files(paths, read)


def weather_files(scenario: Scenario) -> WeatherSource:
    paths, options = scenario.data.weather, scenario.reading("weather")

    def read() -> Weather:
        files = read_all(paths, options, ("temp", "ghi", "wind"), [])
        if typical := [file.origin for file in files if file.layout.typical]:
            raise HeatshiftError(
                f"{typical[0]} is a typical year, and no forecast; leave it out with "
                "--set data.weather=[], or give a file with the coming days"
            )
        return weather_of(files, options, scenario.site.place, (0, 0), [])

    return _Files(paths, read)


def price_service(scenario: Scenario) -> PriceSource:
    """A zone or a token that cannot work is refused at once."""
    name, given = scenario.service.price_source or "energy-charts", scenario.data.zone
    zone = zone_code(given or scenario.site.country)
    if zone not in ZONES:
        raise HeatshiftError(
            f"which price zone is {(given or scenario.site.country)[:40]!r}? "
            f"Set data.zone to one of {', '.join(ZONES)}"
        )
    PRICE_SERVICES[name].request(zone, 0, DAY_S)
    client, options = Client(Http(attempts=1)), scenario.reading("price")

    def fetch(start_s: int, end_s: int) -> Quotes:
        return quotes_of(
            *price_parts(client.price_replies(name, zone, start_s, end_s), options, [])
        )

    return fetch


def weather_service(scenario: Scenario) -> WeatherSource:
    client = Client(Http(attempts=1))

    def fetch(start_s: int, end_s: int) -> Weather:
        past_days = min(max((end_s - start_s) // DAY_S - FORECAST_DAYS, 2), _MOST_PAST_DAYS)
        return client.weather_forecast(scenario.site.place, past_days, FORECAST_DAYS, [])

    return fetch


def built_in_prices(scenario: Scenario) -> PriceSource:
    @cache
    def year() -> Quotes:
        prices = builtin_year.synthetic_prices(builtin_year.typical_weather(), scenario.seed)
        times_s = np.arange(prices.start_s, prices.end_s, QUARTER_S)
        return Quotes(times_s, prices.held(times_s))

    return lambda start_s, end_s: year()
