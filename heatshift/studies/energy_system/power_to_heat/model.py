"""The power-to-heat study's parameters and model: equations 9 to 15 of Puchegger."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy.optimize import brentq

from building.parameters import Parameters
from building.symbolic import Array
from heatshift.studies.energy_system.fleet.settings import FleetScenario, Years

_CUT_IN_M_S, _RATED_M_S = 3.0, 12.0
Amount = Annotated[float, Field(ge=0, le=1e7)]


class PowerToHeat(Parameters):
    """The section `[power_to_heat]`. configs/studies/power-to-heat.toml explains each key."""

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
    """The scenario of `heatshift study power-to-heat`, with the fleet that supplies PV surplus."""

    command = "power-to-heat"
    bases: ClassVar[tuple[str, ...]] = ("fleet", "power-to-heat")
    read_sections: ClassVar[set[str] | None] = {
        *(FleetScenario.read_sections or ()),
        "power_to_heat",
    }

    power_to_heat: PowerToHeat


def capacity_factor(wind_m_s: Array) -> Array:
    """Return a wind farm's output over its rating, at these wind speeds [m/s].

    The power curve is (v³ − v_in³) / (v_rated³ − v_in³), clipped to between 0 and 1.
    """
    cubed = wind_m_s**3 - _CUT_IN_M_S**3
    return np.asarray(np.clip(cubed / (_RATED_M_S**3 - _CUT_IN_M_S**3), 0, 1))


def wind_speed_scale(wind_m_s: Array, mean: float) -> float:
    """Find the factor on a station's wind speeds [m/s] that gives this mean capacity factor.

    Raises
    ------
    ValueError
        If the wind is calm too often to reach that mean.
    """
    return float(brentq(lambda factor: capacity_factor(factor * wind_m_s).mean() - mean, 0, 100))


@dataclass(frozen=True)
class PowerAbsorbed:
    """The electricity that a power-to-heat plant takes from PV and from wind in each step [kWh]."""

    pv_kwh: Array
    wind_kwh: Array
    cop: float

    @classmethod
    def of(cls, pv_kwh: Array, wind_kwh: Array, max_heat_kwh: Array, cop: float) -> "PowerAbsorbed":
        """Take PV first and then wind, as far as the heat can be used.

        Parameters
        ----------
        pv_kwh, wind_kwh
            The electricity that is available in each step [kWh].
        max_heat_kwh
            The lesser of the plant's capacity and the network's demand in each step [kWh].
        cop
            The plant's heat over its electricity.
        """
        from_pv = np.minimum(pv_kwh, max_heat_kwh / cop)
        return cls(from_pv, np.minimum(wind_kwh, max_heat_kwh / cop - from_pv), cop)

    def heat_and_saving(
        self, heat_cost: float, pv_cost: Array, wind_cost: Array, only_when_it_pays: bool
    ) -> tuple[float, float]:
        """Return the heat made [kWh] and the saving [currency] over the period.

        Parameters
        ----------
        heat_cost
            The cost of the heat that is replaced [currency/kWh].
        pv_cost, wind_cost
            The cost of the electricity in each step [currency/kWh].
        only_when_it_pays
            Whether to leave a source unused in steps where it would make a loss.
        """
        heat_kwh = saving = 0.0
        for kwh, cost in (self.pv_kwh, pv_cost), (self.wind_kwh, wind_cost):
            gain = self.cop * heat_cost - cost
            used_kwh = kwh * (gain > 0) if only_when_it_pays else kwh
            heat_kwh += self.cop * float(used_kwh.sum())
            saving += float(used_kwh @ gain)
        return heat_kwh, saving
