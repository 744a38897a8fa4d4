"""Plans that only say when to heat the tank, and leave its limits to a thermostat."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from building import Home
from building.algebra import Array
from mpc.free_response import Course, FreeResponse
from mpc.horizon import Horizon
from mpc.inputs import Inputs
from mpc.offers import Offers, offers, swing_k_kw
from mpc.planner import Schedule
from mpc.valuation import own_share

RESERVE_K = 1.0
"""The tank's reference temperature is this far above what the floor needs."""
_FADING_H = 2.0
_COLD_K = 0.15
_SLOPE = 2.0


@dataclass(frozen=True)
class Situation:
    hours: Array
    inputs: Inputs
    course: Course
    tank_c: float
    reference_c: Array
    pump: Offers
    pump_kw: Array
    element_kw: Array
    """The heat that each can give."""


class TankRule(ABC):
    """The plan knows no temperatures. The tank's thermostat overrules it at either limit."""

    def __init__(self, home: Home):
        self._home = home
        self._response = cache(partial(FreeResponse, home))

    @abstractmethod
    def _wanted_kw(self, now: Situation) -> Array:
        """A row for the heat pump's heat, and one for the element's."""

    def forget(self) -> None:  # noqa: B027
        """No plan depends on the one before."""

    def solve(
        self, horizon: Horizon, inputs: Inputs, steps_on: int, rounds: int
    ) -> Schedule | None:
        if not all(np.isfinite(values).all() for values in inputs.values()):
            return None
        home, hours = self._home, horizon.hours
        course, tank_c = self._response(horizon).holding(inputs), float(inputs["start_c"][0])
        reference_c = course.needed_tank_c + RESERVE_K
        # The present tank decides the present COP, which is what keeps it from running hot.
        lead_h = np.cumsum(hours) - hours
        sink_c = reference_c + (tank_c - reference_c[0]) * np.exp(-lead_h / _FADING_H)
        slope_k_kw = _SLOPE * swing_k_kw(home, horizon)
        price, source_c = _price_with_pv(home, inputs), inputs["source_temp_c"]
        pump = offers(home, source_c, price, sink_c, course.emitter_kw, slope_k_kw)
        pump_kw, heater_kw = _within_limits(
            home, inputs, pump.capacity_kw, pump.electricity_per_heat
        )
        element_kw = home.heater.efficiency * heater_kw
        wanted_kw = self._wanted_kw(
            Situation(hours, inputs, course, tank_c, reference_c, pump, pump_kw, element_kw)
        )
        cold = course.zone_temp_c[0] < inputs["zone_min_c"][0] - _COLD_K
        series = self._thermostat(course, hours, tank_c, wanted_kw, pump_kw, cold * element_kw) | {
            "emitter_kw": course.emitter_kw,
            "zone_temp_c": course.zone_temp_c,
            "set_temp_c": course.set_temp_c,
            "capacity_kw": pump.capacity_kw,
            "electricity_per_heat": pump.electricity_per_heat,
        }
        if home.has_hot_water:  # it is left to the thermostat's own setting
            series |= dict.fromkeys(("hot_water_heat_kw", "hot_water_share"), np.zeros(len(hours)))
        return Schedule(horizon, series, None)

    def _thermostat(
        self,
        course: Course,
        hours: Array,
        tank_c: float,
        wanted_kw: Array,
        pump_kw: Array,
        backup_kw: Array,
    ) -> dict[str, Array]:
        """Add heat where the tank would be too cool for the floor, and cut it at the limit."""
        tank, rows = self._home.tank, []
        needed_c = np.where(course.emitter_kw > 0, course.needed_tank_c, -np.inf)
        # What the heat pump cannot give in a step, as in a block, must be in the tank before it.
        short_k = np.maximum(course.emitter_kw - pump_kw, 0) * hours / tank.capacity_kwh_k
        needed_c[:-1] = np.maximum(needed_c[:-1], needed_c[1:] + short_k[1:])
        columns = hours, course.emitter_kw, needed_c, *wanted_kw
        for h, out_kw, low_c, heat_kw, element_kw, most_kw, spare_kw in np.column_stack(
            [*columns, pump_kw, backup_kw]
        ).tolist():
            kw_per_k = tank.capacity_kwh_k / h
            least_kw = out_kw + kw_per_k * (min(low_c, tank.max_temp_c) - tank_c)
            room_kw = max(out_kw + kw_per_k * (tank.max_temp_c - tank_c), 0)
            heat_kw = min(max(heat_kw, least_kw - element_kw), most_kw, room_kw)
            element_kw = min(max(element_kw, min(least_kw - heat_kw, spare_kw)), room_kw - heat_kw)
            tank_c += (heat_kw + element_kw - out_kw) / kw_per_k
            rows.append((heat_kw, element_kw / self._home.heater.efficiency, tank_c))
        return dict(zip(("hp_heat_kw", "heater_kw", "tank_temp_c"), np.array(rows).T, strict=True))


def _price_with_pv(home: Home, inputs: Inputs) -> Array:
    if "surplus_kw" not in inputs:
        return inputs["price"]
    return inputs["price"] - inputs["own_use_gain"] * own_share(home, inputs["surplus_kw"])


def _within_limits(
    home: Home, inputs: Inputs, capacity_kw: Array, per_heat: Array
) -> tuple[Array, Array]:
    """The heat pump's heat and the element's power that blocks and dimming leave."""
    if "limit_kw" not in inputs:
        return capacity_kw, np.full(len(capacity_kw), home.heater.power_kw)
    limit_kw = inputs["powered"] * (inputs["limit_kw"] + inputs["overdraw_kw"])
    heat_kw = np.minimum(capacity_kw, limit_kw / per_heat)
    return heat_kw, np.clip(limit_kw - heat_kw * per_heat, 0, home.heater.power_kw)
