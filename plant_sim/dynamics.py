"""The plant's dynamics over one tick, as a CasADi function.

In a tick, the onboard control sets its demand, the heat sources are allocated, the water loops
carry heat between the layers and to the emitter, and the RC network is advanced exactly with these
heat flows held constant. Buoyancy then mixes any layer that is warmer than the one above it.

CasADi evaluates this some twenty times faster than Python could, with no compiler. That makes it
affordable to simulate a year for every setting that the baseline's tuning tries.
"""

from dataclasses import dataclass, replace
from functools import reduce

import casadi

from building import Home
from building.devices import modules_in
from building.grid_limits import NO_LIMIT_KW
from building.heating_curve import HeatingCurve
from building.hydraulics import EmitterLoop
from building.symbolic import Expr, maximum, minimum
from plant_sim.compressor import COMPRESSOR_KEYS, CompressorState
from plant_sim.mismatch import TruePlant, condenser_flow_kw_k
from plant_sim.onboard_control import (
    FROST_PROTECTION_C,
    Command,
    Demand,
    ExternalSignals,
    Sensed,
    degree_minutes_after,
    onboard_demand,
)
from plant_sim.power_allocation import Load, Supply, supply
from plant_sim.thermostat import modulate
from plant_sim.tick import DevicePhysics, Tick

METERS = ("electricity_kwh", "heat_kwh", "heater_kwh", "gains_kwh", "losses_kwh", "starts")
"""The cumulative quantities in every plant's state."""
DISTURBANCES = (
    "outdoor_temp_c",
    "source_temp_c",
    "gains_kw",
    "solar_kw",
    "leak_kw_k",
    "room_sensor_bias_k",
    "draw_kw",
    "residual_load_kw",
    *ExternalSignals._fields,
)
"""The inputs that `plant_sim.disturbances.Disturbances` provides."""
_PHYSICS: dict[str, type[DevicePhysics]] = {
    section: module.Physics for section, module in modules_in("plant_sim.devices").items()
}


def device_orders(home: Home) -> dict[str, float]:
    """Return each order of the home's devices, with the value that stands for none."""
    return {n: order.unset for d in home.devices.values() for n, order in d.orders.items()}


def tick_inputs(home: Home) -> tuple[str, ...]:
    """Return the entries of the input vector of a tick."""
    return (*Command._fields, *device_orders(home), *DISTURBANCES)


def device_states(home: Home) -> dict[str, float]:
    """Return the devices' entries of the state, with their initial values."""
    states: dict[str, float] = {}
    for section, device in home.devices.items():
        if physics := _PHYSICS.get(section):
            states |= physics.first_state(home)
            states |= {sensor.column: 0.0 for sensor in device.sensors.values() if sensor.is_meter}
    return states


def state_names(true_plant: TruePlant) -> tuple[str, ...]:
    """Return the entries of the state vector: node temperatures, control states and meters.

    They are also the keys of the state in plant.json, so they must not change.
    """
    control = (*COMPRESSOR_KEYS, "emitter_kw", "blocked_h")
    integral = ("degree_minutes",) if true_plant.home.unit.degree_minutes else ()
    return (
        *true_plant.network.nodes,
        *control,
        *METERS,
        *device_states(true_plant.home),
        *integral,
    )


def tick_function(true_plant: TruePlant, curve: HeatingCurve, seconds: int) -> casadi.Function:
    """Build the function from the state and the inputs to the state `seconds` later.

    Parameters
    ----------
    true_plant
        The plant.
    curve
        The heating curve of its onboard control.
    seconds
        The length of the tick [s].

    Returns
    -------
    casadi.Function
        Its arguments are ordered as `state_names` and `tick_inputs`.
    """
    state = {name: casadi.SX.sym(name) for name in state_names(true_plant)}
    inputs = {name: casadi.SX.sym(name) for name in tick_inputs(true_plant.home)}
    kind = _AirTick if true_plant.home.heats_air else _Tick
    after = kind(true_plant, curve, seconds / 3600, state, inputs).next_state()
    return casadi.Function(
        "tick",
        [casadi.vertcat(*state.values()), casadi.vertcat(*inputs.values())],
        [casadi.densify(casadi.vertcat(*(after[name] for name in state)))],
        ["state", "inputs"],
        ["next_state"],
        {"cse": True},
    )


@dataclass
class _Tick:
    true_plant: TruePlant
    curve: HeatingCurve
    hours: float
    state: dict[str, Expr]
    tick_inputs: dict[str, Expr]

    def __post_init__(self) -> None:
        network, layers = self.true_plant.network, self.true_plant.layers
        self.home, self.sink = self.true_plant.home, layers[0]
        self.temps_c = casadi.vertcat(*(self.state[node] for node in network.nodes))
        self.layers_c = [self.state[layer] for layer in layers]
        self.loop = EmitterLoop(self.home, network.discretise(self.hours), layers[0], layers[-1])
        outdoor_c = self.tick_inputs["outdoor_temp_c"]
        shading_kw, self.airing_kw = self.home.house.shading_and_airing_kw(
            self.state["zone"], outdoor_c, self.tick_inputs["solar_kw"], self.hours
        )
        self.room_sensor_error_k = self.true_plant.room_sensor_error_k(
            self.state["zone"], outdoor_c, self.tick_inputs["room_sensor_bias_k"]
        )
        self.sensed_zone_c = self.state["zone"] + self.room_sensor_error_k
        self.airing_kw += self.tick_inputs["leak_kw_k"] * (self.state["zone"] - outdoor_c)
        self.gains_kw = self.tick_inputs["gains_kw"] - shading_kw
        solar_kw = self.tick_inputs["solar_kw"] - shading_kw
        self.ambient = network.inputs(
            **self.home.house.by_node_kw(self.gains_kw - solar_kw - self.airing_kw, solar_kw),
            outdoor=outdoor_c,
            surroundings=self.home.tank.surroundings_temp_c,
        )
        if self.home.emitter.exponent != 1:
            self.ambient += self.loop.power_law_inputs(self.temps_c)

    def next_state(self) -> dict[str, Expr]:
        state, network, home = self.state, self.true_plant.network, self.home
        source_c = self.tick_inputs["source_temp_c"]
        capacity_kw = home.heat_pump.capacity_kw(source_c, self.layers_c[0])
        demand = self._demand(capacity_kw)
        buffer = Load(capacity_kw, self._headroom_kw(demand), self._hottest_sink_c(capacity_kw))
        tick = Tick(
            self.true_plant, self.hours, state, self.tick_inputs, self.sensed_zone_c, demand, buffer
        )
        devices = [_PHYSICS[section](tick) for section in home.devices if section in _PHYSICS]
        for device in devices:
            device.request()
        compressor = CompressorState(*(state[name] for name in COMPRESSOR_KEYS))
        tick.supplied = supply(
            self.true_plant, tick.demand, buffer, tick.hot_water, compressor, source_c, self.hours
        )
        for device in reversed(devices):
            device.supply()
        supplied, demand, rates_kw = tick.supplied, tick.demand, tick.rates_kw
        inputs, emitter_kw = self._flows(demand, supplied, tick.heat_kw.pop(self.sink, 0))
        # The matched plant's compressor cycles within the tick, at its best load.
        hp_kw = home.heat_pump.power_kw(
            source_c,
            self._sink_temp_c(inputs, supplied.gross_heat_kw),
            supplied.gross_heat_kw,
            min_load=0.0 if self.true_plant.detailed else None,
        )
        inputs += network.inputs(**tick.heat_kw)
        tick.after |= self._temps_after(inputs)
        lost_kw = network.loss_kw(self.loop.step.mean(self.temps_c, inputs), inputs)
        rates_kw["electricity_kwh"] += hp_kw + supplied.hot_water_compressor_kw + supplied.heater_kw
        rates_kw["heat_kwh"] += supplied.heat_kw + supplied.hot_water_kw
        rates_kw["heater_kwh"] += supplied.heater_kw
        rates_kw["gains_kwh"] += self.gains_kw
        rates_kw["losses_kwh"] += lost_kw + self.airing_kw
        for device in devices:
            device.settle()
        if start_at := home.unit.degree_minutes:
            tick.after["degree_minutes"] = degree_minutes_after(start_at, demand, self.hours)
        return {
            **tick.after,
            **dict(zip(COMPRESSOR_KEYS, supplied.state, strict=True)),
            **{name: state[name] + rate_kw * self.hours for name, rate_kw in rates_kw.items()},
            "starts": state["starts"] + (supplied.state.running > state[COMPRESSOR_KEYS.running]),
            "emitter_kw": emitter_kw,
            "blocked_h": self.tick_inputs["blocked"] * (state["blocked_h"] + self.hours),
        }

    def _temps_after(self, inputs: Expr) -> dict[str, Expr]:
        true_plant = self.true_plant
        ends_c = casadi.vertsplit(self.loop.step.end(self.temps_c, inputs))
        after = dict(zip(true_plant.network.nodes, ends_c, strict=True))
        for layers, mix in (
            (true_plant.layers, mix_one_pass),
            (true_plant.hot_water_layers, mix_fully),
        ):
            after |= zip(layers, mix([after[layer] for layer in layers]), strict=True)
        return after

    def _demand(self, capacity_kw: Expr) -> Demand:
        command = Command(*(self.tick_inputs[name] for name in Command._fields))
        now = Sensed(
            zone_temp_c=self.sensed_zone_c,
            tank_temp_c=self.state[self.true_plant.sensed_layer],
            outdoor_temp_c=self.tick_inputs["outdoor_temp_c"],
            emitter_kw=self.state["emitter_kw"],
            capacity_kw=capacity_kw,
            blocked_h=self.state["blocked_h"],
            signals=ExternalSignals(*(self.tick_inputs[name] for name in ExternalSignals._fields)),
            room_sensor_error_k=self.room_sensor_error_k,
            degree_minutes=self.state.get("degree_minutes", 0.0),
        )
        return onboard_demand(self.home, self.curve, command, now)

    def _headroom_kw(self, demand: Demand) -> Expr:
        """Return the heat that takes the hottest water to the cut-out temperature."""
        limit_c, top_c = self.home.tank.max_temp_c, self.layers_c[0]
        if len(self.layers_c) > 1:
            rise_k = limit_c - maximum(top_c, self.layers_c[-1])
            headroom_kw = condenser_flow_kw_k(self.home) * rise_k
        elif self.home.has_buffer:
            headroom_kw = self.home.tank.capacity_kwh_k / self.hours * (limit_c - top_c)
            headroom_kw += self._emitter_kw(demand, self.ambient)
        else:  # the flow is fixed, and carries most of the heat off within the tick
            idle_c, with_1_kw_c = (self._tank_after_c(demand, heat_kw) for heat_kw in (0.0, 1.0))
            headroom_kw = (limit_c - idle_c) / (with_1_kw_c - idle_c)
        return (top_c <= limit_c + 1e-9) * maximum(headroom_kw, 0)

    def _tank_after_c(self, demand: Demand, heat_kw: float) -> Expr:
        network, node = self.true_plant.network, self.true_plant.layers[0]
        inputs = self.ambient + network.inputs(**{node: heat_kw})
        inputs = self.loop.with_heat(inputs, self._emitter_kw(demand, inputs))
        return self.loop.step.end(self.temps_c, inputs)[network.index(node)]

    def _emitter_kw(self, demand: Demand, inputs: Expr) -> Expr:
        # Return water that is mixed into the flow passes the tank by, and carries no heat.
        through_tank = 1 - self.true_plant.buffer_mixing
        flow_kw_k = demand.opening * through_tank * self.home.emitter.max_flow_kw_k
        open_kw = self.loop.heat_kw(self.temps_c, inputs, flow_kw_k)
        if not self.home.has_buffer:
            return open_kw
        return casadi.if_else(demand.emitter_kw >= 0, minimum(demand.emitter_kw, open_kw), open_kw)

    def _flows(self, demand: Demand, supplied: Supply, other_kw: Expr) -> tuple[Expr, Expr]:
        """Return the network's inputs with all water flowing, and the heat to the emitter."""
        network, layers = self.true_plant.network, self.true_plant.layers
        inputs = self.ambient + network.inputs(**{layers[0]: supplied.heat_kw + other_kw})
        if len(layers) == 1:
            emitter_kw = self._emitter_kw(demand, inputs)
            return self.loop.with_heat(inputs, emitter_kw), emitter_kw
        # The top layer feeds the floor at the temperature that it has at the tick's start.
        emitter_kw = self._emitter_kw(demand, self.ambient)
        spread_k = self.loop.spread_k(self.temps_c, self.ambient, emitter_kw)
        draw_kw_k = casadi.if_else(casadi.fabs(spread_k) > 1e-9, emitter_kw / spread_k, 0)
        flows_kw = advection_kw(
            self.layers_c, supplied.circulating * condenser_flow_kw_k(self.home), draw_kw_k
        )
        inputs += network.inputs(**dict(zip(layers, flows_kw, strict=True)))
        return self.loop.with_heat(inputs, emitter_kw), emitter_kw

    def _sink_temp_c(self, inputs: Expr, heat_kw: Expr) -> Expr:
        """Return the heat pump's flow temperature."""
        if len(self.layers_c) > 1:
            return self.layers_c[-1] + heat_kw / condenser_flow_kw_k(self.home)
        index = self.true_plant.network.index(self.true_plant.layers[0])
        return self.loop.collocation(self.temps_c, inputs)[index]

    def _hottest_sink_c(self, capacity_kw: Expr) -> Expr:
        """Return an upper bound on the flow temperature in this tick."""
        if len(self.layers_c) > 1:
            return self._sink_temp_c(None, capacity_kw)
        home = self.home
        rise_k = (capacity_kw + home.heater.power_kw) * self.hours / home.tank.capacity_kwh_k
        start_c = maximum(self.layers_c[0], self.state["water"])
        return minimum(start_c + rise_k, maximum(start_c, home.tank.max_temp_c))


class _AirTick(_Tick):
    """A unit that heats the room's air. The state ``emitter_kw`` is its thermostat's integral."""

    def _demand(self, capacity_kw: Expr) -> Demand:
        home, high_k = self.home, self.true_plant.unit_sensor_k
        given_c, integral_kw = self.tick_inputs["zone_temp_c"], self.state["emitter_kw"]
        is_given = casadi.logic_and(given_c >= 0, self.sensed_zone_c >= FROST_PROTECTION_C)
        # Its owner has set it so that the room is right.
        own_c = self.curve.zone_temp_c - self.tick_inputs["setback_k"] + high_k
        read_c = self.sensed_zone_c + high_k * (1 + 0.5 * integral_kw / home.heat_pump.rated_kw)
        cold_k = casadi.if_else(is_given, given_c, own_c) - read_c
        heat_kw, self._integral_kw = modulate(home, cold_k, integral_kw, capacity_kw, self.hours)
        heater_kw = home.heater.power_kw * (cold_k >= home.element_gap_k)
        demand = super()._demand(capacity_kw)
        return replace(demand, power_mode=True, hp_heat_kw=heat_kw, heater_kw=heater_kw)

    def _headroom_kw(self, demand: Demand) -> Expr:
        return NO_LIMIT_KW

    def _hottest_sink_c(self, capacity_kw: Expr) -> Expr:
        return self.state["zone"] + 1

    def _flows(self, demand: Demand, supplied: Supply, other_kw: Expr) -> tuple[Expr, Expr]:
        heat = self.true_plant.network.inputs(zone=supplied.heat_kw + other_kw)
        return self.ambient + heat, self._integral_kw


def advection_kw(layers_c: list[Expr], charge_kw_k: Expr, draw_kw_k: Expr) -> list[Expr]:
    """Return the heat that two water loops carry into each layer of a tank [kW].

    The heat pump's loop takes water from the bottom and returns it to the top, and the emitter's
    loop does the reverse. Only their difference passes through the tank, by an upwind scheme. The
    heat that a loop gains or loses outside the tank is not included, so the result sums to zero.

    Parameters
    ----------
    layers_c
        The temperatures of the layers, from the top down [°C].
    charge_kw_k, draw_kw_k
        The heat capacity rates ṁ c_w of the heat pump's loop and of the emitter's [kW/K].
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
    """Mix each of a tank's equal layers with the one above if that is colder, from the bottom."""
    mixed_c = list(layers_c)
    for upper in reversed(range(len(mixed_c) - 1)):
        rise_k = maximum(mixed_c[upper + 1] - mixed_c[upper], 0) / 2
        mixed_c[upper] = mixed_c[upper] + rise_k
        mixed_c[upper + 1] = mixed_c[upper + 1] - rise_k
    return mixed_c


def mix_fully(layers_c: list[Expr]) -> list[Expr]:
    """Mix a tank's equal layers until none is warmer than the one above it.

    A tank with a coil at the bottom needs this. The result is the isotonic regression of the
    temperatures, in its min-max form, with the layers counted from the top::

        T_i ← min_(j ≤ i) max_(k ≥ i) mean(T_j, …, T_k)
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
