"""The free parameters of the fit, their priors, and the home that their values describe.

A parameter has the name of its key in a scenario, where it has one. Of the others, `wall_kw_k` is
the conductance from zone to wall beyond the wall's own loss, and `daily_N` an entry of
`house.daily_gains_kw`. The random heats of `Noise` are fitted in kW, as in `quick_gains_kw`: in
kelvin, a smaller heat loss would pass for less noise. The rest describe the log and not the home:

- `unlogged_kw` is the power of a source without a meter, while it is on.
- `heat_lead` is the share of a step's heat that is taken from the next row.
- `tank_share` is the share of the tank's volume that its one sensor stands for.
- `feedback` is the share of a step's unforeseen heat that made up for unknown gains.
- `balance_error` is the share of it that is only an error of the tank's balance.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from building.emitter import Emitter
from building.home import Home
from building.house import APERTURES, SEASON_FACTORS, House
from building.identification.dataset import Dataset
from building.noise import GAINS_LAGS_H
from building.site import HARMONICS
from building.symbolic import Array

Values = Mapping[str, float]

LOSS = "house.heat_loss_kw_k"
EXPONENT = "emitter.exponent"
DAILY = [f"daily_{n}" for n in range(2 * HARMONICS)]
_MASSES = ("house.capacity_kwh_k", "house.wall_capacity_kwh_k", "wall_kw_k")
_UNSTATED_LAG_H = 2.0
_FLOOR_BELOW, _MAX_LAGS_H = 0.9, (2.0, 8.0)
"""A floor's flow is warmer than the room by less than this share of what the outdoor air is colder.

The lags are the longest of radiators and of a floor.
"""
_OF_THE_LOG = dict.fromkeys(("unlogged_kw", "heat_lead", "feedback", "balance_error"), 0.0)
_OF_THE_LOG["tank_share"] = 1.0
_CONDUCTANCES = ("to_zone_kw_k", "water_to_floor_kw_k", "max_flow_kw_k")
_ORDINARY_LOSS = (0.5, 3.0)
"""Houses of one size lose between these multiples of the heat that the usual one does."""
_SOLAR_SHARES = np.array([0.4, 0.15, 0.3, 0.15])
"""How the solar gains are expected to divide among `APERTURES`."""
_SENSORS = {"noise.room_sensor_k": (0.6, 0.03, 10.0), "noise.flow_sensor_k": (0.6, 0.5, 100.0)}
"""No sensor is trusted further, or the fit would trade the hours' dynamics for the minutes'."""
_SLOW_GAINS_K = 2.0
"""Their usual size [K] once the heat loss is fitted."""
_THROTTLED_FLOW_K = 5.0
_RANDOM_HEATS_K = {"quick_gains": 30, "slow_gains": 6, "zone_heat": 30, "emitter_heat": 30}
"""The most that each may be [K]."""
_OVERCAST_W_M2 = 350.0
"""The usual irradiance over the sine of the sun's elevation, in the heating season."""


class FreeParameter(NamedTuple):
    """A prior and its bounds. It is log-normal if `low` is positive, and else normal.

    Attributes
    ----------
    centre, std
        The median, and the standard deviation of the logarithm or of the value.
    low, high
        The bounds.
    """

    centre: float
    std: float
    low: float
    high: float


def irradiance_w_m2(dataset: Dataset, home: Home) -> Array:
    """Return the logged irradiance, or else the usual one for the place and time [W/m²]."""
    if dataset.ghi_w_m2 is not None:
        return dataset.ghi_w_m2
    height = home.site.sun_height(dataset.times_s).clip(0)
    return np.asarray(_OVERCAST_W_M2 * dataset.has_dates * height)


def values_of(home: Home, of_the_log: Values = _OF_THE_LOG) -> dict[str, float]:
    """Express a home in the parameters. A house without a wall gets the usual one.

    `of_the_log` gives those that describe the log.
    """
    house = home.house.with_wall()
    through_kw_k = house.wall_loss_share * house.heat_loss_kw_k
    keys = ["heat_loss_kw_k", "capacity_kwh_k", "wall_capacity_kwh_k", "wall_loss_share"]
    keys += ["wall_solar_share", "internal_gains_kw", *APERTURES]
    return {
        **{f"house.{key}": getattr(house, key) for key in keys},
        "wall_kw_k": through_kw_k / house.wall_inner_share - through_kw_k,
        **dict.fromkeys(DAILY, 0.0),
        **dict(zip(DAILY, house.daily_gains_kw, strict=False)),
        **{f"emitter.{key}": value for key, value in home.emitter},
        **{f"noise.{key}": value for key, value in home.noise if f"noise.{key}" in _SENSORS},
        **{
            f"{n}_kw": getattr(home.noise, f"{n}_k") * house.heat_loss_kw_k for n in _RANDOM_HEATS_K
        },
        **{name: of_the_log[name] for name in _OF_THE_LOG},
    }


def home_of(given: Home, values: Values) -> Home:
    """Return the given home with the house, emitter and noise that the values describe."""
    keys: dict[str, dict[str, Any]] = {"house": {}, "emitter": {}, "noise": {}}
    for name, value in values.items():
        section, _, key = name.partition(".")
        if key:
            keys[section][key] = value
    keys["noise"] |= {f"{n}_k": min(values[f"{n}_kw"] / values[LOSS], 100) for n in _RANDOM_HEATS_K}
    through_kw_k = values["house.wall_loss_share"] * values[LOSS]
    daily_kw = tuple(values[name] for name in DAILY)
    keys["house"]["wall_inner_share"] = through_kw_k / (through_kw_k + values["wall_kw_k"])
    keys["house"]["daily_gains_kw"] = daily_kw if any(daily_kw) else ()
    parts = {name: getattr(given, name).model_copy(update=keys[name]) for name in keys}
    return given.model_copy(update=parts)


def priors(dataset: Dataset, home: Home) -> tuple[dict[str, FreeParameter], dict[str, float]]:
    """Return the parameters that a log bears on, and a first guess of all.

    The priors' centres are the home's values. Those that are defaults are first adapted to the
    size of the house and of its emitter, as the log's means show them.
    """
    rows, house = dataset.is_complete, home.house
    heat_kw, zone_c = max(dataset.heat_kw[rows].mean(), 0), dataset.zone_temp_c[rows].mean()
    colder_k = zone_c - dataset.outdoor_temp_c[rows].mean()
    loss_kw_k, size = house.heat_loss_kw_k, 1.0
    if colder_k > 6 and heat_kw > 0:
        loss_kw_k = heat_kw / (colder_k - 3)
    if not (house.floor_area_m2 or "capacity_kwh_k" in house.model_fields_set):
        ratio = loss_kw_k / House().heat_loss_kw_k
        size = ratio / np.clip(ratio, *_ORDINARY_LOSS)
    centres = values_of(home)
    for name in ("capacity_kwh_k", "wall_capacity_kwh_k", "internal_gains_kw", *APERTURES):
        centres[f"house.{name}"] *= size
    centres["wall_kw_k"] *= size
    gains_kw = max(centres["house.internal_gains_kw"], 0.2 * size)
    free = {
        LOSS: (0.7, 0.002, 20),
        "house.capacity_kwh_k": (0.6, 0.05, 2000),
        "house.wall_capacity_kwh_k": (0.4, 0.05, 5000),
        "wall_kw_k": (0.55, 0.002, 1000),
        "house.wall_loss_share": (0.35, 0.02, 1),
        "house.internal_gains_kw": (0.4 * gains_kw, 0, 100),
        **_SENSORS,
    }
    for name, most_k in _RANDOM_HEATS_K.items():
        centres[f"{name}_kw"] *= loss_kw_k / house.heat_loss_kw_k
        free[f"{name}_kw"] = 0.6, 0.01 * loss_kw_k, most_k * loss_kw_k
    centres["slow_gains_kw"] = _SLOW_GAINS_K * loss_kw_k
    if rows.sum() * dataset.step_h < 3 * GAINS_LAGS_H[-1]:  # too short to show how they vary
        del free["slow_gains_kw"]
        centres["slow_gains_kw"] /= 2  # their mean is in the prior of the internal gains already
    if home.heats_air:  # the same as the zone's
        del free["emitter_heat_kw"], free["noise.flow_sensor_k"]
        centres["emitter_heat_kw"] = 0.0
        # Heat that is derived from the electricity is off by a constant too, as by the fan's.
        free["house.internal_gains_kw"] = 5 * loss_kw_k, 0, 100
    if dataset.has_dates:
        free |= dict.fromkeys(DAILY, (0.25 * gains_kw, -100, 100))
    aperture_m2 = size * house.mean_aperture_m2
    if dataset.has_dates or dataset.ghi_w_m2 is not None:
        has_directions = dataset.has_dates and dataset.ghi_w_m2 is not None
        names = [f"house.{key}" for key in APERTURES[: 4 if has_directions else 1]]
        free |= dict.fromkeys(names, (max(aperture_m2, size) / 2, 0, 1000))
        free["house.wall_solar_share"] = 0.3, 0, 1
        if has_directions and not house.apertures_m2[1:].any():
            centres |= zip(names, aperture_m2 * _SOLAR_SHARES / SEASON_FACTORS, strict=True)
    free["feedback"] = 0.5, 0, 2
    if dataset.heat_is_sampled:
        free["heat_lead"] = 0.5, 0, 1
    if dataset.unlogged is not None:
        centres["unlogged_kw"], free["unlogged_kw"] = 10 * loss_kw_k, (30 * loss_kw_k, 0, 1000)
    free |= _emitter_priors(dataset, home, centres, loss_kw_k)
    found = {
        name: FreeParameter(float(np.clip(centres[name], low, high)), std, low, high)
        for name, (std, low, high) in free.items()
    }
    return found, centres | {name: p.centre for name, p in found.items()} | {LOSS: loss_kw_k}


def with_held_masses(
    free: Mapping[str, FreeParameter], dataset: Dataset, home: Home, earlier: Values
) -> dict[str, FreeParameter]:
    """Return the parameters for a log that does not show the house's mass.

    That stays at an `earlier` fit's values, or else the prior's. The emitter's is limited, or it
    would take the mass's place.
    """
    found = dict(free)
    for name in free.keys() & {*_MASSES, "emitter.water_capacity_kwh_k"}:
        value = earlier.get(name, free[name].centre)
        found[name] = free[name]._replace(centre=value, low=value, high=value)
    if emitter := free.get(name := "emitter.capacity_kwh_k"):
        most_kwh_k = 1.5 * earlier.get(name, emitter.centre)
        if dataset.tank_temp_c is not None and not _is_stated(home.emitter):
            lift_k = np.nanmean(dataset.tank_temp_c - dataset.zone_temp_c)
            is_floor = lift_k < _FLOOR_BELOW * np.nanmean(
                dataset.zone_temp_c - dataset.outdoor_temp_c
            )
            most_kwh_k = _MAX_LAGS_H[bool(is_floor)] * emitter.centre / _UNSTATED_LAG_H
        found[name] = emitter._replace(high=most_kwh_k)
    return found


def _is_stated(emitter: Emitter) -> bool:
    """Whether it is other than the default, apart from its pump."""
    return emitter.model_copy(update={"max_flow_kw_k": Emitter().max_flow_kw_k}) != Emitter()


def _emitter_priors(
    dataset: Dataset, home: Home, centres: dict[str, float], loss_kw_k: float
) -> dict[str, tuple[float, float, float]]:
    """Return the widths and bounds of the emitter's priors, and adapt `centres` in place."""
    emitter, default = home.emitter, Emitter()
    own = {key for key, value in emitter if value != getattr(default, key)}
    is_stated = _is_stated(emitter)
    lift_k = np.nan if dataset.tank_temp_c is None else dataset.tank_temp_c - dataset.zone_temp_c
    rows = np.isfinite(lift_k + dataset.heat_kw)
    heat_kw = dataset.heat_kw[rows].sum()
    has_flow = heat_kw > 0 and np.nansum(lift_k * rows) > rows.sum()
    if not is_stated:  # it may be radiators or a floor, of any size
        size = loss_kw_k / House().heat_loss_kw_k
        if has_flow:
            size = heat_kw / np.nansum(lift_k * rows) * default.resistance_k_kw
        for key in {*_CONDUCTANCES} - own:
            centres[f"emitter.{key}"] = float(np.clip(size * getattr(default, key), 0.005, 200))
        if has_flow:
            centres["emitter.capacity_kwh_k"] = _UNSTATED_LAG_H * centres["emitter.to_zone_kw_k"]
    if is_stated and not has_flow:
        return {}
    free = {"emitter.capacity_kwh_k": (0.4 if is_stated else 1.0, 0.01, 2000.0)}
    if not (has_flow or own & {*_CONDUCTANCES}):  # its lag shows in the room
        free["emitter.to_zone_kw_k"] = 0.5, 0.005, 200
    if has_flow:
        for key in _CONDUCTANCES:
            free[f"emitter.{key}"] = 0.1 if own == {key} else 0.5, 0.005, 200
        free["emitter.water_capacity_kwh_k"] = 0.5, 0.005, 50
        control = home.unit.room_control
        if control == "valves" or (control == "thermostat" and home.has_buffer):
            # A throttled flow follows the curve and not the emitter, so it gives only the level.
            free["noise.flow_sensor_k"] = 0.6, _THROTTLED_FLOW_K, 100
        else:
            free[EXPONENT] = 0.1, 1, 1.5
        if home.has_buffer:
            free["tank_share"] = 0.3, 0.1, 3
        if home.has_buffer or home.unit.room_control == "valves":
            free["balance_error"] = 0.5, 0, 1
    return free
