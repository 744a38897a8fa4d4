"""What each unit can do in each hour, and at what cost: equations 5, 9 to 14 and 22 to 28.

What a unit must give: equations 12 to 14, with the exceptions that keep each hour possible.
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
_TINY_MW = 1e-9
_MOST_RANGES = 500


def floors_mw(
    wishes: Array, least: Array, most: Array, demand_mw: Array, loading_mw: float
) -> Array:
    """Each has a row a unit. In their order, the units get as much of their wish as lets the
    others make the rest of the demand. What is too much may go into the store."""
    floors = np.zeros_like(wishes)
    for unit, hour in np.argwhere(wishes > 0).tolist():
        lows, highs, given = (v[:, hour].tolist() for v in (least, most, floors))
        demand, low, high = float(demand_mw[hour]), lows[unit], highs[unit]
        others = [
            (floor or lows[n], highs[n], floor > 0) for n, floor in enumerate(given) if n != unit
        ]
        largest = max(
            (
                min(demand + loading_mw - bottom, high)
                for bottom, top in _sums(tuple(others))
                if demand - top <= high + _TINY_MW
            ),
            default=high,  # the store has to help
        )
        floor = min(wishes[unit, hour], largest, demand - sum(given))
        floors[unit, hour] = floor if floor >= max(low - _TINY_MW, 0) else 0
    return floors


@lru_cache(maxsize=64)
def _sums(units: tuple[tuple[float, float, bool], ...]) -> list[Range]:
    """What these can give together: each from its least to its most, or 0 unless it must run."""
    sums = [(0.0, 0.0)]
    for low, high, must in units:
        ranges = sorted([(a + low, b + high) for a, b in sums] + ([] if must else sums))
        sums = ranges[:1]
        for bottom, top in ranges[1:]:
            if bottom <= sums[-1][1] + _TINY_MW or len(sums) == _MOST_RANGES:
                sums[-1] = sums[-1][0], max(sums[-1][1], top)
            else:
                sums.append((bottom, top))
    return sums


@dataclass(frozen=True)
class Producer:
    key: str
    plant: DistrictPlant
    rated_mw: float
    efficiency: Array
    """Or the COP."""
    electric_efficiency: float
    most_mw: Array
    least_mw: Array
    """While it runs."""
    floor_mw: Array
    """What it must give."""
    co2_t_mwh: float
    """Of its fuel."""
    costs: dict[str, Array]
    """For a MWh of heat, by kind."""

    @property
    def cost_per_mwh(self) -> Array:
        return np.asarray(np.sum(list(self.costs.values()), axis=0))


@dataclass(frozen=True)
class UnitLimits:
    demand_mw: Array
    producers: list[Producer]
    store: DistrictStore | None
    fixed_cost: float

    @property
    def spare_mw(self) -> Array:
        return np.asarray(sum(one.most_mw for one in self.producers) - self.demand_mw)

    @property
    def open_mw(self) -> Array:
        """The demand that no unit must serve."""
        return np.maximum(self.demand_mw - sum(one.floor_mw for one in self.producers), 0)


def unit_limits_of(case: DistrictCase) -> UnitLimits:
    district, variant = case.district, case.variant
    store, producers = district.store if variant.with_store else None, []
    added = {key: unit for key, unit in district.options.items() if key == variant.extension}
    for key, unit in (district.units | added).items():
        full_mw, efficiency = (
            np.full(len(case.demand_mw), v) for v in (unit.capacity_mw, unit.efficiency)
        )
        must_run = unit.must_run if unit.must_run >= unit.min_load else 0
        limits = full_mw, unit.min_load * full_mw, must_run * full_mw
        conversion = unit.fuel, efficiency, unit.electric_efficiency
        producers.append(_producer(case, key, unit, unit.capacity_mw, *conversion, limits))
    if variant.mode:
        pump, operation = district.heat_pumps[variant.extension], getattr(district, variant.mode)
        cop = cop_of(pump, operation, case.temps_c)
        full_mw = pump.compressor_mw * cop
        most_mw = full_mw * available(pump, operation, case.temps_c[0])
        must_run = operation.must_run if operation.must_run >= operation.min_load else 0
        limits = most_mw, operation.min_load * full_mw * (most_mw > 0), must_run * most_mw
        rated_mw = pump.compressor_mw * pump.cop
        producers.append(
            _producer(case, variant.extension, pump, rated_mw, ELECTRICITY, cop, 0, limits)
        )
    fixed = sum(one.plant.fixed_per_mw * one.rated_mw for one in producers)
    fixed += store.fixed_per_mwh * store.capacity_mwh if store else 0
    return UnitLimits(
        case.demand_mw, _within_the_demand(producers, case, store), store, float(case.years * fixed)
    )


def cop_of(pump: DistrictHeatPump, operation: Operation, temps_c: Array) -> Array:
    off_rated_k = temps_c - np.array(pump.rated_c)[:, None]
    return np.asarray(np.maximum(pump.cop + operation.cop_per_k[pump.refrigerant] @ off_rated_k, 1))


def available(pump: DistrictHeatPump, operation: Operation, source_c: Array) -> Array:
    """The share of its power that a cold source leaves it."""
    if pump.source not in ("river", "air"):
        return np.ones(len(source_c))
    stop_c, full_c = operation.river_c if pump.source == "river" else operation.air_c
    fading = (source_c - stop_c) / (full_c - stop_c or 1)
    return np.where(source_c >= full_c, 1.0, np.where(fading > operation.min_load, fading, 0.0))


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


def _within_the_demand(
    producers: list[Producer], case: DistrictCase, store: DistrictStore | None
) -> list[Producer]:
    if case.district.cycle_below_minimum:
        producers = [replace(p, least_mw=np.minimum(p.least_mw, case.demand_mw)) for p in producers]
    wishes, least, most = np.stack([(p.floor_mw, p.least_mw, p.most_mw) for p in producers], axis=1)
    floors = floors_mw(wishes, least, most, case.demand_mw, store.loading_mw if store else 0)
    return [replace(one, floor_mw=mw) for one, mw in zip(producers, floors, strict=True)]
