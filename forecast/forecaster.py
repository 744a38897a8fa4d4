"""The one interface through which a controller learns of the future.

A model's forecast with its quantiles, which come from its own recent errors.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from forecast.information_set import GroundTruth, InformationSet
from forecast.models.base import PRICE, SUN, TEMPERATURE, HistoryGetter, Persistence, SeriesModel
from forecast.models.error_history import MEMORY_H, ErrorHistory
from forecast.series import HOUR_S, Array, Series

LEVELS = (0.1, 0.9)
LEAST_ERRORS = 14
_SUNLIT_W_M2 = 30.0


@dataclass(frozen=True)
class Quantity:
    """A series, and what is assumed of its errors before any have been seen."""

    history: HistoryGetter
    first_spread: Callable[[InformationSet], float]
    """Half the width of the interval at long leads."""
    scales: Callable[[InformationSet], Array | None] = lambda known: None
    """What its errors are proportional to in each hour; NaN where they tell nothing."""
    lowest: float = -np.inf


def _sunlight(known: InformationSet) -> Array:
    clear = known.almanac.clear_ghi_w_m2
    return np.where(clear > _SUNLIT_W_M2, clear, np.nan)


SPOT = Quantity(PRICE, lambda known: 0.5 * float(np.abs(known.published.values[-24:]).mean()))
OUTDOOR = Quantity(TEMPERATURE, lambda known: 4.0)
IRRADIANCE = Quantity(SUN, lambda known: 0.35, _sunlight, lowest=0.0)


class EmpiricalQuantiles:
    """Rows of (expected, low, high) by the hour. Known hours have no spread.

    Where the model cannot tell yet, persistence stands in.
    """

    def __init__(self, quantity: Quantity, model: SeriesModel, leads: int):
        self._quantity, self._model, self._leads = quantity, model, leads
        self._fallback = Persistence(quantity.history)
        self._record = ErrorHistory()
        self._offsets = np.full((leads, 3), np.nan)
        self._edge, self._ahead = -1, np.zeros((leads, 3))
        self._scales: Array | None = None
        self._almanac: object = None
        self.source = self._fallback.name

    def rows(self, known: InformationSet, first: int, count: int) -> Array:
        """The hours from index `first` on."""
        history = self._quantity.history(known)
        if len(history) != self._edge:
            self._edge, self._ahead = len(history), self._forecast(known, history)
        past = history[first : first + count]
        rows = np.empty((count, 3))
        rows[: len(past)] = past[:, None]
        leads = np.arange(first + len(past), first + count) - len(history)
        rows[len(past) :] = self._ahead.take(leads, axis=0, mode="clip")
        return rows

    def _forecast(self, known: InformationSet, history: Array) -> Array:
        expected, self.source = self._model.predict(known, self._leads), self._model.name
        if expected is None or not np.isfinite(expected).all():
            expected, self.source = self._fallback.predict(known, self._leads), self._fallback.name
        if known.almanac is not self._almanac:
            self._almanac, self._scales = known.almanac, self._quantity.scales(known)
        if (errors := self._record.review(history, self._scales)) is not None:
            self._offsets = _offsets(errors)
        self._record.note(len(history), expected)
        offsets = self._offsets
        if np.isnan(offsets).any():
            growth = -np.expm1(np.arange(-1.0, -self._leads - 1, -1) / 6)
            assumed = np.outer(self._quantity.first_spread(known) * growth, [0, -1, 1])
            offsets = np.where(np.isnan(offsets), assumed, offsets)
        if self._scales is not None:
            offsets = offsets * np.fmax(self._scales[len(history) :][: self._leads, None], 0)
        return np.asarray(np.maximum(expected[:, None] + offsets, self._quantity.lowest))


def _offsets(errors: Array) -> Array:
    """Each lead's quantiles, placed so that a further error falls below them as often as stated."""
    ordered, counts = np.sort(errors, axis=0), np.isfinite(errors).sum(axis=0)
    offsets, leads = np.zeros((len(counts), 3)), np.arange(len(counts))
    for column, level in enumerate(LEVELS, start=1):
        rank = np.clip(level * (counts + 1) - 1, 0, np.maximum(counts - 1, 0))
        below, above = (ordered[f(rank).astype(int), leads] for f in (np.floor, np.ceil))
        offsets[:, column] = below + rank % 1 * (above - below)
    offsets[counts < LEAST_ERRORS] = np.nan
    return offsets


_REHEARSAL_EVERY_H = 7


@dataclass(frozen=True)
class QuantileSeries:
    """A row a step: what is expected, and the 10 % and 90 % quantiles."""

    rows: Array

    @classmethod
    def certain(cls, values: Array) -> "QuantileSeries":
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

    spot_per_kwh: QuantileSeries
    outdoor_temp_c: QuantileSeries
    ghi_w_m2: QuantileSeries
    sources: tuple[str, ...]
    """The models behind the three, which are simpler ones while history is short."""
    meters_kw: Mapping[str, Array] = field(default_factory=dict)

    def __getitem__(self, steps: slice) -> "Forecast":
        return Forecast(
            spot_per_kwh=QuantileSeries(self.spot_per_kwh.rows[steps]),
            outdoor_temp_c=QuantileSeries(self.outdoor_temp_c.rows[steps]),
            ghi_w_m2=QuantileSeries(self.ghi_w_m2.rows[steps]),
            sources=self.sources,
            meters_kw={name: kw[steps] for name, kw in self.meters_kw.items()},
        )


class Forecaster(Protocol):
    def forecast(self, known: InformationSet, step_s: int, steps: int) -> Forecast: ...


class PerfectForesight:
    """The truth. Past the end of the data, the last values hold."""

    def __init__(self, record: GroundTruth):
        self._record = record

    def forecast(self, known: InformationSet, step_s: int, steps: int) -> Forecast:
        record, grid = self._record, (known.now_s, step_s, steps)
        return Forecast(
            spot_per_kwh=QuantileSeries.certain(record.price_per_kwh.means(*grid)),
            outdoor_temp_c=QuantileSeries.certain(record.temp_c.interpolated_means(*grid)),
            ghi_w_m2=QuantileSeries.certain(record.ghi_w_m2.means(*grid)),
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
        price: SeriesModel,
        temperature: SeriesModel,
        sun: SeriesModel,
        horizon_h: int,
        every_h: int = _REHEARSAL_EVERY_H,
    ):
        pairs = (SPOT, price), (OUTDOOR, temperature), (IRRADIANCE, sun)
        self._series = [
            EmpiricalQuantiles(quantity, model, horizon_h + 2) for quantity, model in pairs
        ]
        self._every_s, self._rehearsed = every_h * HOUR_S, False

    def hourly(self, known: InformationSet, first: int, hours: int) -> list[Array]:
        """Price, temperature reading and sun from an hour on, in rows like a Band's."""
        if not self._rehearsed:
            self._rehearsed = True
            earliest_s = max(known.start_s + 24 * HOUR_S, known.now_s - MEMORY_H * HOUR_S)
            for then_s in reversed(range(known.now_s - self._every_s, earliest_s, -self._every_s)):
                self.hourly(known.as_of(then_s), 0, 0)
        return [series.rows(known, first, hours) for series in self._series]

    def forecast(self, known: InformationSet, step_s: int, steps: int) -> Forecast:
        start_s, grid = known.now_s // HOUR_S * HOUR_S, (known.now_s, step_s, steps)
        hours = -((start_s - known.now_s - steps * step_s) // HOUR_S)
        price, temp_c, ghi = (
            Series(start_s, HOUR_S, rows) for rows in self.hourly(known, known.hour, hours + 1)
        )
        return Forecast(
            spot_per_kwh=QuantileSeries(_with_published(price, known).means(*grid)),
            outdoor_temp_c=QuantileSeries(temp_c.interpolated_means(*grid)),
            ghi_w_m2=QuantileSeries(ghi.means(*grid)),
            sources=tuple(series.source for series in self._series),
        )


def _with_published(hourly: Series, known: InformationSet) -> Series:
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
