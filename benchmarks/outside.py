"""heatshift on plants that others designed: houses of EnergyPlus and i4b, and BOPTEST's case.

None comes with heatshift. A plant whose path is not given is skipped.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pandas as pd
from boptest_kpis import kpis
from common import DATA, header, row

from building import Setpoint
from heatshift import HeatshiftError, identify, simulate
from heatshift.io.fmu_maps import load_map
from plant_link import PlantClient, PlantServer, Reading

DAYS, DAY_S = 14, 86_400
PERIODS = {"peak_heat_day": "2019-01-17", "typical_heat_day": "2019-04-19"}
PUBLISHED = [
    {"cost_tot": 0.908761, "tdis_tot": 8.381, "ener_tot": 3.478},
    {"cost_tot": 0.412675, "tdis_tot": 9.442, "ener_tot": 1.774},
]
"""BOPTEST's baselines/csv/df_kpi_bestest_hydronic_heat_pump.csv, with highly dynamic prices."""
THERMOSTAT_C, THERMOSTAT_S = (21.2, 21.6), 900
FULL_SPEED_KW = 100
"""More than the unit can give."""
I4B_HOUSES = [
    ("sfh_1958_1968_0_soc", "4R3C"),
    ("sfh_1984_1994_0_soc", "4R3C"),
    ("sfh_2016_now_0_soc", "4R3C"),
    ("sfh_2016_now_0_soc", "7R5C"),
]
PRICED_ROWS = [
    ("energyplus", "masonry floor new", "time-of-use"),
    ("energyplus", "masonry radiators old", "time-of-use"),
    ("energyplus", "timber floor new", "time-of-use"),
    ("energyplus", "masonry floor new", "fees"),
    ("i4b", "sfh_1958_1968_0_soc 4R3C", "time-of-use"),
    ("i4b", "sfh_1984_1994_0_soc 4R3C", "time-of-use"),
    ("i4b", "sfh_2016_now_0_soc 7R5C", "time-of-use"),
    ("i4b", "sfh_2016_now_0_soc 4R3C", "spot"),
]
"""The simulator, the house and the tariff."""


class Recorded:
    """A plant that keeps the true paths of each hold since its last reset."""

    def __init__(self, plant):
        self._plant, self.holds = plant, []

    def __getattr__(self, name: str):
        return getattr(self._plant, name)

    def reset(self) -> None:
        self._plant.reset()
        self.holds = []

    def apply(self, setpoint: Setpoint, hold_s: float) -> Reading:
        start = self._plant.measure().measurement.time
        reading = self._plant.apply(setpoint, hold_s)
        path_c, path_kwh = reading.truth.zone_path_c, reading.truth.electricity_path_kwh
        step_s = hold_s / len(path_c)
        columns = {"zone_temp_c": path_c, "electricity_kwh": path_kwh, "hours": step_s / 3600}
        times = pd.date_range(start, periods=len(path_c), freq=pd.Timedelta(seconds=step_s))
        self.holds.append(pd.DataFrame(columns, times))
        return reading


@contextmanager
def served(plant: Recorded) -> Iterator[str]:
    stop = threading.Event()
    with PlantServer(plant, "tcp://127.0.0.1:*") as server:
        (thread := threading.Thread(target=server.serve, args=[stop.is_set])).start()
        try:
            yield server.address
        finally:
            stop.set()
            thread.join()


def own_controller(address: str) -> None:
    with PlantClient(address, timeout_s=60) as plant:
        for _ in range(DAYS):
            plant.apply(Setpoint(), DAY_S)


def thermostat(address: str) -> None:
    with PlantClient(address, timeout_s=60) as plant:
        zone_c, is_on = plant.measure().measurement.zone_temp_c, False
        for _ in range(DAYS * DAY_S // THERMOSTAT_S):
            is_on = zone_c < THERMOSTAT_C[0] or (is_on and zone_c <= THERMOSTAT_C[1])
            setpoint = Setpoint(hp_heat_kw=FULL_SPEED_KW * is_on)
            zone_c = plant.apply(setpoint, THERMOSTAT_S).measurement.zone_temp_c


def heatshift_by(interface: str, scenario: Path, address: str) -> None:
    with PlantClient(address) as plant:
        start = plant.measure().measurement.time.isoformat()
    settings = {"unit.accepts": [interface]}
    simulate(scenario, start=start, days=DAYS, settings=settings, plant=address, baseline=False)


def cell(found: dict[str, float]) -> str:
    return f"{found['cost_tot']:.3f} / {found['tdis_tot']:.1f} / {found['ener_tot']:.2f}"


def boptest(fmu: Path, prices: Path, log: Path, known: Path, interfaces: list[str]) -> None:
    from heatshift.simulation.fmu_process import FmuPlant  # it needs the fmu extra

    price = pd.read_csv(prices, index_col=0, parse_dates=True).iloc[:, 0]
    with tempfile.TemporaryDirectory() as folder:
        controllers = {"Its own PI controller": own_controller, "A thermostat": thermostat}
        if interfaces:
            identify(log, known).save(folder)
        for name in interfaces:
            scenario = Path(folder, "scenario.toml")
            controllers[f"heatshift, by {name}"] = partial(heatshift_by, name, scenario)
        cells = {name: [] for name in controllers}
        for start in PERIODS.values():
            with FmuPlant(fmu, load_map("boptest", start)) as model:
                plant = Recorded(model)
                for name, control in controllers.items():
                    plant.reset()
                    try:
                        with served(plant) as address:
                            control(address)
                    except HeatshiftError as error:
                        cells[name] += [f"failed: {error}", ""]
                    else:
                        starts = plant.measure().truth.starts
                        cells[name] += [cell(kpis(pd.concat(plant.holds), price)), starts]
    print("As cost_tot [€/m²] / tdis_tot [K·h] / ener_tot [kWh/m²].\n")
    header("Controller", *(title for name in PERIODS for title in (f"`{name}`", "Starts")))
    row("Its own PI controller, as published", *(c for p in PUBLISHED for c in (cell(p), "")))
    for name, values in cells.items():
        row(name, *values)


def i4b(checkout: Path, check: Path, interfaces: list[str]) -> None:
    def cost_and_cold(score: dict) -> str:
        return f"{score['cost']:,.0f}, {score['too_cold_kh']:,.1f}"

    print(
        "Eight weeks of 2023, in € and K·h too cold. In brackets, the cost over the last curve's.\n"
    )
    references = "Installer's curve", "Tuned curve", "Tuned, with the room's influence"
    header("House", "Limit, K·h", *references, *(f"heatshift, by {name}" for name in interfaces))
    for house, model in I4B_HOUSES:
        curves, cells = ["", "", "", ""], []
        for interface in interfaces:
            options = "--model", model, "--accepts", interface, "--data", DATA
            command = [sys.executable, check, checkout, house, *options]
            done = subprocess.run(command, capture_output=True, text=True)
            if done.returncode:
                cells += ["failed: " + "".join(done.stderr.strip().splitlines()[-1:])]
                continue
            found = json.loads(done.stdout.splitlines()[-1])
            tuned = [f"{found[name]:,.0f}" for name in ("tuned_curve", "tuned_with_room")]
            curves = [found["limit_kh"], cost_and_cold(found["installer"]), *tuned]
            over_pct = 100 * (found["heatshift"]["cost"] / found["tuned_with_room"] - 1)
            cells += [f"{cost_and_cold(found['heatshift'])} ({over_pct:+.1f} %)"]
        row(f"`{house}`, {model}", *curves, *cells)


def priced_row(
    given: argparse.Namespace, simulator: str, house: str, tariff: str, *by: str
) -> list[str]:
    """Run one house's check, from its log to its bill, by flow temperature or as `by` says."""
    if not (path := getattr(given, simulator)):
        return [f"skipped: --{simulator} is not given"]
    name, *more = house.split()
    options = ["--construction", name, "--emitter", more[0], "--insulation", more[-1]]
    if simulator == "i4b":
        options = [path, name, "--model", *more]
    script = DATA.parent / "tools" / f"{simulator}_check.py"
    command = [sys.executable, "-B", script, *options, "--tariff", tariff, "--data", DATA, *by]
    engine = {"PYTHONPATH": str(path)} if simulator == "energyplus" else {}
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | engine)
    if done.returncode:
        return ["failed: " + "".join(done.stderr.strip().splitlines()[-1:])]
    found = json.loads(done.stdout.splitlines()[-1])
    names = "installer", "tuned_with_room", "time_switch", "heatshift"
    costs = [score["cost"] if isinstance(score := found[n], dict) else score for n in names]
    savings = (f"{100 * (1 - costs[-1] / cost):.1f} %" for cost in (costs[2], costs[0]))
    return [
        *(f"{cost:.1f}" for cost in costs),
        f"{found['heatshift']['too_cold_kh']:.1f}",
        *savings,
    ]


def priced(given: argparse.Namespace) -> None:
    print("## Prices that move\n\nEight weeks from 1 February 2023, in €. 3.1 K·h are allowed.\n")
    costs = "Installer's curve", "Tuned curve", "With a time switch", "heatshift"
    header("House", "Tariff", *costs, "K·h", "Saving: time switch", "installer's curve")
    with ThreadPoolExecutor(2) as pool:
        found = pool.map(lambda case: priced_row(given, *case), PRICED_ROWS)
        for (simulator, house, tariff), cells in zip(PRICED_ROWS, found, strict=True):
            row(f"{simulator}: {house}", tariff, *cells)
        print("\nBy an offset of ±5 steps, whose size it is not told.\n")
        header("House", "Step, K", "heatshift", "K·h")
        cases = [(case, step_k) for case in PRICED_ROWS[:3] for step_k in ("1", "2.5")]
        by = "--accepts", "curve_offset", "--step-k"
        found = pool.map(lambda each: priced_row(given, *each[0], *by, each[1]), cases)
        for (case, step_k), cells in zip(cases, found, strict=True):
            row(case[1], step_k, *(cells[3:5] or cells))
    print()


def report(title: str, option: str, run, paths: list[Path | None], interfaces: list[str]) -> None:
    """Run one plant's benchmark, or say what it lacks."""
    print(f"## {title}\n")
    if paths[0] is None:
        print(f"Skipped: {option} is not given.\n")
    elif absent := [path for path in paths if not path.exists()]:
        print(f"Skipped: {absent[0]} does not exist.\n")
    else:
        started = time.perf_counter()
        run(*paths, interfaces)
        print(f"\nIt took {time.perf_counter() - started:.0f} s.\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = partial(parser.add_argument, type=Path)
    add("--fmu", default=os.environ.get("HEATSHIFT_BOPTEST_FMU"), help="the case, as an FMU")
    add(
        "--energyplus", default=os.environ.get("HEATSHIFT_ENERGYPLUS"), help="pyenergyplus's folder"
    )
    add("--i4b", default=os.environ.get("HEATSHIFT_I4B"), help="a checkout of lfrison/i4b")
    add(
        "--known", default=DATA.parent / "cases" / "boptest_known.toml", help="the owner's scenario"
    )
    add(
        "--i4b-check", default=DATA.parent / "tools" / "i4b_check.py", help="the script that scores"
    )
    parser.add_argument(
        "--by", nargs="*", default=["temperature", "power"], help="heatshift's interfaces"
    )
    parser.add_argument("--priced-only", action="store_true", help="only the first two tables")
    given = parser.parse_args()
    priced(given)
    if given.priced_only:
        return
    files = DATA / "prices_boptest.csv", DATA / "house_boptest_january.csv", given.known
    report("BOPTEST's bestest_hydronic_heat_pump", "--fmu", boptest, [given.fmu, *files], given.by)
    report("i4b's houses under German fees", "--i4b", i4b, [given.i4b, given.i4b_check], given.by)


if __name__ == "__main__":
    main()
