"""The weather-compensated heating curve, and the room's thermostat or valves."""

from dataclasses import dataclass, replace
from typing import Self

from building.home import Home
from building.symbolic import Expr, clip

COLD_OUTDOOR_C = -10.0
MILD_OUTDOOR_C = 15.0
THERMOSTAT_BAND_K = 0.5
"""The proportional band of the room thermostat [K]."""
VALVE_BAND_K = 2.0
"""The proportional band of thermostatic valves [K]."""


def thermostat_opening(set_temp_c: Expr, zone_temp_c: Expr) -> Expr:
    """Return the share of the full flow that the room thermostat lets through.

    It is a proportional controller that is half open at its setpoint::

        u = clip(0.5 + (T_set − T_z) / 0.5 K, 0, 1)
    """
    return clip(0.5 + (set_temp_c - zone_temp_c) / THERMOSTAT_BAND_K, 0, 1)


def room_control(
    home: Home, tank_target_c: Expr, set_temp_c: Expr, zone_temp_c: Expr, sensor_error_k: Expr = 0.0
) -> tuple[Expr, Expr]:
    """Apply the room thermostat to the emitter's flow, or to the tank's target.

    With a buffer, the thermostat's opening u throttles the flow. Without one the flow cannot be
    throttled, so the target is lowered to u T_target + (1 − u) (T_z − hysteresis) instead.

    Thermostatic valves throttle the flow in either case, by their own setting and the true room
    temperature. With neither, the flow is always full.

    Parameters
    ----------
    home
        The home.
    tank_target_c
        The tank temperature that the heating curve or a setpoint asks for, T_target [°C].
    set_temp_c
        The thermostat's setpoint [°C].
    zone_temp_c
        The zone temperature, T_z [°C].
    sensor_error_k
        How much the thermostat's sensor reads too high [K].

    Returns
    -------
    tank_target_c
        The tank temperature to hold [°C].
    opening
        The emitter's flow as a share of the full flow.
    """
    unit = home.unit
    if unit.room_control == "none":
        return tank_target_c, 1.0
    if unit.room_control == "valves":
        return tank_target_c, clip(0.5 + (unit.valve_temp_c - zone_temp_c) / VALVE_BAND_K, 0, 1)
    opening = thermostat_opening(set_temp_c, zone_temp_c + sensor_error_k)
    if home.has_buffer:
        return tank_target_c, opening
    return opening * tank_target_c + (1 - opening) * (zone_temp_c - home.hysteresis_k), 1.0


@dataclass(frozen=True)
class HeatingCurve:
    """The tank's target as a linear function of the outdoor temperature T_amb.

        T_tes = T_mild + (T_cold − T_mild) (15 °C − T_amb) / 25 K

    Attributes
    ----------
    cold_tank_temp_c
        The target at −10 °C outdoors, T_cold [°C].
    mild_tank_temp_c
        The target at 15 °C outdoors, T_mild [°C].
    zone_temp_c
        The room thermostat's setpoint [°C].
    """

    cold_tank_temp_c: float
    mild_tank_temp_c: float
    zone_temp_c: float

    @classmethod
    def for_home(cls, home: Home, zone_temp_c: float, reserve_k: float) -> Self:
        """Return the curve that holds a zone temperature in the steady state without sun.

        Parameters
        ----------
        home
            The home.
        zone_temp_c
            The zone temperature to hold [°C].
        reserve_k
            A parallel shift that is added to the curve [K].
        """

        def tank_temp_c(outdoor_temp_c: float) -> float:
            heat_kw = home.house.steady_heat_kw(zone_temp_c, outdoor_temp_c)
            return float(home.steady_tank_temp_c(zone_temp_c, heat_kw)) + reserve_k

        return cls(tank_temp_c(COLD_OUTDOOR_C), tank_temp_c(MILD_OUTDOOR_C), zone_temp_c)

    @classmethod
    def generous(cls, home: Home, min_temp_c: float) -> Self:
        """Return a cautious installer's curve: for a zone 1 K above `min_temp_c`, plus 4 K."""
        return cls.for_home(home, min_temp_c + 1.0, reserve_k=4.0)

    @classmethod
    def of_unit(cls, home: Home, min_temp_c: float) -> Self:
        """Return the curve that the onboard control follows.

        Values that `home.unit` leaves unset come from the `generous` curve. SG-Ready cannot lower
        a curve, so a unit with no other interface gets one without a reserve instead.
        """
        unit, default = home.unit, cls.generous(home, min_temp_c)
        if unit.interface == "sg_ready":
            without_reserve = cls.for_home(home, min_temp_c, reserve_k=0.0)
            default = replace(without_reserve, zone_temp_c=min_temp_c + 0.4)
        return cls(
            unit.cold_tank_temp_c or default.cold_tank_temp_c,
            unit.mild_tank_temp_c or default.mild_tank_temp_c,
            unit.zone_temp_c or default.zone_temp_c,
        )

    def shifted_c(self, home: Home, outdoor_temp_c: Expr, set_temp_c: Expr) -> Expr:
        """Return the tank's target [°C] once the room's setpoint `set_temp_c` has moved the curve.

        It moves by `unit.room_shift` for each kelvin that the setpoint differs from its own.
        """
        shift = home.unit.room_shift
        return self.tank_temp_c(outdoor_temp_c) + shift * set_temp_c - shift * self.zone_temp_c

    def tank_temp_c(self, outdoor_temp_c: Expr) -> Expr:
        """Return the tank's target at an outdoor temperature, between 0 and 90 °C."""
        coldness = (MILD_OUTDOOR_C - outdoor_temp_c) / (MILD_OUTDOOR_C - COLD_OUTDOOR_C)
        rise_k = self.cold_tank_temp_c - self.mild_tank_temp_c
        return clip(self.mild_tank_temp_c + coldness * rise_k, 0, 90)
