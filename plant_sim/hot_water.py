"""The hot-water tank: its layers, its taps, and the unit's rule for charging it."""

from dataclasses import dataclass
from typing import NamedTuple

from casadi import if_else, logic_and, logic_not, logic_or

from building.hot_water import COLD_WATER_C, TAP_C, HotWater
from building.symbolic import Expr, clip, maximum, minimum

GRACE_H = 6.0
"""The unit disinfects by itself once that is this long overdue."""
HEAD_START_H = 3.0
"""One that cannot be told to starts this long before it is due."""
_FRESH_H = 12.0
"""For this long after a disinfection, a target at its temperature is an ordinary one."""
TURN_H, HOUSE_TURN_H = 1.0, 0.5
"""After a turn of the compressor at the hot water, a cold house gets one too."""
_CLOSE_ENOUGH_K = 0.3
_OVERSHOOT_K = 0.6


class HotWaterState(NamedTuple):
    charging: Expr = 0.0
    since_disinfection_h: Expr = 0.0
    turn_h: Expr = 0.0


@dataclass(frozen=True)
class HeatRequest:
    """What the tank asks for in a tick: the heat that would end its charge."""

    charging: Expr
    compressor_kw: Expr
    heater_kw: Expr


@dataclass(frozen=True)
class HotWaterTank:
    """The tank at a tick's start. Its equal layers run from the top down."""

    tank: HotWater
    layers_c: list[Expr]
    state: HotWaterState
    draw_kw: Expr
    takes_orders: bool
    hours: float

    @property
    def sensed_c(self) -> Expr:
        return self.layers_c[len(self.layers_c) // 2]

    def call(self, target_c: Expr, start_c: Expr, house_is_cold: Expr) -> HeatRequest:
        """A negative `start_c` leaves the start to the unit's hysteresis."""
        tank, since_h = self.tank, self.state.since_disinfection_h
        gap_k = if_else(start_c >= 0, target_c - start_c, tank.hysteresis_k)
        gap_k = if_else(self.state.charging, 0, gap_k)
        if tank.legionella_days:
            unfinished = logic_or(since_h > _FRESH_H, self.state.charging)
            ordered = logic_and(target_c >= tank.legionella_temp_c, unfinished)
            timer_h = 24 * tank.legionella_days + (GRACE_H if self.takes_orders else -HEAD_START_H)
            due = logic_or(ordered, since_h > timer_h)
            disinfecting_c = maximum(target_c, tank.legionella_temp_c + _OVERSHOOT_K)
            target_c, gap_k = if_else(due, disinfecting_c, target_c), if_else(due, 0, gap_k)
        target_c = minimum(target_c, tank.reach_c)
        charging = self.sensed_c < target_c - maximum(gap_k, _CLOSE_ENOUGH_K)
        within_reach_c = minimum(target_c, tank.compressor_reach_c)
        by_compressor = logic_and(charging, self.sensed_c < within_reach_c - _CLOSE_ENOUGH_K)
        by_element = logic_and(charging, logic_not(by_compressor))
        waits = logic_and(house_is_cold, self.state.turn_h > TURN_H - 1e-9)
        return HeatRequest(
            charging,
            by_compressor * logic_not(waits) * self._need_kw(within_reach_c),
            by_element * minimum(self._need_kw(target_c), tank.heater_kw),
        )

    def _need_kw(self, target_c: Expr) -> Expr:
        short_k = sum(maximum(target_c - layer_c, 0) for layer_c in self.layers_c)
        return short_k * self._layer_kw_k + self.draw_kw

    @property
    def _layer_kw_k(self) -> float:
        """The flow that replaces one layer in a tick."""
        return self.tank.capacity_kwh_k / len(self.layers_c) / self.hours

    def drawn(self) -> tuple[list[Expr], Expr]:
        """The heat that a draw carries into each layer, and the heat that reaches the taps.

        A mixing valve takes less of hotter water. Below the tap's temperature it takes the whole
        flow, and part of the demand goes unmet.
        """
        top_c = self.layers_c[0]
        flow_kw_k = self.draw_kw / (maximum(top_c, TAP_C) - COLD_WATER_C)
        flow_kw_k = clip(flow_kw_k, 0, self._layer_kw_k)
        below_c = [*self.layers_c[1:], COLD_WATER_C]
        carried_kw = [flow_kw_k * (b - a) for a, b in zip(self.layers_c, below_c, strict=True)]
        return carried_kw, flow_kw_k * (top_c - COLD_WATER_C)

    def after(self, call: HeatRequest, layers_c: list[Expr]) -> tuple[HotWaterState, Expr]:
        """The state at the tick's end, and whether a disinfection was completed in it."""
        hot = layers_c[len(layers_c) // 2] >= self.tank.legionella_temp_c
        since_h = self.state.since_disinfection_h
        completed = logic_and(hot, since_h > _FRESH_H)
        turn_h = self.state.turn_h + self.hours
        state = HotWaterState(
            charging=call.charging,
            since_disinfection_h=if_else(completed, 0, since_h + self.hours),
            turn_h=call.charging * (turn_h < TURN_H + HOUSE_TURN_H - 1e-9) * turn_h,
        )
        return state, completed
