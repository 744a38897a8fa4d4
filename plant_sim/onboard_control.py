"""The heat pump's own controller: it follows orders where it has them, and its curve elsewhere."""

from dataclasses import dataclass
from typing import NamedTuple

from casadi import if_else, logic_and, logic_not, logic_or

from building import Home, Setpoint
from building.grid_limits import NO_LIMIT_KW
from building.heating_curve import HeatingCurve, room_control
from building.onboard_control import SUMMER_K, OnboardControl
from building.symbolic import Expr, clip, maximum, minimum

UNSET = -1.0
HEATER_DELAY_K = 3.0
"""The element joins in when the tank is this far below its target and the room is short of heat."""
GUARD_YIELDS_K = 1.0
"""With the room this much too cold, the heating no longer gives way to the household."""
FROST_PROTECTION_C = 7.0
"""Below this room temperature the unit ignores its orders."""


class Command(NamedTuple):
    """A setpoint as numbers. UNSET leaves a quantity to the unit."""

    hp_heat_kw: Expr = UNSET
    heater_kw: Expr = UNSET
    emitter_kw: Expr = UNSET
    zone_temp_c: Expr = UNSET
    tank_temp_c: Expr = UNSET
    hot_water_temp_c: Expr = UNSET
    hot_water_start_c: Expr = UNSET
    max_power_kw: Expr = UNSET
    tank_lift_k: Expr = 0.0
    zone_lift_k: Expr = 0.0
    blocked: Expr = 0.0

    @classmethod
    def of(cls, setpoint: Setpoint, unit: OnboardControl | None = None) -> "Command":
        given = {
            name: max(value, 0.0)
            for name, value in vars(setpoint).items()
            if value is not None and name != "sg_ready"
        }
        if setpoint.sg_ready:
            given["tank_lift_k"], given["zone_lift_k"] = (unit or OnboardControl()).lifts_k(
                setpoint.sg_ready
            )
        return cls(**given, blocked=float(setpoint.sg_ready == "blocked"))


class ExternalSignals(NamedTuple):
    """What the unit gets from its time switch, the grid operator and the load guard."""

    setback_k: Expr = 0.0
    hot_water_target_c: Expr = 0.0
    unit_limit_kw: Expr = NO_LIMIT_KW
    spare_import_kw: Expr = NO_LIMIT_KW
    cold_below_c: Expr = 0.0
    """The lowest that the band's lower edge has been in the last two days."""


@dataclass(frozen=True)
class Sensed:
    """What the unit's controller sees."""

    zone_temp_c: Expr
    tank_temp_c: Expr
    outdoor_temp_c: Expr
    emitter_kw: Expr
    capacity_kw: Expr
    blocked_h: Expr
    wiring: ExternalSignals


@dataclass(frozen=True)
class Demand:
    """What the unit's controller asks of the compressor, the element and the pump."""

    by_power: Expr
    """Whether `hp_heat_kw` is an order to be met on average, not a step towards a temperature."""
    hp_heat_kw: Expr
    tank_shortfall_k: Expr
    heater_kw: Expr
    opening: Expr
    emitter_kw: Expr
    hot_water_target_c: Expr
    hot_water_start_c: Expr
    max_power_kw: Expr


def unit_control(home: Home, curve: HeatingCurve, order: Command, now: Sensed) -> Demand:
    frost = now.zone_temp_c < FROST_PROTECTION_C
    order = Command(
        *(if_else(frost, own, given) for own, given in zip(Command(), order, strict=True))
    )

    own_room_c = curve.zone_temp_c - now.wiring.setback_k
    room_c = if_else(order.zone_temp_c >= 0, order.zone_temp_c, own_room_c)
    own_tank_c = curve.tank_temp_c(now.outdoor_temp_c) + room_c - curve.zone_temp_c
    tank_c = if_else(order.tank_temp_c >= 0, order.tank_temp_c, own_tank_c) + order.tank_lift_k
    tank_c, opening = room_control(
        home, clip(tank_c, 0, home.tank.max_temp_c), room_c + order.zone_lift_k, now.zone_temp_c
    )
    # An order that names the tank alone is meant for the tank alone.
    follows_room = logic_or(order.zone_temp_c >= 0, order.tank_temp_c < 0)
    summer = logic_and(follows_room, now.zone_temp_c > room_c + order.zone_lift_k + SUMMER_K)
    shortfall_k = if_else(summer, 0, tank_c) - now.tank_temp_c
    wanted_kw = now.emitter_kw + shortfall_k * home.gain_kw_k

    blocked = logic_and(order.blocked, now.blocked_h < home.unit.sg_max_block_h - 1e-9)
    by_power = logic_or(order.hp_heat_kw >= 0, blocked)
    own_heater_kw = _own_heater_kw(home, order, now, room_c, shortfall_k, wanted_kw)
    heater_kw = if_else(order.heater_kw >= 0, order.heater_kw, if_else(by_power, 0, own_heater_kw))
    emitter_kw = order.emitter_kw if home.has_buffer else UNSET
    return Demand(
        by_power=by_power,
        hp_heat_kw=maximum(if_else(by_power, order.hp_heat_kw, wanted_kw), 0),
        tank_shortfall_k=shortfall_k,
        heater_kw=clip(heater_kw, 0, home.heater.power_kw),
        opening=if_else(order.emitter_kw >= 0, order.emitter_kw > 0, opening)
        if home.has_buffer
        else opening,
        emitter_kw=emitter_kw,
        hot_water_target_c=_hot_water_target_c(home, order, now.wiring),
        hot_water_start_c=order.hot_water_start_c,
        max_power_kw=logic_not(logic_and(blocked, order.hp_heat_kw < 0)) * _limit_kw(order, now),
    )


def _own_heater_kw(
    home: Home, order: Command, now: Sensed, room_c: Expr, shortfall_k: Expr, wanted_kw: Expr
) -> Expr:
    if (gap_k := home.unit.heater_room_gap_k) is not None:
        return if_else(room_c - now.zone_temp_c >= gap_k, home.heater.power_kw, 0)
    # The element never serves a raised target: that would buy heat at a COP of 1 to store it.
    struggling = logic_and(
        shortfall_k > HEATER_DELAY_K,
        logic_and(now.zone_temp_c < room_c - 0.5, order.tank_lift_k == 0),
    )
    return if_else(struggling, wanted_kw - now.capacity_kw, 0)


def _hot_water_target_c(home: Home, order: Command, wiring: ExternalSignals) -> Expr:
    set_c = if_else(order.hot_water_temp_c >= 0, order.hot_water_temp_c, wiring.hot_water_target_c)
    return maximum(set_c, minimum(set_c + order.tank_lift_k, home.hot_water.compressor_reach_c))


def _limit_kw(order: Command, now: Sensed) -> Expr:
    wiring = now.wiring
    yields = now.zone_temp_c < wiring.cold_below_c - GUARD_YIELDS_K
    guard_kw = if_else(yields, NO_LIMIT_KW, wiring.spare_import_kw)
    ordered_kw = if_else(order.max_power_kw >= 0, order.max_power_kw, NO_LIMIT_KW)
    return minimum(minimum(wiring.unit_limit_kw, guard_kw), ordered_kw)
