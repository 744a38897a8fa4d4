"""Plan for a unit that takes nothing but an SG-Ready state."""

import math
from typing import get_args

import numpy as np

from building import Comfort, Home
from building.algebra import Array
from building.buffered import SYMBOLICS, BufferedFunction
from building.heating_curve import HeatingCurve
from building.schedule import Flags, Integers
from building.signals import SgReady
from mpc.controller import Outlook
from mpc.horizon import Horizon
from mpc.inputs import Inputs
from mpc.memory import Remembers
from mpc.planner import Schedule
from mpc.sg_model import OUTPUTS, course_function

STATES: tuple[SgReady, ...] = get_args(SgReady)
BLOCKED, NORMAL = STATES.index("blocked"), STATES.index("normal")
_CANDIDATES = 64
_ROUNDS, _COLD_ROUNDS = 2, 40
_FUSS = 0.002
"""What an hour in another state than normal costs, so that none is sent for nothing."""


class SgReadyPlanner(Remembers):
    """A state commands no power, so courses of states are tried on a model of the unit's control.

    Each round changes the best course so far in a few places, more often near its start, and drops
    the changes that break the limits on blocks and holds. A plan starts from the last one.
    """

    remembered = ("state", "held_h", "day", "blocks")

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

    def sent(self, state: SgReady, outlook: Outlook) -> None:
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

    def inputs(self, outlook: Outlook, horizon: Horizon) -> Inputs:
        """What the unit's time switch does, and the days by which blocks are counted."""
        ramp_c = outlook.zone_min_c if outlook.zone_ramp_c is None else outlook.zone_ramp_c
        day = np.zeros(len(ramp_c)) if outlook.day is None else outlook.day
        inputs = {"setback_k": self._top_c - horizon.mean(ramp_c), "day": horizon.lowest(day)}
        if self._home.has_hot_water and outlook.hot_water_min_c is not None:
            min_c = horizon.at_ends(outlook.hot_water_min_c)
            inputs["hot_water_target_c"] = self._home.hot_water.target_c(min_c)
        return inputs

    def solve(
        self, horizon: Horizon, inputs: Inputs, steps_on: int, rounds: int
    ) -> Schedule | None:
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
            costs = function.outputs["cost"] + _FUSS * (courses != NORMAL) @ horizon.hours
            if not np.isfinite(costs).all():
                return None
            best = courses[winner := int(costs.argmin())]
        self._last = horizon, best
        outputs = function.outputs["outputs"].reshape(_CANDIDATES, len(horizon), -1)[winner].T
        series = dict(zip(OUTPUTS, outputs.copy(), strict=True))
        return Schedule(horizon, series | {"state": best.astype(float)}, None)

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

    def _function(self, horizon: Horizon, inputs: Inputs) -> BufferedFunction:
        if (key := (horizon, tuple(inputs))) not in self._functions:
            sizes = {name: len(values) for name, values in inputs.items()}
            with SYMBOLICS:
                one = course_function(self._home, self._curve, horizon, sizes)
                many = one.map("courses", "serial", _CANDIDATES, ["p"], [])
                self._functions[key] = BufferedFunction(many)
        return self._functions[key]
