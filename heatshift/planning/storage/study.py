"""Run every demand, and gather what the store saves."""

import numpy as np
import pandas as pd

from building.algebra import Array
from heatshift.data.heat_profiles import heat_profile
from heatshift.errors import HeatshiftError
from heatshift.finance import affordable_cost
from heatshift.planning.setting import Setting, load_setting
from heatshift.planning.storage import page
from heatshift.planning.storage.model import Heating
from heatshift.planning.storage.pv_prices import at_pv_share, usual_pv_pct
from heatshift.planning.storage.settings import Storage, StorageScenario
from heatshift.planning.storage.sizes import SizesJob
from heatshift.report.wording import amount
from heatshift.studies.runner import Runner
from heatshift.studies.study import A_YEAR_H, Study

_SIZES = 11
_USUAL_KW_PER_KWP = 1000 / 8760


def storage_study(scenario: StorageScenario, runner: Runner) -> Study:
    storage, setting = scenario.storage, load_setting(scenario, ("demand",))
    demands = _demands_kw(scenario, setting)
    present_pct = storage.present_pv_pct
    present_pct = usual_pv_pct(setting.span.times[-1].year) if present_pct is None else present_pct
    prices = _heat_prices(scenario, setting, present_pct)
    sizes_h = tuple(np.unique(np.linspace(0, storage.hours, _SIZES).round(6)).tolist())
    steps = round(storage.horizon_h / setting.step_h)
    jobs = [
        SizesJob(_heating(name, kw, storage, setting), prices, sizes_h, steps)
        for name, kw, _ in demands
    ]
    results, curves, summaries = dict(runner.results(jobs, "Sizing the stores")), [], []
    for place, (name, kw, own_share) in enumerate(demands):
        peak_kw, heat_mwh = float(kw.max()), float(kw.sum()) * setting.step_h / 1000
        for prices_name, found in results[place]["prices"].items():
            costs = peak_kw * np.array(found["costs"])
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
            annuity = last["saving"] * own_share * setting.per_year
            rolling = costs[0] - peak_kw * results[place]["rolling_cost"]
            is_rolled = prices_name == page.GIVEN and savings[-1] > 1e-9 * abs(costs[0])
            summaries.append(
                labels
                | {"heat_mwh": heat_mwh, "peak_kw": peak_kw, "cost_without": float(costs[0])}
                | {"cost_with": last.pop("cost"), **last}
                | {
                    "enough_hours": found["enough_h"],
                    "enough_kwh": found["enough_h"] * peak_kw,
                    "rolling_keeps_pct": float(100 * rolling / savings[-1]) if is_rolled else None,
                    "own_demand_mwh": heat_mwh * own_share * setting.per_year,
                    "own_size_kwh": last["size_kwh"] * own_share,
                    "annuity": annuity,
                    "affordable_investment": affordable_cost(
                        annuity, storage.interest_pct / 100, storage.lifetime_years
                    ),
                }
            )
    tables = {"storage.csv": pd.DataFrame(summaries), "sizes.csv": pd.concat(curves)}
    return Study(
        title="What a heat store saves",
        scenario=scenario,
        period=setting.period,
        verdict=page.verdict(scenario, tables["storage.csv"]),
        sections=page.sections(scenario, *tables.values()),
        results=summaries[0] | {"currency": setting.tariff.currency, "results": summaries},
        tables=tables,
        synthetic_prices=setting.synthetic_prices,
        simulated=False,
        assumptions=page.assumptions(scenario, setting, present_pct),
        notices=setting.notices,
        warnings=setting.warnings,
    )


def _demands_kw(scenario: StorageScenario, setting: Setting) -> list[tuple[str, Array, float]]:
    """Each with its name, and its own yearly demand as a share of this one."""
    if "demand" in setting.files:
        return [(scenario.data.demand[0].stem, setting.by_step(setting.files["demand"]), 1.0)]
    equal_mwh, given = scenario.storage.equal_demand_mwh, (setting.span, scenario.site)
    return [
        (
            one.name,
            setting.by_step(heat_profile(one.profile, setting.weather.temp_c, *given))
            * (1000 * equal_mwh),
            one.demand_mwh / equal_mwh,
        )
        for one in scenario.storage.categories
    ]


def _heating(name: str, kw: Array, storage: Storage, setting: Setting) -> Heating:
    if not (peak_kw := kw.max()) > 0:
        raise HeatshiftError(f"{name} needs no heat in this period; check its file, or the period")
    capacity = storage.capacity_pct / 100
    if (short := np.flatnonzero(kw > capacity * peak_kw * (1 + 1e-12))).size:
        most_kw, first = capacity * peak_kw, short[0]
        raise HeatshiftError(
            f"{name}: without a store the heat pump's {amount(most_kw)} kW fall short in "
            f"{len(short) * setting.step_h:,g} h, first at {setting.time_text(first)} by "
            f"{amount(kw[first] - most_kw)} kW; set storage.capacity_pct to 100 or more"
        )
    hours, flow = setting.step_h, capacity * storage.flow_pct / 100
    kept = (1 - storage.loss_pct_per_h / 100) ** hours
    return Heating(hours * (kw / peak_kw), hours * capacity, hours * flow, kept)


def _heat_prices(
    scenario: StorageScenario, setting: Setting, present_pct: float
) -> dict[str, Array]:
    storage, spot = scenario.storage, setting.by_step(setting.spot_per_kwh)
    spots = {page.GIVEN: spot}
    if storage.pv_shares_pct and setting.tariff.kind != "spot":
        setting.notices.append("The PV scenarios are left out, since they need a spot tariff.")
    elif storage.pv_shares_pct:
        sun = setting.pv_kw_per_kwp(scenario)
        sun /= sun.mean() if setting.span.hours >= A_YEAR_H and sun.any() else _USUAL_KW_PER_KWP
        spots |= {
            f"PV {pct:g} %": at_pv_share(spot, sun, present_pct, pct, storage.residual_spread_pct)
            for pct in storage.pv_shares_pct
        }
    by_weather = setting.cop(scenario.heat_pump, storage.sink_temp_c)
    cop = by_weather if storage.cop == "weather" else storage.cop
    return {name: setting.buying_per_kwh(values) / cop for name, values in spots.items()}
