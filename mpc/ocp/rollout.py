"""Simulate the unit under its own control over the horizon, and price that by the OCP's objective.

`mpc.strategies.sg_ready` compares sequences of SG-Ready states by it, and
`mpc.strategies.left_alone` a plan with doing nothing.
"""

import math
from collections.abc import Mapping

import casadi
import numpy as np
from casadi import SX, fmin

from building import Home
from building.casadi_thread import BufferedFunction
from building.heating_curve import room_control
from building.home import ROLES
from building.hydraulics import EmitterLoop
from building.onboard_control import ELEMENT_ROOM_GAP_K, ELEMENT_TANK_GAP_K, SUMMER_K
from building.symbolic import Array, Expr, clip
from mpc.interface import HorizonData
from mpc.ocp.builder import OcpBuilder
from mpc.ocp.components import ECONOMIC, GRID_COMPONENTS
from mpc.ocp.devices import hot_water
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters

CONTROLS = ("tank_lift_k", "zone_lift_k", "blocked")
"""What an SG-Ready state means to the unit: the lifts of two setpoints [K], and 1 for a block."""
OUTPUTS = ("hp_heat_kw", "zone_temp_c", "thermostat_c", "power_kw")
_FLOWS = ("hp_heat_kw", "heater_kw", "emitter_kw", "power_law_kw", "hot_water_heat_kw")
_OPTIONAL = {"hot_water_min_c": hot_water.Control.component} | GRID_COMPONENTS
_SUBSTEP_H = 0.5


def own_settings(
    home: Home, ahead: HorizonData, horizon: Horizon, flow_c: Array, room_c: Array
) -> OcpParameters:
    """Return what a rollout needs beyond the OCP's parameters: the unit's own targets [°C]."""
    parameters = {"own_flow_c": horizon.mean(flow_c), "own_room_c": horizon.mean(room_c)}
    if home.has_hot_water and ahead.hot_water_min_c is not None:
        min_c = horizon.lower_bound_at_ends(ahead.hot_water_min_c)
        parameters["own_hot_water_c"] = home.hot_water.target_c(min_c)
    return parameters


class Rollout:
    """Simulates `count` sequences of `CONTROLS` at a time, on a prediction model."""

    def __init__(self, home: Home, count: int = 1):
        self._home, self._count, self._network = home, count, home.network()
        self._functions: dict[object, BufferedFunction] = {}

    def __call__(
        self, horizon: Horizon, parameters: OcpParameters, controls: Array | float = 0.0
    ) -> tuple[Array, Array]:
        """Return each sequence's cost, and its `OUTPUTS` by sequence, step and name.

        `controls` is indexed likewise. By default the unit is left alone. The results are valid
        until the next call.
        """
        if (key := (horizon, tuple(parameters))) not in self._functions:
            self._functions[key] = BufferedFunction(lambda: self._build(*key))
        function = self._functions[key]
        function.inputs["p"][:] = np.concatenate(list(parameters.values()))
        function.inputs["controls"][:] = np.ravel(controls)
        function()
        outputs = function.outputs["outputs"].reshape(self._count, len(horizon), -1)
        return function.outputs["cost"], outputs

    def _build(self, horizon: Horizon, names: tuple[str, ...]) -> casadi.Function:
        ocp, controls = OcpBuilder(self._home, horizon), SX.sym("u", len(CONTROLS), len(horizon))
        for component in (*ECONOMIC, *(_OPTIONAL[name] for name in _OPTIONAL if name in names)):
            component(ocp)
        given = {name: ocp.parameter(name) for name in names}
        series = {name: values for name, values in given.items() if name != "start_c"}
        table = casadi.vertcat(casadi.horzcat(*series.values()).T, controls)
        lengths_h = horizon.hours.tolist()
        steps = {hours: self._step((*series, *CONTROLS), hours) for hours in set(lengths_h)}
        temps_c, rows = ocp.start_c, []
        for step, hours in enumerate(lengths_h):
            temps_c, flows_kw = steps[hours](temps_c, table[:, step])
            rows.append(casadi.vertcat(temps_c, flows_kw).T)
        variables = (*(f"{node}_temp_c" for node in self._network.nodes), *_FLOWS)
        found = dict(zip(variables, casadi.horzsplit(casadi.vertcat(*rows)), strict=True))
        cost, found["power_kw"] = ocp.evaluate(found, ocp.power_kw())
        found["thermostat_c"] = given["own_room_c"] + controls[CONTROLS.index("zone_lift_k"), :].T
        one = casadi.Function(
            "rollout",
            [casadi.vec(controls), casadi.vertcat(*given.values())],
            [
                cost,
                casadi.densify(casadi.vec(casadi.horzcat(*(found[name] for name in OUTPUTS)).T)),
            ],
            ["controls", "p"],
            ["cost", "outputs"],
            {"cse": True},
        )
        return one.map("sequences", "serial", self._count, ["p"], [])

    def _step(self, names: tuple[str, ...], hours: float) -> casadi.Function:
        """Return the temperatures after one OCP step and its mean `_FLOWS`, from named values."""
        start_c = SX.sym("start_c", len(self._network.nodes))
        values = {name: SX.sym(name) for name in names}
        count, temps_c, sums_kw = math.ceil(hours / _SUBSTEP_H), start_c, 0.0
        loop = EmitterLoop(self._home, self._network.discretise(hours / count))
        for _ in range(count):
            temps_c, flows_kw = self._substep(loop, temps_c, values)
            sums_kw += flows_kw
        return casadi.Function(
            "step", [start_c, casadi.vertcat(*values.values())], [temps_c, sums_kw / count]
        )

    def _substep(
        self, loop: EmitterLoop, temps_c: Expr, values: Mapping[str, Expr]
    ) -> tuple[Expr, Expr]:
        """Simulate the unit's own control. It modulates smoothly, as its cycling averages out."""
        home, network, hours = self._home, self._network, loop.step.hours
        sink, zone = map(network.index, (ROLES.sink, ROLES.zone))
        tank_c, zone_c, source_c = temps_c[sink], temps_c[zone], values["source_temp_c"]
        room_c = values["own_room_c"] + values["zone_lift_k"]
        target_c = values["own_flow_c"] + values["tank_lift_k"]
        target_c += home.unit.room_influence * (room_c - zone_c)
        target_c, opening = room_control(home, fmin(target_c, home.tank.max_temp_c), room_c, zone_c)
        power_law = loop.power_law_inputs(temps_c)
        inputs = power_law + network.inputs(
            zone=values["gains_kw"],
            outdoor=values["outdoor_temp_c"],
            surroundings=home.tank.surroundings_temp_c,
        )
        is_powered = (1 - values["blocked"]) * values.get("powered", 1)
        capacity_kw, tap_kw = is_powered * home.heat_pump.capacity_kw(source_c, tank_c), 0.0
        if "limit_kw" in values:
            per_heat = home.heat_pump.input_above_standby(source_c, tank_c, min_load=1.0)
            capacity_kw = fmin(capacity_kw, values["limit_kw"] / per_heat)
        if home.has_hot_water:  # it holds the middle of its hysteresis
            tank, gains_kw = home.hot_water, values["hot_water_gains_kw"]
            top_c = fmin(values["own_hot_water_c"] + values["tank_lift_k"], tank.compressor_reach_c)
            gap_k = top_c - tank.hysteresis_k / 2 - temps_c[network.index("hot_water")]
            tap_kw = clip(gap_k * tank.capacity_kwh_k / hours - gains_kw, 0, capacity_kw)
            inputs = inputs + network.inputs(hot_water=tap_kw + gains_kw)
            capacity_kw = capacity_kw - tap_kw

        def after(heat_kw: Expr) -> tuple[Expr, Expr]:
            heated = inputs + network.inputs(tank=heat_kw)
            emitter_kw = loop.heat_kw(temps_c, heated, opening * home.emitter.max_flow_kw_k)
            return loop.step.end(temps_c, loop.with_heat(heated, emitter_kw)), emitter_kw

        # The heat that takes the tank as far towards its target as the unit's own control would.
        closed = -math.expm1(-hours * home.gain_kw_k / home.tank.capacity_kwh_k)
        idle_c, with_1_kw_c = (after(kw)[0][sink] for kw in (0.0, 1.0))
        is_heating = zone_c < room_c + SUMMER_K
        if home.unit.room_control != "thermostat":
            is_heating = values["outdoor_temp_c"] <= home.unit.heating_limit_c
        wanted_c = tank_c + closed * (target_c - tank_c)
        heat_kw = clip(is_heating * (wanted_c - idle_c) / (with_1_kw_c - idle_c), 0, capacity_kw)
        # The unit adds its element when tank and room have fallen behind, as after a block.
        is_behind = (target_c - tank_c > ELEMENT_TANK_GAP_K) * (values["tank_lift_k"] == 0)
        is_behind *= is_heating * is_powered * (zone_c < room_c - ELEMENT_ROOM_GAP_K)
        short_kw = after(heat_kw)[1] + (target_c - tank_c) * home.gain_kw_k - capacity_kw
        heater_kw = is_behind * clip(short_kw, 0, home.heater.power_kw) / 2  # as it catches up
        ends_c, emitter_kw = after(heat_kw + home.heater.efficiency * heater_kw)
        return ends_c, casadi.vertcat(heat_kw, heater_kw, emitter_kw, power_law[zone], tap_kw)
