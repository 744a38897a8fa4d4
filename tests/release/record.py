"""Have the running code write a release's files, from made-up data.

PYTHONPATH=$PWD:$PWD/tests python -m release.record tests/release/COMMIT
"""

import json
import lzma
import os
import shutil
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pandas as pd
from release import harness, interface
from release.harness import ANY_PORT, daemon, printed, write_json

from plant_link import PlantClient

from support import START_S, eventually, run_command, winter, write_files

SENSOR_FAULT = pd.Timestamp("2023-01-26T12:00Z")
"""So that the records hold an alarm."""
WHOLE_HOME = [
    "name=Whole home",
    "seed=3",
    "house.heat_loss_kw_k=0.17",
    "tank.volume_l=600",
    "heat_pump.min_run_minutes=20",
    "hot_water.legionella_days=4",
    "tariff.peak_per_kw_month=8",
    'comfort.schedule=[{start="22:00", end="05:00", days="mon-fri", min_temp_c=19.0}]',
    "comfort.holidays=[{start=2023-03-04, end=2023-03-11T16:00:00}]",
    'grid.blocked=[{start="11:00", end="12:00", days="mon-fri"}]',
    "learning.refit_days=7",
    "service.boost_k=1.5",
]
DEVICE = """\
version = 1
name = "Made-up unit"
extends = "virtual"
tried_on_hardware = true

[modbus]
unit_id = 1
write_function = 16
timeout_s = 5

[limits]
max_hold_minutes = 90
min_room_c = 8
writes_per_day = 2

[read]
pv_meter_kwh = false

[show]
room_tenths = { table = "input", address = 0, type = "uint16" }

[write]
tank_temp_c = { address = 0, scale = 0.1, min = 20, max = 45, dead_band = 2, normal = 27 }
hot_water_start_c = false
"""


def scenarios(folder):
    printed("init", "standard.toml", cwd=folder)
    settings = (f"--set={setting}" for setting in WHOLE_HOME)
    printed("init", "whole-home.toml", "--from=family-home", *settings, cwd=folder)
    (folder / "studies").mkdir()
    for words in ("storage",), ("fleet",), ("power-to-heat",), ("district", "city-3"):
        text = run_command("study", *words, "--preset").stdout
        (folder / "studies" / f"{words[0]}.toml").write_text(text, "utf-8")


def results(folder):
    (folder / "results").mkdir()
    for name in ("simulate", "compare", "sweep", "study district"):
        printed(*interface.RUNS[name].split(), cwd=folder)
        (folder / "out" / "report.html").unlink()
        (folder / "out").rename(folder / "results" / name.split()[-1])


class StoppingPlant(harness.StillPlant):
    """It passes setpoints on to a simulated plant, and stands still once `is_time()`."""

    def __init__(self, plant, is_time):
        super().__init__(plant.describe(), plant.measure().measurement)
        self._plant, self._is_time, self._held, self.has_stopped = plant, is_time, None, False

    def apply(self, setpoint, hold_s):
        self._held = setpoint, hold_s
        self.has_stopped = self.has_stopped or self._is_time(self.measurement.time)
        if not self.has_stopped:
            self.go_on()
        return self.measure()

    def go_on(self):
        self.measurement = self._plant.apply(*self._held).measurement
        if self.measurement.time == SENSOR_FAULT:
            self.measurement = replace(self.measurement, tank_temp_c=None)

    @property
    def readings(self):
        return vars(self.measurement) | {"time": self.measurement.time.isoformat()}


def _has_learnt_and_disinfects(stored):
    controller = stored["pilot"]["controller"]
    is_disinfecting = controller["dispatch"]["hot_water"]["disinfecting"]
    return stored["learning"]["adopted"] and controller["peak"]["expected_kw"] and is_disinfecting


def _has_blocked_today(stored):
    states = stored["pilot"]["controller"]["states"]
    return (
        states["blocks"]
        and states["held_h"] > 1
        and stored["courier"]["order"]["setpoint"] != {"sg_ready": "normal"}
    )


def _has_been_running(stored):
    commitment = stored["pilot"]["controller"]["dispatch"]["commitment"]
    return commitment["running"] and commitment["since_h"] > 1


def services(folder):
    """Each is stopped when as little as possible of its memory is still at its first value."""
    write_files(winter(20).shift(23, freq="D"), here := folder / "service")
    homes = {
        "whole-home": (
            ["--from=../whole-home.toml"],
            "2023-02-02T12:00Z",
            _has_learnt_and_disinfects,
        ),
        "sg-ready": (["--from=sg-ready"], "2023-01-27T06:00Z", _has_blocked_today),
        "heat-price": (
            ["--set=control.strategy=tc-mpc", "--set=data.all_in=true"],
            "2023-01-27T06:00Z",
            _has_been_running,
        ),
    }
    for home, (words, earliest, is_rich) in homes.items():
        printed("init", f"{home}.toml", *words, cwd=here)
        _run_a_service(folder, home, pd.Timestamp(earliest), is_rich)
        with tempfile.TemporaryDirectory() as copy:
            step = harness.next_step(harness.unpacked(folder, Path(copy)), home)
        write_json(here / home / "next-step.json", step)


def _run_a_service(folder, home, earliest, is_rich):
    state = (here := folder / "service") / home
    # The true house loses more heat than the scenario says, so there is something to learn.
    words = f"{home}.toml", "--start=2023-01-26", "--set=house.heat_loss_kw_k=0.2"
    with (
        daemon("plant", *words, *harness.FILES, "--bind", ANY_PORT, cwd=here) as simulated,
        PlantClient(simulated["address"]) as client,
    ):
        plant = StoppingPlant(
            client, lambda now: now >= earliest and is_rich(harness.memory(state))
        )
        with harness.service_on(folder, home, plant, kill=home != "heat-price") as service:
            eventually(lambda: plant.has_stopped, 300)
            if home == "whole-home":
                away = "--from=2023-02-20", "--until=2023-02-25T16:00"
                printed("override", "holiday", *away, "--state", home, cwd=here)
                printed("override", "boost", "--hours=5", "--state", home, cwd=here)
            service.wait_for_a_cycle()
            write_json(state / "status.json", service.status)
        readings = {"description": plant.description, "at_the_stop": plant.readings}
        plant.go_on()
        write_json(state / "readings.json", readings | {"an_hour_later": plant.readings})
    harness.rows(state, "PRAGMA wal_checkpoint(TRUNCATE)")


def plant_state(folder):
    words = "whole-home.toml", "--start=2023-01-09", "--speed=10000", "--state=plant"
    with daemon("plant", *words, "--bind", ANY_PORT, cwd=folder):
        truth = folder / "plant" / "truth.csv"
        eventually(lambda: truth.exists() and "2023-01-09T13" in truth.read_text())


def bridge_state(folder):
    """The bridge is killed while it holds a setpoint, with the day's writes used up."""
    (folder / "device.toml").write_text(DEVICE)
    with daemon("plant", "whole-home.toml", "--modbus=0", cwd=folder) as plant:
        words = harness.bridge_words(plant["device"], START_S, int(time.time()))
        with daemon(*words, cwd=folder, kill=True) as bridge:
            order = {"v": 1, "op": "apply", "hold_s": 3600}
            orders = [order | {"id": c, "setpoint": {"tank_temp_c": c}} for c in (35, 40)]
            assert all(reply["ok"] for reply in harness.exchange(bridge["address"], orders))


def download_cache(folder):
    hours, first_s = range(8760), int(pd.Timestamp("2023-01-01T00:00Z").timestamp())
    reply = {
        "unix_seconds": [first_s + 3600 * hour for hour in hours],
        "price": [50 + 2.5 * (hour % 24) for hour in hours],
        "unit": "EUR / MWh",
    }
    harness.fetched(folder, json.dumps(reply).encode())
    shutil.rmtree(folder / "fetched")


def messages(folder):
    setpoints = [
        {"hp_heat_kw": 4.0, "heater_kw": 0.5, "zone_temp_c": 21.0, "emitter_kw": 3.0},
        {"tank_temp_c": 38.0, "hot_water_temp_c": 52.0, "hot_water_start_c": 48.0},
        {"sg_ready": "recommended", "max_power_kw": 3.0},
    ]
    requests = [
        {"op": "describe"},
        {"op": "measure"},
        *({"op": "apply", "hold_s": 900, "setpoint": setpoint} for setpoint in setpoints),
        {"op": "release"},
        {"op": "reset"},
        {"op": "boil"},
        {"op": "measure", "v": 0},
        {"op": "apply", "hold_s": 900, "setpoint": {}, "instance": "an earlier one"},
    ]
    requests = [{"v": 1, "id": f"a-{n}", **request} for n, request in enumerate(requests)]
    words = "plant", "whole-home.toml", "--start=2023-01-09", "--bind", ANY_PORT
    with daemon(*words, cwd=folder) as plant:
        pairs = zip(requests, harness.exchange(plant["address"], requests), strict=True)
    write_json(folder / "messages.json", [{"request": a, "reply": b} for a, b in pairs])


def record(release):
    with tempfile.TemporaryDirectory() as temporary:
        (folder := Path(temporary, "release")).mkdir()
        os.environ |= {"XDG_CACHE_HOME": temporary, "XDG_STATE_HOME": temporary}
        steps = scenarios, results, services, plant_state, bridge_state, download_cache, messages
        for step in steps:
            print(step.__name__, flush=True)
            step(folder)
        for path in [path for path in folder.rglob("*") if path.is_file()]:
            content = path.read_bytes()
            for private in (temporary, str(harness.HERE.parents[1])):
                assert private.encode() not in content, f"{path} names {private}"
            if len(content) > (6000 if "service" in path.parts else 40_000):
                path.with_name(f"{path.name}.xz").write_bytes(lzma.compress(content, preset=9))
                path.unlink()
        shutil.copytree(folder, release)
        interface.write_interface(release)


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
