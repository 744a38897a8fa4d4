"""The steps of a plan, each of which is one or more control steps long."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from building.symbolic import Array
from building.time_windows import Integers


@dataclass(frozen=True)
class Horizon:
    step_h: float
    lengths: tuple[int, ...]
    """How many control steps each of the plan's steps takes."""

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def hours(self) -> Array:
        return np.array([self.step_h * length for length in self.lengths])

    @cached_property
    def index(self) -> Integers:
        """For each control step, the plan's step that it falls in."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def starts(self) -> Integers:
        """Each step's first control step."""
        return np.cumsum((0, *self.lengths[:-1]))

    @cached_property
    def _is_uniform(self) -> bool:
        return max(self.lengths) == 1

    def mean(self, values: Array) -> Array:
        """Values by the control step as values by the plan's, like the three that follow."""
        if self._is_uniform:
            return values[: len(self.lengths)].copy()
        return self._pooled(np.add, values) * (self.step_h / self.hours)

    def highest(self, values: Array) -> Array:
        return self._pooled(np.maximum, values)

    def lowest(self, values: Array) -> Array:
        return self._pooled(np.minimum, values)

    def at_ends(self, minimum: Array) -> Array:
        """What must hold at each step's end, for a minimum to hold in it and in the next."""
        ends = self.highest(minimum)
        ends[:-1] = np.maximum(ends[:-1], ends[1:])
        return ends

    def _pooled(self, how: np.ufunc, values: Array) -> Array:
        return np.asarray(how.reduceat(values[: len(self.index)], self.starts))

    def carried_from(self, earlier: "Horizon", steps_on: int) -> Integers:
        """For each step, the one of an earlier plan that is its best guess."""
        return earlier.index.take(self.starts + steps_on, mode="clip")


@cache
def move_blocking(step_h: float, horizon_h: int, fine_h: int, steps_into_hour: int) -> Horizon:
    """Control steps up to a full hour of the clock, and whole hours from there."""
    per_hour = round(1 / step_h)
    if fine_h >= horizon_h:
        return Horizon(step_h, (1,) * (horizon_h * per_hour))
    fine = (1,) * (fine_h * per_hour - steps_into_hour)
    return Horizon(step_h, fine + (per_hour,) * (horizon_h - fine_h))
