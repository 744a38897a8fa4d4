"""The district study's parameters.

configs/districts has the preset portfolios, and configs/studies/district.toml what they share.
Amounts of money are in the tariff's currency.
"""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from building.parameters import Parameters
from heatshift.io.toml import configs
from heatshift.studies.energy_system.inputs import COMMON_SECTIONS, StudyScenario

ELECTRICITY, NONE = "electricity", "none"
Cost = Annotated[float, Field(ge=0, le=1e9)]
Price = Annotated[float, Field(ge=-1e6, le=1e6)]
Power = Annotated[float, Field(gt=0, le=1e5)]
Share = Annotated[float, Field(ge=0, le=1)]
Celsius = Annotated[float, Field(ge=-60, le=200)]
Key = Annotated[str, BeforeValidator(lambda value: str(value).strip().lower())]


class Fuel(Parameters):
    """A fuel's price, fee, tax and emissions, for a MWh of fuel. CHP units pay no tax."""

    price_per_mwh: Price
    fee_per_mwh: Price = 0.0
    tax_per_mwh: Price = 0.0
    co2_t_mwh: float = Field(0.0, ge=0, le=5)


class Year(Parameters):
    """The prices and temperature changes of one scenario year."""

    co2_per_t: Cost
    spot_per_mwh: tuple[Price, Cost] | None = None
    rescales_files: bool = False
    fuel_per_mwh: dict[str, Price] = Field(default_factory=dict)
    warmer_k: float = Field(0.0, ge=-10, le=10)
    network_cooler_k: float = Field(0.0, ge=-50, le=50)


class DistrictPlant(Parameters):
    """The costs of a unit or heat pump: by MW and year, MWh of heat, start, and MW of rise."""

    name: str = Field("", max_length=100)
    fixed_per_mw: Cost = 0.0
    variable_per_mwh: Price = 0.0
    start_cost: Cost = 0.0
    ramp_per_mw: Cost = 0.0


class DistrictUnit(DistrictPlant):
    """A boiler or CHP unit. `min_load` and `must_run` are shares of its heat capacity."""

    fuel: Key
    capacity_mw: Power
    efficiency: float = Field(ge=0.05, le=1.2)
    electric_efficiency: float = Field(0.0, ge=0, le=0.7)
    min_load: Share = 0.0
    must_run: Share = 0.0


class DistrictHeatPump(DistrictPlant):
    """A large heat pump, with its electric power and its COP at the rated temperatures."""

    source: Literal["river", "wastewater", "excess-heat", "air"]
    compressor_mw: Power
    cop: float = Field(ge=1, le=10)
    rated_c: tuple[Celsius, Celsius, Celsius]
    """The rated source, flow and return temperatures [°C]."""
    refrigerant: Key


class Operation(Parameters):
    """The limits of a heat pump in flexible or in inflexible operation.

    Attributes
    ----------
    min_load, must_run
        Shares of its heat capacity.
    river_c, air_c
        The source temperature below which it stops, and that from which it has full power [°C].
    cop_per_k
        By refrigerant, the COP's slope over the source, flow and return temperatures [1/K].
    """

    min_load: Share
    must_run: Share
    river_c: tuple[Celsius, Celsius]
    air_c: tuple[Celsius, Celsius]
    cop_per_k: dict[str, tuple[float, float, float]]

    @model_validator(mode="after")
    def _limits_are_ordered(self) -> Self:
        if self.river_c[0] > self.river_c[1] or self.air_c[0] > self.air_c[1]:
            raise ValueError("give river_c and air_c with the lower temperature first")
        return self


class DistrictStore(Parameters):
    """A heat store. Its efficiency applies once to charging and once to discharging."""

    capacity_mwh: float = Field(gt=0, le=1e8)
    loading_mw: Power
    unloading_mw: Power
    efficiency: float = Field(1.0, ge=0.5, le=1)
    loss_pct_per_h: float = Field(0.0, ge=0, le=50)
    fixed_per_mwh: Cost = 0.0


class SourceTemperatures(Parameters):
    """The models of the river's and the wastewater's temperature."""

    river_at_0_c: Celsius
    river_per_k: Share
    river_lag_days: float = Field(ge=0.1, le=100)
    wastewater_c: tuple[Celsius, Celsius]


class DistrictSolver(Parameters):
    """The rolling horizon's window, and the optimality gaps and time that are allowed."""

    window_days: int = Field(ge=1, le=400)
    kept_days: int = Field(ge=1, le=400)
    window_gap_pct: float = Field(ge=0, le=10)
    wanted_gap_pct: float = Field(ge=0, le=100)
    time_limit_s: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _kept_within_window(self) -> Self:
        if self.kept_days > self.window_days:
            raise ValueError("kept_days cannot be more than window_days; raise that")
        return self


class District(Parameters):
    """The section `[district]`: a portfolio of units, and the variant of it that is run."""

    demand_mwh: float | None = Field(None, gt=0, le=1e9)
    extension: Key = NONE
    year: Key
    with_store: bool
    mode: Literal["both", "flexible", "inflexible"]
    scale_demand: bool
    cycle_below_minimum: bool
    electricity_co2_t_mwh: float = Field(ge=0, le=5)
    interest_pct: float = Field(ge=0, le=50)
    lifetime_years: int = Field(ge=1, le=100)
    outdoor_c: tuple[Celsius, Celsius]
    flow_c: tuple[Celsius, Celsius]
    return_c: tuple[Celsius, Celsius]
    units: dict[str, DistrictUnit] = Field(min_length=1, max_length=30)
    options: dict[str, DistrictUnit] = Field(default_factory=dict, max_length=20)
    heat_pumps: dict[str, DistrictHeatPump] = Field(default_factory=dict, max_length=20)
    store: DistrictStore | None = None
    fuels: dict[str, Fuel]
    years: dict[str, Year] = Field(max_length=10)
    flexible: Operation
    inflexible: Operation
    waters: SourceTemperatures
    solver: DistrictSolver

    @model_validator(mode="after")
    def _names_match(self) -> Self:
        names = [NONE, *self.units, *self.options, *self.heat_pumps]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the key {twice[0]} is taken; give that unit another")
        if self.outdoor_c[0] >= self.outdoor_c[1]:
            raise ValueError("give outdoor_c with the lower temperature first")
        _one_of("extension", self.extension, [*self.heat_pumps, *self.options, NONE])
        _one_of("year", self.year, self.years)
        for key, unit in (self.units | self.options).items():
            _one_of(f"the fuel of {key}", unit.fuel, [*self.fuels, ELECTRICITY])
            if unit.efficiency + unit.electric_efficiency > 1.2:
                raise ValueError(f"the efficiencies of {key} add up to over 120 %; check them")
        for key, year in self.years.items():
            for fuel in year.fuel_per_mwh:
                _one_of(f"a fuel of {key}", fuel, self.fuels)
        for key, pump in self.heat_pumps.items():
            for operation in self.flexible, self.inflexible:
                _one_of(f"the refrigerant of {key}", pump.refrigerant, operation.cop_per_k)
        return self


def _one_of(what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise ValueError(f"{what} is {name[:40]}, which is not defined; take {', '.join(known)}")


class DistrictScenario(StudyScenario):
    """The scenario of `heatshift study district`."""

    command = "district"
    bases: ClassVar[tuple[str, ...]] = ("district",)
    read_sections: ClassVar[set[str] | None] = COMMON_SECTIONS | {"district"}

    district: District

    @classmethod
    def presets(cls) -> dict[str, Path]:
        """Return the preset portfolios' files by name. The first is the default."""
        return configs("districts")
