"""The service's cycle in this process, on a clock that the test moves, against a real socket."""

import json
import logging
import sqlite3
from contextlib import ExitStack, closing
from dataclasses import replace

from heatshift import load_scenario
from heatshift.inputs.loading import load_plant_inputs
from heatshift.service.loop.cycle import Cycle
from heatshift.service.owner.overrides import requested
from heatshift.service.ui.status import build_status
from heatshift.simulation.experiment import plant_spec
from plant_link import PlantClient, PlantError, Reading
from plant_sim.wall_clock import WallClockPlant

from support import START, serving


def records(folder, query):
    with closing(sqlite3.connect(folder / "heatshift.db")) as connection:
        return connection.execute(query).fetchall()


def logged_warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


class RecordingPlant:
    """The virtual plant, which records what it is sent, and whose readings can be falsified."""

    def __init__(self, spec, clock):
        self.plant, self.clock = WallClockPlant(spec, clock.time), clock
        self.plant.after_advance = lambda reading: self.truths.append(reading.truth)
        self.truths = []
        self.applied = []
        self.releases = 0
        self.false_readings = {}
        self.refuses = False

    def describe(self):
        return self.plant.describe()

    def measure(self):
        return Reading(replace(self.plant.measure().measurement, **self.false_readings))

    def apply(self, setpoint, hold_s):
        if self.refuses:
            raise PlantError("device_error", "<b>its fuse</b> is out")
        self.applied.append((self.clock.time(), setpoint, hold_s))
        return self.plant.apply(setpoint, hold_s)

    def release(self):
        self.releases += 1
        self.plant.release()

    @property
    def steps(self):
        """How many control steps got a setpoint. A correction's hold ends with its step's."""
        return len({round((at_s + hold_s) / 900) for at_s, _, hold_s in self.applied})

    @property
    def zone_temps_c(self):
        return [truth.zone_temp_c for truth in self.truths]


class Rig:
    """A service and its plant. The test runs each cycle itself."""

    def __init__(self, folder, clock, files, settings, preset=None, observe=False):
        self.folder, self.clock, self.observe = folder, clock, observe
        house = load_scenario(preset, {"data": files, "run.start": START} | settings)
        weather, meters, start_s = load_plant_inputs(house)
        self.scenario = load_scenario(house, {"house.heat_loss_kw_k": house.house.heat_loss_kw_k})
        self.unit = RecordingPlant(
            plant_spec(house, weather, meters, start_s, weather.temp_c.end_s), clock
        )
        self._link, self._service = ExitStack(), ExitStack()
        self.address = self._link.enter_context(serving(self.unit))
        self.cycle = None

    def close(self):
        self._service.close()
        self._link.close()

    def start(self, threaded=False, **settings):
        """As after kill -9, if it was running: nothing is released, and nothing more is saved."""
        self._service.close()
        self.folder.mkdir(exist_ok=True)
        self.scenario = load_scenario(self.scenario, settings)
        plant = PlantClient(self.address, timeout_s=5, attempts=1, pinned=True)
        self.client = self._service.enter_context(plant)
        cycle = self.cycle = Cycle(self.scenario, self.folder, plant, self.observe)
        self._service.callback(lambda: cycle.store._connection.close())
        if not threaded:
            self.cycle.background.run_in_threads = self.cycle.background.run_blocking
            self.cycle.background.run_blocking(int(self.clock.time()))
        return self

    def restart_the_link(self):
        self._link.close()
        self._link.enter_context(serving(self.unit, self.address))

    def run(self, hours=0.0, every_s=900):
        """A cycle now, and then one after each wait."""
        self.cycle.run()
        for _ in range(round(3600 * hours / every_s)):
            self.step(every_s)

    def step(self, seconds=3600):
        self.clock.advance(seconds)
        self.cycle.run()

    def override(self, kind, hours=None, kw=None):
        zone = self.scenario.site.zone
        self.cycle.overrides.set(requested(kind, int(self.clock.time()), zone, hours, kw=kw))

    @property
    def status(self):
        return json.loads(json.dumps(build_status(self.cycle), allow_nan=False))

    @property
    def alarms(self):
        return {alarm["name"]: alarm["text"] for alarm in self.status["alarms"]}

    def column(self, query):
        return [row[0] for row in records(self.folder, query)]
