"""The temperature forecast, by a direct ridge regression for each lead time."""

from typing import TypeVar

import numpy as np

from forecast.information_set import InformationSet
from forecast.models.base import RefitTimer, ridge
from forecast.series import HOUR_S, Array, Integers

LOOKBACK_DAYS = 15
LOOKBACK_H = 24 * LOOKBACK_DAYS
TRAINING_H = 3 * 8760
MIN_TRAINING_H = 28 * 24
PENALTY = 120.0
_DAY_BINS = 8
"""Time-of-day bins of the origin. Each has its own fit, which pools its neighbours' data."""
_NEIGHBOURS_WEIGHT = 0.8
_STRIDE_H = 2
_ORIGINS_AT_ONCE = 512
_WINDOW = np.arange(-LOOKBACK_H + 1, 1)
Hours = TypeVar("Hours", int, Integers)
_RECENT_WEIGHTS = 0.3 * 0.7 ** np.arange(23.0, -1, -1)


class TemperatureRegression:
    """A regression for the deviation from the last day's mean plus the mean daily cycle.

    Unlike a VARMA it has interaction terms: a clear sky widens the daily cycle, and a cold night
    says less about the afternoon if there is no wind.

    Parameters
    ----------
    refit_days
        The time between two fits [days].
    """

    name = "regression"

    def __init__(self, refit_days: int):
        self._refit_timer = RefitTimer(refit_days)
        self._trained_until = LOOKBACK_H
        self._products: Array | float = 0.0
        """[X y]ᵀ[X y] by bin and lead time. A fit adds only the hours since the previous one."""
        self._coefficients: Array | None = None

    def predict(self, info: InformationSet, leads: int) -> Array | None:
        """Forecast the next `leads` temperatures on the hour [°C], or None before 43 days."""
        last = len(info.temp_c) - 1
        if last < LOOKBACK_H + MIN_TRAINING_H:
            return None
        if self._refit_timer.due(last, self._coefficients is not None):
            self._fit(info, leads)
        assert self._coefficients is not None
        x, expected_c = _features(info, np.array([last]), leads)
        return np.asarray(
            expected_c[:, 0] + (x[..., 0] * self._coefficients[_day_bin(last)]).sum(0)
        )

    def _fit(self, info: InformationSet, leads: int) -> None:
        end = len(info.temp_c) - leads
        origins = np.arange(max(self._trained_until, end - TRAINING_H), end)
        origins, self._trained_until = origins[origins % _STRIDE_H == 0], end
        for chunk in np.array_split(origins, len(origins) // _ORIGINS_AT_ONCE + 1):
            x, expected_c = _features(info, chunk, leads)
            y = info.temp_c[chunk + np.arange(1, leads + 1)[:, None]] - expected_c
            both = np.concatenate([x, y[None]]).transpose(1, 0, 2)
            parts = [
                np.ascontiguousarray(both[..., _day_bin(chunk) == b]) for b in range(_DAY_BINS)
            ]
            self._products = self._products + np.array([p @ p.transpose(0, 2, 1) for p in parts])
        products = np.asarray(self._products)
        pooled = products + _NEIGHBOURS_WEIGHT * (
            np.roll(products, 1, axis=0) + np.roll(products, -1, axis=0)
        )
        fits = ridge(pooled[..., :-1, :-1], pooled[..., :-1, -1], PENALTY)
        self._coefficients = np.ascontiguousarray(fits.transpose(0, 2, 1))


def _day_bin(hour: Hours) -> Hours:
    return hour % 24 // (24 // _DAY_BINS)


def _features(info: InformationSet, origins: Integers, leads: int) -> tuple[Array, Array]:
    """Features by regressor, lead time and origin, and the base forecast that they correct."""
    rows = origins + _WINDOW[:, None]
    days = info.temp_c[rows].reshape(LOOKBACK_DAYS, 24, -1)
    means = days.sum(axis=1) / 24
    within = days - means[:, None]
    cycle = within.sum(axis=0) / LOOKBACK_DAYS
    amplitudes = np.abs(within).sum(axis=1) / 24
    level, amplitude_anomaly = means[-1], amplitudes[-1] - amplitudes.sum(axis=0) / LOOKBACK_DAYS
    anomaly, anomaly_before = within[-1] - cycle, within[-2] - cycle

    sun, clear = info.ghi_w_m2[rows - 1], info.calendar.clear_ghi_w_m2[rows - 1]
    mean_index = (sun.sum(axis=0) + 300) / (clear.sum(axis=0) + 600)
    ghi_anomaly, clear = sun[-24:] - mean_index * clear[-24:], clear[-24:]
    day_clearness = 3 * ghi_anomaly.sum(axis=0) / (clear.sum(axis=0) + 120)
    hour_clearness = 3 * (_RECENT_WEIGHTS @ ghi_anomaly) / (_RECENT_WEIGHTS @ clear + 3)

    lead = np.arange(leads)
    cycle_then, cycle_now, anomaly_now = cycle[lead % 24], cycle[-1], anomaly[-1]
    half_day, change = anomaly[12:].sum(axis=0) / 12, days[-1, -1] - days[-2, -1]
    week, fortnight = means[-7:].sum(axis=0) / 7 - level, means.sum(axis=0) / LOOKBACK_DAYS - level
    season = 2 * np.pi * (info.start_s / HOUR_S + origins) / 8766
    cosine, sine = 2 * np.cos(season), 2 * np.sin(season)
    calm = [np.zeros(len(origins))] * 2
    if len(info.wind_m_s):
        wind_m_s = info.wind_m_s[rows[-24:]]
        calm = [4 - 3 * np.log1p(wind_m_s[-hours:].sum(axis=0) / hours) for hours in (3, 24)]
    state = [
        anomaly_now,
        half_day,
        change,
        week,
        day_clearness,
        hour_clearness,
        amplitude_anomaly,
        calm[0],
    ]
    ones = np.ones(len(origins))
    steady = np.array(
        [
            *(
                *state,
                anomaly[-2],
                anomaly[-3],
                anomaly[-5],
                means[-2] - level,
                fortnight,
                cycle_now,
                calm[1],
            ),
            *(cosine, sine, (level - 10) / 2, 3 * ones, anomaly_now * calm[0] / 2),
            *(anomaly_now * np.abs(anomaly_now) / 3, change * np.abs(change) / 4),
        ]
    )
    # The state's effects grow with the amplitude of the daily cycle, and with the sun to come.
    modulated = np.array([3 * ones, *state, cosine, sine]) / 3
    amplitude = np.abs(cycle).sum(axis=0) / 16
    warming = info.calendar.clear_sky_warming[origins + 1 + lead[:, None]]
    by_origin = np.concatenate([steady, modulated[1:9] * amplitude, modulated[1:7] * cycle_now])
    return np.concatenate(
        [
            np.broadcast_to(by_origin[:, None], (len(by_origin), *cycle_then.shape)),
            [
                anomaly[lead % 24],
                anomaly_before[lead % 24],
                anomaly_now * np.abs(cycle_then - cycle_now) / 3,
            ],
            modulated[:, None] * cycle_then,
            modulated[:8, None] * warming,
        ]
    ), level + cycle_then
