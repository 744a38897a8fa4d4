"""Allocation of the compressor and the electric power to space heating and hot water."""

from dataclasses import dataclass, replace

from casadi import if_else, logic_and, logic_not

from building.symbolic import Expr, clip, maximum, minimum
from plant_sim import compressor
from plant_sim.compressor import CompressorLimits, CompressorOutput, CompressorState
from plant_sim.mismatch import TruePlant
from plant_sim.onboard_control import Demand


@dataclass(frozen=True)
class HeatRequest:
    """The heat that would complete the hot-water tank's charge within a tick.

    Attributes
    ----------
    charging
        Whether a charge is under way.
    compressor_kw, heater_kw
        The heat that is asked of the compressor and of the tank's element [kW].
    need_kw
        The heat that a source without their limits would give [kW].
    """

    charging: Expr
    compressor_kw: Expr
    heater_kw: Expr
    need_kw: Expr = 0.0


@dataclass(frozen=True)
class Load:
    """A tank as a load on the compressor in one tick.

    Attributes
    ----------
    capacity_kw
        The compressor's capacity at this tank's temperature [kW].
    headroom_kw
        The most heat that the tank can take [kW].
    hottest_sink_c
        An upper bound on the flow temperature [°C], so that a limit on electric power is kept.
    """

    capacity_kw: Expr
    headroom_kw: Expr
    hottest_sink_c: Expr


@dataclass(frozen=True)
class Supply:
    """The mean output of the heat sources over one tick.

    Attributes
    ----------
    heat_kw
        Heat into the buffer tank, from compressor and element [kW].
    gross_heat_kw
        The compressor's part of that, before start-up and defrost losses [kW].
    circulating
        Whether the compressor's water loop runs through the buffer tank.
    hot_water_kw
        Heat into the hot-water tank, from compressor and element [kW].
    hot_water_compressor_kw
        The compressor's electric power for hot water, beyond its standby power [kW].
    heater_kw
        The electric power of both elements [kW].
    state
        The compressor's state at the end of the tick.
    """

    heat_kw: Expr
    gross_heat_kw: Expr
    circulating: Expr
    hot_water_kw: Expr
    hot_water_compressor_kw: Expr
    heater_kw: Expr
    state: CompressorState


def supply(
    true_plant: TruePlant,
    demand: Demand,
    buffer: Load,
    hot_water: tuple[HeatRequest, Expr] | None,
    state: CompressorState,
    source_c: Expr,
    hours: float,
) -> Supply:
    """Allocate the heat sources for one tick, within the limit on electric power.

    Hot water has priority over space heating, and the compressor over the elements. In the
    detailed plant the compressor serves one tank for the whole tick. In the matched plant, space
    heating gets the share of the tick that hot water leaves.

    Parameters
    ----------
    true_plant
        The plant.
    demand
        What the onboard control asks for.
    buffer
        The buffer tank.
    hot_water
        The hot-water tank's request and the temperature around its coil [°C], if there is one.
    state
        The compressor's state at the start of the tick.
    source_c
        The source temperature [°C].
    hours
        The length of the tick [h].
    """
    home, pump = true_plant.home, true_plant.home.heat_pump

    gain, running_kw, standby_kw, _ = pump.part_load_values
    # What is left for the compressor and the elements, and the load with the most input per heat.
    max_power_kw = maximum(demand.max_power_kw - max(running_kw, standby_kw), 0)
    worst_load = float(gain >= 0)

    def within_power(load: Load) -> tuple[CompressorLimits, Expr]:
        per_heat = pump.electricity_per_heat(source_c, load.hottest_sink_c, worst_load)
        capacity_kw = minimum(load.capacity_kw, max_power_kw / per_heat)
        min_heat_kw = pump.least_share * load.capacity_kw if true_plant.detailed else 0.0
        headroom_kw = (capacity_kw >= maximum(min_heat_kw, 1e-6)) * load.headroom_kw
        return CompressorLimits(maximum(capacity_kw, 1e-6), min_heat_kw, headroom_kw), per_heat

    def run(demand: Demand, limits: CompressorLimits) -> CompressorOutput:
        if not true_plant.detailed:
            return compressor.ideal(demand, limits)
        return compressor.real(home, demand, limits, state, source_c, hours)

    limits, per_heat = within_power(buffer)
    # dhw is domestic hot water.
    if hot_water is None:
        house = run(demand, limits)
        dhw, dhw_power_kw, dhw_heater_kw = CompressorOutput(0.0, 0.0, house.state), 0.0, 0.0
    else:
        request, sink_c = hot_water[0], hot_water[1] + home.hot_water.coil_k
        dhw_limits, _ = within_power(
            Load(pump.capacity_kw(source_c, sink_c), request.compressor_kw, sink_c)
        )
        # A charge may end within a tick, so the minimum output does not bind its last one.
        dhw = run(
            replace(demand, power_mode=True, hp_heat_kw=dhw_limits.capacity_kw),
            replace(dhw_limits, min_heat_kw=0.0),
        )
        if true_plant.detailed:
            house, dhw = _three_way_valve(dhw_limits.headroom_kw > 0, run(demand, limits), dhw)
        else:
            rest = 1 - dhw.heat_kw / dhw_limits.capacity_kw
            house = run(demand, replace(limits, capacity_kw=rest * limits.capacity_kw))
            running = maximum(house.state.running, dhw.state.running)
            dhw = replace(dhw, state=CompressorState(running=running))
        dhw_heater_kw = request.heater_kw
        dhw_power_kw = dhw.gross_heat_kw * pump.input_above_standby(source_c, sink_c, min_load=1.0)

    spare_kw = maximum(max_power_kw - house.gross_heat_kw * per_heat - dhw_power_kw, 0)
    dhw_heater_kw = minimum(dhw_heater_kw, spare_kw)
    heater_kw = clip(
        (buffer.headroom_kw - house.heat_kw) / home.heater.efficiency,
        0,
        minimum(demand.heater_kw, spare_kw - dhw_heater_kw),
    )
    return Supply(
        heat_kw=house.heat_kw + home.heater.efficiency * heater_kw,
        gross_heat_kw=house.gross_heat_kw,
        circulating=house.state.running,
        hot_water_kw=dhw.heat_kw + dhw_heater_kw,
        hot_water_compressor_kw=dhw_power_kw,
        heater_kw=heater_kw + dhw_heater_kw,
        state=dhw.state,
    )


def _three_way_valve(
    to_dhw: Expr, house: CompressorOutput, dhw: CompressorOutput
) -> tuple[CompressorOutput, CompressorOutput]:
    """Route the compressor to one tank. The second output carries the compressor's state."""
    state = CompressorState(*map(if_else, [to_dhw] * len(dhw.state), dhw.state, house.state))
    to_house = logic_not(to_dhw)
    circulating = CompressorState(running=logic_and(to_house, house.state.running))
    return (
        CompressorOutput(to_house * house.heat_kw, to_house * house.gross_heat_kw, circulating),
        CompressorOutput(to_dhw * dhw.heat_kw, to_dhw * dhw.gross_heat_kw, state),
    )
