"""Run the plant's ticks, one hold at a time."""

import casadi
import numpy as np

from building.algebra import Array
from building.buffered import SYMBOLICS, BufferedFunction
from building.heating_curve import HeatingCurve
from building.schedule import TICK_S
from plant_sim.compressor import CompressorState
from plant_sim.environment import TICKS_PER_DAY, Environment
from plant_sim.hardware import Hardware
from plant_sim.settings import PlantSpec
from plant_sim.tick import DRIVE, OUTSIDE, state_names, tick_function
from plant_sim.unit_control import Order

_MAX_CACHED_FUNCTIONS = 64


class Simulator:
    """The plant without a clock or a socket. A state is an array with the entries of `column`."""

    def __init__(self, spec: PlantSpec):
        self.spec = spec
        self.hardware = Hardware.of(spec)
        self.environment = Environment(spec, self.hardware.home.house)
        self.column = {name: index for index, name in enumerate(state_names(self.hardware))}
        self._curve = HeatingCurve.of_unit(self.hardware.home, spec.comfort.highest_min_temp_c)
        self._functions: dict[tuple[int, int], BufferedFunction] = {}

    def first_state(self) -> Array:
        spec = self.spec
        outdoor_temp_c = self.environment.outdoor_temp_at(spec.start_s)
        hot_water_c = spec.hot_water_temp_c or self.environment.series["hot_water_target_c"][0]
        values = self.hardware.settled_temps_c(
            spec.zone_temp_c, spec.tank_temp_c, outdoor_temp_c, hot_water_c
        )
        values |= CompressorState()._asdict()
        return np.array([values.get(name, 0.0) for name in self.column])

    def stored_kwh(self, state: Array) -> float:
        network = self.hardware.network
        return float(network.stored_kwh(state[: len(network.nodes)]))

    def run(self, state: Array, start_s: int, end_s: int, order: Order) -> Array:
        """The state after each tick from one time to another, a row each."""
        first, last = self.environment.row(start_s), self.environment.row(end_s - 1) + 1
        drive = np.empty((last - first, len(DRIVE)))
        for column, name in enumerate(OUTSIDE, start=len(order)):
            drive[:, column] = self.environment.series[name][first:last]
        drive[:, : len(order)] = order
        states = np.empty((len(drive), len(state)))
        done, time_s = 0, start_s
        while time_s < end_s:
            seconds = min(TICK_S - time_s % TICK_S, end_s - time_s)
            count = min((end_s - time_s) // TICK_S, TICKS_PER_DAY) if seconds == TICK_S else 1
            function = self._function(seconds, count)
            function.inputs["state"][:] = state
            function.inputs["drive"][:] = drive[done : done + count].ravel()
            function()
            states[done : done + count] = function.outputs["after"].reshape(count, -1)
            done, time_s = done + count, time_s + count * seconds
            state = states[done - 1]
        return states

    def tick(self, seconds: int = TICK_S) -> casadi.Function:
        return tick_function(self.hardware, self._curve, seconds)

    def _function(self, seconds: int, count: int) -> BufferedFunction:
        if (seconds, count) not in self._functions:
            with SYMBOLICS:
                if len(self._functions) >= _MAX_CACHED_FUNCTIONS:
                    self._functions.clear()
                self._functions[seconds, count] = BufferedFunction(
                    self.tick(seconds).mapaccum(count)
                )
        return self._functions[seconds, count]
