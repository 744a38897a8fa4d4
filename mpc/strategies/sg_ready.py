"""Plan for a unit that takes nothing but an SG-Ready state.

What a unit under its own control will do, and cost, for a course of SG-Ready states.
"""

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
from mpc.ocp.components import DIP_K, DIP_SHARE, HOT_WATER_SHARE, MARGIN_SHARE
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters
from mpc.ocp.planner import Plan
from mpc.state_io import Stateful

ORDERS = ("tank_lift_k", "zone_lift_k", "blocked")
OUTPUTS = ("hp_heat_kw", "zone_temp_c", "thermostat_c")
_SUBSTEP_H = 0.5


def course_function(
    home: Home, curve: HeatingCurve, horizon: Horizon, sizes: Mapping[str, int]
) -> casadi.Function:
    """(orders, inputs) → the cost, in the plan's own terms, and then the outputs of each step."""
    given = {name: SX.sym(name, size) for name, size in sizes.items()}
    orders = SX.sym("orders", len(ORDERS), len(horizon))
    course = _Course(home, curve, given["start_c"])
    outputs = []
    for step, hours in enumerate(horizon.hours.tolist()):
        now = {name: series[step] for name, series in given.items() if name != "start_c"}
        now |= dict(zip(ORDERS, casadi.vertsplit(orders[:, step]), strict=True))
        outputs.append(course.advance(now, hours))
    return casadi.Function(
        "course",
        [casadi.vec(orders), casadi.vertcat(*given.values())],
        [course.cost, casadi.densify(casadi.vertcat(*outputs))],
        ["orders", "p"],
        ["cost", "outputs"],
        {"cse": True},
    )


class _Course:
    """The unit is taken to modulate smoothly: its cycling averages out."""

    def __init__(self, home: Home, curve: HeatingCurve, start_c: SX):
        self._home, self._curve, self._network = home, curve, home.network()
        self._temps_c: Expr = start_c
        self._loops: dict[float, EmitterLoop] = {}
        self._peak_kw: Expr = 0.0
        self.cost: Expr = SX(0)

    def _temp_c(self, node: str) -> Expr:
        return self._temps_c[self._network.index(node)]

    def advance(self, now: Mapping[str, Expr], hours: float) -> SX:
        parts = math.ceil(hours / _SUBSTEP_H)
        room_c = self._curve.zone_temp_c - now["setback_k"]
        heat_kw = sum(self._substep(now, room_c, hours / parts) for _ in range(parts)) / parts
        short_k = now["zone_min_c"] - self._temp_c("zone")
        slight_k = MARGIN_SHARE * clip(short_k + now["margin_k"], 0, now["margin_k"])
        slight_k += DIP_SHARE * clip(short_k, 0, DIP_K)
        cold_k = now["wariness"] * slight_k + fmax(short_k - DIP_K, 0)
        self.cost += hours * now["cold_penalty"] * cold_k
        self.cost -= now["stored_heat_value"] * self._network.stored_kwh(self._temps_c)
        if self._home.has_hot_water:
            hot_c, tank = self._temp_c("hot_water"), self._home.hot_water
            short_k = fmax(now["hot_water_min_c"] - hot_c, 0)
            self.cost += hours * HOT_WATER_SHARE * now["cold_penalty"] * short_k
            value = now["hot_water_value"] - now["stored_heat_value"]
            self.cost -= value * tank.capacity_kwh_k * hot_c
        if "peak_price" in now:
            self.cost += now["peak_price"] * fmax(self._peak_kw - now["peak_kw"], 0)
        return SX(casadi.vertcat(heat_kw, self._temp_c("zone"), room_c + now["zone_lift_k"]))

    def _substep(self, now: Mapping[str, Expr], room_c: Expr, hours: float) -> Expr:
        home, network, pump = self._home, self._network, self._home.heat_pump
        if hours not in self._loops:
            self._loops[hours] = EmitterLoop(home, network.discretise(hours))
        loop, tank_c, zone_c = self._loops[hours], self._temp_c("tank"), self._temp_c("zone")
        target_c = self._curve.tank_temp_c(now["outdoor_temp_c"]) - now["setback_k"]
        target_c = fmin(target_c + now["tank_lift_k"], home.tank.max_temp_c)
        target_c, opening = room_control(home, target_c, room_c + now["zone_lift_k"], zone_c)
        flow_kw_k, source_c = opening * home.emitter.max_flow_kw_k, now["source_temp_c"]
        inputs = network.inputs(
            zone=now["gains_kw"],
            outdoor=now["outdoor_temp_c"],
            surroundings=home.tank.surroundings_temp_c,
        )
        capacity_kw = (1 - now["blocked"]) * pump.capacity_kw(source_c, tank_c)
        if "limit_kw" in now:
            most_kw = now["powered"] * now["limit_kw"] / pump.electricity_per_heat(source_c, tank_c)
            capacity_kw = fmin(capacity_kw, most_kw)
        tap_power_kw: Expr = 0.0
        if home.has_hot_water:
            tap_kw, tap_power_kw = self._hot_water(now, capacity_kw, hours)
            inputs += network.inputs(hot_water=tap_kw + now["hot_water_gains_kw"])
            capacity_kw -= tap_kw

        # The heat that takes the tank as far towards its target as the unit's own control would.
        closed = -math.expm1(-hours * home.gain_kw_k / home.tank.capacity_kwh_k)
        idle_c, with_1_kw_c = (
            self._after(loop, inputs + network.inputs(tank=kw), flow_kw_k)[0][network.index("tank")]
            for kw in (0.0, 1.0)
        )
        wanted_kw = (tank_c + closed * (target_c - tank_c) - idle_c) / (with_1_kw_c - idle_c)
        heating = zone_c < room_c + now["zone_lift_k"] + SUMMER_K
        heat_kw = heating * clip(wanted_kw, 0, capacity_kw)
        self._temps_c, emitter_kw = self._after(
            loop, inputs + network.inputs(tank=heat_kw), flow_kw_k
        )
        sink_c = (tank_c + self._temp_c("tank")) / 2 + pump.rise_k_per_kw * (heat_kw - emitter_kw)
        power_kw = heat_kw * pump.electricity_per_heat(source_c, sink_c)
        cost = now["price"] * power_kw + now.get("hot_water_price", 0) * tap_power_kw
        if "surplus_kw" in now:
            cost -= now["own_use_gain"] * fmin(power_kw + tap_power_kw, now["surplus_kw"])
        if "peak_price" in now:
            self._peak_kw = fmax(self._peak_kw, power_kw + tap_power_kw + now["others_kw"])
        warm_k = opening * (heat_kw > 0) * fmax(self._temp_c("zone") - now["zone_max_c"], 0)
        self.cost += hours * (cost + now["warm_penalty"] * warm_k)
        return heat_kw

    def _after(self, loop: EmitterLoop, inputs: Expr, flow_kw_k: Expr) -> tuple[Expr, Expr]:
        emitter_kw = loop.heat_kw(self._temps_c, inputs, flow_kw_k)
        return loop.step.end(self._temps_c, loop.with_heat(inputs, emitter_kw)), emitter_kw

    def _hot_water(
        self, now: Mapping[str, Expr], capacity_kw: Expr, hours: float
    ) -> tuple[Expr, Expr]:
        """The heat and the electric power that hold the middle of the unit's hysteresis."""
        tank, hot_c = self._home.hot_water, self._temp_c("hot_water")
        target_c = fmin(now["hot_water_target_c"] + now["tank_lift_k"], tank.compressor_reach_c)
        gap_k = target_c - tank.hysteresis_k / 2 - hot_c
        wanted_kw = gap_k * tank.capacity_kwh_k / hours - now["hot_water_gains_kw"]
        heat_kw = clip(wanted_kw, 0, capacity_kw)
        sink_c = fmax(hot_c, hot_c + gap_k / 2) + tank.coil_k
        return heat_kw, heat_kw * self._home.heat_pump.electricity_per_heat(
            now["source_temp_c"], sink_c
        )


STATES: tuple[SgReady, ...] = get_args(SgReady)
BLOCKED, NORMAL = STATES.index("blocked"), STATES.index("normal")
_CANDIDATES = 64
_ROUNDS, _COLD_ROUNDS = 2, 40
STATE_PENALTY = 0.002
"""What an hour in another state than normal costs, so that none is sent for nothing."""


class SgReadyPlanner(Stateful):
    """A state commands no power, so courses of states are tried on a model of the unit's control.

    Each round changes the best course so far in a few places, more often near its start, and drops
    the changes that break the limits on blocks and holds. A plan starts from the last one.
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
        self._orders = np.array([(*home.unit.lifts_k(s), s == "blocked") for s in STATES], float)
        self._functions: dict[object, BufferedFunction] = {}
        self._random = np.random.default_rng(0)
        self._last: tuple[Horizon, Integers] | None = None
        self._state, self._held_h = NORMAL, math.inf
        self._day, self._blocks = 0.0, 0

    def forget(self) -> None:
        self._last = None

    def sent(self, state: SgReady, outlook: HorizonData) -> None:
        """Count a state that goes to the unit for the outlook's first step."""
        day = 0.0 if outlook.day is None else float(outlook.day[0])
        self._blocks = self._blocks if day == self._day else 0
        if STATES[self._state] != state:
            self._state, self._held_h = STATES.index(state), 0.0
            self._blocks += state == "blocked"
        self._day, self._held_h = day, self._held_h + self._step_h

    def take_back(self, hours: float) -> None:
        """A state counts as held for a whole step. This much of that has not come to pass."""
        self._held_h = max(self._held_h - hours, 0.0)

    def hand_back(self) -> None:
        if self._state != NORMAL:
            self._state, self._held_h = NORMAL, 0.0

    def inputs(self, outlook: HorizonData, horizon: Horizon) -> OcpParameters:
        """What the unit's time switch does, and the days by which blocks are counted."""
        ramp_c = outlook.zone_min_c if outlook.zone_ramp_c is None else outlook.zone_ramp_c
        day = np.zeros(len(ramp_c)) if outlook.day is None else outlook.day
        inputs = {"setback_k": self._top_c - horizon.mean(ramp_c), "day": horizon.lowest(day)}
        if self._home.has_hot_water and outlook.hot_water_min_c is not None:
            min_c = horizon.at_ends(outlook.hot_water_min_c)
            inputs["hot_water_target_c"] = self._home.hot_water.target_c(min_c)
        return inputs

    def solve(
        self, horizon: Horizon, inputs: OcpParameters, steps_on: int, rounds: int
    ) -> Plan | None:
        function = self._function(horizon, inputs)
        function.inputs["p"][:] = np.concatenate(list(inputs.values()))
        best, rounds = np.full(len(horizon), NORMAL), _COLD_ROUNDS
        if self._last is not None:
            best, rounds = self._last[1][horizon.carried_from(self._last[0], steps_on)], _ROUNDS
        self._last = None
        for _ in range(rounds):
            courses = self._candidates(best, horizon, inputs["day"])
            function.inputs["orders"][:] = self._orders[courses].ravel()
            function()
            costs = function.outputs["cost"] + STATE_PENALTY * (courses != NORMAL) @ horizon.hours
            if not np.isfinite(costs).all():
                return None
            best = courses[winner := int(costs.argmin())]
        self._last = horizon, best
        outputs = function.outputs["outputs"].reshape(_CANDIDATES, len(horizon), -1)[winner].T
        series = dict(zip(OUTPUTS, outputs.copy(), strict=True))
        return Plan(horizon, series | {"state": best.astype(float)}, None)

    def _candidates(self, best: Integers, horizon: Horizon, day: Array) -> Integers:
        count, steps = 3 * _CANDIDATES, np.arange(len(horizon))
        courses = np.tile(best, (count, 1))
        for chance in (1.0, 0.5, 0.2):
            draws = self._random.random((4, count, 1))
            first = (len(steps) * draws[0] ** 1.6).astype(int)
            changed = (steps >= first) & (steps <= first + (3 * draws[1] ** 2).astype(int))
            states = np.searchsorted([0.3, 0.63, 0.95], draws[2])
            courses = np.where(changed & (draws[3] < chance), states, courses)
        # The last plan, and the course that is always allowed: this state's hold, then normal.
        held_h = self._held_h + np.cumsum(horizon.hours) - horizon.hours
        calm = np.where(held_h < self._home.unit.sg_min_hold_minutes / 60, self._state, NORMAL)
        courses = np.vstack([best, calm, courses[(courses != best).any(axis=1)]])
        allowed = self._allowed(courses, horizon, day)
        allowed[1] = True
        return np.resize(courses[allowed], (_CANDIDATES, len(steps)))

    def _allowed(self, courses: Integers, horizon: Horizon, day: Array) -> Flags:
        unit, ends_h = self._home.unit, np.cumsum(horizon.hours)
        before = np.column_stack([np.full(len(courses), self._state), courses[:, :-1]])
        switches = courses != before
        began_h = np.where(switches, ends_h - horizon.hours, -min(self._held_h, 1e3))
        held_h = ends_h - np.maximum.accumulate(began_h, axis=1)
        ended_h = np.column_stack([np.full(len(courses), self._held_h), held_h[:, :-1]])
        broken = switches & (ended_h < unit.sg_min_hold_minutes / 60 - 1e-9)
        broken |= (courses == BLOCKED) & (held_h > unit.sg_max_block_h + 1e-9)
        days = np.unique(day)
        blocks = (switches & (courses == BLOCKED)) @ (1.0 * (day[:, None] == days))
        blocks += self._blocks * (days == self._day)
        return np.asarray(~broken.any(axis=1) & (blocks <= unit.sg_blocks_per_day).all(axis=1))

    def _function(self, horizon: Horizon, inputs: OcpParameters) -> BufferedFunction:
        if (key := (horizon, tuple(inputs))) not in self._functions:
            sizes = {name: len(values) for name, values in inputs.items()}

            def build() -> casadi.Function:
                one = course_function(self._home, self._curve, horizon, sizes)
                return one.map("courses", "serial", _CANDIDATES, ["p"], [])

            self._functions[key] = BufferedFunction(build)
        return self._functions[key]
