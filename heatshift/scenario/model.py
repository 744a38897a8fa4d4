"""The scenario and its sections.

The sections that describe the house, the plant and the controller are those packages' own
parameter models. The others are defined here and in `operation`. The first line of each class
docstring and the field descriptions are shown to users, by `heatshift init` and in
docs/configuration.md.
"""

import math
import re
from contextlib import suppress
from datetime import date, datetime
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self
from zoneinfo import ZoneInfo

import holidays
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    model_validator,
)

from building import Comfort, Emitter, Heater, HeatPump, Home, House, Tank
from building.devices import KINDS, Devices
from building.emitter import AIR, Radiators
from building.grid_limits import GridLimits
from building.noise import Noise
from building.onboard_control import INTERFACES, OWN_SETTINGS, OnboardControl
from building.parameters import Parameters
from building.seasonal import at_its_label
from building.site import Place, TimeZone
from building.time_windows import DAY_S, TimeGrid
from forecast import ForecastSettings
from forecast.calendar_features import Location
from forecast.settings import ForecastErrorSettings
from heatshift.io.options import ROLE_OPTIONS, ReadOptions, Role, Stamps
from heatshift.io.pandas_input import PandasSnapshot
from heatshift.scenario.data_sources import FileList, listed_sources
from heatshift.scenario.heat_pump_models import with_model_filled_in
from heatshift.scenario.operation import Learning, Service, Trial
from heatshift.tariff import Tariff
from heatshift.tariff.schedule import TariffData, TariffSchedule
from mpc import ControlSettings
from mpc.settings import THROUGH_SG_READY
from plant_sim import Initial, PlantSettings

FORMAT_VERSION = 1
_FOR_AIR: dict[str, dict[str, Any]] = {
    "unit": {"accepts": ["room"], "heat_meter": False, "room_step_k": 0.5},
    "heater": {"power_kw": 0.0},
}


def _country(code: str) -> str:
    if code and code.upper() not in holidays.list_supported_countries():
        raise ValueError(f'no holidays are known for {code!r}; use a code such as DE, or ""')
    return code.upper()


def parse_moment(value: object) -> date | None:
    """Parse a date (ISO or DD.MM.YYYY) or an ISO time. Raise `ValueError` for anything else."""
    if value is None or isinstance(value, date):
        return value
    text = str(value).strip().upper()
    if dotted := re.fullmatch(r"(\d\d?)\.(\d\d?)\.(\d{4})", text):
        text = f"{dotted[3]}-{dotted[2]:0>2}-{dotted[1]:0>2}"
    for kind in (date, datetime):
        with suppress(ValueError):
            return kind.fromisoformat(text)
    raise ValueError(
        f"{str(value)!r} is not a date or time; write it like 2023-01-09 or 2023-01-09T06:00Z"
    )


Files = Annotated[FileList, BeforeValidator(listed_sources)]
Name = Annotated[str | None, BeforeValidator(lambda v: str(v) if type(v) is int else v)]
Moment = Annotated[datetime, Field(strict=True)] | Annotated[date, Field(strict=True)]


class Site(Place):
    """Where the house stands."""

    country: Annotated[str, AfterValidator(_country)] = Field(
        "DE", description='Whose public holidays count, for forecasts and tariffs; "" for none.'
    )

    @property
    def is_southern(self) -> bool:
        """Whether it is south of the equator, where the seasons are reversed."""
        return self.latitude_deg < 0

    @property
    def equator_azimuth_deg(self) -> float:
        """The direction of the equator, clockwise from north [°]."""
        return 0.0 if self.is_southern else 180.0

    @property
    def place(self) -> Location:
        """The location, in the form that the forecasters take."""
        return Location(self.latitude_deg, self.longitude_deg, self.zone, self.country or None)


MAX_PRICE_GAP_H = 336


class Data(Parameters):
    """Prices and weather. With neither, a built-in year with synthetic prices is used."""

    prices: Files = Field((), description="Price files, relative to the scenario file.")
    weather: Files = Field((), description="Weather files, likewise.")
    inputs: Files = Field(
        (), description="Further inputs of the price forecast, such as load, wind and PV forecasts."
    )
    pv: Files = Field((), description="PV's power, in place of the model in [pv].")
    household: Files = Field((), description="The household's load, in place of VDI 4655's.")
    hot_water: Files = Field((), description="Hot water drawn, in place of VDI 4655's.")
    feed_in: Files = Field((), description="Export prices, in place of the tariff's own.")
    fuel: Files = Field((), description="Prices of fuel with tax, in place of boiler.fuel_per_kwh.")
    forecasts: Files = Field(
        (), description="Forecasts to replay: tables by issue and valid time, or a service's state."
    )
    day_kinds: Files = Field((), description="A table of dates and their kinds, such as red.")
    timezone: TimeZone | None = Field(
        None, description="The time zone of stamps that carry none. Unset: such files are refused."
    )
    date_order: Literal["day-first", "month-first"] | None = Field(
        None, description="For dates such as 01/02/2023, where the file leaves it open."
    )
    decimal: Literal["point", "comma"] | None = Field(
        None, description="The decimal mark, where the file leaves it open."
    )
    zone: Name = Field(None, description="Which of a price file's zones, such as DK1.")
    column: Name = Field(None, description="Which column or sensor is the price.")
    unit: Name = Field(None, description="The price's unit, such as ct/kWh.")
    stamps: Stamps | None = Field(
        None,
        description="Whether a price's stamp is its interval's start or end, or marks a change. "
        "Unset: as the file suggests.",
    )
    all_in: bool | None = Field(
        None, description="Whether the prices include fees and tax. Unset: as the file suggests."
    )
    price_gap_h: float = Field(
        6.0,
        ge=0,
        le=MAX_PRICE_GAP_H,
        description="The longest gap in the prices that is filled, with a notice.",
    )
    meter_gap_h: float = Field(
        6.0, ge=0, le=MAX_PRICE_GAP_H, description="Likewise for PV, household and hot water."
    )
    weather_zone: Name = Field(None, description="Which of a weather file's stations or places.")
    weather_column: Name = Field(None, description="Which column or sensor is the temperature.")
    weather_unit: Name = Field(None, description="Its unit: degC, degF or K.")
    ghi_column: Name = Field(None, description="Which column is the global horizontal irradiance.")
    pv_column: Name = Field(None, description="Which column or sensor is PV.")
    pv_unit: Name = Field(None, description="kW or W; kWh or Wh in each interval; or kWh-total.")
    household_column: Name = Field(None, description="Likewise for the household.")
    household_unit: Name = Field(None, description="Likewise.")
    hot_water_column: Name = Field(None, description="Likewise for the hot water.")
    hot_water_unit: Name = Field(None, description="Likewise, or l for litres at 40 °C.")
    feed_in_zone: Name = Field(None, description="As zone, for the export prices.")
    feed_in_column: Name = Field(None, description="As column.")
    feed_in_unit: Name = Field(None, description="As unit.")
    fuel_column: Name = Field(None, description="As column, for the fuel's prices.")
    fuel_unit: Name = Field(None, description="As unit.")
    weather_stamps: Stamps | None = Field(None, description="As stamps, for the irradiance.")
    pv_stamps: Stamps | None = Field(None, description="As stamps, for PV.")
    household_stamps: Stamps | None = Field(None, description="As stamps, for the household.")
    hot_water_stamps: Stamps | None = Field(None, description="As stamps, for the hot water.")
    feed_in_stamps: Stamps | None = Field(None, description="As stamps, for the export prices.")

    @property
    def has_pandas(self) -> bool:
        """Whether any series is a pandas object, so that remedies should be in Python's terms."""
        lists = (value for _, value in self if isinstance(value, tuple))
        return any(isinstance(entry, PandasSnapshot) for entries in lists for entry in entries)


class Period(Parameters):
    """The period to run. Data before it is the forecasters' history."""

    start: Annotated[Moment | None, BeforeValidator(parse_moment)] = Field(
        None,
        description="A local date or an ISO time. Unset: the last calendar year of the data, "
        "or all of it if there is less.",
    )
    days: int | None = Field(
        None, ge=1, le=36_600, description="Length. Unset: to the end of that year or the data."
    )
    step_minutes: Literal[60, 30, 15] | None = Field(
        None,
        description="The control step. Unset: the longest within which the price does not change.",
    )


class Household(Parameters):
    """All electricity but the heating's. With it, the bill is the whole home's."""

    kwh_per_year: float = Field(
        0.0,
        ge=0,
        le=1e6,
        description="By VDI 4655's profiles; 0 for none. With data.household, the first guess.",
    )


class Value(Parameters):
    """What `heatshift study value` assumes, in the tariff's currency. No run depends on it."""

    controls_cost: float = Field(
        400.0, ge=0, le=1e9, description="Controller, interface and fitting."
    )
    controls_cost_per_year: float = Field(0.0, ge=0, le=1e9, description="Such as a meter's rent.")
    controls_lifetime_years: int = Field(10, ge=1, le=100, description="How long they last.")
    tank_cost_per_l: float = Field(1.2, ge=0, le=1e6, description="For each further litre.")
    tank_lifetime_years: int = Field(20, ge=1, le=100, description="How long a tank lasts.")
    boiler_cost: float = Field(6000.0, ge=0, le=1e9, description="A boiler with its fitting.")
    boiler_lifetime_years: int = Field(18, ge=1, le=100, description="How long it lasts.")
    battery_cost_per_kwh: float = Field(500.0, ge=0, le=1e7, description="With its inverter.")
    battery_lifetime_years: int = Field(15, ge=1, le=100, description="How long it lasts.")
    interest_pct: float = Field(5.0, ge=0, le=50, description="Real interest, a year.")
    cost_falls_pct: tuple[Annotated[float, Field(ge=0, le=50)], ...] = Field(
        (0.0, 3.0, 8.0),
        min_length=1,
        max_length=7,
        description="Paths of falling cost: by how much a year.",
    )
    levy_per_kwh: float = Field(
        0.06,
        ge=0,
        le=1e5,
        description="The part of the tariff's fees that the study treats as a renewables levy.",
    )


class Scenario(Devices):
    """The defaults are the Standard House in Frankfurt.

    A scenario holds everything that defines a run. It is immutable and can be hashed. Make one with
    `load_scenario`, which also explains mistakes. docs/configuration.md lists every key.

    Attributes
    ----------
    version, name, seed
        The version of the file format, the name in reports, and the seed of all random numbers.
    site, data, run
        The location, the sources of prices and weather, and the period with its control step.
    house, emitter, radiators, tank, heat_pump, heater, unit
        The building and its heating system. `unit` is the heat pump's onboard control.
    hot_water, pv, boiler, battery
        The further devices, of `building.devices`.
    noise
        What the model cannot predict, for the controller's filter.
    household, grid, tariff
        Other loads, the limits of the connection, and what electricity costs.
    comfort, initial
        The comfort band, and the temperatures at the start.
    control, forecast, forecast_error, learning
        The controller, its forecasters, errors added to them, and online identification.
    plant
        How the simulated plant differs from the controller's model.
    service, value
        Settings that only `heatshift serve` and `heatshift study value` read.
    trial
        Whether control alternates with the unit's own, to measure the saving.
    """

    read_sections: ClassVar[set[str] | None] = None
    """The sections that matter, where a planning study reads only some. None is all."""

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
    heat_pump: Annotated[HeatPump, BeforeValidator(with_model_filled_in)] = HeatPump()
    heater: Heater = Heater()
    unit: OnboardControl = OnboardControl()
    noise: Noise = Noise()
    household: Household = Household()
    grid: GridLimits = GridLimits()
    comfort: Comfort = Comfort()
    initial: Initial = Initial()
    tariff: Tariff = Tariff()
    control: ControlSettings = ControlSettings()
    forecast: ForecastSettings = ForecastSettings()
    forecast_error: ForecastErrorSettings = ForecastErrorSettings()
    plant: PlantSettings = PlantSettings()
    learning: Learning = Learning()
    service: Service = Service()
    value: Value = Value()
    trial: Trial = Trial()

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

    @model_validator(mode="before")
    @classmethod
    def _defaults_for_air(cls, tree: Any) -> Any:
        """An air-to-air unit takes a room setpoint, and has no heat meter and no elements."""
        pump = tree.get("heat_pump") if isinstance(tree, dict) else None
        if (pump.get("sink") if isinstance(pump, dict) else getattr(pump, "sink", None)) != "air":
            return tree
        sections = {n: tree.get(n, {}) for n in _FOR_AIR}
        return tree | {n: _FOR_AIR[n] | s for n, s in sections.items() if isinstance(s, dict)}

    @model_validator(mode="after")
    def _fits_air_and_cooling(self) -> Self:
        is_air, strategy = self.heat_pump.sink == "air", self.control.strategy
        if not (is_air or self.heat_pump.cools):
            return self
        kind = "heats air" if is_air else "cools"
        if strategy not in THROUGH_SG_READY:
            raise ValueError(
                f"{strategy} plans only for heating by water, and this unit {kind}; choose one of "
                f"{', '.join(THROUGH_SG_READY)}"
            )
        if is_air and (self.heat_pump.model or {"hot_water", "boiler"} & self.devices.keys()):
            raise ValueError(
                "a unit that heats air has no water; leave out heat_pump.model, [hot_water] and "
                "[boiler]"
            )
        if self.unit.interface == "sg_ready" or (is_air and "room" not in self.unit.interfaces):
            raise ValueError(f'a unit that {kind} needs a room setpoint; set unit.accepts = "room"')
        return self

    @model_validator(mode="after")
    def _has_one_meter_with_a_battery(self) -> Self:
        if self.tariff.household_per_kwh is not None and "battery" in self.devices:
            raise ValueError(
                "a battery is planned behind one meter only; leave out [battery] or "
                "tariff.household_per_kwh"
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
            year = TimeGrid.of(ZoneInfo("UTC"), 0, 365 * DAY_S, step_s=1800)
            if not self.grid.unit_limit_kw(year).reshape(365, -1).any(axis=1).all():
                raise ValueError(
                    "grid.blocked leaves whole days without power for heating; "
                    "give each window a start and an end"
                )
        return self

    @classmethod
    def field_names(cls) -> list[str]:
        """Return its keys and sections as a file lists them, with the devices after the unit."""
        names = [name for name in cls.model_fields if name not in KINDS]
        place = names.index("unit") + 1
        return [*names[:place], *KINDS, *names[place:]]

    def as_its_strategy_needs(self) -> Self:
        """Return the scenario with the settings that its strategy requires.

        Only `bound` has any: the matched plant, perfect foresight and a unit that accepts a power.
        """
        if self.control.strategy != "bound":
            return self
        return self.model_copy(
            update={
                "plant": self.plant.model_copy(update={"model": "matched"}),
                "forecast": self.forecast.model_copy(update={"foresight": "perfect"}),
                "unit": self.unit.model_copy(update={"accepts": INTERFACES}),
            }
        )

    def as_told(self) -> Self:
        """Return the scenario that the controller is given, without what the plant hides."""
        if not self.plant.hides_unit:
            return self
        unit = OnboardControl(**self.unit.model_dump(exclude_unset=True, exclude={*OWN_SETTINGS}))
        plant = self.plant.model_copy(update={"hides_unit": False})
        return self.model_copy(update={"unit": unit, "plant": plant})

    def on_all_in_prices(self) -> Self:
        """Return the scenario for prices that already include fees and tax.

        A spot tariff becomes an all-in one, which adds nothing. Other tariffs stay.
        """
        return self.model_copy(update={"tariff": self.tariff.on_all_in_prices()})

    @property
    def has_feed_in(self) -> bool:
        """Whether PV or another device may feed the grid."""
        return bool(self.data.pv or self.pv.kwp) or self.can_export

    def tariff_schedule(self, data: TariffData | None = None) -> TariffSchedule:
        """Return the tariff at this site, with its own series if it has any."""
        return TariffSchedule(self.tariff, self.site.zone, self.site.country, data or TariffData())

    @cached_property
    def heat_pump_on_site(self) -> HeatPump:
        """The heat pump, with the brine's seasons of the site's hemisphere."""
        pump = at_its_label(self.heat_pump)
        if self.site.is_southern:
            return pump.model_copy(update={"brine_swing_k": -abs(pump.brine_swing_k)})
        return pump

    @cached_property
    def home(self) -> Home:
        """The physical model. On the matched plant, the heat pump is ideal and never cycles."""
        parts = {name: getattr(self, name) for name in Home.model_fields}
        parts["heat_pump"] = self.heat_pump_on_site
        if self.radiators.rated_kw:
            parts["emitter"] = self.radiators.as_emitter()
        if self.heat_pump.sink == "air":
            unit = self.unit.model_copy(update={"room_control": "thermostat"})
            parts |= {"emitter": AIR, "tank": Tank(volume_l=0), "unit": unit}
        edges_c = [w.max_temp_c or 0 for w in self.comfort.schedule if self.heat_pump.cools]
        if self.house.shade_above_c < (lowest_c := max([self.comfort.max_temp_c, *edges_c]) + 1):
            parts["house"] = self.house.model_copy(update={"shade_above_c": lowest_c})
        if self.plant.model == "matched":
            parts["heat_pump"] = self.heat_pump_on_site.idealised()
            parts["hot_water"] = self.hot_water.model_copy(update={"hysteresis_k": 0.0})
        return Home(**parts)

    @cached_property
    def controller_home(self) -> Home:
        """The controller's model. Any house but the matched plant has quick air and slow mass."""
        return self.home if self.plant.model == "matched" else self.home.with_wall()

    def reading(self, role: Role) -> ReadOptions:
        """Return the options for reading the files of one role, such as "price" or "pv"."""
        data, prefix = self.data, "" if role == "price" else f"{role}_"
        own = {n: getattr(data, prefix + n) for n in ROLE_OPTIONS if hasattr(data, prefix + n)}
        return ReadOptions(
            role=role,
            **own,
            without_keys=frozenset(ROLE_OPTIONS) - own.keys(),
            ghi_column=data.ghi_column,
            timezone=data.timezone,
            date_order=data.date_order,
            decimal=data.decimal,
            all_in=data.all_in,
            price_gap_h=data.price_gap_h,
            meter_gap_h=data.meter_gap_h,
            currency=self.tariff.currency,
            country=self.site.country,
            local_zone=self.site.timezone,
        )

    @property
    def step_s(self) -> int:
        """The control step [s]."""
        if self.run.step_minutes:
            return 60 * self.run.step_minutes
        windows = (w for _, t in self.tariff.versions for w in (*t.periods, *t.grid_fees))
        minutes = math.gcd(60, *(t.minute for w in windows for t in (w.start, w.end)))
        return 60 * (minutes if minutes in (60, 30) else 15)

    @property
    def step_h(self) -> float:
        """The control step [h]."""
        return self.step_s / 3600

    def at_the_pace_of(self, price_step_s: int) -> Self:
        """Return the scenario with a step no longer than its prices' [s], unless it sets one."""
        minutes = self.run.step_minutes or max(math.gcd(self.step_s, price_step_s) // 60, 15)
        run = self.run.model_copy(update={"step_minutes": minutes})
        return self.model_copy(update={"run": run})
