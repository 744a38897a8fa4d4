"""Run every demand, and gather what the store saves.

The storage study in words, tables and charts.
"""

from functools import partial

import numpy as np
import pandas as pd

from building.symbolic import Array
from heatshift.errors import HeatshiftError
from heatshift.inputs.standard_profiles import heat_profile
from heatshift.report import charts
from heatshift.report.study import A_YEAR_H, Section, StudyResult
from heatshift.report.wording import amount, money, sign_of
from heatshift.studies.energy_system.inputs import StudyInputs, load_study_inputs
from heatshift.studies.energy_system.storage.model import (
    Heating,
    SizesJob,
    Storage,
    StorageScenario,
    at_pv_share,
    usual_pv_pct,
)
from heatshift.studies.finance import affordable_cost
from heatshift.studies.runner import Runner

GIVEN = "Given"


def verdict(scenario: StorageScenario, summary: pd.DataFrame) -> list[str]:
    given, storage = summary[summary["prices"] == GIVEN], scenario.storage
    first, cash = given.iloc[0], partial(money, currency=scenario.tariff.currency)
    sentences = [
        f"{first.demand}, {amount(first.heat_mwh)} MWh: heat costs {cash(first.cost_without)} "
        f"without a store, and {cash(first.cost_with)} with one of {storage.hours:g} hours "
        f"({amount(first.size_kwh)} kWh). That saves {first.saving_pct:.1f} %.",
        f"Beyond {first.enough_hours:.1f} hours a larger store gains next to nothing.",
    ]
    if pd.notna(first.rolling_keeps_pct):
        sentences[-1] += (
            f" Plans over a rolling {storage.horizon_h} hours keep "
            f"{first.rolling_keeps_pct:.1f} % of the saving."
        )
    if len(given) > 1:
        low, high = given["saving_pct"].min(), given["saving_pct"].max()
        sentences.append(f"Over all categories the saving is {low:.1f} to {high:.1f} %.")
    return sentences


def sections(
    scenario: StorageScenario, summary: pd.DataFrame, sizes: pd.DataFrame
) -> list[Section]:
    storage, sign = scenario.storage, sign_of(scenario.tariff.currency)
    given, names = summary[summary["prices"] == GIVEN], list(summary["prices"].unique())
    savings = [
        [
            row["demand"],
            *(f"{row[key]:,.1f}" for key in ("cost_without", "cost_with", "saving")),
            f"{row['saving_per_mwh']:.2f}",
            *(f"{row[key]:.1f}" for key in ("saving_pct", "enough_hours")),
            "–" if pd.isna(row["rolling_keeps_pct"]) else f"{row['rolling_keeps_pct']:.1f}",
        ]
        for _, row in given.iterrows()
    ]
    own_keys = ["own_demand_mwh", "own_size_kwh", "annuity", "affordable_investment"]
    own = [[row["demand"], *map(amount, row[own_keys])] for _, row in given.iterrows()]
    by_prices = summary["saving_pct"].to_numpy().reshape(-1, len(names))
    hours = sizes["hours"].unique().tolist()
    curves = sizes["saving_pct"].to_numpy().reshape(len(given), len(names), -1)
    axes = "Store, in hours of peak load", "Saving, %"
    found = [
        Section(
            "Savings",
            f"With a store of {storage.hours:g} hours, in {sign}. Enough is the size in hours with "
            "99 % of what any store saves. Rolling is the % of the saving that plans over "
            f"{storage.horizon_h} hours keep.",
            ["", "Without", "With", "Saving", "/MWh", "%", "Enough", "Rolling"],
            savings,
            [
                charts.lines(
                    hours, dict(zip(given["demand"], curves[:, 0], strict=True)), *axes, True
                )
            ],
        ),
        Section(
            "What it could pay for",
            f"At each one's own demand. The yearly saving is the annuity of this investment in "
            f"store and controls, over {storage.lifetime_years} years at "
            f"{storage.interest_pct:g} %.",
            ["", "MWh a year", "Store, kWh", f"Annuity, {sign}", f"Investment, {sign}"],
            own,
        ),
        Section(
            "With more or less PV in the market",
            f"The saving in %, on adjusted prices. The chart is for {given['demand'].iloc[0]}.",
            ["", *names],
            [
                [name, *(f"{pct:.1f}" for pct in row)]
                for name, row in zip(given["demand"], by_prices, strict=True)
            ],
            [charts.lines(hours, dict(zip(names, curves[0], strict=True)), *axes, True)],
        ),
    ]
    return found if len(names) > 1 else found[:2]


def assumptions(
    scenario: StorageScenario, setting: StudyInputs, present_pct: float
) -> list[tuple[str, str]]:
    storage, files = scenario.storage, ", ".join(path.name for path in scenario.data.demand)
    cop = storage.cop
    cop_text = f"by the weather, at {storage.sink_temp_c:g} °C" if cop == "weather" else f"{cop:g}"
    return [
        ("Method", "The optimum of the whole period, with all prices and demands known."),
        ("Demand", files or f"BDEW's standard profiles, {storage.equal_demand_mwh:g} MWh a year."),
        ("Tariff", setting.tariff.formula()),
        (
            "Heat pump",
            f"{storage.capacity_pct:g} % of the peak load, COP {cop_text}. A hotter store would "
            "lower a real COP, so these savings are an upper limit.",
        ),
        (
            "Store",
            f"It starts empty, loses {storage.loss_pct_per_h:g} % an hour, and takes or gives at "
            f"most {storage.flow_pct:g} % of the heat pump's capacity.",
        ),
        (
            "PV scenarios",
            f"Modelled. The given prices are taken to hold {present_pct:.1f} % of PV. Other shares "
            "move each hour along the sorted prices, as a residual load with a standard deviation "
            f"of {storage.residual_spread_pct:g} % of the mean load, besides PV's, would. PV "
            "pushes no price below zero.",
        ),
    ]


_SIZES = 11
_USUAL_KW_PER_KWP = 1000 / 8760


def storage_study(scenario: StorageScenario, runner: Runner) -> StudyResult:
    storage, setting = scenario.storage, load_study_inputs(scenario, ("demand",))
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
            is_rolled = prices_name == GIVEN and savings[-1] > 1e-9 * abs(costs[0])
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
    return StudyResult(
        title="What a heat store saves",
        scenario=scenario,
        period=setting.period,
        verdict=verdict(scenario, tables["storage.csv"]),
        sections=sections(scenario, *tables.values()),
        results=summaries[0] | {"currency": setting.tariff.currency, "results": summaries},
        tables=tables,
        synthetic_prices=setting.synthetic_prices,
        simulated=False,
        assumptions=assumptions(scenario, setting, present_pct),
        notices=setting.notices,
        warnings=setting.warnings,
    )


def _demands_kw(scenario: StorageScenario, setting: StudyInputs) -> list[tuple[str, Array, float]]:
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


def _heating(name: str, kw: Array, storage: Storage, setting: StudyInputs) -> Heating:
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
    scenario: StorageScenario, setting: StudyInputs, present_pct: float
) -> dict[str, Array]:
    storage, spot = scenario.storage, setting.by_step(setting.spot_per_kwh)
    spots = {GIVEN: spot}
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
