"""The boiler in the plan, and the orders that release or lock it."""

import math
from typing import ClassVar

import casadi
import numpy as np

from building import Home, Setpoint
from building.home import ROLES
from building.symbolic import Array
from building.time_windows import Flags
from mpc.interface import HorizonData
from mpc.ocp.builder import OcpBuilder
from mpc.ocp.device_control import DeviceControl, Following, OtherHeat
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import PRICE_REGULARISATION, OcpParameters, marginal_price, price_level
from mpc.ocp.plan import Plan, significant_kw


class Control(DeviceControl):
    """Plans the boiler's heat, and holds a release for its least run time.

    A boiler that no order reaches is planned as its own rule runs it: alone below its bivalence
    temperature, and else only where the heat pump is not enough.
    """

    key_parameter: ClassVar = "boiler_price"
    stored_attributes = ("_released_s",)

    def __init__(self, home: Home, step_h: float):
        super().__init__(home, step_h)
        self._boiler, self._released_s = home.boiler, math.inf
        is_by_power = home.unit.interface == "power"
        self._takes_power = is_by_power and "boiler_kw" in home.taken_fields
        self._is_told = self._takes_power or "boiler_released" in home.taken_fields

    @staticmethod
    def component(ocp: OcpBuilder) -> None:
        """Add its heat, 0 ≤ Q_b ≤ Q_b,max, at the cost p_fuel Q_b / η."""
        boiler = ocp.home.boiler
        heat_kw = ocp.variable("boiler_kw", upper=boiler.power_kw)
        ocp.add_heat(ROLES.sink, heat_kw)
        ocp.add_cost(ocp.parameter("boiler_price") * heat_kw)
        alone = ocp.parameter("boiler_alone")
        ocp.tighten_upper_bound("hp_heat_kw", casadi.if_else(alone, 1e-6, casadi.inf))
        if not boiler.parallel:
            ocp.add_compressor_share(heat_kw / boiler.power_kw)
        if boiler.hot_water and ocp.home.has_hot_water:
            hot_water_kw = ocp.variable("other_hot_water_kw")
            ocp.add_heat("hot_water", hot_water_kw)
            ocp.add_cost(ocp.parameter("boiler_hot_water_price") * hot_water_kw)
            ocp.subject_to(heat_kw + hot_water_kw <= boiler.power_kw)

    def parameters(self, ahead: HorizonData, horizon: Horizon) -> OcpParameters:
        """Return the prices of its heat, and where its own rule keeps the heat pump off."""
        boiler, ones = self._boiler, np.ones(len(ahead.price_per_kwh))
        price = boiler.heat_per_kwh(ahead.fuel_per_kwh) * ones
        limit_c = -np.inf if boiler.bivalence_temp_c is None else boiler.bivalence_temp_c
        alone = ahead.outdoor_temp_c < limit_c
        last_resort = np.maximum(price, 0.9 * ahead.price_per_kwh.max())
        by_rule: Array = np.where(alone | self._is_out(ahead), price, last_resort)
        is_told = {"boiler_price": self._is_told}
        is_told["boiler_hot_water_price"] = "boiler_for_hot_water" in self.home.taken_fields
        return {
            name: horizon.mean(price if told else by_rule) / price_level(ahead)
            + PRICE_REGULARISATION
            for name, told in is_told.items()
        } | {"boiler_alone": horizon.lowest(ones * (alone & (not self._is_told)))}

    def _is_out(self, ahead: HorizonData) -> Flags:
        is_out = np.logical_not(self.home.heat_pump.can_run(ahead.source_c))
        return np.asarray(is_out | (ahead.unit_limit_kw is not None and ahead.unit_limit_kw <= 0))

    def _is_cheaper(self, ahead: HorizonData, sink_c: float, heat_kw: float | None) -> bool:
        """Whether its heat costs less now than the heat pump's at this flow temperature.

        Without a heat [kW], the compressor runs at full load.
        """
        pump, now = self.home.heat_pump, ahead[:1]
        load = 1.0 if heat_kw is None else self.home.best_load
        per_heat = pump.input_above_standby(now.source_c, sink_c, heat_kw, load)
        own_per_kwh = self._boiler.heat_per_kwh(now.fuel_per_kwh)
        is_dear = per_heat * marginal_price(self.home, now) > own_per_kwh
        return bool(np.any(is_dear | self._is_out(now)))

    def other_heat(self, plan: Plan, step: float, ahead: HorizonData) -> OtherHeat:
        """Return its part of the plan. Where that has none to share, the cheaper source has all."""
        home, has_plan = self.home, "boiler_kw" in plan.series
        own_kw = significant_kw(plan.at("boiler_kw", step)) if has_plan else 0.0
        if has_plan and (all_kw := own_kw + significant_kw(plan.at("hp_heat_kw", step))):
            share = own_kw / all_kw
        else:
            zone_c = float(ahead.zone_min_c[0])
            need_kw = max(home.house.steady_heat_kw(zone_c, float(ahead.outdoor_temp_c[0])), 0.1)
            share = self._is_cheaper(ahead, home.steady_tank_temp_c(zone_c, need_kw), need_kw)
            share *= self._is_told
        return OtherHeat(own_kw, self._boiler.power_kw, float(share))

    def orders(self, setpoint: Setpoint, now: Following) -> Setpoint:
        """Order its heat, or release it if it is to give most of the heat.

        If it is only to help, or the room is cold, it is left to its own rule and never locked.
        """
        home, changes = self.home, dict[str, float | None]()
        if self._boiler.hot_water and home.has_hot_water:
            tank = home.hot_water
            sink_c = tank.target_c(tank.min_temp_c) - tank.hysteresis_k / 2 + tank.coil_k
            is_cheaper = self._is_cheaper(now.ahead, float(sink_c), None)
            changes["boiler_for_hot_water"] = 1.0 if is_cheaper else None
            if not (is_cheaper or self._boiler.bivalence_temp_c is None):
                changes["boiler_for_hot_water"] = 0.0
        if self._takes_power and setpoint.hp_heat_kw is not None:
            changes["boiler_kw"] = round(now.heat_kw, 4)
            changes["hp_heat_kw"] = round(max(setpoint.hp_heat_kw - now.heat_kw, 0), 4)
        else:
            is_held = 0 <= now.now_s - self._released_s < 60 * self._boiler.min_run_minutes
            # A unit that is given a power has no demand of its own by which the boiler could help.
            least_share = 0.5 if setpoint.hp_heat_kw is None or not now.is_cold else 1e-3
            if is_held or now.share >= least_share:
                self._released_s = min(self._released_s, now.now_s)
                changes["boiler_released"] = 1.0
            else:
                self._released_s = math.inf
                changes["boiler_released"] = None if now.share or now.is_cold else 0.0
        return setpoint.changed(**changes)
