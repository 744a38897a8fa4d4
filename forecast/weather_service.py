"""A weather service's forecast, corrected by the local sensor; and a simulated service."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from forecast.forecaster import Forecast, Forecaster, QuantileSeries
from forecast.information_set import GroundTruth, InformationSet
from forecast.models.irradiance import MAX_INDEX
from forecast.noise import autoregression, normals
from forecast.series import Array, Series

CORRECTION_FADES_H = 12.0
_DECILES = np.array([0.0, -1.2816, 1.2816])


class WeatherService(Protocol):
    def temp_c(self, known: InformationSet, hours: int) -> Array:
        """Readings on the hour, from the current hour's on."""

    def ghi_w_m2(self, known: InformationSet, hours: int) -> Array:
        """Hourly means, from the current hour's on."""


@dataclass(frozen=True)
class ServiceTemperature:
    """What the service gets wrong about now, it is taken to get wrong for the next hours too."""

    service: WeatherService
    name: str = "service"

    def predict(self, known: InformationSet, leads: int) -> Array:
        issued_c = self.service.temp_c(known, leads + 1)
        fading = np.exp(np.arange(1, leads + 1) / -CORRECTION_FADES_H)
        return np.asarray(issued_c[1:] + fading * (known.temp_c[-1] - issued_c[0]))


@dataclass(frozen=True)
class ServiceSun:
    service: WeatherService
    name: str = "service"

    def predict(self, known: InformationSet, leads: int) -> Array:
        return self.service.ghi_w_m2(known, leads)


class ErrorProcess(NamedTuple):
    """e' = F e + N(μ, K), from e₀ = N(F₀, K₀). K and K₀ are standard deviations."""

    first_mean: float
    first_spread: float
    factor: float
    spread: float
    drift: float

    def draw(self, seed: int, stream: int, now_s: int, hours: int) -> Array:
        shocks = self.drift + self.spread * normals(seed, stream, now_s, hours)
        shocks[0] = self.first_mean + self.first_spread * normals(seed, stream + 1, now_s, 1)[0]
        return autoregression(self.factor, shocks)

    def spreads(self, hours: int) -> Array:
        """The standard deviation at each lead."""
        kept = self.factor ** (2.0 * np.arange(hours))
        settled = self.spread**2 / (1 - self.factor**2)
        return np.asarray(np.sqrt(kept * self.first_spread**2 + (1 - kept) * settled))


TEMP_ERRORS_K = {
    "low": ErrorProcess(0.0, 0.6, 0.92, 0.4, 0.0),
    "medium": ErrorProcess(0.15, 1.2, 0.93, 0.6, 0.0),
    "high": ErrorProcess(-0.58, 1.5, 0.95, 0.7, -0.015),
}
"""BOPTEST's three levels."""

SUN_ERRORS = {
    "low": ErrorProcess(0.0, 0.08, 0.8, 0.07, 0.0),
    "medium": ErrorProcess(0.0, 0.13, 0.8, 0.11, 0.0),
    "high": ErrorProcess(0.0, 0.18, 0.85, 0.13, 0.0),
}
"""Our own, as shares of a clear sky: in the long run 0.12, 0.18 and 0.25."""


@dataclass(frozen=True)
class SimulatedService:
    """The truth plus an error that grows with the lead."""

    record: GroundTruth
    level: str
    seed: int

    def temp_c(self, known: InformationSet, hours: int) -> Array:
        true_c = self.record.in_hindsight.temp_c.take(known.hour + np.arange(hours), mode="clip")
        return true_c + TEMP_ERRORS_K[self.level].draw(self.seed, 10, known.now_s, hours)

    def ghi_w_m2(self, known: InformationSet, hours: int) -> Array:
        rows = known.hour + np.arange(hours)
        true = self.record.in_hindsight.ghi_w_m2.take(rows, mode="clip")
        error = SUN_ERRORS[self.level].draw(self.seed, 12, known.now_s, hours)
        return possible_ghi_w_m2(true, error, known.almanac.clear_ghi_w_m2[rows])


@dataclass(frozen=True)
class IssuedWeatherForecaster:
    """A real service's forecast in place of our own, as far as it reaches.

    Its past forecasts are not at hand, so its quantiles are those of the stated level of error.
    The series are hourly from the current hour, and NaN where the service has said nothing.
    """

    own: Forecaster
    temp_c: Series
    ghi_w_m2: Series
    level: str

    def forecast(self, known: InformationSet, step_s: int, steps: int) -> Forecast:
        own, grid = self.own.forecast(known, step_s, steps), (known.now_s, step_s, steps)
        hours, issued_w_m2 = len(self.temp_c.values), self.ghi_w_m2.values[:, None]
        temp_k, index = (
            np.outer(errors[self.level].spreads(hours), _DECILES)
            for errors in (TEMP_ERRORS_K, SUN_ERRORS)
        )
        clear = known.almanac.clear_ghi_w_m2[known.hour :][:hours, None]
        temp_c = replace(self.temp_c, values=self.temp_c.values[:, None] + temp_k)
        ghi = replace(self.ghi_w_m2, values=possible_ghi_w_m2(issued_w_m2, index, clear))
        temp_rows, ghi_rows = temp_c.interpolated_means(*grid), ghi.means(*grid)
        is_issued = bool(np.isfinite(temp_rows[0, 0]))
        return replace(
            own,
            outdoor_temp_c=QuantileSeries(
                np.where(np.isnan(temp_rows), own.outdoor_temp_c.rows, temp_rows)
            ),
            ghi_w_m2=QuantileSeries(np.where(np.isnan(ghi_rows), own.ghi_w_m2.rows, ghi_rows)),
            sources=(own.sources[0], "service", "service") if is_issued else own.sources,
        )


def possible_ghi_w_m2(ghi_w_m2: Array, index_error: Array, clear_w_m2: Array) -> Array:
    """An irradiance with an error in its clear-sky index, between none and the brightest."""
    brightest = np.maximum(MAX_INDEX * clear_w_m2, ghi_w_m2)
    return np.asarray(np.clip(ghi_w_m2 + index_error * clear_w_m2, 0, brightest))
