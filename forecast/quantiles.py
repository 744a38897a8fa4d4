"""A model's forecast with its quantiles, which come from its own recent errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from forecast.model import PRICE, SUN, TEMPERATURE, History, Model, Persistence
from forecast.record import Known
from forecast.series import Array
from forecast.track_record import TrackRecord

LEVELS = (0.1, 0.9)
LEAST_ERRORS = 14
_SUNLIT_W_M2 = 30.0


@dataclass(frozen=True)
class Quantity:
    """A series, and what is assumed of its errors before any have been seen."""

    history: History
    first_spread: Callable[[Known], float]
    """Half the width of the interval at long leads."""
    scales: Callable[[Known], Array | None] = lambda known: None
    """What its errors are proportional to in each hour; NaN where they tell nothing."""
    lowest: float = -np.inf


def _sunlight(known: Known) -> Array:
    clear = known.almanac.clear_ghi_w_m2
    return np.where(clear > _SUNLIT_W_M2, clear, np.nan)


SPOT = Quantity(PRICE, lambda known: 0.5 * float(np.abs(known.published.values[-24:]).mean()))
OUTDOOR = Quantity(TEMPERATURE, lambda known: 4.0)
IRRADIANCE = Quantity(SUN, lambda known: 0.35, _sunlight, lowest=0.0)


class Banded:
    """Rows of (expected, low, high) by the hour. Known hours have no spread.

    Where the model cannot tell yet, persistence stands in.
    """

    def __init__(self, quantity: Quantity, model: Model, leads: int):
        self._quantity, self._model, self._leads = quantity, model, leads
        self._fallback = Persistence(quantity.history)
        self._record = TrackRecord()
        self._offsets = np.full((leads, 3), np.nan)
        self._edge, self._ahead = -1, np.zeros((leads, 3))
        self._scales: Array | None = None
        self._almanac: object = None
        self.source = self._fallback.name

    def rows(self, known: Known, first: int, count: int) -> Array:
        """The hours from index `first` on."""
        history = self._quantity.history(known)
        if len(history) != self._edge:
            self._edge, self._ahead = len(history), self._forecast(known, history)
        past = history[first : first + count]
        rows = np.empty((count, 3))
        rows[: len(past)] = past[:, None]
        leads = np.arange(first + len(past), first + count) - len(history)
        rows[len(past) :] = self._ahead.take(leads, axis=0, mode="clip")
        return rows

    def _forecast(self, known: Known, history: Array) -> Array:
        expected, self.source = self._model.predict(known, self._leads), self._model.name
        if expected is None or not np.isfinite(expected).all():
            expected, self.source = self._fallback.predict(known, self._leads), self._fallback.name
        if known.almanac is not self._almanac:
            self._almanac, self._scales = known.almanac, self._quantity.scales(known)
        if (errors := self._record.review(history, self._scales)) is not None:
            self._offsets = _offsets(errors)
        self._record.note(len(history), expected)
        offsets = self._offsets
        if np.isnan(offsets).any():
            growth = -np.expm1(np.arange(-1.0, -self._leads - 1, -1) / 6)
            assumed = np.outer(self._quantity.first_spread(known) * growth, [0, -1, 1])
            offsets = np.where(np.isnan(offsets), assumed, offsets)
        if self._scales is not None:
            offsets = offsets * np.fmax(self._scales[len(history) :][: self._leads, None], 0)
        return np.asarray(np.maximum(expected[:, None] + offsets, self._quantity.lowest))


def _offsets(errors: Array) -> Array:
    """Each lead's quantiles, placed so that a further error falls below them as often as stated."""
    ordered, counts = np.sort(errors, axis=0), np.isfinite(errors).sum(axis=0)
    offsets, leads = np.zeros((len(counts), 3)), np.arange(len(counts))
    for column, level in enumerate(LEVELS, start=1):
        rank = np.clip(level * (counts + 1) - 1, 0, np.maximum(counts - 1, 0))
        below, above = (ordered[f(rank).astype(int), leads] for f in (np.floor, np.ceil))
        offsets[:, column] = below + rank % 1 * (above - below)
    offsets[counts < LEAST_ERRORS] = np.nan
    return offsets
