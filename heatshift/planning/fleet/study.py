"""Run the fleet, and each type's optimum."""

from typing import Any

import numpy as np
import pandas as pd

from building.algebra import Array
from heatshift.finance import affordable_cost
from heatshift.planning.fleet import page
from heatshift.planning.fleet.area import Area
from heatshift.planning.fleet.census import (
    SCENARIOS,
    Census,
    chunk_jobs,
    customers_bill,
    suppliers_margin,
    surpluses,
)
from heatshift.planning.fleet.chunks import ChunkJob
from heatshift.planning.fleet.households import Group
from heatshift.planning.fleet.optimum import OptimumJob
from heatshift.planning.fleet.settings import Fleet, FleetScenario
from heatshift.planning.setting import Setting, load_setting
from heatshift.studies.runner import Job, Runner
from heatshift.studies.study import Study


def fleet_study(scenario: FleetScenario, runner: Runner) -> Study:
    fleet, setting = scenario.fleet, load_setting(scenario, wholesale=True)
    area = Area.of(scenario, setting)
    chunks, census, others = chunk_jobs(area), Census.empty(area), {}
    firsts = tuple(Group(place, range(1), one.pv_kwp) for place, one in enumerate(fleet.types))
    samples = ChunkJob(area, firsts, np.zeros((0, len(firsts))))
    jobs: list[Job] = [*chunks, samples, *(OptimumJob(area, group) for group in firsts)]
    for place, result in runner.results(jobs, "Running the fleet"):
        if place < len(chunks):
            census.add(chunks[place], result)
        else:
            others[place - len(chunks)] = result["accounts"]
    sampled = {mode: np.array(accounts) for mode, accounts in others.pop(0).items()}
    sampled["optimum"] = np.array([others[place] for place in sorted(others)])
    types = _types(fleet, census, sampled, setting.per_year)
    totals = {name: _totals(fleet, census, n, setting) for n, name in enumerate(SCENARIOS)}
    loads = {
        f"{name}_{mode}_kw": watts[n] / 1000
        for n, name in enumerate(SCENARIOS)
        for mode, watts in census.load_w.items()
    }
    load = setting.table(spot_per_kwh=area.spot_per_kwh, **loads)
    return Study(
        title="What steering a fleet's heating gains",
        scenario=scenario,
        period=setting.period,
        verdict=page.verdict(scenario, totals),
        sections=page.sections(scenario, types, totals, load),
        results=totals["base"]
        | {"currency": setting.tariff.currency, "types": types.to_dict("records")}
        | {"expansion": totals["expansion"]},
        tables={"fleet.csv": types, "load.csv": load},
        synthetic_prices=setting.synthetic_prices,
        simulated=False,
        assumptions=page.assumptions(scenario),
        notices=setting.notices,
        warnings=setting.warnings,
    )


def _types(
    fleet: Fleet, census: Census, sampled: dict[str, Array], per_year: float
) -> pd.DataFrame:
    """For a household and a year."""
    counts = np.array(list(map(fleet.count, fleet.types)))
    customer, supplier = (per_year * v / counts for v in surpluses(fleet, census.accounts))
    joint = {
        mode: per_year * (suppliers_margin(fleet, own) - customers_bill(fleet, own))
        for mode, own in sampled.items()
    }
    return pd.DataFrame(
        {
            "type": [one.name for one in fleet.types],
            "households": counts,
            "on_off_import_kwh": per_year * census.accounts["on_off"][0, :, 0] / counts,
            "rule_import_kwh": per_year * census.accounts["rule"][0, :, 0] / counts,
            "customer_surplus": customer[0],
            "supplier_surplus": supplier[0],
            "expansion_customer_surplus": customer[1],
            "expansion_supplier_surplus": supplier[1],
            "sample_rule_gain": joint["rule"] - joint["on_off"],
            "sample_optimum_gain": joint["optimum"] - joint["on_off"],
        }
    )


def _totals(fleet: Fleet, census: Census, place: int, setting: Setting) -> dict[str, Any]:
    """Of one scenario, for a year."""
    per_year, count = setting.per_year, sum(map(fleet.count, fleet.types))
    customer, supplier = (per_year * v[place].sum() for v in surpluses(fleet, census.accounts))
    each, kw = (customer + supplier) / count, {m: w[place] / 1000 for m, w in census.load_w.items()}
    mwh = per_year * setting.step_h / 1000
    return {
        "households": count,
        "customer_surplus": customer,
        "supplier_surplus": supplier,
        "surplus": customer + supplier,
        "surplus_per_household": each,
        "peak_kw": {mode: load.max() for mode, load in kw.items()},
        "import_mwh": {mode: mwh * np.maximum(load, 0).sum() for mode, load in kw.items()},
        "export_mwh": {mode: mwh * np.maximum(-load, 0).sum() for mode, load in kw.items()},
        "target_cost_per_household": {
            str(years): affordable_cost(each, fleet.interest_pct / 100, years)
            for years in fleet.payback_years
        },
    }
