"""The price forecast of Felten and Weber (2018), reconstructed from their nomenclature."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecast.information_set import InformationSet
from forecast.models.base import RefitTimer
from forecast.models.seasonal_profile import WEEK_H, price_profile, week_slots
from forecast.series import Array

TRAINING_H = 8760
ALPHAS = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0)
_SMOOTHING_H = 240


class FeltenWeber:
    """p̂(t + i) = profile(t + i) + β_i ε̄(t), with ε̄(t) = α ε(t) + (1 − α) ε̄(t − 1).

    ε is the price less its weekly profile. Each β_i is a least-squares fit, and α is the one on a
    grid with which they explain the most.
    """

    name = "felten-weber"

    def __init__(self, refit_days: int):
        self._schedule = RefitTimer(refit_days)
        self._profile = price_profile()
        self._errors: list[float] = []
        self.alpha = 1.0
        self.betas: Array | None = None

    def predict(self, known: InformationSet, leads: int) -> Array | None:
        seen, edge = len(self._errors), len(known.price_per_kwh)
        slots, prices = week_slots(known, seen, edge).tolist(), known.price_per_kwh[seen:].tolist()
        self._errors += map(self._profile.observe, slots, prices)
        if edge >= 2 * WEEK_H and self._schedule.due(edge, self.betas is not None):
            self._fit(np.array(self._errors[WEEK_H:][-TRAINING_H:]), leads)
        if self.betas is None:
            return None
        latest = _smoothed(np.array(self._errors[-_SMOOTHING_H:]), self.alpha)[-1]
        profile = self._profile.expected(week_slots(known, edge, edge + leads))
        return np.asarray(profile + self.betas * latest)

    def _fit(self, errors: Array, leads: int) -> None:
        ahead = sliding_window_view(errors[1:], leads)
        best = -1.0
        for alpha in ALPHAS:
            smoothed = _smoothed(errors, alpha)[: len(ahead)]
            moments = smoothed @ ahead
            betas = moments / (smoothed @ smoothed + 1e-12)
            if (explained := float(betas @ moments)) > best:
                best, self.alpha, self.betas = explained, alpha, betas


def _smoothed(errors: Array, alpha: float) -> Array:
    return np.convolve(errors, alpha * (1 - alpha) ** np.arange(_SMOOTHING_H))[: len(errors)]
