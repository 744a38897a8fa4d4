"""A forecaster whose errors are scaled, or added to, on purpose."""

import math
from dataclasses import dataclass

import numpy as np

from forecast.forecaster import Forecast, Forecaster, QuantileSeries
from forecast.information_set import InformationSet
from forecast.noise import autoregression, normals
from forecast.series import HOUR_S, Array, Series
from forecast.settings import ForecastErrorSettings
from forecast.weather_service import possible_ghi_w_m2

_QUANTILES = np.array([0.0, -1.2816, 1.2816])
"""Of a standard normal number, in the order of a Band's columns."""


@dataclass(frozen=True)
class PerturbedForecaster:
    """truth + scale · (forecast − truth) + an added error.

    The added error is that of forecasting a first-order process: it is zero at the last known
    value, and grows towards its size and its bias with the time constant `persistence_h`. The
    quantiles widen with the size. They know nothing of the bias.
    """

    own: Forecaster
    truth: Forecaster
    error: ForecastErrorSettings

    def forecast(self, known: InformationSet, step_s: int, steps: int) -> Forecast:
        error, grid = self.error, (known.now_s, step_s, steps)
        own, true = (source.forecast(known, step_s, steps) for source in (self.own, self.truth))
        spot = _scaled(own.spot_per_kwh, true.spot_per_kwh, error.price_scale)
        temp_c = _scaled(own.outdoor_temp_c, true.outdoor_temp_c, error.temp_scale)
        ghi = scaled_ghi = np.maximum(_scaled(own.ghi_w_m2, true.ghi_w_m2, error.sun_scale), 0)
        hours, hour_s = steps * step_s // HOUR_S + 2, known.now_s // HOUR_S * HOUR_S
        if error.price_size_per_kwh or error.price_bias_per_kwh:
            size, bias = error.price_size_per_kwh, error.price_bias_per_kwh
            known_s = (known.published.end_s - 1) // HOUR_S * HOUR_S
            spot = spot + self._added(0, known_s, hours, size, bias).means(*grid)
        if error.temp_size_k or error.temp_bias_k:
            added = self._added(1, hour_s, hours, error.temp_size_k, error.temp_bias_k)
            temp_c = temp_c + added.interpolated_means(*grid)
        if error.sun_size or error.sun_bias:
            added = self._added(2, hour_s - HOUR_S, hours + 1, error.sun_size, error.sun_bias)
            clear = Series(known.start_s, HOUR_S, known.almanac.clear_ghi_w_m2).means(*grid)
            ghi = possible_ghi_w_m2(ghi, added.means(*grid), clear[:, None])
        meters_kw = dict(own.meters_kw)
        if "pv" in meters_kw:
            true_kw = true.meters_kw["pv"]
            scaled_kw = np.maximum(true_kw + error.sun_scale * (meters_kw["pv"] - true_kw), 0)
            meters_kw["pv"] = scaled_kw * ((ghi[:, 0] + 1) / (scaled_ghi[:, 0] + 1))
        return Forecast(
            meters_kw=meters_kw,
            spot_per_kwh=QuantileSeries(spot),
            outdoor_temp_c=QuantileSeries(temp_c),
            ghi_w_m2=QuantileSeries(ghi),
            sources=own.sources,
        )

    def _added(self, stream: int, known_s: int, hours: int, size: float, bias: float) -> Series:
        """Hourly from the last known hour, in which it is zero."""
        factor = math.exp(-1 / self.error.persistence_h)
        shocks = math.sqrt(1 - factor**2) * normals(self.error.seed, stream, known_s, hours)
        shocks[0] = 0.0
        kept = factor ** np.arange(hours)
        expected = size * autoregression(factor, shocks) + bias * (1 - kept)
        rows = expected[:, None] + np.outer(size * np.sqrt(1 - kept**2), _QUANTILES)
        return Series(known_s, HOUR_S, rows)


def _scaled(own: QuantileSeries, true: QuantileSeries, scale: float) -> Array:
    return own.rows if scale == 1 else true.rows + scale * (own.rows - true.rows)
