"""A scenario's prices, weather and period."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from forecast.information_set import GroundTruth
from forecast.series import HOUR_S, Series
from heatshift.errors import HeatshiftError
from heatshift.inputs import builtin_year
from heatshift.inputs.load_and_pv import Meters, load_meters
from heatshift.inputs.period import TimeRange, choose_time_range
from heatshift.io.files import Prices, read_inputs, read_prices, read_weather
from heatshift.io.timestamps import utc_text
from heatshift.io.weather import Weather
from heatshift.scenario.loading import unused_notices
from heatshift.scenario.model import Scenario
from heatshift.tariff import Tariff

SYNTHETIC_NOTICE = (
    "Prices are synthetic: generated to resemble the German market of 2023, on a typical weather "
    "year. For real ones, run `heatshift fetch`, or pass your own downloads with --prices and "
    "--weather."
)


@dataclass(frozen=True)
class InputData:
    record: GroundTruth
    span: TimeRange
    price_source: Literal["file", "synthetic", "tariff"]
    notices: tuple[str, ...]
    meters: Meters
    all_in: bool = False
    """Whether the price files include fees and tax."""

    def fitted(self, scenario: Scenario) -> Scenario:
        return scenario.on_all_in_prices() if self.all_in else scenario

    @property
    def synthetic_prices(self) -> bool:
        return self.price_source == "synthetic"

    @property
    def weather(self) -> Weather:
        return Weather(self.record.temp_c, self.record.ghi_w_m2)


def load_inputs(scenario: Scenario) -> InputData:
    data, tariff, notices = scenario.data, scenario.tariff, unused_notices(scenario)
    found, weather = prices_and_weather(scenario, notices)
    prices = billed_prices(found, tariff, notices)
    span = choose_time_range(scenario, *overlap(scenario, prices, weather.temp_c), notices)
    further = read_inputs(data.inputs, scenario.reading("inputs"), notices) if data.inputs else None
    if further and not (further.start_s <= span.start_s and span.end_s <= further.end_s):
        notices.append(
            f"The further inputs cover {utc_text(further.start_s)} to {utc_text(further.end_s)}. "
            "Outside that, prices are forecast without them."
        )
    meters = load_meters(scenario, weather, span.start_s, span.end_s, notices)
    record = GroundTruth(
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
        return InputData(record, span, "tariff", tuple(notices), meters)
    return InputData(
        record, span, "file" if data.prices else "synthetic", tuple(notices), meters, found.all_in
    )


def billed_prices(found: Prices, tariff: Tariff, notices: list[str]) -> Series:
    if (found.all_in or tariff.kind == "all-in") and tariff.feed_in_spot_factor:
        raise HeatshiftError(
            "tariff.feed_in_spot_factor needs spot prices, and these include fees and tax; "
            "set it to 0, or give spot prices"
        )
    if found.all_in and tariff.kind == "spot":
        notices.append(
            "These prices include fees and tax, so the tariff adds none. If they do not, "
            "set data.all_in=false."
        )
    return _by_the_hour(found.per_kwh) if tariff.billing == "hourly" else found.per_kwh


def prices_and_weather(scenario: Scenario, notices: list[str]) -> tuple[Prices, Weather]:
    data, tariff = scenario.data, scenario.tariff
    prices = read_prices(data.prices, scenario.reading("price"), notices) if data.prices else None
    span_s = (prices.per_kwh.start_s, prices.per_kwh.end_s) if prices else builtin_year.SPAN_S
    weather = load_weather(scenario, notices, span_s) if data.weather else None
    if prices:
        if weather is None:
            weather = builtin_year.typical_weather(*span_s)
            notices.append(
                f"The weather is a typical year ({builtin_year.WEATHER_SOURCE}), not that of the "
                "prices' own days. Pass --weather for real weather."
            )
        return prices, weather
    if not tariff.needs_spot:
        if weather is None:
            weather = builtin_year.typical_weather()
            notices.append(
                f"The weather is a typical year ({builtin_year.WEATHER_SOURCE}). "
                "Pass --weather for real weather."
            )
        return Prices(replace(weather.temp_c, values=0 * np.abs(weather.temp_c.values))), weather
    if weather is not None:
        option = "prices=" if data.has_pandas else "--prices FILE"
        raise HeatshiftError(
            f"there is weather but no prices; add {option} for the same period, "
            "or give neither for the built-in year"
        )
    if tariff.kind == "all-in":
        raise HeatshiftError("an all-in tariff is a file of what you pay; add --prices FILE")
    if tariff.currency != "EUR":
        raise HeatshiftError(
            f"the built-in prices are in EUR and the tariff is in {tariff.currency}; "
            "add --prices FILE in that currency"
        )
    weather = builtin_year.typical_weather()
    notices.append(SYNTHETIC_NOTICE)
    return Prices(builtin_year.synthetic_prices(weather, scenario.seed)), weather


def load_weather(
    scenario: Scenario, notices: list[str], span_s: tuple[int, int] = builtin_year.SPAN_S
) -> Weather:
    """From the scenario's files. A typical year is laid onto `span_s`."""
    options, place = scenario.reading("weather"), scenario.site.place
    return read_weather(scenario.data.weather, options, place, span_s, notices)


def _by_the_hour(prices: Series) -> Series:
    """The means of the hours that are wholly covered."""
    start_s = -(-prices.start_s // HOUR_S) * HOUR_S
    hours = (prices.end_s - start_s) // HOUR_S
    return Series(start_s, HOUR_S, prices.means(start_s, HOUR_S, hours)) if hours > 0 else prices


def load_plant_inputs(scenario: Scenario) -> tuple[Weather, Meters, int]:
    """Weather and meters as far as they reach, and the start, for a plant. It needs no prices."""
    data = scenario.data
    if data.weather and not data.prices:
        weather = load_weather(scenario, [])
        span = choose_time_range(scenario, weather.temp_c.start_s, weather.temp_c.end_s, [])
    else:
        inputs = load_inputs(scenario)
        weather, span = inputs.weather, inputs.span
    # A meter's file need cover only the scenario's own period, and the plant then ends with that.
    end_s = span.end_s if data.pv or data.household or data.hot_water else weather.temp_c.end_s
    meters = load_meters(scenario, weather, span.start_s, end_s, [])
    cut = (
        series.between(series.start_s, end_s + 1) for series in (weather.temp_c, weather.ghi_w_m2)
    )
    return Weather(*cut), meters, span.start_s


def overlap(scenario: Scenario, prices: Series, weather: Series) -> tuple[int, int]:
    first_s, last_s = max(prices.start_s, weather.start_s), min(prices.end_s, weather.end_s)
    if first_s >= last_s:
        names = [", ".join(map(str, f)) for f in (scenario.data.prices, scenario.data.weather)]
        raise HeatshiftError(
            f"prices and weather do not overlap: the prices ({names[0]}) cover "
            f"{utc_text(prices.start_s)} to {utc_text(prices.end_s)}, and the weather ({names[1]}) "
            f"{utc_text(weather.start_s)} to {utc_text(weather.end_s)}; "
            f"give {'data' if scenario.data.has_pandas else 'files'} for the same period"
        )
    return first_s, last_s
