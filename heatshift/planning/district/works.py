"""What each unit can do in each hour, and at what cost: equations 5, 9 to 14 and 22 to 28."""

from dataclasses import dataclass, replace

import numpy as np

from building.algebra import Array
from heatshift.planning.district.cases import Case
from heatshift.planning.district.must_run import floors_mw
from heatshift.planning.district.settings import ELECTRICITY, HeatPump, Operation, Plant, Store


@dataclass(frozen=True)
class Producer:
    key: str
    plant: Plant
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
class Works:
    demand_mw: Array
    producers: list[Producer]
    store: Store | None
    fixed_cost: float

    @property
    def spare_mw(self) -> Array:
        return np.asarray(sum(one.most_mw for one in self.producers) - self.demand_mw)

    @property
    def open_mw(self) -> Array:
        """The demand that no unit must serve."""
        return np.maximum(self.demand_mw - sum(one.floor_mw for one in self.producers), 0)


def works_of(case: Case) -> Works:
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
    return Works(
        case.demand_mw, _within_the_demand(producers, case, store), store, float(case.years * fixed)
    )


def cop_of(pump: HeatPump, operation: Operation, temps_c: Array) -> Array:
    off_rated_k = temps_c - np.array(pump.rated_c)[:, None]
    return np.asarray(np.maximum(pump.cop + operation.cop_per_k[pump.refrigerant] @ off_rated_k, 1))


def available(pump: HeatPump, operation: Operation, source_c: Array) -> Array:
    """The share of its power that a cold source leaves it."""
    if pump.source not in ("river", "air"):
        return np.ones(len(source_c))
    stop_c, full_c = operation.river_c if pump.source == "river" else operation.air_c
    fading = (source_c - stop_c) / (full_c - stop_c or 1)
    return np.where(source_c >= full_c, 1.0, np.where(fading > operation.min_load, fading, 0.0))


def _producer(
    case: Case,
    key: str,
    plant: Plant,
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
    producers: list[Producer], case: Case, store: Store | None
) -> list[Producer]:
    if case.district.cycle_below_minimum:
        producers = [replace(p, least_mw=np.minimum(p.least_mw, case.demand_mw)) for p in producers]
    wishes, least, most = np.stack([(p.floor_mw, p.least_mw, p.most_mw) for p in producers], axis=1)
    floors = floors_mw(wishes, least, most, case.demand_mw, store.loading_mw if store else 0)
    return [replace(one, floor_mw=mw) for one, mw in zip(producers, floors, strict=True)]
