"""A seasonal profile, updated online by exponential smoothing."""

import numpy as np

from forecast.information_set import InformationSet
from forecast.series import Array, Integers

WEEK_H = 168
PRICE_PROFILE_WEEKS = 8
_OUTLIER_SPREADS = 4.0
_SPREAD_MEMORY = 500


class SeasonalProfile:
    """A running mean for each slot of a period, such as each hour of the week.

    Deviations are clipped at four times their mean absolute value, so that a spike does not
    return a period later.

    Parameters
    ----------
    slots
        The number of slots in a period.
    memory
        The number of values after which a slot's mean forgets exponentially, at 1 / `memory`.
    """

    def __init__(self, slots: int, memory: float):
        self._memory = memory
        self._means = np.zeros(slots)
        self._counts = [0] * slots
        self._spread, self._observed = 0.0, 0

    def expected(self, slots: Integers) -> Array:
        """Return the profile's value in each of the slots."""
        return self._means[slots]

    def observe(self, slot: int, value: float) -> float:
        """Update a slot, and return the value's deviation from it, or 0 for its first value."""
        self._counts[slot] += 1
        if self._counts[slot] == 1:
            self._means[slot] = value
            return 0.0
        deviation = value - float(self._means[slot])
        self._observed += 1
        self._spread += (abs(deviation) - self._spread) / min(self._observed, _SPREAD_MEMORY)
        limit = _OUTLIER_SPREADS * self._spread
        clipped = min(max(deviation, -limit), limit)
        self._means[slot] += clipped / min(self._counts[slot], self._memory)
        return deviation


def price_profile() -> SeasonalProfile:
    """Make an empty weekly profile for hourly prices."""
    return SeasonalProfile(WEEK_H, PRICE_PROFILE_WEEKS)


def week_slots(info: InformationSet, first: int, last: int) -> Integers:
    """Return the hour of the local week for the hour indices from `first` up to `last`."""
    return 24 * info.calendar.weekday[first:last] + info.calendar.local_hour[first:last]
