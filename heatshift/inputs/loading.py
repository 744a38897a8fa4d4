"""Load a scenario's prices, weather and other series, and choose its period.

A function with an argument `notices` appends to it what it assumed or filled.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from forecast.archive import Archive
from forecast.information_set import GroundTruth
from forecast.series import HOUR_S, Series
from heatshift.errors import HeatshiftError
from heatshift.inputs import builtin_year
from heatshift.inputs.forecast_archive import load_archive
from heatshift.inputs.load_and_pv import Meters, load_meters
from heatshift.inputs.period import TimeRange, choose_time_range
from heatshift.inputs.tariff_data import load_tariff_data
from heatshift.io.files import Prices, read_inputs, read_prices, read_weather
from heatshift.io.timestamps import utc_text
from heatshift.io.weather import Weather
from heatshift.scenario.model import Scenario
from heatshift.scenario.notices import scenario_notices
from heatshift.tariff import Tariff
from heatshift.tariff.schedule import TariffData

SYNTHETIC_NOTICE = (
    "Prices are synthetic: generated to resemble the German market of 2023, on a typical weather "
    "year. For real ones, run `heatshift fetch`, or pass your own downloads with --prices and "
    "--weather."
)


@dataclass(frozen=True)
class InputData:
    """All series that a run needs.

    Attributes
    ----------
    truth
        What really happens, including the history before the run.
    span
        The period of the run.
    price_source
        "file" for the user's data, "synthetic" for the built-in year, and "tariff" if the tariff
        needs no spot prices.
    notices
        What was assumed, filled or left out.
    meters
        PV, household load and hot water.
    all_in
        Whether the prices include fees and tax.
    tariff_data
        The kinds of day and the export prices, where the tariff has them.
    """

    truth: GroundTruth
    span: TimeRange
    price_source: Literal["file", "synthetic", "tariff"]
    notices: tuple[str, ...]
    meters: Meters
    all_in: bool = False
    tariff_data: TariffData = field(default_factory=TariffData)
    archive: Archive = field(default_factory=dict)

    def adjust_tariff(self, scenario: Scenario) -> Scenario:
        """Return the scenario with the prices' step, and no fees on prices that include them."""
        scenario = scenario.at_the_pace_of(self.span.step_s)
        return scenario.on_all_in_prices() if self.all_in else scenario

    @property
    def synthetic_prices(self) -> bool:
        """Whether the prices are those of the built-in year."""
        return self.price_source == "synthetic"

    @property
    def weather(self) -> Weather:
        """The temperature and irradiance."""
        return Weather(self.truth.temp_c, self.truth.ghi_w_m2)


def load_inputs(scenario: Scenario) -> InputData:
    """Load and check all of a scenario's series.

    Raises
    ------
    HeatshiftError
        If data cannot be read, are implausible, or do not cover the period.
    """
    data, tariff, notices = scenario.data, scenario.tariff, scenario_notices(scenario)
    prices, weather, span = _billed_prices_weather_and_span(scenario, notices)
    further = read_inputs(data.inputs, scenario.reading("inputs"), notices) if data.inputs else None
    if further and not (further.start_s <= span.start_s and span.end_s <= further.end_s):
        notices.append(
            f"The further inputs cover {utc_text(further.start_s)} to {utc_text(further.end_s)}. "
            "Outside that, prices are forecast without them."
        )
    meters = load_meters(scenario, weather, span.start_s, span.end_s, notices)
    truth = GroundTruth(
        prices.per_kwh,
        weather.temp_c,
        weather.ghi_w_m2,
        scenario.site.place,
        tariff.publication(scenario.site.zone),
        further,
        weather.wind_m_s,
        meters.kw,
    )
    own = load_tariff_data(scenario, weather.temp_c, span, notices)
    archive = load_archive(scenario, span, notices)
    if not tariff.needs_spot:
        return InputData(truth, span, "tariff", tuple(notices), meters, False, own, archive)
    source: Literal["file", "synthetic"] = "file" if data.prices else "synthetic"
    return InputData(truth, span, source, tuple(notices), meters, prices.all_in, own, archive)


def load_plant_inputs(scenario: Scenario) -> tuple[Weather, Meters, int]:
    """Load what a simulated plant needs, which does not include prices.

    Returns
    -------
    Weather
        To the end of the data, or to the end of the period if a meter's series is given.
    Meters
        PV, household load and hot water, to the same time.
    int
        The start [s since 1970, UTC].
    """
    data = scenario.data
    if data.weather and not data.prices:
        weather = load_weather(scenario, [])
        span = choose_time_range(scenario, weather.temp_c.start_s, weather.temp_c.end_s, [])
    else:
        _, weather, span = _billed_prices_weather_and_span(scenario, [])
    # A meter's file need cover only the scenario's own period, and the plant then ends with that.
    end_s = span.end_s if data.pv or data.household or data.hot_water else weather.temp_c.end_s
    meters = load_meters(scenario, weather, span.start_s, end_s, [])
    cut = (
        series.between(series.start_s, end_s + 1) for series in (weather.temp_c, weather.ghi_w_m2)
    )
    return Weather(*cut), meters, span.start_s


def _billed_prices_weather_and_span(
    scenario: Scenario, notices: list[str]
) -> tuple[Prices, Weather, TimeRange]:
    found, weather = prices_and_weather(scenario, notices)
    prices = billed_prices(found, scenario.tariff, notices)
    span = choose_time_range(scenario, *overlap(scenario, prices, weather.temp_c), notices)
    if scenario.tariff.needs_spot:
        step_s = scenario.at_the_pace_of(
            price_step_s(prices.between(span.start_s, span.end_s))
        ).step_s
        span = TimeRange(span.start_s, step_s, (span.end_s - span.start_s) // step_s)
    return Prices(prices, found.all_in), weather, span


def price_step_s(prices: Series) -> int:
    """Return the longest part of an hour within which the price never changes [s]."""
    changes_s = prices.start_s + prices.step_s * (1 + np.flatnonzero(np.diff(prices.values)))
    return int(np.gcd.reduce(changes_s, initial=HOUR_S))


def billed_prices(found: Prices, tariff: Tariff, notices: list[str]) -> Series:
    """Check prices against the tariff, and return them by billing interval [currency/kWh]."""
    for key in ("feed_in_spot_factor", "subsidy_pct"):
        if any(
            getattr(t, key) and (found.all_in or t.kind == "all-in") for _, t in tariff.versions
        ):
            raise HeatshiftError(
                f"tariff.{key} needs spot prices, and these include fees and tax; "
                "set it to 0, or give spot prices"
            )
    if found.all_in and tariff.kind == "spot":
        notices.append(
            "These prices include fees and tax, so the tariff adds none"
            + " but its grid fee" * bool(tariff.grid_fee_per_kwh or tariff.grid_fees)
            + ". If they do not, set data.all_in=false."
        )
    return _hourly_means(found.per_kwh) if tariff.billing == "hourly" else found.per_kwh


def prices_and_weather(scenario: Scenario, notices: list[str]) -> tuple[Prices, Weather]:
    """Read the scenario's prices and weather, or supply those that it lacks.

    Missing weather is the typical year. With neither, the prices are synthetic, or zero if the
    tariff needs none.
    """
    data, tariff = scenario.data, scenario.tariff
    prices = read_prices(data.prices, scenario.reading("price"), notices) if data.prices else None
    span_s = (prices.per_kwh.start_s, prices.per_kwh.end_s) if prices else builtin_year.SPAN_S
    weather = load_weather(scenario, notices, span_s) if data.weather else None
    source = builtin_year.weather_source(scenario.site)
    if prices:
        if weather is None:
            weather = builtin_year.typical_weather(scenario.site, *span_s)
            notices.append(
                f"The weather is a typical year ({source}), not that of the "
                "prices' own days. Pass --weather for real weather."
            )
        return prices, weather
    if not tariff.needs_spot:
        if weather is None:
            weather = builtin_year.typical_weather(scenario.site)
            notices.append(
                f"The weather is a typical year ({source}). Pass --weather for real weather."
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
    weather = builtin_year.typical_weather(scenario.site)
    notices.append(SYNTHETIC_NOTICE)
    return Prices(builtin_year.synthetic_prices(scenario.site, scenario.seed)), weather


def load_weather(
    scenario: Scenario, notices: list[str], span_s: tuple[int, int] = builtin_year.SPAN_S
) -> Weather:
    """Read the scenario's weather. A typical year is repeated over `span_s`."""
    options, place = scenario.reading("weather"), scenario.site.place
    return read_weather(scenario.data.weather, options, place, span_s, notices)


def _hourly_means(prices: Series) -> Series:
    """Average over the hours that are wholly covered."""
    start_s = -(-prices.start_s // HOUR_S) * HOUR_S
    hours = (prices.end_s - start_s) // HOUR_S
    return Series(start_s, HOUR_S, prices.means(start_s, HOUR_S, hours)) if hours > 0 else prices


def overlap(scenario: Scenario, prices: Series, weather: Series) -> tuple[int, int]:
    """Return the start and end of the period that both series cover [s since 1970, UTC]."""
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
