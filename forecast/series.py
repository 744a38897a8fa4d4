"""Values on a regular grid of time."""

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
    """Times are seconds since 1970 in UTC, and a value is labelled by its interval's start.

    `values` has a row a time, and may have columns.
    """

    start_s: int
    step_s: int
    values: Array

    @property
    def end_s(self) -> int:
        return self.start_s + self.step_s * len(self.values)

    @property
    def times_s(self) -> Integers:
        return self.start_s + self.step_s * np.arange(len(self.values))

    def between(self, start_s: int, end_s: int) -> "Series":
        """The intervals that overlap a span."""
        first = min(max((start_s - self.start_s) // self.step_s, 0), len(self.values))
        last = max(-((self.start_s - end_s) // self.step_s), first)
        return Series(self.start_s + first * self.step_s, self.step_s, self.values[first:last])

    def held(self, times_s: Integers) -> Array:
        """The value of the interval that contains each time, or of the nearest one."""
        return self.values.take((times_s - self.start_s) // self.step_s, axis=0, mode="clip")

    def means(self, start_s: int, step_s: int, steps: int) -> Array:
        """Means over the steps of another grid, with each value holding for its interval."""
        grain_s = math.gcd(self.step_s, step_s, start_s - self.start_s)
        return _coarsened(self.held(np.arange(start_s, start_s + steps * step_s, grain_s)), steps)

    def interpolated_means(self, start_s: int, step_s: int, steps: int) -> Array:
        """The same for readings at an instant, joined by straight lines."""
        grain_s = math.gcd(self.step_s, step_s, start_s - self.start_s)
        times_s = np.arange(start_s, start_s + steps * step_s, grain_s)
        share = ((times_s - self.start_s) % self.step_s + grain_s / 2) / self.step_s
        before, after = self.held(times_s), self.held(times_s + self.step_s)
        return _coarsened(before + (share * (after - before).T).T, steps)


def _coarsened(fine: Array, steps: int) -> Array:
    if len(fine) == steps:
        return fine
    return np.asarray(fine.reshape(steps, -1, *fine.shape[1:]).mean(axis=1))
