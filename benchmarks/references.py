"""What the room's influence is worth to the tuned curve, in eight ordinary homes in 2023."""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from common import header, row
from ordinary_homes import HOMES, scenario_of

from heatshift.inputs.loading import load_inputs
from heatshift.simulation.baseline import tune_baseline
from heatshift.simulation.experiment import Experiment


def tuned(home: tuple[str, int, str]) -> tuple[float, float, float]:
    scenario = scenario_of(home)
    tuning = tune_baseline(Experiment(scenario, load_inputs(scenario)))
    return tuning.plain_net_cost, tuning.net_cost, tuning.rules.room_influence


if __name__ == "__main__":
    header(
        "Emitter", "Buffer, l", "Compressor", "Without, €", "With, €", "Saving", "Influence, K/K"
    )
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for home, (plain, cost, influence) in zip(HOMES, pool.map(tuned, HOMES), strict=True):
            saving = f"{100 * (1 - cost / plain):.1f} %"
            row(*home, f"{plain:.2f}", f"{cost:.2f}", saving, f"{influence:.1f}")
            if cost > plain:
                sys.exit(f"The room's influence makes {home} dearer.")
