"""The time grid of the OCP, with move blocking: each OCP step spans one or more control steps."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from building.symbolic import Array
from building.time_windows import Integers


@dataclass(frozen=True)
class Horizon:
    """The steps of an OCP, and the aggregation of series from control steps to them.

    Attributes
    ----------
    step_h
        Length of a control step [h].
    lengths
        Number of control steps in each OCP step.
    """

    step_h: float
    lengths: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def hours(self) -> Array:
        """Length of each OCP step [h]."""
        return np.array([self.step_h * length for length in self.lengths])

    @cached_property
    def index(self) -> Integers:
        """For each control step, the OCP step that it falls in."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def starts(self) -> Integers:
        """For each OCP step, its first control step."""
        return np.cumsum((0, *self.lengths[:-1]))

    @cached_property
    def _is_uniform(self) -> bool:
        return max(self.lengths) == 1

    def mean(self, values: Array) -> Array:
        """Return the mean over each OCP step of values given by control step."""
        if self._is_uniform:
            return values[: len(self.lengths)].copy()
        return self._pooled(np.add, values) * (self.step_h / self.hours)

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
        """Return, for each OCP step, the step of an earlier horizon in which it starts.

        Indexing the earlier solution with this shifts it by `steps_elapsed` control steps, and
        repeats its last step.
        """
        return earlier.index.take(self.starts + steps_elapsed, mode="clip")


@cache
def move_blocking(step_h: float, horizon_h: int, fine_h: int, steps_into_hour: int) -> Horizon:
    """Return a horizon of single control steps at first, and whole clock hours after that.

    Parameters
    ----------
    step_h
        Length of a control step [h].
    horizon_h
        Length of the horizon [h], counted from the start of the present hour if it has blocks.
    fine_h
        Inputs are held for whole hours beyond this [h], counted likewise.
    steps_into_hour
        Control steps that have passed in the present hour.
    """
    per_hour = round(1 / step_h)
    if fine_h >= horizon_h:
        return Horizon(step_h, (1,) * (horizon_h * per_hour))
    fine = (1,) * (fine_h * per_hour - steps_into_hour)
    return Horizon(step_h, fine + (per_hour,) * (horizon_h - fine_h))
