"""The plant through a whole period at once, for orders that are known beforehand."""

from collections.abc import Mapping

import casadi
import numpy as np

from building.algebra import Array
from building.buffered import SYMBOLICS, BufferedFunction
from plant_sim.environment import TICKS_PER_DAY
from plant_sim.simulator import Simulator
from plant_sim.tick import DRIVE, HOT_WATER_METERS, METERS, OUTSIDE
from plant_sim.unit_control import Order

_BLOCK = 10 * TICKS_PER_DAY
"""Ticks in one call, during which other threads have the interpreter."""
_TOLD = ("electricity_kwh", "zone")


class Trials:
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
        drive = {name: np.array([value]) for name, value in Order()._asdict().items()}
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
            with SYMBOLICS:
                state = casadi.SX.sym("state", len(self._simulator.column))
                drive = {name: casadi.SX.sym(name) for name in DRIVE if name not in fixed}
                given = casadi.vertcat(
                    *(drive[name] if name in drive else fixed[name] for name in DRIVE)
                )
                after = self._simulator.tick()(state, given)
                for name in {*METERS, *HOT_WATER_METERS} & self._simulator.column.keys() - {*_TOLD}:
                    after[self._simulator.column[name]] = 0
                arguments = [state, casadi.vertcat(casadi.SX(0, 1), *drive.values())]
                names = ["state", "drive"], ["after"]
                tick = casadi.Function("trial", arguments, [after], *names, {"cse": True})
                self._functions[key] = BufferedFunction(tick.mapaccum(count))
        return self._functions[key]
