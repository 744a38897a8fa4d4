"""What the meters and the tank's sensor tell of the heat pump and the water loop."""

from dataclasses import dataclass

import numpy as np
from pydantic import ValidationError
from scipy.optimize import least_squares

from building.heat_pump import HeatPump
from building.heating_curve import HeatingCurve
from building.home import Home
from building.identification.dataset import Dataset
from building.identification.fitting import NORMAL_95, Fit
from building.identification.kalman import KalmanFilter
from building.symbolic import Array

_BLOCK_H = 3
_LEAST_BLOCKS = 8
_PLAUSIBLE = (0.5, 1.7)
_REFERENCE_C = 2.0
_SLOPE_SPREAD = 0.1
"""The prior of the correction's change over 10 K of the source."""
_FULL_FLOW_QUANTILE = 0.15
_TOP_QUANTILE, _PLATEAU_WIDTH, _PLATEAU_SHARE, _PLATEAU_H = 0.96, 0.025, 0.08, 10
_LEAST_SIZE = 0.5
"""Of the data sheet's capacity. A lower plateau may be the compressor's least output."""
_SAME_SIZE = 0.07


@dataclass(frozen=True)
class CopCorrection:
    """The metered COP is the data sheet's times factor · e^(slope · (T_source − 2 °C) / 10 K)."""

    factor: tuple[float, float, float]
    """With its 95 % interval."""
    slope: float

    @property
    def is_plausible(self) -> bool:
        return _PLAUSIBLE[0] < self.factor[0] < _PLAUSIBLE[1]

    def applied_to(self, pump: HeatPump) -> HeatPump | None:
        """None if no real machine could do that, which points to a meter."""
        if not self.is_plausible:
            return None
        points = [
            point.model_dump() | {"cop": round(point.cop * self._at(point.source_c), 3)}
            for point in pump.data_sheet
        ]
        try:
            return HeatPump(**pump.model_dump() | {"points": points})
        except ValidationError:
            return None

    def _at(self, source_c: float) -> float:
        return self.factor[0] * float(np.exp(self.slope * (source_c - _REFERENCE_C) / 10))


def _source_and_sink_c(log: Dataset, home: Home) -> tuple[Array, Array]:
    """Without the tank's sensor, the sink is taken from the curve that the house needs."""
    pump, room_c = home.heat_pump, float(np.nanmedian(log.zone_temp_c))
    sink_c = HeatingCurve.for_home(home, room_c, reserve_k=2.0).tank_temp_c(log.outdoor_temp_c)
    if log.tank_temp_c is not None:
        sensed_c = (log.tank_temp_c + np.append(log.tank_temp_c[1:], log.tank_temp_c[-1])) / 2
        sink_c = np.where(np.isnan(sensed_c), sink_c, sensed_c)
    return pump.source_temp_c(log.outdoor_temp_c, log.times_s), sink_c


def heat_by_data_sheet_kw(log: Dataset, electricity_kw: Array, home: Home) -> Array:
    """What the compressor cannot have drawn is the element's."""
    temps_c = _source_and_sink_c(log, home)
    cop = home.heat_pump.cop(*temps_c)
    most_kw = home.heat_pump.capacity_kw(*temps_c) / cop if home.heater.power_kw else np.inf
    pump_kw = np.minimum(electricity_kw, most_kw)
    return np.asarray(pump_kw * cop + home.heater.efficiency * (electricity_kw - pump_kw))


def cop_correction(log: Dataset, home: Home) -> CopCorrection | None:
    """A robust regression over blocks of three hours, so that the element's hours hardly count."""
    if log.electricity_kw is None:
        return None
    source_c, sink_c = _source_and_sink_c(log, home)
    expected_kw = log.heat_kw * home.heat_pump.electricity_per_heat(source_c, sink_c)
    rows = log.rows_in(_BLOCK_H)
    expected, metered, source = (
        v[: len(v) // rows * rows].reshape(-1, rows).mean(axis=1)
        for v in (expected_kw, log.electricity_kw, source_c)
    )
    busy = (expected > 0) & (metered > 0)
    if busy.any():
        busy &= expected > 0.5 * expected[busy].mean()
    if busy.sum() < _LEAST_BLOCKS:
        return None
    ratio, tens = np.log(expected[busy] / metered[busy]), (source[busy] - _REFERENCE_C) / 10
    spread = max(1.48 * float(np.median(np.abs(ratio - np.median(ratio)))), 0.005)

    def misses(x: Array) -> Array:
        return np.append((ratio - x[0] - x[1] * tens) / spread, x[1] / _SLOPE_SPREAD)

    found = least_squares(misses, [np.median(ratio), 0.0], loss="soft_l1")
    # Blocks of one day err alike, so only each day counts as evidence.
    reach = NORMAL_95 * np.sqrt(24 / _BLOCK_H * np.linalg.inv(found.jac.T @ found.jac)[0, 0])
    level, low, high = np.exp(found.x[0] + reach * np.array([0, -1, 1])).tolist()
    return CopCorrection((level, low, high), float(found.x[1]))


def size_factor(log: Dataset, home: Home) -> float:
    """The compressor's capacity over the data sheet's, or 1 where the meters do not show it.

    A unit that is often at its limit leaves a plateau in its load. Without the electricity, that
    cannot be told from the element's work.
    """
    if log.electricity_kw is None:
        return 1.0
    temps_c, pump = _source_and_sink_c(log, home), home.heat_pump
    is_compressor = log.heat_kw * pump.electricity_per_heat(*temps_c) > 0.75 * log.electricity_kw
    loads = (log.heat_kw / pump.capacity_kw(*temps_c))[is_compressor]
    if not len(loads := loads[loads > pump.min_modulation / 2]):
        return 1.0
    top = float(np.quantile(loads, _TOP_QUANTILE))
    level = np.abs(loads / top - 1) < _PLATEAU_WIDTH
    is_plateau = level.mean() > _PLATEAU_SHARE and level.sum() * log.step_h >= _PLATEAU_H
    return top if is_plateau and top > _LEAST_SIZE and abs(top - 1) > _SAME_SIZE else 1.0


def identified_heat_pump(log: Dataset, home: Home) -> tuple[HeatPump, CopCorrection | None]:
    """With the size and the COP that the meters show, if those are plausible."""
    cop, pump = cop_correction(log, home), home.heat_pump
    if not (corrected := cop and cop.applied_to(pump)):
        return pump, cop
    scale = round(pump.scale * size_factor(log, home), 3)
    return HeatPump(**corrected.model_dump() | {"scale": min(scale, 100)}), cop


def water_resistance_k_kw(log: Dataset, fitted: Fit) -> float | None:
    """From the tank to the floor at full flow: about the least that the busy hours show."""
    if log.tank_temp_c is None or not fitted.structure.has_floor:
        return None
    values, rows = fitted.values, log.rows_in(_BLOCK_H)
    floor_c = KalmanFilter(fitted.structure, log)(values).temps_c[:, 0]
    stored_kw = values["tank_h"] * values["loss_kw_k"] * np.diff(log.tank_temp_c) / log.step_h
    above_k = log.tank_temp_c - floor_c
    heat_kw, above_k = (
        np.convolve(v, np.ones(rows) / rows, "valid")
        for v in (log.heat_kw[:-1] - stored_kw, (above_k[1:] + above_k[:-1]) / 2)
    )
    known = np.isfinite(heat_kw + above_k) & (heat_kw > 0)
    if known.sum() < _LEAST_BLOCKS * rows:
        return None
    busy = known & (heat_kw >= heat_kw[known].mean())
    resistance_k_kw = float(np.quantile(above_k[busy] / heat_kw[busy], _FULL_FLOW_QUANTILE))
    return resistance_k_kw if resistance_k_kw > 0 else None
