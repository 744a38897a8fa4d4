"""The unit commitment of a heat network as a mixed-integer linear program, and its results.

The program is equations 1 to 21 of Gumhalter (2019). The costs, emissions and statistics of a
schedule are equations 2 to 7 and 34 to 39.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from building.symbolic import Array
from forecast.series import Integers
from heatshift.studies.energy_system.district.unit_limits import Producer, UnitLimits
from heatshift.studies.energy_system.milp import LinearProgram, Solution, Term

_SHORTFALL_PENALTY_FACTOR = 100.0


class BoundaryState(NamedTuple):
    """A state that links each hour to the next: an output, an on/off state or the store's level.

    Attributes
    ----------
    variables
        Its variables, beginning with the hour before the first.
    rows
        For each hour, the constraint that contains the previous hour's variable.
    coefficient
        That variable's coefficient in those constraints.
    """

    variables: Integers
    rows: Integers
    coefficient: float


@dataclass(frozen=True)
class DispatchSchedule:
    """The solution of a dispatch problem. Each array has a column for each hour.

    Attributes
    ----------
    heat_mw, is_on
        Each producer's heat output [MW], and 1 or 0 for whether it is on.
    store
        Three rows: charging [MW], discharging [MW], and the level after the hour [MWh].
    unmet_mw
        The demand that is not met [MW].
    """

    heat_mw: Array
    is_on: Array
    store: Array
    unmet_mw: Array


def level_limits_mwh(limits: UnitLimits) -> tuple[Array, Array]:
    """Return lower and upper bounds on the store's level after each hour [MWh].

    The lower bound is what later peaks need, and the upper one is what can still be discharged by
    the end. Every feasible schedule of the whole period keeps them, so they tell a window what lies
    beyond its end.
    """
    assert limits.store is not None
    store, bounds = limits.store, [(0.0, 0.0)]
    retention, efficiency = 1 - store.loss_pct_per_h / 100, store.efficiency
    spare_mw = np.clip(limits.spare_mw, -store.unloading_mw, store.loading_mw)
    rises = np.where(spare_mw > 0, spare_mw * efficiency, spare_mw / efficiency)
    # In the rest of the hour the store can charge and discharge, which also loses heat.
    out_mw = np.minimum(limits.residual_demand_mw, store.unloading_mw)
    cycling_mw = (1 - out_mw / store.unloading_mw) / (1 / store.loading_mw + 1 / store.unloading_mw)
    falls = out_mw / efficiency + cycling_mw * (1 / efficiency - efficiency)
    for rise, fall in zip(rises[:0:-1].tolist(), falls[:0:-1].tolist(), strict=True):
        low, high = bounds[-1]
        high = min((high + fall) / retention, store.capacity_mwh)
        bounds.append((min(max(low - rise, 0) / retention, high), high))
    low_mwh, high_mwh = np.array(bounds[::-1]).T
    return low_mwh, high_mwh


class DispatchModel:
    """The unit commitment over some hours.

    The state before the first hour is free, until the caller fixes it or puts a price on it.

    Parameters
    ----------
    limits
        The data of the whole period.
    hours
        The hours to schedule.
    levels_mwh
        The bounds on the store's level over the whole period [MWh], or None without a store.
    integer
        False gives the LP relaxation, in which on/off states may be fractions.
    **options
        HiGHS options.

    Attributes
    ----------
    lp
        The program.
    boundary_states
        The states that link the hours.
    """

    def __init__(
        self,
        limits: UnitLimits,
        hours: slice,
        levels_mwh: tuple[Array, Array] | None,
        integer: bool = True,
        **options: Any,
    ):
        self._limits, self._hours, self._integer = limits, hours, integer
        self.lp, self.boundary_states = LinearProgram(**options), list[BoundaryState]()
        demand_mw = limits.demand_mw[hours]
        self._count = len(demand_mw)
        self._heats, self._ons = zip(*map(self._add_producer, limits.producers), strict=True)
        self._store = self._add_store(*levels_mwh) if levels_mwh else None
        self._unmet = self.lp.add_variables(self._count, high=0)
        terms: list[Term] = [(1.0, variables) for variables in (*self._heats, self._unmet)]
        terms += [] if self._store is None else [(-1.0, self._store[0]), (1.0, self._store[1])]
        self.lp.add_equalities(terms, demand_mw)

    def allow_shortfall(self) -> None:
        """Allow unmet demand at a high penalty, so that a solution shows where it occurs."""
        highest_cost = max(
            np.abs(producer.cost_per_mwh).max()
            + producer.plant.start_cost
            + producer.plant.ramp_per_mw
            for producer in self._limits.producers
        )
        self.lp.set_bounds(self._unmet, 0, np.inf)
        self.lp.set_costs(self._unmet, _SHORTFALL_PENALTY_FACTOR * (highest_cost + 1))

    def _add_state(self, low: Any, high: Any, before: float, **more: Any) -> Integers:
        """Add a state's variables, with one from 0 to `before` for the hour before the first."""
        first = self.lp.add_variables(1, high=before)
        return np.append(first, self.lp.add_variables(self._count, low, high, **more))

    def _add_producer(self, producer: Producer) -> tuple[Integers, Integers | None]:
        lp, limits, hours, count = self.lp, self._limits, self._hours, self._count
        # No unit can supply more than the network and store absorb. This tightens the relaxation.
        absorbed_mw = (
            limits.residual_demand_mw
            + producer.must_run_mw
            + (limits.store.loading_mw if limits.store else 0)
        )
        max_mw, must_run_mw = (
            np.minimum(producer.max_mw, absorbed_mw)[hours],
            producer.must_run_mw[hours],
        )
        variables = self._add_state(
            must_run_mw, max_mw, producer.max_mw.max(), cost=producer.cost_per_mwh[hours]
        )
        heat, on = variables[1:], None
        if producer.plant.ramp_per_mw:
            price = producer.plant.ramp_per_mw * (np.arange(count) + hours.start > 0)
            self._add_rise_cost(variables, price)
        if producer.plant.start_cost or producer.min_mw.any():
            states = self._add_state(must_run_mw > 0, max_mw > 0, 1, integer=self._integer)
            lp.add_rows(-np.inf, [(1.0, heat), (-max_mw, on := states[1:])], 0)
            lp.add_rows(0, [(1.0, heat), (-producer.min_mw[hours], on)], np.inf)
            self._add_rise_cost(states, producer.plant.start_cost)
        return heat, on

    def _add_rise_cost(self, variables: Integers, price: Array | float) -> None:
        """Put a price on each rise of a state. A rise of an on/off state is a start."""
        rise = self.lp.add_variables(self._count, cost=price)
        rows = self.lp.add_rows(
            0, [(1.0, rise), (-1.0, variables[1:]), (1.0, variables[:-1])], np.inf
        )
        self.boundary_states.append(BoundaryState(variables, rows, 1.0))

    def _add_store(self, low_mwh: Array, high_mwh: Array) -> Integers:
        lp, store = self.lp, self._limits.store
        assert store is not None
        loading, unloading = lp.add_variables(2 * self._count).reshape(2, -1)
        # The store may charge for a part of the hour, and discharge for the rest.
        lp.add_rows(0, [(1 / store.loading_mw, loading), (1 / store.unloading_mw, unloading)], 1)
        level = self._add_state(low_mwh[self._hours], high_mwh[self._hours], store.capacity_mwh)
        retention = 1 - store.loss_pct_per_h / 100
        flows = [(-store.efficiency, loading), (1 / store.efficiency, unloading)]
        rows = lp.add_equalities([(1.0, level[1:]), (-retention, level[:-1]), *flows], 0)
        self.boundary_states.append(BoundaryState(level, rows, -retention))
        return np.array([loading, unloading, level[1:]])

    def state(self, hour: int) -> Integers:
        """Return the state variables at the start of an hour, counted from the model's first."""
        return np.array([state.variables[hour] for state in self.boundary_states], dtype=np.int64)

    def state_prices(self, relaxed: Solution) -> Array:
        """Return the states' shadow prices, from the duals of the LP relaxation.

        Row t is the derivative of the cost from hour t on by each state at the start of that hour.
        A last row of zeros stands for the end of the period.
        """
        prices = [-state.coefficient * relaxed.duals[state.rows] for state in self.boundary_states]
        return np.vstack([np.reshape(prices, (-1, self._count)).T, np.zeros(len(prices))])

    def schedule(self, values: Array, count: int) -> DispatchSchedule:
        """Extract the schedule of the first `count` hours from a solution's values."""
        heat_mw = np.maximum(values[np.array(self._heats)], 0)
        is_on = np.array(
            [
                heat > 0 if on is None else values[on] > 0.5
                for heat, on in zip(heat_mw, self._ons, strict=True)
            ]
        )
        store = np.zeros((3, count)) if self._store is None else np.maximum(values[self._store], 0)
        parts = heat_mw, 1.0 * is_on, store, values[self._unmet]
        return DispatchSchedule(*(part[..., :count] for part in parts))


def _starts(schedule: DispatchSchedule) -> Array:
    return np.asarray((np.diff(schedule.is_on, prepend=0) > 0).sum(axis=1))


def schedule_costs(limits: UnitLimits, schedule: DispatchSchedule) -> dict[str, float]:
    """Return a schedule's costs by kind, with revenue as a negative cost [currency]."""
    producers, rises_mw = limits.producers, np.maximum(np.diff(schedule.heat_mw), 0).sum(axis=1)
    return {
        kind: float(
            np.sum(np.array([producer.costs[kind] for producer in producers]) * schedule.heat_mw)
        )
        for kind in producers[0].costs
    } | {
        "starts": float(_starts(schedule) @ [producer.plant.start_cost for producer in producers]),
        "ramps": float(rises_mw @ [producer.plant.ramp_per_mw for producer in producers]),
        "fixed": limits.fixed_cost,
    }


def unit_statistics(limits: UnitLimits, schedule: DispatchSchedule) -> dict[str, dict[str, Any]]:
    """Return each producer's heat, running hours, starts, performance factor and emissions.

    For `heat_co2_t`, a CHP unit's emissions are allocated to heat and electricity by their energy.
    """
    units = {}
    for producer, heat_mw, starts in zip(
        limits.producers, schedule.heat_mw, _starts(schedule), strict=True
    ):
        heat_mwh, fuel_mwh = float(heat_mw.sum()), float((heat_mw / producer.efficiency).sum())
        units[producer.key] = {
            "name": producer.plant.name or producer.key,
            "heat_mwh": heat_mwh,
            "electricity_made_mwh": producer.electric_efficiency * fuel_mwh,
            "full_load_hours": heat_mwh / producer.rated_mw,
            "operating_hours": int((heat_mw > 1e-6).sum()),
            "starts": int(starts),
            "spf": heat_mwh / fuel_mwh if fuel_mwh else None,
            "co2_t": producer.co2_t_mwh * fuel_mwh,
            "heat_co2_t": producer.co2_t_mwh
            * float(heat_mw @ (1 / (producer.efficiency + producer.electric_efficiency))),
        }
    return units
