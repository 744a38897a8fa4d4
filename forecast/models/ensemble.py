"""Several models of one series, weighted by their recent errors."""

from collections.abc import Sequence

import numpy as np

from forecast.information_set import InformationSet
from forecast.models.base import HistoryGetter, SeriesModel
from forecast.models.error_history import ErrorHistory
from forecast.series import Array

SHARPNESS = 12
"""A model with a 10 % larger mean absolute error gets a third of the weight."""
INDEPENDENT = 2
"""For models whose errors have nothing in common, the inverse variance is the best weight."""
_NEIGHBOURING_LEADS = np.array([1.0, 2.0, 3.0, 2.0, 1.0])


class Ensemble:
    """Weights are by lead time. They are equal until all models have been tried side by side."""

    def __init__(
        self,
        history: HistoryGetter,
        models: Sequence[SeriesModel],
        name: str = "combined",
        sharpness: int = SHARPNESS,
    ):
        self._history, self._models, self.name = history, models, name
        self._sharpness = sharpness
        self._records = [ErrorHistory() for _ in models]
        self.weights: Array = np.full((len(models), 1), 1 / len(models))

    def predict(self, known: InformationSet, leads: int) -> Array | None:
        forecasts = [f for model in self._models if (f := model.predict(known, leads)) is not None]
        if len(forecasts) < len(self._models):
            return np.mean(forecasts, axis=0) if forecasts else None
        history = self._history(known)
        reviews = [e for record in self._records if (e := record.review(history)) is not None]
        if reviews:
            totals = np.nansum(np.abs(reviews), axis=1)
            smooth = np.array([np.convolve(t, _NEIGHBOURING_LEADS, "same") for t in totals]) + 1e-12
            merit = (smooth.min(axis=0) / smooth) ** self._sharpness
            self.weights = merit / merit.sum(axis=0)
        for record, forecast in zip(self._records, forecasts, strict=True):
            record.note(len(history), forecast)
        return np.asarray((self.weights * forecasts).sum(axis=0))
