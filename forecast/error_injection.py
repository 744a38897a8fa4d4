"""Error injection: scale a forecaster's errors or add to them, to measure what they cost."""

import math
from dataclasses import dataclass

import numpy as np

from forecast.forecaster import Forecast, Forecaster, QuantileSeries
from forecast.information_set import InformationSet
from forecast.noise import NORMAL_QUANTILES, autoregression, normals
from forecast.series import HOUR_S, Array, Series
from forecast.settings import ForecastErrorSettings
from forecast.weather_service import possible_ghi_w_m2


@dataclass(frozen=True)
class PerturbedForecaster:
    """A forecaster that returns truth + scale · (forecast − truth) + an added error.

    The added error is that of forecasting an AR(1) process. It is zero at the last known value,
    and with φ = exp(−1 h / `persistence_h`) it has, k hours later, the mean bias · (1 − φ^k) and
    the standard deviation size · √(1 − φ^2k). The quantiles widen with the size, but do not allow
    for the bias.

    Attributes
    ----------
    base
        The forecaster whose errors are changed.
    perfect
        A forecaster that returns the truth.
    error
        The scales, sizes and biases.
    """

    base: Forecaster
    perfect: Forecaster
    error: ForecastErrorSettings

    def forecast(self, info: InformationSet, step_s: int, steps: int) -> Forecast:
        """Forecast `steps` steps of `step_s` seconds, with the injected errors."""
        error, grid = self.error, (info.now_s, step_s, steps)
        base, true = (source.forecast(info, step_s, steps) for source in (self.base, self.perfect))
        spot = _scaled(base.spot_per_kwh, true.spot_per_kwh, error.price_scale)
        temp_c = _scaled(base.outdoor_temp_c, true.outdoor_temp_c, error.temp_scale)
        ghi = scaled_ghi = np.maximum(_scaled(base.ghi_w_m2, true.ghi_w_m2, error.sun_scale), 0)
        hours, hour_s = steps * step_s // HOUR_S + 2, info.now_s // HOUR_S * HOUR_S
        if error.price_size_per_kwh or error.price_bias_per_kwh:
            size, bias = error.price_size_per_kwh, error.price_bias_per_kwh
            known_s = (info.published.end_s - 1) // HOUR_S * HOUR_S
            spot = spot + self._added_error(0, known_s, hours, size, bias).means(*grid)
        if error.temp_size_k or error.temp_bias_k:
            added = self._added_error(1, hour_s, hours, error.temp_size_k, error.temp_bias_k)
            temp_c = temp_c + added.interpolated_means(*grid)
        if error.sun_size or error.sun_bias:
            added = self._added_error(2, hour_s - HOUR_S, hours + 1, error.sun_size, error.sun_bias)
            clear = Series(info.start_s, HOUR_S, info.calendar.clear_ghi_w_m2).means(*grid)
            ghi = possible_ghi_w_m2(ghi, added.means(*grid), clear[:, None])
        meters_kw = dict(base.meters_kw)
        if "pv" in meters_kw:
            true_kw = true.meters_kw["pv"]
            scaled_kw = np.maximum(true_kw + error.sun_scale * (meters_kw["pv"] - true_kw), 0)
            meters_kw["pv"] = scaled_kw * ((ghi[:, 0] + 1) / (scaled_ghi[:, 0] + 1))
        return Forecast(
            meters_kw=meters_kw,
            spot_per_kwh=QuantileSeries(spot),
            outdoor_temp_c=QuantileSeries(temp_c),
            ghi_w_m2=QuantileSeries(ghi),
            sources=base.sources,
        )

    def _added_error(
        self, stream: int, known_s: int, hours: int, size: float, bias: float
    ) -> Series:
        """Draw the hourly error with its quantiles, from the last known hour, where it is zero."""
        factor = math.exp(-1 / self.error.persistence_h)
        shocks = math.sqrt(1 - factor**2) * normals(self.error.seed, stream, known_s, hours)
        shocks[0] = 0.0
        decay = factor ** np.arange(hours)
        expected = size * autoregression(factor, shocks) + bias * (1 - decay)
        rows = expected[:, None] + np.outer(size * np.sqrt(1 - decay**2), NORMAL_QUANTILES)
        return Series(known_s, HOUR_S, rows)


def _scaled(base: QuantileSeries, true: QuantileSeries, scale: float) -> Array:
    return base.rows if scale == 1 else true.rows + scale * (base.rows - true.rows)
