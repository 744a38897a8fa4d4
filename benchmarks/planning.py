"""The planning studies beside their papers. With `speed`, their time and memory."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import DATA, files, header, measure, planned, row
from scipy.optimize import linprog
from scipy.sparse import eye_array, vstack

from heatshift.studies.energy_system.fleet.settings import FleetScenario
from heatshift.studies.energy_system.fleet.study import fleet_study
from heatshift.studies.energy_system.inputs import load_study, load_study_inputs
from heatshift.studies.energy_system.power_to_heat.model import PowerToHeatScenario
from heatshift.studies.energy_system.power_to_heat.study import power_to_heat_study
from heatshift.studies.energy_system.storage.model import AnnualOptimum, Heating, StorageScenario
from heatshift.studies.energy_system.storage.study import storage_study

SETTINGS_2015 = {
    "data": {kind: paths[-1] for kind, paths in files(2015).items()},
    "forecast.foresight": "perfect",
}


def storage(folder: Path) -> None:
    names, *lines = (DATA / "prices_de_2012.csv").read_text().splitlines()
    cells = (line.split(",") for line in lines)
    clipped = folder / "prices.csv"
    clipped.write_text("\n".join([names, *(f"{t},{max(float(p), 0)}" for t, p in cells)]))
    for data in files(2012) | {"prices": clipped}, files(2012):
        print(f"\nStorage on {data['prices']}, saving in %")
        table = planned(StorageScenario, storage_study, {"data": data}, folder).tables[
            "storage.csv"
        ]
        print(table.pivot(index="demand", columns="prices", values="saving_pct").round(1))
        keys = ["demand", "cost_without", "saving", "enough_hours", "rolling_keeps_pct", "annuity"]
        print(table.query("prices == 'Given'")[keys].round(1))


def fleet(folder: Path) -> None:
    for foresight in "forecast", "perfect":
        settings = SETTINGS_2015 | {"forecast.foresight": foresight}
        study = planned(FleetScenario, fleet_study, settings, folder)
        print(f"\nFleet with the foresight {foresight}")
        print({key: value for key, value in study.results.items() if key != "types"})
    print(study.tables["fleet.csv"].round(1).to_string())


def power_to_heat(folder: Path) -> None:
    for price in "average", "hourly":
        settings = SETTINGS_2015 | {"power_to_heat.price": price}
        study = planned(PowerToHeatScenario, power_to_heat_study, settings, folder)
        print(f"\nPower-to-heat at the {price} price")
        print({key: value for key, value in study.results.items() if key != "cases"})
        cases = study.tables["power-to-heat.csv"].query(
            "wind_mw in (2, 10) and heat_cost_per_mwh == 60"
        )
        rows, columns = ["cop", "with_pv", "network", "balancing"], ["plant_kw", "wind_mw"]
        for name in "saving", "heat_mwh":
            print(cases.pivot(index=rows, columns=columns, values=name).round())


def speed(folder: Path) -> None:
    inputs = load_study_inputs(load_study(StorageScenario, None, {"data": files(2012)}))
    demand = np.maximum(15 - inputs.outdoor_temp_c, 0)
    heating = Heating(demand / demand.max(), 1.1, 1.045, 0.98)
    price = inputs.buying_per_kwh(inputs.step_means(inputs.spot_per_kwh)) / 3
    started = time.perf_counter()
    AnnualOptimum(heating, price).heat_kwh(10)
    ours_s, started = time.perf_counter() - started, time.perf_counter()
    rise, (low, high) = (
        eye_array(len(price)) - 0.98 * eye_array(len(price), k=-1),
        heating.limits_kwh(),
    )
    linprog(price @ rise, vstack([rise, -rise]), np.append(high, -low), bounds=(0, 10))
    print(
        f"One annual LP: {ours_s:.2f} s, {ours_s / (time.perf_counter() - started):.2f} of SciPy's"
    )
    header("Study", "Time", "Peak memory")
    for words in "storage", "fleet", "fleet --scale 10", "power-to-heat":
        seconds, megabytes = measure(["study", *words.split(), "--out", f"{folder}/{words}"])
        row(f"`{words}`", f"{seconds:.0f} s", f"{megabytes:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for part in [speed] if "speed" in sys.argv else [storage, fleet, power_to_heat]:
            part(Path(name))
