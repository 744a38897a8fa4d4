"""The keys of configs/studies/storage.toml."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field, field_validator

from building.parameters import Parameters
from heatshift.data.heat_profiles import Profile
from heatshift.planning.scenario import COMMON, StudyScenario

Share = Annotated[float, Field(ge=0, le=60)]


class Category(Parameters):
    name: str = Field(max_length=100)
    profile: Profile
    demand_mwh: float = Field(gt=0, le=1e8)


class Storage(Parameters):
    hours: float = Field(ge=0, le=1000)
    cop: float | Literal["weather"]
    sink_temp_c: float = Field(ge=20, le=80)
    loss_pct_per_h: float = Field(ge=0, le=50)
    capacity_pct: float = Field(gt=0, le=1000)
    flow_pct: float = Field(gt=0, le=100)
    horizon_h: int = Field(ge=1, le=168)
    equal_demand_mwh: float = Field(gt=0, le=1e8)
    interest_pct: float = Field(ge=0, le=50)
    lifetime_years: int = Field(ge=1, le=100)
    pv_shares_pct: tuple[Share, ...] = Field(max_length=6)
    present_pv_pct: Share | None = None
    residual_spread_pct: float = Field(ge=1, le=100)
    categories: tuple[Category, ...] = Field(min_length=1, max_length=100)

    @field_validator("cop", mode="before")
    @classmethod
    def _possible(cls, cop: object) -> object:
        if str(cop).lower() == "weather":
            return "weather"
        if not (isinstance(cop, int | float) and 0.5 <= cop <= 10):
            raise ValueError('give a number from 0.5 to 10, or "weather"')
        return cop


class StorageScenario(StudyScenario):
    command = "storage"
    bases: ClassVar[tuple[str, ...]] = ("storage",)
    read_sections: ClassVar[set[str] | None] = COMMON | {"storage", "heat_pump", "pv"}

    storage: Storage
