"""The weather-compensated heating curve and the room thermostat that every unit has."""

from dataclasses import dataclass, replace
from typing import Self

from building.home import Home
from building.symbolic import Expr, clip

COLD_OUTDOOR_C = -10.0
MILD_OUTDOOR_C = 15.0
THERMOSTAT_BAND_K = 0.5


def thermostat_opening(set_temp_c: Expr, zone_temp_c: Expr) -> Expr:
    """The share of the full flow that the room thermostat lets through: half at its setting."""
    return clip(0.5 + (set_temp_c - zone_temp_c) / THERMOSTAT_BAND_K, 0, 1)


def room_control(
    home: Home, tank_target_c: Expr, set_temp_c: Expr, zone_temp_c: Expr
) -> tuple[Expr, Expr]:
    """The tank's target and the flow's opening, once the room thermostat has had its say.

    Without a buffer the flow cannot be throttled, so the thermostat lowers the target instead.
    """
    opening = thermostat_opening(set_temp_c, zone_temp_c)
    if home.has_buffer:
        return tank_target_c, opening
    return opening * tank_target_c + (1 - opening) * (zone_temp_c - home.hysteresis_k), 1.0


@dataclass(frozen=True)
class HeatingCurve:
    """A straight line through the tank temperatures at −10 and at 15 °C outside."""

    cold_tank_temp_c: float
    mild_tank_temp_c: float
    zone_temp_c: float
    """The room thermostat's setting."""

    @classmethod
    def for_home(cls, home: Home, zone_temp_c: float, reserve_k: float) -> Self:
        """The curve that holds the zone's temperature without sun, raised by a reserve."""

        def tank_temp_c(outdoor_temp_c: float) -> float:
            heat_kw = home.house.steady_heat_kw(zone_temp_c, outdoor_temp_c)
            return float(home.steady_tank_temp_c(zone_temp_c, heat_kw)) + reserve_k

        return cls(tank_temp_c(COLD_OUTDOOR_C), tank_temp_c(MILD_OUTDOOR_C), zone_temp_c)

    @classmethod
    def generous(cls, home: Home, min_temp_c: float) -> Self:
        """As an installer leaves it: nobody will ring to say that the house is cold."""
        return cls.for_home(home, min_temp_c + 1.0, reserve_k=4.0)

    @classmethod
    def of_unit(cls, home: Home, min_temp_c: float) -> Self:
        """What the unit follows by itself.

        SG-Ready cannot lower a curve, so a unit that takes nothing else is set without a reserve.
        """
        unit, usual = home.unit, cls.generous(home, min_temp_c)
        if unit.interface == "sg_ready":
            lean = cls.for_home(home, min_temp_c, reserve_k=0.0)
            usual = replace(lean, zone_temp_c=min_temp_c + 0.4)
        return cls(
            unit.cold_tank_temp_c or usual.cold_tank_temp_c,
            unit.mild_tank_temp_c or usual.mild_tank_temp_c,
            unit.zone_temp_c or usual.zone_temp_c,
        )

    def tank_temp_c(self, outdoor_temp_c: Expr) -> Expr:
        coldness = (MILD_OUTDOOR_C - outdoor_temp_c) / (MILD_OUTDOOR_C - COLD_OUTDOOR_C)
        rise_k = self.cold_tank_temp_c - self.mild_tank_temp_c
        return clip(self.mild_tank_temp_c + coldness * rise_k, 0, 90)
