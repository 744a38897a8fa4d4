"""A rolling-horizon solution of the unit commitment, with a Lagrangian lower bound on its cost."""

import time
from contextlib import suppress
from dataclasses import astuple

import numpy as np

from building.symbolic import Array
from heatshift.studies.energy_system.district.model import (
    DispatchModel,
    DispatchSchedule,
    level_limits_mwh,
    schedule_costs,
)
from heatshift.studies.energy_system.district.settings import DistrictSolver
from heatshift.studies.energy_system.district.unit_limits import UnitLimits
from heatshift.studies.energy_system.milp import NoSolutionError, Solution

UNMET_MW = 1e-5
"""Unmet demand up to this is taken as the solver's tolerance."""
_MAX_NODES = 1000
_FALLBACK_GAP_FACTOR = 30.0
"""A window with no solution within its limits is solved again, with its gap times this."""
_HEURISTICS = ("feasibility_jump", "rens", "rins", "root_reduced_cost")
_SMALL_MIP_OPTIONS = {f"mip_heuristic_run_{name}": False for name in _HEURISTICS} | {
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 10,
}
"""On programs this small, heuristics, restarts, strong branching and many cuts do not pay."""


class ShortfallError(Exception):
    """The demand cannot be met. `unmet_mw` is the shortfall in each hour [MW]."""

    def __init__(self, unmet_mw: Array):
        self.unmet_mw = unmet_mw


class RollingHorizonSolver:
    """Solves a long unit commitment in overlapping windows.

    The constructor solves the LP relaxation of the whole period. Its cost is a lower bound, and its
    duals give each window a linear terminal cost.

    Parameters
    ----------
    limits
        The data of the whole period.
    solver
        The windows, gaps and time limit. The time counts from construction.

    Attributes
    ----------
    time_limit_reached
        Whether any solve has used up its share of the time limit.

    Raises
    ------
    ShortfallError
        If even the relaxation cannot meet the demand.
    """

    def __init__(self, limits: UnitLimits, solver: DistrictSolver):
        self._limits, self._solver, self._hours = limits, solver, len(limits.demand_mw)
        self._deadline = time.monotonic() + (solver.time_limit_s or np.inf)
        self._levels = level_limits_mwh(limits) if limits.store else None
        self.time_limit_reached = False
        relaxed = self._solve_relaxation()
        self._bound = relaxed.cost + limits.fixed_cost
        self._gap_per_h = solver.window_gap_pct / 100 * abs(self._bound) / self._hours

    def _solve_relaxation(self) -> Solution:
        model = self._relaxation(self._levels)
        try:
            relaxed = model.lp.solve()
        except NoSolutionError:
            model = self._relaxation(self._levels and (0 * self._levels[0], self._levels[1]))
            model.allow_shortfall()
            relaxed = model.lp.solve()
        _check_shortfall(schedule := model.schedule(relaxed.values, self._hours))
        self._prices, self._relaxed_mw = model.state_prices(relaxed), schedule.heat_mw
        return relaxed

    def _relaxation(self, levels: tuple[Array, Array] | None) -> DispatchModel:
        model = DispatchModel(self._limits, slice(0, self._hours), levels, integer=False)
        model.lp.set_bounds(model.state(0), 0, 0)
        return model

    def schedule(self) -> DispatchSchedule:
        """Solve the windows in turn, each from the state that the one before it left.

        Raises
        ------
        ShortfallError
            If some of the demand is not met.
        """
        parts, state, first = [], np.zeros(self._prices.shape[1]), 0
        while first < self._hours:
            end = min(first + 24 * self._solver.window_days, self._hours)
            kept = end - first if end == self._hours else 24 * self._solver.kept_days
            window = self._window(first, end)
            window.lp.set_bounds(window.state(0), state, state)
            solution = self._solve_in_time(
                window, kept / (self._hours - first)
            ) or self._solve_fallback(window)
            parts.append(astuple(window.schedule(solution.values, kept)))
            state, first = solution.values[window.state(kept)], first + kept
        schedule = DispatchSchedule(*map(np.hstack, zip(*parts, strict=True)))
        _check_shortfall(schedule)
        return schedule

    def bound(self, schedule: DispatchSchedule) -> float:
        """Return a lower bound on the cost of any schedule, including fixed costs [currency].

        This is the relaxation's cost if `schedule` is within the wanted gap of it. Otherwise
        Lagrangian decomposition raises it, until the gap is reached or the time is up.

        Notes
        -----
        The period is cut into blocks. Each may buy its initial state and sell its final state, at
        the same prices as its neighbours. Any feasible schedule is feasible for the blocks, and
        their trades cancel, so the sum of their bounds is a bound for the period. At the
        relaxation's shadow prices, the blocks' relaxations sum to that of the period. So each block
        that is solved with its integers can only raise the bound. The blocks in which the schedule
        differs most from the relaxation come first.
        """
        cost, bound = sum(schedule_costs(self._limits, schedule).values()), self._bound
        length = 24 * self._solver.window_days
        firsts = np.arange(0, self._hours, length)
        difference_mwh = np.add.reduceat(
            np.abs(schedule.heat_mw - self._relaxed_mw).sum(axis=0), firsts
        )
        for first in firsts[np.argsort(-difference_mwh)].tolist():
            if cost - bound <= self._solver.wanted_gap_pct / 100 * abs(cost):
                break
            end = min(first + length, self._hours)
            if (solution := self._solve_in_time(self._block(first, end, integer=True), 1)) is None:
                break
            bound += max(solution.bound - self._block(first, end, False).lp.solve().cost, 0)
        return min(bound, cost)

    def _block(self, first: int, end: int, integer: bool) -> DispatchModel:
        block = self._window(first, end, integer)
        if first:
            block.lp.set_costs(block.state(0), -self._prices[first])
        else:
            block.lp.set_bounds(block.state(0), 0, 0)
        return block

    def _window(self, first: int, end: int, integer: bool = True) -> DispatchModel:
        window = DispatchModel(self._limits, slice(first, end), self._levels, integer)
        window.lp.set_options(
            mip_rel_gap=0.0,
            mip_abs_gap=self._gap_per_h * (end - first),
            mip_max_nodes=_MAX_NODES,
            **_SMALL_MIP_OPTIONS,
        )
        window.lp.add_costs(window.state(end - first), self._prices[end])
        return window

    def _solve_in_time(self, window: DispatchModel, share: float) -> Solution | None:
        """Solve within this share of the time that is left. Return None if nothing is found."""
        started = time.monotonic()
        window.lp.set_options(time_limit=(limit_s := max(self._deadline - started, 0) * share))
        try:
            return window.lp.solve()
        except NoSolutionError:
            return None
        finally:
            self.time_limit_reached |= time.monotonic() - started >= limit_s

    def _solve_fallback(self, window: DispatchModel) -> Solution:
        """Solve with a wider gap and no time limit, and if need be with unmet demand."""
        gap = _FALLBACK_GAP_FACTOR * self._gap_per_h * 24 * self._solver.window_days
        window.lp.set_options(time_limit=np.inf, mip_max_nodes=10**6, mip_abs_gap=gap)
        with suppress(NoSolutionError):
            return window.lp.solve()
        window.allow_shortfall()
        return window.lp.solve()


def _check_shortfall(schedule: DispatchSchedule) -> None:
    if schedule.unmet_mw.max() > UNMET_MW:
        raise ShortfallError(schedule.unmet_mw)
