"""Turn a step of a plan into a setpoint of the kind that the plant takes."""

import math
from dataclasses import dataclass, replace

from building import Home, Setpoint
from building.heating_curve import THERMOSTAT_BAND_K
from mpc.planner import Schedule

NEGLIGIBLE_KW = 0.005
_FULL_FLOW_TOLERANCE_KW = 0.01
_CLEARANCE_K = 0.3
"""How far a setpoint stays from a threshold of the unit's, for the noise of its sensors."""
_OFF_BELOW_ROOM_K = 5.0
_ELEMENT_TANK_GAP_K = 2.5
_ELEMENT_ROOM_GAP_K = 0.25
"""Unless its rule is stated, a unit adds its element when tank and room lag a little more."""


@dataclass(frozen=True)
class Now:
    """The plant at the step's start."""

    zone_temp_c: float
    tank_temp_c: float
    running: bool


def by_power(home: Home, schedule: Schedule, step: int, heat_kw: float | None = None) -> Setpoint:
    """The thermostat's setting goes along with the floor's heat, for plants that ignore that.

    `heat_kw` takes the place of the plan's heat from the heat pump.
    """
    emitter_kw = _power_kw(schedule.at("emitter_kw", step))
    limit_kw, thermostat_c = _floor(home, schedule, step, emitter_kw)
    return Setpoint(
        hp_heat_kw=_power_kw(schedule.at("hp_heat_kw", step) if heat_kw is None else heat_kw),
        heater_kw=min(_power_kw(schedule.at("heater_kw", step)), home.heater.power_kw),
        emitter_kw=limit_kw,
        zone_temp_c=round(thermostat_c, 2),
    )


def _floor(
    home: Home, schedule: Schedule, step: int, emitter_kw: float
) -> tuple[float | None, float]:
    """The heat that the pump is to send, if it is limited, and the thermostat's setting."""
    if "set_temp_c" in schedule.series:  # the flow is full up to that temperature
        return emitter_kw, schedule.at("set_temp_c", step) + THERMOSTAT_BAND_K / 2
    zone_c, full_kw = schedule.at("zone_temp_c", step), schedule.at("full_flow_kw", step)
    if not home.has_buffer or (emitter_kw > 0 and full_kw - emitter_kw < _FULL_FLOW_TOLERANCE_KW):
        # At full flow the heat follows the tank's temperature, which a fixed figure would cut off.
        return None, zone_c + 2 * THERMOSTAT_BAND_K
    share = emitter_kw / full_kw if emitter_kw > 0 else 0.0
    return emitter_kw, zone_c + (share - 0.5) * THERMOSTAT_BAND_K


def by_temperature(home: Home, schedule: Schedule, step: int, heat_kw: float, now: Now) -> Setpoint:
    """The targets for tank and room at which the unit's own control makes this heat."""
    hours, powers = schedule.horizon.step_h, by_power(home, schedule, step, heat_kw)
    room_c = powers.zone_temp_c or now.zone_temp_c
    tank_c = max(now.zone_temp_c - _OFF_BELOW_ROOM_K, 1.0)
    if heat_kw > 0:
        more_kw = heat_kw - schedule.at("hp_heat_kw", step)
        gap_k = schedule.at("tank_temp_c", step) - now.tank_temp_c
        if home.has_buffer:
            closed = -math.expm1(-hours * home.gain_kw_k / home.tank.capacity_kwh_k)
            gap_k = (gap_k + more_kw * hours / home.tank.capacity_kwh_k) / closed
        else:
            gap_k += more_kw * home.emitter.water_resistance_k_kw
        # The unit must not stop for a tank too far above its target, and starts only well below.
        least_k = (-home.hysteresis_k if now.running else home.hysteresis_k) + _CLEARANCE_K
        tank_c = min(now.tank_temp_c + max(gap_k, least_k), home.tank.max_temp_c)
        if (powers.heater_kw or 0) > 0.1 * home.heater.power_kw > 0:
            return Setpoint(tank_temp_c=round(tank_c, 1), zone_temp_c=room_c)
        is_heavy = heat_kw > 0.5 * schedule.at("capacity_kw", step)
        if home.unit.heater_room_gap_k is None and (gap_k > _ELEMENT_TANK_GAP_K or is_heavy):
            planned_c = schedule.at("zone_temp_c", step)
            room_c = min(room_c, max(now.zone_temp_c + _ELEMENT_ROOM_GAP_K, planned_c + 0.1))
    setpoint = Setpoint(tank_temp_c=round(tank_c, 1), zone_temp_c=round(room_c, 2))
    return without_calling_the_element(home, setpoint, now.zone_temp_c)


def without_calling_the_element(home: Home, setpoint: Setpoint, zone_temp_c: float) -> Setpoint:
    gap_k = home.unit.heater_room_gap_k
    if gap_k is None or setpoint.zone_temp_c is None:
        return setpoint
    highest_c = round(zone_temp_c + max(gap_k - 2 * _CLEARANCE_K, gap_k / 2), 2)
    return replace(setpoint, zone_temp_c=min(setpoint.zone_temp_c, highest_c))


def _power_kw(planned_kw: float) -> float:
    return round(planned_kw, 4) if planned_kw > NEGLIGIBLE_KW else 0.0
