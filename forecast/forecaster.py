"""The one interface through which a controller learns of the future."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from forecast.model import Model
from forecast.quantiles import IRRADIANCE, OUTDOOR, SPOT, Banded
from forecast.record import Known, Record
from forecast.series import HOUR_S, Array, Series
from forecast.track_record import MEMORY_H

_REHEARSAL_EVERY_H = 7


@dataclass(frozen=True)
class Band:
    """A row a step: what is expected, and the 10 % and 90 % quantiles."""

    rows: Array

    @classmethod
    def certain(cls, values: Array) -> "Band":
        return cls(np.repeat(values[:, None], 3, axis=1))

    @property
    def expected(self) -> Array:
        return self.rows[:, 0]

    @property
    def low(self) -> Array:
        return self.rows[:, 1]

    @property
    def high(self) -> Array:
        return self.rows[:, 2]


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """Means over each step from now on."""

    spot_per_kwh: Band
    outdoor_temp_c: Band
    ghi_w_m2: Band
    sources: tuple[str, ...]
    """The models behind the three, which are simpler ones while history is short."""
    meters_kw: Mapping[str, Array] = field(default_factory=dict)

    def __getitem__(self, steps: slice) -> "Forecast":
        return Forecast(
            spot_per_kwh=Band(self.spot_per_kwh.rows[steps]),
            outdoor_temp_c=Band(self.outdoor_temp_c.rows[steps]),
            ghi_w_m2=Band(self.ghi_w_m2.rows[steps]),
            sources=self.sources,
            meters_kw={name: kw[steps] for name, kw in self.meters_kw.items()},
        )


class Forecaster(Protocol):
    def forecast(self, known: Known, step_s: int, steps: int) -> Forecast: ...


class PerfectForesight:
    """The truth. Past the end of the data, the last values hold."""

    def __init__(self, record: Record):
        self._record = record

    def forecast(self, known: Known, step_s: int, steps: int) -> Forecast:
        record, grid = self._record, (known.now_s, step_s, steps)
        return Forecast(
            spot_per_kwh=Band.certain(record.price_per_kwh.means(*grid)),
            outdoor_temp_c=Band.certain(record.temp_c.interpolated_means(*grid)),
            ghi_w_m2=Band.certain(record.ghi_w_m2.means(*grid)),
            sources=("perfect",) * 3,
            meters_kw={name: kw.means(*grid) for name, kw in record.in_hindsight.meters.items()},
        )


class ModelForecaster:
    """Published prices as far as they reach, and hourly models for everything else.

    Before its first forecast it rehearses on the last weeks of history, `every_h` apart, so that
    weights and quantiles have errors to go by.
    """

    def __init__(
        self,
        price: Model,
        temperature: Model,
        sun: Model,
        horizon_h: int,
        every_h: int = _REHEARSAL_EVERY_H,
    ):
        pairs = (SPOT, price), (OUTDOOR, temperature), (IRRADIANCE, sun)
        self._series = [Banded(quantity, model, horizon_h + 2) for quantity, model in pairs]
        self._every_s, self._rehearsed = every_h * HOUR_S, False

    def hourly(self, known: Known, first: int, hours: int) -> list[Array]:
        """Price, temperature reading and sun from an hour on, in rows like a Band's."""
        if not self._rehearsed:
            self._rehearsed = True
            earliest_s = max(known.start_s + 24 * HOUR_S, known.now_s - MEMORY_H * HOUR_S)
            for then_s in reversed(range(known.now_s - self._every_s, earliest_s, -self._every_s)):
                self.hourly(known.earlier(then_s), 0, 0)
        return [series.rows(known, first, hours) for series in self._series]

    def forecast(self, known: Known, step_s: int, steps: int) -> Forecast:
        start_s, grid = known.now_s // HOUR_S * HOUR_S, (known.now_s, step_s, steps)
        hours = -((start_s - known.now_s - steps * step_s) // HOUR_S)
        price, temp_c, ghi = (
            Series(start_s, HOUR_S, rows) for rows in self.hourly(known, known.hour, hours + 1)
        )
        return Forecast(
            spot_per_kwh=Band(_with_published(price, known).means(*grid)),
            outdoor_temp_c=Band(temp_c.interpolated_means(*grid)),
            ghi_w_m2=Band(ghi.means(*grid)),
            sources=tuple(series.source for series in self._series),
        )


def _with_published(hourly: Series, known: Known) -> Series:
    """Hourly prices, with the market's finer ones laid over them."""
    published = known.published.between(known.now_s, hourly.end_s)
    if published.step_s == HOUR_S or not len(published.values):
        return hourly
    steps = (hourly.end_s - published.start_s) // published.step_s
    rows = hourly.means(published.start_s, published.step_s, steps)
    if not len(known.price_per_kwh):  # not one whole hour is known yet
        rows += published.values[-1]
    rows[: len(published.values)] = published.values[:, None]
    return Series(published.start_s, published.step_s, rows)
