"""A solution of the OCP."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from building.symbolic import Array
from mpc.interface import Fallback
from mpc.ocp.horizon import Horizon

NEGLIGIBLE_KW = 0.02
"""A planned power up to this counts as zero [kW]."""


def significant_kw(power_kw: float) -> float:
    """Return a planned power, or 0 if it is negligible [kW]."""
    return power_kw if power_kw > NEGLIGIBLE_KW else 0.0


@dataclass(frozen=True)
class Plan:
    """A solution of the OCP. ``plan[name]`` is one of its series.

    Each variable and output has an entry for each OCP step. Temperatures (``<node>_temp_c``) hold
    at a step's end, and powers throughout it. ``objective`` has one entry.
    """

    horizon: Horizon
    series: Mapping[str, Array]
    fallback: Fallback | None

    def __getitem__(self, name: str) -> Array:
        return self.series[name]

    def at(self, name: str, step: float) -> float:
        """Return a series' value at a time, counted in control steps from the plan's start."""
        return float(self.series[name][self.horizon.index_at(step)])

    def window(self, name: str, step: int, count: int) -> Array:
        """Return a series' means over `count` control steps from `step`, repeating its last."""
        halves = step + np.arange(count) + np.array([[0], [0.5]])
        return np.asarray(self.series[name][self.horizon.index_at(halves)].mean(axis=0))
