"""A model's recent errors by lead time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecast.series import Array

MEMORY_H = 8 * 168
_SHORTEST_DAY_H = 23


class ErrorHistory:
    """Keeps forecasts until the truth comes in, and for eight weeks after."""

    def __init__(self) -> None:
        self._edges = np.empty(0, dtype=np.int64)
        self._forecasts = np.empty((0, 0))
        self._news: list[tuple[int, Array]] = []
        self._reviewed = -24

    def note(self, edge: int, forecast: Array) -> None:
        """A forecast of the hours from index `edge` on."""
        self._news.append((edge, forecast))

    def review(self, history: Array, scales: Array | None = None) -> Array | None:
        """Once a day, truth − forecast: a row a forecast, a column a lead, NaN where still open.

        Errors are divided by `scales`, which has an entry an hour. In between it gives None.
        """
        if not self._news or not len(history) or len(history) < self._reviewed + _SHORTEST_DAY_H:
            return None
        (edges, forecasts), self._news = zip(*self._news, strict=True), []
        kept = slice(np.searchsorted(self._edges, edges[-1] - MEMORY_H), None)
        self._edges = np.append(self._edges[kept], edges)
        self._forecasts = np.append(self._forecasts[kept], forecasts).reshape(len(self._edges), -1)
        self._reviewed, first, leads = len(history), self._edges[0], self._forecasts.shape[1]

        def by_lead(hourly: Array) -> Array:
            padded = np.append(hourly[first:], np.full(self._edges[-1] - first + leads, np.nan))
            return np.asarray(sliding_window_view(padded, leads)[self._edges - first])

        errors = by_lead(history) - self._forecasts
        return np.asarray(errors if scales is None else errors / by_lead(scales))
