"""Heat from wind and PV, and what it saves: the paper's equations 9 to 15."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from building.algebra import Array

_CUT_IN_M_S, _RATED_M_S = 3.0, 12.0


def capacity_factor(wind_m_s: Array) -> Array:
    """A cubic power curve."""
    cubed = wind_m_s**3 - _CUT_IN_M_S**3
    return np.asarray(np.clip(cubed / (_RATED_M_S**3 - _CUT_IN_M_S**3), 0, 1))


def wind_factor(wind_m_s: Array, mean: float) -> float:
    """On a station's wind, for this mean capacity factor. A ValueError if it is too often calm."""
    return float(brentq(lambda factor: capacity_factor(factor * wind_m_s).mean() - mean, 0, 100))


@dataclass(frozen=True)
class Intake:
    """What the plant draws in each step. It takes PV before wind."""

    pv_kwh: Array
    wind_kwh: Array
    cop: float

    @classmethod
    def of(cls, pv_kwh: Array, wind_kwh: Array, most_heat_kwh: Array, cop: float) -> "Intake":
        """`most_heat_kwh` is the lesser of the plant's size and the grid's demand."""
        from_pv = np.minimum(pv_kwh, most_heat_kwh / cop)
        return cls(from_pv, np.minimum(wind_kwh, most_heat_kwh / cop - from_pv), cop)

    def heat_and_saving(
        self, heat_cost: float, pv_cost: Array, wind_cost: Array, only_when_it_pays: bool
    ) -> tuple[float, float]:
        """All costs are for a kWh."""
        heat_kwh = saving = 0.0
        for kwh, cost in (self.pv_kwh, pv_cost), (self.wind_kwh, wind_cost):
            gain = self.cop * heat_cost - cost
            used_kwh = kwh * (gain > 0) if only_when_it_pays else kwh
            heat_kwh += self.cop * float(used_kwh.sum())
            saving += float(used_kwh @ gain)
        return heat_kwh, saving
