"""A fit's parameters with their intervals, and which of them the data have left open."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from building.identification.dataset import Dataset
from building.identification.fitting import Fit
from building.identification.model_structures import UNKNOWNS
from building.identification.model_update import SURE_SPREAD

_SURE_FACTOR = 2.0
"""A parameter is determined if its interval is within this factor of its value."""
_LEARNT_SHARE = 0.6
"""One that may be 0 is determined if the data have narrowed its prior to this share."""
_MILD_K, _STEADY_SHARE, _STILL_K, _DULL_W_M2 = 8.0, 0.1, 0.35, 150.0
_SHORT_DAYS = 14


@dataclass(frozen=True)
class ParameterEstimate:
    value: float
    low: float
    high: float
    determined: bool


def parameter_estimates(fitted: Fit) -> dict[str, ParameterEstimate]:
    """By name, with the unit in it."""
    structure = fitted.structure

    def times_loss(name: str) -> Callable[[Mapping[str, float]], float]:
        return lambda values: values[name] * values["loss_kw_k"]

    def wall_kw_k(link: int, values: Mapping[str, float]) -> float:
        return float(structure.house(values).envelope(True).links[link].conductance_kw_k)

    loss = fitted.interval(lambda values: 1000 * values["loss_kw_k"])
    found = {"heat_loss_w_k": ParameterEstimate(*loss, fitted.spread("loss_kw_k") < SURE_SPREAD)}
    quantities = {"zone_capacity_kwh_k": times_loss("zone_h")}
    if structure.has_floor:
        quantities["floor_capacity_kwh_k"] = times_loss("floor_h")
        quantities["floor_to_zone_kw_k"] = times_loss("floor_coupling")
    if structure.has_wall:
        quantities["wall_capacity_kwh_k"] = times_loss("wall_h")
        quantities["zone_to_wall_kw_k"] = partial(wall_kw_k, 1)
        quantities["wall_to_outdoor_kw_k"] = partial(wall_kw_k, 2)
    found |= {name: _positive(fitted.interval(quantity)) for name, quantity in quantities.items()}
    for name, unknown in ("internal_gains_kw", "gains_k"), ("solar_aperture_m2", "sun_k"):
        if unknown in fitted.names:
            is_learnt = fitted.spread(unknown) < _LEARNT_SHARE * UNKNOWNS[unknown].spread
            interval = fitted.interval(times_loss(unknown), logarithmic=False)
            found[name] = ParameterEstimate(
                *interval, is_learnt and found["heat_loss_w_k"].determined
            )
    return found


def time_constants_h(fitted: Fit) -> list[ParameterEstimate]:
    """The slowest first."""

    def one(number: int, values: Mapping[str, float]) -> float:
        rates = np.linalg.eigvals(fitted.structure.network(values).state_space()[0]).real
        return float(np.sort(-1 / rates)[::-1][number])

    return [_positive(fitted.interval(partial(one, n))) for n in range(len(fitted.structure.nodes))]


def _positive(interval: tuple[float, float, float]) -> ParameterEstimate:
    return ParameterEstimate(*interval, interval[2] < _SURE_FACTOR * interval[0])


def remedies(log: Dataset, open_names: list[str]) -> list[str]:
    """What data would settle the parameters that are open."""
    heat_kw, colder_k = log.heat_kw, np.nanmean(log.zone_temp_c - log.outdoor_temp_c)
    masses = any("capacity" in name or "_to_" in name for name in open_names)
    found = []
    if colder_k < _MILD_K or not np.nanmean(heat_kw) > 0:
        found.append(
            f"days with heating, at least {_MILD_K:g} K colder outside than in (these average "
            f"{colder_k:.1f} K, and {max(np.nanmean(heat_kw), 0):.2f} kW of heat)"
        )
    elif np.nanstd(heat_kw) < _STEADY_SHARE * np.nanmean(heat_kw):
        found.append("heat that changes, such as a few hours off each day (here it hardly does)")
    if log.days < _SHORT_DAYS:
        found.append(f"two to four weeks (these are {log.days:.1f} days)")
    if masses and np.nanstd(log.zone_temp_c) < _STILL_K:
        found.append("some days on which the room moves by 2 K, as with a night setback")
    elif masses and log.tank_temp_c is None:
        found.append("the tank's or the flow's temperature as tank_temp_c")
    if "internal_gains_kw" in open_names:
        found.append("both mild and cold days, which tell the gains from the heat loss")
    if log.ghi_w_m2 is None:
        found.append("the sun as ghi_w_m2, or from --weather, for the solar aperture")
    elif "solar_aperture_m2" in open_names and np.nanmax(log.ghi_w_m2) < _DULL_W_M2:
        found.append("some sunny days")
    return found or ["more weeks of the heating season"]
