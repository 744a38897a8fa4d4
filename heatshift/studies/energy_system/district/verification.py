"""An independent check of a schedule, hour by hour.

It repeats the model's equations on purpose, and shares no code with the model.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, product
from typing import Any, NamedTuple

from heatshift.studies.energy_system.district.cases import DistrictCase

_TOLERANCE_MW = 1e-3
_MAX_PATTERNS = 1024
Columns = Mapping[str, Sequence[float]]


class _Limits(NamedTuple):
    plant: Any
    low: float
    high: float
    must_run: float
    cost: float
    """The marginal cost of heat [currency/MWh]."""


def violations(
    case: DistrictCase, heat_mw: Columns, is_on: Columns, store: Columns, cost: float
) -> list[str]:
    """List where a schedule violates a balance or a limit, or differs from its stated cost.

    Parameters
    ----------
    case
        The inputs of the dispatch problem.
    heat_mw, is_on
        By producer, the hourly heat output [MW] and on/off state.
    store
        The hourly `loading_mw`, `unloading_mw` and `level_mwh`.
    cost
        The stated total cost [currency].

    Returns
    -------
    list of str
        A message for each violation. It is empty if the schedule is valid.
    """
    messages, total = list(_store_violations(case, store)), case.years * _fixed_cost(case)
    for hour, demand in enumerate(case.demand_mw.tolist()):
        units = dict(_limits(case, hour))
        made = sum(heat_mw[key][hour] for key in units)
        if (
            abs(made + store["unloading_mw"][hour] - store["loading_mw"][hour] - demand)
            > _TOLERANCE_MW
        ):
            messages.append(f"hour {hour}: the heat does not balance")
        given: dict[str, float] = {}
        for key, unit in units.items():
            heat, on = heat_mw[key][hour], is_on[key][hour]
            is_within = on * unit.low - _TOLERANCE_MW <= heat <= on * unit.high + _TOLERANCE_MW
            if not is_within or on not in (0, 1):
                messages.append(f"hour {hour}: {key} is outside its limits")
            required = min(unit.must_run, demand - sum(given.values()))
            if heat < required - _TOLERANCE_MW and _could_supply_more(
                case, hour, units, given, key, heat, required
            ):
                messages.append(f"hour {hour}: {key} gives less than it must")
            given[key] = max(min(heat, required), 0)
            total += heat * unit.cost
            if on and not (hour and is_on[key][hour - 1]):
                total += unit.plant.start_cost
            if hour and heat > heat_mw[key][hour - 1]:
                total += (heat - heat_mw[key][hour - 1]) * unit.plant.ramp_per_mw
    if abs(total - cost) > 0.01 + 1e-6 * abs(total):
        messages.append(f"it costs {total:.2f}, not {cost:.2f}")
    return messages


def _could_supply_more(
    case: DistrictCase,
    hour: int,
    units: dict[str, _Limits],
    given: dict[str, float],
    key: str,
    heat: float,
    required: float,
) -> bool:
    """Try the other units' on/off patterns for one in which this unit could supply more.

    Units earlier in the order keep their must-run output.
    """
    own, store, demand = units[key], case.district.store, float(case.demand_mw[hour])
    loading_mw = store.loading_mw if store and case.variant.with_store else 0.0
    choices = [
        [(max(given[name], unit.low), unit.high)]
        if given.get(name)
        else [(0, 0), (unit.low, unit.high)]
        for name, unit in units.items()
        if name != key
    ]
    for pattern in islice(product(*choices), _MAX_PATTERNS):
        lowest = max(own.low, demand - sum(high for _, high in pattern))
        highest = min(own.high, demand + loading_mw - sum(low for low, _ in pattern))
        if lowest <= highest and own.low <= min(highest, required) > heat + _TOLERANCE_MW:
            return True
    return False


def _units(case: DistrictCase) -> dict[str, Any]:
    options, extension = case.district.options, case.variant.extension
    return case.district.units | ({extension: options[extension]} if extension in options else {})


def _fixed_cost(case: DistrictCase) -> float:
    district = case.district
    cost: float = sum(unit.capacity_mw * unit.fixed_per_mw for unit in _units(case).values())
    if pump := district.heat_pumps.get(case.variant.extension):
        cost += pump.compressor_mw * pump.cop * pump.fixed_per_mw
    if district.store and case.variant.with_store:
        cost += district.store.capacity_mwh * district.store.fixed_per_mwh
    return cost


def _limits(case: DistrictCase, hour: int) -> Iterator[tuple[str, _Limits]]:
    district, year = case.district, case.district.years[case.variant.year]
    electricity_price = (
        float(case.buying_per_mwh[hour]) + district.electricity_co2_t_mwh * year.co2_per_t
    )
    min_load_cap = float(case.demand_mw[hour]) if district.cycle_below_minimum else float("inf")
    for key, unit in _units(case).items():
        price = electricity_price
        if fuel := district.fuels.get(unit.fuel):
            price = year.fuel_per_mwh.get(unit.fuel, fuel.price_per_mwh) + fuel.fee_per_mwh
            price += fuel.co2_t_mwh * year.co2_per_t
            price += fuel.tax_per_mwh if unit.electric_efficiency == 0 else 0
        price -= unit.electric_efficiency * float(case.spot_per_mwh[hour])
        must_run = unit.capacity_mw * unit.must_run * (unit.must_run >= unit.min_load)
        low, cost = min(unit.capacity_mw * unit.min_load, min_load_cap), price / unit.efficiency
        yield key, _Limits(unit, low, unit.capacity_mw, must_run, cost + unit.variable_per_mwh)
    if pump := district.heat_pumps.get(case.variant.extension):
        mode = district.flexible if case.variant.mode == "flexible" else district.inflexible
        temps_c, slopes = case.temps_c[:, hour].tolist(), mode.cop_per_k[pump.refrigerant]
        cop = max(pump.cop + sum(slopes[n] * (temps_c[n] - pump.rated_c[n]) for n in range(3)), 1)
        share, cut = 1.0, {"river": mode.river_c, "air": mode.air_c}.get(pump.source)
        if cut and temps_c[0] < cut[1]:
            share = (temps_c[0] - cut[0]) / (cut[1] - cut[0]) if temps_c[0] > cut[0] else 0.0
            share *= share > mode.min_load
        high = pump.compressor_mw * cop * share
        low = min(pump.compressor_mw * cop * mode.min_load, min_load_cap) if share else 0.0
        must_run = high * mode.must_run * (mode.must_run >= mode.min_load)
        cost = electricity_price / cop + pump.variable_per_mwh
        yield case.variant.extension, _Limits(pump, low, high, must_run, cost)


def _store_violations(case: DistrictCase, columns: Columns) -> Iterator[str]:
    store, before = case.district.store, 0.0
    if not (store and case.variant.with_store):
        yield from ["there is no store to use"] * any(map(any, columns.values()))
        return
    rows = zip(columns["loading_mw"], columns["unloading_mw"], columns["level_mwh"], strict=True)
    for hour, (loading, unloading, level) in enumerate(rows):
        after = before * (1 - store.loss_pct_per_h / 100)
        after += loading * store.efficiency - unloading / store.efficiency
        if abs(after - level) > _TOLERANCE_MW:
            yield f"hour {hour}: the store's level does not follow from its flows"
        busy = loading / store.loading_mw + unloading / store.unloading_mw
        if (
            min(loading, unloading, level) < 0
            or busy > 1.0001
            or level > store.capacity_mwh + _TOLERANCE_MW
        ):
            yield f"hour {hour}: the store is outside its limits"
        before = level
    if before > _TOLERANCE_MW:
        yield "the store is not empty at the end"
