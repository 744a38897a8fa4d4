"""Heat from wind and PV, and what it saves: the paper's equations 9 to 15.

The keys of configs/studies/power-to-heat.toml.
"""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy.optimize import brentq

from building.parameters import Parameters
from building.symbolic import Array
from heatshift.studies.energy_system.fleet.settings import FleetScenario, Years

Amount = Annotated[float, Field(ge=0, le=1e7)]


class PowerToHeat(Parameters):
    wind_mw: tuple[Amount, ...] = Field(min_length=1, max_length=25)
    plant_kw: tuple[Annotated[Amount, Field(gt=0)], ...] = Field(min_length=1, max_length=6)
    cop: tuple[Annotated[float, Field(ge=0.5, le=10)], ...] = Field(min_length=1, max_length=4)
    heat_cost_per_mwh: tuple[Amount, ...] = Field(min_length=1, max_length=6)
    balancing_per_mwh: Amount
    network_per_mwh: Amount
    with_fleet: bool
    price: Literal["hourly", "average"]
    only_when_it_pays: bool
    interest_pct: float = Field(ge=0, le=50)
    payback_years: Years
    demand_mwh: float = Field(gt=0, le=1e8)
    full_load_hours: float = Field(ge=100, le=5000)
    wind_file_rating: float = Field(gt=0)


class PowerToHeatScenario(FleetScenario):
    command = "power-to-heat"
    bases: ClassVar[tuple[str, ...]] = ("fleet", "power-to-heat")
    read_sections: ClassVar[set[str] | None] = {
        *(FleetScenario.read_sections or ()),
        "power_to_heat",
    }

    power_to_heat: PowerToHeat


_CUT_IN_M_S, _RATED_M_S = 3.0, 12.0


def capacity_factor(wind_m_s: Array) -> Array:
    """A cubic power curve."""
    cubed = wind_m_s**3 - _CUT_IN_M_S**3
    return np.asarray(np.clip(cubed / (_RATED_M_S**3 - _CUT_IN_M_S**3), 0, 1))


def wind_factor(wind_m_s: Array, mean: float) -> float:
    """On a station's wind, for this mean capacity factor. A ValueError if it is too often calm."""
    return float(brentq(lambda factor: capacity_factor(factor * wind_m_s).mean() - mean, 0, 100))


@dataclass(frozen=True)
class PowerAbsorbed:
    """What the plant draws in each step. It takes PV before wind."""

    pv_kwh: Array
    wind_kwh: Array
    cop: float

    @classmethod
    def of(
        cls, pv_kwh: Array, wind_kwh: Array, most_heat_kwh: Array, cop: float
    ) -> "PowerAbsorbed":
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
