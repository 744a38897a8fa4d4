"""The controller in eight ordinary homes in 2023. Name any interfaces; default: all five.

Power and temperature are set against the tuned curve, and the others against the unit left alone.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from statistics import median

from common import files, header, row, score_with_perfect_knowledge, scores

from building.heating_curve import HeatingCurve
from building.onboard_control import INTERFACES
from heatshift import Scenario, load_scenario
from heatshift.simulation.metrics import saving_pct
from heatshift.studies.jobs import JobMaker

EMITTERS = {"Floor": "standard-house", "Radiators": "old-house"}
HOMES = list(product(EMITTERS, (0, 200), ("modulating", "on-off")))


def scenario_of(home: tuple[str, int, str]) -> Scenario:
    emitter, buffer_l, compressor = home
    settings = {
        "data": files(2023),
        "grid": {},
        "hot_water.volume_l": 200,
        "tank.volume_l": buffer_l,
        "heat_pump.compressor": compressor,
    }
    return load_scenario(EMITTERS[emitter], settings)


def installers_curve(scenario: Scenario) -> dict[str, float]:
    """The curve that is assumed for the offset and the room's setpoint, as keys of [unit]."""
    curve = HeatingCurve.generous(scenario.home, scenario.comfort.highest_min_temp_c)
    return {f"unit.{name}": temp_c for name, temp_c in vars(curve).items()}


def table(interface: str, cache: str, states_curve: bool = False) -> None:
    jobs = []
    for scenario in map(scenario_of, HOMES):
        make, curve = JobMaker(scenario), installers_curve(scenario) if states_curve else {}
        job = make({"unit.accepts": interface} | curve)
        is_direct = interface in ("power", "temperature")
        jobs += [job, make({}).baseline() if is_direct else job.baseline("left-alone")]
    found = scores(jobs, cache)
    pairs = list(zip(found[::2], found[1::2], strict=True))
    print(f"By {interface}{', on the curve of an installer' * states_curve}:\n")
    header(
        *("Emitter", "Buffer, l", "Compressor", "Reference, €", "Economic, €", "Saving"),
        *("K·h too cold: reference", "economic", "Starts: reference", "economic"),
    )
    for home, (ours, theirs) in zip(HOMES, pairs, strict=True):
        both = theirs, ours
        costs, saving = (f"{s.net_cost:.2f}" for s in both), f"{saving_pct(ours, theirs):.1f} %"
        row(
            *home,
            *costs,
            saving,
            *(f"{s.too_cold_kh:.1f}" for s in both),
            *(s.starts for s in both),
        )
    print(f"\nThe median saving is {median(saving_pct(*pair) for pair in pairs):.1f} %.\n")


def with_perfect_knowledge(cache: str) -> None:
    scenarios = [
        load_scenario(scenario_of(home), {"unit.accepts": "temperature"}) for home in HOMES
    ]
    curves = scores([JobMaker(scenario_of(home))({}).baseline() for home in HOMES], cache)
    print("By temperature, with perfect knowledge:\n")
    header("Emitter", "Buffer, l", "Compressor", "Saving", "K·h too cold")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        found = pool.map(score_with_perfect_knowledge, scenarios)
        for home, ours, curve in zip(HOMES, found, curves, strict=True):
            row(*home, f"{saving_pct(ours, curve):.1f} %", f"{ours.too_cold_kh:.1f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or INTERFACES:
            table(name, folder)
            if name == "temperature":
                with_perfect_knowledge(folder)
            if name == "sg_ready":
                table(name, folder, states_curve=True)
