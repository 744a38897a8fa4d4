"""The time grid of the OCP, with move blocking: an OCP step spans control steps, or half of one."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from building.symbolic import Array
from building.time_windows import Integers


@dataclass(frozen=True)
class Horizon:
    """The steps of an OCP, and the aggregation of series from control steps to them.

    `lengths` has the number of control steps, each of `step_h` hours, in each OCP step.
    """

    step_h: float
    lengths: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def hours(self) -> Array:
        """Length of each OCP step [h]."""
        return np.array([self.step_h * length for length in self.lengths])

    @cached_property
    def _edges(self) -> Array:
        return np.cumsum((0.0, *self.lengths))

    @cached_property
    def index(self) -> Integers:
        """For each control step, the OCP step in which it starts."""
        return self.index_at(np.arange(self._edges[-1]))

    @cached_property
    def starts(self) -> Integers:
        """For each OCP step, its first control step."""
        return self._edges[:-1].astype(int)

    def index_at(self, steps: Array | float) -> Integers:
        """Return the OCP step at times that are counted in control steps; the last one beyond."""
        return np.asarray(self._edges[1:-1].searchsorted(steps, "right"))

    def mean(self, values: Array) -> Array:
        """Return the mean over each OCP step of values given by control step."""
        return self._pooled(np.add, values) * (self.step_h / np.maximum(self.hours, self.step_h))

    def highest(self, values: Array) -> Array:
        """Return the maximum over each OCP step of values given by control step."""
        return self._pooled(np.maximum, values)

    def lowest(self, values: Array) -> Array:
        """Return the minimum over each OCP step of values given by control step."""
        return self._pooled(np.minimum, values)

    def lower_bound_at_ends(self, lower_bound: Array) -> Array:
        """Return the bound at each OCP step's end that covers both that step and the next."""
        ends = self.highest(lower_bound)
        ends[:-1] = np.maximum(ends[:-1], ends[1:])
        return ends

    def _pooled(self, reduction: np.ufunc, values: Array) -> Array:
        return np.asarray(reduction.reduceat(values[: len(self.index)], self.starts))

    def warm_start_indices(self, earlier: "Horizon", steps_elapsed: int) -> Integers:
        """Return the step of an earlier horizon in which each starts, so as to shift its plan."""
        return earlier.index_at(self._edges[:-1] + steps_elapsed)


@cache
def move_blocking(
    step_h: float, horizon_h: int, fine_h: int, steps_into_hour: int, finest_h: float = 1.0
) -> Horizon:
    """Return a horizon of short steps at first, and whole clock hours after that.

    The short steps are control steps, but no longer than `finest_h`. They end `fine_h` after the
    start of the present hour, from which `horizon_h` counts too if there are blocks.
    """
    per_hour, parts = round(1 / step_h), round(max(step_h / finest_h, 1))
    count = horizon_h * per_hour if fine_h >= horizon_h else fine_h * per_hour - steps_into_hour
    return Horizon(step_h, (1 / parts,) * (count * parts) + (per_hour,) * (horizon_h - fine_h))
