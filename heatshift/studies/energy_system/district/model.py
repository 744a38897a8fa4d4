"""What a schedule costs and emits, and how each unit runs: equations 2 to 7 and 34 to 39.

The dispatch over some hours as a mixed-integer programme: equations 1 to 21.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from building.symbolic import Array
from forecast.series import Integers
from heatshift.studies.energy_system.district.unit_limits import Producer, UnitLimits
from heatshift.studies.energy_system.milp import LinearProgram, Solution, Term

_UNMET_FACTOR = 100.0


class BoundaryState(NamedTuple):
    """A quantity that carries over: its variables from the hour before on, and the rows in which
    each hour reads the one before, by this coefficient."""

    variables: Integers
    rows: Integers
    coefficient: float


@dataclass(frozen=True)
class DispatchSchedule:
    """Each has a column an hour."""

    heat_mw: Array
    is_on: Array
    """Each of these two has a row a producer."""
    store: Array
    """Loading and unloading in MW, and the level after the hour."""
    unmet_mw: Array


def level_limits_mwh(works: UnitLimits) -> tuple[Array, Array]:
    """What the store must hold for peaks to come, and the most that it can give off by the end.

    They hold for every schedule of the whole period, and let a window know what lies beyond it.
    """
    assert works.store is not None
    store, limits = works.store, [(0.0, 0.0)]
    kept, efficiency = 1 - store.loss_pct_per_h / 100, store.efficiency
    spare_mw = np.clip(works.spare_mw, -store.unloading_mw, store.loading_mw)
    rises = np.where(spare_mw > 0, spare_mw * efficiency, spare_mw / efficiency)
    # What the grid cannot take leaves time to load and unload, which loses heat too.
    out_mw = np.minimum(works.open_mw, store.unloading_mw)
    round_mw = (1 - out_mw / store.unloading_mw) / (1 / store.loading_mw + 1 / store.unloading_mw)
    falls = out_mw / efficiency + round_mw * (1 / efficiency - efficiency)
    for rise, fall in zip(rises[:0:-1].tolist(), falls[:0:-1].tolist(), strict=True):
        low, high = limits[-1]
        high = min((high + fall) / kept, store.capacity_mwh)
        limits.append((min(max(low - rise, 0) / kept, high), high))
    low_mwh, high_mwh = np.array(limits[::-1]).T
    return low_mwh, high_mwh


class DispatchModel:
    """The state before the first hour is free, until it is fixed or priced."""

    def __init__(
        self,
        works: UnitLimits,
        hours: slice,
        levels_mwh: tuple[Array, Array] | None,
        integer: bool = True,
        **options: Any,
    ):
        self._works, self._hours, self._integer = works, hours, integer
        self.programme, self.links = LinearProgram(**options), list[BoundaryState]()
        demand_mw = works.demand_mw[hours]
        self._count = len(demand_mw)
        self._heats, self._ons = zip(*map(self._producer, works.producers), strict=True)
        self._store = self._storage(*levels_mwh) if levels_mwh else None
        self._unmet = self.programme.variables(self._count, high=0)
        terms: list[Term] = [(1.0, variables) for variables in (*self._heats, self._unmet)]
        terms += [] if self._store is None else [(-1.0, self._store[0]), (1.0, self._store[1])]
        self.programme.equal(terms, demand_mw)

    def allow_a_shortfall(self) -> None:
        """At a price so high that a solution shows where the demand cannot be met."""
        dearest = max(
            np.abs(one.cost_per_mwh).max() + one.plant.start_cost + one.plant.ramp_per_mw
            for one in self._works.producers
        )
        self.programme.set_bounds(self._unmet, 0, np.inf)
        self.programme.set_costs(self._unmet, _UNMET_FACTOR * (dearest + 1))

    def _carried(self, low: Any, high: Any, before: float, **more: Any) -> Integers:
        first = self.programme.variables(1, high=before)
        return np.append(first, self.programme.variables(self._count, low, high, **more))

    def _producer(self, one: Producer) -> tuple[Integers, Integers | None]:
        programme, works, hours, count = self.programme, self._works, self._hours, self._count
        # No unit can give more than grid and store take, which makes the relaxation much tighter.
        taken_mw = works.open_mw + one.floor_mw + (works.store.loading_mw if works.store else 0)
        most_mw, floor_mw = np.minimum(one.most_mw, taken_mw)[hours], one.floor_mw[hours]
        carried = self._carried(floor_mw, most_mw, one.most_mw.max(), cost=one.cost_per_mwh[hours])
        heat, on = carried[1:], None
        if one.plant.ramp_per_mw:
            price = one.plant.ramp_per_mw * (np.arange(count) + hours.start > 0)
            self._rises(carried, price)
        if one.plant.start_cost or one.least_mw.any():
            states = self._carried(floor_mw > 0, most_mw > 0, 1, integer=self._integer)
            programme.rows(-np.inf, [(1.0, heat), (-most_mw, on := states[1:])], 0)
            programme.rows(0, [(1.0, heat), (-one.least_mw[hours], on)], np.inf)
            self._rises(states, one.plant.start_cost)
        return heat, on

    def _rises(self, carried: Integers, price: Array | float) -> None:
        """Of the output, or of the state, which is a start."""
        rise = self.programme.variables(self._count, cost=price)
        rows = self.programme.rows(
            0, [(1.0, rise), (-1.0, carried[1:]), (1.0, carried[:-1])], np.inf
        )
        self.links.append(BoundaryState(carried, rows, 1.0))

    def _storage(self, low_mwh: Array, high_mwh: Array) -> Integers:
        programme, store = self.programme, self._works.store
        assert store is not None
        loading, unloading = programme.variables(2 * self._count).reshape(2, -1)
        # It may do each for a part of the hour.
        programme.rows(0, [(1 / store.loading_mw, loading), (1 / store.unloading_mw, unloading)], 1)
        level = self._carried(low_mwh[self._hours], high_mwh[self._hours], store.capacity_mwh)
        kept = 1 - store.loss_pct_per_h / 100
        flows = [(-store.efficiency, loading), (1 / store.efficiency, unloading)]
        rows = programme.equal([(1.0, level[1:]), (-kept, level[:-1]), *flows], 0)
        self.links.append(BoundaryState(level, rows, -kept))
        return np.array([loading, unloading, level[1:]])

    def state(self, hour: int) -> Integers:
        """The variables that carry over into this hour of the programme."""
        return np.array([link.variables[hour] for link in self.links], dtype=np.int64)

    def state_prices(self, relaxed: Solution) -> Array:
        """For each hour, what a unit more of each of those adds to the cost from then on."""
        prices = [-link.coefficient * relaxed.duals[link.rows] for link in self.links]
        return np.vstack([np.reshape(prices, (-1, self._count)).T, np.zeros(len(prices))])

    def schedule(self, values: Array, count: int) -> DispatchSchedule:
        """Of the first hours."""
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


def costs_of(works: UnitLimits, schedule: DispatchSchedule) -> dict[str, float]:
    """By kind. They add up to the total, so revenue is negative."""
    producers, rises_mw = works.producers, np.maximum(np.diff(schedule.heat_mw), 0).sum(axis=1)
    return {
        kind: float(np.sum(np.array([one.costs[kind] for one in producers]) * schedule.heat_mw))
        for kind in producers[0].costs
    } | {
        "starts": float(_starts(schedule) @ [one.plant.start_cost for one in producers]),
        "ramps": float(rises_mw @ [one.plant.ramp_per_mw for one in producers]),
        "fixed": works.fixed_cost,
    }


def units_of(works: UnitLimits, schedule: DispatchSchedule) -> dict[str, dict[str, Any]]:
    """A CHP unit's emissions are shared between its heat and its electricity by their energy."""
    units = {}
    for one, heat_mw, starts in zip(
        works.producers, schedule.heat_mw, _starts(schedule), strict=True
    ):
        heat_mwh, fuel_mwh = float(heat_mw.sum()), float((heat_mw / one.efficiency).sum())
        units[one.key] = {
            "name": one.plant.name or one.key,
            "heat_mwh": heat_mwh,
            "electricity_made_mwh": one.electric_efficiency * fuel_mwh,
            "full_load_hours": heat_mwh / one.rated_mw,
            "operating_hours": int((heat_mw > 1e-6).sum()),
            "starts": int(starts),
            "spf": heat_mwh / fuel_mwh if fuel_mwh else None,
            "co2_t": one.co2_t_mwh * fuel_mwh,
            "heat_co2_t": one.co2_t_mwh
            * float(heat_mw @ (1 / (one.efficiency + one.electric_efficiency))),
        }
    return units
