"""Irradiance through the clear-sky index: the share of a cloudless sky's that arrives."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecast.calendar_features import SATURDAY, SUNDAY
from forecast.information_set import InformationSet
from forecast.models.base import ridge
from forecast.series import Array

USUAL_INDEX = 0.5
MAX_INDEX = 1.2
_USUAL_DAYS = 21
_RECENT_WEIGHTS = np.exp(np.arange(-24, 0) / 3.0)
_FADING_H = 8.0

_TRAINING_DAYS = 365
_LEAST_TRAINING_DAYS = 28
_PENALTY = 8.0


class ClearSkyIndex:
    """The index of the last sunlit hours, fading into the index expected for each day.

    That is the last three weeks', corrected by what the day's published prices give away: the
    market has seen a weather forecast, and a sunny day has a dip at noon.
    """

    name = "clear-sky index"

    def __init__(self) -> None:
        self._priced_h = -1
        self._surplus = np.zeros(0)
        """By the hour, over the days that have prices: the index expected beyond the usual one."""

    def predict(self, known: InformationSet, leads: int) -> Array:
        now, clear = len(known.ghi_w_m2), known.almanac.clear_ghi_w_m2
        first = max(now - 24 * _USUAL_DAYS, 0)
        seen, possible = known.ghi_w_m2[first:], clear[first:now]
        expected = np.full(leads, (seen.sum() + 1000 * USUAL_INDEX) / (possible.sum() + 1000))
        if known.publication.at is not None and len(known.price_per_kwh) != self._priced_h:
            self._priced_h, self._surplus = len(known.price_per_kwh), _told_by_prices(known)
        surplus = self._surplus[now : now + leads]
        expected[: len(surplus)] += surplus
        weights = _RECENT_WEIGHTS[24 - len(seen[-24:]) :]
        recent = (weights @ seen[-24:] + 20 * expected[0]) / (weights @ possible[-24:] + 20)
        index = expected + (recent - expected[0]) * np.exp(np.arange(leads) / -_FADING_H)
        return np.asarray(np.minimum(np.maximum(index, 0), MAX_INDEX) * clear[now : now + leads])


def _told_by_prices(known: InformationSet) -> Array:
    """Regress each day's index on the shape of its prices and on the sun of the day before."""
    almanac, edge = known.almanac, len(known.price_per_kwh)
    starts = np.flatnonzero(almanac.local_hour[: max(edge - 22, 0)] == 0)
    starts = starts[-_TRAINING_DAYS - _USUAL_DAYS :]
    if len(starts) < _USUAL_DAYS + _LEAST_TRAINING_DAYS:
        return np.zeros(0)
    hours = starts[:, None] + np.arange(23)
    prices, over = known.price_per_kwh[hours], hours < len(known.ghi_w_m2)
    sun = (known.ghi_w_m2.take(hours, mode="clip") * over).sum(axis=1)
    clear = almanac.clear_ghi_w_m2[hours]
    seen_clear, clear = (clear * over).sum(axis=1), clear.sum(axis=1)

    def lately(daily: Array) -> Array:
        return np.asarray(sliding_window_view(daily[:-1], _USUAL_DAYS).mean(axis=1))

    def unusual(daily: Array) -> Array:
        return daily[_USUAL_DAYS:] - lately(daily)

    usual = (lately(sun) + 25) / (lately(clear) + 50)
    today, before = (
        (sun[days] - usual * seen_clear[days]) / (clear[days] + 50)
        for days in (slice(_USUAL_DAYS, None), slice(_USUAL_DAYS - 1, -1))
    )
    night, morning, noon, afternoon, evening = (
        prices[:, part].mean(axis=1) for part in np.split(np.arange(23), [6, 10, 15, 17])
    )
    unit = lately(prices.std(axis=1)) + 1e-9
    shapes = [noon - evening, noon - morning, noon - afternoon, night - evening, evening]
    features = np.column_stack(
        [
            *(np.arcsinh(unusual(shape) / unit) for shape in shapes),
            *(unusual(1.0 * (almanac.weekday[starts + 12] == day)) for day in (SATURDAY, SUNDAY)),
            5 * before,
        ]
    )
    whole = over[_USUAL_DAYS:, -1]
    x, y = features[whole], today[whole]
    surplus = np.zeros(edge)
    surplus[hours[_USUAL_DAYS:]] = (features @ ridge(x.T @ x, x.T @ y, _PENALTY))[:, None]
    return surplus
