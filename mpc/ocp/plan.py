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

    Attributes
    ----------
    horizon
        The OCP's steps.
    series
        Each variable and output by name, with an entry for each OCP step. Temperatures
        (``<node>_temp_c``) hold at a step's end, and powers such as ``hp_heat_kw`` throughout it.
        ``objective`` has one entry, the value of the OCP's objective.
    fallback
        "second_solver" if the preferred solver failed, or else None.
    """

    horizon: Horizon
    series: Mapping[str, Array]
    fallback: Fallback | None

    def __getitem__(self, name: str) -> Array:
        return self.series[name]

    def at(self, name: str, step: int) -> float:
        """Return a series' value in a control step, counted from the plan's start."""
        return float(self.series[name][self.horizon.index[step]])

    def window(self, name: str, step: int, count: int) -> Array:
        """Return a series over `count` control steps from `step`, repeating its last value."""
        rows = self.horizon.index[step : step + count]
        if len(rows) < count:
            rows = self.horizon.index.take(np.arange(step, step + count), mode="clip")
        return self.series[name][rows]
