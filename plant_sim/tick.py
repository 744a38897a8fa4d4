"""One step of the plant, as a CasADi function.

CasADi evaluates it some twenty times faster than Python could, with no compiler, and that makes
it affordable to simulate a year for every setting that the baseline's tuning tries.
"""

from dataclasses import dataclass

import casadi

from building.algebra import Value, clip, maximum, minimum
from building.circulation import Circulation
from building.heating_curve import HeatingCurve
from plant_sim import compressor, tank
from plant_sim.compressor import CompressorState, Limits
from plant_sim.hardware import Hardware, condenser_flow_kw_k
from plant_sim.unit_control import Demand, Order, Situation, unit_control

METERS = ("electricity_kwh", "heat_kwh", "heater_kwh", "gains_kwh", "losses_kwh", "starts")
DRIVE = (*Order._fields, "outdoor_temp_c", "gains_kw")
"""What acts on the plant in a tick."""


def state_names(hardware: Hardware) -> tuple[str, ...]:
    return (*hardware.network.nodes, *CompressorState._fields, "emitter_kw", "blocked_h", *METERS)


def tick_function(hardware: Hardware, curve: HeatingCurve, seconds: int) -> casadi.Function:
    """(state, drive) → the state `seconds` later."""
    state = {name: casadi.SX.sym(name) for name in state_names(hardware)}
    drive = {name: casadi.SX.sym(name) for name in DRIVE}
    after = _Tick(hardware, curve, seconds / 3600, state, drive).after()
    return casadi.Function(
        "tick",
        [casadi.vertcat(*state.values()), casadi.vertcat(*drive.values())],
        [casadi.densify(casadi.vertcat(*(after[name] for name in state)))],
        ["state", "drive"],
        ["after"],
        {"cse": True},
    )


@dataclass
class _Tick:
    hardware: Hardware
    curve: HeatingCurve
    hours: float
    state: dict[str, Value]
    drive: dict[str, Value]

    def __post_init__(self) -> None:
        network, layers = self.hardware.network, self.hardware.layers
        self.home = self.hardware.home
        self.outdoor_c = self.drive["outdoor_temp_c"]
        self.temps_c = casadi.vertcat(*(self.state[node] for node in network.nodes))
        self.layers_c = [self.state[layer] for layer in layers]
        self.loop = Circulation(self.home, network.discretise(self.hours), layers[0], layers[-1])
        self.ambient = network.inputs(
            zone=self.drive["gains_kw"],
            outdoor=self.outdoor_c,
            surroundings=self.home.tank.surroundings_temp_c,
        )

    def after(self) -> dict[str, Value]:
        home, state, network = self.home, self.state, self.hardware.network
        capacity_kw = home.heat_pump.capacity_kw(self.outdoor_c, self.layers_c[0])
        demand = self._demand(capacity_kw)
        headroom_kw = self._headroom_kw(demand)
        output = self._compressor(demand, capacity_kw, headroom_kw)
        heater_kw = clip(
            (headroom_kw - output.heat_kw) / home.heater.efficiency, 0, demand.heater_kw
        )
        heat_kw = output.heat_kw + home.heater.efficiency * heater_kw

        inputs, emitter_kw = self._flows(demand, heat_kw, charging=output.state.running)
        hp_kw = output.paid_heat_kw * home.heat_pump.electricity_per_heat(
            self.outdoor_c, self._sink_temp_c(inputs, output.paid_heat_kw)
        )
        ends_c = casadi.vertsplit(self.loop.step.end(self.temps_c, inputs))
        after = dict(zip(network.nodes, ends_c, strict=True))
        layers = self.hardware.layers
        after |= zip(layers, tank.buoyant([after[layer] for layer in layers]), strict=True)
        rates_kw = {
            "electricity_kwh": hp_kw + heater_kw,
            "heat_kwh": heat_kw,
            "heater_kwh": heater_kw,
            "gains_kwh": self.drive["gains_kw"],
            "losses_kwh": network.loss_kw(self.loop.step.mean(self.temps_c, inputs), inputs),
        }
        return {
            **after,
            **output.state._asdict(),
            **{name: state[name] + rate_kw * self.hours for name, rate_kw in rates_kw.items()},
            "starts": state["starts"] + (output.state.running > state["running"]),
            "emitter_kw": emitter_kw,
            "blocked_h": self.drive["blocked"] * (state["blocked_h"] + self.hours),
        }

    def _demand(self, capacity_kw: Value) -> Demand:
        order = Order(*(self.drive[name] for name in Order._fields))
        now = Situation(
            zone_temp_c=self.state["zone"],
            tank_temp_c=self.state[self.hardware.sensed_layer],
            outdoor_temp_c=self.outdoor_c,
            emitter_kw=self.state["emitter_kw"],
            capacity_kw=capacity_kw,
            blocked_h=self.state["blocked_h"],
        )
        return unit_control(self.hardware, self.curve, order, now)

    def _compressor(
        self, demand: Demand, capacity_kw: Value, headroom_kw: Value
    ) -> compressor.Output:
        limits = Limits(capacity_kw, self.home.heat_pump.min_modulation * capacity_kw, headroom_kw)
        if not self.hardware.detailed:
            return compressor.ideal(demand, limits)
        before = CompressorState(*(self.state[name] for name in CompressorState._fields))
        return compressor.real(demand, limits, before, self.outdoor_c, self.hours)

    def _headroom_kw(self, demand: Demand) -> Value:
        """The heat that takes the hottest water to the cut-out temperature."""
        limit_c, top_c = self.home.tank.max_temp_c, self.layers_c[0]
        if len(self.layers_c) > 1:
            rise_k = limit_c - maximum(top_c, self.layers_c[-1])
            room_kw = condenser_flow_kw_k(self.home) * rise_k
        else:
            room_kw = self.home.tank.capacity_kwh_k / self.hours * (limit_c - top_c)
            room_kw += self._emitter_kw(demand, self.ambient)
        return (top_c <= limit_c) * maximum(room_kw, 0)

    def _emitter_kw(self, demand: Demand, inputs: Value) -> Value:
        flow_kw_k = demand.opening * self.home.emitter.max_flow_kw_k
        open_kw = self.loop.heat_kw(self.temps_c, inputs, flow_kw_k)
        return casadi.if_else(demand.emitter_kw >= 0, minimum(demand.emitter_kw, open_kw), open_kw)

    def _flows(self, demand: Demand, heat_kw: Value, charging: Value) -> tuple[Value, Value]:
        """The network's inputs with all water flowing, and the heat that goes to the floor."""
        network, layers = self.hardware.network, self.hardware.layers
        inputs = self.ambient + network.inputs(**{layers[0]: heat_kw})
        if len(layers) == 1:
            emitter_kw = self._emitter_kw(demand, inputs)
            return self.loop.with_heat(inputs, emitter_kw), emitter_kw
        # The top layer feeds the floor at the temperature that it has at the tick's start.
        emitter_kw = self._emitter_kw(demand, self.ambient)
        spread_k = self.loop.spread_k(self.temps_c, self.ambient, emitter_kw)
        draw_kw_k = casadi.if_else(casadi.fabs(spread_k) > 1e-9, emitter_kw / spread_k, 0)
        carried_kw = tank.carried_kw(
            self.layers_c, charging * condenser_flow_kw_k(self.home), draw_kw_k
        )
        inputs += network.inputs(**dict(zip(layers, carried_kw, strict=True)))
        return self.loop.with_heat(inputs, emitter_kw), emitter_kw

    def _sink_temp_c(self, inputs: Value, heat_kw: Value) -> Value:
        """The heat pump's flow temperature."""
        if len(self.layers_c) > 1:
            return self.layers_c[-1] + heat_kw / condenser_flow_kw_k(self.home)
        index = self.hardware.network.index(self.hardware.layers[0])
        return self.loop.typical(self.temps_c, inputs)[index]
