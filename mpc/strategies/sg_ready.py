"""Plan for a unit that accepts only SG-Ready states, by a random local search."""

import math
from collections.abc import Mapping
from typing import ClassVar, get_args

import casadi
import numpy as np
from casadi import SX, fmax, fmin

from building import Comfort, Home
from building.casadi_thread import BufferedFunction
from building.heating_curve import HeatingCurve, room_control
from building.hydraulics import EmitterLoop
from building.onboard_control import SUMMER_K
from building.signals import SgReady
from building.symbolic import Array, Expr, clip
from building.time_windows import Flags, Integers
from mpc.interface import HorizonData
from mpc.ocp.components import BACKOFF_SHARE, DIP_K, DIP_SHARE, HOT_WATER_SHARE
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters
from mpc.ocp.planner import Plan
from mpc.state_io import Stateful

STATES: tuple[SgReady, ...] = get_args(SgReady)
BLOCKED, NORMAL = STATES.index("blocked"), STATES.index("normal")
_CANDIDATES = 64
_ITERATIONS, _COLD_START_ITERATIONS = 2, 40
STATE_PENALTY = 0.002
"""The cost of an hour in any state but normal, so that none is sent without a gain."""
CONTROLS = ("tank_lift_k", "zone_lift_k", "blocked")
"""What a state means to the unit: the lifts of its two setpoints [K], and 1 for a block."""
OUTPUTS = ("hp_heat_kw", "zone_temp_c", "thermostat_c")
_SUBSTEP_H = 0.5


class SgReadyPlanner(Stateful):
    """Searches sequences of SG-Ready states on a model of the unit's own control.

    A state commands no power, so there is no continuous input to optimise. Each iteration mutates
    the best sequence so far in a few places, more often near its start. It drops the candidates
    that violate the limits on blocks and hold times, and simulates the others. The search is
    seeded, and warm-started from the last plan.

    Parameters
    ----------
    home
        The prediction model.
    comfort
        Gives the zone setpoint of the unit's own heating curve.
    step_h
        Length of a control step [h].
    """

    stored_attributes: ClassVar = {
        "state": "_state",
        "held_h": "_held_h",
        "day": "_day",
        "blocks": "_blocks",
    }

    def __init__(self, home: Home, comfort: Comfort, step_h: float):
        self._home, self._step_h, self._top_c = home, step_h, comfort.highest_min_temp_c
        self._curve = HeatingCurve.of_unit(home, self._top_c)
        self._controls = np.array([(*home.unit.lifts_k(s), s == "blocked") for s in STATES], float)
        self._functions: dict[object, BufferedFunction] = {}
        self._random = np.random.default_rng(0)
        self._last: tuple[Horizon, Integers] | None = None
        self._state, self._held_h = NORMAL, math.inf
        self._day, self._blocks = 0.0, 0

    def reset(self) -> None:
        """Discard the warm start."""
        self._last = None

    def record_sent(self, state: SgReady, ahead: HorizonData) -> None:
        """Count the hold time and blocks for a state that is sent in the first step of `ahead`."""
        day = 0.0 if ahead.day is None else float(ahead.day[0])
        self._blocks = self._blocks if day == self._day else 0
        if STATES[self._state] != state:
            self._state, self._held_h = STATES.index(state), 0.0
            self._blocks += state == "blocked"
        self._day, self._held_h = day, self._held_h + self._step_h

    def shorten_hold(self, hours: float) -> None:
        """Record that the last state is held for this much less than a whole step [h]."""
        self._held_h = max(self._held_h - hours, 0.0)

    def release_control(self) -> None:
        """Record that the unit has returned to its normal state."""
        if self._state != NORMAL:
            self._state, self._held_h = NORMAL, 0.0

    def parameters(self, ahead: HorizonData, horizon: Horizon) -> OcpParameters:
        """Return the extra parameters: the unit's own time switch, and the day of each step."""
        ramp_c = ahead.zone_min_c if ahead.zone_ramp_c is None else ahead.zone_ramp_c
        day = np.zeros(len(ramp_c)) if ahead.day is None else ahead.day
        parameters = {"setback_k": self._top_c - horizon.mean(ramp_c), "day": horizon.lowest(day)}
        if self._home.has_hot_water and ahead.hot_water_min_c is not None:
            min_c = horizon.lower_bound_at_ends(ahead.hot_water_min_c)
            parameters["hot_water_target_c"] = self._home.hot_water.target_c(min_c)
        return parameters

    def solve(
        self, horizon: Horizon, parameters: OcpParameters, steps_elapsed: int, iterations: int
    ) -> Plan | None:
        """Search for the cheapest sequence. Return None if a cost is not finite.

        The plan has the series `OUTPUTS`, and ``state`` as an index into `STATES`. The search sets
        its own number of iterations. See `Planner.solve` for the other arguments.
        """
        function = self._function(horizon, parameters)
        function.inputs["p"][:] = np.concatenate(list(parameters.values()))
        best, iterations = np.full(len(horizon), NORMAL), _COLD_START_ITERATIONS
        if self._last is not None:
            best, iterations = (
                self._last[1][horizon.warm_start_indices(self._last[0], steps_elapsed)],
                _ITERATIONS,
            )
        self._last = None
        for _ in range(iterations):
            sequences = self._candidates(best, horizon, parameters["day"])
            function.inputs["controls"][:] = self._controls[sequences].ravel()
            function()
            costs = function.outputs["cost"] + STATE_PENALTY * (sequences != NORMAL) @ horizon.hours
            if not np.isfinite(costs).all():
                return None
            best = sequences[winner := int(costs.argmin())]
        self._last = horizon, best
        outputs = function.outputs["outputs"].reshape(_CANDIDATES, len(horizon), -1)[winner].T
        series = dict(zip(OUTPUTS, outputs.copy(), strict=True))
        return Plan(horizon, series | {"state": best.astype(float)}, None)

    def _candidates(self, best: Integers, horizon: Horizon, day: Array) -> Integers:
        count, steps = 3 * _CANDIDATES, np.arange(len(horizon))
        sequences = np.tile(best, (count, 1))
        for chance in (1.0, 0.5, 0.2):
            draws = self._random.random((4, count, 1))
            first = (len(steps) * draws[0] ** 1.6).astype(int)
            changed = (steps >= first) & (steps <= first + (3 * draws[1] ** 2).astype(int))
            states = np.searchsorted([0.3, 0.63, 0.95], draws[2])
            sequences = np.where(changed & (draws[3] < chance), states, sequences)
        # The best so far, and a sequence that is always feasible: this state's hold, then normal.
        held_h = self._held_h + np.cumsum(horizon.hours) - horizon.hours
        default = np.where(held_h < self._home.unit.sg_min_hold_minutes / 60, self._state, NORMAL)
        sequences = np.vstack([best, default, sequences[(sequences != best).any(axis=1)]])
        allowed = self._allowed(sequences, horizon, day)
        allowed[1] = True
        return np.resize(sequences[allowed], (_CANDIDATES, len(steps)))

    def _allowed(self, sequences: Integers, horizon: Horizon, day: Array) -> Flags:
        unit, ends_h = self._home.unit, np.cumsum(horizon.hours)
        before = np.column_stack([np.full(len(sequences), self._state), sequences[:, :-1]])
        switches = sequences != before
        began_h = np.where(switches, ends_h - horizon.hours, -min(self._held_h, 1e3))
        held_h = ends_h - np.maximum.accumulate(began_h, axis=1)
        ended_h = np.column_stack([np.full(len(sequences), self._held_h), held_h[:, :-1]])
        violated = switches & (ended_h < unit.sg_min_hold_minutes / 60 - 1e-9)
        violated |= (sequences == BLOCKED) & (held_h > unit.sg_max_block_h + 1e-9)
        days = np.unique(day)
        blocks = (switches & (sequences == BLOCKED)) @ (1.0 * (day[:, None] == days))
        blocks += self._blocks * (days == self._day)
        return np.asarray(~violated.any(axis=1) & (blocks <= unit.sg_blocks_per_day).all(axis=1))

    def _function(self, horizon: Horizon, parameters: OcpParameters) -> BufferedFunction:
        if (key := (horizon, tuple(parameters))) not in self._functions:
            sizes = {name: len(values) for name, values in parameters.items()}

            def build() -> casadi.Function:
                one = rollout_function(self._home, self._curve, horizon, sizes)
                return one.map("sequences", "serial", _CANDIDATES, ["p"], [])

            self._functions[key] = BufferedFunction(build)
        return self._functions[key]


def rollout_function(
    home: Home, curve: HeatingCurve, horizon: Horizon, sizes: Mapping[str, int]
) -> casadi.Function:
    """Build the function (controls, p) → (cost, outputs) that simulates one sequence.

    The cost corresponds to the objective of `mpc.ocp.components`. `sizes` gives the length of each
    parameter, in their order in p. Call this on the CasADi thread.
    """
    symbols = {name: SX.sym(name, size) for name, size in sizes.items()}
    controls = SX.sym("controls", len(CONTROLS), len(horizon))
    rollout = _Rollout(home, curve, symbols["start_c"])
    outputs = []
    for step, hours in enumerate(horizon.hours.tolist()):
        values = {name: series[step] for name, series in symbols.items() if name != "start_c"}
        values |= dict(zip(CONTROLS, casadi.vertsplit(controls[:, step]), strict=True))
        outputs.append(rollout.advance(values, hours))
    return casadi.Function(
        "rollout",
        [casadi.vec(controls), casadi.vertcat(*symbols.values())],
        [rollout.cost, casadi.densify(casadi.vertcat(*outputs))],
        ["controls", "p"],
        ["cost", "outputs"],
        {"cse": True},
    )


class _Rollout:
    """A symbolic simulation of the unit, which modulates smoothly: its cycling averages out."""

    def __init__(self, home: Home, curve: HeatingCurve, start_c: SX):
        self._home, self._curve, self._network = home, curve, home.network()
        self._temps_c: Expr = start_c
        self._loops: dict[float, EmitterLoop] = {}
        self._peak_kw: Expr = 0.0
        self.cost: Expr = SX(0)

    def _temp_c(self, node: str) -> Expr:
        return self._temps_c[self._network.index(node)]

    def advance(self, values: Mapping[str, Expr], hours: float) -> SX:
        """Simulate one OCP step, add its cost, and return its `OUTPUTS`."""
        substeps = math.ceil(hours / _SUBSTEP_H)
        room_c = self._curve.zone_temp_c - values["setback_k"]
        heat_kw = (
            sum(self._substep(values, room_c, hours / substeps) for _ in range(substeps)) / substeps
        )
        short_k = values["zone_min_c"] - self._temp_c("zone")
        small_k = BACKOFF_SHARE * clip(short_k + values["backoff_k"], 0, values["backoff_k"])
        small_k += DIP_SHARE * clip(short_k, 0, DIP_K)
        cold_k = values["slack_weight"] * small_k + fmax(short_k - DIP_K, 0)
        self.cost += hours * values["cold_penalty"] * cold_k
        self.cost -= values["stored_heat_value"] * self._network.stored_kwh(self._temps_c)
        if self._home.has_hot_water:
            hot_c, tank = self._temp_c("hot_water"), self._home.hot_water
            short_k = fmax(values["hot_water_min_c"] - hot_c, 0)
            self.cost += hours * HOT_WATER_SHARE * values["cold_penalty"] * short_k
            value = values["hot_water_value"] - values["stored_heat_value"]
            self.cost -= value * tank.capacity_kwh_k * hot_c
        if "peak_price" in values:
            self.cost += values["peak_price"] * fmax(self._peak_kw - values["peak_kw"], 0)
        return SX(casadi.vertcat(heat_kw, self._temp_c("zone"), room_c + values["zone_lift_k"]))

    def _substep(self, values: Mapping[str, Expr], room_c: Expr, hours: float) -> Expr:
        home, network, pump = self._home, self._network, self._home.heat_pump
        if hours not in self._loops:
            self._loops[hours] = EmitterLoop(home, network.discretise(hours))
        loop, tank_c, zone_c = self._loops[hours], self._temp_c("tank"), self._temp_c("zone")
        target_c = self._curve.tank_temp_c(values["outdoor_temp_c"]) - values["setback_k"]
        target_c = fmin(target_c + values["tank_lift_k"], home.tank.max_temp_c)
        target_c, opening = room_control(home, target_c, room_c + values["zone_lift_k"], zone_c)
        flow_kw_k, source_c = opening * home.emitter.max_flow_kw_k, values["source_temp_c"]
        inputs = network.inputs(
            zone=values["gains_kw"],
            outdoor=values["outdoor_temp_c"],
            surroundings=home.tank.surroundings_temp_c,
        )
        if home.emitter.exponent != 1:
            inputs += loop.power_law_inputs(self._temps_c)
        capacity_kw = (1 - values["blocked"]) * pump.capacity_kw(source_c, tank_c)
        if "limit_kw" in values:
            max_kw = (
                values["powered"]
                * values["limit_kw"]
                / pump.input_above_standby(source_c, tank_c, min_load=1.0)
            )
            capacity_kw = fmin(capacity_kw, max_kw)
        tap_power_kw: Expr = 0.0
        if home.has_hot_water:
            tap_kw, tap_power_kw = self._hot_water(values, capacity_kw, hours)
            inputs += network.inputs(hot_water=tap_kw + values["hot_water_gains_kw"])
            capacity_kw -= tap_kw

        # The heat that takes the tank as far towards its target as the unit's own control would.
        closed = -math.expm1(-hours * home.gain_kw_k / home.tank.capacity_kwh_k)
        idle_c, with_1_kw_c = (
            self._after(loop, inputs + network.inputs(tank=kw), flow_kw_k)[0][network.index("tank")]
            for kw in (0.0, 1.0)
        )
        required_kw = (tank_c + closed * (target_c - tank_c) - idle_c) / (with_1_kw_c - idle_c)
        heating = zone_c < room_c + values["zone_lift_k"] + SUMMER_K
        heat_kw = heating * clip(required_kw, 0, capacity_kw)
        self._temps_c, emitter_kw = self._after(
            loop, inputs + network.inputs(tank=heat_kw), flow_kw_k
        )
        sink_c = (tank_c + self._temp_c("tank")) / 2 + pump.rise_k_per_kw * (heat_kw - emitter_kw)
        power_kw = heat_kw * pump.input_above_standby(source_c, sink_c, heat_kw)
        cost = values["price"] * power_kw + values.get("hot_water_price", 0) * tap_power_kw
        if "surplus_kw" in values:
            cost -= values["self_consumption_gain"] * fmin(
                power_kw + tap_power_kw, values["surplus_kw"]
            )
        if "peak_price" in values:
            self._peak_kw = fmax(
                self._peak_kw, power_kw + tap_power_kw + values["residual_load_kw"]
            )
        warm_k = opening * (heat_kw > 0) * fmax(self._temp_c("zone") - values["zone_max_c"], 0)
        self.cost += hours * (cost + values["warm_penalty"] * warm_k)
        return heat_kw

    def _after(self, loop: EmitterLoop, inputs: Expr, flow_kw_k: Expr) -> tuple[Expr, Expr]:
        emitter_kw = loop.heat_kw(self._temps_c, inputs, flow_kw_k)
        return loop.step.end(self._temps_c, loop.with_heat(inputs, emitter_kw)), emitter_kw

    def _hot_water(
        self, values: Mapping[str, Expr], capacity_kw: Expr, hours: float
    ) -> tuple[Expr, Expr]:
        """Return the heat and electric power [kW] that hold the middle of the unit's hysteresis."""
        tank, hot_c = self._home.hot_water, self._temp_c("hot_water")
        target_c = fmin(
            values["hot_water_target_c"] + values["tank_lift_k"], tank.compressor_reach_c
        )
        gap_k = target_c - tank.hysteresis_k / 2 - hot_c
        required_kw = gap_k * tank.capacity_kwh_k / hours - values["hot_water_gains_kw"]
        heat_kw = clip(required_kw, 0, capacity_kw)
        sink_c = fmax(hot_c, hot_c + gap_k / 2) + tank.coil_k
        return heat_kw, heat_kw * self._home.heat_pump.input_above_standby(
            values["source_temp_c"], sink_c, min_load=1.0
        )
