"""The keys of configs/studies/power-to-heat.toml."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from building.parameters import Parameters
from heatshift.planning.fleet.settings import FleetScenario, Years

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
