"""`sc-mpc`: one constraint, that the horizon's heat meets its demand."""

import numpy as np

from building.algebra import Array
from mpc.free_response import Course
from mpc.offers import SLICES
from mpc.tank_rule import Situation, TankRule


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


class MeritOrderPlanner(TankRule):
    def _wanted_kw(self, now: Situation) -> Array:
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

    def _demand_kwh(self, course: Course, hours: Array, tank_c: float, reference_c: Array) -> float:
        """Q_dem − ΔE_sys. The pump's course has the building's part of ΔE_sys in it already."""
        tank, floor_kwh = self._home.tank, course.emitter_kw * hours
        if not floor_kwh.any():
            return 0.0
        usual_c = reference_c @ floor_kwh / floor_kwh.sum()
        losses_kwh = self._home.tank_loss_kw_k * (usual_c - tank.surroundings_temp_c) * hours.sum()
        return float(floor_kwh.sum() + losses_kwh - tank.capacity_kwh_k * (tank_c - usual_c))
