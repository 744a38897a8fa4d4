"""The hourly output limits and costs of each unit of a portfolio.

These are equations 5, 9 to 14 and 22 to 28 of Gumhalter (2019). Must-run outputs are reduced where
they would make an hour infeasible.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from building.symbolic import Array
from heatshift.studies.energy_system.district.cases import DistrictCase
from heatshift.studies.energy_system.district.settings import (
    ELECTRICITY,
    DistrictHeatPump,
    DistrictPlant,
    DistrictStore,
    Operation,
)

Range = tuple[float, float]
_TOLERANCE_MW = 1e-9
_MAX_RANGES = 500


@dataclass(frozen=True)
class Producer:
    """A unit or heat pump as the dispatch sees it. Each array has an entry for each hour.

    Attributes
    ----------
    key
        Its key in the portfolio.
    plant
        Its fixed, variable, start and ramp costs.
    rated_mw
        Its rated heat output [MW].
    efficiency, electric_efficiency
        Heat and electricity over the fuel. For a heat pump, the first is the COP.
    max_mw, min_mw
        The limits of its heat output while it runs [MW].
    must_run_mw
        The heat that it must supply [MW].
    co2_t_mwh
        The emissions of its fuel [t/MWh].
    costs
        By kind, the cost of its heat [currency/MWh]. Revenue is negative.
    """

    key: str
    plant: DistrictPlant
    rated_mw: float
    efficiency: Array
    electric_efficiency: float
    max_mw: Array
    min_mw: Array
    must_run_mw: Array
    co2_t_mwh: float
    costs: dict[str, Array]

    @property
    def cost_per_mwh(self) -> Array:
        """The marginal cost of its heat in each hour [currency/MWh]."""
        return np.asarray(np.sum(list(self.costs.values()), axis=0))


@dataclass(frozen=True)
class UnitLimits:
    """The data of a dispatch problem.

    Attributes
    ----------
    demand_mw
        The heat demand in each hour [MW].
    producers
        The units in the portfolio's order, followed by the extension.
    store
        The store, if the variant uses one.
    fixed_cost
        The fixed costs over the period [currency].
    """

    demand_mw: Array
    producers: list[Producer]
    store: DistrictStore | None
    fixed_cost: float

    @property
    def spare_mw(self) -> Array:
        """The capacity of all producers less the demand, in each hour [MW]."""
        return np.asarray(sum(producer.max_mw for producer in self.producers) - self.demand_mw)

    @property
    def residual_demand_mw(self) -> Array:
        """The demand that is left after all must-run output, in each hour [MW]."""
        return np.maximum(
            self.demand_mw - sum(producer.must_run_mw for producer in self.producers), 0
        )


def unit_limits_of(case: DistrictCase) -> UnitLimits:
    """Work out the hourly limits and costs of every producer in a case."""
    district, variant = case.district, case.variant
    store, producers = district.store if variant.with_store else None, []
    added = {key: unit for key, unit in district.options.items() if key == variant.extension}
    for key, unit in (district.units | added).items():
        full_mw, efficiency = (
            np.full(len(case.demand_mw), v) for v in (unit.capacity_mw, unit.efficiency)
        )
        must_run = unit.must_run if unit.must_run >= unit.min_load else 0
        bounds = full_mw, unit.min_load * full_mw, must_run * full_mw
        conversion = unit.fuel, efficiency, unit.electric_efficiency
        producers.append(_producer(case, key, unit, unit.capacity_mw, *conversion, bounds))
    if variant.mode:
        pump, operation = district.heat_pumps[variant.extension], getattr(district, variant.mode)
        cop = cop_of(pump, operation, case.temps_c)
        full_mw = pump.compressor_mw * cop
        max_mw = full_mw * availability(pump, operation, case.temps_c[0])
        must_run = operation.must_run if operation.must_run >= operation.min_load else 0
        bounds = max_mw, operation.min_load * full_mw * (max_mw > 0), must_run * max_mw
        rated_mw = pump.compressor_mw * pump.cop
        producers.append(
            _producer(case, variant.extension, pump, rated_mw, ELECTRICITY, cop, 0, bounds)
        )
    fixed = sum(producer.plant.fixed_per_mw * producer.rated_mw for producer in producers)
    fixed += store.fixed_per_mwh * store.capacity_mwh if store else 0
    return UnitLimits(
        case.demand_mw, _fit_to_demand(producers, case, store), store, float(case.years * fixed)
    )


def cop_of(pump: DistrictHeatPump, operation: Operation, temps_c: Array) -> Array:
    """Return the COP in each hour, which is linear in the temperatures and at least 1.

    `temps_c` has a row each for the source, flow and return temperatures [°C].
    """
    off_rated_k = temps_c - np.array(pump.rated_c)[:, None]
    return np.asarray(np.maximum(pump.cop + operation.cop_per_k[pump.refrigerant] @ off_rated_k, 1))


def availability(pump: DistrictHeatPump, operation: Operation, source_c: Array) -> Array:
    """Return the share of a heat pump's capacity that is available at each source temperature.

    For a river or air source it falls linearly from 1 to 0 between the operation's two limits, and
    is 0 where that would not exceed the minimum load.
    """
    if pump.source not in ("river", "air"):
        return np.ones(len(source_c))
    stop_c, full_c = operation.river_c if pump.source == "river" else operation.air_c
    derated = (source_c - stop_c) / (full_c - stop_c or 1)
    return np.where(source_c >= full_c, 1.0, np.where(derated > operation.min_load, derated, 0.0))


def _producer(
    case: DistrictCase,
    key: str,
    plant: DistrictPlant,
    rated_mw: float,
    fuel_key: str,
    efficiency: Array,
    electric: float,
    limits_mw: tuple[Array, Array, Array],
) -> Producer:
    district, year = case.district, case.district.years[case.variant.year]
    price, co2_t_mwh = 0.0, district.electricity_co2_t_mwh
    if fuel_key != ELECTRICITY:
        fuel = district.fuels[fuel_key]
        price = year.fuel_per_mwh.get(fuel_key, fuel.price_per_mwh) + fuel.fee_per_mwh
        price, co2_t_mwh = price + (0 if electric else fuel.tax_per_mwh), fuel.co2_t_mwh
    costs = {
        "fuel": price / efficiency,
        "electricity": (fuel_key == ELECTRICITY) * case.buying_per_mwh / efficiency,
        "co2": co2_t_mwh * year.co2_per_t / efficiency,
        "variable": np.full(len(efficiency), plant.variable_per_mwh),
        "revenue": -electric * case.spot_per_mwh / efficiency,
    }
    return Producer(key, plant, rated_mw, efficiency, electric, *limits_mw, co2_t_mwh, costs)


def _fit_to_demand(
    producers: list[Producer], case: DistrictCase, store: DistrictStore | None
) -> list[Producer]:
    if case.district.cycle_below_minimum:
        producers = [replace(p, min_mw=np.minimum(p.min_mw, case.demand_mw)) for p in producers]
    requested_mw, min_mw, max_mw = np.stack(
        [(p.must_run_mw, p.min_mw, p.max_mw) for p in producers], axis=1
    )
    granted_mw = feasible_must_run_mw(
        requested_mw, min_mw, max_mw, case.demand_mw, store.loading_mw if store else 0
    )
    return [
        replace(producer, must_run_mw=mw)
        for producer, mw in zip(producers, granted_mw, strict=True)
    ]


def feasible_must_run_mw(
    requested_mw: Array, min_mw: Array, max_mw: Array, demand_mw: Array, loading_mw: float
) -> Array:
    """Reduce must-run outputs so that each hour's demand can be met (equations 12 to 14).

    In their order, the units keep as much of their must-run output as still lets the others supply
    the rest of the demand. An excess may go into the store.

    Parameters
    ----------
    requested_mw, min_mw, max_mw
        The must-run output and the limits while running, by unit and hour [MW].
    demand_mw
        The heat demand in each hour [MW].
    loading_mw
        The store's charging power, or 0 without a store [MW].

    Returns
    -------
    numpy.ndarray
        The must-run output by unit and hour [MW].
    """
    granted_mw = np.zeros_like(requested_mw)
    for unit, hour in np.argwhere(requested_mw > 0).tolist():
        lows, highs, given = (v[:, hour].tolist() for v in (min_mw, max_mw, granted_mw))
        demand, low, high = float(demand_mw[hour]), lows[unit], highs[unit]
        others = [
            (granted or lows[n], highs[n], granted > 0)
            for n, granted in enumerate(given)
            if n != unit
        ]
        largest = max(
            (
                min(demand + loading_mw - bottom, high)
                for bottom, top in _output_ranges(tuple(others))
                if demand - top <= high + _TOLERANCE_MW
            ),
            default=high,  # the store must supply the rest
        )
        granted = min(requested_mw[unit, hour], largest, demand - sum(given))
        granted_mw[unit, hour] = granted if granted >= max(low - _TOLERANCE_MW, 0) else 0
    return granted_mw


@lru_cache(maxsize=64)
def _output_ranges(units: tuple[tuple[float, float, bool], ...]) -> list[Range]:
    """Return the ranges of total output that these units can supply together.

    Each unit is given by its minimum, its maximum and whether it must run. Otherwise it may be off.
    """
    sums = [(0.0, 0.0)]
    for low, high, must in units:
        ranges = sorted([(a + low, b + high) for a, b in sums] + ([] if must else sums))
        sums = ranges[:1]
        for bottom, top in ranges[1:]:
            if bottom <= sums[-1][1] + _TOLERANCE_MW or len(sums) == _MAX_RANGES:
                sums[-1] = sums[-1][0], max(sums[-1][1], top)
            else:
                sums.append((bottom, top))
    return sums
