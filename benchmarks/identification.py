"""What `identify` finds of houses whose truth is known, and what it costs. Exits 1 on a miss.

Name any of `homes`, `energyplus`, `i4b` and `speed`. The second and third take their simulators
from the same variables as outside.py, and are skipped without.
"""

import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
from common import DATA, files, header, measure, row, sensor_log

from heatshift import identify, load_scenario, simulate
from heatshift.studies.population.homes import draw_home
from plant_sim.mismatch import true_home

HOMES = 20


def drawn_home(number: int) -> dict:
    """Four weeks of hourly rows under the unit's own control. The house and unit are not told."""
    period = {"data": files(2023), "run.start": "2023-01-02", "run.days": 28}
    true = draw_home(number, "reporting", "temperature", load_scenario(None, period)).scenario
    result = identify(sensor_log(true), load_scenario(true.as_told(), {"house": {}, "emitter": {}}))
    home, unit = true_home(true.home, true.plant.parameter_error, true.seed), result.scenario.unit
    loss, mass = result.table.loc["heat_loss_w_k"], result.table.loc["mass_kwh_k"]
    true_w_k, curve_k = 1000 * home.house.heat_loss_kw_k, float("nan")
    if unit.cold_tank_temp_c:
        ends = "cold_tank_temp_c", "mild_tank_temp_c"
        curve_k = sum(getattr(unit, end) - getattr(true.unit, end) for end in ends) / 2
    return {
        "Home": number,
        "W/K": true_w_k,
        "found": loss["value"],
        "in its interval": bool(loss["low"] <= true_w_k <= loss["high"]),
        "Mass over the true one": mass["value"] / (home.house.mass_kwh_k + home.emitter.mass_kwh_k),
        "measured": bool(mass["determined"]),
        "Room control": true.unit.room_control,
        "as found": unit.room_control,
        "Curve's error at 2.5 °C, K": curve_k,
        "Good enough": result.results["is_good_enough"],
    }


def homes() -> bool:
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        table = pd.DataFrame(pool.map(drawn_home, range(1, HOMES + 1))).round(2)
    header(*table.columns)
    for cells in table.itertuples(index=False):
        row(*cells)
    print(f"\nThe interval holds the heat loss in {table['in its interval'].sum()} of {HOMES}.")
    return table["in its interval"].sum() >= 17


def outside_check(name: str) -> tuple:
    """One of the scripts beside the data, and its prices and weather."""
    sys.dont_write_bytecode = True
    sys.path.append(str(DATA.parent / "tools"))
    paths = {kind: list(map(str, found)) for kind, found in files(2023).items()}
    price, site = (
        pd.read_csv(found[-1], index_col=0, parse_dates=True) for found in paths.values()
    )
    return import_module(name), paths.values(), price.iloc[:, 0], site


def fitted(log: list[dict], known: str, folder: Path):
    pd.DataFrame(log).to_csv(folder / "log.csv", index=False)
    (folder / "known.toml").write_text(known)
    return identify(folder / "log.csv", folder / "known.toml")


def energyplus() -> bool:
    if not (engine := os.environ.get("HEATSHIFT_ENERGYPLUS")):
        print("Skipped: HEATSHIFT_ENERGYPLUS is not set.")
        return True
    sys.path.append(engine)
    (check, paths, price, site), found = outside_check("energyplus_check"), []
    kind = {"construction": "masonry", "emitter": "floor", "insulation": "new", "tariff": "fees"}
    header("Seed of the occupants", "W/K", "kWh/K in all", "Six-hour error, K")
    for seed in range(5):
        with tempfile.TemporaryDirectory() as name:
            given, log = SimpleNamespace(**kind, year=2023, seed=seed), []
            house = check.House(given, price, site, Path(name))
            house.run(house.curve_c, log)
            result = fitted(log, check.what_the_owner_knows(house, *paths, "fees"), Path(name))
        found.append(result.table.loc[["heat_loss_w_k", "mass_kwh_k"], "value"])
        row(seed, *found[-1].round(1), f"{result.results['rmse_k']['6h']:.2f}")
    loss, mass = (pd.DataFrame(found) / pd.DataFrame(found).mean() - 1).abs().max()
    print(f"\nThe heat loss stays within {loss:.1%} of its mean, and the mass within {mass:.1%}.")
    return loss <= 0.1 and mass <= 0.25


def i4b() -> bool:
    if not (checkout := os.environ.get("HEATSHIFT_I4B")):
        print("Skipped: HEATSHIFT_I4B is not set.")
        return True
    check, paths, price, site = outside_check("i4b_check")
    house = check.House(Path(checkout), "sfh_1984_1994_0_soc", "4R3C", price, site, "fees")
    with tempfile.TemporaryDirectory() as name:
        known = check.what_the_owner_knows(house, *paths, "fees")
        found = fitted(check.Plant(house, "temperature").log, known, Path(name)).scenario.house
    ours, true = (found.capacity_kwh_k, found.wall_capacity_kwh_k), house.capacity_kwh_k[:2]
    print(
        "Air and wall are {:.2f} and {:.1f} kWh/K, and truly {:.2f} and {:.1f}.".format(
            *ours, *true
        )
    )
    return bool(((ours / true < 1.5) & (true / ours < 1.5)).all())


def speed() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        weeks = {"run.step_minutes": 15, "run.days": 28, "run.start": "2023-01-09"}
        simulate(settings=weeks, baseline=False, **files(2023)).save(folder)
        log = f"{folder}/trace.csv"
        seconds, megabytes = measure(["identify", log, "standard", "--out", f"{folder}/fit"])
    print(f"Four weeks of quarter hours take {seconds:.1f} s and {megabytes:.0f} MB.")
    return seconds < 30 and megabytes < 500


if __name__ == "__main__":
    tables = {table.__name__: table for table in (homes, energyplus, i4b, speed)}
    missed = [name for name in sys.argv[1:] or tables if not tables[name]()]
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
