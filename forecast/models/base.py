"""What every hourly model does, and the simplest one."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Protocol

import numpy as np

from forecast.information_set import InformationSet
from forecast.series import Array

HistoryGetter = Callable[[InformationSet], Array]
PRICE: HistoryGetter = attrgetter("price_per_kwh")
TEMPERATURE: HistoryGetter = attrgetter("temp_c")
SUN: HistoryGetter = attrgetter("ghi_w_m2")


class SeriesModel(Protocol):
    """A model of one series. It is shown ever later times, and may keep what it has learnt."""

    @property
    def name(self) -> str: ...

    def predict(self, known: InformationSet, leads: int) -> Array | None:
        """The hours that follow the series' history, or None while that is too short to tell."""


@dataclass(frozen=True)
class Persistence:
    """Each hour as it was on the last known day. With less than a day, the last value holds."""

    history: HistoryGetter
    name: str = "persistence"

    def predict(self, known: InformationSet, leads: int) -> Array:
        history = self.history(known)
        if not len(history):
            return np.zeros(leads)
        source = len(history) - 24 + np.arange(leads) % 24
        return history[np.where(source >= 0, source, -1)]


class RefitTimer:
    """Says when a fit is due: every few days once there is one, and daily until then."""

    def __init__(self, refit_days: int):
        self._every_h = 24 * refit_days
        self._last_h = 0

    def due(self, hours: int, fitted: bool) -> bool:
        if hours - self._last_h < (self._every_h if fitted else 24):
            return False
        self._last_h = hours
        return True


def ridge(gram: Array, moments: Array, penalty: float, towards: Array | float = 0.0) -> Array:
    """A stack of ridge regressions from X'X and X'y, each shrunk towards given coefficients."""
    left = gram + penalty * np.eye(gram.shape[-1])
    return np.asarray(
        np.linalg.solve(left, (moments + penalty * towards)[..., None])[..., 0], float
    )
