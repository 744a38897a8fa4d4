"""The power-to-heat study: the saving for every combination of wind farm, plant and costs."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from building.comfort import HOURS_PER_YEAR
from building.symbolic import Array
from heatshift.errors import HeatshiftError
from heatshift.report.study import A_YEAR_H, StudyResult
from heatshift.studies.energy_system.fleet.households import SharedInputs
from heatshift.studies.energy_system.fleet.simulation import (
    SCENARIOS,
    FleetTotals,
    chunk_jobs,
    surpluses,
)
from heatshift.studies.energy_system.inputs import (
    StudyInputs,
    load_study_inputs,
    require_grid_demand,
)
from heatshift.studies.energy_system.power_to_heat import report
from heatshift.studies.energy_system.power_to_heat.model import (
    PowerAbsorbed,
    PowerToHeat,
    PowerToHeatScenario,
    capacity_factor,
    wind_speed_scale,
)
from heatshift.studies.finance import affordable_cost
from heatshift.studies.runner import Runner

_OVER_RATING = 1.1
"""A wind file may exceed its rating by a tenth, and fall below zero by as much."""


def power_to_heat_study(scenario: PowerToHeatScenario, runner: Runner) -> StudyResult:
    """Work out what wind and surplus PV are worth as heat in a heat network.

    Parameters
    ----------
    scenario
        The study's scenario.
    runner
        Runs the jobs, and caches their results.

    Returns
    -------
    StudyResult
        Its table power-to-heat.csv has the yearly heat and saving of each combination, and
        series.csv has the inputs of each step.

    Raises
    ------
    HeatshiftError
        If there is no heat demand, or the wind is missing or out of range.
    """
    settings = scenario.power_to_heat
    inputs = load_study_inputs(scenario, ("demand", "wind"), wholesale=True)
    if "demand" in inputs.files:
        demand_kw = inputs.step_means(inputs.files["demand"])
    else:
        demand_kw = 1000 * settings.demand_mwh * inputs.grid_demand_profile(scenario)
    require_grid_demand(demand_kw)
    wind, spot = _capacity_factors(scenario, inputs), inputs.step_means(inputs.spot_per_kwh)
    pv_kw, fleet_surplus = np.zeros(len(wind)), 0.0
    if settings.with_fleet:
        pv_kw, fleet_surplus = _fleet_export(scenario, inputs, runner)
    mean_price = float(np.average(spot, weights=wind if wind.any() else None))
    price = spot if settings.price == "hourly" else np.full(len(spot), mean_price)
    cases = pd.DataFrame(_cases(settings, inputs, demand_kw, wind, pv_kw, price))
    facts = {
        "demand_mwh": float(demand_kw.mean()) * inputs.span.hours * inputs.per_year / 1000,
        "full_load_hours": float(wind.mean()) * inputs.span.hours * inputs.per_year,
        "wind_price_per_mwh": 1000 * mean_price,
        "pv_surplus_mwh": float(pv_kw.mean()) * inputs.span.hours * inputs.per_year / 1000,
        "fleet_surplus": fleet_surplus,
    }
    series = inputs.table(
        spot_per_kwh=spot, demand_kw=demand_kw, capacity_factor=wind, pv_surplus_kw=pv_kw
    )
    return inputs.study_result(
        title="What wind and PV are worth as heat",
        scenario=scenario,
        verdict=report.verdict(scenario, cases, facts),
        sections=report.sections(scenario, cases, facts),
        results=facts | {"currency": inputs.tariff.currency, "cases": cases.to_dict("records")},
        tables={"power-to-heat.csv": cases, "series.csv": series},
        assumptions=report.assumptions(scenario, facts),
    )


def _cases(
    settings: PowerToHeat,
    inputs: StudyInputs,
    demand_kw: Array,
    wind: Array,
    pv_kw: Array,
    price: Array,
) -> Iterator[dict[str, Any]]:
    """Yield a row of yearly figures for each combination."""
    hours, both = inputs.step_h, (False, True)
    sizes = settings.cop, settings.plant_kw, settings.wind_mw, both[: 1 + settings.with_fleet]
    for cop, plant_kw, wind_mw, with_pv in product(*map(dict.fromkeys, sizes)):
        max_heat_kwh = hours * np.minimum(demand_kw, plant_kw)
        absorbed = PowerAbsorbed.of(
            hours * pv_kw * with_pv, hours * 1000 * wind_mw * wind, max_heat_kwh, cop
        )
        for heat_cost, balancing, network in product(
            dict.fromkeys(settings.heat_cost_per_mwh), both, both
        ):
            pv_cost = price + network * settings.network_per_mwh / 1000
            wind_cost = pv_cost - balancing * settings.balancing_per_mwh / 1000
            heat_kwh, saving = absorbed.heat_and_saving(
                heat_cost / 1000, pv_cost, wind_cost, settings.only_when_it_pays
            )
            saving *= inputs.per_year
            yield {
                "cop": cop,
                "plant_kw": plant_kw,
                "wind_mw": wind_mw,
                "with_pv": with_pv,
                "heat_cost_per_mwh": heat_cost,
                "balancing": balancing,
                "network": network,
                "heat_mwh": inputs.per_year * heat_kwh / 1000,
                "covered_pct": 100 * heat_kwh / (hours * float(demand_kw.sum())),
                "saving": saving,
            } | {
                f"target_cost_{years}_years": affordable_cost(
                    saving, settings.interest_pct / 100, years
                )
                for years in settings.payback_years
            }


def _capacity_factors(scenario: PowerToHeatScenario, inputs: StudyInputs) -> Array:
    settings = scenario.power_to_heat
    if "wind" in inputs.files:
        values = inputs.step_means(inputs.files["wind"])
        factors = values / settings.wind_file_rating
        if (bad := np.flatnonzero(~(np.abs(factors - 0.5) <= _OVER_RATING - 0.5))).size:
            raise HeatshiftError(
                f"{scenario.data.wind[0]} has {values[bad[0]]:g} at {inputs.time_text(bad[0])}"
                f", outside 0 to {settings.wind_file_rating:g}; set power_to_heat.wind_file_rating "
                "to what it shows at full power"
            )
        return np.asarray(np.maximum(factors, 0))
    if speeds := inputs.weather.wind_m_s:
        span = inputs.span
        wind_m_s = speeds.interpolated_means(span.start_s, span.step_s, span.steps)
        reference_m_s = wind_m_s if span.hours >= A_YEAR_H else speeds.values
        with suppress(ValueError):
            factor = wind_speed_scale(reference_m_s, settings.full_load_hours / HOURS_PER_YEAR)
            return capacity_factor(factor * wind_m_s)
    raise HeatshiftError(
        "the weather has no wind to run a wind farm on; add --wind FILE with its capacity factor, "
        "or give weather with wind_m_s"
    )


def _fleet_export(
    scenario: PowerToHeatScenario, inputs: StudyInputs, runner: Runner
) -> tuple[Array, float]:
    """Return the fleet's export [kW] and yearly surplus, with the PV expansion and the rule."""
    shared, index = SharedInputs.of(scenario, inputs), SCENARIOS.index("expansion")
    chunks, fleet_totals = chunk_jobs(shared), FleetTotals.empty(shared)
    for number, result in runner.results(chunks, "Running the fleet"):
        fleet_totals.add(chunks[number], result)
    surplus = sum(part[index].sum() for part in surpluses(shared.fleet, fleet_totals.accounts))
    return np.maximum(-fleet_totals.load_w["rule"][index] / 1000, 0), inputs.per_year * float(
        surplus
    )
