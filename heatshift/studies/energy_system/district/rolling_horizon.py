"""A period's schedule from overlapping windows, and a bound that no schedule can beat."""

import time
from contextlib import suppress
from dataclasses import astuple

import numpy as np

from building.symbolic import Array
from heatshift.studies.energy_system.district.model import (
    DispatchModel,
    DispatchSchedule,
    costs_of,
    level_limits_mwh,
)
from heatshift.studies.energy_system.district.settings import DistrictSolver
from heatshift.studies.energy_system.district.unit_limits import UnitLimits
from heatshift.studies.energy_system.milp import NoSolutionError, Solution

UNMET_MW = 1e-5
_MOST_NODES = 1000
_IN_A_HURRY = 30.0
"""A window that found nothing in its time takes the first schedule within so many times its gap."""
_HEURISTICS = ("feasibility_jump", "rens", "rins", "root_reduced_cost")
_QUICK = {f"mip_heuristic_run_{name}": False for name in _HEURISTICS} | {
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 10,
}
"""On programmes so small, heuristics, restarts, strong branching and many cuts do not pay."""


class ShortfallError(Exception):
    def __init__(self, unmet_mw: Array):
        self.unmet_mw = unmet_mw


class RollingHorizonSolver:
    """The whole period's relaxation comes first. Its duals price the state at a window's ends."""

    def __init__(self, works: UnitLimits, solver: DistrictSolver):
        self._works, self._solver, self._hours = works, solver, len(works.demand_mw)
        self._deadline = time.monotonic() + (solver.time_limit_s or np.inf)
        self._levels = level_limits_mwh(works) if works.store else None
        self.was_hurried = False
        relaxed = self._relaxed()
        self._bound = relaxed.cost + works.fixed_cost
        self._gap_per_h = solver.window_gap_pct / 100 * abs(self._bound) / self._hours

    def _relaxed(self) -> Solution:
        whole = self._whole(self._levels)
        try:
            relaxed = whole.programme.solve()
        except NoSolutionError:
            whole = self._whole(self._levels and (0 * self._levels[0], self._levels[1]))
            whole.allow_a_shortfall()
            relaxed = whole.programme.solve()
        _refuse_a_shortfall(schedule := whole.schedule(relaxed.values, self._hours))
        self._prices, self._relaxed_mw = whole.state_prices(relaxed), schedule.heat_mw
        return relaxed

    def _whole(self, levels: tuple[Array, Array] | None) -> DispatchModel:
        whole = DispatchModel(self._works, slice(0, self._hours), levels, integer=False)
        whole.programme.set_bounds(whole.state(0), 0, 0)
        return whole

    def schedule(self) -> DispatchSchedule:
        parts, state, first = [], np.zeros(self._prices.shape[1]), 0
        while first < self._hours:
            end = min(first + 24 * self._solver.window_days, self._hours)
            kept = end - first if end == self._hours else 24 * self._solver.kept_days
            window = self._window(first, end)
            window.programme.set_bounds(window.state(0), state, state)
            found = self._in_time(window, kept / (self._hours - first)) or self._anyhow(window)
            parts.append(astuple(window.schedule(found.values, kept)))
            state, first = found.values[window.state(kept)], first + kept
        schedule = DispatchSchedule(*map(np.hstack, zip(*parts, strict=True)))
        _refuse_a_shortfall(schedule)
        return schedule

    def bound(self, schedule: DispatchSchedule) -> float:
        """The relaxation's; or, if that is too far off, Lagrange's.

        For that the period is cut into blocks, each of which may buy its first state and sell its
        last at the same prices as its neighbours. Any schedule is open to them, and their trades
        cancel, so their own bounds add up to one for the whole. At these prices their relaxations
        add up to the whole one, so each block that is solved with its integers raises the bound.
        """
        cost, bound = sum(costs_of(self._works, schedule).values()), self._bound
        length = 24 * self._solver.window_days
        firsts = np.arange(0, self._hours, length)
        apart_mwh = np.add.reduceat(np.abs(schedule.heat_mw - self._relaxed_mw).sum(axis=0), firsts)
        for first in firsts[np.argsort(-apart_mwh)].tolist():
            if cost - bound <= self._solver.wanted_gap_pct / 100 * abs(cost):
                break
            end = min(first + length, self._hours)
            if (found := self._in_time(self._block(first, end, integer=True), 1)) is None:
                break
            bound += max(found.bound - self._block(first, end, False).programme.solve().cost, 0)
        return min(bound, cost)

    def _block(self, first: int, end: int, integer: bool) -> DispatchModel:
        block = self._window(first, end, integer)
        if first:
            block.programme.set_costs(block.state(0), -self._prices[first])
        else:
            block.programme.set_bounds(block.state(0), 0, 0)
        return block

    def _window(self, first: int, end: int, integer: bool = True) -> DispatchModel:
        window = DispatchModel(self._works, slice(first, end), self._levels, integer)
        window.programme.set_options(
            mip_rel_gap=0.0,
            mip_abs_gap=self._gap_per_h * (end - first),
            mip_max_nodes=_MOST_NODES,
            **_QUICK,
        )
        window.programme.add_costs(window.state(end - first), self._prices[end])
        return window

    def _in_time(self, window: DispatchModel, share: float) -> Solution | None:
        started = time.monotonic()
        window.programme.set_options(
            time_limit=(limit_s := max(self._deadline - started, 0) * share)
        )
        try:
            return window.programme.solve()
        except NoSolutionError:
            return None
        finally:
            self.was_hurried |= time.monotonic() - started >= limit_s

    def _anyhow(self, window: DispatchModel) -> Solution:
        """For a window that found nothing within its limits."""
        gap = _IN_A_HURRY * self._gap_per_h * 24 * self._solver.window_days
        window.programme.set_options(time_limit=np.inf, mip_max_nodes=10**6, mip_abs_gap=gap)
        with suppress(NoSolutionError):
            return window.programme.solve()
        window.allow_a_shortfall()
        return window.programme.solve()


def _refuse_a_shortfall(schedule: DispatchSchedule) -> None:
    if schedule.unmet_mw.max() > UNMET_MW:
        raise ShortfallError(schedule.unmet_mw)
