"""A planning study's prices, weather and further series, on the period that they share.

A planning study's scenario: its preset, with the user's file and settings laid over it.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from pydantic import BaseModel

from building import HeatPump
from building.symbolic import Array
from building.time_windows import DAY_S, TICK_S, TimeGrid
from forecast.series import HOUR_S, Series
from heatshift.errors import HeatshiftError
from heatshift.inputs.load_and_pv import pv_kw
from heatshift.inputs.loading import billed_prices, overlap, prices_and_weather
from heatshift.inputs.period import TimeRange, choose_time_range
from heatshift.io.files import read_all, read_power
from heatshift.io.intervals import converted, merge_intervals
from heatshift.io.options import Role
from heatshift.io.text import read_text
from heatshift.io.timestamps import utc_text
from heatshift.io.toml import configs
from heatshift.io.weather import Weather
from heatshift.report.study import A_YEAR_H, to_a_year
from heatshift.report.wording import span_text
from heatshift.scenario.loading import find, read_tree, validated
from heatshift.scenario.model import Data, Files, Name, Scenario
from heatshift.tariff import Tariff

COMMON = {"version", "name", "seed", "site", "data", "run", "tariff"}


class StudyData(Data):
    demand: Files = ()
    demand_column: Name = None
    demand_unit: Name = None
    wind: Files = ()
    wind_column: Name = None
    source: Files = ()
    source_column: Name = None
    source_unit: Name = None


class StudyScenario(Scenario):
    """The presets in configs/ explain the further keys, and give their defaults."""

    command: ClassVar[str]
    bases: ClassVar[tuple[str, ...]]
    """The presets in configs/studies that lie under the user's file."""

    data: StudyData = StudyData()

    @classmethod
    def presets(cls) -> dict[str, Path]:
        """The first is the default."""
        return {cls.command: configs("studies")[cls.command]}

    def unread_notices(self) -> list[str]:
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
    """With the presets that lie under it as comments."""
    *bases, top = map(read_text, _layers(kind, source))
    commented = (re.sub(r"(?m)^(?=[^#\n])", "# ", text) for text in bases)
    return "\n\n".join([top, *commented])


def load_study(
    kind: type[Kind], source: str | Path | None = None, settings: Mapping[str, Any] | None = None
) -> Kind:
    layers = _layers(kind, source)
    tree = reduce(_laid_over, (read_tree(path, kind) for path in layers))
    tree.setdefault("name", layers[-1].stem[:200])
    return validated(kind, tree, settings or {}, layers[-1])


def _laid_over(under: Any, over: Any) -> Any:
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    return under | {key: _laid_over(under.get(key), value) for key, value in over.items()}


@dataclass(frozen=True)
class StudyInputs:
    span: TimeRange
    spot_per_kwh: Series
    weather: Weather
    files: dict[Role, Series]
    tariff: Tariff
    calendar: TimeGrid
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


def load_study_inputs(
    scenario: StudyScenario, roles: tuple[Role, ...] = (), wholesale: bool = False
) -> StudyInputs:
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
    span = choose_time_range(scenario, first_s, last_s, notices)
    return StudyInputs(
        span,
        prices,
        weather,
        files,
        (scenario.on_all_in_prices() if found.all_in else scenario).tariff,
        TimeGrid.of(scenario.site.zone, span.start_s, span.end_s),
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
    return merge_intervals(
        [converted(file, quantity, options, notices) for file in files], role, notices
    )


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
