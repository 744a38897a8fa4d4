"""Forecasts from an external weather service, real or simulated."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from forecast.forecaster import Forecast, Forecaster, QuantileSeries
from forecast.information_set import GroundTruth, InformationSet
from forecast.models.base import SeriesModel
from forecast.models.irradiance import MAX_INDEX
from forecast.noise import NORMAL_QUANTILES, autoregression, normals
from forecast.series import Array, Series

_DAY_H = 25
_BEYOND_H = _DAY_H + _DAY_H // 2
"""The price model forecasts whole days, and a day's mean reaches further still [h]."""
_RATED_WIND_M_S = 8.0
"""With this wind at 10 m, turbines give about their rated power."""
CORRECTION_FADES_H = 12.0
"""The time constant with which the correction by the local sensor decays [h]."""


def possible_ghi_w_m2(ghi_w_m2: Array, index_error: Array, clear_w_m2: Array) -> Array:
    """Add an error in the clear-sky index to an irradiance, and keep the result plausible.

    Parameters
    ----------
    ghi_w_m2
        The irradiance [W/m²].
    index_error
        The error, as a share of the clear-sky irradiance [-].
    clear_w_m2
        The clear-sky irradiance [W/m²].

    Returns
    -------
    numpy.ndarray
        Irradiance [W/m²] from zero up to the greater of `ghi_w_m2` and `MAX_INDEX` · `clear_w_m2`.
    """
    brightest = np.maximum(MAX_INDEX * clear_w_m2, ghi_w_m2)
    return np.asarray(np.clip(ghi_w_m2 + index_error * clear_w_m2, 0, brightest))


class WeatherService(Protocol):
    """A provider of hourly weather forecasts."""

    def temp_c(self, info: InformationSet, hours: int) -> Array:
        """Forecast the temperature on the hour [°C], starting with the current hour."""

    def ghi_w_m2(self, info: InformationSet, hours: int) -> Array:
        """Forecast the hourly mean irradiance [W/m²], starting with the current hour."""

    def wind_m_s(self, info: InformationSet, hours: int) -> Array:
        """Forecast the wind speed on the hour [m/s], likewise. It is NaN where there is none."""


MarketWeather = Callable[[InformationSet, int], tuple[Array, Array]]
"""The irradiance [W/m²] and the wind speed [m/s] that stand for a bidding zone.

Both are hourly, from the history's start until so many hours from now. The wind may be empty.
"""


def site_weather(service: WeatherService, info: InformationSet, hours: int) -> tuple[Array, Array]:
    """The site's weather as a `MarketWeather`: as measured, and then as the service forecasts."""
    ghi_w_m2 = np.append(info.ghi_w_m2, service.ghi_w_m2(info, hours))
    if not info.wind_m_s.size:
        return ghi_w_m2, info.wind_m_s
    return ghi_w_m2, np.append(info.wind_m_s[:-1], service.wind_m_s(info, hours))


@dataclass(frozen=True)
class WeatherInformed:
    """A price model that gets stand-ins for the market's PV and wind power as further inputs.

    Clouds and fronts cross a bidding zone in about a day. So PV is a clear sky times the day's
    clear-sky index, and wind power is the day's mean of a simple power curve. Days for which the
    forecast lacks either are forecast without inputs.
    """

    model: SeriesModel
    weather: MarketWeather

    @property
    def name(self) -> str:
        """The model's own name."""
        return self.model.name

    def predict(self, info: InformationSet, leads: int) -> Array | None:
        """Forecast the next `leads` hourly prices [currency/kWh]."""
        if info.inputs.size:  # the market's own forecasts say more
            return self.model.predict(info, leads)
        hours = max(len(info.price_per_kwh) - info.hour, 0) + leads + _BEYOND_H
        ghi_w_m2, wind_m_s = self.weather(info, hours)
        clear_w_m2 = info.calendar.clear_ghi_w_m2[: len(ghi_w_m2)]
        columns = [clear_w_m2 * _over_a_day(ghi_w_m2) / (_over_a_day(clear_w_m2) + 1e-6)]
        if wind_m_s.size:
            columns.append(_over_a_day(np.minimum(wind_m_s, _RATED_WIND_M_S) ** 2))
        return self.model.predict(replace(info, inputs=np.column_stack(columns)), leads)


def _over_a_day(hourly: Array) -> Array:
    return np.convolve(hourly, np.full(_DAY_H, 1 / _DAY_H), "same")


@dataclass(frozen=True)
class ServiceTemperature:
    """A service's temperature forecast as a `SeriesModel`, corrected by the local sensor.

    The service's current error is subtracted, with an exponential decay over the lead time.
    """

    service: WeatherService
    name: str = "service"

    def predict(self, info: InformationSet, leads: int) -> Array:
        """Forecast the next `leads` temperatures on the hour [°C]."""
        issued_c = self.service.temp_c(info, leads + 1)
        decay = np.exp(np.arange(1, leads + 1) / -CORRECTION_FADES_H)
        return np.asarray(issued_c[1:] + decay * (info.temp_c[-1] - issued_c[0]))


@dataclass(frozen=True)
class ServiceSun:
    """A service's irradiance forecast as a `SeriesModel`."""

    service: WeatherService
    name: str = "service"

    def predict(self, info: InformationSet, leads: int) -> Array:
        """Forecast the mean irradiance of the next `leads` hours [W/m²]."""
        return self.service.ghi_w_m2(info, leads)


class ErrorProcess(NamedTuple):
    """A forecast error that is an AR(1) process in the lead time k [h].

    e[k+1] = F e[k] + N(μ, K²), with e[0] = N(F₀, K₀²).

    Attributes
    ----------
    initial_mean, initial_std
        F₀ and K₀, in the unit of the error.
    factor
        F [-].
    shock_std, shock_mean
        K and μ, in the unit of the error.
    """

    initial_mean: float
    initial_std: float
    factor: float
    shock_std: float
    shock_mean: float

    def draw(self, seed: int, stream: int, now_s: int, hours: int) -> Array:
        """Draw the errors of a forecast issued at `now_s`, from `stream` and `stream + 1`."""
        shocks = self.shock_mean + self.shock_std * normals(seed, stream, now_s, hours)
        shocks[0] = self.initial_mean + self.initial_std * normals(seed, stream + 1, now_s, 1)[0]
        return autoregression(self.factor, shocks)

    def standard_deviations(self, hours: int) -> Array:
        """Return the error's standard deviation at each of the first `hours` lead times."""
        decay = self.factor ** (2.0 * np.arange(hours))
        stationary_variance = self.shock_std**2 / (1 - self.factor**2)
        return np.asarray(np.sqrt(decay * self.initial_std**2 + (1 - decay) * stationary_variance))


TEMP_ERRORS_K = {
    "low": ErrorProcess(0.0, 0.6, 0.92, 0.4, 0.0),
    "medium": ErrorProcess(0.15, 1.2, 0.93, 0.6, 0.0),
    "high": ErrorProcess(-0.58, 1.5, 0.95, 0.7, -0.015),
}
"""BOPTEST's three levels of temperature error [K]."""

SUN_ERRORS = {
    "low": ErrorProcess(0.0, 0.08, 0.8, 0.07, 0.0),
    "medium": ErrorProcess(0.0, 0.13, 0.8, 0.11, 0.0),
    "high": ErrorProcess(0.0, 0.18, 0.85, 0.13, 0.0),
}
"""Errors of the clear-sky index [-], which are heatshift's own choice.

Their stationary standard deviations are 0.12, 0.18 and 0.25.
"""


WIND_ERRORS_M_S = {
    "low": ErrorProcess(0.0, 0.6, 0.85, 0.45, 0.0),
    "medium": ErrorProcess(0.0, 0.9, 0.85, 0.7, 0.0),
    "high": ErrorProcess(0.0, 1.2, 0.85, 0.95, 0.0),
}
"""Errors of the wind speed [m/s], also our choice. They settle at 0.9, 1.3 and 1.8."""


@dataclass(frozen=True)
class SimulatedService:
    """A simulated `WeatherService`: the truth plus an error that grows with the lead time.

    Attributes
    ----------
    truth
        The true weather.
    level
        The error level: "low", "medium" or "high".
    seed
        The seed of the errors.
    """

    truth: GroundTruth
    level: str
    seed: int

    def temp_c(self, info: InformationSet, hours: int) -> Array:
        """Forecast the temperature on the hour [°C], starting with the current hour."""
        true_c = self.truth.in_hindsight.temp_c.take(info.hour + np.arange(hours), mode="clip")
        return true_c + TEMP_ERRORS_K[self.level].draw(self.seed, 10, info.now_s, hours)

    def ghi_w_m2(self, info: InformationSet, hours: int) -> Array:
        """Forecast the hourly mean irradiance [W/m²], starting with the current hour."""
        rows = info.hour + np.arange(hours)
        true = self.truth.in_hindsight.ghi_w_m2.take(rows, mode="clip")
        error = SUN_ERRORS[self.level].draw(self.seed, 12, info.now_s, hours)
        return possible_ghi_w_m2(true, error, info.calendar.clear_ghi_w_m2[rows])

    def wind_m_s(self, info: InformationSet, hours: int) -> Array:
        """Forecast the wind speed on the hour [m/s], starting with the current hour."""
        true = self.truth.in_hindsight.wind_m_s.take(info.hour + np.arange(hours), mode="clip")
        error = WIND_ERRORS_M_S[self.level].draw(self.seed, 14, info.now_s, hours)
        return np.maximum(true + error, 0)


@dataclass(frozen=True)
class IssuedWeatherForecaster:
    """A forecaster that uses a real service's weather forecast as far as that reaches.

    The service's past forecasts are not available, so the quantiles are those of an assumed
    error level.

    Attributes
    ----------
    base
        The forecaster for prices, and for the weather that the service does not cover.
    temp_c, ghi_w_m2
        The service's temperature [°C] and irradiance [W/m²], hourly from the current hour. Missing
        values are NaN.
    level
        The assumed error level: "low", "medium" or "high".
    """

    base: Forecaster
    temp_c: Series
    ghi_w_m2: Series
    level: str

    def forecast(self, info: InformationSet, step_s: int, steps: int) -> Forecast:
        """Forecast the means over `steps` steps of `step_s` seconds, from now on."""
        base, grid = self.base.forecast(info, step_s, steps), (info.now_s, step_s, steps)
        hours, issued_w_m2 = len(self.temp_c.values), self.ghi_w_m2.values[:, None]
        temp_k, index = (
            np.outer(errors[self.level].standard_deviations(hours), NORMAL_QUANTILES)
            for errors in (TEMP_ERRORS_K, SUN_ERRORS)
        )
        clear = info.calendar.clear_ghi_w_m2[info.hour :][:hours, None]
        temp_c = replace(self.temp_c, values=self.temp_c.values[:, None] + temp_k)
        ghi = replace(self.ghi_w_m2, values=possible_ghi_w_m2(issued_w_m2, index, clear))
        temp_rows, ghi_rows = temp_c.interpolated_means(*grid), ghi.means(*grid)
        is_issued = bool(np.isfinite(temp_rows[0, 0]))
        return replace(
            base,
            outdoor_temp_c=QuantileSeries(
                np.where(np.isnan(temp_rows), base.outdoor_temp_c.rows, temp_rows)
            ),
            ghi_w_m2=QuantileSeries(np.where(np.isnan(ghi_rows), base.ghi_w_m2.rows, ghi_rows)),
            sources=(base.sources[0], "service", "service") if is_issued else base.sources,
        )
