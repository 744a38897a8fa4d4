"""A gas or oil boiler that heats the same water as the heat pump."""

from collections.abc import Mapping
from typing import ClassVar, Self

import numpy as np
from pydantic import Field

from building.device import Device, Flows, Line, Order, Sensor, Setting, Total
from building.symbolic import Array, Expr


class Boiler(Device):
    """A gas or oil boiler beside the heat pump.

        Q_b = η F,  0 ≤ Q_b ≤ Q_b,max

    The efficiency η is constant. While the boiler is released it meets the unit's demand for heat,
    and the heat pump adds only what it lacks. By its own rule it is released below the bivalence
    temperature and whenever the compressor cannot run. Otherwise it helps a compressor that has
    fallen behind, in place of the heating element.
    """

    power_kw: float = Field(0.0, ge=0, le=1000, description="Its most heat; 0 for none.")
    efficiency: float = Field(
        0.9, ge=0.3, le=1.12, description="Heat over fuel, with the fuel counted as on its bill."
    )
    fuel_per_kwh: float = Field(
        0.11, ge=0, le=1e5, description="The fuel's price with tax, unless data.fuel is given."
    )
    co2_kg_per_kwh: float = Field(
        0.2, ge=0, le=2, description="For a kWh of fuel: about 0.2 for gas, and 0.27 for oil."
    )
    hot_water: bool = Field(False, description="Whether it can heat the hot-water tank too.")
    parallel: bool = Field(
        True, description="Whether it can heat the house while the heat pump does."
    )
    bivalence_temp_c: float | None = Field(
        None,
        ge=-40,
        le=40,
        description="Left alone, it takes over when it is colder outside. Unset: only when the "
        "heat pump cannot keep up.",
    )
    min_modulation: float = Field(0.2, ge=0, le=1, description="Its least share of power_kw.")
    min_run_minutes: int = Field(20, ge=0, le=180, description="Once lit, it burns this long.")

    title: ClassVar = "Boiler"
    size_key: ClassVar = "power_kw"
    sensors: ClassVar = {
        "boiler_meter_kwh": Sensor("boiler_kwh", "boiler's meter", "Costs lack its fuel meanwhile")
    }
    orders: ClassVar = {
        "boiler_released": Order(),
        "boiler_for_hot_water": Order(),
        "boiler_kw": Order(interface="power"),
    }
    scores: ClassVar = {"boiler_kwh": Total("of which from the boiler")}
    lines: ClassVar = (Line("boiler_kwh", "Boiler, kW"),)

    @property
    def heat_kw(self) -> float:
        """Its most heat [kW]."""
        return self.power_kw

    @property
    def heats_hot_water(self) -> bool:
        """Whether it can heat the hot water."""
        return self.hot_water

    def offered_orders(self) -> tuple[str, ...]:
        """Return its orders. Only one that can run beside the heat pump takes a power."""
        idle = {"boiler_for_hot_water": not self.hot_water, "boiler_kw": not self.parallel}
        return tuple(name for name in self.orders if not idle.get(name))

    def description(self) -> str:
        """Return its parameters in words."""
        return (
            f"{self.power_kw:g} kW at {self.efficiency:.0%} for the house"
            f"{' and the hot water' * self.hot_water}, "
            f"{'beside' if self.parallel else 'in place of'} the heat pump; a kWh of fuel emits "
            f"{self.co2_kg_per_kwh:g} kg of CO₂"
        )

    def baseline_settings(self) -> Mapping[str, Setting]:
        """Return the bivalence temperatures of the house and the hot water."""
        house = Setting("the boiler takes over below {:.1f} °C", 0.0, -25, 25, 4)
        hot_water = Setting("it heats the hot water below {:.1f} °C", 6.0, -25, 40, 8)
        return {"bivalence_temp_c": house} | (
            {"hot_water_bivalence_temp_c": hot_water} if self.hot_water else {}
        )

    def baseline_orders(self, settings: Mapping[str, float], outdoor_c: Expr) -> dict[str, Expr]:
        """Release it below a bivalence temperature. Above that it still helps by its own rule."""
        names = {"boiler_released": "bivalence_temp_c"}
        names["boiler_for_hot_water"] = "hot_water_bivalence_temp_c"
        return {
            order: np.where(outdoor_c < settings[name], 1.0, np.nan)
            for order, name in names.items()
            if name in settings
        }

    def at_the_panel(self) -> Self:
        """Return it without a bivalence temperature of its own."""
        return self.model_copy(update={"bivalence_temp_c": None})

    def heat_per_kwh(self, fuel_per_kwh: Array | None) -> Expr:
        """Return the cost of its heat [currency/kWh]."""
        return (self.fuel_per_kwh if fuel_per_kwh is None else fuel_per_kwh) / self.efficiency

    def accounts(self, flows: Flows, fuel_per_kwh: Array | None) -> dict[str, Array]:
        """Return the fuel, its cost and its CO₂."""
        fuel_kwh = flows["boiler_kwh"] / self.efficiency
        return {
            "fuel_kwh": fuel_kwh,
            "fuel_heat_kwh": flows["boiler_kwh"],
            "fuel_cost": flows["boiler_kwh"] * self.heat_per_kwh(fuel_per_kwh),
            "co2_kg": fuel_kwh * self.co2_kg_per_kwh,
        }
