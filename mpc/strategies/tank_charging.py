"""`price-threshold`: Puchegger's rule, with its modes Consumer, Supplier and Locked.

`sc-mpc`: one constraint, that the horizon's heat meets its demand.

Plans that only say when to heat the tank, and leave its limits to a thermostat.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from building import Home
from building.symbolic import Array
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters, own_share
from mpc.ocp.planner import Plan
from mpc.settings import ControlSettings
from mpc.strategies.heat_demand import (
    SLICES,
    CostSegments,
    DemandTrajectory,
    FreeResponse,
    cost_segments,
    swing_k_kw,
)

RESERVE_K = 1.0
"""The tank's reference temperature is this far above what the floor needs."""
_FADING_H = 2.0
_COLD_K = 0.15
_SLOPE = 2.0


@dataclass(frozen=True)
class ChargingProblem:
    hours: Array
    inputs: OcpParameters
    course: DemandTrajectory
    tank_c: float
    reference_c: Array
    pump: CostSegments
    pump_kw: Array
    element_kw: Array
    """The heat that each can give."""


class TankChargingPlanner(ABC):
    """The plan knows no temperatures. The tank's thermostat overrules it at either limit."""

    def __init__(self, home: Home):
        self._home = home
        self._response = cache(partial(FreeResponse, home))

    @abstractmethod
    def _wanted_kw(self, now: ChargingProblem) -> Array:
        """A row for the heat pump's heat, and one for the element's."""

    def forget(self) -> None:  # noqa: B027
        """No plan depends on the one before."""

    def solve(
        self, horizon: Horizon, inputs: OcpParameters, steps_on: int, rounds: int
    ) -> Plan | None:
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
        pump = cost_segments(home, source_c, price, sink_c, course.emitter_kw, slope_k_kw)
        pump_kw, heater_kw = _within_limits(
            home, inputs, pump.capacity_kw, pump.electricity_per_heat
        )
        element_kw = home.heater.efficiency * heater_kw
        wanted_kw = self._wanted_kw(
            ChargingProblem(hours, inputs, course, tank_c, reference_c, pump, pump_kw, element_kw)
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
        return Plan(horizon, series, None)

    def _thermostat(
        self,
        course: DemandTrajectory,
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


def _price_with_pv(home: Home, inputs: OcpParameters) -> Array:
    if "surplus_kw" not in inputs:
        return inputs["price"]
    return inputs["price"] - inputs["own_use_gain"] * own_share(home, inputs["surplus_kw"])


def _within_limits(
    home: Home, inputs: OcpParameters, capacity_kw: Array, per_heat: Array
) -> tuple[Array, Array]:
    """The heat pump's heat and the element's power that blocks and dimming leave."""
    if "limit_kw" not in inputs:
        return capacity_kw, np.full(len(capacity_kw), home.heater.power_kw)
    limit_kw = inputs["powered"] * (inputs["limit_kw"] + inputs["overdraw_kw"])
    heat_kw = np.minimum(capacity_kw, limit_kw / per_heat)
    return heat_kw, np.clip(limit_kw - heat_kw * per_heat, 0, home.heater.power_kw)


def merit_order(prices: Array, amounts_kwh: Array, demand_kwh: float) -> tuple[Array, float]:
    """Minimise Σ p q with Σ q = demand and 0 ≤ q ≤ amount: what is taken, and the multiplier λ.

    The optimality conditions take every offer below λ whole and none above it. A demand beyond
    all offers takes them all.
    """
    order = np.argsort(prices, kind="stable")
    before_kwh = np.cumsum(amounts_kwh[order]) - amounts_kwh[order]
    taken_kwh = np.zeros(len(prices))
    taken_kwh[order] = np.clip(demand_kwh - before_kwh, 0, amounts_kwh[order])
    return taken_kwh, float(prices[taken_kwh > 0].max(initial=prices.min()))


class MeritOrderPlanner(TankChargingPlanner):
    def _wanted_kw(self, now: ChargingProblem) -> Array:
        home, hours, inputs = self._home, now.hours, now.inputs
        # Heat made early waits in the tank, and what it loses there costs what heat has lately.
        lead_h = np.cumsum(hours) - hours
        lost = home.tank_loss_kw_k / home.tank.capacity_kwh_k * (hours.sum() - lead_h)
        prices = np.vstack([now.pump.heat_price, inputs["heater_price"] / home.heater.efficiency])
        prices += lost * inputs["stored_heat_value"][-1]
        amounts_kwh = np.vstack([*[now.pump_kw / SLICES] * SLICES, now.element_kw]) * hours
        demand_kwh = self._demand_kwh(now.course, hours, now.tank_c, now.reference_c)
        taken_kwh, _ = merit_order(prices.ravel(), amounts_kwh.ravel(), demand_kwh)
        taken_kw = taken_kwh.reshape(prices.shape) / hours
        return np.array([taken_kw[:-1].sum(axis=0), taken_kw[-1]])

    def _demand_kwh(
        self, course: DemandTrajectory, hours: Array, tank_c: float, reference_c: Array
    ) -> float:
        """Q_dem − ΔE_sys. The pump's course has the building's part of ΔE_sys in it already."""
        tank, floor_kwh = self._home.tank, course.emitter_kw * hours
        if not floor_kwh.any():
            return 0.0
        usual_c = reference_c @ floor_kwh / floor_kwh.sum()
        losses_kwh = self._home.tank_loss_kw_k * (usual_c - tank.surroundings_temp_c) * hours.sum()
        return float(floor_kwh.sum() + losses_kwh - tank.capacity_kwh_k * (tank_c - usual_c))


def ceilings(gains_kwh: Array, capacity_kwh: Array | float) -> Array:
    """The most that a store may hold after each step, so that what is to come still fits.

    `gains_kwh` has a row a step: the heat expected from PV, less the demand.
    """
    found = np.empty_like(gains_kwh)
    found[-1] = capacity_kwh
    for step in range(len(gains_kwh) - 1, 0, -1):
        found[step - 1] = np.minimum(np.maximum(found[step] - gains_kwh[step], 0), capacity_kwh)
    return found


class ThresholdPlanner(TankChargingPlanner):
    """Fills the tank from PV, or at a low price as far as that leaves room for the PV to come."""

    def __init__(self, home: Home, settings: ControlSettings):
        super().__init__(home)
        self._settings = settings

    def _wanted_kw(self, now: ChargingProblem) -> Array:
        tank, hours, signal = self._home.tank, now.hours, now.inputs["signal"]
        wanted_kw, demand_kwh = np.zeros((2, len(hours))), now.course.emitter_kw * hours
        if not demand_kwh.any():
            return wanted_kw
        is_cheap = signal <= self._settings.price_threshold * np.average(signal, weights=hours)
        least_kw = self._settings.surplus_threshold * now.pump_kw * now.pump.electricity_per_heat
        is_sunny = now.inputs.get("surplus_kw", -np.ones(len(hours))) >= least_kw
        empty_c = float(now.reference_c.mean())
        full_kwh = tank.capacity_kwh_k * max(tank.max_temp_c - empty_c, 0)
        tops_kwh = ceilings(is_sunny * now.pump_kw * hours - demand_kwh, full_kwh)
        goals_kwh = np.where(is_sunny, full_kwh, np.where(is_cheap, tops_kwh, -np.inf))
        level_kwh = tank.capacity_kwh_k * (now.tank_c - empty_c)
        for step, goal_kwh in enumerate(goals_kwh):
            left_kwh = level_kwh - demand_kwh[step]
            wanted_kw[0, step] = np.clip((goal_kwh - left_kwh) / hours[step], 0, now.pump_kw[step])
            level_kwh = max(left_kwh + wanted_kw[0, step] * hours[step], 0)
        return wanted_kw
