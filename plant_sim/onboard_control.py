"""The heat pump's onboard control, which follows setpoints and otherwise its heating curve."""

from dataclasses import dataclass
from typing import NamedTuple

from casadi import if_else, logic_and, logic_not, logic_or

from building import Home, Setpoint
from building.grid_limits import NO_LIMIT_KW
from building.heating_curve import HeatingCurve, room_control
from building.onboard_control import (
    ELEMENT_ROOM_GAP_K,
    ELEMENT_TANK_GAP_K,
    SUMMER_K,
    OnboardControl,
)
from building.symbolic import Expr, clip, maximum, minimum

UNSET = -1.0
"""The value of a `Command` field that the setpoint leaves to the onboard control."""
GUARD_YIELDS_K = 1.0
"""With the zone this much too cold, the heating ignores the home's import limit [K]."""
MAX_DEGREE_MINUTES = 400.0
"""The integral stops this far beyond the compressor's start, so that it cannot wind up [K·min]."""
FROST_PROTECTION_C = 7.0
"""Below this zone temperature the unit ignores all setpoints [°C]."""


class Command(NamedTuple):
    """A `building.Setpoint` as a numeric vector, with `UNSET` in place of None.

    The SG-Ready state becomes the last three fields. `curve_offset_k` may be negative, and is 0
    where the setpoint has none.

    Attributes
    ----------
    tank_lift_k, zone_lift_k
        How far the targets of the tanks and of the zone are raised [K].
    blocked
        1 in the state "blocked", and 0 otherwise.
    """

    hp_heat_kw: Expr = UNSET
    heater_kw: Expr = UNSET
    emitter_kw: Expr = UNSET
    zone_temp_c: Expr = UNSET
    tank_temp_c: Expr = UNSET
    hot_water_temp_c: Expr = UNSET
    hot_water_start_c: Expr = UNSET
    max_power_kw: Expr = UNSET
    curve_offset_k: Expr = 0.0
    room_influence: Expr = UNSET
    tank_lift_k: Expr = 0.0
    zone_lift_k: Expr = 0.0
    blocked: Expr = 0.0

    @classmethod
    def of(cls, setpoint: Setpoint, unit: OnboardControl | None = None) -> "Command":
        """Convert a setpoint, with the SG-Ready lifts of `unit` or else the default ones."""
        given = {
            name: value if name == "curve_offset_k" else max(value, 0.0)
            for name, value in vars(setpoint).items()
            if value is not None and name in cls._fields
        }
        if setpoint.sg_ready:
            given["tank_lift_k"], given["zone_lift_k"] = (unit or OnboardControl()).lifts_k(
                setpoint.sg_ready
            )
        return cls(**given, blocked=float(setpoint.sg_ready == "blocked"))


class ExternalSignals(NamedTuple):
    """The unit's inputs from its time switch, the grid operator and the load guard.

    Attributes
    ----------
    setback_k
        How far the time switch lowers the room thermostat's setpoint [K].
    hot_water_target_c
        The time switch's target for the hot water [°C].
    unit_limit_kw
        The electric power that the grid operator allows [kW].
    spare_import_kw
        The part of the home's import limit that the household leaves [kW].
    cold_below_c
        The lowest value of the comfort band's lower edge in the last two days [°C].
    """

    setback_k: Expr = 0.0
    hot_water_target_c: Expr = 0.0
    unit_limit_kw: Expr = NO_LIMIT_KW
    spare_import_kw: Expr = NO_LIMIT_KW
    cold_below_c: Expr = 0.0


@dataclass(frozen=True)
class Sensed:
    """The inputs of the onboard control at the start of a tick.

    Attributes
    ----------
    zone_temp_c, tank_temp_c, outdoor_temp_c
        The temperatures at the sensors, without noise [°C].
    emitter_kw
        The heat that went to the emitter in the last tick [kW].
    capacity_kw
        The compressor's capacity [kW].
    blocked_h
        How long an SG-Ready block has lasted [h].
    signals
        The external signals.
    room_sensor_error_k
        How much `zone_temp_c` is above the true temperature [K].
    degree_minutes
        The integral of the tank's shortfall, where the unit cycles by it [K·min].
    """

    zone_temp_c: Expr
    tank_temp_c: Expr
    outdoor_temp_c: Expr
    emitter_kw: Expr
    capacity_kw: Expr
    blocked_h: Expr
    signals: ExternalSignals
    room_sensor_error_k: Expr = 0.0
    degree_minutes: Expr = 0.0


@dataclass(frozen=True)
class Demand:
    """What the onboard control asks of the compressor, the element and the pump.

    Attributes
    ----------
    power_mode
        Whether `hp_heat_kw` is a setpoint to meet on average, and not the output of the
        temperature control.
    hp_heat_kw
        Heat from the compressor [kW].
    tank_shortfall_k
        The tank's target minus its temperature [K].
    heater_kw
        Electric power of the heating element [kW].
    opening
        The emitter's flow as a share of the full flow.
    emitter_kw
        An upper limit on the heat to the emitter [kW], or `UNSET`.
    hot_water_target_c, hot_water_start_c
        The temperatures at which a charge of hot water ends and starts [°C]. The second may be
        `UNSET`.
    max_power_kw
        The tightest limit on electric power [kW].
    degree_minutes
        As in `Sensed`.
    """

    power_mode: Expr
    hp_heat_kw: Expr
    tank_shortfall_k: Expr
    heater_kw: Expr
    opening: Expr
    emitter_kw: Expr
    hot_water_target_c: Expr
    hot_water_start_c: Expr
    max_power_kw: Expr
    degree_minutes: Expr = 0.0


def onboard_demand(home: Home, curve: HeatingCurve, command: Command, now: Sensed) -> Demand:
    """Evaluate the onboard control law for one tick.

    Without a setpoint for the heat, a proportional controller with feed-forward holds the tank::

        Q_hp = Q_floor + K_p (T_target − T_tes)

    T_target is the setpoint's tank temperature. Without one it is the heating curve's, shifted by
    `unit.room_shift` for each kelvin that the room setpoint differs from the curve's own, and by
    the curve offset. SG-Ready raises either, and the room's influence k adds k (T_set − T_z) to
    either.

    Parameters
    ----------
    home
        The true home.
    curve
        The unit's heating curve.
    command
        The controller's setpoint.
    now
        The sensors and external signals.
    """
    frost = now.zone_temp_c < FROST_PROTECTION_C
    command = Command(
        *(if_else(frost, own, given) for own, given in zip(Command(), command, strict=True))
    )

    own_room_c = curve.zone_temp_c - now.signals.setback_k
    room_c = if_else(command.zone_temp_c >= 0, command.zone_temp_c, own_room_c)
    own_tank_c = curve.shifted_c(home, now.outdoor_temp_c, room_c)
    own_tank_c += home.unit.offset_step_k * command.curve_offset_k
    influence = if_else(
        command.room_influence >= 0, command.room_influence, home.unit.room_influence
    )
    tank_c = (
        if_else(command.tank_temp_c >= 0, command.tank_temp_c, own_tank_c)
        + command.tank_lift_k
        + influence * (room_c + command.zone_lift_k - now.zone_temp_c)
    )
    tank_c, opening = room_control(
        home,
        clip(tank_c, 0, home.tank.max_temp_c),
        room_c + command.zone_lift_k,
        now.zone_temp_c - now.room_sensor_error_k,
        now.room_sensor_error_k,
    )
    shortfall_k = if_else(_is_summer(home, command, now, room_c), 0, tank_c) - now.tank_temp_c
    required_kw = now.emitter_kw + shortfall_k * home.gain_kw_k

    blocked = logic_and(command.blocked, now.blocked_h < home.unit.sg_max_block_h - 1e-9)
    power_mode = logic_or(command.hp_heat_kw >= 0, blocked)
    own_heater_kw = _own_heater_kw(home, command, now, room_c, shortfall_k, required_kw)
    heater_kw = if_else(
        command.heater_kw >= 0, command.heater_kw, if_else(power_mode, 0, own_heater_kw)
    )
    emitter_kw = UNSET
    if home.has_buffer and home.unit.room_control == "thermostat":
        emitter_kw = command.emitter_kw
        opening = if_else(emitter_kw >= 0, emitter_kw > 0, opening)
    return Demand(
        power_mode=power_mode,
        hp_heat_kw=maximum(if_else(power_mode, command.hp_heat_kw, required_kw), 0),
        tank_shortfall_k=shortfall_k,
        heater_kw=clip(heater_kw, 0, home.heater.power_kw),
        opening=opening,
        emitter_kw=emitter_kw,
        hot_water_target_c=_hot_water_target_c(home, command, now.signals),
        hot_water_start_c=command.hot_water_start_c,
        max_power_kw=logic_not(logic_and(blocked, command.hp_heat_kw < 0))
        * _limit_kw(command, now),
        degree_minutes=now.degree_minutes,
    )


def degree_minutes_after(start_at: float, demand: Demand, hours: float) -> Expr:
    """Integrate the tank's shortfall over a tick. Under a setpoint for the heat it is reset.

    Parameters
    ----------
    start_at
        The integral at which the compressor starts [K·min].
    demand
        Holds the integral and the shortfall at the start of the tick.
    hours
        The length of the tick [h].
    """
    integral = demand.degree_minutes + 60 * hours * demand.tank_shortfall_k
    return logic_not(demand.power_mode) * clip(integral, 0, start_at + MAX_DEGREE_MINUTES)


def _is_summer(home: Home, command: Command, now: Sensed, room_c: Expr) -> Expr:
    """Return whether the tank is left to cool. A setpoint for the tank alone always holds."""
    on_own_curve = command.tank_temp_c < 0
    if home.unit.room_control != "thermostat":
        return logic_and(on_own_curve, now.outdoor_temp_c > home.unit.heating_limit_c)
    follows_room = logic_or(command.zone_temp_c >= 0, on_own_curve)
    return logic_and(follows_room, now.zone_temp_c > room_c + command.zone_lift_k + SUMMER_K)


def _own_heater_kw(
    home: Home, command: Command, now: Sensed, room_c: Expr, shortfall_k: Expr, required_kw: Expr
) -> Expr:
    if (gap_k := home.unit.heater_room_gap_k) is not None:
        return if_else(room_c - now.zone_temp_c >= gap_k, home.heater.power_kw, 0)
    # The element never serves a raised target: that would buy heat at a COP of 1 to store it.
    falling_behind = logic_and(
        shortfall_k > ELEMENT_TANK_GAP_K,
        logic_and(now.zone_temp_c < room_c - ELEMENT_ROOM_GAP_K, command.tank_lift_k == 0),
    )
    return if_else(falling_behind, required_kw - now.capacity_kw, 0)


def _hot_water_target_c(home: Home, command: Command, signals: ExternalSignals) -> Expr:
    set_c = if_else(
        command.hot_water_temp_c >= 0, command.hot_water_temp_c, signals.hot_water_target_c
    )
    return maximum(set_c, minimum(set_c + command.tank_lift_k, home.hot_water.compressor_reach_c))


def _limit_kw(command: Command, now: Sensed) -> Expr:
    signals = now.signals
    yields = now.zone_temp_c < signals.cold_below_c - GUARD_YIELDS_K
    guard_kw = if_else(yields, NO_LIMIT_KW, signals.spare_import_kw)
    commanded_kw = if_else(command.max_power_kw >= 0, command.max_power_kw, NO_LIMIT_KW)
    return minimum(minimum(signals.unit_limit_kw, guard_kw), commanded_kw)
