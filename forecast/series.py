"""Time series on a regular grid, and their resampling."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]

HOUR_S = 3600


@dataclass(frozen=True)
class Series:
    """A time series with a fixed step. Each value is labelled by the start of its interval.

    Attributes
    ----------
    start_s
        The start of the first interval [s since 1970, UTC].
    step_s
        The length of an interval [s].
    values
        One row for each interval. It may have columns.
    """

    start_s: int
    step_s: int
    values: Array

    @property
    def end_s(self) -> int:
        """The end of the last interval [s since 1970]."""
        return self.start_s + self.step_s * len(self.values)

    @property
    def times_s(self) -> Integers:
        """The start of each interval [s since 1970]."""
        return self.start_s + self.step_s * np.arange(len(self.values))

    def between(self, start_s: int, end_s: int) -> "Series":
        """Select the intervals that overlap the time from `start_s` up to `end_s`."""
        first = min(max((start_s - self.start_s) // self.step_s, 0), len(self.values))
        last = max(-((self.start_s - end_s) // self.step_s), first)
        return Series(self.start_s + first * self.step_s, self.step_s, self.values[first:last])

    def held(self, times_s: Integers) -> Array:
        """Sample with a zero-order hold. Outside the series, its first or last value holds."""
        return self.values.take((times_s - self.start_s) // self.step_s, axis=0, mode="clip")

    def means(self, start_s: int, step_s: int, steps: int) -> Array:
        """Average over `steps` steps of another grid, with a zero-order hold."""
        fine_step_s = math.gcd(self.step_s, step_s, start_s - self.start_s)
        return _coarsened(
            self.held(np.arange(start_s, start_s + steps * step_s, fine_step_s)), steps
        )

    def interpolated_means(self, start_s: int, step_s: int, steps: int) -> Array:
        """Average over `steps` steps of another grid, with linear interpolation.

        Use this for instantaneous readings, such as a temperature.
        """
        fine_step_s = math.gcd(self.step_s, step_s, start_s - self.start_s)
        times_s = np.arange(start_s, start_s + steps * step_s, fine_step_s)
        share = ((times_s - self.start_s) % self.step_s + fine_step_s / 2) / self.step_s
        before, after = self.held(times_s), self.held(times_s + self.step_s)
        return _coarsened(before + (share * (after - before).T).T, steps)


def _coarsened(fine: Array, steps: int) -> Array:
    if len(fine) == steps:
        return fine
    return np.asarray(fine.reshape(steps, -1, *fine.shape[1:]).mean(axis=1))
