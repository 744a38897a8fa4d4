"""The strategies `sc-mpc` and `price-threshold`, which decide only when to charge the tank.

Neither has temperature constraints, so a simulated thermostat keeps the tank within its limits.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from building import Home
from building.home import ROLES
from building.symbolic import Array
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters, self_consumption_share
from mpc.ocp.plan import Plan
from mpc.settings import ControlSettings
from mpc.strategies.heat_demand import (
    SEGMENTS,
    CostSegments,
    DemandTrajectory,
    FreeResponse,
    cost_segments,
    swing_k_kw,
)

RESERVE_K = 1.0
"""The tank's reference temperature is this far above what the emitter needs [K]."""
_FADING_H = 2.0
_COLD_K = 0.15
_SLOPE = 2.0


@dataclass(frozen=True)
class ChargingProblem:
    """What a charging rule decides on. Each array has an entry for each OCP step.

    `pump_kw` and `element_kw` are the heats that are to be had within the power limits.
    """

    hours: Array
    parameters: OcpParameters
    demand: DemandTrajectory
    tank_c: float
    reference_c: Array
    pump: CostSegments
    pump_kw: Array
    element_kw: Array


class TankChargingPlanner(ABC):
    """Base of the planners that request heat and leave the tank's limits to a thermostat."""

    def __init__(self, home: Home, settings: ControlSettings):
        self._home, self._settings = home, settings
        self._response = cache(partial(FreeResponse, home))

    @abstractmethod
    def _requested_kw(self, problem: ChargingProblem) -> Array:
        """Return a row of the heat pump's heat and a row of the element's [kW]."""

    def reset(self) -> None:  # noqa: B027
        """Do nothing, since no plan depends on the one before."""

    def solve(
        self, horizon: Horizon, parameters: OcpParameters, steps_elapsed: int, iterations: int
    ) -> Plan | None:
        """Apply the rule and then the thermostat. Return None if a parameter is not finite."""
        if not all(np.isfinite(values).all() for values in parameters.values()):
            return None
        home, hours = self._home, horizon.hours
        demand = self._response(horizon).demand(parameters)
        tank_c = float(parameters["start_c"][home.network().index(ROLES.sink)])
        reference_c = demand.needed_tank_c + RESERVE_K
        # The present tank decides the present COP, which is what keeps it from running hot.
        lead_h = np.cumsum(hours) - hours
        sink_c = reference_c + (tank_c - reference_c[0]) * np.exp(-lead_h / _FADING_H)
        slope_k_kw = _SLOPE * swing_k_kw(home, horizon)
        price, source_c = _price_with_pv(home, parameters), parameters["source_temp_c"]
        pump = cost_segments(home, source_c, price, sink_c, demand.emitter_kw, slope_k_kw)
        pump_kw = home.heat_pump.can_run(source_c) * pump.capacity_kw
        heater_kw = np.full(len(hours), home.heater.power_kw)
        if "limit_kw" in parameters:  # blocks and dimming
            limit_kw = parameters["limit_kw"] + parameters["max_excess_kw"]
            limit_kw = limit_kw * parameters["powered"]
            pump_kw = np.minimum(pump_kw, limit_kw / pump.electricity_per_heat)
            heater_kw = np.clip(limit_kw - pump_kw * pump.electricity_per_heat, 0, heater_kw)
        element_kw = home.heater.efficiency * heater_kw
        offers = pump, pump_kw, element_kw
        problem = ChargingProblem(hours, parameters, demand, tank_c, reference_c, *offers)
        cold = demand.zone_temp_c[0] < parameters["zone_min_c"][0] - _COLD_K
        series = self._thermostat(problem, cold * element_kw) | {
            "emitter_kw": demand.emitter_kw,
            "zone_temp_c": demand.zone_temp_c,
            "set_temp_c": demand.set_temp_c,
            "capacity_kw": pump.capacity_kw,
            "electricity_per_heat": pump.electricity_per_heat,
        }
        above_k = series["tank_temp_c"] - demand.needed_tank_c
        series["full_flow_kw"] = demand.emitter_kw + above_k / home.emitter.water_resistance_k_kw
        series["flow_temp_c"] = (series["tank_temp_c"] + [tank_c, *series["tank_temp_c"][:-1]]) / 2
        if home.has_hot_water:  # it is left to the thermostat's own setting
            series |= dict.fromkeys(("hot_water_heat_kw", "hot_water_share"), np.zeros(len(hours)))
        return Plan(horizon, series, None)

    def _thermostat(self, problem: ChargingProblem, backup_kw: Array) -> dict[str, Array]:
        """Add heat where the tank would be too cool for the floor, and cut it at the limit."""
        tank, tank_c, rows = self._home.tank, problem.tank_c, []
        demand, hours, pump_kw = problem.demand, problem.hours, problem.pump_kw
        needed_c = np.where(demand.emitter_kw > 0, demand.needed_tank_c, -np.inf)
        # What the heat pump cannot give in a step, as in a block, must be in the tank before it.
        short_k = np.maximum(demand.emitter_kw - pump_kw, 0) * hours / tank.capacity_kwh_k
        needed_c[:-1] = np.maximum(needed_c[:-1], needed_c[1:] + short_k[1:])
        columns = hours, demand.emitter_kw, needed_c, *self._requested_kw(problem)
        for h, out_kw, low_c, heat_kw, element_kw, max_kw, spare_kw in np.column_stack(
            [*columns, pump_kw, backup_kw]
        ).tolist():
            kw_per_k = tank.capacity_kwh_k / h
            min_kw = out_kw + kw_per_k * (min(low_c, tank.max_temp_c) - tank_c)
            headroom_kw = max(out_kw + kw_per_k * (tank.max_temp_c - tank_c), 0)
            heat_kw = min(max(heat_kw, min_kw - element_kw), max_kw, headroom_kw)
            element_kw = max(element_kw, min(min_kw - heat_kw, spare_kw))
            element_kw = min(element_kw, headroom_kw - heat_kw)
            tank_c += (heat_kw + element_kw - out_kw) / kw_per_k
            rows.append((heat_kw, element_kw / self._home.heater.efficiency, tank_c))
        return dict(zip(("hp_heat_kw", "heater_kw", "tank_temp_c"), np.array(rows).T, strict=True))


def _price_with_pv(home: Home, parameters: OcpParameters) -> Array:
    if "surplus_kw" not in parameters:
        return parameters["price"]
    share = self_consumption_share(home, parameters["surplus_kw"])
    return parameters["price"] - parameters["self_consumption_gain"] * share


def merit_order(prices: Array, amounts_kwh: Array, demand_kwh: float) -> Array:
    """Minimise Σ p q subject to Σ q = demand and 0 ≤ q ≤ amount, and return q [kWh].

    With λ the multiplier of the equality, the optimum takes every offer below λ in full and none
    above it, so a sort solves the problem. A demand beyond all offers takes them all.
    """
    cheapest_first = np.argsort(prices, kind="stable")
    before_kwh = np.cumsum(amounts_kwh[cheapest_first]) - amounts_kwh[cheapest_first]
    taken_kwh = np.zeros(len(prices))
    taken_kwh[cheapest_first] = np.clip(demand_kwh - before_kwh, 0, amounts_kwh[cheapest_first])
    return taken_kwh


class MeritOrderPlanner(TankChargingPlanner):
    """`sc-mpc`: buys the horizon's demand for heat from the cheapest steps and segments."""

    def _requested_kw(self, problem: ChargingProblem) -> Array:
        home, hours, parameters = self._home, problem.hours, problem.parameters
        # Heat made early waits in the tank, and its losses there are priced as stored heat.
        lead_h = np.cumsum(hours) - hours
        lost = home.tank_loss_kw_k / home.tank.capacity_kwh_k * (hours.sum() - lead_h)
        element_price = parameters["heater_price"] / home.heater.efficiency
        prices = np.vstack([problem.pump.heat_price, element_price])
        prices += lost * parameters["stored_heat_value"][-1]
        amounts_kw = np.vstack([*[problem.pump_kw / SEGMENTS] * SEGMENTS, problem.element_kw])
        demand_kwh = self._demand_kwh(problem)
        taken_kwh = merit_order(prices.ravel(), (amounts_kw * hours).ravel(), demand_kwh)
        taken_kw = taken_kwh.reshape(prices.shape) / hours
        return np.array([taken_kw[:-1].sum(axis=0), taken_kw[-1]])

    def _demand_kwh(self, problem: ChargingProblem) -> float:
        """Return Q_dem − ΔE_sys. The demand trajectory includes the building's part of ΔE_sys."""
        tank, hours, tank_c = self._home.tank, problem.hours, problem.tank_c
        floor_kwh = problem.demand.emitter_kw * hours
        if not floor_kwh.any():
            return 0.0
        mean_c = problem.reference_c @ floor_kwh / floor_kwh.sum()
        losses_kwh = self._home.tank_loss_kw_k * (mean_c - tank.surroundings_temp_c) * hours.sum()
        return float(floor_kwh.sum() + losses_kwh - tank.capacity_kwh_k * (tank_c - mean_c))


def ceilings(gains_kwh: Array, capacity_kwh: Array | float) -> Array:
    """Return the most that a store may hold after each step, so that later PV heat fits [kWh].

    `gains_kwh` is the heat from PV less the demand, with a row for each step.
    """
    found = np.empty_like(gains_kwh)
    found[-1] = capacity_kwh
    for step in range(len(gains_kwh) - 1, 0, -1):
        found[step - 1] = np.minimum(np.maximum(found[step] - gains_kwh[step], 0), capacity_kwh)
    return found


class ThresholdPlanner(TankChargingPlanner):
    """`price-threshold`: Puchegger's rule, with its modes Consumer, Supplier and Locked.

    It fills the tank from PV, or at a low price as far as that leaves room for the PV to come.
    """

    def _requested_kw(self, problem: ChargingProblem) -> Array:
        tank, hours, signal = self._home.tank, problem.hours, problem.parameters["price_signal"]
        requested_kw, demand_kwh = np.zeros((2, len(hours))), problem.demand.emitter_kw * hours
        if not demand_kwh.any():
            return requested_kw
        is_cheap = signal <= self._settings.price_threshold * np.average(signal, weights=hours)
        running_kw = problem.pump_kw * problem.pump.electricity_per_heat
        min_kw = self._settings.surplus_threshold * running_kw
        is_sunny = problem.parameters.get("surplus_kw", -np.ones(len(hours))) >= min_kw
        empty_c = float(problem.reference_c.mean())
        full_kwh = tank.capacity_kwh_k * max(tank.max_temp_c - empty_c, 0)
        tops_kwh = ceilings(is_sunny * problem.pump_kw * hours - demand_kwh, full_kwh)
        goals_kwh = np.where(is_sunny, full_kwh, np.where(is_cheap, tops_kwh, -np.inf))
        level_kwh = tank.capacity_kwh_k * (problem.tank_c - empty_c)
        for step, goal_kwh in enumerate(goals_kwh):
            left_kwh = level_kwh - demand_kwh[step]
            wanted_kw = (goal_kwh - left_kwh) / hours[step]
            requested_kw[0, step] = np.clip(wanted_kw, 0, problem.pump_kw[step])
            level_kwh = max(left_kwh + requested_kw[0, step] * hours[step], 0)
        return requested_kw
