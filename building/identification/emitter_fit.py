"""Identification of the emitter from the flow temperature, the room temperature and the heat.

The measured heat Q drives the emitter's excess temperature ΔT over the zone, and the model is
fitted to the measured flow temperature::

    C d(T_z + ΔT)/dt = Q − H ΔT (ΔT / 20 K)^(n − 1)
    T_flow = T_z + ΔT + R_w Q

The zone's temperature is measured too, so no model of the house enters.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from building.emitter import LINEAR_AT_K
from building.home import Home
from building.identification.dataset import Dataset
from building.identification.regression import (
    ParameterEstimate,
    Prior,
    Regression,
    block_means,
    regress,
)
from building.symbolic import Array

_MIN_BLOCKS = 8
_BUFFER_BLOCK_H = 3
"""One sensor tells a stratified tank's content only roughly, which averages out over hours."""
_RUNNING_SHARE = 0.1
"""Below this share of the mean heat the pump may be off, and the sensor in still water."""
_MIN_EXCESS_K = 1.0
_MIN_RESIDUAL_K = 0.1
_THROTTLED_WEIGHT = 0.05
"""The weight of hours in which a buffer is warmer than the heat needs, as it is when throttled."""
_OPEN_TOLERANCE, _OPEN_SHARE = 0.1, 0.5
"""The flow counts as full if half of the hours are within 10 % of the fitted temperature."""
_MODEL_STD, _BUFFER_MODEL_STD, _EXPONENT_MODEL_STD, _CAPACITY_MODEL_STD = 0.02, 0.05, 0.04, 0.1
"""Errors that more data do not remove, from sampling, stratification and lumping the mass."""
_MAX_CONDUCTANCE_FACTOR, _MAX_CAPACITY_FACTOR, _MAX_EXPONENT_WIDTH = 1.25, 2.0, 0.25


@dataclass(frozen=True)
class EmitterFit:
    """The emitter as the flow temperature shows it.

    Attributes
    ----------
    conductance_kw_k
        The steady heat over the difference between flow and room, at `heat_kw` [kW/K].
    heat_kw
        The mean heat of the hours that were fitted [kW].
    water_share
        The share of that resistance which acts at once, R_w, and not through the emitter's mass.
    capacity_kwh_k
        The emitter's heat capacity [kWh/K].
    exponent
        The emitter exponent n. Its value is the given one unless the data show another.
    is_throttled
        Whether the flow was mostly throttled, so that the conductance is only a lower limit.
    """

    conductance_kw_k: ParameterEstimate
    heat_kw: float
    water_share: float
    capacity_kwh_k: ParameterEstimate
    exponent: ParameterEstimate
    is_throttled: bool


def rated_conductance_kw_k(heat_kw: float, excess_k: float, exponent: float) -> float:
    """Return H, the conductance at 20 K of an emitter that gives a heat at an excess [kW/K]."""
    return float(heat_kw / excess_k * (LINEAR_AT_K / max(excess_k, 1)) ** (exponent - 1))


class _FlowModel:
    """The residuals of the flow temperature, averaged over blocks of an hour or more."""

    def __init__(self, dataset: Dataset, tank_c: Array, home: Home, tank_kwh_k: float):
        self._step_h, is_read = dataset.step_h, np.isfinite(dataset.zone_temp_c)
        rows = np.arange(len(dataset))
        zone_c = np.interp(rows, rows[is_read], dataset.zone_temp_c[is_read])
        self._warming_k_h = np.diff(zone_c, append=zone_c[-1]) / dataset.step_h
        self._heat_kw = dataset.heat_kw - tank_kwh_k * np.diff(tank_c, append=np.nan) / self._step_h
        self._above_k = tank_c - zone_c
        before_kw = np.append(np.nan, self._heat_kw[:-1])
        self._at_reading_kw = (before_kw + self._heat_kw) / 2
        is_used = is_read & np.isfinite(self._above_k + self._at_reading_kw)
        least_kw = _RUNNING_SHARE * max(self._heat_kw[is_used].sum(), 0) / max(is_used.sum(), 1)
        if home.has_buffer:
            self.block_rows = dataset.rows_in(_BUFFER_BLOCK_H)
            mean_kw = np.convolve(
                np.nan_to_num(self._at_reading_kw), np.full(self.block_rows, 1 / self.block_rows)
            )[self.block_rows // 2 :][: len(dataset)]
            is_used &= mean_kw > least_kw / _RUNNING_SHARE / 2
        else:
            self.block_rows = dataset.rows_in(1)
            is_used &= np.minimum(before_kw, self._heat_kw) > least_kw
        self._means = block_means(is_used, self.block_rows)
        self.above_k, self.heats_kw = self._means(self._above_k), self._means(self._at_reading_kw)

    def residuals_k(self, values: Mapping[str, float]) -> Array:
        mean_kw, resistance_k_kw = float(self.heats_kw.mean()), math.exp(values["resistance"])
        water_k_kw, exponent = values["water_share"] * resistance_k_kw, values["exponent"]
        rated_kw_k = rated_conductance_kw_k(
            mean_kw, (resistance_k_kw - water_k_kw) * mean_kw, exponent
        )
        capacity_kwh_k = math.exp(values["capacity"])
        linear_k = (self._heat_kw - capacity_kwh_k * self._warming_k_h) / rated_kw_k
        share = np.maximum(linear_k / LINEAR_AT_K, LINEAR_AT_K**-exponent)
        steady_k = linear_k * share ** (1 / exponent - 1)
        # After a gap the emitter's temperature is taken from the flow's.
        restarts_k = self._above_k - water_k_kw * self._heat_kw
        rate = exponent * rated_kw_k * self._step_h / capacity_kwh_k
        excess_k, excesses_k = math.nan, []
        for target_k, restart_k in zip(steady_k.tolist(), restarts_k.tolist(), strict=True):
            excess_k = restart_k if math.isnan(excess_k) else excess_k
            excesses_k.append(excess_k)
            slope = (max((excess_k + target_k) / 2, 1) / LINEAR_AT_K) ** (exponent - 1)
            excess_k = target_k + (excess_k - target_k) * math.exp(-rate * slope)
        return self._means(self._above_k - excesses_k - water_k_kw * self._at_reading_kw)


def fit_emitter(dataset: Dataset, home: Home, tank_kwh_k: float) -> EmitterFit | None:
    """Fit the path from the flow temperature to the heat.

    Valves throttle the flow, and so does a thermostat behind a buffer, so the tank is often warmer
    than the heat needs. The fit then follows the hours in which it is coolest for its heat.

    Parameters
    ----------
    dataset
        The measurements, with the tank's heat loss subtracted from the heat.
    home
        It tells whether there are valves or a buffer, and gives the priors.
    tank_kwh_k
        The heat capacity of the tank or pipework, whose charging does not heat the room [kWh/K].

    Returns
    -------
    EmitterFit or None
        None without the flow temperature, or with too few hours of heating.
    """
    if dataset.tank_temp_c is None or np.nansum(dataset.heat_kw) <= 0:
        return None
    model, given = _FlowModel(dataset, dataset.tank_temp_c, home, tank_kwh_k), home.emitter
    if len(model.above_k) < _MIN_BLOCKS or model.above_k.mean() < _MIN_EXCESS_K:
        return None
    if (heat_kw := float(model.heats_kw.mean())) <= 0:
        return None
    resistance_k_kw = float(model.above_k.mean()) / heat_kw
    time_constant_h = (given.capacity_kwh_k + given.water_capacity_kwh_k) * given.resistance_k_kw
    priors = {
        "resistance": _log_prior(resistance_k_kw, 1.0),
        "water_share": Prior(given.water_resistance_k_kw / given.resistance_k_kw, 0.25, 0.03, 0.97),
        "capacity": _log_prior(time_constant_h / resistance_k_kw, 1.5),
    }

    may_throttle = home.has_buffer or home.unit.room_control == "valves"

    def fitted(more: Mapping[str, Prior]) -> Regression:
        return regress(
            lambda values: model.residuals_k({"exponent": given.exponent} | values),
            {**priors, **more},
            _MIN_RESIDUAL_K,
            dataset.rows_in(24) // model.block_rows,
            _THROTTLED_WEIGHT if may_throttle else 1.0,
        )

    exponent = ParameterEstimate(given.exponent, 1.0, 1.5, False)
    if not may_throttle:  # throttling rises as the load falls, and would pass for an exponent
        found = fitted({"exponent": Prior(given.exponent, 0.3, 0.7, 1.8)})
        value, low, high = np.clip(found.interval("exponent", _EXPONENT_MODEL_STD), 1, 1.5).tolist()
        is_known = np.ptp(found.interval("exponent")) < _MAX_EXPONENT_WIDTH and low < high
        if is_known:
            is_given = low <= given.exponent <= high
            exponent = ParameterEstimate(given.exponent if is_given else value, low, high, True)
    priors["exponent"] = Prior(exponent.value, 1e-4)
    found = fitted({})
    is_open = np.abs(model.residuals_k(found.values)) < _OPEN_TOLERANCE * model.above_k
    is_throttled = may_throttle and bool(is_open.mean() < _OPEN_SHARE)
    model_std = _BUFFER_MODEL_STD if may_throttle else _MODEL_STD
    value, high, low = np.exp(np.negative(found.interval("resistance", model_std))).tolist()
    is_known = high < _MAX_CONDUCTANCE_FACTOR * value and not is_throttled
    capacity = np.exp(found.interval("capacity", _CAPACITY_MODEL_STD)).tolist()
    return EmitterFit(
        ParameterEstimate(value, low, high * (2 if is_throttled else 1), is_known),
        heat_kw,
        found.values["water_share"],
        ParameterEstimate(
            capacity[0],
            capacity[1],
            capacity[2],
            capacity[2] < _MAX_CAPACITY_FACTOR * capacity[0] and not may_throttle,
        ),
        exponent,
        is_throttled,
    )


def _log_prior(value: float, std: float) -> Prior:
    centre = math.log(value)
    return Prior(centre, std, centre - 4 * std, centre + 4 * std)
