"""The tables of docs/results.md. Name any of `detailed`, `matched` and `seeds`; default: all."""

import sys

from common import files, header, row

import heatshift

CASES = [
    *(("standard-house", year) for year in (2015, 2021, 2022, 2023)),
    *(("efficient-house", year) for year in (2015, 2021, 2022, 2023)),
]
COLUMNS = ("Curve, €", "Economic, €", "Saving", "K·h too cold: curve", "economic", "Fallbacks")


def cells(simulation: heatshift.Simulation) -> list[str]:
    curve, economic = simulation.baseline.score, simulation.result.score
    return [
        f"{curve.net_cost:.2f}",
        f"{economic.net_cost:.2f}",
        f"{simulation.saving_pct:.1f} %",
        f"{curve.too_cold_kh:.1f}",
        f"{economic.too_cold_kh:.1f}",
        str(economic.fallback_steps),
    ]


def detailed() -> None:
    header("House", "Year", *COLUMNS)
    for preset, year in CASES:
        simulation = heatshift.simulate(preset, **files(year))
        row(simulation.scenario.name, year, *cells(simulation))


def seeds() -> None:
    header("Seed", *COLUMNS)
    for seed in range(1, 5):
        row(seed, *cells(heatshift.simulate(settings={"seed": seed}, **files(2023))))


def matched() -> None:
    header("House", "Year", "Curve, €", "Economic, €", "Bound, €", "Economic over bound")
    settings = {"plant.model": "matched", "forecast.foresight": "perfect"}
    for preset, year in CASES:
        comparison = heatshift.compare(preset, settings=settings, **files(year))
        cost = {name: run.score.net_cost for name, run in comparison.strategies.items()}
        gap = f"{100 * (cost['economic'] / cost['bound'] - 1):.2f} %"
        row(comparison.scenario.name, year, *(f"{value:.2f}" for value in cost.values()), gap)


if __name__ == "__main__":
    tables = {"detailed": detailed, "matched": matched, "seeds": seeds}
    for name in sys.argv[1:] or tables:
        tables[name]()
        print()
