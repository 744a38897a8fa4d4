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
    """Times are seconds since 1970 in UTC, and a value is labelled by its interval's start."""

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
        rows = (times_s - self.start_s) // self.step_s
        return self.values.take(rows, mode="clip")

    def means(self, start_s: int, step_s: int, steps: int) -> Array:
        """Means over the steps of another grid, with each value holding for its interval."""
        grain_s = math.gcd(self.step_s, step_s, start_s - self.start_s)
        fine = self.held(start_s + grain_s * np.arange(steps * step_s // grain_s))
        return fine if grain_s == step_s else fine.reshape(steps, -1).mean(axis=1)

    def interpolated_means(self, start_s: int, step_s: int, steps: int) -> Array:
        """The same for readings at an instant, joined by straight lines."""
        grain_s = math.gcd(self.step_s, step_s, start_s - self.start_s)
        middles_s = start_s + grain_s * (np.arange(steps * step_s // grain_s) + 0.5)
        near = self.between(start_s - self.step_s, start_s + steps * step_s + self.step_s)
        fine: Array = np.interp(middles_s, near.times_s, near.values)
        return fine if grain_s == step_s else fine.reshape(steps, -1).mean(axis=1)
