"""The stratified hot-water tank, its draws, and the onboard rule for charging it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from casadi import if_else, logic_and, logic_not, logic_or

from building import Home
from building.hot_water import COLD_WATER_C, TAP_C, HotWater
from building.symbolic import Expr, clip, maximum, minimum
from plant_sim.power_allocation import HeatRequest
from plant_sim.tick import DevicePhysics

GRACE_H = 6.0
"""The unit starts a disinfection by itself once one is this long overdue [h]."""
HEAD_START_H = 3.0
"""A unit that accepts no hot-water setpoint starts this long before it is due [h]."""
_RECENTLY_DISINFECTED_H = 12.0
"""For this long after a disinfection, a target at its temperature starts no new one [h]."""
PRIORITY_H = 1.0
"""While the house is cold, hot water gets the compressor for this long at a time [h]."""
HOUSE_PRIORITY_H = 0.5
"""The house then gets it for this long [h]."""
_TOLERANCE_K = 0.3
_OVERSHOOT_K = 0.6

T = TypeVar("T")


class HotWaterState(NamedTuple):
    """The state of the hot-water control between two ticks.

    Attributes
    ----------
    charging
        1 during a charge, and 0 otherwise.
    since_disinfection_h
        Time since the last disinfection [h].
    priority_timer_h
        Time into the current cycle of `PRIORITY_H` and `HOUSE_PRIORITY_H` [h].
    """

    charging: Expr = 0.0
    since_disinfection_h: Expr = 0.0
    priority_timer_h: Expr = 0.0


HOT_WATER_KEYS = HotWaterState(
    charging="charging", since_disinfection_h="since_disinfection_h", priority_timer_h="turn_h"
)
"""The name of each field in the plant's state. plant.json stores these, so they must not change."""
_METERS = ("hot_water_kwh", "drawn_kwh", "unmet_kwh", "disinfections")


def at_sensor(layers: Sequence[T]) -> T:
    """Return the one of a hot-water tank's layers that holds the sensor: the middle one."""
    return layers[len(layers) // 2]


@dataclass(frozen=True)
class HotWaterTank:
    """The hot-water tank at the start of a tick.

    Attributes
    ----------
    tank
        Its parameters.
    layers_c
        The temperatures of its equal layers, from the top down [°C].
    state
        The state of its control.
    draw_kw
        The demand at the taps [kW].
    accepts_setpoints
        Whether a controller can set its target, and so start a disinfection.
    hours
        The length of the tick [h].
    """

    tank: HotWater
    layers_c: list[Expr]
    state: HotWaterState
    draw_kw: Expr
    accepts_setpoints: bool
    hours: float

    @property
    def sensed_c(self) -> Expr:
        """The temperature at the sensor [°C]."""
        return at_sensor(self.layers_c)

    def request(
        self, target_c: Expr, start_c: Expr, house_is_cold: Expr, can_run: Expr = 1.0
    ) -> HeatRequest:
        """Apply the thermostat and the disinfection timer, and return the heat that they ask for.

        The compressor heats as far as it can reach, and the element does the rest.

        Parameters
        ----------
        target_c
            The temperature at which a charge ends [°C].
        start_c
            The temperature below which one starts [°C]. If negative, the hysteresis decides.
        house_is_cold
            Whether the house needs its share of the compressor's time.
        can_run
            Whether the source is warm enough for the compressor. If not, the element stands in.
        """
        tank, since_h = self.tank, self.state.since_disinfection_h
        gap_k = if_else(start_c >= 0, target_c - start_c, tank.hysteresis_k)
        gap_k = if_else(self.state.charging, 0, gap_k)
        if tank.legionella_days:
            unfinished = logic_or(since_h > _RECENTLY_DISINFECTED_H, self.state.charging)
            commanded = logic_and(target_c >= tank.legionella_temp_c, unfinished)
            timer_h = 24 * tank.legionella_days + (
                GRACE_H if self.accepts_setpoints else -HEAD_START_H
            )
            due = logic_or(commanded, since_h > timer_h)
            disinfecting_c = maximum(target_c, tank.legionella_temp_c + _OVERSHOOT_K)
            target_c, gap_k = if_else(due, disinfecting_c, target_c), if_else(due, 0, gap_k)
        target_c = minimum(target_c, tank.reach_c)
        charging = self.sensed_c < target_c - maximum(gap_k, _TOLERANCE_K)
        within_reach_c = minimum(target_c, tank.compressor_reach_c)
        by_compressor = logic_and(charging, self.sensed_c < within_reach_c - _TOLERANCE_K)
        by_compressor = logic_and(by_compressor, can_run)
        by_element = logic_and(charging, logic_not(by_compressor))
        waits = logic_and(house_is_cold, self.state.priority_timer_h > PRIORITY_H - 1e-9)
        return HeatRequest(
            charging,
            by_compressor * logic_not(waits) * self._need_kw(within_reach_c),
            by_element * minimum(self._need_kw(target_c), tank.heater_kw),
            charging * self._need_kw(target_c),
        )

    def _need_kw(self, target_c: Expr) -> Expr:
        short_k = sum(maximum(target_c - layer_c, 0) for layer_c in self.layers_c)
        return short_k * self._layer_kw_k + self.draw_kw

    @property
    def _layer_kw_k(self) -> float:
        """The heat capacity rate of the flow that replaces one layer in a tick."""
        return self.tank.capacity_kwh_k / len(self.layers_c) / self.hours

    def drawn(self) -> tuple[list[Expr], Expr]:
        """Return the heat that a draw carries into each layer, and the heat at the taps [kW].

        A mixing valve adds cold water to reach the tap temperature, so the tank's flow is ::

            ṁ c_w = Q_draw / (max(T_top, T_tap) − T_cold)

        If the top layer is colder than the tap temperature, part of the demand is not met.
        """
        top_c = self.layers_c[0]
        flow_kw_k = self.draw_kw / (maximum(top_c, TAP_C) - COLD_WATER_C)
        flow_kw_k = clip(flow_kw_k, 0, self._layer_kw_k)
        below_c = [*self.layers_c[1:], COLD_WATER_C]
        carried_kw = [flow_kw_k * (b - a) for a, b in zip(self.layers_c, below_c, strict=True)]
        return carried_kw, flow_kw_k * (top_c - COLD_WATER_C)

    def next_state(self, request: HeatRequest, layers_c: list[Expr]) -> tuple[HotWaterState, Expr]:
        """Return the state after the tick, and whether a disinfection was completed in it.

        Parameters
        ----------
        request
            The request of this tick.
        layers_c
            The temperatures of the layers at the end of the tick [°C].
        """
        hot = at_sensor(layers_c) >= self.tank.legionella_temp_c
        since_h = self.state.since_disinfection_h
        completed = logic_and(hot, since_h > _RECENTLY_DISINFECTED_H)
        priority_timer_h = self.state.priority_timer_h + self.hours
        state = HotWaterState(
            charging=request.charging,
            since_disinfection_h=if_else(completed, 0, since_h + self.hours),
            priority_timer_h=request.charging
            * (priority_timer_h < PRIORITY_H + HOUSE_PRIORITY_H - 1e-9)
            * priority_timer_h,
        )
        return state, completed


class Physics(DevicePhysics):
    """The tank in the plant. Its layers are nodes of the thermal network."""

    @staticmethod
    def first_state(home: Home) -> dict[str, float]:
        """Return the state of its control, and its meters."""
        return dict.fromkeys((*HOT_WATER_KEYS, *_METERS), 0.0)

    def request(self) -> None:
        """Ask the heat pump for the heat that the thermostat wants."""
        tick, home, demand = self.tick, self.home, self.tick.demand
        self._layers = tick.true_plant.hot_water_layers
        self._tank = tank = HotWaterTank(
            home.hot_water,
            [tick.state[layer] for layer in self._layers],
            HotWaterState(*(tick.state[name] for name in HOT_WATER_KEYS)),
            tick.inputs["draw_kw"],
            "hot_water_temp_c" in home.unit.taken_fields,
            tick.hours,
        )
        self._request = tank.request(
            demand.hot_water_target_c,
            demand.hot_water_start_c,
            tick.sensed_zone_c < tick.inputs["cold_below_c"],
            home.heat_pump.can_run(tick.inputs["source_temp_c"]),
        )
        tick.hot_water = self._request, tank.layers_c[-1]

    def supply(self) -> None:
        """Put the heat into the lowest layer, and draw from the highest."""
        tick, (carried_kw, drawn_kw) = self.tick, self._tank.drawn()
        carried_kw[-1] += tick.supplied.hot_water_kw
        tick.heat_kw |= zip(self._layers, carried_kw, strict=True)
        tick.rates_kw["losses_kwh"] += drawn_kw
        tick.rates_kw |= {
            "hot_water_kwh": tick.supplied.hot_water_kw,
            "drawn_kwh": drawn_kw,
            "unmet_kwh": maximum(tick.inputs["draw_kw"] - drawn_kw - 1e-9, 0),
        }

    def settle(self) -> None:
        """Advance its control, and count a completed disinfection."""
        tick = self.tick
        layers_c = [tick.after[layer] for layer in self._layers]
        control, disinfected = self._tank.next_state(self._request, layers_c)
        tick.after |= zip(HOT_WATER_KEYS, control, strict=True)
        tick.after["disinfections"] = tick.state["disinfections"] + disinfected
