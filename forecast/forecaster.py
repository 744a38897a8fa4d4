"""The forecaster interface, through which a controller learns of the future.

`PerfectForesight` implements it with the truth. `ModelForecaster` implements it with one hourly
model for each series, and takes quantiles from that model's recent errors.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from forecast.information_set import GroundTruth, InformationSet
from forecast.models.base import PRICE, SUN, TEMPERATURE, HistoryGetter, Persistence, SeriesModel
from forecast.models.error_history import MEMORY_H, ErrorHistory
from forecast.series import HOUR_S, Array, Series

QUANTILE_LEVELS = (0.1, 0.9)
MIN_ERROR_COUNT = 14
"""With fewer past errors at a lead time, its quantiles come from the prior."""
_DAYTIME_W_M2 = 30.0
_WARM_UP_EVERY_H = 7


@dataclass(frozen=True)
class QuantileSeries:
    """A probabilistic forecast of one series.

    Attributes
    ----------
    rows
        Shape (steps, 3): the expected value, the 10 % quantile and the 90 % quantile.
    """

    rows: Array

    @classmethod
    def certain(cls, values: Array) -> "QuantileSeries":
        """Make a forecast whose quantiles equal its expected values."""
        return cls(np.repeat(values[:, None], 3, axis=1))

    @property
    def expected(self) -> Array:
        """The expected value of each step."""
        return self.rows[:, 0]

    @property
    def low(self) -> Array:
        """The 10 % quantile of each step."""
        return self.rows[:, 1]

    @property
    def high(self) -> Array:
        """The 90 % quantile of each step."""
        return self.rows[:, 2]


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """Means over each step of the horizon, from now on. A slice selects steps.

    Attributes
    ----------
    spot_per_kwh
        The spot price [currency/kWh].
    outdoor_temp_c
        The outdoor temperature [°C].
    ghi_w_m2
        The global horizontal irradiance [W/m²].
    sources
        The names of the models behind these three. While the history is short they are fallbacks.
    meters_kw
        The expected power [kW] of "pv", "household" and "hot_water", where the home has them.
        "hot_water_high" is the 98 % quantile of the last, if that is uncertain.
    """

    spot_per_kwh: QuantileSeries
    outdoor_temp_c: QuantileSeries
    ghi_w_m2: QuantileSeries
    sources: tuple[str, ...]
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
    """A source of forecasts. It may keep state, so call it in order of time."""

    def forecast(self, info: InformationSet, step_s: int, steps: int) -> Forecast:
        """Forecast the horizon that starts at `info.now_s`.

        Parameters
        ----------
        info
            What is known now.
        step_s
            The length of a step [s].
        steps
            The number of steps.
        """


class PerfectForesight:
    """A forecaster that returns the truth. Past the end of the data, the last values hold."""

    def __init__(self, truth: GroundTruth):
        self._truth = truth

    def forecast(self, info: InformationSet, step_s: int, steps: int) -> Forecast:
        """Return the true means over `steps` steps of `step_s` seconds, from now on."""
        truth, grid = self._truth, (info.now_s, step_s, steps)
        return Forecast(
            spot_per_kwh=QuantileSeries.certain(truth.price_per_kwh.means(*grid)),
            outdoor_temp_c=QuantileSeries.certain(truth.temp_c.interpolated_means(*grid)),
            ghi_w_m2=QuantileSeries.certain(truth.ghi_w_m2.means(*grid)),
            sources=("perfect",) * 3,
            meters_kw={name: kw.means(*grid) for name, kw in truth.in_hindsight.meters.items()},
        )


@dataclass(frozen=True)
class Quantity:
    """A series to forecast, with prior assumptions about its errors.

    Attributes
    ----------
    history
        Selects the series from an information set.
    prior_half_width
        Half the width of the 80 % interval at long lead times, until enough errors are known. It
        is in the series' unit, or relative to `scales` where there are any.
    scales
        What the errors are proportional to in each hour, or None if they are additive. Hours with
        NaN are left out of the error statistics.
    lowest
        The lower bound of the series.
    """

    history: HistoryGetter
    prior_half_width: Callable[[InformationSet], float]
    scales: Callable[[InformationSet], Array | None] = lambda info: None
    lowest: float = -np.inf


def _daytime_clear_ghi_w_m2(info: InformationSet) -> Array:
    clear = info.calendar.clear_ghi_w_m2
    return np.where(clear > _DAYTIME_W_M2, clear, np.nan)


SPOT = Quantity(PRICE, lambda info: 0.5 * float(np.abs(info.published.values[-24:]).mean()))
OUTDOOR = Quantity(TEMPERATURE, lambda info: 4.0)
IRRADIANCE = Quantity(SUN, lambda info: 0.35, _daytime_clear_ghi_w_m2, lowest=0.0)


class EmpiricalQuantiles:
    """A model's hourly forecast, with the quantiles of its recent errors at each lead time.

    Persistence is the fallback while the model has too little history.

    Parameters
    ----------
    quantity
        The series.
    model
        Its point forecast.
    leads
        The number of hours to forecast past the end of the history.

    Attributes
    ----------
    source : str
        The name of the model that made the latest forecast.
    """

    def __init__(self, quantity: Quantity, model: SeriesModel, leads: int):
        self._quantity, self._model, self._leads = quantity, model, leads
        self._fallback = Persistence(quantity.history)
        self._errors = ErrorHistory()
        self._offsets = np.full((leads, 3), np.nan)
        self._origin, self._predicted = -1, np.zeros((leads, 3))
        self._scales: Array | None = None
        self._calendar: object = None
        self.source = self._fallback.name

    def rows(self, info: InformationSet, first: int, count: int) -> Array:
        """Return (expected, low, high) for `count` hours from the index `first`.

        In hours that are already known, all three are the known value.
        """
        history = self._quantity.history(info)
        if len(history) != self._origin:
            self._origin, self._predicted = len(history), self._forecast(info, history)
        past = history[first : first + count]
        rows = np.empty((count, 3))
        rows[: len(past)] = past[:, None]
        leads = np.arange(first + len(past), first + count) - len(history)
        rows[len(past) :] = self._predicted.take(leads, axis=0, mode="clip")
        return rows

    def _forecast(self, info: InformationSet, history: Array) -> Array:
        expected, self.source = self._model.predict(info, self._leads), self._model.name
        if expected is None or not np.isfinite(expected).all():
            expected, self.source = self._fallback.predict(info, self._leads), self._fallback.name
        if info.calendar is not self._calendar:
            self._calendar, self._scales = info.calendar, self._quantity.scales(info)
        if (errors := self._errors.evaluate(history, self._scales)) is not None:
            self._offsets = _quantile_offsets(errors)
        self._errors.add(len(history), expected)
        offsets = self._offsets
        if np.isnan(offsets).any():
            growth = -np.expm1(np.arange(-1.0, -self._leads - 1, -1) / 6)
            prior = np.outer(self._quantity.prior_half_width(info) * growth, [0, -1, 1])
            offsets = np.where(np.isnan(offsets), prior, offsets)
        if self._scales is not None:
            offsets = offsets * np.fmax(self._scales[len(history) :][: self._leads, None], 0)
        return np.asarray(np.maximum(expected[:, None] + offsets, self._quantity.lowest))


def _quantile_offsets(errors: Array) -> Array:
    """Each lead time's error quantiles, or NaN where it has too few errors.

    The p-quantile of n errors is taken at rank p (n + 1), so that a further error falls below it
    with probability p.
    """
    ordered, counts = np.sort(errors, axis=0), np.isfinite(errors).sum(axis=0)
    offsets, leads = np.zeros((len(counts), 3)), np.arange(len(counts))
    for column, level in enumerate(QUANTILE_LEVELS, start=1):
        rank = np.clip(level * (counts + 1) - 1, 0, np.maximum(counts - 1, 0))
        below, above = (ordered[f(rank).astype(int), leads] for f in (np.floor, np.ceil))
        offsets[:, column] = below + rank % 1 * (above - below)
    offsets[counts < MIN_ERROR_COUNT] = np.nan
    return offsets


class HourlyForecast(NamedTuple):
    """What the models give at one time.

    Attributes
    ----------
    rows
        By series as in `ModelForecaster.hourly`, by hour from the current one, and by the columns
        of a `QuantileSeries`.
    sources
        The name of the model behind each series.
    """

    rows: Array
    sources: tuple[str, ...]

    def by_step(self, info: InformationSet, step_s: int, steps: int) -> Forecast:
        """Return the means over `steps` steps of `step_s` seconds, from now on."""
        start_s, grid = info.now_s // HOUR_S * HOUR_S, (info.now_s, step_s, steps)
        hours = -((start_s - info.now_s - steps * step_s) // HOUR_S)
        price, temp_c, ghi = (Series(start_s, HOUR_S, rows[: hours + 1]) for rows in self.rows)
        return Forecast(
            spot_per_kwh=QuantileSeries(_with_published(price, info).means(*grid)),
            outdoor_temp_c=QuantileSeries(temp_c.interpolated_means(*grid)),
            ghi_w_m2=QuantileSeries(ghi.means(*grid)),
            sources=self.sources,
        )


class ModelForecaster:
    """A forecaster that uses published prices where there are any, and hourly models otherwise.

    Before its first forecast it warms up by forecasting from origins in the last eight weeks of
    history, so that ensemble weights and quantiles have past errors to draw on.

    Parameters
    ----------
    price, temperature, sun
        The models of the spot price, the outdoor temperature and the irradiance.
    horizon_h
        The longest horizon that will be asked for [h].
    every_h
        The time between two origins of the warm-up [h].
    """

    def __init__(
        self,
        price: SeriesModel,
        temperature: SeriesModel,
        sun: SeriesModel,
        horizon_h: int,
        every_h: int = _WARM_UP_EVERY_H,
    ):
        pairs = (SPOT, price), (OUTDOOR, temperature), (IRRADIANCE, sun)
        self._series = [
            EmpiricalQuantiles(quantity, model, horizon_h + 2) for quantity, model in pairs
        ]
        self._every_s, self._is_warmed_up = every_h * HOUR_S, False

    def hourly(self, info: InformationSet, first: int, hours: int) -> list[Array]:
        """Forecast `hours` hours from the index `first`.

        Returns
        -------
        list of numpy.ndarray
            The mean price [currency/kWh], the temperature on the hour [°C] and the mean irradiance
            [W/m²], each with the columns of a `QuantileSeries`.
        """
        if not self._is_warmed_up:
            self._is_warmed_up = True
            earliest_s = max(info.start_s + 24 * HOUR_S, info.now_s - MEMORY_H * HOUR_S)
            for origin_s in reversed(range(info.now_s - self._every_s, earliest_s, -self._every_s)):
                self.hourly(info.as_of(origin_s), 0, 0)
        return [series.rows(info, first, hours) for series in self._series]

    def issue(self, info: InformationSet, horizon_h: int) -> HourlyForecast:
        """Forecast far enough for a horizon of this length [h] that starts within this hour."""
        rows = np.array(self.hourly(info, info.hour, horizon_h + 2))
        return HourlyForecast(rows, tuple(series.source for series in self._series))

    def forecast(self, info: InformationSet, step_s: int, steps: int) -> Forecast:
        """Forecast the means over `steps` steps of `step_s` seconds, from now on."""
        return self.issue(info, -(-steps * step_s // HOUR_S)).by_step(info, step_s, steps)


def _with_published(hourly: Series, info: InformationSet) -> Series:
    """Overlay hourly prices with the published ones, at the market's finer resolution."""
    published = info.published.between(info.now_s, hourly.end_s)
    if published.step_s == HOUR_S or not len(published.values):
        return hourly
    steps = (hourly.end_s - published.start_s) // published.step_s
    rows = hourly.means(published.start_s, published.step_s, steps)
    if not len(info.price_per_kwh):  # not one whole hour is known yet
        rows += published.values[-1]
    rows[: len(published.values)] = published.values[:, None]
    return Series(published.start_s, published.step_s, rows)
