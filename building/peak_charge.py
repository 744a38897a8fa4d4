"""A monthly charge on the home's highest import, as the bill and the plan both see it."""

from dataclasses import dataclass

import numpy as np

from building.symbolic import Array

_STEP_MARGIN = 0.15
"""Plans stay this share below a step's edge, since the household's load is not known exactly."""
_JUMP_KW = 1.0
"""Plans price the jump to the next step as a slope over this much [kW]."""


@dataclass(frozen=True)
class PeakCharge:
    """The charge on the mean of a month's highest intervals.

    Attributes
    ----------
    per_kw
        The price of each kW of that mean, with VAT [currency/kW].
    steps
        Pairs of an upper edge [kW] and the month's charge up to it [currency], in ascending order.
        The last also holds above its edge.
    min_kw
        The least that is charged for [kW].
    interval_s, count, one_a_day
        The intervals' length [s], how many the mean is of, and whether they are of different days.
    """

    per_kw: float = 0.0
    steps: tuple[tuple[float, float], ...] = ()
    min_kw: float = 0.0
    interval_s: int = 900
    count: int = 1
    one_a_day: bool = True

    def amount(self, peak_kw: Array) -> Array:
        """Return a whole month's charge for each mean peak [currency]."""
        peak_kw = np.maximum(peak_kw, self.min_kw)
        if not self.steps:
            return self.per_kw * peak_kw
        edges_kw, amounts = np.array(self.steps).T
        step = np.searchsorted(edges_kw[:-1], peak_kw - 1e-9)
        return np.asarray(self.per_kw * peak_kw + amounts[step])

    def margin(self, peak_kw: float) -> tuple[float, float]:
        """Return the import that adds nothing to a peak's charge [kW], and the price of more."""
        peak_kw = max(peak_kw, self.min_kw)
        for (edge_kw, amount), (_, next_amount) in zip(self.steps, self.steps[1:], strict=False):
            if peak_kw <= edge_kw and not self.per_kw:
                return max(peak_kw, (1 - _STEP_MARGIN) * edge_kw), (next_amount - amount) / _JUMP_KW
        return peak_kw, self.per_kw
