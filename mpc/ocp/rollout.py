"""Simulate the unit under its own control over the horizon, with the OCP's objective.

`mpc.strategies.sg_ready` compares sequences of SG-Ready states by it, and
`mpc.strategies.left_alone` a plan with doing nothing.
"""

import math
from collections.abc import Mapping, Sequence

import casadi
import numpy as np
from casadi import SX, fmax, fmin

from building import Comfort, Home
from building.casadi_thread import BufferedFunction
from building.heating_curve import HeatingCurve, room_control
from building.home import ROLES
from building.hydraulics import EmitterLoop
from building.onboard_control import ELEMENT_ROOM_GAP_K, ELEMENT_TANK_GAP_K, SUMMER_K
from building.symbolic import Array, Expr, clip
from mpc import constants
from mpc.interface import HorizonData
from mpc.ocp.components import backoff_weight, sink_temp_c
from mpc.ocp.devices.hot_water import HOT_WATER_SHARE
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters

CONTROLS = ("tank_lift_k", "zone_lift_k", "blocked")
"""What an SG-Ready state means to the unit: the lifts of two setpoints [K], and 1 for a block."""
OUTPUTS = ("hp_heat_kw", "zone_temp_c", "thermostat_c", "power_kw")
_SUBSTEP_H = 0.5


class Rollout:
    """Simulates sequences of `CONTROLS`, at a cost that corresponds to the OCP's objective.

    Parameters
    ----------
    home, comfort
        The prediction model, and the band for which the unit's own control is set.
    count
        How many sequences each call takes.
    """

    def __init__(self, home: Home, comfort: Comfort, count: int = 1):
        self._home, self._top_c = home, comfort.highest_min_temp_c
        self._count = count
        self._functions: dict[object, BufferedFunction] = {}

    def parameters(self, ahead: HorizonData, horizon: Horizon) -> OcpParameters:
        """Return the parameters that it needs beyond the OCP's: the unit's own schedules."""
        parameters = {"setback_k": self._top_c - horizon.mean(ahead.ramp_c)}
        if self._home.has_hot_water and ahead.hot_water_min_c is not None:
            min_c = horizon.lower_bound_at_ends(ahead.hot_water_min_c)
            parameters["hot_water_target_c"] = self._home.hot_water.target_c(min_c)
        return parameters

    def __call__(
        self, horizon: Horizon, parameters: OcpParameters, controls: Array | float = 0.0
    ) -> tuple[Array, Array]:
        """Return each sequence's cost, and its `OUTPUTS` by sequence, step and name.

        `controls` is indexed likewise. By default the unit is left alone. The results are valid
        until the next call.
        """
        if (key := (horizon, tuple(parameters))) not in self._functions:
            sizes = {name: len(values) for name, values in parameters.items()}
            self._functions[key] = BufferedFunction(lambda: self._build(horizon, sizes))
        function = self._functions[key]
        function.inputs["p"][:] = np.concatenate(list(parameters.values()))
        function.inputs["controls"][:] = np.ravel(controls)
        function()
        outputs = function.outputs["outputs"].reshape(self._count, len(horizon), -1)
        return function.outputs["cost"], outputs

    def _build(self, horizon: Horizon, sizes: Mapping[str, int]) -> casadi.Function:
        symbols = {name: SX.sym(name, size) for name, size in sizes.items()}
        controls = SX.sym("controls", len(CONTROLS), len(horizon))
        curve = HeatingCurve.of_unit(self._home, self._top_c)
        series = {name: values for name, values in symbols.items() if name != "start_c"}
        table = casadi.vertcat(casadi.horzcat(*series.values()).T, controls)
        lengths_h, names = horizon.hours.tolist(), (*series, *CONTROLS)
        steps = {hours: self._step(curve, names, hours) for hours in set(lengths_h)}
        temps_c, peak_kw, cost, outputs = symbols["start_c"], SX(0), SX(0), []
        for step, hours in enumerate(lengths_h):
            temps_c, peak_kw, stage_cost, output = steps[hours](temps_c, peak_kw, table[:, step])
            cost += stage_cost
            outputs.append(output)
        one = casadi.Function(
            "rollout",
            [casadi.vec(controls), casadi.vertcat(*symbols.values())],
            [cost, casadi.densify(casadi.vertcat(*outputs))],
            ["controls", "p"],
            ["cost", "outputs"],
            {"cse": True},
        )
        return one.map("sequences", "serial", self._count, ["p"], [])

    def _step(self, curve: HeatingCurve, names: Sequence[str], hours: float) -> casadi.Function:
        """Return one OCP step, from the temperatures, the peak so far and the named values."""
        start_c, peak_kw = SX.sym("start_c", len(self._home.network().nodes)), SX.sym("peak_kw")
        values = {name: SX.sym(name) for name in names}
        unit = _SymbolicUnit(self._home, curve, start_c, peak_kw)
        outputs = unit.advance(values, hours)
        arguments = [start_c, peak_kw, casadi.vertcat(*values.values())]
        return casadi.Function("step", arguments, [unit.temps_c, unit.peak_kw, unit.cost, outputs])


class _SymbolicUnit:
    """A symbolic simulation of the unit, which modulates smoothly: its cycling averages out."""

    def __init__(self, home: Home, curve: HeatingCurve, start_c: SX, peak_kw: SX):
        self._home, self._curve, self._network = home, curve, home.network()
        self.temps_c: Expr = start_c
        self._loops: dict[float, EmitterLoop] = {}
        self.peak_kw: Expr = peak_kw
        self.cost: Expr = SX(0)

    def _temp_c(self, node: str) -> Expr:
        return self.temps_c[self._network.index(node)]

    def advance(self, values: Mapping[str, Expr], hours: float) -> SX:
        """Simulate one OCP step, add its cost, and return its `OUTPUTS`."""
        substeps = math.ceil(hours / _SUBSTEP_H)
        room_c = self._curve.zone_temp_c - values["setback_k"]
        means = sum(self._substep(values, room_c, hours / substeps) for _ in range(substeps))
        heat_kw, power_kw = casadi.vertsplit(means / substeps)
        short_k = values["zone_min_c"] - self._temp_c(ROLES.zone)
        weight = backoff_weight(self._home, values["cold_penalty"], values["backoff_k"])
        near_k = clip(short_k + values["backoff_k"], 0, values["backoff_k"] + constants.DIP_K)
        self.cost += hours * weight * near_k**2 / 2
        self.cost += hours * values["cold_penalty"] * fmax(short_k - constants.DIP_K, 0)
        self.cost -= values["stored_heat_value"] * self._network.stored_kwh(self.temps_c)
        if self._home.has_hot_water:
            hot_c, tank = self._temp_c("hot_water"), self._home.hot_water
            short_k = fmax(values["hot_water_min_c"] - hot_c, 0)
            self.cost += hours * HOT_WATER_SHARE * values["cold_penalty"] * short_k
            value = values["hot_water_value"] - values["stored_heat_value"]
            self.cost -= value * tank.capacity_kwh_k * hot_c
        if "peak_price" in values:
            self.cost += values["peak_price"] * fmax(self.peak_kw - values["peak_kw"], 0)
        return SX(
            casadi.vertcat(
                heat_kw, self._temp_c(ROLES.zone), room_c + values["zone_lift_k"], power_kw
            )
        )

    def _substep(self, values: Mapping[str, Expr], room_c: Expr, hours: float) -> Expr:
        home, network, pump = self._home, self._network, self._home.heat_pump
        if hours not in self._loops:
            self._loops[hours] = EmitterLoop(home, network.discretise(hours))
        loop, tank_c, zone_c = (
            self._loops[hours],
            self._temp_c(ROLES.sink),
            self._temp_c(ROLES.zone),
        )
        target_c = self._curve.shifted_c(home, values["outdoor_temp_c"], room_c)
        target_c += home.unit.room_influence * (room_c + values["zone_lift_k"] - zone_c)
        target_c = fmin(target_c + values["tank_lift_k"], home.tank.max_temp_c)
        target_c -= values.get("flow_error_k", 0)
        target_c, opening = room_control(home, target_c, room_c + values["zone_lift_k"], zone_c)
        flow_kw_k, source_c = opening * home.emitter.max_flow_kw_k, values["source_temp_c"]
        inputs = network.inputs(
            zone=values["gains_kw"],
            outdoor=values["outdoor_temp_c"],
            surroundings=home.tank.surroundings_temp_c,
        )
        if home.emitter.exponent != 1:
            inputs += loop.power_law_inputs(self.temps_c)
        capacity_kw = (1 - values["blocked"]) * pump.capacity_kw(source_c, tank_c)
        if "limit_kw" in values:
            max_kw = (
                values["powered"]
                * values["limit_kw"]
                / pump.input_above_standby(source_c, tank_c, min_load=1.0)
            )
            capacity_kw = fmin(capacity_kw, max_kw)
        tap_power_kw: Expr = 0.0
        if home.has_hot_water:
            tap_kw, tap_power_kw = self._hot_water(values, capacity_kw, hours)
            inputs += network.inputs(hot_water=tap_kw + values["hot_water_gains_kw"])
            capacity_kw -= tap_kw

        # The heat that takes the tank as far towards its target as the unit's own control would.
        closed = -math.expm1(-hours * home.gain_kw_k / home.tank.capacity_kwh_k)
        idle_c, with_1_kw_c = (
            self._after(loop, inputs + network.inputs(tank=kw), flow_kw_k)[0][
                network.index(ROLES.sink)
            ]
            for kw in (0.0, 1.0)
        )
        required_kw = (tank_c + closed * (target_c - tank_c) - idle_c) / (with_1_kw_c - idle_c)
        heating = zone_c < room_c + values["zone_lift_k"] + SUMMER_K
        if home.unit.room_control != "thermostat":
            heating = values["outdoor_temp_c"] <= home.unit.heating_limit_c
        heat_kw = heating * clip(required_kw, 0, capacity_kw)
        self.temps_c, emitter_kw = self._after(
            loop, inputs + network.inputs(tank=heat_kw), flow_kw_k
        )
        sink_c = sink_temp_c(
            home, source_c, (tank_c + self._temp_c(ROLES.sink)) / 2, heat_kw, emitter_kw
        )
        power_kw = heat_kw * pump.input_above_standby(source_c, sink_c, heat_kw, home.best_load)
        # The unit adds its element when tank and room have fallen behind, as after a block.
        shortfall_k = target_c - tank_c
        is_behind = (shortfall_k > ELEMENT_TANK_GAP_K) * (zone_c < room_c - ELEMENT_ROOM_GAP_K)
        is_behind *= heating * (1 - values["blocked"]) * (values["tank_lift_k"] == 0)
        element_kw = emitter_kw + shortfall_k * home.gain_kw_k - capacity_kw
        power_kw += is_behind * clip(element_kw, 0, home.heater.power_kw) / 2  # as it catches up
        cost = values["reserve_price"] * fmax(
            heat_kw - constants.NEAR_CAPACITY * pump.full_load_kw(source_c, tank_c), 0
        )
        cost += values["price"] * power_kw + values.get("hot_water_price", 0) * tap_power_kw
        if "surplus_kw" in values:
            cost -= values["self_consumption_gain"] * fmin(
                power_kw + tap_power_kw, values["surplus_kw"]
            )
        if "peak_price" in values:
            import_kw = power_kw + tap_power_kw + values["residual_load_kw"]
            self.peak_kw = fmax(self.peak_kw, values["peak_weight"] * import_kw)
        warm_k = opening * (heat_kw > 0) * fmax(self._temp_c(ROLES.zone) - values["zone_max_c"], 0)
        self.cost += hours * (cost + values["warm_penalty"] * warm_k)
        return casadi.vertcat(heat_kw, power_kw + tap_power_kw)

    def _after(self, loop: EmitterLoop, inputs: Expr, flow_kw_k: Expr) -> tuple[Expr, Expr]:
        emitter_kw = loop.heat_kw(self.temps_c, inputs, flow_kw_k)
        return loop.step.end(self.temps_c, loop.with_heat(inputs, emitter_kw)), emitter_kw

    def _hot_water(
        self, values: Mapping[str, Expr], capacity_kw: Expr, hours: float
    ) -> tuple[Expr, Expr]:
        """Return the heat and electric power [kW] that hold the middle of the unit's hysteresis."""
        tank, hot_c = self._home.hot_water, self._temp_c("hot_water")
        target_c = fmin(
            values["hot_water_target_c"] + values["tank_lift_k"], tank.compressor_reach_c
        )
        gap_k = target_c - tank.hysteresis_k / 2 - hot_c
        required_kw = gap_k * tank.capacity_kwh_k / hours - values["hot_water_gains_kw"]
        heat_kw = clip(required_kw, 0, capacity_kw)
        sink_c = fmax(hot_c, hot_c + gap_k / 2) + tank.coil_k
        return heat_kw, heat_kw * self._home.heat_pump.input_above_standby(
            values["source_temp_c"], sink_c, min_load=1.0
        )
