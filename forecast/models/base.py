"""The interface of an hourly model, the persistence model, and tools that models share."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Protocol

import numpy as np

from forecast.information_set import InformationSet
from forecast.series import Array

HistoryGetter = Callable[[InformationSet], Array]
"""Selects one hourly series from an information set."""
PRICE: HistoryGetter = attrgetter("price_per_kwh")
TEMPERATURE: HistoryGetter = attrgetter("temp_c")
SUN: HistoryGetter = attrgetter("ghi_w_m2")


class SeriesModel(Protocol):
    """An hourly point forecast of one series. It may keep state, so call it in order of time."""

    @property
    def name(self) -> str:
        """The name under which reports show the model."""

    def predict(self, info: InformationSet, leads: int) -> Array | None:
        """Forecast the hours that follow the last known value of the series.

        Parameters
        ----------
        info
            What is known now.
        leads
            The number of hours. It is the same in every call.

        Returns
        -------
        numpy.ndarray or None
            One value for each hour, or None while the history is too short.
        """


@dataclass(frozen=True)
class Persistence:
    """The seasonal naive forecast, which repeats the last 24 known hours.

    With a shorter history, the last known value fills the gaps.
    """

    history: HistoryGetter
    name: str = "persistence"

    def predict(self, info: InformationSet, leads: int) -> Array:
        """Forecast the next `leads` hours. Without any history they are zero."""
        history = self.history(info)
        if not len(history):
            return np.zeros(leads)
        source = len(history) - 24 + np.arange(leads) % 24
        return history[np.where(source >= 0, source, -1)]


class RefitTimer:
    """The schedule of a model's fits: daily until one succeeds, then every `refit_days`."""

    def __init__(self, refit_days: int):
        self._every_h = 24 * refit_days
        self._last_h = 0

    def due(self, hours: int, fitted: bool) -> bool:
        """Return whether to fit now, and if so restart the timer.

        Parameters
        ----------
        hours
            The length of the history [h].
        fitted
            Whether the model has a fit.
        """
        if hours - self._last_h < (self._every_h if fitted else 24):
            return False
        self._last_h = hours
        return True


def ridge(gram: Array, moments: Array, penalty: float, prior: Array | float = 0.0) -> Array:
    """Solve a stack of ridge regressions, min ‖y − X b‖² + λ ‖b − b₀‖².

    Parameters
    ----------
    gram
        XᵀX, of shape (..., n, n).
    moments
        Xᵀy, of shape (..., n).
    penalty
        λ.
    prior
        b₀, towards which the coefficients are shrunk.

    Returns
    -------
    numpy.ndarray
        b = (XᵀX + λ I)⁻¹ (Xᵀy + λ b₀).
    """
    left = gram + penalty * np.eye(gram.shape[-1])
    return np.asarray(np.linalg.solve(left, (moments + penalty * prior)[..., None])[..., 0], float)
