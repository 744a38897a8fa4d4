"""Forecast combination: several models of one series, weighted by their recent errors."""

from collections.abc import Sequence

import numpy as np

from forecast.information_set import InformationSet
from forecast.models.base import HistoryGetter, SeriesModel
from forecast.models.error_history import ErrorHistory
from forecast.series import Array

DEFAULT_EXPONENT = 12
"""A model with a 10 % larger mean absolute error gets a third of the weight."""
INVERSE_VARIANCE = 2
"""The exponent for models with independent errors, whose best weight is the inverse variance."""
_LEAD_SMOOTHING = np.array([1.0, 2.0, 3.0, 2.0, 1.0])


class Ensemble:
    """A weighted mean of models, with weights w ∝ MAE^(−exponent) at each lead time.

    The mean absolute errors are those of the last eight weeks, smoothed over neighbouring lead
    times. Weights are equal until all models have been compared. A model that has too little
    history is left out.

    Parameters
    ----------
    history
        Selects the series from an information set.
    models
        The members.
    name
        The name that reports show.
    exponent
        The greater it is, the more the best member dominates.

    Attributes
    ----------
    weights : numpy.ndarray
        One row for each model, and after the first comparison one column for each lead time.
    """

    def __init__(
        self,
        history: HistoryGetter,
        models: Sequence[SeriesModel],
        name: str = "combined",
        exponent: int = DEFAULT_EXPONENT,
    ):
        self._history, self._models, self.name = history, models, name
        self._exponent = exponent
        self._error_histories = [ErrorHistory() for _ in models]
        self.weights: Array = np.full((len(models), 1), 1 / len(models))

    def predict(self, info: InformationSet, leads: int) -> Array | None:
        """Forecast the next `leads` hours, or return None if no member can."""
        forecasts = [f for model in self._models if (f := model.predict(info, leads)) is not None]
        if len(forecasts) < len(self._models):
            return np.mean(forecasts, axis=0) if forecasts else None
        history = self._history(info)
        errors = [e for past in self._error_histories if (e := past.evaluate(history)) is not None]
        if errors:
            totals = np.nansum(np.abs(errors), axis=1)
            smooth = np.array([np.convolve(t, _LEAD_SMOOTHING, "same") for t in totals]) + 1e-12
            skill = (smooth.min(axis=0) / smooth) ** self._exponent
            self.weights = skill / skill.sum(axis=0)
        for past, forecast in zip(self._error_histories, forecasts, strict=True):
            past.add(len(history), forecast)
        return np.asarray((self.weights * forecasts).sum(axis=0))
