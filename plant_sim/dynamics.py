"""One step of the plant, as a CasADi function.

CasADi evaluates it some twenty times faster than Python could, with no compiler, and that makes
it affordable to simulate a year for every setting that the baseline's tuning tries.

Water moving through the tank's layers.
"""

from dataclasses import dataclass
from functools import reduce

import casadi

from building.heating_curve import HeatingCurve
from building.hydraulics import EmitterLoop
from building.symbolic import Expr, maximum, minimum
from plant_sim.compressor import CompressorState
from plant_sim.hot_water import HotWaterState, HotWaterTank
from plant_sim.mismatch import TruePlant, condenser_flow_kw_k
from plant_sim.onboard_control import Command, Demand, ExternalSignals, Sensed, unit_control
from plant_sim.power_allocation import Load, Supply, supply


def carried_kw(layers_c: list[Expr], charge_kw_k: Expr, draw_kw_k: Expr) -> list[Expr]:
    """The heat that two loops carry into each layer, from the top down. It sums to zero.

    The heat pump's loop takes water from the bottom and returns it to the top; the floor's loop
    does the reverse. Only their difference passes through the tank. What each loop gains or loses
    outside the tank is not counted here.
    """
    down_kw_k, up_kw_k = maximum(charge_kw_k - draw_kw_k, 0), maximum(draw_kw_k - charge_kw_k, 0)
    heat_kw: list[Expr] = [0.0] * len(layers_c)
    heat_kw[0] += charge_kw_k * (layers_c[-1] - layers_c[0])
    heat_kw[-1] += draw_kw_k * (layers_c[0] - layers_c[-1])
    for upper in range(len(layers_c) - 1):
        difference_k = layers_c[upper] - layers_c[upper + 1]
        heat_kw[upper] -= up_kw_k * difference_k
        heat_kw[upper + 1] += down_kw_k * difference_k
    return heat_kw


def mix_one_pass(layers_c: list[Expr]) -> list[Expr]:
    """Mix each layer with the one above it where that one is colder. The layers are equal."""
    mixed_c = list(layers_c)
    for upper in reversed(range(len(mixed_c) - 1)):
        rise_k = maximum(mixed_c[upper + 1] - mixed_c[upper], 0) / 2
        mixed_c[upper] = mixed_c[upper] + rise_k
        mixed_c[upper + 1] = mixed_c[upper + 1] - rise_k
    return mixed_c


def mix_fully(layers_c: list[Expr]) -> list[Expr]:
    """The same, but carried through until no layer is warmer than the one above.

    A coil at the bottom needs that. It is the isotonic regression, in its min-max form.
    """
    count = len(layers_c)

    def mean_c(first: int, last: int) -> Expr:
        return sum(layers_c[first : last + 1]) / (last + 1 - first)

    return [
        reduce(
            minimum,
            (reduce(maximum, (mean_c(j, k) for k in range(i, count))) for j in range(i + 1)),
        )
        for i in range(count)
    ]


METERS = ("electricity_kwh", "heat_kwh", "heater_kwh", "gains_kwh", "losses_kwh", "starts")
HOT_WATER_METERS = ("hot_water_kwh", "drawn_kwh", "unmet_kwh", "disinfections")
OUTSIDE = ("outdoor_temp_c", "source_temp_c", "gains_kw", "draw_kw", *ExternalSignals._fields)
DRIVE = (*Command._fields, *OUTSIDE)
"""What acts on the plant in a tick."""


def state_names(hardware: TruePlant) -> tuple[str, ...]:
    hot_water = (*HotWaterState._fields, *HOT_WATER_METERS) if hardware.hot_water_layers else ()
    control = (*CompressorState._fields, "emitter_kw", "blocked_h")
    return (*hardware.network.nodes, *control, *METERS, *hot_water)


def tick_function(hardware: TruePlant, curve: HeatingCurve, seconds: int) -> casadi.Function:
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
    hardware: TruePlant
    curve: HeatingCurve
    hours: float
    state: dict[str, Expr]
    drive: dict[str, Expr]

    def __post_init__(self) -> None:
        network, layers = self.hardware.network, self.hardware.layers
        self.home = self.hardware.home
        self.temps_c = casadi.vertcat(*(self.state[node] for node in network.nodes))
        self.layers_c = [self.state[layer] for layer in layers]
        self.loop = EmitterLoop(self.home, network.discretise(self.hours), layers[0], layers[-1])
        self.ambient = network.inputs(
            zone=self.drive["gains_kw"],
            outdoor=self.drive["outdoor_temp_c"],
            surroundings=self.home.tank.surroundings_temp_c,
        )
        if self.hardware.detailed and self.home.emitter.exponent != 1:
            more_kw = self.home.emitter.beyond_linear_kw(self.state["floor"] - self.state["zone"])
            self.ambient += network.inputs(floor=-more_kw, zone=more_kw)
        self.cylinder = None
        if hot_water_layers := self.hardware.hot_water_layers:
            self.cylinder = HotWaterTank(
                self.home.hot_water,
                [self.state[layer] for layer in hot_water_layers],
                HotWaterState(*(self.state[name] for name in HotWaterState._fields)),
                self.drive["draw_kw"],
                self.home.unit.interface != "sg_ready",
                self.hours,
            )

    def after(self) -> dict[str, Expr]:
        state, network, source_c = self.state, self.hardware.network, self.drive["source_temp_c"]
        capacity_kw = self.home.heat_pump.capacity_kw(source_c, self.layers_c[0])
        demand = self._demand(capacity_kw)
        call = self.cylinder and self.cylinder.call(
            demand.hot_water_target_c,
            demand.hot_water_start_c,
            state["zone"] < self.drive["cold_below_c"],
        )
        given = supply(
            self.hardware,
            demand,
            Load(capacity_kw, self._headroom_kw(demand), self._hottest_sink_c(capacity_kw)),
            (call, self.cylinder.layers_c[-1]) if self.cylinder and call else None,
            CompressorState(*(state[name] for name in CompressorState._fields)),
            source_c,
            self.hours,
        )
        inputs, emitter_kw = self._flows(demand, given)
        hp_kw = given.paid_heat_kw * self.home.heat_pump.electricity_per_heat(
            source_c, self._sink_temp_c(inputs, given.paid_heat_kw)
        )
        drawn_kw: Expr = 0.0
        if self.cylinder:
            carried_kw, drawn_kw = self.cylinder.drawn()
            carried_kw[-1] += given.hot_water_kw
            inputs += network.inputs(
                **dict(zip(self.hardware.hot_water_layers, carried_kw, strict=True))
            )
        after = self._temps_after(inputs)
        lost_kw = network.loss_kw(self.loop.step.mean(self.temps_c, inputs), inputs)
        rates_kw = {
            "electricity_kwh": hp_kw + given.hot_water_compressor_kw + given.heater_kw,
            "heat_kwh": given.heat_kw + given.hot_water_kw,
            "heater_kwh": given.heater_kw,
            "gains_kwh": self.drive["gains_kw"],
            "losses_kwh": lost_kw + drawn_kw,
        }
        if self.cylinder and call:
            layers_c = [after[layer] for layer in self.hardware.hot_water_layers]
            control, disinfected = self.cylinder.after(call, layers_c)
            after |= control._asdict() | {"disinfections": state["disinfections"] + disinfected}
            rates_kw |= {
                "hot_water_kwh": given.hot_water_kw,
                "drawn_kwh": drawn_kw,
                "unmet_kwh": maximum(self.drive["draw_kw"] - drawn_kw - 1e-9, 0),
            }
        return {
            **after,
            **given.state._asdict(),
            **{name: state[name] + rate_kw * self.hours for name, rate_kw in rates_kw.items()},
            "starts": state["starts"] + (given.state.running > state["running"]),
            "emitter_kw": emitter_kw,
            "blocked_h": self.drive["blocked"] * (state["blocked_h"] + self.hours),
        }

    def _temps_after(self, inputs: Expr) -> dict[str, Expr]:
        hardware = self.hardware
        ends_c = casadi.vertsplit(self.loop.step.end(self.temps_c, inputs))
        after = dict(zip(hardware.network.nodes, ends_c, strict=True))
        for layers, mix in (
            (hardware.layers, mix_one_pass),
            (hardware.hot_water_layers, mix_fully),
        ):
            after |= zip(layers, mix([after[layer] for layer in layers]), strict=True)
        return after

    def _demand(self, capacity_kw: Expr) -> Demand:
        order = Command(*(self.drive[name] for name in Command._fields))
        now = Sensed(
            zone_temp_c=self.state["zone"],
            tank_temp_c=self.state[self.hardware.sensed_layer],
            outdoor_temp_c=self.drive["outdoor_temp_c"],
            emitter_kw=self.state["emitter_kw"],
            capacity_kw=capacity_kw,
            blocked_h=self.state["blocked_h"],
            wiring=ExternalSignals(*(self.drive[name] for name in ExternalSignals._fields)),
        )
        return unit_control(self.home, self.curve, order, now)

    def _headroom_kw(self, demand: Demand) -> Expr:
        """The heat that takes the hottest water to the cut-out temperature."""
        limit_c, top_c = self.home.tank.max_temp_c, self.layers_c[0]
        if len(self.layers_c) > 1:
            rise_k = limit_c - maximum(top_c, self.layers_c[-1])
            room_kw = condenser_flow_kw_k(self.home) * rise_k
        elif self.home.has_buffer:
            room_kw = self.home.tank.capacity_kwh_k / self.hours * (limit_c - top_c)
            room_kw += self._emitter_kw(demand, self.ambient)
        else:  # the flow is fixed, and carries most of the heat off within the tick
            idle_c, with_1_kw_c = (self._tank_after_c(demand, heat_kw) for heat_kw in (0.0, 1.0))
            room_kw = (limit_c - idle_c) / (with_1_kw_c - idle_c)
        return (top_c <= limit_c + 1e-9) * maximum(room_kw, 0)

    def _tank_after_c(self, demand: Demand, heat_kw: float) -> Expr:
        network, node = self.hardware.network, self.hardware.layers[0]
        inputs = self.ambient + network.inputs(**{node: heat_kw})
        inputs = self.loop.with_heat(inputs, self._emitter_kw(demand, inputs))
        return self.loop.step.end(self.temps_c, inputs)[network.index(node)]

    def _emitter_kw(self, demand: Demand, inputs: Expr) -> Expr:
        flow_kw_k = demand.opening * self.home.emitter.max_flow_kw_k
        open_kw = self.loop.heat_kw(self.temps_c, inputs, flow_kw_k)
        if not self.home.has_buffer:
            return open_kw
        return casadi.if_else(demand.emitter_kw >= 0, minimum(demand.emitter_kw, open_kw), open_kw)

    def _flows(self, demand: Demand, given: Supply) -> tuple[Expr, Expr]:
        """The network's inputs with all water flowing, and the heat that goes to the floor."""
        network, layers = self.hardware.network, self.hardware.layers
        inputs = self.ambient + network.inputs(**{layers[0]: given.heat_kw})
        if len(layers) == 1:
            emitter_kw = self._emitter_kw(demand, inputs)
            return self.loop.with_heat(inputs, emitter_kw), emitter_kw
        # The top layer feeds the floor at the temperature that it has at the tick's start.
        emitter_kw = self._emitter_kw(demand, self.ambient)
        spread_k = self.loop.spread_k(self.temps_c, self.ambient, emitter_kw)
        draw_kw_k = casadi.if_else(casadi.fabs(spread_k) > 1e-9, emitter_kw / spread_k, 0)
        flows_kw = carried_kw(
            self.layers_c, given.circulating * condenser_flow_kw_k(self.home), draw_kw_k
        )
        inputs += network.inputs(**dict(zip(layers, flows_kw, strict=True)))
        return self.loop.with_heat(inputs, emitter_kw), emitter_kw

    def _sink_temp_c(self, inputs: Expr, heat_kw: Expr) -> Expr:
        """The heat pump's flow temperature."""
        if len(self.layers_c) > 1:
            return self.layers_c[-1] + heat_kw / condenser_flow_kw_k(self.home)
        index = self.hardware.network.index(self.hardware.layers[0])
        return self.loop.typical(self.temps_c, inputs)[index]

    def _hottest_sink_c(self, capacity_kw: Expr) -> Expr:
        """What that cannot exceed in this tick."""
        if len(self.layers_c) > 1:
            return self._sink_temp_c(None, capacity_kw)
        home = self.home
        rise_k = (capacity_kw + home.heater.power_kw) * self.hours / home.tank.capacity_kwh_k
        start_c = maximum(self.layers_c[0], self.state["water"])
        return minimum(start_c + rise_k, maximum(start_c, home.tank.max_temp_c))
