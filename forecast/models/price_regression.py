"""Tomorrow's 24 prices from the last weeks' and from further inputs, by ridge regression."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecast.calendar_features import SATURDAY, SUNDAY
from forecast.information_set import InformationSet
from forecast.models.base import RefitTimer, ridge
from forecast.series import Array, Integers

LOOKBACK_DAYS = 28
WINDOWS_DAYS = (1092, 364, 84)
"""A fit on each, shrunk towards the one before; the forecast is their mean."""
LEAST_TRAINING_DAYS = 21
_ORDINARY_MISS = 0.7
"""Misses up to this share of the mean one count in full."""
PENALTY = 3.0
_SPREADS_PER_UNIT = 2.0
_HOURS = np.arange(24)


class ScalingWindow(NamedTuple):
    """Over how many past days a price's level and its spread are taken."""

    level_days: int
    spread_days: int


SCALING_WINDOWS = (ScalingWindow(7, 28), ScalingWindow(90, 364))
"""The short view follows a crisis; the long one tells a dear week from an ordinary one."""
_CONTEXT_DAYS = 364


@dataclass(frozen=True)
class _Days:
    """Hourly series laid out by local day and hour. The last row is the day to forecast."""

    price: Array
    inputs: Array
    weekday: Integers

    def until(self, row: int) -> "_Days":
        return _Days(self.price[: row + 1], self.inputs[: row + 1], self.weekday[: row + 1])


class DayAheadModel:
    """One small regression for each hour of the day, which also learns from its neighbours.

    Prices are taken relative to their recent level and spread, and pass through asinh. So a year of
    crisis prices can teach a calm one, and spikes do not rule the fit.
    """

    name = "day-ahead"

    def __init__(self, view: ScalingWindow, refit_days: int):
        self._view = view
        self._schedule = RefitTimer(refit_days)
        self._fits: dict[bool, Array] = {}
        """Coefficients by hour, without and with the further inputs."""
        self._input_units = np.empty(0)

    def predict(self, known: InformationSet, leads: int) -> Array | None:
        almanac, edge = known.almanac, len(known.price_per_kwh)
        today = int(almanac.local_day[edge])
        if today - almanac.local_day[0] <= LOOKBACK_DAYS + LEAST_TRAINING_DAYS:
            return None
        if not np.ptp(known.price_per_kwh[-24 * LOOKBACK_DAYS :]):
            return None
        if self._schedule.due(edge, bool(self._fits)):
            self._fit(_days(known, today - _CONTEXT_DAYS - WINDOWS_DAYS[0], today - 1))
        wanted_day = almanac.local_day[edge : edge + leads] - today
        days = _days(known, today - _CONTEXT_DAYS, today + int(wanted_day[-1]))
        first = len(days.price) - 1 - int(wanted_day[-1])
        for row in range(first, len(days.price)):
            # A later day builds on this one: on its known hours, and on the forecast of the rest.
            day = days.price[row]
            day[:] = np.where(np.isnan(day), self._last_day(days.until(row)), day)
        return days.price[first + wanted_day, almanac.local_hour[edge : edge + leads]]

    def _last_day(self, days: _Days) -> Array:
        informed = True in self._fits and bool(np.isfinite(days.inputs[-8:]).all())
        features, level, unit = _features(days, self._view, self._units(informed), count=1)
        scaled = np.clip((features[:, 0] * self._fits[informed]).sum(axis=1), -10, 10)
        return np.asarray(level[0] + unit[0] * np.sinh(scaled))

    def _units(self, informed: bool) -> Array:
        return self._input_units if informed else np.empty(0)

    def _fit(self, days: _Days) -> None:
        count = min(len(days.price) - LOOKBACK_DAYS, WINDOWS_DAYS[0])
        whole = np.isfinite(days.inputs).all(axis=(1, 2)) & bool(days.inputs.size)
        self._fits = {}
        if whole.any():
            self._input_units = np.maximum(days.inputs[whole].std(axis=(0, 1)), 1e-9)
        for informed in {False, bool(whole.any())}:
            features, level, unit = _features(days, self._view, self._units(informed), count)
            usable = np.isfinite(features).all(axis=(0, 2))
            if usable.sum() >= LEAST_TRAINING_DAYS:
                targets = np.arcsinh((days.price[-count:] - level) / unit).T
                self._fits[informed] = _regression(features[:, usable], targets[:, usable])


def _regression(x: Array, y: Array) -> Array:
    """Hours that a first fit misses by far count less: the aim is the least absolute error."""

    def fit(days: int, weights: Array, towards: Array | float) -> Array:
        weighted = (x[:, -days:] * weights[:, -days:, None]).transpose(0, 2, 1)
        gram, moments = weighted @ x[:, -days:], (weighted @ y[:, -days:, None])[..., 0]
        return ridge(_with_neighbours(gram), _with_neighbours(moments), PENALTY, towards)

    fits = [fit(WINDOWS_DAYS[0], np.ones_like(y), 0.0)]
    misses = np.abs(y - (x @ fits[0][..., None])[..., 0])
    weights = 1 / np.maximum(misses / (misses.mean(axis=1, keepdims=True) + 1e-12), _ORDINARY_MISS)
    for days in WINDOWS_DAYS:
        fits.append(fit(days, weights, fits[-1] if len(fits) > 1 else 0.0))
    return np.asarray(np.mean(fits[1:], axis=0))


def _with_neighbours(by_hour: Array) -> Array:
    around = by_hour[np.maximum(_HOURS - 1, 0)] + by_hour[np.minimum(_HOURS + 1, 23)]
    return np.asarray(by_hour / 2 + around / 4)


def _days(known: InformationSet, first_day: int, last_day: int) -> _Days:
    almanac = known.almanac
    first_day = max(first_day, int(almanac.local_day[0]) + 1)  # the first may be a part of one
    first, last = np.searchsorted(almanac.local_day, [first_day, last_day + 1])
    cells = 24 * (almanac.local_day[first:last] - first_day) + almanac.local_hour[first:last]
    # The hour that spring skips takes the next one's value; of autumn's two, the first counts.
    source = first + np.searchsorted(cells, np.arange(24 * (last_day + 1 - first_day)))

    def laid_out(hourly: Array) -> Array:
        values = np.full((len(source), *hourly.shape[1:]), np.nan)
        values[source < len(hourly)] = hourly[source[source < len(hourly)]]
        return values.reshape(len(source) // 24, 24, *hourly.shape[1:])

    return _Days(
        laid_out(known.price_per_kwh), laid_out(known.inputs), almanac.weekday[source[12::24]]
    )


def _before(daily: Array, days: int) -> Array:
    """For each day, the mean over as many of the days before it as there are."""
    there, ends = np.isfinite(daily), np.arange(len(daily))
    sums, counts = (np.append(0, np.cumsum(v)) for v in (np.where(there, daily, 0), there))
    starts = np.maximum(ends - days, 0)
    return np.asarray((sums[ends] - sums[starts]) / np.maximum(counts[ends] - counts[starts], 1))


def _features(
    days: _Days, view: ScalingWindow, units: Array, count: int
) -> tuple[Array, Array, Array]:
    """Features by hour, day and kind for the last `count` days, and their level and unit."""
    means = days.price.mean(axis=1)
    spreads = np.abs(days.price - _before(means, 7)[:, None]).mean(axis=1)
    spreads[0] = np.nan  # it has no week before it
    level = _before(means, view.level_days)[-count:, None]
    unit = np.maximum(_SPREADS_PER_UNIT * _before(spreads, view.spread_days)[-count:, None], 1e-6)
    past = sliding_window_view(days.price[:-1], LOOKBACK_DAYS, axis=0)[-count:, :, ::-1]

    def scaled(prices: Array) -> Array:
        return np.asarray(np.arcsinh((prices - level) / unit))

    ago = [scaled(past[..., lag]) for lag in range(7)]
    yesterday, week, month = ago[0], np.mean(ago, axis=0), past.mean(axis=2)
    weekday, before = days.weekday[-count:, None], days.weekday[-count - 1 : -1, None]
    # Days of the same kind, so that a holiday looks back to Sundays and not to last Friday.
    alike = sliding_window_view(days.weekday[:-1], LOOKBACK_DAYS)[-count:, ::-1] == weekday
    alike[~alike.any(axis=1), 6] = True
    last_alike = past[np.arange(count), :, alike.argmax(axis=1)]
    mean_alike = (past @ alike[..., None])[..., 0] / alike.sum(axis=1, keepdims=True)
    columns = [
        *(*ago[:3], scaled(last_alike)),
        *(week, scaled(month), scaled(mean_alike)),
        *(yesterday[:, [hour]] for hour in (23, 22, 20)),
        *(_daily(yesterday[:, 17:20]), _daily(yesterday), _daily(ago[1]), scaled(_daily(month))),
        *(yesterday.min(axis=1, keepdims=True), yesterday.max(axis=1, keepdims=True)),
        *(ago[1][:, [23]], week[:, [23]]),
        *(weekday == day for day in (0, 4, SATURDAY, SUNDAY)),
        *(before == day for day in (SATURDAY, SUNDAY)),
        np.full_like(level, 10.0),  # a large constant is hardly shrunk
    ]
    for column, input_unit in enumerate(units):
        values = days.inputs[..., column] / input_unit
        columns += _input_features(values, _before(values.mean(axis=1), view.level_days)[-count:])
    return np.stack(np.broadcast_arrays(*columns), axis=-1).transpose(1, 0, 2), level, unit


def _input_features(values: Array, level: Array) -> list[Array]:
    window = sliding_window_view(values, 8, axis=0)[-len(level) :, :, ::-1]
    relative = np.clip(window - level[:, None, None], -8, 8)
    today, yesterday = relative[..., 0], relative[..., 1]
    return [
        *(today, yesterday, relative[..., 7], relative[..., 1:].mean(axis=2)),
        *(np.maximum(today, 0), _daily(today), _daily(yesterday), yesterday[:, [23]]),
        *(today[:, np.clip(_HOURS + shift, 0, 23)] for shift in (-2, 2)),
    ]


def _daily(values: Array) -> Array:
    return np.asarray(values.mean(axis=1, keepdims=True))
