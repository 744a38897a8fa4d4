"""The scenario, composed of each package's own parameters."""

from typing import ClassVar, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from building import Comfort, Emitter, Heater, HeatPump, Home, House, Tank
from building.emitter import Radiators
from building.grid import Grid
from building.hot_water import HotWater
from building.parameters import Parameters
from building.schedule import DAY_S, Calendar
from building.unit import INTERFACES, Unit
from forecast import ForecastError, ForecastSettings
from heatshift.data.options import Options, Role
from heatshift.scenario.sections import Data, Household, Learning, Period, Pv, Service, Site, Value
from heatshift.tariff import Tariff
from mpc import ControlSettings
from mpc.settings import THROUGH_SG_READY
from plant_sim import Initial, PlantSettings

FORMAT_VERSION = 1


class Scenario(Parameters):
    """The defaults are the Standard House in Frankfurt."""

    read_sections: ClassVar[set[str] | None] = None
    """A planning study's scenario reads only some."""

    version: Literal[1] = Field(1, description="The version of this file's format.")
    name: str = Field("Standard House", max_length=200, description="Shown in reports.")
    seed: int = Field(
        0, ge=0, description="For the detailed plant's flaws and noise, and the built-in prices."
    )
    site: Site = Site()
    data: Data = Data()
    run: Period = Period()
    house: House = House()
    emitter: Emitter = Emitter()
    radiators: Radiators = Radiators()
    tank: Tank = Tank()
    heat_pump: HeatPump = HeatPump()
    heater: Heater = Heater()
    unit: Unit = Unit()
    hot_water: HotWater = HotWater()
    pv: Pv = Pv()
    household: Household = Household()
    grid: Grid = Grid()
    comfort: Comfort = Comfort()
    initial: Initial = Initial()
    tariff: Tariff = Tariff()
    control: ControlSettings = ControlSettings()
    forecast: ForecastSettings = ForecastSettings()
    forecast_error: ForecastError = ForecastError()
    plant: PlantSettings = PlantSettings()
    learning: Learning = Learning()
    service: Service = Service()
    value: Value = Value()

    @model_validator(mode="after")
    def _tank_can_heat(self) -> Self:
        if self.tank.max_temp_c <= self.comfort.highest_min_temp_c:
            raise ValueError("tank.max_temp_c must be above comfort.min_temp_c to heat the house")
        return self

    @model_validator(mode="after")
    def _unit_can_follow(self) -> Self:
        strategy = self.control.strategy
        if self.unit.interface == "sg_ready" and strategy not in (*THROUGH_SG_READY, "bound"):
            raise ValueError(
                f"{strategy} plans a power, and this unit takes only SG-Ready; choose one of "
                f"{', '.join(THROUGH_SG_READY)}, or change unit.accepts"
            )
        return self

    @model_validator(mode="after")
    def _has_power(self) -> Self:
        limit_kw, base_kw = self.grid.import_limit_kw, self.household.kwh_per_year / 8760
        if limit_kw and limit_kw <= base_kw:
            raise ValueError(
                f"grid.import_limit_kw ({limit_kw:g}) is below the household's own mean load of "
                f"{base_kw:.2f} kW, which leaves nothing for heating; raise it"
            )
        if self.grid.blocked or self.grid.dimmed:
            year = Calendar.of(ZoneInfo("UTC"), 0, 365 * DAY_S, step_s=1800)
            if not self.grid.unit_limit_kw(year).reshape(365, -1).any(axis=1).all():
                raise ValueError(
                    "grid.blocked leaves whole days without power for heating; "
                    "give each window a start and an end"
                )
        return self

    def as_its_strategy_needs(self) -> Self:
        """bound is defined on the matched plant, with perfect foresight, and sends powers."""
        if self.control.strategy != "bound":
            return self
        return self.model_copy(
            update={
                "plant": self.plant.model_copy(update={"model": "matched"}),
                "forecast": self.forecast.model_copy(update={"foresight": "perfect"}),
                "unit": self.unit.model_copy(update={"accepts": INTERFACES}),
            }
        )

    def with_home(self, home: Home) -> Self:
        """With what a fit can learn. Radiators become the emitter that stands for them."""
        learnt = {"points": home.heat_pump.points, "scale": home.heat_pump.scale}
        pump = HeatPump(**self.heat_pump.model_dump() | learnt)
        parts = {"house": home.house, "emitter": home.emitter, "radiators": Radiators()}
        return self.model_copy(update=parts | {"heat_pump": pump})

    def on_all_in_prices(self) -> Self:
        """With a tariff that adds nothing to prices which have it all already."""
        if self.tariff.kind != "spot":
            return self
        return self.model_copy(update={"tariff": self.tariff.model_copy(update={"kind": "all-in"})})

    @property
    def home(self) -> Home:
        """The physical parts. The matched plant's unit is ideal: it never has to cycle."""
        parts = {name: getattr(self, name) for name in Home.model_fields}
        if self.radiators.rated_kw:
            parts["emitter"] = self.radiators.as_emitter()
        if self.plant.model == "matched":
            parts["heat_pump"] = self.heat_pump.idealised()
            parts["hot_water"] = self.hot_water.model_copy(update={"hysteresis_k": 0.0})
        return Home(**parts)

    def reading(self, role: Role) -> Options:
        """How the files of one kind are to be read."""
        data, prefix = self.data, "" if role == "price" else f"{role}_"
        return Options(
            role=role,
            zone=getattr(data, f"{prefix}zone", None),
            column=getattr(data, f"{prefix}column", None),
            unit=getattr(data, f"{prefix}unit", None),
            ghi_column=data.ghi_column,
            timezone=data.timezone,
            date_order=data.date_order,
            decimal=data.decimal,
            all_in=data.all_in,
            currency=self.tariff.currency,
            country=self.site.country,
            local_zone=self.site.timezone,
        )

    @property
    def step_s(self) -> int:
        return 60 * self.run.step_minutes

    @property
    def step_h(self) -> float:
        return self.run.step_minutes / 60
