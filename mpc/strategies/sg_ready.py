"""The controller for a unit that accepts only SG-Ready states, which it finds by a local search."""

import math

import numpy as np

from building import Comfort, Home, Measurement, Setpoint
from building.heating_curve import room_control
from building.onboard_control import SUMMER_K
from building.signals import SG_STATES, SgReady, least
from building.symbolic import Array
from building.time_windows import Flags, Integers
from mpc import constants
from mpc.interface import Decision, ExpectedResponse, HorizonData
from mpc.ocp.device_control import Following
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import TYPICAL_COP, OcpParameters
from mpc.ocp.plan import Plan
from mpc.ocp.planner import COLD_START_ITERATIONS
from mpc.ocp.rollout import OUTPUTS, Rollout, own_settings
from mpc.state_io import Stateful
from mpc.strategies.receding_horizon import RecedingHorizonController
from mpc.unit_curve import UnitCurve

BLOCKED, NORMAL = SG_STATES.index("blocked"), SG_STATES.index("normal")
_CANDIDATES = 64
_ITERATIONS = 2


class SgReadyPlanner(Stateful):
    """Searches sequences of SG-Ready states on a model of the unit's own control.

    A state commands no power, so there is no continuous input to optimise. Each iteration mutates
    the best sequence so far in a few places, more often near its start. It drops the candidates
    that violate the limits on blocks and hold times, and simulates the others. The search is
    seeded, and warm-started from the last plan.
    """

    stored_attributes = ("_state", "held_h", "_day", "_blocks")

    def __init__(self, home: Home, step_h: float):
        self._home, self._step_h = home, step_h
        self._rollout = Rollout(home, _CANDIDATES)
        self._controls = np.array([(*home.unit.lifts_k(s), s == "blocked") for s in SG_STATES])
        is_usable = np.isin(SG_STATES, home.unit.sg_states)
        self._usable = np.where(is_usable, np.arange(len(SG_STATES)), NORMAL)
        self._switch_cost = constants.SWITCH_COST_H * home.heat_pump.rated_kw
        self._random = np.random.default_rng(0)
        self._last: tuple[Horizon, Integers] | None = None
        self._state, self.held_h = NORMAL, math.inf
        self._day, self._blocks = 0.0, 0

    @property
    def state(self) -> SgReady:
        """The last state that was sent."""
        return SG_STATES[self._state]

    def reset(self) -> None:
        """Discard the warm start."""
        self._last = None

    def record_sent(self, state: SgReady, ahead: HorizonData) -> None:
        """Count the hold time and blocks for a state that is sent in the first step of `ahead`."""
        day = 0.0 if ahead.day is None else float(ahead.day[0])
        self._blocks *= day == self._day
        if SG_STATES[self._state] != state:
            self._state, self.held_h = SG_STATES.index(state), 0.0
            self._blocks += state == "blocked"
        self._day, self.held_h = day, self.held_h + self._step_h

    def release_control(self) -> None:
        """Record that the unit has returned to its normal state."""
        if self._state != NORMAL:
            self._state, self.held_h = NORMAL, 0.0

    def solve(
        self, horizon: Horizon, parameters: OcpParameters, steps_elapsed: int, iterations: int
    ) -> Plan | None:
        """Return `OUTPUTS` and ``state``, an index into `SG_STATES`; None if a cost is NaN."""
        best, iterations = np.full(len(horizon), NORMAL), COLD_START_ITERATIONS
        if self._last is not None:
            best = self._last[1][horizon.warm_start_indices(self._last[0], steps_elapsed)]
            iterations = _ITERATIONS
        self._last = None
        for _ in range(iterations):
            sequences = self._candidates(best, horizon, parameters["day"])
            costs, outputs = self._rollout(horizon, parameters, self._controls[sequences])
            costs = costs + self._switch_cost * self._departures(sequences)
            if not np.isfinite(costs).all():
                return None
            best = sequences[winner := int(costs.argmin())]
        self._last = horizon, best
        series = dict(zip(OUTPUTS, outputs[winner].T.copy(), strict=True))
        return Plan(horizon, series | {"state": best.astype(float)}, None)

    def _departures(self, sequences: Integers) -> Array:
        """Count the changes to a state other than normal. An hour in one counts a little too."""
        is_other = sequences != NORMAL
        switches = is_other & (np.diff(sequences, prepend=self._state) != 0)
        return np.asarray(switches.sum(axis=1) + is_other.mean(axis=1) / 2)

    def _candidates(self, best: Integers, horizon: Horizon, day: Array) -> Integers:
        count, steps = 3 * _CANDIDATES, np.arange(len(horizon))
        sequences = np.tile(best, (count, 1))
        for chance in (1.0, 0.5, 0.2):
            draws = self._random.random((4, count, 1))
            first = (len(steps) * draws[0] ** 1.6).astype(int)
            changed = (steps >= first) & (steps <= first + (3 * draws[1] ** 2).astype(int))
            states = self._usable[np.searchsorted([0.3, 0.63, 0.95], draws[2])]
            sequences = np.where(changed & (draws[3] < chance), states, sequences)
        # The best so far, and a sequence that is always feasible: this state's hold, then normal.
        held_h = self.held_h + np.cumsum(horizon.hours) - horizon.hours
        default = np.where(held_h < self._home.unit.sg_min_hold_minutes / 60, self._state, NORMAL)
        sequences = np.vstack([best, default, sequences[(sequences != best).any(axis=1)]])
        allowed = self._allowed(sequences, horizon, day)
        allowed[1] = True
        return np.resize(sequences[allowed], (_CANDIDATES, len(steps)))

    def _allowed(self, sequences: Integers, horizon: Horizon, day: Array) -> Flags:
        unit, ends_h = self._home.unit, np.cumsum(horizon.hours)
        before = np.column_stack([np.full(len(sequences), self._state), sequences[:, :-1]])
        switches = sequences != before
        began_h = np.where(switches, ends_h - horizon.hours, -min(self.held_h, 1e3))
        held_h = ends_h - np.maximum.accumulate(began_h, axis=1)
        ended_h = np.column_stack([np.full(len(sequences), self.held_h), held_h[:, :-1]])
        violated = switches & (ended_h < unit.sg_min_hold_minutes / 60 - 1e-9)
        violated |= (sequences == BLOCKED) & (held_h > unit.sg_max_block_h + 1e-9)
        days = np.unique(day)
        blocks = (switches & (sequences == BLOCKED)) @ (1.0 * (day[:, None] == days))
        blocks += self._blocks * (days == self._day)
        return np.asarray(~violated.any(axis=1) & (blocks <= unit.sg_blocks_per_day).all(axis=1))


class SgReadyController(RecedingHorizonController):
    """Sends the plan's first state. The unit's own thermostat is the only inner loop."""

    stored_attributes = (*RecedingHorizonController.stored_attributes, "_sg_ready")

    def _set_up(self, model: Home, comfort: Comfort) -> None:
        self._planner = self._sg_ready = SgReadyPlanner(model, self._step_h)
        self._curve = UnitCurve(self._home, comfort, self.estimator)

    @property
    def expected_response(self) -> ExpectedResponse:
        """Expect the plan's heat in a cold room, or with the tank far below a stated curve."""
        home, is_due, zone_c = self._home, self._is_cold, self.zone_temp_c + constants.DIP_K
        is_heating = self._outdoor_c <= home.unit.heating_limit_c - 5
        if self._ahead and home.unit.cold_tank_temp_c and is_heating:
            room_c = float(self._curve.own_room_c(self._ahead)[0])
            target_c = self._curve.flow_c(0.0, self._outdoor_c, room_c, zone_c, is_learnt=False)
            target_c = min(room_control(home, target_c, room_c, zone_c)[0], home.tank.max_temp_c)
            start_c = target_c - home.hysteresis_k - 1.5 * constants.CURVE_STD_K[0]
            is_due |= self.estimator.tank_temp_c < start_c and zone_c <= room_c + SUMMER_K
        flow_c = -np.inf if self._sg_ready.state == "blocked" else np.inf
        return ExpectedResponse(is_due * (self._applied.hp_heat_kw or 0.0), flow_c)

    def correct(self, measurement: Measurement) -> None:
        """Change nothing: a state holds for the whole step."""

    def shorten_hold(self, hours: float) -> None:
        """Record that the last state is held for this much less than a whole step [h]."""
        self._sg_ready.held_h = max(self._sg_ready.held_h - hours, 0.0)

    def _observe_unit(self, measurement: Measurement, ahead: HorizonData, hours: float) -> None:
        if hours and self._sg_ready.state == "normal":
            room_c, pump = float(self._curve.own_room_c(ahead)[0]), self._home.heat_pump
            capacity_kw = float(pump.capacity_kw(ahead.source_c[0], self.estimator.tank_temp_c))
            self._curve.learn(0.0, room_c, self._outdoor_c, capacity_kw, hours)

    def _release_unit(self) -> None:
        self._sg_ready.release_control()

    def _solve(
        self, horizon: Horizon, parameters: OcpParameters, ahead: HorizonData, elapsed: int
    ) -> Plan | None:
        room_c = self._curve.own_room_c(ahead)
        flow_c = self._curve.flow_c(0.0, ahead.outdoor_temp_c, room_c, room_c)
        parameters = parameters | own_settings(self._home, ahead, horizon, flow_c, room_c)
        parameters["day"] = horizon.lowest(0 * room_c if ahead.day is None else ahead.day)
        return super()._solve(horizon, parameters, ahead, elapsed)

    def _follow(self, plan: Plan, measurement: Measurement, ahead: HorizonData) -> Decision:
        step = self._steps_since_plan
        share = self._devices.other_heat(plan, step, ahead).share
        # The states were chosen for the heat pump.
        state = "normal" if share > 0.5 else SG_STATES[int(plan.at("state", step))]
        full_kw = self._home.heat_pump.rated_kw / TYPICAL_COP
        if least(measurement.power_limit_kw, full_kw) != full_kw:  # no state holds a part load
            state = "blocked"
        self._sg_ready.record_sent(state, ahead)
        heat_kw, thermostat_c = (plan.at(n, step) for n in ("hp_heat_kw", "thermostat_c"))
        self._applied = Setpoint(hp_heat_kw=max(heat_kw, 0), zone_temp_c=thermostat_c)
        now = Following(plan, step, ahead, measurement.time.timestamp(), 0.0, share, self._is_cold)
        setpoint = self._devices.orders(Setpoint(sg_ready=state), now)
        return Decision(self._within_budget(setpoint), self._fallback)

    def _do_without_plan(self, measurement: Measurement, ahead: HorizonData) -> Decision:
        self._sg_ready.record_sent("normal", ahead)
        self._applied = Setpoint(zone_temp_c=self._curve.stated.zone_temp_c)
        return Decision(self._within_budget(Setpoint(sg_ready="normal")), self._fallback)
