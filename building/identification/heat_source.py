"""Identification of the heat pump and the water loop from the meters and the tank's sensor."""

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
_MIN_BLOCKS = 8
_PLAUSIBLE_FACTORS = (0.5, 1.7)
_REFERENCE_C = 2.0
_SLOPE_PRIOR_STD = 0.1
"""The prior's standard deviation for the change of ln COP over 10 K of source temperature."""
_MAD_TO_STD = 1.48
"""Turns the median absolute deviation of a normal distribution into its standard deviation."""
_FULL_FLOW_QUANTILE = 0.15
_TOP_QUANTILE, _PLATEAU_WIDTH, _PLATEAU_SHARE, _PLATEAU_H = 0.96, 0.025, 0.08, 10
_MIN_SIZE_FACTOR = 0.5
"""A plateau below this share of the data sheet's capacity may be the minimum output."""
_SIZE_TOLERANCE = 0.07


@dataclass(frozen=True)
class CopCorrection:
    """The ratio of the metered COP to the data sheet's.

        COP / COP_sheet = factor · e^(slope (T_source − 2 °C) / 10 K)

    Attributes
    ----------
    factor
        The ratio at a source temperature of 2 °C, then the ends of its 95 % interval.
    slope
        The change of the ratio's logarithm over 10 K of source temperature.
    """

    factor: tuple[float, float, float]
    slope: float

    @property
    def is_plausible(self) -> bool:
        """Whether the factor lies between 0.5 and 1.7."""
        return _PLAUSIBLE_FACTORS[0] < self.factor[0] < _PLAUSIBLE_FACTORS[1]

    def applied_to(self, pump: HeatPump) -> HeatPump | None:
        """Return the heat pump with a corrected data sheet.

        The result is None if it is implausible or physically impossible, which suggests a faulty
        meter.
        """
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


def _source_and_sink_c(dataset: Dataset, home: Home) -> tuple[Array, Array]:
    """Where the tank's temperature is not measured, a heating curve gives the sink's."""
    pump, room_c = home.heat_pump, float(np.nanmedian(dataset.zone_temp_c))
    sink_c = HeatingCurve.for_home(home, room_c, reserve_k=2.0).tank_temp_c(dataset.outdoor_temp_c)
    if dataset.tank_temp_c is not None:
        sensed_c = (
            dataset.tank_temp_c + np.append(dataset.tank_temp_c[1:], dataset.tank_temp_c[-1])
        ) / 2
        sink_c = np.where(np.isnan(sensed_c), sink_c, sensed_c)
    return pump.source_temp_c(dataset.outdoor_temp_c, dataset.times_s), sink_c


def heat_by_data_sheet_kw(dataset: Dataset, electricity_kw: Array, home: Home) -> Array:
    """Estimate the heat from the electric power and the data sheet's COP [kW].

    Power beyond the compressor's at full load is attributed to the heating element.
    """
    temps_c = _source_and_sink_c(dataset, home)
    cop = home.heat_pump.cop(*temps_c)
    full_load_kw = home.heat_pump.capacity_kw(*temps_c) / cop if home.heater.power_kw else np.inf
    pump_kw = np.minimum(electricity_kw, full_load_kw)
    return np.asarray(pump_kw * cop + home.heater.efficiency * (electricity_kw - pump_kw))


def cop_correction(dataset: Dataset, home: Home) -> CopCorrection | None:
    """Fit the COP correction by robust regression on means over three hours.

    The soft L1 loss gives little weight to blocks in which the heating element ran. The result is
    None without an electricity meter, or with too few blocks under load.
    """
    if dataset.electricity_kw is None:
        return None
    source_c, sink_c = _source_and_sink_c(dataset, home)
    expected_kw = dataset.heat_kw * home.heat_pump.electricity_per_heat(source_c, sink_c)
    rows = dataset.rows_in(_BLOCK_H)
    expected, metered, source = (
        v[: len(v) // rows * rows].reshape(-1, rows).mean(axis=1)
        for v in (expected_kw, dataset.electricity_kw, source_c)
    )
    loaded = (expected > 0) & (metered > 0)
    if loaded.any():
        loaded &= expected > 0.5 * expected[loaded].mean()
    if loaded.sum() < _MIN_BLOCKS:
        return None
    log_ratio = np.log(expected[loaded] / metered[loaded])
    source_offset = (source[loaded] - _REFERENCE_C) / 10
    std = max(_MAD_TO_STD * float(np.median(np.abs(log_ratio - np.median(log_ratio)))), 0.005)

    def residuals(x: Array) -> Array:
        return np.append((log_ratio - x[0] - x[1] * source_offset) / std, x[1] / _SLOPE_PRIOR_STD)

    found = least_squares(residuals, [np.median(log_ratio), 0.0], loss="soft_l1")
    # The errors within a day are correlated, so a day counts as one independent sample.
    half_width = NORMAL_95 * np.sqrt(24 / _BLOCK_H * np.linalg.inv(found.jac.T @ found.jac)[0, 0])
    level, low, high = np.exp(found.x[0] + half_width * np.array([0, -1, 1])).tolist()
    return CopCorrection((level, low, high), float(found.x[1]))


def size_factor(dataset: Dataset, home: Home) -> float:
    """Estimate the compressor's capacity over the data sheet's, or return 1 if it does not show.

    A unit that is often at full load leaves a plateau in the distribution of its load. Without an
    electricity meter, that cannot be told apart from the heating element's output.
    """
    if dataset.electricity_kw is None:
        return 1.0
    temps_c, pump = _source_and_sink_c(dataset, home), home.heat_pump
    is_compressor = (
        dataset.heat_kw * pump.electricity_per_heat(*temps_c) > 0.75 * dataset.electricity_kw
    )
    loads = (dataset.heat_kw / pump.capacity_kw(*temps_c))[is_compressor]
    if not len(loads := loads[loads > pump.min_modulation / 2]):
        return 1.0
    top = float(np.quantile(loads, _TOP_QUANTILE))
    level = np.abs(loads / top - 1) < _PLATEAU_WIDTH
    is_plateau = level.mean() > _PLATEAU_SHARE and level.sum() * dataset.step_h >= _PLATEAU_H
    return top if is_plateau and top > _MIN_SIZE_FACTOR and abs(top - 1) > _SIZE_TOLERANCE else 1.0


def identified_heat_pump(dataset: Dataset, home: Home) -> tuple[HeatPump, CopCorrection | None]:
    """Return the heat pump as the meters show it, and the COP correction that was found.

    If the correction is missing or implausible, the heat pump is the home's own, unchanged.
    """
    cop, pump = cop_correction(dataset, home), home.heat_pump
    if not (corrected := cop and cop.applied_to(pump)):
        return pump, cop
    scale = round(pump.scale * size_factor(dataset, home), 3)
    return HeatPump(**corrected.model_dump() | {"scale": min(scale, 100)}), cop


def water_resistance_k_kw(dataset: Dataset, fitted: Fit) -> float | None:
    """Estimate the thermal resistance from the tank to the floor at full flow [K/kW].

    Throttling raises the ratio (T_tes − T_f) / Q_floor, so the estimate is a low quantile of it,
    over the hours with more than the mean heat. T_f is the Kalman filter's estimate. The result is
    None without a tank sensor, a floor node or enough data.
    """
    if dataset.tank_temp_c is None or not fitted.structure.has_floor:
        return None
    values, rows = fitted.values, dataset.rows_in(_BLOCK_H)
    floor_c = KalmanFilter(fitted.structure, dataset)(values).temps_c[:, 0]
    stored_kw = (
        values["tank_h"] * values["loss_kw_k"] * np.diff(dataset.tank_temp_c) / dataset.step_h
    )
    above_k = dataset.tank_temp_c - floor_c
    heat_kw, above_k = (
        np.convolve(v, np.ones(rows) / rows, "valid")
        for v in (dataset.heat_kw[:-1] - stored_kw, (above_k[1:] + above_k[:-1]) / 2)
    )
    known = np.isfinite(heat_kw + above_k) & (heat_kw > 0)
    if known.sum() < _MIN_BLOCKS * rows:
        return None
    loaded = known & (heat_kw >= heat_kw[known].mean())
    resistance_k_kw = float(np.quantile(above_k[loaded] / heat_kw[loaded], _FULL_FLOW_QUANTILE))
    return resistance_k_kw if resistance_k_kw > 0 else None
