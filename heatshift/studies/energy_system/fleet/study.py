"""The fleet study: what a supplier and its customers gain by controlling their heating."""

from typing import Any

import numpy as np
import pandas as pd

from building.symbolic import Array
from heatshift.report.study import StudyResult
from heatshift.studies.energy_system.fleet import report
from heatshift.studies.energy_system.fleet.households import Group, SharedInputs
from heatshift.studies.energy_system.fleet.optimum import OptimumJob
from heatshift.studies.energy_system.fleet.settings import Fleet, FleetScenario
from heatshift.studies.energy_system.fleet.simulation import (
    SCENARIOS,
    ChunkJob,
    FleetTotals,
    chunk_jobs,
    customers_bill,
    suppliers_margin,
    surpluses,
)
from heatshift.studies.energy_system.inputs import StudyInputs, load_study_inputs
from heatshift.studies.finance import affordable_cost
from heatshift.studies.runner import Job, Runner


def fleet_study(scenario: FleetScenario, runner: Runner) -> StudyResult:
    """Simulate a fleet under on/off control and under the rule, and solve each type's optimum.

    Parameters
    ----------
    scenario
        The study's scenario.
    runner
        Runs the jobs, and caches their results.

    Returns
    -------
    StudyResult
        Its table fleet.csv has each type's yearly figures for one household, and load.csv has the
        fleet's load in each step.

    Raises
    ------
    HeatshiftError
        If a household's device is too small for its demand.
    """
    fleet, inputs = scenario.fleet, load_study_inputs(scenario, wholesale=True)
    shared = SharedInputs.of(scenario, inputs)
    chunks, fleet_totals, others = chunk_jobs(shared), FleetTotals.empty(shared), {}
    firsts = tuple(
        Group(index, range(1), household.pv_kwp) for index, household in enumerate(fleet.types)
    )
    samples = ChunkJob(shared, firsts, np.zeros((0, len(firsts))))
    jobs: list[Job] = [*chunks, samples, *(OptimumJob(shared, group) for group in firsts)]
    for index, result in runner.results(jobs, "Running the fleet"):
        if index < len(chunks):
            fleet_totals.add(chunks[index], result)
        else:
            others[index - len(chunks)] = result["accounts"]
    sampled = {mode: np.array(accounts) for mode, accounts in others.pop(0).items()}
    sampled["optimum"] = np.array([others[index] for index in sorted(others)])
    types = _type_table(fleet, fleet_totals, sampled, inputs.per_year)
    totals = {name: _totals(fleet, fleet_totals, n, inputs) for n, name in enumerate(SCENARIOS)}
    loads = {
        f"{name}_{mode}_kw": watts[n] / 1000
        for n, name in enumerate(SCENARIOS)
        for mode, watts in fleet_totals.load_w.items()
    }
    load = inputs.table(spot_per_kwh=shared.spot_per_kwh, **loads)
    return inputs.study_result(
        title="What steering a fleet's heating gains",
        scenario=scenario,
        verdict=report.verdict(scenario, totals),
        sections=report.sections(scenario, types, totals, load),
        results=totals["base"]
        | {"currency": inputs.tariff.currency, "types": types.to_dict("records")}
        | {"expansion": totals["expansion"]},
        tables={"fleet.csv": types, "load.csv": load},
        assumptions=report.assumptions(scenario),
    )


def _type_table(
    fleet: Fleet, fleet_totals: FleetTotals, sampled: dict[str, Array], per_year: float
) -> pd.DataFrame:
    """Tabulate each type's figures for one household and one year."""
    counts = np.array(list(map(fleet.count, fleet.types)))
    customer, supplier = (per_year * v / counts for v in surpluses(fleet, fleet_totals.accounts))
    joint = {
        mode: per_year * (suppliers_margin(fleet, accounts) - customers_bill(fleet, accounts))
        for mode, accounts in sampled.items()
    }
    return pd.DataFrame(
        {
            "type": [household.name for household in fleet.types],
            "households": counts,
            "on_off_import_kwh": per_year * fleet_totals.accounts["on_off"][0, :, 0] / counts,
            "rule_import_kwh": per_year * fleet_totals.accounts["rule"][0, :, 0] / counts,
            "customer_surplus": customer[0],
            "supplier_surplus": supplier[0],
            "expansion_customer_surplus": customer[1],
            "expansion_supplier_surplus": supplier[1],
            "sample_rule_gain": joint["rule"] - joint["on_off"],
            "sample_optimum_gain": joint["optimum"] - joint["on_off"],
        }
    )


def _totals(
    fleet: Fleet, fleet_totals: FleetTotals, index: int, inputs: StudyInputs
) -> dict[str, Any]:
    """Return the yearly totals of the scenario at this index."""
    per_year, count = inputs.per_year, sum(map(fleet.count, fleet.types))
    customer, supplier = (
        per_year * v[index].sum() for v in surpluses(fleet, fleet_totals.accounts)
    )
    per_household, kw = (
        (customer + supplier) / count,
        {m: w[index] / 1000 for m, w in fleet_totals.load_w.items()},
    )
    mwh = per_year * inputs.step_h / 1000
    return {
        "households": count,
        "customer_surplus": customer,
        "supplier_surplus": supplier,
        "surplus": customer + supplier,
        "surplus_per_household": per_household,
        "peak_kw": {mode: load.max() for mode, load in kw.items()},
        "import_mwh": {mode: mwh * np.maximum(load, 0).sum() for mode, load in kw.items()},
        "export_mwh": {mode: mwh * np.maximum(-load, 0).sum() for mode, load in kw.items()},
        "target_cost_per_household": {
            str(years): affordable_cost(per_household, fleet.interest_pct / 100, years)
            for years in fleet.payback_years
        },
    }
