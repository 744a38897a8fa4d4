"""The physical quantities of a fit, with their intervals and whether the log determines them.

A quantity is measured if another month of the same house would agree. So its standard error is the
largest of three: the fit's own, the one that the two halves of the log imply by their difference,
and what remains because no house is quite this network. The log must also have narrowed the prior,
since any month agrees with a value that is only assumed.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from building.home import Home
from building.identification.dataset import Dataset
from building.identification.fitting import DIFFERENCE, Fit
from building.identification.parameters import EXPONENT, Values, home_of
from building.identification.regression import NORMAL_95, ParameterEstimate

RESPONSE_H = 6
_MAX_PRIOR_SHARE = 0.7
_COP_STD = 0.08
"""The relative error of heat that is worked out from a data sheet's COP."""

# Below these, the data excite the house too little, and `remedies` says so.
_MIN_DIFFERENCE_K = 8.0
_MIN_HEAT_VARIATION = 0.1
_MIN_ZONE_STD_K = 0.35
_MIN_GHI_W_M2 = 50.0
_RECOMMENDED_DAYS = 14


class _Quantity(NamedTuple):
    """A function of the fitted home, with two relative standard errors.

    Attributes
    ----------
    model_std
        The error that no amount of data removes.
    max_std
        The largest error of a measured value.
    """

    of: Callable[[Home], float]
    model_std: float = 0.2
    max_std: float = 0.35


def _response_k_kw(home: Home) -> float:
    """Return how much warmer the room is after one more kW for `RESPONSE_H`."""
    network = home.network(with_hot_water=False)
    zone, supply = map(network.index, (network.roles.zone, network.roles.supply))
    return float(network.discretise(RESPONSE_H).end.to_inputs[zone, supply])


def _time_constant_h(number: int, home: Home) -> float:
    rates = np.linalg.eigvals(home.network(with_hot_water=False).state_space()[0]).real
    if home.heats_air:
        return float(-1 / np.sort(rates)[::-1][number])
    # The tank is joined to the rest by the pump, which is no part of the network.
    tank_rate = -home.tank_loss_kw_k / home.tank.capacity_kwh_k
    return float(-1 / np.sort(np.delete(rates, np.abs(rates - tank_rate).argmin()))[::-1][number])


def _wall_kw_k(other: str, home: Home) -> float:
    links = home.house.envelope().links
    return next(kw_k for *ends, kw_k in links if {*ends} == {"wall", other})


def _quantities(dataset: Dataset, fitted: Fit, given: Home) -> dict[str, _Quantity]:
    found = {
        "heat_loss_w_k": _Quantity(lambda home: 1000 * home.house.heat_loss_kw_k, 0.04, 0.15),
        "mass_kwh_k": _Quantity(lambda home: home.house.mass_kwh_k + home.emitter.mass_kwh_k),
        "response_k_kw": _Quantity(_response_k_kw, 0.1),
        "zone_capacity_kwh_k": _Quantity(lambda home: home.house.capacity_kwh_k, 0.28),
        "wall_capacity_kwh_k": _Quantity(lambda home: home.house.wall_capacity_kwh_k, 0.28),
        "zone_to_wall_kw_k": _Quantity(partial(_wall_kw_k, "zone"), 0.28),
        "emitter_capacity_kwh_k": _Quantity(lambda home: home.emitter.mass_kwh_k),
        "internal_gains_kw": _Quantity(lambda home: home.house.internal_gains_kw),
        **{f"time_constant_{n + 1}_h": _Quantity(partial(_time_constant_h, n)) for n in range(3)},
    }
    if given.heats_air:
        del found["emitter_capacity_kwh_k"], found["time_constant_3_h"]
    if dataset.ghi_w_m2 is not None and np.nansum(dataset.ghi_w_m2) > 0:
        sums = np.nansum(given.site.irradiances_w_m2(dataset.times_s, dataset.ghi_w_m2), axis=0)
        is_sunny = np.nanmean(dataset.ghi_w_m2) > _MIN_GHI_W_M2
        found["solar_aperture_m2"] = _Quantity(
            lambda h: h.house.apertures_m2 @ sums / sums[0], 0.2, 0.35 * is_sunny
        )
    if "emitter.max_flow_kw_k" in fitted.free:
        heat_kw = float(np.mean(dataset.heat_kw[dataset.heat_kw > 0]))
        found["flow_to_zone_kw_k"] = _Quantity(
            lambda home: heat_kw / home.steady_tank_temp_c(0.0, heat_kw), 0.04, 0.12
        )
    if EXPONENT in fitted.free:
        found["emitter_exponent"] = _Quantity(lambda home: home.emitter.exponent, 0.03, 0.06)
    return found


def estimates(
    dataset: Dataset, given: Home, fitted: Fit, halves: Sequence[Values] = (), input_std: float = 0
) -> dict[str, ParameterEstimate]:
    """Return the quantities of a fit, by names that end in their units.

    Parameters
    ----------
    dataset, given, fitted
        The measurements, the home before the fit, and the fit.
    halves
        The values that each half of the dataset gives, if they were fitted.
    input_std
        The relative error that a faulty sensor causes. It widens every interval.
    """
    homes = [home_of(given, values) for values in (fitted.values, *fitted.neighbours)]
    _, prior_stds, lows, highs = np.array([*fitted.free.values()]).T
    is_held = lows == highs
    input_std, found = np.hypot(input_std, _COP_STD * dataset.heat_is_derived), {}
    for name, quantity in _quantities(dataset, fitted, given).items():
        value, *near = map(quantity.of, homes)
        slopes = (np.array(near) - value) / DIFFERENCE / (scale := max(value, 1e-3))
        own_std = float(np.sqrt(slopes @ fitted.covariance @ slopes))
        apart = np.ptp([quantity.of(home_of(given, half)) for half in halves] or [0]) / scale
        std = float(np.hypot(max(own_std, apart / 2), quantity.model_std))
        is_narrowed = own_std < _MAX_PRIOR_SHARE * np.linalg.norm(slopes * prior_stds)
        is_narrowed &= not np.any(np.abs(slopes[is_held]) > 0.05)
        width = NORMAL_95 * np.hypot(std, input_std)
        low, high = value * np.exp(min(width, 5) * np.array([-1, 1]))
        if name in ("internal_gains_kw", "solar_aperture_m2"):  # they may be 0
            low, high = max(value - width * scale, 0), value + width * scale
        is_measured = bool(is_narrowed and std < quantity.max_std)
        found[name] = ParameterEstimate(float(value), float(low), float(high), is_measured)
    return found


def remedies(dataset: Dataset, open_names: list[str]) -> list[str]:
    """Describe the data that would determine the quantities in `open_names`, for the user."""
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
    if masses and np.nanstd(dataset.zone_temp_c) < _MIN_ZONE_STD_K:
        found.append("some days on which the room moves by 2 K, as with a night setback")
    elif masses and dataset.tank_temp_c is None:
        found.append("the tank's or the flow's temperature as tank_temp_c")
    if "internal_gains_kw" in open_names:
        found.append("both mild and cold days, which tell the gains from the heat loss")
    if dataset.ghi_w_m2 is None:
        found.append("the sun as ghi_w_m2, or from --weather, for the solar aperture")
    elif "solar_aperture_m2" in open_names and np.nanmean(dataset.ghi_w_m2) <= _MIN_GHI_W_M2:
        found.append("weeks with more sun")
    return found or ["more weeks of the heating season"]
