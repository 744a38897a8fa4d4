"""A scenario's prices, weather and period."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from forecast.record import Record
from forecast.series import HOUR_S, Series
from heatshift.data import builtin
from heatshift.data.files import Weather, read_inputs, read_prices, read_weather
from heatshift.data.meters import Meters, load_meters
from heatshift.data.span import Span, choose_span
from heatshift.data.stamps import utc_text
from heatshift.errors import HeatshiftError
from heatshift.scenario.model import Scenario
from heatshift.scenario.unused import unused_notices

SYNTHETIC_NOTICE = (
    "Prices are synthetic: generated to resemble the German market of 2023, on a typical weather "
    "year. For real ones, get day-ahead prices (smard.de) and weather (open-meteo.com) and pass "
    "them as CSV with --prices and --weather; docs/data.md shows the columns."
)


@dataclass(frozen=True)
class Inputs:
    record: Record
    span: Span
    price_source: Literal["file", "synthetic", "tariff"]
    notices: tuple[str, ...]
    meters: Meters

    @property
    def synthetic_prices(self) -> bool:
        return self.price_source == "synthetic"

    @property
    def weather(self) -> Weather:
        return Weather(self.record.temp_c, self.record.ghi_w_m2)


def load_inputs(scenario: Scenario) -> Inputs:
    data, tariff, notices = scenario.data, scenario.tariff, unused_notices(scenario)
    prices, weather = _prices_and_weather(scenario, notices)
    if tariff.billing == "hourly":
        prices = _by_the_hour(prices)
    span = choose_span(scenario, *_overlap(scenario, prices, weather.temp_c), notices)
    further = read_inputs(data.inputs, *scenario.data_zones) if data.inputs else None
    if further and not (further.start_s <= span.start_s and span.end_s <= further.end_s):
        notices.append(
            f"The further inputs cover {utc_text(further.start_s)} to {utc_text(further.end_s)}. "
            "Outside that, prices are forecast without them."
        )
    meters = load_meters(scenario, weather, span.start_s, span.end_s)
    record = Record(
        prices,
        weather.temp_c,
        weather.ghi_w_m2,
        scenario.site.place,
        tariff.publication(scenario.site.zone),
        further,
        weather.wind_m_s,
        meters.kw,
    )
    if not tariff.needs_spot:
        return Inputs(record, span, "tariff", tuple(notices), meters)
    return Inputs(record, span, "file" if data.prices else "synthetic", tuple(notices), meters)


def _prices_and_weather(scenario: Scenario, notices: list[str]) -> tuple[Series, Weather]:
    data, tariff = scenario.data, scenario.tariff
    weather = read_weather(data.weather, *scenario.data_zones) if data.weather else None
    if data.prices:
        prices = read_prices(data.prices, tariff.currency, *scenario.data_zones)
        if weather is None:
            weather = builtin.typical_weather(prices.start_s, prices.end_s)
            notices.append(
                f"The weather is a typical year ({builtin.WEATHER_SOURCE}), not that of the "
                "prices' own days. Pass --weather for real weather."
            )
        return prices, weather
    if not tariff.needs_spot:
        if weather is None:
            weather = builtin.typical_weather()
            notices.append(
                f"The weather is a typical year ({builtin.WEATHER_SOURCE}). "
                "Pass --weather for real weather."
            )
        return replace(weather.temp_c, values=np.zeros(len(weather.temp_c.values))), weather
    if weather is not None:
        raise HeatshiftError(
            "there is weather but no prices; add --prices FILE for the same period, "
            "or give neither for the built-in year"
        )
    if tariff.currency != "EUR":
        raise HeatshiftError(
            f"the built-in prices are in EUR and the tariff is in {tariff.currency}; "
            "add --prices FILE in that currency"
        )
    weather = builtin.typical_weather()
    notices.append(SYNTHETIC_NOTICE)
    return builtin.synthetic_prices(weather, scenario.seed), weather


def _by_the_hour(prices: Series) -> Series:
    """The means of the hours that are wholly covered."""
    start_s = -(-prices.start_s // HOUR_S) * HOUR_S
    hours = (prices.end_s - start_s) // HOUR_S
    return Series(start_s, HOUR_S, prices.means(start_s, HOUR_S, hours)) if hours > 0 else prices


def load_surroundings(scenario: Scenario) -> tuple[Weather, Meters, int]:
    """Weather and meters as far as they reach, and the start, for a plant. It needs no prices."""
    data = scenario.data
    if data.weather and not data.prices:
        weather = read_weather(data.weather, *scenario.data_zones)
        span = choose_span(scenario, weather.temp_c.start_s, weather.temp_c.end_s, [])
    else:
        inputs = load_inputs(scenario)
        weather, span = inputs.weather, inputs.span
    # A meter's file need cover only the scenario's own period, and the plant then ends with that.
    end_s = span.end_s if data.pv or data.household or data.hot_water else weather.temp_c.end_s
    meters = load_meters(scenario, weather, span.start_s, end_s)
    cut = (
        series.between(series.start_s, end_s + 1) for series in (weather.temp_c, weather.ghi_w_m2)
    )
    return Weather(*cut), meters, span.start_s


def _overlap(scenario: Scenario, prices: Series, weather: Series) -> tuple[int, int]:
    first_s, last_s = max(prices.start_s, weather.start_s), min(prices.end_s, weather.end_s)
    if first_s >= last_s:
        names = [", ".join(map(str, f)) for f in (scenario.data.prices, scenario.data.weather)]
        raise HeatshiftError(
            f"prices and weather do not overlap: the prices ({names[0]}) cover "
            f"{utc_text(prices.start_s)} to {utc_text(prices.end_s)}, and the weather ({names[1]}) "
            f"{utc_text(weather.start_s)} to {utc_text(weather.end_s)}; "
            "give files for the same period"
        )
    return first_s, last_s
