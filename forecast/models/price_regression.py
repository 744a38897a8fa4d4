"""The day-ahead price forecast, by ridge regression on past prices and exogenous inputs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecast.calendar_features import SATURDAY, SUNDAY
from forecast.information_set import InformationSet
from forecast.models.base import RefitTimer, ridge
from forecast.series import Array, Integers

LOOKBACK_DAYS = 28
_CONTEXT_DAYS = 364
WINDOWS_DAYS = (1092, 364, 84)
"""The calibration windows. Each fit is shrunk towards the previous one, and all are averaged."""
MIN_TRAINING_DAYS = 21
_HUBER_THRESHOLD = 0.7
"""Residuals up to this share of the mean absolute residual get the full weight."""
PENALTY = 3.0
_SPREADS_PER_SCALE = 2.0
_HOURS = np.arange(24)


class ScalingWindow(NamedTuple):
    """The numbers of past days over which the price's level and spread are taken."""

    level_days: int
    spread_days: int


SCALING_WINDOWS = (ScalingWindow(7, 28), ScalingWindow(90, 364))
"""The short window follows a price crisis. The long one sets an expensive week apart."""


@dataclass(frozen=True)
class _Days:
    """Hourly series arranged by local day and hour. The last row is the day to forecast."""

    price: Array
    inputs: Array
    weekday: Integers

    def until(self, row: int) -> "_Days":
        return _Days(self.price[: row + 1], self.inputs[: row + 1], self.weekday[: row + 1])


class DayAheadModel:
    """An autoregressive model with exogenous inputs (ARX) for each hour of the day.

    Prices p are transformed to asinh((p − level) / scale), with the level and scale of the recent
    past. So a year of crisis prices can train the model for a calm one, and spikes do not dominate
    the fit. Each hour's regression pools the data of its two neighbours, at half the weight.

    Parameters
    ----------
    window
        The days over which level and scale are taken.
    refit_days
        The time between two fits [days].
    """

    name = "day-ahead"

    def __init__(self, window: ScalingWindow, refit_days: int):
        self._window = window
        self._refit_timer = RefitTimer(refit_days)
        self._fits: dict[bool, Array] = {}
        """Coefficients by hour, without (False) and with (True) the exogenous inputs."""
        self._input_scales = np.empty(0)

    def predict(self, info: InformationSet, leads: int) -> Array | None:
        """Forecast the next `leads` hourly prices [currency/kWh].

        It returns None with less than seven weeks of history, or after four weeks at one price.
        """
        calendar, origin = info.calendar, len(info.price_per_kwh)
        today = int(calendar.local_day[origin])
        if today - calendar.local_day[0] <= LOOKBACK_DAYS + MIN_TRAINING_DAYS:
            return None
        if not np.ptp(info.price_per_kwh[-24 * LOOKBACK_DAYS :]):
            return None
        if self._refit_timer.due(origin, bool(self._fits)):
            self._fit(_days(info, today - _CONTEXT_DAYS - WINDOWS_DAYS[0], today - 1))
        lead_day = calendar.local_day[origin : origin + leads] - today
        days = _days(info, today - _CONTEXT_DAYS, today + int(lead_day[-1]))
        first = len(days.price) - 1 - int(lead_day[-1])
        for row in range(first, len(days.price)):
            # A later day builds on this one: on its known hours, and on the forecast of the rest.
            day = days.price[row]
            day[:] = np.where(np.isnan(day), self._predict_last_day(days.until(row)), day)
        return days.price[first + lead_day, calendar.local_hour[origin : origin + leads]]

    def _predict_last_day(self, days: _Days) -> Array:
        with_inputs = True in self._fits and bool(np.isfinite(days.inputs[-8:]).all())
        features, level, scale = _features(
            days, self._window, self._scales_in_use(with_inputs), count=1
        )
        scaled = np.clip((features[:, 0] * self._fits[with_inputs]).sum(axis=1), -10, 10)
        return np.asarray(level[0] + scale[0] * np.sinh(scaled))

    def _scales_in_use(self, with_inputs: bool) -> Array:
        return self._input_scales if with_inputs else np.empty(0)

    def _fit(self, days: _Days) -> None:
        count = min(len(days.price) - LOOKBACK_DAYS, WINDOWS_DAYS[0])
        is_complete = np.isfinite(days.inputs).all(axis=(1, 2)) & bool(days.inputs.size)
        self._fits = {}
        if is_complete.any():
            self._input_scales = np.maximum(days.inputs[is_complete].std(axis=(0, 1)), 1e-9)
        for with_inputs in {False, bool(is_complete.any())}:
            features, level, scale = _features(
                days, self._window, self._scales_in_use(with_inputs), count
            )
            usable = np.isfinite(features).all(axis=(0, 2))
            if usable.sum() >= MIN_TRAINING_DAYS:
                targets = np.arcsinh((days.price[-count:] - level) / scale).T
                self._fits[with_inputs] = _regression(features[:, usable], targets[:, usable])


def _regression(x: Array, y: Array) -> Array:
    """Fit with one step of reweighted least squares, which aims at the least absolute error."""

    def fit(days: int, weights: Array, prior: Array | float) -> Array:
        weighted = (x[:, -days:] * weights[:, -days:, None]).transpose(0, 2, 1)
        gram, moments = weighted @ x[:, -days:], (weighted @ y[:, -days:, None])[..., 0]
        return ridge(_with_neighbours(gram), _with_neighbours(moments), PENALTY, prior)

    fits = [fit(WINDOWS_DAYS[0], np.ones_like(y), 0.0)]
    residuals = np.abs(y - (x @ fits[0][..., None])[..., 0])
    weights = 1 / np.maximum(
        residuals / (residuals.mean(axis=1, keepdims=True) + 1e-12), _HUBER_THRESHOLD
    )
    for days in WINDOWS_DAYS:
        fits.append(fit(days, weights, fits[-1] if len(fits) > 1 else 0.0))
    return np.asarray(np.mean(fits[1:], axis=0))


def _with_neighbours(by_hour: Array) -> Array:
    around = by_hour[np.maximum(_HOURS - 1, 0)] + by_hour[np.minimum(_HOURS + 1, 23)]
    return np.asarray(by_hour / 2 + around / 4)


def _days(info: InformationSet, first_day: int, last_day: int) -> _Days:
    calendar = info.calendar
    first_day = max(first_day, int(calendar.local_day[0]) + 1)  # the first may be a part of one
    first, last = np.searchsorted(calendar.local_day, [first_day, last_day + 1])
    cells = 24 * (calendar.local_day[first:last] - first_day) + calendar.local_hour[first:last]
    # The hour that spring skips takes the next one's value; of autumn's two, the first counts.
    source = first + np.searchsorted(cells, np.arange(24 * (last_day + 1 - first_day)))

    def by_day_and_hour(hourly: Array) -> Array:
        values = np.full((len(source), *hourly.shape[1:]), np.nan)
        values[source < len(hourly)] = hourly[source[source < len(hourly)]]
        return values.reshape(len(source) // 24, 24, *hourly.shape[1:])

    return _Days(
        by_day_and_hour(info.price_per_kwh),
        by_day_and_hour(info.inputs),
        calendar.weekday[source[12::24]],
    )


def _trailing_mean(daily: Array, days: int) -> Array:
    """For each day, the mean of the finite values among the `days` days before it."""
    is_finite, ends = np.isfinite(daily), np.arange(len(daily))
    sums, counts = (np.append(0, np.cumsum(v)) for v in (np.where(is_finite, daily, 0), is_finite))
    starts = np.maximum(ends - days, 0)
    return np.asarray((sums[ends] - sums[starts]) / np.maximum(counts[ends] - counts[starts], 1))


def _features(
    days: _Days, window: ScalingWindow, input_scales: Array, count: int
) -> tuple[Array, Array, Array]:
    """Features by hour, day and regressor for the last `count` days, with level and scale."""
    means = days.price.mean(axis=1)
    spreads = np.abs(days.price - _trailing_mean(means, 7)[:, None]).mean(axis=1)
    spreads[0] = np.nan  # it has no week before it
    level = _trailing_mean(means, window.level_days)[-count:, None]
    scale = np.maximum(
        _SPREADS_PER_SCALE * _trailing_mean(spreads, window.spread_days)[-count:, None], 1e-6
    )
    past = sliding_window_view(days.price[:-1], LOOKBACK_DAYS, axis=0)[-count:, :, ::-1]

    def scaled(prices: Array) -> Array:
        return np.asarray(np.arcsinh((prices - level) / scale))

    lagged = [scaled(past[..., lag]) for lag in range(7)]
    yesterday, week, month = lagged[0], np.mean(lagged, axis=0), past.mean(axis=2)
    weekday, previous_weekday = days.weekday[-count:, None], days.weekday[-count - 1 : -1, None]
    # A holiday counts as a Sunday, so it looks back to Sundays and not to last Friday.
    same_weekday = sliding_window_view(days.weekday[:-1], LOOKBACK_DAYS)[-count:, ::-1] == weekday
    same_weekday[~same_weekday.any(axis=1), 6] = True
    last_same_weekday = past[np.arange(count), :, same_weekday.argmax(axis=1)]
    mean_same_weekday = (past @ same_weekday[..., None])[..., 0] / same_weekday.sum(
        axis=1, keepdims=True
    )
    columns = [
        *(*lagged[:3], scaled(last_same_weekday)),
        *(week, scaled(month), scaled(mean_same_weekday)),
        *(yesterday[:, [hour]] for hour in (23, 22, 20)),
        *(
            _daily_mean(yesterday[:, 17:20]),
            _daily_mean(yesterday),
            _daily_mean(lagged[1]),
            scaled(_daily_mean(month)),
        ),
        *(yesterday.min(axis=1, keepdims=True), yesterday.max(axis=1, keepdims=True)),
        *(lagged[1][:, [23]], week[:, [23]]),
        *(weekday == day for day in (0, 4, SATURDAY, SUNDAY)),
        *(previous_weekday == day for day in (SATURDAY, SUNDAY)),
        np.full_like(level, 10.0),  # a large constant is hardly shrunk
    ]
    for column, input_scale in enumerate(input_scales):
        values = days.inputs[..., column] / input_scale
        columns += _input_features(
            values, _trailing_mean(values.mean(axis=1), window.level_days)[-count:]
        )
    return np.stack(np.broadcast_arrays(*columns), axis=-1).transpose(1, 0, 2), level, scale


def _input_features(values: Array, level: Array) -> list[Array]:
    window = sliding_window_view(values, 8, axis=0)[-len(level) :, :, ::-1]
    relative = np.clip(window - level[:, None, None], -8, 8)
    today, yesterday = relative[..., 0], relative[..., 1]
    return [
        *(today, yesterday, relative[..., 7], relative[..., 1:].mean(axis=2)),
        *(np.maximum(today, 0), _daily_mean(today), _daily_mean(yesterday), yesterday[:, [23]]),
        *(today[:, np.clip(_HOURS + shift, 0, 23)] for shift in (-2, 2)),
    ]


def _daily_mean(values: Array) -> Array:
    return np.asarray(values.mean(axis=1, keepdims=True))
