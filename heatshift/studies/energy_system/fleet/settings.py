"""The fleet study's parameters. configs/studies/fleet.toml explains each key."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from building.parameters import Parameters
from heatshift.studies.energy_system.inputs import COMMON_SECTIONS, StudyScenario

MAX_HOUSEHOLDS = 1_000_000


def _rising(band: tuple[float, float]) -> tuple[float, float]:
    if not 20 <= band[0] < band[1] <= 100:
        raise ValueError("give the empty and then the full temperature, from 20 to 100 °C")
    return band


Band = Annotated[tuple[float, float], AfterValidator(_rising)]
Years = Annotated[
    tuple[Annotated[int, Field(ge=1, le=100)], ...], Field(min_length=1, max_length=20)
]


class HomeKind(Parameters):
    """The size, yearly loads and PV expansion of a dwelling or a house."""

    area_m2: float = Field(gt=0, le=10_000)
    electricity_kwh: float = Field(ge=0, le=1e6)
    hot_water_kwh: float = Field(ge=0, le=1e6)
    expansion_pct: float = Field(ge=0, le=100)
    expansion_kwp: float = Field(gt=0, le=500)


class HouseholdType(Parameters):
    """A type of household, with its number, heating, stores and PV."""

    name: str = Field(max_length=100)
    count: int = Field(ge=1, le=MAX_HOUSEHOLDS)
    home: Literal["dwelling", "house"]
    water_l: float = Field(ge=0, le=1e5)
    heating_kwh_m2: float = Field(0.0, ge=0, le=1000)
    heating_kw: float = Field(0.0, ge=0, le=1000)
    buffer_l: float = Field(0.0, ge=0, le=1e5)
    pv_kwp: float = Field(0.0, ge=0, le=500)
    heat_pump: bool = False

    @model_validator(mode="after")
    def _can_heat(self) -> Self:
        if (self.heating_kwh_m2 or self.heat_pump) and not self.heating_kw:
            raise ValueError(f"{self.name} has no power to heat with; add its heating_kw")
        return self


class Fleet(Parameters):
    """The section `[fleet]`: the households, the control rule's thresholds and the prices."""

    scale: float = Field(gt=0, le=MAX_HOUSEHOLDS)
    surplus_threshold: float = Field(gt=0, le=2)
    price_threshold: float = Field(ge=0, le=2)
    retail_per_kwh: float = Field(ge=0, le=1e5)
    energy_per_kwh: float = Field(ge=0, le=1e5)
    feed_in_per_kwh: float = Field(ge=0, le=1e5)
    interest_pct: float = Field(ge=0, le=50)
    payback_years: Years
    water_heater_kw: float = Field(gt=0, le=1000)
    night_storage_h: float = Field(ge=0, le=100)
    heater_water_c: Band
    heater_buffer_c: Band
    heat_pump_water_c: Band
    heat_pump_buffer_c: Band
    tank_loss_w_k: float = Field(ge=0, le=20)
    household_spread_pct: float = Field(ge=0, le=50)
    types: tuple[HouseholdType, ...] = Field(min_length=1, max_length=100)
    dwelling: HomeKind
    house: HomeKind

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if (total := sum(map(self.count, self.types))) > MAX_HOUSEHOLDS:
            raise ValueError(
                f"{total:,} households are more than {MAX_HOUSEHOLDS:,}; lower fleet.scale"
            )
        if self.energy_per_kwh > self.retail_per_kwh:
            raise ValueError("energy_per_kwh is a part of retail_per_kwh, so it cannot be more")
        return self

    def count(self, household: HouseholdType) -> int:
        """Return the number of households of a type after scaling, which is at least one."""
        return max(round(self.scale * household.count), 1)

    def home(self, household: HouseholdType) -> HomeKind:
        """Return the kind of home that a type lives in."""
        return self.house if household.home == "house" else self.dwelling

    @property
    def charges_per_kwh(self) -> float:
        """The network charges and taxes in the retail price [currency/kWh]."""
        return self.retail_per_kwh - self.energy_per_kwh


class FleetScenario(StudyScenario):
    """The scenario of `heatshift study fleet`."""

    command = "fleet"
    bases: ClassVar[tuple[str, ...]] = ("fleet",)
    read_sections: ClassVar[set[str] | None] = COMMON_SECTIONS - {"tariff"} | {
        "fleet",
        "pv",
        "heat_pump",
        "forecast",
    }

    fleet: Fleet
