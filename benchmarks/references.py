"""What the room's influence is worth to the tuned curve, in eight ordinary homes in 2023."""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

from common import files, header, row

from heatshift import load_scenario
from heatshift.inputs.loading import load_inputs
from heatshift.simulation.baseline import tune_baseline
from heatshift.simulation.experiment import Experiment

EMITTERS = {"Floor": "standard-house", "Radiators": "old-house"}
HOMES = list(product(EMITTERS, (0, 200), ("modulating", "on-off")))


def tuned(home: tuple[str, int, str]) -> tuple[float, float, float]:
    emitter, buffer_l, compressor = home
    settings = {
        "data": files(2023),
        "grid": {},
        "hot_water.volume_l": 200,
        "tank.volume_l": buffer_l,
        "heat_pump.compressor": compressor,
    }
    scenario = load_scenario(EMITTERS[emitter], settings)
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
