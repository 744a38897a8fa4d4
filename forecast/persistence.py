"""The simplest forecast: each hour as it was on the last day that is known."""

import numpy as np

from forecast.series import Array


def persist(history: Array, first: int, hours: int) -> Array:
    """The values from index `first` on: known ones as they are, and the last day over again.

    With less than a day of history, the last value holds.
    """
    if not len(history):
        return np.zeros(hours)
    wanted = np.arange(first, first + hours)
    days_back = np.maximum((wanted - len(history)) // 24 + 1, 0)
    source = wanted - 24 * days_back
    return history[np.where(source >= 0, source, len(history) - 1)]
