"""A scenario's prices, weather and period."""

from dataclasses import dataclass

from forecast.record import Record
from forecast.series import Series
from heatshift.data import builtin
from heatshift.data.files import Weather, read_inputs, read_prices, read_weather
from heatshift.data.span import Span, choose_span
from heatshift.data.stamps import utc_text
from heatshift.errors import HeatshiftError
from heatshift.scenario.model import Scenario

SYNTHETIC_NOTICE = (
    "Prices are synthetic: generated to resemble the German market of 2023, on a typical weather "
    "year. For real ones, get day-ahead prices (smard.de) and weather (open-meteo.com) and pass "
    "them as CSV with --prices and --weather; docs/data.md shows the columns."
)


@dataclass(frozen=True)
class Inputs:
    record: Record
    span: Span
    synthetic_prices: bool
    notices: tuple[str, ...]

    @property
    def weather(self) -> Weather:
        return Weather(self.record.temp_c, self.record.ghi_w_m2)


def load_inputs(scenario: Scenario) -> Inputs:
    data, notices = scenario.data, []
    weather = read_weather(data.weather, *_zones(scenario)) if data.weather else None
    if data.prices:
        prices = read_prices(data.prices, scenario.tariff.currency, *_zones(scenario))
        if weather is None:
            weather = builtin.typical_weather(prices.start_s, prices.end_s)
            notices.append(
                f"The weather is a typical year ({builtin.WEATHER_SOURCE}), not that of the "
                "prices' own days. Pass --weather for real weather."
            )
    elif weather is not None:
        raise HeatshiftError(
            "there is weather but no prices; add --prices FILE for the same period, "
            "or give neither for the built-in year"
        )
    elif scenario.tariff.currency != "EUR":
        raise HeatshiftError(
            f"the built-in prices are in EUR and the tariff is in {scenario.tariff.currency}; "
            "add --prices FILE in that currency"
        )
    else:
        weather = builtin.typical_weather()
        prices = builtin.synthetic_prices(weather, scenario.seed)
        notices.append(SYNTHETIC_NOTICE)
    span = choose_span(scenario, *_overlap(scenario, prices, weather.temp_c), notices)
    publication = scenario.tariff.publication(scenario.site.zone)
    further = read_inputs(data.inputs, *_zones(scenario)) if data.inputs else None
    if further and not (further.start_s <= span.start_s and span.end_s <= further.end_s):
        notices.append(
            f"The further inputs cover {utc_text(further.start_s)} to {utc_text(further.end_s)}. "
            "Outside that, prices are forecast without them."
        )
    place, wind_m_s = scenario.site.place, weather.wind_m_s
    record = Record(prices, weather.temp_c, weather.ghi_w_m2, place, publication, further, wind_m_s)
    return Inputs(record, span, not data.prices, tuple(notices))


def load_weather(scenario: Scenario) -> tuple[Weather, int]:
    """The weather and the start alone, for a plant, which needs no prices."""
    data = scenario.data
    if data.weather and not data.prices:
        weather = read_weather(data.weather, *_zones(scenario))
        series = weather.temp_c
        return weather, choose_span(scenario, series.start_s, series.end_s, []).start_s
    inputs = load_inputs(scenario)
    return inputs.weather, inputs.span.start_s


def _zones(scenario: Scenario) -> tuple[str | None, str]:
    """The zone of stamps without an offset, and that of a column named local_time."""
    return scenario.data.timezone, scenario.data.timezone or scenario.site.timezone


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
