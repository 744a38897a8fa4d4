"""How often a trial's interval holds the true saving, and how wide it is.

Each home of the population has its own seed and takes the next interface. The true saving is that
of a whole run of `economic` against a whole run of the unit left alone, over the same days. A
second trial has the unit left alone on both sides, so any saving that it claims is false.

The estimate that the service shows outside a trial is checked on each week of the two whole runs.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import pandas as pd
from common import files, header, row
from quiet_faults import home_of

from heatshift import load_scenario
from heatshift.inputs.loading import load_inputs
from heatshift.simulation.experiment import Experiment
from heatshift.simulation.saving_estimate import estimate_saving
from heatshift.simulation.session import RunSpec, Session
from heatshift.simulation.trial import trial_result
from plant_sim.plant import SimulatedPlant

DAYS = (30, 60, 120)
YEARS = (2023, 2022, 2021, 2015)


def trace_of(experiment: Experiment, strategy: str) -> pd.DataFrame:
    session = Session(experiment)
    session.run([RunSpec(strategy, strategy)], SimulatedPlant(experiment.plant_spec))
    return session.runs[strategy].trace


def winter(options: argparse.Namespace, number: int) -> tuple[list[dict], list[dict]]:
    year = YEARS[number % len(YEARS)]
    period = {"data": files(year), "run.start": f"{year}-01-02", "run.days": max(DAYS)}
    scenario = home_of(number, options.seeds, period)
    whole = Experiment(scenario, load_inputs(scenario))
    trial = Experiment(
        load_scenario(scenario, {"trial.block_days": options.block_days}), whole.inputs
    )
    ours, mixed = (trace_of(experiment, "economic") for experiment in (whole, trial))
    alone, rows = trace_of(trial, "left-alone"), []
    for days in DAYS:
        first = slice(24 * days)
        found, null = (trial_result(trial, trace[first]) for trace in (mixed, alone))
        true_pct = 100 * (1 - ours["cost"][first].sum() / alone["cost"][first].sum())
        ends = {"low": found.low_pct, "high": found.high_pct, "null_low": null.low_pct}
        rows.append({"days": days, "true": true_pct, "found": found.saving_pct, **ends})
    weeks = []
    for week in (slice(hour, hour + 168) for hour in range(168, len(ours) - 167, 168)):
        true_pct = 100 * (1 - ours["cost"][week].sum() / alone["cost"][week].sum())
        found, null = (estimate_saving(whole.scenario, trace[week]) for trace in (ours, alone))
        if found and null:
            weeks.append({"`economic`": found.saving_pct - true_pct, "Left alone": null.saving_pct})
    return rows, weeks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=20)
    parser.add_argument("--seeds", choices=("tuning", "reporting"), default="reporting")
    parser.add_argument("--block-days", type=int, default=3)
    options = parser.parse_args()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        winters = list(pool.map(partial(winter, options), range(1, options.homes + 1)))
    table = pd.DataFrame([cells for rows, _ in winters for cells in rows], dtype=float)
    header(
        *("Days", "With a result", "Holds the true saving", "Median width, points"),
        *("Mean error, points", "Shows a saving", "Claims one with both sides alone"),
    )
    for days, homes in table.groupby("days"):
        row(
            *(
                f"{days:.0f}",
                homes["found"].count(),
                homes["true"].between(homes["low"], homes["high"]).sum(),
            ),
            f"± {(homes['high'] - homes['low']).median() / 2:.1f}",
            f"{(homes['found'] - homes['true']).mean():+.1f}",
            *((homes["low"] > 0).sum(), (homes["null_low"] > 0).sum()),
        )
    print()
    header("The estimate's error, points", "Weeks", "Median", "10 %", "90 %")
    for name, errors in pd.DataFrame([cells for _, weeks in winters for cells in weeks]).items():
        row(name, len(errors), *(f"{errors.quantile(q):+.1f}" for q in (0.5, 0.1, 0.9)))


if __name__ == "__main__":
    main()
