"""The plant through a whole period at once, for orders that are known beforehand.

Run the plant's ticks, one hold at a time.
"""

from collections.abc import Mapping

import casadi
import numpy as np

from building.casadi_thread import BufferedFunction
from building.heating_curve import HeatingCurve
from building.symbolic import Array
from building.time_windows import TICK_S
from plant_sim.compressor import CompressorState
from plant_sim.disturbances import TICKS_PER_DAY, Disturbances
from plant_sim.dynamics import DRIVE, HOT_WATER_METERS, METERS, OUTSIDE, state_names, tick_function
from plant_sim.mismatch import TruePlant
from plant_sim.onboard_control import Command
from plant_sim.settings import PlantSpec

_MAX_CACHED_FUNCTIONS = 64


class Simulator:
    """The plant without a clock or a socket. A state is an array with the entries of `column`."""

    def __init__(self, spec: PlantSpec):
        self.spec = spec
        self.hardware = TruePlant.of(spec)
        self.environment = Disturbances(spec, self.hardware.home.house)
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

    def run(self, state: Array, start_s: int, end_s: int, order: Command) -> Array:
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
            if len(self._functions) >= _MAX_CACHED_FUNCTIONS:
                self._functions.clear()
            self._functions[seconds, count] = BufferedFunction(
                lambda: self.tick(seconds).mapaccum(count)
            )
        return self._functions[seconds, count]


_BLOCK = 10 * TICKS_PER_DAY
"""Ticks in one call. A longer function takes more memory and more time to build."""
_TOLD = ("electricity_kwh", "zone")


class OpenLoopRunner:
    """It gives what `Simulator.run` gives, but sooner: whatever is the same in every tick is a
    constant, and the meters that nothing reads are not worked out."""

    def __init__(self, simulator: Simulator, start_s: int, end_s: int):
        self._simulator, environment = simulator, simulator.environment
        rows = slice(environment.row(start_s), environment.row(end_s))
        self._outside = {name: environment.series[name][rows] for name in OUTSIDE}
        self._functions: dict[tuple[object, ...], BufferedFunction] = {}

    def __call__(self, orders: Mapping[str, Array]) -> tuple[Array, Array, Array]:
        """For fields of an `Order` by the tick: the electricity meter and the room after each, and
        the last state."""
        drive = {name: np.array([value]) for name, value in Command()._asdict().items()}
        drive |= {**orders, **self._outside}
        fixed = {name: float(values[0]) for name, values in drive.items() if not np.ptp(values)}
        varying = [drive[name] for name in DRIVE if name not in fixed]
        state, told = self._simulator.first_state(), np.empty((len(drive["gains_kw"]), len(_TOLD)))
        for first in range(0, len(told), _BLOCK):
            block = told[first : first + _BLOCK]
            function = self._function(fixed, len(block))
            function.inputs["state"][:] = state
            for column, values in enumerate(varying):
                function.inputs["drive"][column :: len(varying)] = values[first : first + _BLOCK]
            function()
            states = function.outputs["after"].reshape(len(block), -1)
            block[:], state = states[:, [self._simulator.column[n] for n in _TOLD]], states[-1]
        return told[:, 0], told[:, 1], state.copy()

    def _function(self, fixed: Mapping[str, float], count: int) -> BufferedFunction:
        if (key := (count, *fixed.items())) not in self._functions:
            self._functions = {k: f for k, f in self._functions.items() if k[1:] == key[1:]}
            self._functions[key] = BufferedFunction(lambda: self._tick(fixed).mapaccum(count))
        return self._functions[key]

    def _tick(self, fixed: Mapping[str, float]) -> casadi.Function:
        state = casadi.SX.sym("state", len(self._simulator.column))
        drive = {name: casadi.SX.sym(name) for name in DRIVE if name not in fixed}
        given = casadi.vertcat(*(drive[name] if name in drive else fixed[name] for name in DRIVE))
        after = self._simulator.tick()(state, given)
        for name in {*METERS, *HOT_WATER_METERS} & self._simulator.column.keys() - {*_TOLD}:
            after[self._simulator.column[name]] = 0
        arguments = [state, casadi.vertcat(casadi.SX(0, 1), *drive.values())]
        names = ["state", "drive"], ["after"]
        return casadi.Function("trial", arguments, [after], *names, {"cse": True})
