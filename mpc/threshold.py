"""`price-threshold`: Puchegger's rule, with its modes Consumer, Supplier and Locked."""

import numpy as np

from building import Home
from building.algebra import Array
from mpc.settings import ControlSettings
from mpc.tank_rule import Situation, TankRule


def ceilings(gains_kwh: Array, capacity_kwh: Array | float) -> Array:
    """The most that a store may hold after each step, so that what is to come still fits.

    `gains_kwh` has a row a step: the heat expected from PV, less the demand.
    """
    found = np.empty_like(gains_kwh)
    found[-1] = capacity_kwh
    for step in range(len(gains_kwh) - 1, 0, -1):
        found[step - 1] = np.minimum(np.maximum(found[step] - gains_kwh[step], 0), capacity_kwh)
    return found


class ThresholdPlanner(TankRule):
    """Fills the tank from PV, or at a low price as far as that leaves room for the PV to come."""

    def __init__(self, home: Home, settings: ControlSettings):
        super().__init__(home)
        self._settings = settings

    def _wanted_kw(self, now: Situation) -> Array:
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
