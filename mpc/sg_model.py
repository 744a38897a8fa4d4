"""What a unit under its own control will do, and cost, for a course of SG-Ready states."""

import math
from collections.abc import Mapping

import casadi
from casadi import SX, fmax, fmin

from building import Home
from building.algebra import Value, clip
from building.circulation import Circulation
from building.heating_curve import HeatingCurve, room_control
from building.unit import SUMMER_K
from mpc.home_parts import HOT_WATER_SHARE
from mpc.horizon import Horizon
from mpc.parts import DIP_K, DIP_SHARE, MARGIN_SHARE

ORDERS = ("tank_lift_k", "zone_lift_k", "blocked")
OUTPUTS = ("hp_heat_kw", "zone_temp_c", "thermostat_c")
_SUBSTEP_H = 0.5


def course_function(
    home: Home, curve: HeatingCurve, horizon: Horizon, sizes: Mapping[str, int]
) -> casadi.Function:
    """(orders, inputs) → the cost, in the plan's own terms, and then the outputs of each step."""
    given = {name: SX.sym(name, size) for name, size in sizes.items()}
    orders = SX.sym("orders", len(ORDERS), len(horizon))
    course = _Course(home, curve, given["start_c"])
    outputs = []
    for step, hours in enumerate(horizon.hours.tolist()):
        now = {name: series[step] for name, series in given.items() if name != "start_c"}
        now |= dict(zip(ORDERS, casadi.vertsplit(orders[:, step]), strict=True))
        outputs.append(course.advance(now, hours))
    return casadi.Function(
        "course",
        [casadi.vec(orders), casadi.vertcat(*given.values())],
        [course.cost, casadi.densify(casadi.vertcat(*outputs))],
        ["orders", "p"],
        ["cost", "outputs"],
        {"cse": True},
    )


class _Course:
    """The unit is taken to modulate smoothly: its cycling averages out."""

    def __init__(self, home: Home, curve: HeatingCurve, start_c: SX):
        self._home, self._curve, self._network = home, curve, home.network()
        self._temps_c: Value = start_c
        self._loops: dict[float, Circulation] = {}
        self._peak_kw: Value = 0.0
        self.cost: Value = SX(0)

    def _temp_c(self, node: str) -> Value:
        return self._temps_c[self._network.index(node)]

    def advance(self, now: Mapping[str, Value], hours: float) -> SX:
        parts = math.ceil(hours / _SUBSTEP_H)
        room_c = self._curve.zone_temp_c - now["setback_k"]
        heat_kw = sum(self._substep(now, room_c, hours / parts) for _ in range(parts)) / parts
        short_k = now["zone_min_c"] - self._temp_c("zone")
        slight_k = MARGIN_SHARE * clip(short_k + now["margin_k"], 0, now["margin_k"])
        slight_k += DIP_SHARE * clip(short_k, 0, DIP_K)
        cold_k = now["wariness"] * slight_k + fmax(short_k - DIP_K, 0)
        self.cost += hours * now["cold_penalty"] * cold_k
        self.cost -= now["stored_heat_value"] * self._network.stored_kwh(self._temps_c)
        if self._home.has_hot_water:
            hot_c, tank = self._temp_c("hot_water"), self._home.hot_water
            short_k = fmax(now["hot_water_min_c"] - hot_c, 0)
            self.cost += hours * HOT_WATER_SHARE * now["cold_penalty"] * short_k
            value = now["hot_water_value"] - now["stored_heat_value"]
            self.cost -= value * tank.capacity_kwh_k * hot_c
        if "peak_price" in now:
            self.cost += now["peak_price"] * fmax(self._peak_kw - now["peak_kw"], 0)
        return SX(casadi.vertcat(heat_kw, self._temp_c("zone"), room_c + now["zone_lift_k"]))

    def _substep(self, now: Mapping[str, Value], room_c: Value, hours: float) -> Value:
        home, network, pump = self._home, self._network, self._home.heat_pump
        if hours not in self._loops:
            self._loops[hours] = Circulation(home, network.discretise(hours))
        loop, tank_c, zone_c = self._loops[hours], self._temp_c("tank"), self._temp_c("zone")
        target_c = self._curve.tank_temp_c(now["outdoor_temp_c"]) - now["setback_k"]
        target_c = fmin(target_c + now["tank_lift_k"], home.tank.max_temp_c)
        target_c, opening = room_control(home, target_c, room_c + now["zone_lift_k"], zone_c)
        flow_kw_k, source_c = opening * home.emitter.max_flow_kw_k, now["source_temp_c"]
        inputs = network.inputs(
            zone=now["gains_kw"],
            outdoor=now["outdoor_temp_c"],
            surroundings=home.tank.surroundings_temp_c,
        )
        capacity_kw = (1 - now["blocked"]) * pump.capacity_kw(source_c, tank_c)
        if "limit_kw" in now:
            most_kw = now["powered"] * now["limit_kw"] / pump.electricity_per_heat(source_c, tank_c)
            capacity_kw = fmin(capacity_kw, most_kw)
        tap_power_kw: Value = 0.0
        if home.has_hot_water:
            tap_kw, tap_power_kw = self._hot_water(now, capacity_kw, hours)
            inputs += network.inputs(hot_water=tap_kw + now["hot_water_gains_kw"])
            capacity_kw -= tap_kw

        # The heat that takes the tank as far towards its target as the unit's own control would.
        closed = -math.expm1(-hours * home.gain_kw_k / home.tank.capacity_kwh_k)
        idle_c, with_1_kw_c = (
            self._after(loop, inputs + network.inputs(tank=kw), flow_kw_k)[0][network.index("tank")]
            for kw in (0.0, 1.0)
        )
        wanted_kw = (tank_c + closed * (target_c - tank_c) - idle_c) / (with_1_kw_c - idle_c)
        heating = zone_c < room_c + now["zone_lift_k"] + SUMMER_K
        heat_kw = heating * clip(wanted_kw, 0, capacity_kw)
        self._temps_c, emitter_kw = self._after(
            loop, inputs + network.inputs(tank=heat_kw), flow_kw_k
        )
        sink_c = (tank_c + self._temp_c("tank")) / 2 + pump.rise_k_per_kw * (heat_kw - emitter_kw)
        power_kw = heat_kw * pump.electricity_per_heat(source_c, sink_c)
        cost = now["price"] * power_kw + now.get("hot_water_price", 0) * tap_power_kw
        if "surplus_kw" in now:
            cost -= now["own_use_gain"] * fmin(power_kw + tap_power_kw, now["surplus_kw"])
        if "peak_price" in now:
            self._peak_kw = fmax(self._peak_kw, power_kw + tap_power_kw + now["others_kw"])
        warm_k = opening * (heat_kw > 0) * fmax(self._temp_c("zone") - now["zone_max_c"], 0)
        self.cost += hours * (cost + now["warm_penalty"] * warm_k)
        return heat_kw

    def _after(self, loop: Circulation, inputs: Value, flow_kw_k: Value) -> tuple[Value, Value]:
        emitter_kw = loop.heat_kw(self._temps_c, inputs, flow_kw_k)
        return loop.step.end(self._temps_c, loop.with_heat(inputs, emitter_kw)), emitter_kw

    def _hot_water(
        self, now: Mapping[str, Value], capacity_kw: Value, hours: float
    ) -> tuple[Value, Value]:
        """The heat and the electric power that hold the middle of the unit's hysteresis."""
        tank, hot_c = self._home.hot_water, self._temp_c("hot_water")
        target_c = fmin(now["hot_water_target_c"] + now["tank_lift_k"], tank.compressor_reach_c)
        gap_k = target_c - tank.hysteresis_k / 2 - hot_c
        wanted_kw = gap_k * tank.capacity_kwh_k / hours - now["hot_water_gains_kw"]
        heat_kw = clip(wanted_kw, 0, capacity_kw)
        sink_c = fmax(hot_c, hot_c + gap_k / 2) + tank.coil_k
        return heat_kw, heat_kw * self._home.heat_pump.electricity_per_heat(
            now["source_temp_c"], sink_c
        )
