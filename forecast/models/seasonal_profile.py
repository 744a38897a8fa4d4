"""A seasonal profile that follows the series as it goes."""

import numpy as np

from forecast.information_set import InformationSet
from forecast.series import Array, Integers

WEEK_H = 168
PRICE_PROFILE_WEEKS = 8
_OUTLIER_SPREADS = 4.0
_SPREAD_MEMORY = 500


class SeasonalProfile:
    """A fading mean for each slot of a period, such as each hour of the week.

    A value moves its slot only so far, so that a spike does not come back a period later.
    """

    def __init__(self, slots: int, memory: float):
        self._memory = memory
        self._means = np.zeros(slots)
        self._counts = [0] * slots
        self._spread, self._seen = 0.0, 0

    def expected(self, slots: Integers) -> Array:
        return self._means[slots]

    def observe(self, slot: int, value: float) -> float:
        """Take in a value, and return how far it was from the profile: 0 for a slot's first."""
        self._counts[slot] += 1
        if self._counts[slot] == 1:
            self._means[slot] = value
            return 0.0
        deviation = value - float(self._means[slot])
        self._seen += 1
        self._spread += (abs(deviation) - self._spread) / min(self._seen, _SPREAD_MEMORY)
        reach = _OUTLIER_SPREADS * self._spread
        self._means[slot] += min(max(deviation, -reach), reach) / min(
            self._counts[slot], self._memory
        )
        return deviation


def price_profile() -> SeasonalProfile:
    return SeasonalProfile(WEEK_H, PRICE_PROFILE_WEEKS)


def week_slots(known: InformationSet, first: int, last: int) -> Integers:
    """Each hour's place in the local week, which prices follow."""
    return 24 * known.almanac.weekday[first:last] + known.almanac.local_hour[first:last]
