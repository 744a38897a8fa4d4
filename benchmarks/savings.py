"""The tables of docs/results.md. Name any of `detailed`, `split`, `matched`, `seeds`."""

import sys

from common import files, header, row, scores

from heatshift import load_scenario
from heatshift.simulation.metrics import saving_pct
from heatshift.studies.jobs import JobMaker, RunJob

CASES = [(house, year) for house in ("standard", "efficient") for year in (2015, 2021, 2022, 2023)]
COLUMNS = ("Curve, €", "Economic, €", "Saving", "K·h too cold: curve", "economic", "Fallbacks")


def against_the_curve(labels: list[tuple], jobs: list[RunJob]) -> None:
    found = scores([*jobs, *(job.baseline() for job in jobs)])
    for label, economic, curve in zip(labels, found, found[len(jobs) :], strict=False):
        costs = (f"{score.net_cost:.2f}" for score in (curve, economic))
        cold = (f"{score.too_cold_kh:.1f}" for score in (curve, economic))
        row(*label, *costs, f"{saving_pct(economic, curve):.1f} %", *cold, economic.fallback_steps)


def job(preset: str, year: int, settings: dict) -> RunJob:
    return JobMaker(load_scenario(preset, {"data": files(year)}))(settings)


def detailed() -> None:
    header("House", "Year", *COLUMNS)
    against_the_curve(CASES, [job(*case, {}) for case in CASES])


def seeds() -> None:
    header("Seed", *COLUMNS)
    tried = range(1, 5)
    against_the_curve([(s,) for s in tried], [job("standard", 2023, {"seed": s}) for s in tried])


def split() -> None:
    """`least-electricity` ignores prices, so its saving is that from efficiency."""
    jobs = [
        job("standard", 2023, {"control.strategy": s}) for s in ("least-electricity", "economic")
    ]
    found = scores([jobs[1].baseline(), *jobs])
    header("Strategy", "Net cost, €", "Saving", "K·h too cold", "Starts")
    for name, score in zip(("curve", "least-electricity", "economic"), found, strict=True):
        saving = f"{saving_pct(score, found[0]):.1f} %"
        row(f"`{name}`", f"{score.net_cost:.2f}", saving, f"{score.too_cold_kh:.1f}", score.starts)


def matched() -> None:
    header("House", "Year", "Economic, €", "Bound, €", "Economic over bound")
    both = (
        {"plant.model": "matched", "forecast.foresight": "perfect"},
        {"control.strategy": "bound"},
    )
    found = scores([job(*case, settings) for case in CASES for settings in both])
    for case, economic, bound in zip(CASES, found[::2], found[1::2], strict=True):
        gap = 100 * (economic.net_cost / bound.net_cost - 1)
        row(*case, f"{economic.net_cost:.2f}", f"{bound.net_cost:.2f}", f"{gap:.2f} %")


if __name__ == "__main__":
    tables = {"detailed": detailed, "split": split, "matched": matched, "seeds": seeds}
    for name in sys.argv[1:] or tables:
        tables[name]()
        print()
