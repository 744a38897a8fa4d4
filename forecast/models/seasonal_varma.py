"""Price and temperature as one VARMA of their deviations from a weekly and a daily profile."""

from dataclasses import dataclass

import numpy as np

from forecast.information_set import InformationSet
from forecast.models.base import RefitTimer
from forecast.models.seasonal_profile import WEEK_H, SeasonalProfile, price_profile, week_slots
from forecast.models.varma import (
    Varma,
    VarmaFilter,
    VarmaOrder,
    fit_varma,
    fit_varma_exactly,
    select_order,
)
from forecast.series import Array
from forecast.settings import ForecastSettings

TRAINING_H = 8760
LIKELIHOOD_TRAINING_H = 6 * WEEK_H
TEMP_PROFILE_DAYS = 15
FITS_PER_SELECTION = 8
_PUBLISHED_AHEAD_H = 49

ORDERS = (
    VarmaOrder((1, 2), (1,)),
    VarmaOrder((1, 2, 23, 24, 25), (1,)),
    VarmaOrder((1, 2, 3, 23, 24, 25, 48), (1, 24)),
    VarmaOrder((1, 2, 3, 23, 24, 25, 48, 167, 168, 169), (1, 24)),
)
"""The candidates. Each needs a history six times as long as its longest lag."""


class SeasonalVarma:
    """Refits itself every few days, and follows each new hour in between.

    Price deviations pass through asinh, which tames spikes of either sign and, unlike a
    logarithm, takes negative prices.
    """

    def __init__(self, settings: ForecastSettings):
        self._exact = settings.varma_fit == "likelihood"
        self._schedule = RefitTimer(settings.refit_days)
        self._profiles = price_profile(), SeasonalProfile(24, TEMP_PROFILE_DAYS)
        self._deviations: list[tuple[float, float]] = []
        self._filter: VarmaFilter | None = None
        self._scales, self._fits, self._steps = np.ones(2), 0, 0
        self._order = ORDERS[0]
        self.model: Varma | None = None
        self.training = np.empty((0, 2))
        """The scaled deviations that `model` was fitted to."""
        self.price, self.temperature = _Column(self, 0), _Column(self, 1)

    def predict(self, known: InformationSet, column: int, leads: int) -> Array | None:
        edge = self._catch_up(known, leads + _PUBLISHED_AHEAD_H)
        if self._filter is None:
            return None
        histories = known.price_per_kwh, known.temp_c
        # Rows up to the last one wanted, or the last one that is known.
        first = len(histories[column]) - edge
        steps = min(
            max(first + leads, *(len(history) - edge for history in histories)), self._steps
        )
        seasonal = np.empty((steps, 2))
        seasonal[:, 0] = self._profiles[0].expected(week_slots(known, edge, edge + steps))
        seasonal[:, 1] = self._profiles[1].expected(np.arange(edge, edge + steps) % 24)
        ahead = np.full((steps, 2), np.nan)
        for index, history in enumerate(histories):
            news = history[edge : edge + steps]
            ahead[: len(news), index] = news
        course = seasonal + self._unscaled(self._filter.forecast(self._scaled(ahead - seasonal)))
        return course[first : first + leads, column] if first + leads <= steps else None

    def _catch_up(self, known: InformationSet, steps: int) -> int:
        """Take in the hours for which both series are known, and return their count."""
        seen, edge = len(self._deviations), min(len(known.price_per_kwh), len(known.temp_c))
        prices, temps = self._profiles
        news = zip(
            week_slots(known, seen, edge).tolist(),
            known.price_per_kwh[seen:edge].tolist(),
            known.temp_c[seen:edge].tolist(),
            strict=True,
        )
        self._deviations += [
            (prices.observe(slot, price), temps.observe(hour % 24, temp_c))
            for hour, (slot, price, temp_c) in enumerate(news, start=seen)
        ]
        if self._schedule.due(edge, self._filter is not None):
            self._fit(steps)
        elif self._filter:
            for deviation in self._deviations[seen:]:
                self._filter.observe(self._scaled(np.array(deviation)))
        return edge

    def _fit(self, steps: int) -> None:
        # The first week only fills the profile.
        deviations = np.array(self._deviations[WEEK_H:][-TRAINING_H:])
        self._filter = self.model = None
        if len(deviations) < WEEK_H or not deviations.any():
            return
        self._scales = np.maximum(np.abs(deviations).mean(axis=0), 1e-6) * [2.0, 1.0]
        y = self._scaled(deviations)
        if self._exact:
            y = y[-LIKELIHOOD_TRAINING_H:]
            self.model = fit_varma_exactly(y, ar_order=2, ma_order=1)
        else:
            if self._fits % FITS_PER_SELECTION == 0 or len(y) < 8 * WEEK_H:
                self._order = select_order(y, [o for o in ORDERS if 6 * o.ar_lags[-1] <= len(y)])
            self.model = fit_varma(y, self._order)
        self.training, self._fits, self._steps = y, self._fits + 1, steps
        self._filter = VarmaFilter(self.model, y, steps)

    def _scaled(self, deviations: Array) -> Array:
        y = deviations / self._scales
        y[..., 0] = np.arcsinh(y[..., 0])
        return y

    def _unscaled(self, y: Array) -> Array:
        y[..., 0] = np.sinh(np.minimum(np.maximum(y[..., 0], -10), 10))
        return y * self._scales


@dataclass(frozen=True)
class _Column:
    """One of the two series, as a Model."""

    varma: SeasonalVarma
    column: int
    name: str = "varma"

    def predict(self, known: InformationSet, leads: int) -> Array | None:
        return self.varma.predict(known, self.column, leads)
