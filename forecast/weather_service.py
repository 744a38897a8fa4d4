"""A weather service's forecast, corrected by the local sensor; and a simulated service."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from forecast.noise import autoregression, normals
from forecast.record import Known, Record
from forecast.series import Array
from forecast.sun import MAX_INDEX

CORRECTION_FADES_H = 12.0


class WeatherService(Protocol):
    def temp_c(self, known: Known, hours: int) -> Array:
        """Readings on the hour, from the current hour's on."""

    def ghi_w_m2(self, known: Known, hours: int) -> Array:
        """Hourly means, from the current hour's on."""


@dataclass(frozen=True)
class ServiceTemperature:
    """What the service gets wrong about now, it is taken to get wrong for the next hours too."""

    service: WeatherService
    name: str = "service"

    def predict(self, known: Known, leads: int) -> Array:
        issued_c = self.service.temp_c(known, leads + 1)
        fading = np.exp(np.arange(1, leads + 1) / -CORRECTION_FADES_H)
        return np.asarray(issued_c[1:] + fading * (known.temp_c[-1] - issued_c[0]))


@dataclass(frozen=True)
class ServiceSun:
    service: WeatherService
    name: str = "service"

    def predict(self, known: Known, leads: int) -> Array:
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

    record: Record
    level: str
    seed: int

    def temp_c(self, known: Known, hours: int) -> Array:
        true_c = self.record.in_hindsight.temp_c.take(known.hour + np.arange(hours), mode="clip")
        return true_c + TEMP_ERRORS_K[self.level].draw(self.seed, 10, known.now_s, hours)

    def ghi_w_m2(self, known: Known, hours: int) -> Array:
        rows = known.hour + np.arange(hours)
        true = self.record.in_hindsight.ghi_w_m2.take(rows, mode="clip")
        error = SUN_ERRORS[self.level].draw(self.seed, 12, known.now_s, hours)
        return possible_ghi_w_m2(true, error, known.almanac.clear_ghi_w_m2[rows])


def possible_ghi_w_m2(ghi_w_m2: Array, index_error: Array, clear_w_m2: Array) -> Array:
    """An irradiance with an error in its clear-sky index, between none and the brightest."""
    brightest = np.maximum(MAX_INDEX * clear_w_m2, ghi_w_m2)
    return np.asarray(np.clip(ghi_w_m2 + index_error * clear_w_m2, 0, brightest))
