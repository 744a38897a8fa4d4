"""The controller in eight ordinary homes in 2023. Name any interfaces; default: all five.

Power and temperature are set against the tuned curve, and the others against the unit left alone.
"""

import sys
from itertools import product
from statistics import median

from common import files, header, row, scores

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


def table(interface: str) -> None:
    jobs, accepts = [], {"unit.accepts": interface}
    for make in map(JobMaker, map(scenario_of, HOMES)):
        job, alone = make(accepts), make(accepts | {"control.strategy": "left-alone"})
        jobs += [job, job.baseline() if interface in ("power", "temperature") else alone]
    found = scores(jobs)
    pairs = list(zip(found[::2], found[1::2], strict=True))
    print(f"By {interface}:\n")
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


if __name__ == "__main__":
    for name in sys.argv[1:] or INTERFACES:
        table(name)
