"""A model's recent errors, by lead time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecast.series import Array

MEMORY_H = 8 * 168
"""How long a forecast's errors are kept [h]."""
_SHORTEST_DAY_H = 23


class ErrorHistory:
    """The forecasts of the last eight weeks, to be compared with what was then observed."""

    def __init__(self) -> None:
        self._origins = np.empty(0, dtype=np.int64)
        self._forecasts = np.empty((0, 0))
        self._pending: list[tuple[int, Array]] = []
        self._evaluated_h = -24

    def add(self, origin: int, forecast: Array) -> None:
        """Store an hourly forecast whose first value is for the hour index `origin`."""
        self._pending.append((origin, forecast))

    def evaluate(self, history: Array, scales: Array | None = None) -> Array | None:
        """Compute the errors of the stored forecasts, at most once a day.

        Parameters
        ----------
        history
            The observed hourly series.
        scales
            Hourly values by which the errors are divided.

        Returns
        -------
        numpy.ndarray or None
            Observation − forecast, with a row for each forecast and a column for each lead time. It
            is NaN where there is no observation yet. None if no evaluation is due.
        """
        if (
            not self._pending
            or not len(history)
            or len(history) < self._evaluated_h + _SHORTEST_DAY_H
        ):
            return None
        (origins, forecasts), self._pending = zip(*self._pending, strict=True), []
        kept = slice(np.searchsorted(self._origins, origins[-1] - MEMORY_H), None)
        self._origins = np.append(self._origins[kept], origins)
        self._forecasts = np.append(self._forecasts[kept], forecasts).reshape(
            len(self._origins), -1
        )
        self._evaluated_h, first, leads = len(history), self._origins[0], self._forecasts.shape[1]

        def by_lead(hourly: Array) -> Array:
            padded = np.append(hourly[first:], np.full(self._origins[-1] - first + leads, np.nan))
            return np.asarray(sliding_window_view(padded, leads)[self._origins - first])

        errors = by_lead(history) - self._forecasts
        return np.asarray(errors if scales is None else errors / by_lead(scales))
