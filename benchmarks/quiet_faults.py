"""The service's checks on homes of the population: false alarms, and faults that give no error.

The service's cycle runs against a simulated plant over a socket. Its weather file is the truth with
a forecast's errors. Each home takes the next interface. Without --faults it runs a sound winter,
with --cost again without the checks. With --faults it gets each fault once, at a random
time and size, and the run ends with status 1 unless each is named once, above 18.5 °C.
"""

import argparse
import logging
import random
import sys
import tempfile
import threading
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import files, header, row

from building.onboard_control import INTERFACES
from heatshift import Scenario, load_scenario
from heatshift.inputs.loading import load_inputs
from heatshift.service.diagnosis.faults import FaultDiagnosis
from heatshift.service.loop.cycle import Cycle
from heatshift.simulation.experiment import Experiment
from heatshift.studies.population.homes import draw_home
from plant_link import PlantClient, PlantServer

from faults import Fault, FaultyPlant

COLDEST_C, SLOT_H = 18.5, 144
FAULTS = {
    "stuck": ((17.0, 24.0), 48, {"room_sensor"}),
    "noisy": ((17.0, 24.0), 48, {"room_sensor"}),
    "drift": ((0.5, 1.5), 96, {"balance"}),
    "sun": ((10.0, 15.0), 72, {"sunlit"}),
    "no_heat": ((0, 0), 12, {"no_heat"}),
    "own_curve": ((0, 0), 48, {"ignored", "no_heat"}),
}
"""Each fault's range of sizes, its length [h], and the alarms that name it."""
FAULT_DAYS = (len(FAULTS) + 1) * SLOT_H // 24
VERDICT = ("Fault", "Size", "Named after, h", "Times", "Coldest, °C", "Met")
CHECKS = ("room_sensor", "balance", "sunlit", "no_heat", "ignored")


def forecast_file(scenario: Scenario, folder: Path) -> Path:
    """The true weather, off by a factor on each day's sun and by a slow error in temperature."""
    table = pd.read_csv(scenario.data.weather[-1], index_col=0)[["temp_c", "ghi_w_m2"]]
    normal = np.random.default_rng(scenario.seed).standard_normal((2, len(table) // 12 + 1))
    sun, temp_k = (np.repeat(draws, 12)[: len(table)] for draws in normal)
    table["ghi_w_m2"] = (table["ghi_w_m2"] * np.exp(0.3 * sun - 0.045)).clip(upper=1000).round()
    table["temp_c"] = (table["temp_c"] + temp_k).round(1)
    table.to_csv(folder / "weather.csv")
    return folder / "weather.csv"


def served(scenario: Scenario, faults: list[Fault]) -> tuple[FaultyPlant, list, float, bool]:
    """Return the plant, each alarm's name and hour, the cost, and whether a check ever acted."""
    experiment, stop = Experiment(scenario, load_inputs(scenario)), threading.Event()
    plant, has_acted = FaultyPlant(experiment.plant_spec, faults), False
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        server = stack.enter_context(PlantServer(plant, "tcp://127.0.0.1:*"))
        (thread := threading.Thread(target=server.serve, args=(stop.is_set,))).start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        told = load_scenario(scenario, {"data.weather": [forecast_file(scenario, folder)]})
        cycle = Cycle(told, folder, stack.enter_context(PlantClient(server.address)), observe=False)
        stack.enter_context(closing(cycle.store))
        while plant.hours < experiment.span.hours - 1:
            before_h = plant.hours
            cycle.run()
            if plant.hours == before_h:
                sys.exit(f"The service has stalled at hour {before_h:g}: {cycle.alarms.active}")
            is_blind = any("has jumped" in notice for notice in cycle.diagnosis.notices)
            has_acted |= is_blind or cycle.diagnosis.reading_error_k > 0
            has_acted |= any(map(cycle.failsafe.holds, CHECKS))
        begun = cycle.store.rows("SELECT name, time_s FROM alarms WHERE text > ''")
        alarms = [(n, (s - experiment.span.start_s) / 3600) for n, s in begun if n in CHECKS]
        cost = cycle.costs.costs(int(cycle.clock.now_s())).total.cost
    return plant, alarms, cost, has_acted


def home_of(number: int, seeds: str, period: dict) -> Scenario:
    """A home of the population. Each takes the next interface."""
    interface = INTERFACES[number % len(INTERFACES)]
    return draw_home(number, seeds, interface, load_scenario(None, period)).scenario


def scenario_of(options: argparse.Namespace, number: int) -> Scenario:
    logging.disable(logging.WARNING)
    days = FAULT_DAYS if options.faults else options.days
    period = {"data": files(2023), "run.start": options.start, "run.days": days}
    return home_of(number, options.seeds, period)


def sound_winter(options: argparse.Namespace, number: int) -> list[tuple]:
    scenario = scenario_of(options, number)
    _, alarms, cost, has_acted = served(scenario, [])
    unchecked = cost
    if has_acted and options.cost:
        off = {"checked": lambda _, measurement, *__: measurement, "check_records": lambda *_: None}
        with patch.multiple(FaultDiagnosis, **off):
            unchecked = served(scenario, [])[2]
    false = [each for each in alarms if each[0] != "sunlit" or not scenario.plant.room_sensor_sun_k]
    named = ", ".join(f"{name} on day {hour / 24:.0f}" for name, hour in false) or "none"
    return [
        (
            number,
            scenario.unit.interface,
            named,
            f"{100 * (cost / unchecked - 1):.2f} %" * options.cost,
        )
    ]


def drawn_faults(seed: int) -> list[Fault]:
    """Each fault once, in a random order. They are over after `FAULT_DAYS`."""
    draw = random.Random(seed)
    return [
        Fault(kind, round(draw.uniform(*sizes), 1), SLOT_H * slot + draw.randrange(24), hours)
        for slot, kind in enumerate(draw.sample(list(FAULTS), len(FAULTS)), start=1)
        for sizes, hours, _ in [FAULTS[kind]]
    ]


def verdict(fault: Fault, alarms: list[tuple[str, float]], room_c: pd.Series) -> tuple:
    """Return the cells of `VERDICT`. Alarms and the room's minima come with their hours."""
    after_h = [h - fault.start_h for name, h in alarms if name in FAULTS[fault.kind][2]]
    named_h = min((h for h in after_h if 0 <= h <= fault.hours), default=np.inf)
    coldest_c = room_c.loc[fault.start_h : fault.start_h + fault.hours + 12].min()
    count = sum(0 <= h <= fault.hours for h in after_h)
    is_met = count == 1 and (coldest_c >= COLDEST_C or fault.kind == "no_heat")
    cells = fault.kind, fault.size, f"{named_h:.1f}", count, f"{coldest_c:.1f}"
    return *cells, "yes" if is_met else "no"


def with_faults(options: argparse.Namespace, number: int) -> list[tuple]:
    scenario, faults = scenario_of(options, number), drawn_faults(number)
    plant, alarms, *_ = served(scenario, faults)
    room_c = pd.Series({hour: min(truth.zone_path_c) for hour, truth in plant.truths})
    return [(number, scenario.unit.interface, *verdict(f, alarms, room_c)) for f in faults]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", action="store_true")
    parser.add_argument("--cost", action="store_true")
    parser.add_argument("--homes", type=int, default=10)
    parser.add_argument("--seeds", choices=("tuning", "reporting"), default="reporting")
    parser.add_argument("--start", default="2023-01-02")
    parser.add_argument("--days", type=int, default=89, help="Of a sound winter.")
    parser.add_argument("--jobs", type=int)
    options, are_met = parser.parse_args(), True
    if options.faults:
        header("Home", "Interface", *VERDICT)
    else:
        header("Home", "Interface", "False alarms", "Cost of the checks")
    run = partial(with_faults if options.faults else sound_winter, options)
    with ProcessPoolExecutor(options.jobs, mp_context=get_context("spawn")) as pool:
        for rows in pool.map(run, range(1, options.homes + 1)):
            for cells in rows:
                row(*cells)
                are_met &= cells[-1] != "no"
    sys.exit(None if are_met else "A criterion was not met.")


if __name__ == "__main__":
    main()
