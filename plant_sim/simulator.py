"""Simulation of the plant over many ticks, without a clock or a socket.

`Simulator` holds one command at a time, for a closed loop. `OpenLoopRunner` takes the commands for
a whole period at once, for tuning the baseline.
"""

from collections.abc import Mapping, Sequence

import casadi
import numpy as np

from building.casadi_thread import BufferedFunction, Confined
from building.heating_curve import HeatingCurve
from building.symbolic import Array
from building.time_windows import TICK_S
from plant_sim.compressor import COMPRESSOR_KEYS, CompressorState
from plant_sim.disturbances import TICKS_PER_DAY, Disturbances
from plant_sim.dynamics import (
    DISTURBANCES,
    METERS,
    device_orders,
    device_states,
    state_names,
    tick_function,
    tick_inputs,
)
from plant_sim.mismatch import TruePlant
from plant_sim.onboard_control import Command
from plant_sim.settings import PlantSpec

_MAX_CACHED_FUNCTIONS = 64
_BLOCK_TICKS = 10 * TICKS_PER_DAY
"""The ticks in one open-loop call. A longer function takes more memory and time to build."""


class Simulator:
    """The plant's state transition. The caller keeps the state, as an array.

    Attributes
    ----------
    spec
        The plant's definition.
    true_plant
        The physical system.
    disturbances
        Its disturbances.
    column
        The position of each named entry in a state.
    unset_orders
        Each order of the devices, with the value that stands for none.
    """

    def __init__(self, spec: PlantSpec):
        self.spec = spec
        self.true_plant = TruePlant.of(spec)
        self.disturbances = Disturbances(spec, self.true_plant.home.house)
        self.column = {name: index for index, name in enumerate(state_names(self.true_plant))}
        self.unset_orders = device_orders(spec.home)
        self._curve = HeatingCurve.of_unit(self.true_plant.home, spec.comfort.highest_min_temp_c)
        self._tick: Confined[casadi.Function] | None = None
        self._functions: dict[tuple[int, int], BufferedFunction] = {}

    def first_state(self) -> Array:
        """Return the initial state, with the compressor off and all meters at zero."""
        spec = self.spec
        outdoor_temp_c = self.disturbances.outdoor_temp_at(spec.start_s)
        hot_water_c = spec.hot_water_temp_c or self.disturbances.at(
            "hot_water_target_c", spec.start_s
        )
        values = self.true_plant.settled_temps_c(
            spec.zone_temp_c, spec.tank_temp_c, outdoor_temp_c, hot_water_c
        )
        values |= zip(COMPRESSOR_KEYS, CompressorState(), strict=True)
        values |= device_states(spec.home)
        return np.array([values.get(name, 0.0) for name in self.column])

    def stored_kwh(self, state: Array) -> float:
        """Return the heat that is stored in all nodes of a state, counted from 0 °C [kWh]."""
        network = self.true_plant.network
        return float(network.stored_kwh(state[: len(network.nodes)]))

    def run(
        self,
        state: Array,
        start_s: int,
        end_s: int,
        command: Command,
        orders: Mapping[str, float | None] | None = None,
    ) -> Array:
        """Hold a command over a period.

        Parameters
        ----------
        state
            The state at the start.
        start_s, end_s
            The period, in UTC seconds since 1970. It may begin or end within a tick.
        command, orders
            The setpoint to hold: the unit's part, and the devices' fields by name.

        Returns
        -------
        numpy.ndarray
            The state after each tick, one row for each.
        """
        first, last = self.disturbances.row(start_s), self.disturbances.row(end_s - 1) + 1
        held = [*command]
        for name, unset in self.unset_orders.items():
            held.append(unset if (order := (orders or {}).get(name)) is None else order)
        inputs = np.empty((last - first, len(held) + len(DISTURBANCES)))
        series = self.disturbances.between(first, last)
        inputs[:, : len(held)], inputs[:, len(held) :].T[:] = (
            held,
            [series[n] for n in DISTURBANCES],
        )
        states = np.empty((len(inputs), len(state)))
        done, time_s = 0, start_s
        while time_s < end_s:
            seconds = min(TICK_S - time_s % TICK_S, end_s - time_s)
            count = min((end_s - time_s) // TICK_S, TICKS_PER_DAY) if seconds == TICK_S else 1
            function = self._function(seconds, count)
            function.inputs["state"][:] = state
            function.inputs["inputs"][:] = inputs[done : done + count].ravel()
            function()
            states[done : done + count] = function.outputs["next_state"].reshape(count, -1)
            done, time_s = done + count, time_s + count * seconds
            state = states[done - 1]
        return states

    def tick(self, seconds: int = TICK_S) -> casadi.Function:
        """Return the CasADi function for one tick. Call this on the CasADi thread only."""
        if seconds != TICK_S:
            return tick_function(self.true_plant, self._curve, seconds)
        self._tick = self._tick or Confined(
            lambda: tick_function(self.true_plant, self._curve, TICK_S)
        )
        return self._tick.get()

    def _function(self, seconds: int, count: int) -> BufferedFunction:
        if (seconds, count) not in self._functions:
            if len(self._functions) >= _MAX_CACHED_FUNCTIONS:
                self._functions.clear()
            self._functions[seconds, count] = BufferedFunction(
                lambda: self.tick(seconds).mapaccum(count)
            )
        return self._functions[seconds, count]


class OpenLoopRunner:
    """Simulation of one period again and again, under commands that are known in advance.

    The results are those of `Simulator.run`, but come sooner. Constant disturbances and commands
    that keep their default are built in, and only those meters are computed that a bill needs.

    Parameters
    ----------
    simulator
        The plant. Each run starts from its initial state.
    start_s, end_s
        The period, in UTC seconds since 1970.
    meters
        The devices' meters that are wanted.

    Attributes
    ----------
    flows
        The energy that each of `meters` counted in each tick of the last run [kWh].
    """

    def __init__(self, simulator: Simulator, start_s: int, end_s: int, meters: Sequence[str] = ()):
        self._simulator, disturbances = simulator, simulator.disturbances
        self._inputs, self._first_state = tick_inputs(simulator.spec.home), simulator.first_state()
        self._outputs = ("electricity_kwh", "zone", *meters)
        self.flows: dict[str, Array] = {}
        series = disturbances.between(disturbances.row(start_s), disturbances.row(end_s))
        self._disturbances = {name: series[name] for name in DISTURBANCES}
        self._functions: dict[tuple[object, ...], BufferedFunction] = {}

    def __call__(self, commands: Mapping[str, Array]) -> tuple[Array, Array, Array]:
        """Simulate the period.

        Parameters
        ----------
        commands
            Fields of a `Command` and devices' orders, with a value for every tick. Others keep
            their default.

        Returns
        -------
        electricity_kwh, zone_temp_c : numpy.ndarray
            The electricity meter [kWh] and the zone temperature [°C] after each tick.
        state : numpy.ndarray
            The final state.
        """
        inputs = {**commands, **self._disturbances}
        # Other constant commands stay inputs: each new value would need a new function.
        fixed = {
            name: default
            for name, default in (Command()._asdict() | self._simulator.unset_orders).items()
            if np.all(commands.get(name, default) == default)
        }
        fixed |= {name: float(v[0]) for name, v in self._disturbances.items() if not np.ptp(v)}
        varying = [inputs[name] for name in self._inputs if name not in fixed]
        state = self._first_state
        outputs = np.empty((len(inputs["gains_kw"]), len(self._outputs)))
        for first in range(0, len(outputs), _BLOCK_TICKS):
            block = outputs[first : first + _BLOCK_TICKS]
            function = self._function(fixed, len(block))
            function.inputs["state"][:] = state
            for column, values in enumerate(varying):
                function.inputs["inputs"][column :: len(varying)] = values[
                    first : first + _BLOCK_TICKS
                ]
            function()
            states = function.outputs["next_state"].reshape(len(block), -1)
            block[:], state = (
                states[:, [self._simulator.column[n] for n in self._outputs]],
                states[-1],
            )
        kwh = np.diff(outputs[:, 2:], axis=0, prepend=0).T
        self.flows = dict(zip(self._outputs[2:], kwh, strict=True))
        return outputs[:, 0], outputs[:, 1], state.copy()

    def _function(self, fixed: Mapping[str, float], count: int) -> BufferedFunction:
        if (key := (count, *fixed.items())) not in self._functions:
            self._functions = {k: f for k, f in self._functions.items() if k[1:] == key[1:]}
            self._functions[key] = BufferedFunction(lambda: self._tick(fixed).mapaccum(count))
        return self._functions[key]

    def _tick(self, fixed: Mapping[str, float]) -> casadi.Function:
        state = casadi.SX.sym("state", len(self._simulator.column))
        inputs = {name: casadi.SX.sym(name) for name in self._inputs if name not in fixed}
        given = casadi.vertcat(
            *(inputs[name] if name in inputs else fixed[name] for name in self._inputs)
        )
        after = self._simulator.tick()(state, given)
        for name in {*METERS} - {*self._outputs}:
            after[self._simulator.column[name]] = 0
        arguments = [state, casadi.vertcat(casadi.SX(0, 1), *inputs.values())]
        names = ["state", "inputs"], ["next_state"]
        return casadi.Function("open_loop_tick", arguments, [after], *names, {"cse": True})
