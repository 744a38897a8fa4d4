"""The scenarios of a portfolio, each with its hourly surroundings."""

from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from scipy.signal import lfilter

from building.symbolic import Array
from building.time_windows import DAY_S
from forecast.series import HOUR_S
from heatshift.errors import HeatshiftError
from heatshift.inputs.standard_profiles import grid_profile
from heatshift.io.weather import into_the_year_s
from heatshift.report.study import A_YEAR_H
from heatshift.studies.energy_system.district.settings import NONE, District, DistrictScenario, Year
from heatshift.studies.energy_system.inputs import StudyInputs

Mode = Literal["flexible", "inflexible"]
MODES: tuple[Mode, Mode] = ("flexible", "inflexible")
_WARMEST_WASTEWATER_DAY = 215


@dataclass(frozen=True)
class DistrictVariant:
    year: str
    with_store: bool
    extension: str
    mode: Mode | None
    """Only a heat pump has one."""

    @property
    def label(self) -> str:
        parts = self.year, "store" if self.with_store else "no store", self.extension, self.mode
        return ", ".join(part for part in parts if part and part != NONE)


@dataclass(frozen=True)
class DistrictCase:
    """All that a schedule depends on."""

    district: District
    variant: DistrictVariant
    start_s: int
    years: float
    demand_mw: Array
    buying_per_mwh: Array
    spot_per_mwh: Array
    temps_c: Array
    """A row each for the heat pump's source, the flow and the return."""


def chosen_variants(district: District) -> list[DistrictVariant]:
    with_store, extension = district.with_store and bool(district.store), district.extension
    modes = MODES if district.mode == "both" else (district.mode,)
    return [
        DistrictVariant(district.year, with_store, extension, mode)
        for mode in (modes if extension in district.heat_pumps else (None,))
    ]


def tree(district: District) -> list[DistrictVariant]:
    """A grid without CHP gets its store only together with a heat pump."""
    has_chp = any(unit.electric_efficiency for unit in district.units.values())
    additions: list[tuple[str, Mode | None]] = [(key, None) for key in (NONE, *district.options)]
    additions += product(district.heat_pumps, MODES)
    return [
        DistrictVariant(year, with_store, extension, mode)
        for year, with_store, (extension, mode) in product(district.years, (False, True), additions)
        if not with_store or (district.store and (mode or has_chp))
    ]


def cases_of(
    scenario: DistrictScenario, setting: StudyInputs, variants: list[DistrictVariant]
) -> list[DistrictCase]:
    district, demand_mw, cases = scenario.district, _demand_mw(scenario, setting), []
    for variant in variants:
        year = district.years[variant.year]
        spot, air_c = _spot_per_kwh(year, setting), setting.outdoor_temp_c + year.warmer_k
        network_c = (
            np.interp(air_c, district.outdoor_c, ends_c) - year.network_cooler_k
            for ends_c in (district.flow_c, district.return_c)
        )
        temps_c = np.array([_source_c(district, variant, setting), *network_c])
        prices = 1000 * setting.buying_per_kwh(spot), 1000 * spot
        period = setting.span.start_s, 1 / setting.per_year
        cases.append(DistrictCase(district, variant, *period, demand_mw, *prices, temps_c))
    return cases


def _demand_mw(scenario: DistrictScenario, setting: StudyInputs) -> Array:
    district, given = scenario.district, setting.files.get("demand")
    if given and not district.scale_demand:
        mw = setting.by_step(given) / 1000
    elif district.demand_mwh is None:
        raise HeatshiftError("the portfolio has no district.demand_mwh; add it, or --demand FILE")
    elif given:
        if given.end_s - given.start_s < A_YEAR_H * HOUR_S:
            raise HeatshiftError(
                "district.scale_demand needs a year of demand; give that, or unset it"
            )
        mw = setting.by_step(given)
        yearly = mw.sum() * setting.per_year if len(mw) >= A_YEAR_H else 8760 * given.values.mean()
        mw = mw * district.demand_mwh / (yearly or 1)
    else:
        shape = grid_profile(setting.weather.temp_c, setting.span, scenario.site)
        mw = district.demand_mwh * setting.by_step(shape)
    if not mw.any():
        raise HeatshiftError("the grid needs no heat in this period; check --demand, or the period")
    return mw


def is_rescaled(year: Year, setting: StudyInputs) -> bool:
    return bool(year.spot_per_mwh) and (setting.synthetic_prices or year.rescales_files)


def _spot_per_kwh(year: Year, setting: StudyInputs) -> Array:
    spot = setting.by_step(setting.spot_per_kwh)
    if not (year.spot_per_mwh and is_rescaled(year, setting)):
        return spot
    whole = spot if len(spot) >= A_YEAR_H else setting.spot_per_kwh.values
    mean, spread = year.spot_per_mwh
    return np.asarray((mean + spread * (spot - whole.mean()) / max(whole.std(), 1e-9)) / 1000)


def _source_c(district: District, variant: DistrictVariant, setting: StudyInputs) -> Array:
    pump, waters = district.heat_pumps.get(variant.extension), district.waters
    warmer_k, span = district.years[variant.year].warmer_k, setting.span
    if pump and "source" in setting.files and variant.extension == district.extension:
        warmer_k *= pump.source in ("air", "river")
        return setting.by_step(setting.files["source"]) + warmer_k
    if pump is None or pump.source == "air":
        return setting.outdoor_temp_c + warmer_k
    if pump.source == "excess-heat":
        return np.full(span.steps, pump.rated_c[0])
    if pump.source == "wastewater":
        day = into_the_year_s(np.arange(span.start_s, span.end_s, HOUR_S)) / DAY_S
        warmth = np.cos(2 * np.pi * (day - _WARMEST_WASTEWATER_DAY) / 365)
        return np.asarray(np.interp(warmth, (-1, 1), waters.wastewater_c))
    air_c, lag_h = setting.outdoor_temp_c, 24 * waters.river_lag_days
    first_c = air_c[: round(lag_h)].mean()
    faded_c = first_c + lfilter([1 / lag_h], [1, 1 / lag_h - 1], air_c - first_c)
    return np.asarray(np.maximum(waters.river_at_0_c + waters.river_per_k * faded_c, 0) + warmer_k)
