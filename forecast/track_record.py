"""A model's recent errors by lead time."""

from collections import deque

import numpy as np

from forecast.series import Array

MEMORY_H = 8 * 168
_SHORTEST_DAY_H = 23


class TrackRecord:
    """Keeps forecasts until the truth comes in, and for eight weeks after."""

    def __init__(self) -> None:
        self._edges: deque[int] = deque()
        self._forecasts: deque[Array] = deque()
        self._reviewed = -24

    def note(self, edge: int, forecast: Array) -> None:
        """A forecast of the hours from index `edge` on."""
        self._edges.append(edge)
        self._forecasts.append(forecast)
        while self._edges[0] < edge - MEMORY_H:
            self._edges.popleft()
            self._forecasts.popleft()

    def review(self, history: Array, scales: Array | None = None) -> Array | None:
        """Once a day, truth − forecast: a row a forecast, a column a lead, NaN where still open.

        Errors are divided by `scales`, which has an entry an hour. In between it gives None.
        """
        if not self._edges or not len(history) or len(history) < self._reviewed + _SHORTEST_DAY_H:
            return None
        self._reviewed, forecasts = len(history), np.array(self._forecasts)
        hours = np.array(self._edges)[:, None] + np.arange(forecasts.shape[-1])
        truth = np.where(hours < len(history), history.take(hours, mode="clip"), np.nan)
        return np.asarray((truth - forecasts) / (1.0 if scales is None else scales[hours]))
