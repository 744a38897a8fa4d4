"""Work out every combination of wind farm, plant and costs."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from building.algebra import Array
from building.comfort import HOURS_PER_YEAR
from heatshift.data.heat_profiles import grid_profile
from heatshift.errors import HeatshiftError
from heatshift.finance import affordable_cost
from heatshift.planning.fleet.area import Area
from heatshift.planning.fleet.census import SCENARIOS, Census, chunk_jobs, surpluses
from heatshift.planning.power_to_heat import page
from heatshift.planning.power_to_heat.model import Intake, capacity_factor, wind_factor
from heatshift.planning.power_to_heat.settings import PowerToHeat, PowerToHeatScenario
from heatshift.planning.setting import Setting, load_setting
from heatshift.studies.runner import Runner
from heatshift.studies.study import A_YEAR_H, Study

_OVER_RATING = 1.1


def power_to_heat_study(scenario: PowerToHeatScenario, runner: Runner) -> Study:
    chosen = scenario.power_to_heat
    setting = load_setting(scenario, ("demand", "wind"), wholesale=True)
    if "demand" in setting.files:
        demand_kw = setting.by_step(setting.files["demand"])
    else:
        shape = grid_profile(setting.weather.temp_c, setting.span, scenario.site)
        demand_kw = 1000 * chosen.demand_mwh * setting.by_step(shape)
    if not demand_kw.any():
        raise HeatshiftError("the grid needs no heat in this period; check --demand, or the period")
    wind, spot = _wind(scenario, setting), setting.by_step(setting.spot_per_kwh)
    pv_kw, fleet_surplus = np.zeros(len(wind)), 0.0
    if chosen.with_fleet:
        pv_kw, fleet_surplus = _fleet(scenario, setting, runner)
    mean_price = float(np.average(spot, weights=wind if wind.any() else None))
    price = spot if chosen.price == "hourly" else np.full(len(spot), mean_price)
    cases = pd.DataFrame(_cases(chosen, setting, demand_kw, wind, pv_kw, price))
    facts = {
        "demand_mwh": float(demand_kw.mean()) * setting.span.hours * setting.per_year / 1000,
        "full_load_hours": float(wind.mean()) * setting.span.hours * setting.per_year,
        "wind_price_per_mwh": 1000 * mean_price,
        "pv_surplus_mwh": float(pv_kw.mean()) * setting.span.hours * setting.per_year / 1000,
        "fleet_surplus": fleet_surplus,
    }
    series = setting.table(
        spot_per_kwh=spot, demand_kw=demand_kw, capacity_factor=wind, pv_surplus_kw=pv_kw
    )
    return Study(
        title="What wind and PV are worth as heat",
        scenario=scenario,
        period=setting.period,
        verdict=page.verdict(scenario, cases, facts),
        sections=page.sections(scenario, cases, facts),
        results=facts | {"currency": setting.tariff.currency, "cases": cases.to_dict("records")},
        tables={"power-to-heat.csv": cases, "series.csv": series},
        synthetic_prices=setting.synthetic_prices,
        simulated=False,
        assumptions=page.assumptions(scenario, facts),
        notices=setting.notices,
        warnings=setting.warnings,
    )


def _cases(
    chosen: PowerToHeat, setting: Setting, demand_kw: Array, wind: Array, pv_kw: Array, price: Array
) -> Iterator[dict[str, Any]]:
    """Each for a year."""
    hours, both = setting.step_h, (False, True)
    sizes = chosen.cop, chosen.plant_kw, chosen.wind_mw, both[: 1 + chosen.with_fleet]
    for cop, plant_kw, wind_mw, with_pv in product(*map(dict.fromkeys, sizes)):
        most_kwh = hours * np.minimum(demand_kw, plant_kw)
        intake = Intake.of(hours * pv_kw * with_pv, hours * 1000 * wind_mw * wind, most_kwh, cop)
        for heat_cost, balancing, network in product(
            dict.fromkeys(chosen.heat_cost_per_mwh), both, both
        ):
            pv_cost = price + network * chosen.network_per_mwh / 1000
            wind_cost = pv_cost - balancing * chosen.balancing_per_mwh / 1000
            heat_kwh, saving = intake.heat_and_saving(
                heat_cost / 1000, pv_cost, wind_cost, chosen.only_when_it_pays
            )
            saving *= setting.per_year
            yield {
                "cop": cop,
                "plant_kw": plant_kw,
                "wind_mw": wind_mw,
                "with_pv": with_pv,
                "heat_cost_per_mwh": heat_cost,
                "balancing": balancing,
                "network": network,
                "heat_mwh": setting.per_year * heat_kwh / 1000,
                "covered_pct": 100 * heat_kwh / (hours * float(demand_kw.sum())),
                "saving": saving,
            } | {
                f"target_cost_{years}_years": affordable_cost(
                    saving, chosen.interest_pct / 100, years
                )
                for years in chosen.payback_years
            }


def _wind(scenario: PowerToHeatScenario, setting: Setting) -> Array:
    chosen = scenario.power_to_heat
    if "wind" in setting.files:
        values = setting.by_step(setting.files["wind"])
        factors = values / chosen.wind_file_rating
        if (wrong := np.flatnonzero(~(np.abs(factors - 0.5) <= _OVER_RATING - 0.5))).size:
            raise HeatshiftError(
                f"{scenario.data.wind[0]} has {values[wrong[0]]:g} at {setting.time_text(wrong[0])}"
                f", outside 0 to {chosen.wind_file_rating:g}; set power_to_heat.wind_file_rating "
                "to what it shows at full power"
            )
        return np.asarray(np.maximum(factors, 0))
    if speeds := setting.weather.wind_m_s:
        span = setting.span
        wind_m_s = speeds.interpolated_means(span.start_s, span.step_s, span.steps)
        usual_m_s = wind_m_s if span.hours >= A_YEAR_H else speeds.values
        with suppress(ValueError):
            factor = wind_factor(usual_m_s, chosen.full_load_hours / HOURS_PER_YEAR)
            return capacity_factor(factor * wind_m_s)
    raise HeatshiftError(
        "the weather has no wind to run a wind farm on; add --wind FILE with its capacity factor, "
        "or give weather with wind_m_s"
    )


def _fleet(scenario: PowerToHeatScenario, setting: Setting, runner: Runner) -> tuple[Array, float]:
    """In its PV expansion and under the rule: the power that leaves it, and its yearly surplus."""
    area, place = Area.of(scenario, setting), SCENARIOS.index("expansion")
    chunks, census = chunk_jobs(area), Census.empty(area)
    for number, result in runner.results(chunks, "Running the fleet"):
        census.add(chunks[number], result)
    surplus = sum(part[place].sum() for part in surpluses(area.fleet, census.accounts))
    return np.maximum(-census.load_w["rule"][place] / 1000, 0), setting.per_year * float(surplus)
