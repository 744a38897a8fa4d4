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
    """A weekly price profile, plus a regression on its exponentially smoothed residual.

    p̂(t + i) = profile(t + i) + β_i ε̄(t), with ε̄(t) = α ε(t) + (1 − α) ε̄(t − 1), where ε is the
    price less the profile. Each β_i is fitted by least squares, and α by a grid search for the
    greatest explained variance.

    Parameters
    ----------
    refit_days
        The time between two fits [days].

    Attributes
    ----------
    alpha : float
        α [-].
    betas : numpy.ndarray or None
        β_i for each lead time [-], once fitted.
    """

    name = "felten-weber"

    def __init__(self, refit_days: int):
        self._refit_timer = RefitTimer(refit_days)
        self._profile = price_profile()
        self._residuals: list[float] = []
        self.alpha = 1.0
        self.betas: Array | None = None

    def predict(self, info: InformationSet, leads: int) -> Array | None:
        """Forecast the next `leads` hourly prices, or return None before two weeks of history."""
        seen, origin = len(self._residuals), len(info.price_per_kwh)
        slots, prices = week_slots(info, seen, origin).tolist(), info.price_per_kwh[seen:].tolist()
        self._residuals += map(self._profile.observe, slots, prices)
        if origin >= 2 * WEEK_H and self._refit_timer.due(origin, self.betas is not None):
            self._fit(np.array(self._residuals[WEEK_H:][-TRAINING_H:]), leads)
        if self.betas is None:
            return None
        latest = _smoothed(np.array(self._residuals[-_SMOOTHING_H:]), self.alpha)[-1]
        profile = self._profile.expected(week_slots(info, origin, origin + leads))
        return np.asarray(profile + self.betas * latest)

    def _fit(self, residuals: Array, leads: int) -> None:
        future = sliding_window_view(residuals[1:], leads)
        best = -1.0
        for alpha in ALPHAS:
            smoothed = _smoothed(residuals, alpha)[: len(future)]
            moments = smoothed @ future
            betas = moments / (smoothed @ smoothed + 1e-12)
            if (explained := float(betas @ moments)) > best:
                best, self.alpha, self.betas = explained, alpha, betas


def _smoothed(residuals: Array, alpha: float) -> Array:
    return np.convolve(residuals, alpha * (1 - alpha) ** np.arange(_SMOOTHING_H))[: len(residuals)]
