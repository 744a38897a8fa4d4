"""A reversible heat pump: which mode it is in, and the heat that it takes away."""

from dataclasses import replace

from casadi import if_else, logic_and, logic_not, logic_or

from building import Home
from building.cooling import SEASON_H
from building.symbolic import Expr, clip, maximum, minimum
from plant_sim.thermostat import modulate
from plant_sim.tick import DevicePhysics

_HEATING_ORDERS = ("hp_heat_kw", "zone_temp_c", "tank_temp_c")
_BETWEEN_SEASONS_K, _NEAR_EDGE_K = 7.0, 0.5
_FLOW_PER_ROOM_K = 20.0
_CYCLING_LOSS = 0.25
"""The share by which the input per heat rises towards no load, as EN 14825's default."""


class Physics(DevicePhysics):
    """See `building.cooling.Cooling`.

    A setpoint for one mode chooses it. With both or neither, the unit goes by the day's mean
    outdoor temperature, and between the seasons by the room. Below its least output it cycles
    within the tick.
    """

    @staticmethod
    def first_state(home: Home) -> dict[str, float]:
        """Return its own mode, the time left until that may change, and what it goes by."""
        names = "cools_alone", "mode_locked_h", "daily_outdoor_c", "days_run", "cooling_integral_kw"
        return dict.fromkeys(names, 0.0)

    def request(self) -> None:
        """Choose the mode. While it cools, nothing heats the house."""
        tick, demand = self.tick, self.tick.demand
        to_cool = tick.order("cooling_temp_c") >= 0
        to_heat = sum(tick.inputs[name] >= 0 for name in _HEATING_ORDERS) > 0
        self._cools = cools = if_else(to_cool == to_heat, self._own_mode(), to_cool)
        tick.demand = replace(
            demand,
            power_mode=logic_or(cools, demand.power_mode),
            hp_heat_kw=logic_not(cools) * demand.hp_heat_kw,
            heater_kw=logic_not(cools) * demand.heater_kw,
            opening=if_else(cools, 1, demand.opening),
        )

    def _own_mode(self) -> Expr:
        tick, state = self.tick, self.tick.state
        days = tick.after["days_run"] = minimum(state["days_run"] + tick.hours / 24, 1)
        change_k = tick.inputs["outdoor_temp_c"] - state["daily_outdoor_c"]
        mean_c = state["daily_outdoor_c"] + change_k * tick.hours / 24 / days
        above_k, room_c = mean_c - self.home.cooling.above_c, tick.sensed_zone_c
        is_warm = room_c > tick.true_plant.own_cooling_c + 1 - _NEAR_EDGE_K
        is_cold = room_c < tick.inputs["cold_below_c"] + _NEAR_EDGE_K
        is_between = logic_or(is_warm, logic_and(state["cools_alone"], logic_not(is_cold)))
        wanted = logic_or(above_k > 0, logic_and(above_k > -_BETWEEN_SEASONS_K, is_between))
        cools = if_else(state["mode_locked_h"] > 0, state["cools_alone"], wanted)
        locked_h = if_else(cools == state["cools_alone"], state["mode_locked_h"], SEASON_H)
        tick.after |= {"cools_alone": cools, "daily_outdoor_c": mean_c}
        tick.after["mode_locked_h"] = maximum(locked_h - tick.hours, 0)
        return cools

    def supply(self) -> None:
        """Cool, unless the compressor heats the hot water or finishes a run."""
        tick, pump, cooling = self.tick, self.home.heat_pump, self.home.cooling
        sink = tick.true_plant.network.roles.sink
        source_c, sink_c = tick.inputs["source_temp_c"], tick.state[sink]
        full_kw = cooling.capacity_kw(pump, source_c, sink_c)
        per_kw = cooling.electricity_per_kw(pump, source_c, sink_c)
        is_free = logic_and(self._cools, logic_not(tick.supplied.state.running))
        allowed_kw = maximum(tick.demand.max_power_kw - pump.part_load_values.standby_kw, 0)
        most_kw = is_free * minimum(full_kw, allowed_kw / per_kw / (1 + _CYCLING_LOSS))
        cooling_kw = self._wanted_kw(most_kw, sink_c)
        if tick.true_plant.detailed and pump.least_share:
            per_kw *= 1 + _CYCLING_LOSS * maximum(1 - cooling_kw / (pump.least_share * full_kw), 0)
        tick.heat_kw[sink] = tick.heat_kw.get(sink, 0) - cooling_kw
        tick.rates_kw["cooling_kwh"] = cooling_kw
        tick.rates_kw["electricity_kwh"] += cooling_kw * per_kw

    def _wanted_kw(self, most_kw: Expr, sink_c: Expr) -> Expr:
        tick, home, set_c = self.tick, self.home, self.tick.order("cooling_temp_c")
        own_c = home.cooling.zone_temp_c or tick.true_plant.own_cooling_c
        warm_k = tick.sensed_zone_c - if_else(
            set_c >= 0, set_c - tick.true_plant.unit_sensor_k, own_c
        )
        cooling_kw, tick.after["cooling_integral_kw"] = modulate(
            home, warm_k, tick.state["cooling_integral_kw"], most_kw, tick.hours
        )
        if home.heats_air:
            return cooling_kw
        lowest_c = tick.order("cooling_flow_c")
        lowest_c = if_else(lowest_c >= 0, lowest_c, home.cooling.min_flow_c)
        flow_c = maximum(tick.sensed_zone_c - _FLOW_PER_ROOM_K * warm_k, lowest_c)
        gain_kw_k = home.gain_kw_k / len(tick.true_plant.layers)
        wanted_kw = gain_kw_k * (sink_c - flow_c) - minimum(tick.state["emitter_kw"], 0)
        return clip(wanted_kw, 0, most_kw)
