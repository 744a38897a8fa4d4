"""Identification of the unit's onboard control from its flow temperature.

While the unit heats, its flow's mean over some hours is its target, however it cycles::

    T_flow = T_curve(T_amb) + s o + m (T_set − T_set,own) + k (T_set − T_z)

o is a controller's curve offset and T_set its room setpoint. So s and m show only in a log in which
a controller has moved them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from building.heating_curve import COLD_OUTDOOR_C, MILD_OUTDOOR_C, THERMOSTAT_BAND_K
from building.home import Home
from building.identification.dataset import Dataset
from building.identification.regression import (
    ParameterEstimate,
    Prior,
    block_means,
    regress,
)
from building.onboard_control import OnboardControl
from building.symbolic import Array
from building.time_windows import Flags

_BLOCK_H, _MIN_BLOCKS = 3, 16
_RUNNING_SHARE = 0.3
"""With less than this share of the mean heat, the flow is the emitter's and not the target."""
_FOLLOWED_STEPS = (3.0, 1.1)
"""The flow cannot follow an offset that is further from its usual value, or from the last row's."""
_MAX_CURVE_WIDTH_K = 5.0
_MIN_INFLUENCE = 0.25
_VALVES, _THERMOSTAT = 2.5, 10.0
"""Throttling that acts like a room's influence of this size is valves', or a thermostat's [K/K]."""
_MIN_THERMOSTAT_INFLUENCE, _THERMOSTAT_STD_K = 2.8, 0.27
"""A flow that falls by this [K/K] in a room that stays within this [K] is a thermostat's work."""


@dataclass(frozen=True)
class UnitFit:
    """The onboard control as a log shows it.

    Attributes
    ----------
    estimates
        By their keys in `OnboardControl`.
    settings
        The keys that the log determines, with their values.
    """

    estimates: dict[str, ParameterEstimate]
    settings: dict[str, Any]

    def applied_to(self, unit: OnboardControl) -> OnboardControl:
        """Return the unit with these settings."""
        return unit.model_copy(update=self.settings)

    def rules_out(self, unit: OnboardControl) -> bool:
        """Return whether the log contradicts a unit's settings, or shows any that it lacks."""
        return self.settings.get("room_control", unit.room_control) != unit.room_control or any(
            getattr(unit, name) is None or not estimate.holds(getattr(unit, name))
            for name, estimate in self.estimates.items()
            if name in self.settings
        )


def fit_unit(dataset: Dataset, home: Home) -> UnitFit | None:
    """Fit the curve, the room's part in it, and what a controller's input does to the flow.

    Returns
    -------
    UnitFit or None
        None without a flow temperature, or with too few hours in which the curve was followed.
    """
    if dataset.tank_temp_c is None:
        return None
    unit, zeros = home.unit, np.zeros(len(dataset))
    flow_c, zone_c = map(dataset.mean_over_step, (dataset.tank_temp_c, dataset.zone_temp_c))
    offset_k = zeros if dataset.curve_offset_k is None else np.nan_to_num(dataset.curve_offset_k)
    set_c = zeros + np.nan if dataset.set_zone_temp_c is None else dataset.set_zone_temp_c
    is_used = np.isfinite(flow_c + zone_c + dataset.heat_kw)
    is_used &= dataset.outdoor_temp_c < unit.heating_limit_c - 2
    is_used &= ~((zeros if dataset.overruled is None else dataset.overruled) > 0)
    is_own = is_used & (offset_k == 0) & np.isnan(set_c)
    settings = _room_control(dataset, home, is_own, flow_c, zone_c)
    control = settings.get("room_control", unit.room_control)
    if control == "thermostat" and not home.has_buffer:  # it lowers the flow of a warm room
        own_set_c = settings.get("zone_temp_c", unit.zone_temp_c) or np.inf
        is_used &= zone_c < np.where(np.isnan(set_c), own_set_c, set_c) - THERMOSTAT_BAND_K / 2
    block_h = 1 if offset_k.any() else _BLOCK_H
    is_used &= np.abs(offset_k - np.median(offset_k)) <= _FOLLOWED_STEPS[0]
    is_used &= np.abs(np.diff(offset_k, prepend=0)) <= _FOLLOWED_STEPS[1]
    means = block_means(is_used, dataset.rows_in(block_h))
    if len(heat_kw := means(dataset.heat_kw)) < _MIN_BLOCKS:
        return UnitFit({}, settings) if settings else None
    own_c = float(settings.get("zone_temp_c", unit.zone_temp_c or np.median(zone_c[is_used])))
    raised_k = np.nan_to_num(set_c - own_c)
    coldness = (MILD_OUTDOOR_C - dataset.outdoor_temp_c) / (MILD_OUTDOOR_C - COLD_OUTDOOR_C)
    usual_c = float(np.mean(flow_c[is_used]))
    terms = {
        "cold_tank_temp_c": (coldness, Prior(usual_c + 5, 15.0, 15, 90)),
        "mild_tank_temp_c": (1 - coldness, Prior(usual_c - 5, 15.0, 15, 90)),
        "room_influence": (own_c + raised_k - zone_c, Prior(0.0, 3.0)),
        "offset_step_k": (offset_k, Prior(1.5, 1.0, 0.1, 10)),
        "room_shift": (raised_k, Prior(unit.room_shift, 1.0, 0, 10)),
    }
    is_running = heat_kw > _RUNNING_SHARE * heat_kw.mean()
    is_running &= means(flow_c) < home.tank.max_temp_c - 1
    if is_running.sum() < _MIN_BLOCKS:
        return UnitFit({}, settings) if settings else None
    columns = {name: means(series)[is_running] for name, (series, _) in terms.items()}
    priors = {name: terms[name][1] for name, column in columns.items() if column.any()}
    read_c = means(flow_c)[is_running]
    found = regress(
        lambda values: read_c - sum(value * columns[name] for name, value in values.items()),
        priors,
        0.2,
        24 // block_h,
    )
    estimates = {}
    for name, prior in priors.items():
        is_curve = name.endswith("_c")
        value, low, high = found.interval(name, 0.5 if is_curve else 0.1)
        widest = 2 * _MAX_CURVE_WIDTH_K if is_curve else 1.5 * prior.std
        # A negative influence is the flow's own effect on the room.
        estimates[name] = ParameterEstimate(value, low, high, 0 < high < low + widest)
    return UnitFit(estimates, settings | _determined(estimates, own_c))


def _determined(estimates: dict[str, ParameterEstimate], own_c: float) -> dict[str, Any]:
    """Return the settings that the estimates determine. The curve's two ends go together."""
    found = {name: round(e.value, 2) for name, e in estimates.items() if e.determined}
    if "room_influence" in found and estimates["room_influence"].low < _MIN_INFLUENCE:
        found["room_influence"] = 0.0
    cold_c, mild_c = found.pop("cold_tank_temp_c", None), found.pop("mild_tank_temp_c", None)
    if cold_c is None or mild_c is None:
        return {**found}
    if cold_c < mild_c:  # a fixed flow temperature
        cold_c = mild_c = (cold_c + mild_c) / 2
    curve = {"cold_tank_temp_c": cold_c, "mild_tank_temp_c": mild_c, "zone_temp_c": own_c}
    return {**found, **{name: round(value, 1) for name, value in curve.items()}}


def _room_control(
    dataset: Dataset, home: Home, is_own: Flags, flow_c: Array, zone_c: Array
) -> dict[str, Any]:
    """Return what stops a warm room being heated, and its setting, if the unit's own hours show it.

    In given weather, a room that is 1 K warmer takes away 1 K of the flow's lead and its share of
    the heat. A thermostat without a buffer also lowers the flow. Behind a buffer it throttles the
    flow as valves do, so that the heat falls by more than the flow explains.
    """
    means = block_means(is_own, dataset.rows_in(_BLOCK_H))
    stored_kw = home.tank.capacity_kwh_k * np.nan_to_num(np.gradient(flow_c)) / dataset.step_h
    heat_kw, room_c, lift_k = map(means, (dataset.heat_kw - stored_kw, zone_c, flow_c - zone_c))
    if len(heat_kw) < _MIN_BLOCKS or not min(heat_kw.mean(), lift_k.mean(), room_c.std()) > 0.01:
        return {}
    terms = np.column_stack([np.ones(len(room_c)), means(dataset.outdoor_temp_c), room_c])
    outputs = np.column_stack([heat_kw * lift_k.mean() / heat_kw.mean(), lift_k + room_c])
    by_heat, by_flow = -np.linalg.lstsq(terms, outputs)[0][2]
    throttling = by_heat - max(by_flow, 0)
    set_c = round(float(np.average(room_c, weights=heat_kw.clip(0))), 1)
    is_thermostat = by_flow > _MIN_THERMOSTAT_INFLUENCE and room_c.std() < _THERMOSTAT_STD_K
    if throttling > _THERMOSTAT if home.has_buffer else is_thermostat:
        return {"room_control": "thermostat", "zone_temp_c": set_c}
    if throttling > _VALVES:
        return {"room_control": "valves", "valve_temp_c": set_c}
    return {"room_control": "none"}
