"""A domestic hot-water tank that shares the heat pump's compressor."""

from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from building.device import Device, Line, Sensor, Total
from building.emitter import WATER_KWH_PER_L_K
from building.symbolic import Array, Expr
from building.time_windows import MAX_WINDOWS, TimeGrid, Window, scheduled_values

COLD_WATER_C = 10.0
TAP_C = 40.0
"""Draws are mixed down to this temperature [°C]. Cooler water meets only part of the demand."""
MAX_DRAW_KW = 25.0
"""The largest draw [kW], which is twelve litres a minute at the tap."""
RESERVE_K = 3.0
"""As an installer sets it up, the unit starts charging this far above the minimum [K]."""
GROWTH_MAX_C = 45.0
"""Legionella grows from about 20 °C up to this, so a charge starts here at the latest [°C]."""
STANDING_C = 50.0
"""In a holiday no draw renews the water, so a charge starts here [°C]."""
LEAD_H = 1.0
"""Its time switch raises the target this long before the minimum rises [h]."""
MIN_CHARGE_K = 0.25
"""A smaller rise of the tank's temperature is its sensor's noise, and no charge [K]."""
_MIN_VOLUME_L = 60.0
_PLAUSIBLE_C = 1.0, 100.0
_COMFORT = "Too warm, with summer"


def hygienic_min_c(min_c: Expr) -> Expr:
    """Return a minimum [°C], raised so that a charge starts before Legionella can grow."""
    return np.maximum(min_c, GROWTH_MAX_C - RESERVE_K)


class HotWaterWindow(Window):
    """Another minimum for a time."""

    min_temp_c: float = Field(ge=10, le=90, description="The minimum in this window.")


class HotWater(Device):
    """The hot-water tank. The compressor heats either this or the house.

        C_hw dT_hw/dt = Q_hw + P_element − Q_draw − UA_hw (T_hw − T_sur)

    Q_hw is the compressor's heat, at a sink temperature of T_hw + `coil_k`. Hot water and space
    heating share the compressor's time::

        Q_hp / Q_hp,nom + Q_hw / Q_hw,nom ≤ 1
    """

    volume_l: float = Field(0.0, ge=0, le=20_000, description="Volume; 0 for no hot water.")
    kwh_per_day: float = Field(
        6.0,
        ge=0,
        le=300,
        description="Heat drawn at the taps, by VDI 4655's profiles: about 1.5 a person. "
        "With data.hot_water it is only the first guess.",
    )
    min_temp_c: float = Field(
        42.0,
        ge=10,
        le=90,
        description="The least at the tank's outlet. Against Legionella, the tank is never kept "
        "cooler than for 42.",
    )
    schedule: tuple[HotWaterWindow, ...] = Field(
        (), max_length=MAX_WINDOWS, description="Windows with another min_temp_c."
    )
    heat_pump_max_c: float = Field(
        55.0, ge=30, le=80, description="The compressor heats it no further."
    )
    max_temp_c: float = Field(70.0, ge=30, le=95, description="Its element heats it no further.")
    heater_kw: float = Field(2.0, ge=0, le=100, description="Its own element; 0 for none.")
    hysteresis_k: float = Field(
        5.0, ge=0, le=15, description="The unit starts charging this far below its target."
    )
    coil_k: float = Field(
        5.0, ge=0, le=20, description="How much warmer than the tank the heat pump's flow must be."
    )
    loss_kw_k: float = Field(
        0.0018, ge=0, le=1, description="Heat lost to the unheated room around it, per kelvin."
    )
    legionella_days: int = Field(
        7, ge=0, le=60, description="The most days between two disinfections; 0 for none."
    )
    legionella_temp_c: float = Field(60.0, ge=50, le=90, description="A disinfection reaches this.")

    title: ClassVar = "Hot water"
    size_key: ClassVar = "volume_l"
    sensors: ClassVar = {
        "hot_water_temp_c": Sensor(
            "hot_water_temp_c",
            "hot water's temperature",
            "The unit keeps the hot water by itself",
            *_PLAUSIBLE_C,
        ),
        "hot_water_peak_c": Sensor("hot_water_peak_c", "", "", *_PLAUSIBLE_C),
        "hot_water_meter_kwh": Sensor("hot_water_kwh"),
    }
    scores: ClassVar = {
        "hot_water_kwh": Total("of which hot water"),
        "hot_water_short_kh": Total("Hot water too cool", "{:,.1f} K·h", _COMFORT),
        "hot_water_unmet_kwh": Total("Hot water missed at the taps", "{:,.1f} kWh", _COMFORT),
        "disinfections": Total("Legionella cycles", "{:,}", _COMFORT),
    }
    lines: ClassVar = (
        Line("hot_water_min_c", "Hot water, °C", "Hot water's minimum", "#6a994e", "dot"),
        Line("hot_water_temp_c", "Hot water, °C"),
    )

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        if not self.volume_l:
            return self
        if self.volume_l < _MIN_VOLUME_L:
            raise ValueError(
                f"volume_l must be at least {_MIN_VOLUME_L:g} litres (not m³), or 0 for none"
            )
        required_c = [("min_temp_c", self.min_temp_c)]
        required_c += [("a window's min_temp_c", window.min_temp_c) for window in self.schedule]
        required_c += [("legionella_temp_c", self.legionella_temp_c)] * bool(self.legionella_days)
        for name, temp_c in required_c:
            if temp_c > self.reach_c - 1:
                key = "max_temp_c" if self.reach_c == self.max_temp_c else "heat_pump_max_c"
                element = "" if self.heater_kw else ", or give the tank an element with heater_kw"
                raise ValueError(
                    f"{name} is {temp_c:g} °C, and the unit stops at {self.reach_c:g} °C, which "
                    f"must be 1 K more; lower it, or raise {key}{element}"
                )
        return self

    @property
    def capacity_kwh_k(self) -> float:
        """Heat capacity of the water, C_hw [kWh/K]."""
        return self.volume_l * WATER_KWH_PER_L_K

    @property
    def compressor_reach_c(self) -> float:
        """The highest tank temperature that the compressor alone can reach [°C]."""
        return min(self.heat_pump_max_c, self.max_temp_c)

    @property
    def reach_c(self) -> float:
        """The highest tank temperature that compressor and element can reach [°C]."""
        return self.max_temp_c if self.heater_kw else self.compressor_reach_c

    @property
    def holiday_min_c(self) -> float:
        """The minimum in a holiday, as far as the compressor alone can keep it [°C].

        The tank is not switched off. It would take a week to cool through the range in which
        Legionella grows, and many units take no target below 35 or 40 °C.
        """
        return min(STANDING_C - RESERVE_K, self.compressor_reach_c - self.hysteresis_k)

    def disinfection_failure(self, reached_c: float) -> str:
        """Return what a user is told of a disinfection that ended at this temperature [°C]."""
        return (
            f"A legionella cycle was given up at {reached_c:.1f} °C, short of "
            f"{self.legionella_temp_c:g} °C, and will be tried again. Check the tank's element and "
            "the highest hot-water target that the unit takes, or lower hot_water.legionella_temp_c"
        )

    def description(self) -> str:
        """Return its size and its requirements in words."""
        others = "".join(f", {w.min_temp_c:g} °C {w.when()}" for w in self.schedule)
        hygiene = f"; {self.legionella_temp_c:g} °C within every {self.legionella_days} days"
        text = f"{self.volume_l:g} l, at least {self.min_temp_c:g} °C{others}"
        return text + hygiene * bool(self.legionella_days)

    def minimum_c(self, calendar: TimeGrid) -> Array:
        """Return the scheduled minimum temperature at each instant [°C]."""
        return scheduled_values(
            calendar, self.min_temp_c, ((w, w.min_temp_c) for w in self.schedule)
        )

    def target_c(self, min_c: Expr, lift_k: Expr = 0.0) -> Expr:
        """Return the thermostat setting that keeps the tank above a minimum [°C].

        It is the minimum plus reserve, hysteresis and lift. It exceeds the compressor's reach, and
        so calls for the element, only where the minimum plus the hysteresis does.

        Parameters
        ----------
        min_c
            The minimum temperature [°C]. One that would let Legionella grow is raised.
        lift_k
            A further rise of the setting, to store heat [K].
        """
        min_c = hygienic_min_c(min_c)
        preferred_c = min_c + RESERVE_K + self.hysteresis_k + lift_k
        lowest_c = np.minimum(min_c + self.hysteresis_k, self.reach_c)
        return np.maximum(np.minimum(preferred_c, self.compressor_reach_c), lowest_c)
