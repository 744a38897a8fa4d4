"""The boiler: when it is released, what it is asked for, and how its burner cycles."""

from dataclasses import replace

from casadi import if_else, logic_and, logic_not, logic_or

from building import Home
from building.onboard_control import ELEMENT_TANK_GAP_K
from building.symbolic import Expr, clip, maximum, minimum
from plant_sim.tick import DevicePhysics

_MARGIN = 1.1


class Physics(DevicePhysics):
    """See `building.boiler.Boiler`. Hot water has priority over the house."""

    @staticmethod
    def first_state(home: Home) -> dict[str, float]:
        """Return how long the burner has been lit [h], and the heat that it owes [kWh]."""
        return {"boiler_on_h": 0.0, "boiler_owed_kwh": 0.0}

    def request(self) -> None:
        """Take over as much of the unit's demand as the orders, or else its own rule, say."""
        tick, boiler, demand = self.tick, self.home.boiler, self.tick.demand
        is_out = logic_or(tick.buffer.capacity_kw <= 0, tick.inputs["unit_limit_kw"] <= 0)
        limit_c = -1e3 if boiler.bivalence_temp_c is None else boiler.bivalence_temp_c
        by_rule = logic_or(is_out, tick.inputs["outdoor_temp_c"] < limit_c)
        self._hot_water_kw = self._take_hot_water(by_rule)

        released, ordered_kw = tick.order("boiler_released"), tick.order("boiler_kw")
        is_free = logic_and(released < 0, ordered_kw < 0)
        lacking_kw = maximum(demand.hp_heat_kw - tick.buffer.capacity_kw, 0)
        is_behind = logic_and(logic_not(demand.power_mode), lacking_kw > 0)
        helps = is_free * is_behind * (demand.tank_shortfall_k > ELEMENT_TANK_GAP_K)
        leads = if_else(is_free, by_rule, logic_and(released > 0.5, ordered_kw < 0))
        if not boiler.parallel:
            leads = logic_or(leads, logic_or(helps, tick.state["boiler_on_h"] > 0))
        self._wanted_kw = if_else(
            ordered_kw >= 0, ordered_kw, if_else(leads, demand.hp_heat_kw, helps * lacking_kw)
        )
        if not boiler.parallel:  # a burner that only finishes its run is asked for nothing
            self._wanted_kw *= if_else(is_free, logic_or(by_rule, is_behind), released > 0.5)
        # The heat pump joins a leading boiler for the house's load, but not to charge the tank.
        load_kw = if_else(demand.power_mode, demand.hp_heat_kw, _MARGIN * tick.state["emitter_kw"])
        rest_kw = boiler.parallel * maximum(
            minimum(demand.hp_heat_kw, load_kw) - boiler.power_kw, 0
        )
        is_locked = logic_and(logic_not(is_free), self._wanted_kw <= 0)
        tick.demand = replace(
            demand,
            power_mode=logic_or(demand.power_mode, leads),
            hp_heat_kw=if_else(leads, rest_kw, demand.hp_heat_kw),
            heater_kw=logic_or(is_locked, tick.inputs["heater_kw"] >= 0) * demand.heater_kw,
        )

    def _take_hot_water(self, by_rule: Expr) -> Expr:
        tick, boiler = self.tick, self.home.boiler
        if not (boiler.hot_water and tick.hot_water):
            return 0.0
        (request, coil_c), order = tick.hot_water, tick.order("boiler_for_hot_water")
        serves = if_else(order >= 0, order > 0.5, logic_or(by_rule, request.heater_kw > 0))
        left = logic_not(serves)
        rest = replace(
            request, compressor_kw=left * request.compressor_kw, heater_kw=left * request.heater_kw
        )
        tick.hot_water = rest, coil_c
        return serves * minimum(request.need_kw, boiler.power_kw)

    def supply(self) -> None:
        """Burn. Below its least output the detailed plant's burner cycles, to the same mean."""
        tick, boiler, hours = self.tick, self.home.boiler, self.tick.hours
        on_h, free_kw = tick.state["boiler_on_h"], boiler.power_kw - self._hot_water_kw
        heat_kw = wanted_kw = minimum(self._wanted_kw, free_kw)
        owed_kwh, run_h = tick.state["boiler_owed_kwh"] + hours * wanted_kw, 0.0
        min_kw = boiler.min_modulation * boiler.power_kw
        if tick.true_plant.detailed:
            run_h = max(boiler.min_run_minutes / 60, hours)
            is_due = owed_kwh >= min_kw * if_else(on_h > 0, hours, run_h) / 2
            is_wanted = logic_and(wanted_kw > 0, logic_or(wanted_kw >= min_kw, is_due))
            burns = logic_or(is_wanted, logic_and(on_h > 0, on_h < run_h - 1e-9))
            heat_kw = burns * minimum(maximum(wanted_kw, min_kw), free_kw)
        heat_kw = tick.heat_buffer(heat_kw)
        hot_water_kw = tick.supplied.hot_water_kw + self._hot_water_kw
        tick.supplied = replace(tick.supplied, hot_water_kw=hot_water_kw)
        tick.rates_kw["boiler_kwh"] = heat_kw + self._hot_water_kw
        tick.after["boiler_on_h"] = (heat_kw > 0) * (on_h + hours)
        most_kwh = min_kw * run_h
        tick.after["boiler_owed_kwh"] = clip(owed_kwh - hours * heat_kw, -most_kwh, most_kwh)
