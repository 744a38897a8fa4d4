"""Unit commitment: turn a plan's continuous heat into runs and rests of the compressor."""

import math
from functools import cache
from itertools import combinations
from typing import ClassVar

import numpy as np

from building import HeatPump, Measurement
from building.symbolic import Array
from mpc.state_io import Stateful

START_LOSS_KWH = 0.03
"""The electricity that a start wastes [kWh]."""
_LOOKAHEAD_STEPS = {1.0: 6, 0.5: 10, 0.25: 16}
"""Control steps to look ahead, by the step's length [h]."""
_MAX_SWITCHES = 3
_DEVIATION_WEIGHT = 0.012
"""The cost per hour [kWh of electricity] of (deviation in kWh)² / (minimum output in kW)."""
_STANDBY_KW = 0.15


class UnitCommitment(Stateful):
    """Decides whether the compressor runs, by enumerating on/off sequences.

    It tries every sequence of up to three switches that keeps the minimum run and rest times.
    While on, the compressor gives the planned heat or its minimum output, whichever is more. A
    sequence costs its starts, the square of its cumulative deviation from the planned heat, and any
    heat that it adds in hours dearer than the plan's. The next plan corrects the first step's
    deviation.

    Attributes
    ----------
    steps : int
        How many control steps it looks ahead.
    """

    stored_attributes: ClassVar = {
        "running": "_running",
        "since_h": "_since_h",
        "metered": "_metered",
    }

    def __init__(self, pump: HeatPump, step_h: float):
        self._step_h = step_h
        self._min_h = {True: pump.min_run_minutes / 60, False: pump.min_rest_minutes / 60}
        self._min_steps = {on: math.ceil(h / step_h - 1e-9) for on, h in self._min_h.items()}
        self.steps = max(_LOOKAHEAD_STEPS[step_h], *(n + 4 for n in self._min_steps.values()))
        self._running: bool | None = None
        self._since_h = 0.0
        self._metered: tuple[float, float] | None = None
        """The time [s] and count [kWh] of the last electricity meter reading."""

    @property
    def running(self) -> bool:
        """Whether the compressor is taken to be on; False while that is unknown."""
        return bool(self._running)

    def observe(self, measurement: Measurement) -> None:
        """Read the meter, and infer the compressor's state if that is unknown.

        It is unknown after a restart and after `release_control`. Otherwise the last decision is
        trusted.
        """
        before, kwh = self._metered, measurement.electricity_meter_kwh
        now_s = measurement.time.timestamp()
        self._metered = None if kwh is None else (now_s, kwh)
        if self._running is not None:
            return
        on_s, off_s = measurement.compressor_on_s, measurement.compressor_off_s
        if on_s is not None and off_s is not None:
            self._running, self._since_h = on_s > 0, max(on_s, off_s) / 3600
        elif max(self._min_steps.values()) <= 1 or kwh is None:
            self._running, self._since_h = False, math.inf
        elif before is not None and now_s > before[0]:  # it may have switched just now
            drawn_kw = 3600 * (kwh - before[1]) / (now_s - before[0])
            self._running, self._since_h = drawn_kw > _STANDBY_KW, 0.0

    def shorten_hold(self, hours: float) -> None:
        """Record that the last decision is held for this much less than a whole step [h]."""
        self._since_h = max(self._since_h - hours, 0.0)

    def release_control(self) -> None:
        """Mark the compressor's state as unknown, because the unit's own control has taken over."""
        self._running = None

    def heat_kw(
        self, planned_kw: Array, min_kw: Array, powered: Array, cost: Array, start_cost: float
    ) -> float | None:
        """Commit to the next control step. Each array has `steps` entries.

        Parameters
        ----------
        planned_kw
            The plan's heat [kW].
        min_kw
            The compressor's minimum output [kW].
        powered
            0 in a block, and 1 elsewhere.
        cost
            Cost of a kWh of heat [kWh of electricity at the mean price].
        start_cost
            Cost of a start, in the same unit.

        Returns
        -------
        float or None
            The heat to request [kW], or None while the compressor's state is unknown.
        """
        if self._running is None:
            return None
        on_kw = np.maximum(planned_kw, min_kw)
        on = self._should_run(planned_kw, on_kw, min_kw, powered, cost, start_cost)
        self._since_h = self._step_h + (self._since_h if on == self._running else 0.0)
        self._running = on
        return float(on_kw[0]) if on else 0.0

    def _should_run(
        self,
        planned_kw: Array,
        on_kw: Array,
        min_kw: Array,
        powered: Array,
        cost: Array,
        start_cost: float,
    ) -> bool:
        running = self.running
        if not powered[0]:
            return False
        if self._since_h < self._min_h[running] - 1e-9:
            return running
        if not min_kw.any() and max(self._min_steps.values()) <= 1 and not start_cost:
            return bool(planned_kw[0] > 0)
        if not running and not planned_kw.any():
            return False
        on, starts = _on_off_sequences(self.steps, running, *self._min_steps.values())
        extra_kwh = (on * on_kw - planned_kw) * self._step_h
        deviation = (
            _DEVIATION_WEIGHT * extra_kwh.cumsum(axis=1) ** 2 / max(float(min_kw.mean()), 1.0)
        )
        mean_cost = cost @ planned_kw / planned_kw.sum() if planned_kw.any() else cost.min()
        total = (
            (start_cost + START_LOSS_KWH) * starts
            + deviation.sum(axis=1) * self._step_h
            + np.maximum(extra_kwh, 0) @ np.maximum(cost - mean_cost, 0)
            + 1e6 * (on @ (1 - powered))
        )
        return bool(on[total.argmin(), 0])


@cache
def _on_off_sequences(
    steps: int, running: bool, min_run: int, min_rest: int
) -> tuple[Array, Array]:
    """Return the feasible sequences as rows with 1 for on, and the number of starts in each."""
    rows = []
    for count in range(_MAX_SWITCHES + 1):
        for switches in combinations(range(steps), count):
            # The spell after the first switch is of the other kind than the present one.
            spells = enumerate(np.diff(switches))
            if all(n >= (min_run if running == i % 2 else min_rest) for i, n in spells):
                rows.append((np.searchsorted(switches, np.arange(steps), "right") + running) % 2)
    on = np.array(rows, dtype=float)
    return on, (np.diff(on, prepend=float(running)) > 0).sum(axis=1)
