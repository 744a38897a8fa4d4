"""Plan for a unit that accepts only SG-Ready states, by a random local search."""

import math

import numpy as np

from building import Comfort, Home
from building.signals import SG_STATES, SgReady
from building.symbolic import Array
from building.time_windows import Flags, Integers
from mpc import constants
from mpc.interface import HorizonData
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters
from mpc.ocp.plan import Plan
from mpc.ocp.rollout import OUTPUTS, Rollout
from mpc.state_io import Stateful

BLOCKED, NORMAL = SG_STATES.index("blocked"), SG_STATES.index("normal")
_CANDIDATES = 64
_ITERATIONS, _COLD_START_ITERATIONS = 2, 40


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

    stored_attributes = ("_state", "_held_h", "_day", "_blocks")

    def __init__(self, home: Home, comfort: Comfort, step_h: float):
        self._home, self._step_h = home, step_h
        self._rollout = Rollout(home, comfort, _CANDIDATES)
        self._controls = np.array(
            [(*home.unit.lifts_k(s), s == "blocked") for s in SG_STATES], float
        )
        allowed = [
            n if state in home.unit.sg_states else NORMAL for n, state in enumerate(SG_STATES)
        ]
        self._usable = np.array(allowed)
        self._switch_cost = constants.SWITCH_COST_H * home.heat_pump.rated_kw
        self._random = np.random.default_rng(0)
        self._last: tuple[Horizon, Integers] | None = None
        self._state, self._held_h = NORMAL, math.inf
        self._day, self._blocks = 0.0, 0

    @property
    def is_blocking(self) -> bool:
        """Whether the last state that was sent is "blocked"."""
        return self._state == BLOCKED

    def reset(self) -> None:
        """Discard the warm start."""
        self._last = None

    def record_sent(self, state: SgReady, ahead: HorizonData) -> None:
        """Count the hold time and blocks for a state that is sent in the first step of `ahead`."""
        day = 0.0 if ahead.day is None else float(ahead.day[0])
        self._blocks = self._blocks if day == self._day else 0
        if SG_STATES[self._state] != state:
            self._state, self._held_h = SG_STATES.index(state), 0.0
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
        day = np.zeros(len(ahead.zone_min_c)) if ahead.day is None else ahead.day
        return self._rollout.parameters(ahead, horizon) | {"day": horizon.lowest(day)}

    def solve(
        self, horizon: Horizon, parameters: OcpParameters, steps_elapsed: int, iterations: int
    ) -> Plan | None:
        """Search for the cheapest sequence. Return None if a cost is not finite.

        The plan has the series `OUTPUTS`, and ``state`` as an index into `SG_STATES`. The search
        sets its own number of iterations. See `Planner.solve` for the other arguments.
        """
        best, iterations = np.full(len(horizon), NORMAL), _COLD_START_ITERATIONS
        if self._last is not None:
            best, iterations = (
                self._last[1][horizon.warm_start_indices(self._last[0], steps_elapsed)],
                _ITERATIONS,
            )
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
