"""The temperature by one regression for each lead time."""

from typing import TypeVar

import numpy as np

from forecast.information_set import InformationSet
from forecast.models.base import RefitTimer, ridge
from forecast.series import HOUR_S, Array, Integers

LOOKBACK_DAYS = 15
LOOKBACK_H = 24 * LOOKBACK_DAYS
TRAINING_H = 3 * 8760
LEAST_TRAINING_H = 28 * 24
PENALTY = 120.0
_WATCHES = 8
"""Parts of the day. Forecasts made in each have their own fit, which its neighbours support."""
_NEIGHBOURS_WEIGHT = 0.8
_STRIDE_H = 2
_ORIGINS_AT_ONCE = 512
_WINDOW = np.arange(-LOOKBACK_H + 1, 1)
Hours = TypeVar("Hours", int, Integers)
_RECENT_WEIGHTS = 0.3 * 0.7 ** np.arange(23.0, -1, -1)


class TemperatureRegression:
    """Predicts the departure from the last day's mean and the usual daily course.

    Unlike a VARMA it can use products: a clear sky widens the daily course, and a cold night
    means less for the afternoon if it is calm.
    """

    name = "regression"

    def __init__(self, refit_days: int):
        self._schedule = RefitTimer(refit_days)
        self._learnt_until = LOOKBACK_H
        self._products: Array | float = 0.0
        """[X y]'[X y] by watch and lead. A fit adds only the hours since the last."""
        self._coefficients: Array | None = None

    def predict(self, known: InformationSet, leads: int) -> Array | None:
        last = len(known.temp_c) - 1
        if last < LOOKBACK_H + LEAST_TRAINING_H:
            return None
        if self._schedule.due(last, self._coefficients is not None):
            self._fit(known, leads)
        assert self._coefficients is not None
        x, expected_c = _features(known, np.array([last]), leads)
        return np.asarray(expected_c[:, 0] + (x[..., 0] * self._coefficients[_watch(last)]).sum(0))

    def _fit(self, known: InformationSet, leads: int) -> None:
        end = len(known.temp_c) - leads
        origins = np.arange(max(self._learnt_until, end - TRAINING_H), end)
        origins, self._learnt_until = origins[origins % _STRIDE_H == 0], end
        for chunk in np.array_split(origins, len(origins) // _ORIGINS_AT_ONCE + 1):
            x, expected_c = _features(known, chunk, leads)
            y = known.temp_c[chunk + np.arange(1, leads + 1)[:, None]] - expected_c
            both = np.concatenate([x, y[None]]).transpose(1, 0, 2)
            parts = [np.ascontiguousarray(both[..., _watch(chunk) == w]) for w in range(_WATCHES)]
            self._products = self._products + np.array([p @ p.transpose(0, 2, 1) for p in parts])
        own = np.asarray(self._products)
        pooled = own + _NEIGHBOURS_WEIGHT * (np.roll(own, 1, axis=0) + np.roll(own, -1, axis=0))
        fits = ridge(pooled[..., :-1, :-1], pooled[..., :-1, -1], PENALTY)
        self._coefficients = np.ascontiguousarray(fits.transpose(0, 2, 1))


def _watch(hour: Hours) -> Hours:
    return hour % 24 // (24 // _WATCHES)


def _features(known: InformationSet, origins: Integers, leads: int) -> tuple[Array, Array]:
    """Features by kind, lead and origin, and the forecast that they correct."""
    rows = origins + _WINDOW[:, None]
    days = known.temp_c[rows].reshape(LOOKBACK_DAYS, 24, -1)
    means = days.sum(axis=1) / 24
    within = days - means[:, None]
    course = within.sum(axis=0) / LOOKBACK_DAYS
    swings = np.abs(within).sum(axis=1) / 24
    level, swing = means[-1], swings[-1] - swings.sum(axis=0) / LOOKBACK_DAYS
    off, off_before = within[-1] - course, within[-2] - course

    sun, clear = known.ghi_w_m2[rows - 1], known.almanac.clear_ghi_w_m2[rows - 1]
    usual = (sun.sum(axis=0) + 300) / (clear.sum(axis=0) + 600)
    surplus, clear = sun[-24:] - usual * clear[-24:], clear[-24:]
    day_sky = 3 * surplus.sum(axis=0) / (clear.sum(axis=0) + 120)
    hour_sky = 3 * (_RECENT_WEIGHTS @ surplus) / (_RECENT_WEIGHTS @ clear + 3)

    lead = np.arange(leads)
    then, now, off_now = course[lead % 24], course[-1], off[-1]
    half_day, change = off[12:].sum(axis=0) / 12, days[-1, -1] - days[-2, -1]
    week, fortnight = means[-7:].sum(axis=0) / 7 - level, means.sum(axis=0) / LOOKBACK_DAYS - level
    season = 2 * np.pi * (known.start_s / HOUR_S + origins) / 8766
    cosine, sine = 2 * np.cos(season), 2 * np.sin(season)
    calm = [np.zeros(len(origins))] * 2
    if len(known.wind_m_s):
        wind_m_s = known.wind_m_s[rows[-24:]]
        calm = [4 - 3 * np.log1p(wind_m_s[-hours:].sum(axis=0) / hours) for hours in (3, 24)]
    state = [off_now, half_day, change, week, day_sky, hour_sky, swing, calm[0]]
    ones = np.ones(len(origins))
    steady = np.array(
        [
            *(*state, off[-2], off[-3], off[-5], means[-2] - level, fortnight, now, calm[1]),
            *(cosine, sine, (level - 10) / 2, 3 * ones, off_now * calm[0] / 2),
            *(off_now * np.abs(off_now) / 3, change * np.abs(change) / 4),
        ]
    )
    # The state's effects grow with the size of the daily course, and with the sun to come.
    modulated = np.array([3 * ones, *state, cosine, sine]) / 3
    size = np.abs(course).sum(axis=0) / 16
    warming = known.almanac.warming[origins + 1 + lead[:, None]]
    by_origin = np.concatenate([steady, modulated[1:9] * size, modulated[1:7] * now])
    return np.concatenate(
        [
            np.broadcast_to(by_origin[:, None], (len(by_origin), *then.shape)),
            [off[lead % 24], off_before[lead % 24], off_now * np.abs(then - now) / 3],
            modulated[:, None] * then,
            modulated[:8, None] * warming,
        ]
    ), level + then
