"""The variants of a portfolio, and the hourly demand, prices and temperatures of each."""

from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from scipy.signal import lfilter

from building.symbolic import Array
from building.time_windows import DAY_S
from forecast.series import HOUR_S
from heatshift.errors import HeatshiftError
from heatshift.io.weather import into_the_year_s
from heatshift.report.study import A_YEAR_H
from heatshift.studies.energy_system.district.settings import NONE, District, DistrictScenario, Year
from heatshift.studies.energy_system.inputs import StudyInputs, require_grid_demand

Mode = Literal["flexible", "inflexible"]
MODES: tuple[Mode, Mode] = ("flexible", "inflexible")
_WARMEST_WASTEWATER_DAY = 215


@dataclass(frozen=True)
class DistrictVariant:
    """One choice among a portfolio's options.

    Attributes
    ----------
    year
        A key of `District.years`.
    with_store
        Whether the store is used.
    extension
        The key of the heat pump or optional unit that is added, or "none".
    mode
        How the heat pump is operated. None if the extension is not a heat pump.
    """

    year: str
    with_store: bool
    extension: str
    mode: Mode | None

    @property
    def label(self) -> str:
        """The variant as text, such as "2016, store, river, flexible"."""
        parts = self.year, "store" if self.with_store else "no store", self.extension, self.mode
        return ", ".join(part for part in parts if part and part != NONE)


@dataclass(frozen=True)
class DistrictCase:
    """All inputs of one dispatch problem.

    Attributes
    ----------
    district, variant
        The portfolio, and the choice among its options.
    start_s
        The start of the first hour in Unix time [s].
    years
        The length of the period [years], which scales the fixed costs.
    demand_mw
        The heat demand in each hour [MW].
    buying_per_mwh, spot_per_mwh
        The prices at which electricity is bought and sold in each hour [currency/MWh].
    temps_c
        The heat pump's source, the flow and the return temperature, in a row each [°C].
    """

    district: District
    variant: DistrictVariant
    start_s: int
    years: float
    demand_mw: Array
    buying_per_mwh: Array
    spot_per_mwh: Array
    temps_c: Array


def chosen_variants(district: District) -> list[DistrictVariant]:
    """Return the variant that the settings choose, or both modes of a heat pump."""
    with_store, extension = district.with_store and bool(district.store), district.extension
    modes = MODES if district.mode == "both" else (district.mode,)
    return [
        DistrictVariant(district.year, with_store, extension, mode)
        for mode in (modes if extension in district.heat_pumps else (None,))
    ]


def tree(district: District) -> list[DistrictVariant]:
    """Return every combination of year, store, extension and mode.

    A portfolio without CHP gets its store only together with a heat pump.
    """
    has_chp = any(unit.electric_efficiency for unit in district.units.values())
    additions: list[tuple[str, Mode | None]] = [(key, None) for key in (NONE, *district.options)]
    additions += product(district.heat_pumps, MODES)
    return [
        DistrictVariant(year, with_store, extension, mode)
        for year, with_store, (extension, mode) in product(district.years, (False, True), additions)
        if not with_store or (district.store and (mode or has_chp))
    ]


def build_cases(
    scenario: DistrictScenario, inputs: StudyInputs, variants: list[DistrictVariant]
) -> list[DistrictCase]:
    """Build the dispatch problem's inputs for each variant.

    Raises
    ------
    HeatshiftError
        If the demand is missing or zero, or too short to be scaled to a year.
    """
    district, demand_mw, cases = scenario.district, _demand_mw(scenario, inputs), []
    for variant in variants:
        year = district.years[variant.year]
        spot, air_c = _spot_per_kwh(year, inputs), inputs.outdoor_temp_c + year.warmer_k
        network_c = (
            np.interp(air_c, district.outdoor_c, ends_c) - year.network_cooler_k
            for ends_c in (district.flow_c, district.return_c)
        )
        temps_c = np.array([_source_c(scenario, variant, inputs), *network_c])
        prices = 1000 * inputs.buying_per_kwh(spot), 1000 * spot
        period = inputs.span.start_s, 1 / inputs.per_year
        cases.append(DistrictCase(district, variant, *period, demand_mw, *prices, temps_c))
    return cases


def _demand_mw(scenario: DistrictScenario, inputs: StudyInputs) -> Array:
    district, given = scenario.district, inputs.files.get("demand")
    if given and not district.scale_demand:
        mw = inputs.step_means(given) / 1000
    elif district.demand_mwh is None:
        raise HeatshiftError("the portfolio has no district.demand_mwh; add it, or --demand FILE")
    elif given:
        if given.end_s - given.start_s < A_YEAR_H * HOUR_S:
            raise HeatshiftError(
                "district.scale_demand needs a year of demand; give that, or unset it"
            )
        mw = inputs.step_means(given)
        yearly = mw.sum() * inputs.per_year if len(mw) >= A_YEAR_H else 8760 * given.values.mean()
        mw = mw * district.demand_mwh / (yearly or 1)
    else:
        mw = district.demand_mwh * inputs.grid_demand_profile(scenario)
    require_grid_demand(mw)
    return mw


def is_rescaled(year: Year, inputs: StudyInputs) -> bool:
    """Tell whether the spot prices are moved to the year's mean and standard deviation."""
    return bool(year.spot_per_mwh) and (inputs.synthetic_prices or year.rescales_files)


def _spot_per_kwh(year: Year, inputs: StudyInputs) -> Array:
    spot = inputs.step_means(inputs.spot_per_kwh)
    if not (year.spot_per_mwh and is_rescaled(year, inputs)):
        return spot
    reference = spot if len(spot) >= A_YEAR_H else inputs.spot_per_kwh.values
    mean, spread = year.spot_per_mwh
    return np.asarray(
        (mean + spread * (spot - reference.mean()) / max(reference.std(), 1e-9)) / 1000
    )


def _source_c(scenario: DistrictScenario, variant: DistrictVariant, inputs: StudyInputs) -> Array:
    district = scenario.district
    pump, waters = district.heat_pumps.get(variant.extension), district.waters
    warmer_k, span = district.years[variant.year].warmer_k, inputs.span
    if pump and "source" in inputs.files and variant.extension == district.extension:
        warmer_k *= pump.source in ("air", "river")
        return inputs.step_means(inputs.files["source"]) + warmer_k
    if pump is None or pump.source == "air":
        return inputs.outdoor_temp_c + warmer_k
    if pump.source == "excess-heat":
        return np.full(span.steps, pump.rated_c[0])
    if pump.source == "wastewater":
        day = into_the_year_s(np.arange(span.start_s, span.end_s, HOUR_S)) / DAY_S
        season = np.cos(2 * np.pi * (day - _WARMEST_WASTEWATER_DAY) / 365)
        season *= -1 if scenario.site.is_southern else 1
        return np.asarray(np.interp(season, (-1, 1), waters.wastewater_c))
    air_c, lag_h = inputs.outdoor_temp_c, 24 * waters.river_lag_days
    first_c = air_c[: round(lag_h)].mean()
    smoothed_c = first_c + lfilter([1 / lag_h], [1, 1 / lag_h - 1], air_c - first_c)
    return np.asarray(
        np.maximum(waters.river_at_0_c + waters.river_per_k * smoothed_c, 0) + warmer_k
    )
