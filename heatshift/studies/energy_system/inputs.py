"""The scenario and the input series of a planning study.

A scenario is the study's preset, overridden by the user's file and then by single settings. Its
prices, weather and further series are cut to the period that they all cover.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

from building import HeatPump
from building.symbolic import Array
from building.time_windows import DAY_S, TICK_S, TimeGrid
from forecast.series import HOUR_S, Series
from heatshift.errors import HeatshiftError
from heatshift.inputs.load_and_pv import pv_kw
from heatshift.inputs.loading import billed_prices, overlap, prices_and_weather
from heatshift.inputs.period import TimeRange, choose_time_range
from heatshift.inputs.standard_profiles import grid_profile
from heatshift.io.conversion import converted
from heatshift.io.files import read_all, read_power
from heatshift.io.intervals import merge_intervals
from heatshift.io.options import Role
from heatshift.io.text import read_text
from heatshift.io.timestamps import utc_text
from heatshift.io.toml import configs
from heatshift.io.weather import Weather
from heatshift.report.study import A_YEAR_H, StudyResult, to_a_year
from heatshift.report.wording import span_text
from heatshift.scenario.loading import find, read_tree, validated
from heatshift.scenario.model import Data, Files, Name, Period, Scenario
from heatshift.scenario.notices import scenario_warnings
from heatshift.tariff import Tariff
from heatshift.tariff.schedule import TariffSchedule

COMMON_SECTIONS = {"version", "name", "seed", "site", "data", "run", "tariff"}
"""The parts of a scenario that the planning studies have in common."""


class StudyData(Data):
    """The section `[data]`, with files of heat demand, wind and source temperature."""

    demand: Files = ()
    demand_column: Name = None
    demand_unit: Name = None
    wind: Files = ()
    wind_column: Name = None
    source: Files = ()
    source_column: Name = None
    source_unit: Name = None


class StudyPeriod(Period):
    """The period to study. Its step does not follow the prices."""

    step_minutes: Literal[60, 30, 15] = Field(60, description="The length of a step.")


class StudyScenario(Scenario):
    """A planning study's scenario. The presets in configs/ explain its keys and give defaults."""

    command: ClassVar[str]
    """The study's name under `heatshift study`."""
    bases: ClassVar[tuple[str, ...]]
    """The presets in configs/studies that the user's file overrides, lowest first."""

    data: StudyData = StudyData()
    run: StudyPeriod = StudyPeriod()

    @classmethod
    def presets(cls) -> dict[str, Path]:
        """Return the presets' files by name. The first is the default."""
        return {cls.command: configs("studies")[cls.command]}

    def unread_notices(self) -> list[str]:
        """Return a notice that names the sections which are set but unused, if there are any."""
        unread = [
            f"[{name}]"
            for name, part in self
            if name not in (self.read_sections or ()) and isinstance(part, BaseModel)
            if part != type(self).model_fields[name].default
        ]
        return [f"No effect on this study: {', '.join(unread)}."] * bool(unread)


Kind = TypeVar("Kind", bound=StudyScenario)


def _layers(kind: type[Kind], source: str | Path | None) -> list[Path]:
    known = kind.presets()
    top = find(source or next(iter(known)), known, f"heatshift study {kind.command} --preset")
    return list(dict.fromkeys([*(configs("studies")[name] for name in kind.bases), top]))


def preset_text(kind: type[Kind], source: str | Path | None) -> str:
    """Return a preset or file as TOML, followed by its base presets as comments."""
    *bases, top = map(read_text, _layers(kind, source))
    commented = (re.sub(r"(?m)^(?=[^#\n])", "# ", text) for text in bases)
    return "\n\n".join([top, *commented])


def load_study(
    kind: type[Kind], source: str | Path | None = None, settings: Mapping[str, Any] | None = None
) -> Kind:
    """Load and validate the scenario of a planning study.

    Parameters
    ----------
    kind
        The study's scenario class.
    source
        A TOML file or the name of a preset. By default, the study's first preset.
    settings
        Values by dotted key, such as ``{"fleet.scale": 2}``. They override the file.

    Raises
    ------
    HeatshiftError
        If the file cannot be read, or a key or value is invalid.
    """
    layers = _layers(kind, source)
    tree = reduce(_deep_merge, (read_tree(path, kind) for path in layers))
    tree.setdefault("name", layers[-1].stem[:200])
    return validated(kind, tree, settings or {}, layers[-1])


def _deep_merge(base: Any, override: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(override, dict)):
        return override
    return base | {key: _deep_merge(base.get(key), value) for key, value in override.items()}


@dataclass(frozen=True)
class StudyInputs:
    """The input series of a planning study, and its period.

    Attributes
    ----------
    span
        The period and its step.
    spot_per_kwh
        Spot prices [currency/kWh], at their own resolution.
    weather
        The weather, which may cover more than the period.
    files
        The user's further series by role: heat demand [kW], source temperature [°C], or wind in the
        unit of its file.
    schedule
        Converts spot prices to retail prices.
    time_grid
        The period in steps of `TICK_S`, with local times.
    period
        The period as text.
    per_year
        The factor from a sum over the period to a sum over a year.
    synthetic_prices
        Whether the built-in prices are used.
    notices, warnings
        Messages for the user, to which a study may add.
    """

    span: TimeRange
    spot_per_kwh: Series
    weather: Weather
    files: dict[Role, Series]
    schedule: TariffSchedule
    time_grid: TimeGrid
    period: str
    per_year: float
    synthetic_prices: bool
    notices: list[str]
    warnings: list[str]

    @property
    def step_h(self) -> float:
        """The length of a step [h]."""
        return self.span.step_s / HOUR_S

    @property
    def outdoor_temp_c(self) -> Array:
        """The mean outdoor temperature in each step [°C]."""
        span = self.span
        return self.weather.temp_c.interpolated_means(span.start_s, span.step_s, span.steps)

    def step_means(self, series: Series) -> Array:
        """Return the mean of a series over each step of the period."""
        return series.means(self.span.start_s, self.span.step_s, self.span.steps)

    def cop(self, pump: HeatPump, sink_c: float) -> Array:
        """Return a heat pump's COP in each step, at the flow temperature `sink_c` [°C]."""
        times_s = np.arange(self.span.start_s, self.span.end_s, self.span.step_s)
        return np.asarray(pump.cop(pump.source_temp_c(self.outdoor_temp_c, times_s), sink_c))

    @property
    def tariff(self) -> Tariff:
        """The tariff's terms."""
        return self.schedule.tariff

    def pv_kw_per_kwp(self, scenario: StudyScenario) -> Array:
        """Return the PV output in each step [kW/kWp], for the scenario's site and roof."""
        edges_s = self.span.start_s // HOUR_S * HOUR_S, -(-self.span.end_s // HOUR_S) * HOUR_S
        roof = scenario.pv.model_copy(update={"kwp": 1.0})
        return self.step_means(pv_kw(roof, scenario.site, self.weather, *edges_s))

    def buying_per_kwh(self, spot_per_kwh: Array) -> Array:
        """Convert each step's spot price to the tariff's retail price [currency/kWh]."""
        ticks = spot_per_kwh.repeat(self.span.step_s // TICK_S)
        retail_per_kwh = self.schedule.formula(self.time_grid).buying_per_kwh(ticks)
        return self.step_means(Series(self.span.start_s, TICK_S, retail_per_kwh))

    def grid_demand_profile(self, scenario: StudyScenario) -> Array:
        """Return a heat network's standard load in each step [kW per kWh of yearly demand]."""
        return self.step_means(grid_profile(self.weather.temp_c, self.span, scenario.site))

    def time_text(self, step: int) -> str:
        """Return the start of a step as text, in UTC."""
        return utc_text(self.span.start_s + step * self.span.step_s)

    def table(self, **columns: Array) -> pd.DataFrame:
        """Return a table with a column `time` and the given columns, with a row for each step."""
        return pd.DataFrame({"time": self.span.times, **columns})

    def study_result(self, **parts: Any) -> StudyResult:
        """Make a `StudyResult` from `parts`, and the period, notices and warnings of the inputs."""
        common: dict[str, Any] = {
            "period": self.period,
            "synthetic_prices": self.synthetic_prices,
            "simulated": False,
            "notices": self.notices,
            "warnings": self.warnings,
        }
        return StudyResult(**common | parts)


def load_study_inputs(
    scenario: StudyScenario, roles: tuple[Role, ...] = (), wholesale: bool = False
) -> StudyInputs:
    """Read a planning study's input series, and choose its period.

    Parameters
    ----------
    scenario
        The study's scenario.
    roles
        The further series to read, where the scenario names files for them.
    wholesale
        Whether the study trades on the spot market, and so needs prices without fees and tax.

    Raises
    ------
    HeatshiftError
        If a file cannot be used, the series share no period, or the tariff does not suit the study.
    """
    notices, warnings = scenario.unread_notices(), scenario_warnings(scenario)
    if scenario.tariff.has_peak_charge:
        raise HeatshiftError(
            "this study has no charge on peaks; set tariff.peak_per_kw_month=0, and leave out "
            "tariff.peak_steps"
        )
    if scenario.tariff.day_kinds:
        raise HeatshiftError("this study has no kinds of day; leave day_kind out of the windows")
    unread = "standing_per_day", "standing_per_month", "subsidy_kwh_per_month", "feed_in_periods"
    if keys := [f"tariff.{key}" for key in unread if getattr(scenario.tariff, key)]:
        notices.append(f"No effect on this study: {', '.join(keys)}.")
    if (currency := scenario.tariff.currency) != "EUR":
        warnings.append(
            f"The preset's amounts are euros; be sure to set all of them in {currency}."
        )
    given_prices, weather = prices_and_weather(scenario, notices)
    if wholesale and (given_prices.all_in or scenario.tariff.kind != "spot"):
        raise HeatshiftError(
            'this study needs spot prices without fees and tax; give those, with tariff.kind="spot"'
        )
    prices = billed_prices(given_prices, scenario.tariff, notices)
    files = {
        role: _read_series(scenario, role, notices)
        for role in roles
        if getattr(scenario.data, role)
    }
    first_s, last_s = overlap(scenario, prices, weather.temp_c)
    for role, series in files.items():
        first_s, last_s = _common_period(scenario, role, series, first_s, last_s, notices)
    span = choose_time_range(scenario, first_s, last_s, notices)
    return StudyInputs(
        span,
        prices,
        weather,
        files,
        (scenario.on_all_in_prices() if given_prices.all_in else scenario).tariff_schedule(),
        TimeGrid.of(scenario.site.zone, span.start_s, span.end_s),
        span_text(span.times, scenario),
        to_a_year(span.hours, warnings),
        not scenario.data.prices and scenario.tariff.needs_spot,
        notices,
        warnings,
    )


def require_grid_demand(demand: Array) -> None:
    """Raise a `HeatshiftError` if a heat network's demand is zero throughout."""
    if not demand.any():
        raise HeatshiftError("the grid needs no heat in this period; check --demand, or the period")


def _read_series(scenario: StudyScenario, role: Role, notices: list[str]) -> Series:
    paths, options = getattr(scenario.data, role), scenario.reading(role)
    if role == "demand":
        return read_power(paths, options, notices)
    quantity = "temp" if role == "source" else "other"
    files = read_all(paths, options, (quantity,), notices)
    return merge_intervals(
        [converted(file, quantity, options, notices) for file in files], role, notices
    )


def _common_period(
    scenario: StudyScenario,
    role: Role,
    series: Series,
    first_s: int,
    last_s: int,
    notices: list[str],
) -> tuple[int, int]:
    """Narrow the period to that of a series.

    The series may be shorter than the period. Unless the user chose the period, the series itself
    is cut only if a whole year remains or at most a day is lost.
    """
    start_s, end_s = max(first_s, series.start_s), min(last_s, series.end_s)
    if not (unmatched_s := series.end_s - series.start_s - max(end_s - start_s, 0)):
        return start_s, end_s
    at_s = series.start_s if series.start_s < first_s else max(last_s, series.start_s)
    others = "the other data" if scenario.data.prices else "the built-in prices"
    text = (
        f"{', '.join(map(str, getattr(scenario.data, role)))} covers {utc_text(series.start_s)} to "
        f"{utc_text(series.end_s)}, and {others} {utc_text(first_s)} to {utc_text(last_s)}, so "
        f"{unmatched_s / HOUR_S:,g} h of it have no match, the first at {utc_text(at_s)}"
    )
    is_chosen = scenario.run.start or scenario.run.days
    if end_s <= start_s:
        raise HeatshiftError(f"{text}; give --prices and --weather for its period")
    if not (is_chosen or unmatched_s <= DAY_S or end_s - start_s >= A_YEAR_H * HOUR_S):
        raise HeatshiftError(f"{text}; add files, or choose a period with --start and --days")
    notices += [] if is_chosen else [f"{text}. They are left out."]
    return start_s, end_s
