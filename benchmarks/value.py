"""The strategies and the study of their value. Name any of `strategies`, `study` and `years`."""

import json
import sys
import tempfile
from pathlib import Path

from common import files, header, measure, row, scores

from heatshift import load_scenario
from heatshift.simulation.metrics import saving_pct
from heatshift.studies.jobs import JobMaker
from mpc.settings import STRATEGIES

LIMIT_S = 720
FEWER = ["--strategies=", "--foresights=", "--tanks=2000", "--tariffs=spot"]


def strategies() -> None:
    """2023 on the matched plant, with perfect foresight."""
    perfect = {"plant.model": "matched", "forecast.foresight": "perfect", "data": files(2023)}
    make = JobMaker(load_scenario(None, perfect))
    jobs = [make({"control.strategy": name}) for name in STRATEGIES]
    found = dict(zip(STRATEGIES, scores(jobs), strict=True))
    header(
        "Strategy", "Net cost, €", "Saving", "Electricity, kWh", "Mean price, €/kWh", "K·h too cold"
    )
    for name, score in (ranked := sorted(found.items(), key=lambda item: item[1].net_cost)):
        row(
            f"`{name}`",
            f"{score.net_cost:.2f}",
            f"{saving_pct(score, found['curve']):.1f} %",
            f"{score.electricity_kwh:.0f}",
            f"{score.cost / score.electricity_kwh:.4f}",
            f"{score.too_cold_kh:.1f}",
        )
    best = [
        *(name for name, _ in ranked[:2]),
        min(found, key=lambda name: found[name].electricity_kwh),
        min(found, key=lambda name: found[name].cost / found[name].electricity_kwh),
    ]
    too_cold = max(score.too_cold_kh for score in found.values()) > 20
    if too_cold or best != ["bound", "economic", "least-electricity", "least-price"]:
        sys.exit("A strategy is too cold, or not the best at its own objective.")


def run_study(year: int, options: list[str]) -> tuple[float, float]:
    data = [f"--{kind}={path}" for kind, paths in files(year).items() for path in paths]
    with tempfile.TemporaryDirectory() as out:
        cost = measure(["study", "value", *data, *options, "--jobs=2", "--out", out])
        summary = json.loads(Path(out, "summary.json").read_text("utf-8"))
    print(f"{year}: {summary['verdict']}\n")
    money = ("curve_cost", "saving", "efficiency", "price_response", "affordable_cost")
    header("House", "Tank, l", "Strategy", "Foresight", "Tariff", *money, "K·h too cold")
    for v in summary["variants"]:
        names = v["house"], f"{v['tank_l']:.0f}", v["strategy"], v["foresight"], v["tariff"]
        row(*names, *(f"{v[name]:.0f}" for name in money), f"{v['too_cold_kh']:.1f}")
    for tank in summary["tanks"]:
        print(
            f"\n{tank['instead_of_l']:.0f} to {tank['tank_l']:.0f} l saves {tank['saving']:.0f} €"
        )
    return cost


def study() -> None:
    """The default study of 2023, on two cores."""
    seconds, megabytes = run_study(2023, [])
    print(f"\n{seconds / 60:.1f} minutes, {megabytes:.0f} MB")
    if seconds > LIMIT_S:
        sys.exit(f"Over the limit of {LIMIT_S} s.")


def years() -> None:
    for year in (2015, 2022):
        run_study(year, FEWER)


if __name__ == "__main__":
    tables = {"strategies": strategies, "study": study, "years": years}
    for name in sys.argv[1:] or tables:
        tables[name]()
        print()
