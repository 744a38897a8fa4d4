"""The irradiance forecast, through the clear-sky index: irradiance / clear-sky irradiance."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecast.calendar_features import SATURDAY, SUNDAY
from forecast.information_set import InformationSet
from forecast.models.base import ridge
from forecast.series import Array

USUAL_INDEX = 0.5
"""The prior of the clear-sky index [-]."""
MAX_INDEX = 1.2
"""The upper bound of a forecast clear-sky index [-]."""
_MEAN_INDEX_DAYS = 21
_RECENT_WEIGHTS = np.exp(np.arange(-24, 0) / 3.0)
_DECAY_H = 8.0

_TRAINING_DAYS = 365
_MIN_TRAINING_DAYS = 28
_PENALTY = 8.0


class ClearSkyIndex:
    """Persistence of the recent clear-sky index, which decays to the index expected for the day.

    The expected index is the mean of the last three weeks, corrected by a regression on the day's
    published prices. These carry information because the market has seen a weather forecast: a
    sunny day has a price dip at noon.
    """

    name = "clear-sky index"

    def __init__(self) -> None:
        self._priced_h = -1
        self._correction = np.zeros(0)
        """The expected index less its recent mean, for each hour of the days that have prices."""

    def predict(self, info: InformationSet, leads: int) -> Array:
        """Forecast the mean irradiance of the next `leads` hours [W/m²]."""
        now, clear = len(info.ghi_w_m2), info.calendar.clear_ghi_w_m2
        first = max(now - 24 * _MEAN_INDEX_DAYS, 0)
        observed, past_clear = info.ghi_w_m2[first:], clear[first:now]
        expected = np.full(leads, (observed.sum() + 1000 * USUAL_INDEX) / (past_clear.sum() + 1000))
        if info.publication.at is not None and len(info.price_per_kwh) != self._priced_h:
            self._priced_h, self._correction = (
                len(info.price_per_kwh),
                _correction_from_prices(info),
            )
        correction = self._correction[now : now + leads]
        expected[: len(correction)] += correction
        weights = _RECENT_WEIGHTS[24 - len(observed[-24:]) :]
        recent = (weights @ observed[-24:] + 20 * expected[0]) / (weights @ past_clear[-24:] + 20)
        index = expected + (recent - expected[0]) * np.exp(np.arange(leads) / -_DECAY_H)
        return np.asarray(np.minimum(np.maximum(index, 0), MAX_INDEX) * clear[now : now + leads])


def _correction_from_prices(info: InformationSet) -> Array:
    """Regress each day's index anomaly on its price shape and on the previous day's anomaly."""
    calendar, priced_h = info.calendar, len(info.price_per_kwh)
    starts = np.flatnonzero(calendar.local_hour[: max(priced_h - 22, 0)] == 0)
    starts = starts[-_TRAINING_DAYS - _MEAN_INDEX_DAYS :]
    if len(starts) < _MEAN_INDEX_DAYS + _MIN_TRAINING_DAYS:
        return np.zeros(0)
    hours = starts[:, None] + np.arange(23)
    prices, is_past = info.price_per_kwh[hours], hours < len(info.ghi_w_m2)
    sun = (info.ghi_w_m2.take(hours, mode="clip") * is_past).sum(axis=1)
    clear = calendar.clear_ghi_w_m2[hours]
    past_clear, clear = (clear * is_past).sum(axis=1), clear.sum(axis=1)

    def trailing_mean(daily: Array) -> Array:
        return np.asarray(sliding_window_view(daily[:-1], _MEAN_INDEX_DAYS).mean(axis=1))

    def anomaly(daily: Array) -> Array:
        return daily[_MEAN_INDEX_DAYS:] - trailing_mean(daily)

    mean_index = (trailing_mean(sun) + 25) / (trailing_mean(clear) + 50)
    today, yesterday = (
        (sun[days] - mean_index * past_clear[days]) / (clear[days] + 50)
        for days in (slice(_MEAN_INDEX_DAYS, None), slice(_MEAN_INDEX_DAYS - 1, -1))
    )
    night, morning, noon, afternoon, evening = (
        prices[:, part].mean(axis=1) for part in np.split(np.arange(23), [6, 10, 15, 17])
    )
    scale = trailing_mean(prices.std(axis=1)) + 1e-9
    shapes = [noon - evening, noon - morning, noon - afternoon, night - evening, evening]
    features = np.column_stack(
        [
            *(np.arcsinh(anomaly(shape) / scale) for shape in shapes),
            *(anomaly(1.0 * (calendar.weekday[starts + 12] == day)) for day in (SATURDAY, SUNDAY)),
            5 * yesterday,
        ]
    )
    is_complete = is_past[_MEAN_INDEX_DAYS:, -1]
    x, y = features[is_complete], today[is_complete]
    correction = np.zeros(priced_h)
    correction[hours[_MEAN_INDEX_DAYS:]] = (features @ ridge(x.T @ x, x.T @ y, _PENALTY))[:, None]
    return correction
