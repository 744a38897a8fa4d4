"""A planning study's prices, weather and further series, on the period that they share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from building import HeatPump
from building.algebra import Array
from building.schedule import DAY_S, TICK_S, Calendar
from forecast.series import HOUR_S, Series
from heatshift.data.files import read_all, read_power
from heatshift.data.inputs import billed_prices, overlap, prices_and_weather
from heatshift.data.intervals import converted
from heatshift.data.joining import joined
from heatshift.data.options import Role
from heatshift.data.pv import pv_kw
from heatshift.data.span import Span, choose_span
from heatshift.data.stamps import utc_text
from heatshift.data.weather import Weather
from heatshift.errors import HeatshiftError
from heatshift.planning.scenario import StudyScenario
from heatshift.report.wording import span_text
from heatshift.studies.study import A_YEAR_H, to_a_year
from heatshift.tariff import Tariff


@dataclass(frozen=True)
class Setting:
    span: Span
    spot_per_kwh: Series
    weather: Weather
    files: dict[Role, Series]
    tariff: Tariff
    calendar: Calendar
    """In ticks."""
    period: str
    per_year: float
    synthetic_prices: bool
    notices: list[str]
    warnings: list[str]

    @property
    def step_h(self) -> float:
        return self.span.step_s / HOUR_S

    @property
    def outdoor_temp_c(self) -> Array:
        span = self.span
        return self.weather.temp_c.interpolated_means(span.start_s, span.step_s, span.steps)

    def by_step(self, series: Series) -> Array:
        return series.means(self.span.start_s, self.span.step_s, self.span.steps)

    def cop(self, pump: HeatPump, sink_c: float) -> Array:
        times_s = np.arange(self.span.start_s, self.span.end_s, self.span.step_s)
        return np.asarray(pump.cop(pump.source_temp_c(self.outdoor_temp_c, times_s), sink_c))

    def pv_kw_per_kwp(self, scenario: StudyScenario) -> Array:
        edges_s = self.span.start_s // HOUR_S * HOUR_S, -(-self.span.end_s // HOUR_S) * HOUR_S
        roof = scenario.pv.model_copy(update={"kwp": 1.0})
        return self.by_step(pv_kw(roof, scenario.site, self.weather, *edges_s))

    def buying_per_kwh(self, spot_per_kwh: Array) -> Array:
        ticks = spot_per_kwh.repeat(self.span.step_s // TICK_S)
        paid = self.tariff.buying_per_kwh(ticks, self.tariff.rates(self.calendar))
        return self.by_step(Series(self.span.start_s, TICK_S, paid))

    def time_text(self, step: int) -> str:
        return utc_text(self.span.start_s + step * self.span.step_s)

    def table(self, **columns: Array) -> pd.DataFrame:
        return pd.DataFrame({"time": self.span.times, **columns})


def load_setting(
    scenario: StudyScenario, roles: tuple[Role, ...] = (), wholesale: bool = False
) -> Setting:
    """A `wholesale` study trades at the spot price itself, and has no tariff."""
    notices, warnings = scenario.unread_notices(), list[str]()
    if scenario.tariff.peak_per_kw_month:
        raise HeatshiftError("this study has no charge on peaks; set tariff.peak_per_kw_month=0")
    if (currency := scenario.tariff.currency) != "EUR":
        warnings.append(
            f"The preset's amounts are euros; be sure to set all of them in {currency}."
        )
    found, weather = prices_and_weather(scenario, notices)
    if wholesale and (found.all_in or scenario.tariff.kind != "spot"):
        raise HeatshiftError(
            'this study needs spot prices without fees and tax; give those, with tariff.kind="spot"'
        )
    prices = billed_prices(found, scenario.tariff, notices)
    files = {role: _read(scenario, role, notices) for role in roles if getattr(scenario.data, role)}
    first_s, last_s = overlap(scenario, prices, weather.temp_c)
    for role, series in files.items():
        first_s, last_s = _shared(scenario, role, series, first_s, last_s, notices)
    span = choose_span(scenario, first_s, last_s, notices)
    return Setting(
        span,
        prices,
        weather,
        files,
        (scenario.on_all_in_prices() if found.all_in else scenario).tariff,
        Calendar.of(scenario.site.zone, span.start_s, span.end_s),
        span_text(span.times, scenario),
        to_a_year(span.hours, warnings),
        not scenario.data.prices and scenario.tariff.needs_spot,
        notices,
        warnings,
    )


def _read(scenario: StudyScenario, role: Role, notices: list[str]) -> Series:
    paths, options = getattr(scenario.data, role), scenario.reading(role)
    if role == "demand":
        return read_power(paths, options, notices)
    quantity = "temp" if role == "source" else "other"
    files = read_all(paths, options, (quantity,), notices)
    return joined([converted(file, quantity, options, notices) for file in files], role, notices)


def _shared(
    scenario: StudyScenario,
    role: Role,
    series: Series,
    first_s: int,
    last_s: int,
    notices: list[str],
) -> tuple[int, int]:
    """A file may be shorter than the rest. It is cut only to a whole year, or by up to a day."""
    start_s, end_s = max(first_s, series.start_s), min(last_s, series.end_s)
    if not (lacking_s := series.end_s - series.start_s - max(end_s - start_s, 0)):
        return start_s, end_s
    at_s = series.start_s if series.start_s < first_s else max(last_s, series.start_s)
    others = "the other data" if scenario.data.prices else "the built-in prices"
    text = (
        f"{', '.join(map(str, getattr(scenario.data, role)))} covers {utc_text(series.start_s)} to "
        f"{utc_text(series.end_s)}, and {others} {utc_text(first_s)} to {utc_text(last_s)}, so "
        f"{lacking_s / HOUR_S:,g} h of it have no match, the first at {utc_text(at_s)}"
    )
    is_chosen = scenario.run.start or scenario.run.days
    if end_s <= start_s:
        raise HeatshiftError(f"{text}; give --prices and --weather for its period")
    if not (is_chosen or lacking_s <= DAY_S or end_s - start_s >= A_YEAR_H * HOUR_S):
        raise HeatshiftError(f"{text}; add files, or choose a period with --start and --days")
    notices += [] if is_chosen else [f"{text}. They are left out."]
    return start_s, end_s
