"""When the compressor runs: a plan's smooth heat as runs and rests that a real one can keep."""

import math
from functools import cache
from itertools import combinations
from typing import ClassVar

import numpy as np

from building import HeatPump, Measurement
from building.symbolic import Array
from mpc.state_io import Stateful

START_LOSS_KWH = 0.03
"""The electricity that a start wastes."""
_AHEAD_STEPS = {1.0: 6, 0.5: 10, 0.25: 16}
_MOST_SWITCHES = 3
_STRAY_WEIGHT = 0.012
"""In kWh of electricity an hour, for a kWh² of heat over the least output in kW."""
_IDLE_KWH_PER_H = 0.15


class UnitCommitment(Stateful):
    """Tries every course of up to three switches that keeps the minimum run and rest times.

    While on, the compressor gives the planned heat or its least, whichever is more. A course costs
    its starts, the square of the heat by which it strays from the plan, and any heat that it adds
    in hours dearer than the plan's. The next plan makes up what the first step strays.
    """

    stored_attributes: ClassVar = {
        "running": "_running",
        "since_h": "_since_h",
        "metered": "_metered",
    }

    def __init__(self, pump: HeatPump, step_h: float):
        self._step_h = step_h
        self._least_h = {True: pump.min_run_minutes / 60, False: pump.min_rest_minutes / 60}
        self._least_steps = {on: math.ceil(h / step_h - 1e-9) for on, h in self._least_h.items()}
        self.steps = max(_AHEAD_STEPS[step_h], *(n + 4 for n in self._least_steps.values()))
        """How many control steps it looks ahead."""
        self._running: bool | None = None
        self._since_h = 0.0
        self._metered: tuple[float, float] | None = None
        """When the electricity meter was last read, and what it showed."""

    @property
    def running(self) -> bool:
        return bool(self._running)

    def observe(self, measurement: Measurement) -> None:
        """After a restart, or a spell under the unit's own control, ask the unit how it stands."""
        before, kwh = self._metered, measurement.electricity_meter_kwh
        now_s = measurement.time.timestamp()
        self._metered = None if kwh is None else (now_s, kwh)
        if self._running is not None:
            return
        on_s, off_s = measurement.compressor_on_s, measurement.compressor_off_s
        if on_s is not None and off_s is not None:
            self._running, self._since_h = on_s > 0, max(on_s, off_s) / 3600
        elif max(self._least_steps.values()) <= 1 or kwh is None:
            self._running, self._since_h = False, math.inf
        elif before is not None and now_s > before[0]:  # it may have switched just now
            drawn_kw = 3600 * (kwh - before[1]) / (now_s - before[0])
            self._running, self._since_h = drawn_kw > _IDLE_KWH_PER_H, 0.0

    def take_back(self, hours: float) -> None:
        """An order counts as held for a whole step. This much of that has not come to pass."""
        self._since_h = max(self._since_h - hours, 0.0)

    def hand_back(self) -> None:
        self._running = None

    def heat_kw(
        self, planned_kw: Array, least_kw: Array, powered: Array, cost: Array, start_cost: float
    ) -> float | None:
        """The heat to order now. None while it is not known whether the compressor runs.

        `cost` is that of a kWh of heat in each step, in the same unit as `start_cost`.
        """
        if self._running is None:
            return None
        on_kw = np.maximum(planned_kw, least_kw)
        on = self._choice(planned_kw, on_kw, least_kw, powered, cost, start_cost)
        self._since_h = self._step_h + (self._since_h if on == self._running else 0.0)
        self._running = on
        return float(on_kw[0]) if on else 0.0

    def _choice(
        self,
        planned_kw: Array,
        on_kw: Array,
        least_kw: Array,
        powered: Array,
        cost: Array,
        start_cost: float,
    ) -> bool:
        running = self.running
        if not powered[0]:
            return False
        if self._since_h < self._least_h[running] - 1e-9:
            return running
        if not least_kw.any() and max(self._least_steps.values()) <= 1 and not start_cost:
            return bool(planned_kw[0] > 0)
        if not running and not planned_kw.any():
            return False
        on, starts = _courses(self.steps, running, *self._least_steps.values())
        more_kwh = (on * on_kw - planned_kw) * self._step_h
        strayed = _STRAY_WEIGHT * more_kwh.cumsum(axis=1) ** 2 / max(float(least_kw.mean()), 1.0)
        usual = cost @ planned_kw / planned_kw.sum() if planned_kw.any() else cost.min()
        total = (
            (start_cost + START_LOSS_KWH) * starts
            + strayed.sum(axis=1) * self._step_h
            + np.maximum(more_kwh, 0) @ np.maximum(cost - usual, 0)
            + 1e6 * (on @ (1 - powered))
        )
        return bool(on[total.argmin(), 0])


@cache
def _courses(steps: int, running: bool, least_run: int, least_rest: int) -> tuple[Array, Array]:
    """A row for each course, 1 where it runs; and the starts in each."""
    rows = []
    for count in range(_MOST_SWITCHES + 1):
        for switches in combinations(range(steps), count):
            # The spell after the first switch is of the other kind than the present one.
            spells = enumerate(np.diff(switches))
            if all(n >= (least_run if running == i % 2 else least_rest) for i, n in spells):
                rows.append((np.searchsorted(switches, np.arange(steps), "right") + running) % 2)
    on = np.array(rows, dtype=float)
    return on, (np.diff(on, prepend=float(running)) > 0).sum(axis=1)
