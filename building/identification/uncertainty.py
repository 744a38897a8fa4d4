"""Confidence intervals of the physical parameters, and advice where the data leave them open."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from building.identification.dataset import Dataset
from building.identification.fitting import Fit
from building.identification.model_structures import FREE_PARAMETERS
from building.identification.regression import ParameterEstimate

MAX_HEAT_LOSS_STD = 0.12
"""The heat loss is determined if its logarithm's standard error is below this.

That is a 95 % interval of about ±25 %.
"""
_MAX_INTERVAL_FACTOR = 2.0
"""A positive parameter is determined if its interval is within this factor of its value."""
_MAX_PRIOR_SHARE = 0.6
"""One that may be 0 is determined if its standard error is below this share of the prior's."""
_DARK_W_M2 = 10.0

# Below these, the data excite the house too little, and `remedies` says so.
_MIN_DIFFERENCE_K = 8.0
_MIN_HEAT_VARIATION = 0.1
_MIN_ZONE_STD_K = 0.35
_MIN_PEAK_GHI_W_M2 = 150.0
_RECOMMENDED_DAYS = 14


def is_held(dataset: Dataset) -> bool:
    """Return whether the room is held too still to show the house's mass.

    A thermostat answers unlogged gains within a step. The heat then changes while the room does
    not, which a fit takes for a mass many times the true one (closed-loop bias). Sunny hours do not
    count, because a swing that the sun makes does not show the heating's effect.
    """
    zone_c = dataset.zone_temp_c
    sun_w_m2 = dataset.clear_sky_w_m2 if dataset.ghi_w_m2 is None else dataset.ghi_w_m2
    if sun_w_m2 is not None and np.isfinite(dark_c := zone_c[sun_w_m2 < _DARK_W_M2]).any():
        zone_c = dark_c
    return bool(np.nanstd(zone_c) < _MIN_ZONE_STD_K)


def parameter_estimates(fitted: Fit) -> dict[str, ParameterEstimate]:
    """Return the physical parameters of a fit, by names that end in their units."""
    structure = fitted.structure

    def times_loss(name: str) -> Callable[[Mapping[str, float]], float]:
        return lambda values: values[name] * values["loss_kw_k"]

    def wall_kw_k(link: int, values: Mapping[str, float]) -> float:
        return float(structure.house(values).envelope(True).links[link].conductance_kw_k)

    loss = fitted.interval(lambda values: 1000 * values["loss_kw_k"])
    found = {"heat_loss_w_k": ParameterEstimate(*loss, fitted.std("loss_kw_k") < MAX_HEAT_LOSS_STD)}
    quantities = {"zone_capacity_kwh_k": times_loss("zone_h")}
    if structure.has_floor:
        quantities["floor_capacity_kwh_k"] = times_loss("floor_h")
        quantities["floor_to_zone_kw_k"] = times_loss("floor_coupling")
    if structure.has_wall:
        quantities["wall_capacity_kwh_k"] = times_loss("wall_h")
        quantities["zone_to_wall_kw_k"] = partial(wall_kw_k, 1)
        quantities["wall_to_outdoor_kw_k"] = partial(wall_kw_k, 2)
    found |= {name: _positive(fitted.interval(quantity)) for name, quantity in quantities.items()}
    for name, parameter in ("internal_gains_kw", "gains_k"), ("solar_aperture_m2", "sun_k"):
        if parameter in fitted.names:
            is_narrowed = (
                fitted.std(parameter) < _MAX_PRIOR_SHARE * FREE_PARAMETERS[parameter].prior_std
            )
            interval = fitted.interval(times_loss(parameter), logarithmic=False)
            found[name] = ParameterEstimate(
                *interval, is_narrowed and found["heat_loss_w_k"].determined
            )
    if "unlogged_k" in fitted.names:
        found["unlogged_heat_kw"] = _positive(fitted.interval(times_loss("unlogged_k")))
    return found


def time_constants_h(fitted: Fit) -> list[ParameterEstimate]:
    """Return the time constants −1/λ, for the eigenvalues λ of A, from the slowest down [h]."""

    def time_constant_h(number: int, values: Mapping[str, float]) -> float:
        rates = np.linalg.eigvals(fitted.structure.network(values).state_space()[0]).real
        return float(np.sort(-1 / rates)[::-1][number])

    return [
        _positive(fitted.interval(partial(time_constant_h, n)))
        for n in range(len(fitted.structure.nodes))
    ]


def _positive(interval: tuple[float, float, float]) -> ParameterEstimate:
    return ParameterEstimate(*interval, interval[2] < _MAX_INTERVAL_FACTOR * interval[0])


def remedies(dataset: Dataset, open_names: list[str]) -> list[str]:
    """Describe the data that would determine the parameters in `open_names`, for the user."""
    heat_kw, colder_k = dataset.heat_kw, np.nanmean(dataset.zone_temp_c - dataset.outdoor_temp_c)
    masses = any("capacity" in name or "_to_" in name for name in open_names)
    found = []
    if colder_k < _MIN_DIFFERENCE_K or not np.nanmean(heat_kw) > 0:
        found.append(
            f"days with heating, at least {_MIN_DIFFERENCE_K:g} K colder outside than in "
            f"(these average {colder_k:.1f} K, and "
            f"{max(np.nanmean(heat_kw), 0):.2f} kW of heat)"
        )
    elif np.nanstd(heat_kw) < _MIN_HEAT_VARIATION * np.nanmean(heat_kw):
        found.append("heat that changes, such as a few hours off each day (here it hardly does)")
    if dataset.days < _RECOMMENDED_DAYS:
        found.append(f"two to four weeks (these are {dataset.days:.1f} days)")
    if masses and is_held(dataset):
        found.append("some days on which the room moves by 2 K, as with a night setback")
    elif masses and dataset.tank_temp_c is None:
        found.append("the tank's or the flow's temperature as tank_temp_c")
    if "internal_gains_kw" in open_names:
        found.append("both mild and cold days, which tell the gains from the heat loss")
    if dataset.ghi_w_m2 is None:
        found.append("the sun as ghi_w_m2, or from --weather, for the solar aperture")
    elif "solar_aperture_m2" in open_names and np.nanmax(dataset.ghi_w_m2) < _MIN_PEAK_GHI_W_M2:
        found.append("some sunny days")
    return found or ["more weeks of the heating season"]
