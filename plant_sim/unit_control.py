"""The heat pump's own controller: it follows orders where it has them, and its curve elsewhere."""

from dataclasses import dataclass
from typing import NamedTuple

from casadi import if_else, logic_and, logic_or

from building import Setpoint
from building.algebra import Value, clip, maximum
from building.heating_curve import HeatingCurve, thermostat_opening
from plant_sim.hardware import Hardware

UNSET = -1.0
TANK_SETTLING_H = 0.5
"""The unit modulates so as to close the gap to the tank's target in about this time."""
HEATER_DELAY_K = 3.0
"""The element joins in when the tank is this far below its target and the room is short of heat."""
SUMMER_K = 1.0
"""With the room this far above the thermostat's setting, the tank is not kept warm."""
FROST_PROTECTION_C = 7.0
"""Below this room temperature the unit ignores its orders."""
MAX_BLOCK_H = 2.0

# How far each SG-Ready state raises the targets of the tank and the room.
_SG_READY_LIFT_K = {"recommended": (5.0, 1.0), "forced": (90.0, 2.0)}


class Order(NamedTuple):
    """A setpoint as numbers. UNSET leaves a quantity to the unit."""

    hp_heat_kw: Value = UNSET
    heater_kw: Value = UNSET
    emitter_kw: Value = UNSET
    zone_temp_c: Value = UNSET
    tank_temp_c: Value = UNSET
    tank_lift_k: Value = 0.0
    zone_lift_k: Value = 0.0
    blocked: Value = 0.0

    @classmethod
    def of(cls, setpoint: Setpoint) -> "Order":
        def number(value: float | None) -> float:
            return UNSET if value is None else max(value, 0.0)

        return cls(
            number(setpoint.hp_heat_kw),
            number(setpoint.heater_kw),
            number(setpoint.emitter_kw),
            number(setpoint.zone_temp_c),
            number(setpoint.tank_temp_c),
            *_SG_READY_LIFT_K.get(setpoint.sg_ready or "normal", (0.0, 0.0)),
            float(setpoint.sg_ready == "blocked"),
        )


@dataclass(frozen=True)
class Situation:
    """What the unit's controller sees."""

    zone_temp_c: Value
    tank_temp_c: Value
    outdoor_temp_c: Value
    emitter_kw: Value
    capacity_kw: Value
    blocked_h: Value


@dataclass(frozen=True)
class Demand:
    """What the unit's controller asks of the compressor, the element and the pump."""

    by_power: Value
    """Whether `hp_heat_kw` is an order to be met on average, not a step towards a temperature."""
    hp_heat_kw: Value
    tank_shortfall_k: Value
    heater_kw: Value
    opening: Value
    emitter_kw: Value


def unit_control(hardware: Hardware, curve: HeatingCurve, order: Order, now: Situation) -> Demand:
    home = hardware.home
    frost = now.zone_temp_c < FROST_PROTECTION_C
    order = Order(*(if_else(frost, own, given) for own, given in zip(Order(), order, strict=True)))

    room_c = if_else(order.zone_temp_c >= 0, order.zone_temp_c, curve.zone_temp_c)
    own_tank_c = curve.tank_temp_c(now.outdoor_temp_c) + room_c - curve.zone_temp_c
    tank_c = if_else(order.tank_temp_c >= 0, order.tank_temp_c, own_tank_c) + order.tank_lift_k
    # An order that names the tank alone is meant for the tank alone.
    follows_room = logic_or(order.zone_temp_c >= 0, order.tank_temp_c < 0)
    summer = logic_and(follows_room, now.zone_temp_c > room_c + order.zone_lift_k + SUMMER_K)
    shortfall_k = if_else(summer, 0, clip(tank_c, 0, home.tank.max_temp_c)) - now.tank_temp_c
    wanted_kw = now.emitter_kw + shortfall_k * home.tank.capacity_kwh_k / TANK_SETTLING_H

    # The element never serves a raised target: that would buy heat at a COP of 1 to store it.
    struggling = logic_and(
        shortfall_k > HEATER_DELAY_K,
        logic_and(now.zone_temp_c < room_c - 0.5, order.tank_lift_k == 0),
    )
    own_heater_kw = if_else(struggling, wanted_kw - now.capacity_kw, 0)

    blocked = logic_and(order.blocked, now.blocked_h < MAX_BLOCK_H - 1e-9)
    by_power = logic_or(order.hp_heat_kw >= 0, blocked)
    heater_kw = if_else(order.heater_kw >= 0, order.heater_kw, if_else(by_power, 0, own_heater_kw))
    return Demand(
        by_power=by_power,
        hp_heat_kw=maximum(if_else(by_power, order.hp_heat_kw, wanted_kw), 0),
        tank_shortfall_k=shortfall_k,
        heater_kw=clip(heater_kw, 0, home.heater.power_kw),
        opening=if_else(
            order.emitter_kw >= 0,
            order.emitter_kw > 0,
            thermostat_opening(room_c + order.zone_lift_k, now.zone_temp_c),
        ),
        emitter_kw=order.emitter_kw,
    )
