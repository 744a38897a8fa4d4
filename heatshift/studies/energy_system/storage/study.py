"""The storage study: what a heat store saves, by size, kind of user and price scenario."""

import numpy as np
import pandas as pd

from building.symbolic import Array
from heatshift.errors import HeatshiftError
from heatshift.inputs.standard_profiles import heat_profile
from heatshift.report.study import A_YEAR_H, StudyResult
from heatshift.report.wording import amount
from heatshift.studies.energy_system.inputs import StudyInputs, load_study_inputs
from heatshift.studies.energy_system.storage import report
from heatshift.studies.energy_system.storage.model import (
    Heating,
    SizesJob,
    Storage,
    StorageScenario,
    default_pv_share_pct,
    prices_at_pv_share,
)
from heatshift.studies.finance import affordable_cost
from heatshift.studies.runner import Runner

_SIZE_COUNT = 11
_TYPICAL_KW_PER_KWP = 1000 / 8760


def storage_study(scenario: StorageScenario, runner: Runner) -> StudyResult:
    """Work out what a heat store saves on spot prices, for each size and kind of user.

    Parameters
    ----------
    scenario
        The study's scenario.
    runner
        Runs the jobs, and caches their results.

    Returns
    -------
    StudyResult
        Its table storage.csv has the largest store for each demand and price scenario, and
        sizes.csv has every size.

    Raises
    ------
    HeatshiftError
        If a demand is zero, or exceeds the heat pump's capacity.
    """
    storage, inputs = scenario.storage, load_study_inputs(scenario, ("demand",))
    demands = _demands_kw(scenario, inputs)
    present_pct = storage.present_pv_pct
    present_pct = (
        default_pv_share_pct(inputs.span.times[-1].year) if present_pct is None else present_pct
    )
    prices = _heat_prices(scenario, inputs, present_pct)
    sizes_h = tuple(np.unique(np.linspace(0, storage.hours, _SIZE_COUNT).round(6)).tolist())
    steps = round(storage.horizon_h / inputs.step_h)
    jobs = [
        SizesJob(_heating(name, kw, storage, inputs), prices, sizes_h, steps)
        for name, kw, _ in demands
    ]
    results, curves, summaries = dict(runner.results(jobs, "Sizing the stores")), [], []
    for index, (name, kw, own_scale) in enumerate(demands):
        peak_kw, heat_mwh = float(kw.max()), float(kw.sum()) * inputs.step_h / 1000
        for prices_name, curve in results[index]["prices"].items():
            costs = peak_kw * np.array(curve["costs"])
            savings = costs[0] - costs
            labels = {"demand": name, "prices": prices_name}
            figures = {
                "hours": np.array(sizes_h),
                "size_kwh": peak_kw * np.array(sizes_h),
                "cost": costs,
                "saving": savings,
                "saving_per_mwh": savings / heat_mwh,
                "saving_pct": 100 * savings / (abs(costs[0]) or np.inf),
            }
            curves.append(pd.DataFrame(labels | figures))
            last = {key: float(values[-1]) for key, values in figures.items()}
            annuity = last["saving"] * own_scale * inputs.per_year
            rolling = costs[0] - peak_kw * results[index]["rolling_cost"]
            has_rolling = prices_name == report.GIVEN and savings[-1] > 1e-9 * abs(costs[0])
            summaries.append(
                labels
                | {"heat_mwh": heat_mwh, "peak_kw": peak_kw, "cost_without": float(costs[0])}
                | {"cost_with": last.pop("cost"), **last}
                | {
                    "enough_hours": curve["enough_h"],
                    "enough_kwh": curve["enough_h"] * peak_kw,
                    "rolling_keeps_pct": float(100 * rolling / savings[-1])
                    if has_rolling
                    else None,
                    "own_demand_mwh": heat_mwh * own_scale * inputs.per_year,
                    "own_size_kwh": last["size_kwh"] * own_scale,
                    "annuity": annuity,
                    "affordable_investment": affordable_cost(
                        annuity, storage.interest_pct / 100, storage.lifetime_years
                    ),
                }
            )
    tables = {"storage.csv": pd.DataFrame(summaries), "sizes.csv": pd.concat(curves)}
    return inputs.study_result(
        title="What a heat store saves",
        scenario=scenario,
        verdict=report.verdict(scenario, tables["storage.csv"]),
        sections=report.sections(scenario, *tables.values()),
        results=summaries[0] | {"currency": inputs.tariff.currency, "results": summaries},
        tables=tables,
        assumptions=report.assumptions(scenario, inputs, present_pct),
    )


def _demands_kw(scenario: StorageScenario, inputs: StudyInputs) -> list[tuple[str, Array, float]]:
    """Return each demand's name, its series [kW], and the factor to its own yearly demand."""
    if "demand" in inputs.files:
        return [(scenario.data.demand[0].stem, inputs.step_means(inputs.files["demand"]), 1.0)]
    equal_mwh, given = scenario.storage.equal_demand_mwh, (inputs.span, scenario.site)
    return [
        (
            category.name,
            inputs.step_means(heat_profile(category.profile, inputs.weather.temp_c, *given))
            * (1000 * equal_mwh),
            category.demand_mwh / equal_mwh,
        )
        for category in scenario.storage.categories
    ]


def _heating(name: str, kw: Array, storage: Storage, inputs: StudyInputs) -> Heating:
    if not (peak_kw := kw.max()) > 0:
        raise HeatshiftError(f"{name} needs no heat in this period; check its file, or the period")
    capacity = storage.capacity_pct / 100
    if (short := np.flatnonzero(kw > capacity * peak_kw * (1 + 1e-12))).size:
        max_kw, first = capacity * peak_kw, short[0]
        raise HeatshiftError(
            f"{name}: without a store the heat pump's {amount(max_kw)} kW fall short in "
            f"{len(short) * inputs.step_h:,g} h, first at {inputs.time_text(first)} by "
            f"{amount(kw[first] - max_kw)} kW; set storage.capacity_pct to 100 or more"
        )
    hours, flow = inputs.step_h, capacity * storage.flow_pct / 100
    retention = (1 - storage.loss_pct_per_h / 100) ** hours
    return Heating(hours * (kw / peak_kw), hours * capacity, hours * flow, retention)


def _heat_prices(
    scenario: StorageScenario, inputs: StudyInputs, present_pct: float
) -> dict[str, Array]:
    storage, spot = scenario.storage, inputs.step_means(inputs.spot_per_kwh)
    spots = {report.GIVEN: spot}
    if storage.pv_shares_pct and inputs.tariff.kind != "spot":
        inputs.notices.append("The PV scenarios are left out, since they need a spot tariff.")
    elif storage.pv_shares_pct:
        sun = inputs.pv_kw_per_kwp(scenario)
        sun /= sun.mean() if inputs.span.hours >= A_YEAR_H and sun.any() else _TYPICAL_KW_PER_KWP
        spots |= {
            f"PV {pct:g} %": prices_at_pv_share(
                spot, sun, present_pct, pct, storage.residual_spread_pct
            )
            for pct in storage.pv_shares_pct
        }
    by_weather = inputs.cop(scenario.heat_pump_on_site, storage.sink_temp_c)
    cop = by_weather if storage.cop == "weather" else storage.cop
    return {name: inputs.buying_per_kwh(values) / cop for name, values in spots.items()}
