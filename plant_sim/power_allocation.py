"""Share the compressor and the electric power between the house and the hot water."""

from dataclasses import dataclass, replace

from casadi import if_else, logic_and, logic_not

from building.symbolic import Expr, clip, maximum, minimum
from plant_sim import compressor
from plant_sim.compressor import CompressorLimits, CompressorOutput, CompressorState
from plant_sim.hot_water import HeatRequest
from plant_sim.mismatch import TruePlant
from plant_sim.onboard_control import Demand


@dataclass(frozen=True)
class Load:
    """A tank as the compressor sees it."""

    capacity_kw: Expr
    headroom_kw: Expr
    hottest_sink_c: Expr


@dataclass(frozen=True)
class Supply:
    """One tick of the heat sources, as means."""

    heat_kw: Expr
    """Into the buffer, from compressor and element."""
    paid_heat_kw: Expr
    """The compressor's part of that, as if it had run steadily."""
    circulating: Expr
    """Whether the compressor's loop runs through the buffer."""
    hot_water_kw: Expr
    hot_water_compressor_kw: Expr
    """Electric, like `heater_kw`."""
    heater_kw: Expr
    """Both elements."""
    state: CompressorState


def supply(
    hardware: TruePlant,
    demand: Demand,
    buffer: Load,
    hot_water: tuple[HeatRequest, Expr] | None,
    state: CompressorState,
    source_c: Expr,
    hours: float,
) -> Supply:
    """Hot water comes first, and the compressor before an element.

    `hot_water` is that tank's call, and the temperature around its coil.
    """
    home, pump = hardware.home, hardware.home.heat_pump

    def within_power(load: Load) -> tuple[CompressorLimits, Expr]:
        per_heat = pump.electricity_per_heat(source_c, load.hottest_sink_c)
        capacity_kw = minimum(load.capacity_kw, demand.max_power_kw / per_heat)
        least_kw = pump.least_share * load.capacity_kw if hardware.detailed else 0.0
        headroom_kw = (capacity_kw >= maximum(least_kw, 1e-6)) * load.headroom_kw
        return CompressorLimits(maximum(capacity_kw, 1e-6), least_kw, headroom_kw), per_heat

    def run(demand: Demand, limits: CompressorLimits) -> CompressorOutput:
        if not hardware.detailed:
            return compressor.ideal(demand, limits)
        return compressor.real(home, demand, limits, state, source_c, hours)

    limits, per_heat = within_power(buffer)
    if hot_water is None:
        house = run(demand, limits)
        tap, tap_per_heat, tap_heater_kw = CompressorOutput(0.0, 0.0, house.state), 0.0, 0.0
    else:
        call, sink_c = hot_water[0], hot_water[1] + home.hot_water.coil_k
        tap_limits, tap_per_heat = within_power(
            Load(pump.capacity_kw(source_c, sink_c), call.compressor_kw, sink_c)
        )
        # A charge may end within a tick, so the least output does not bind its last one.
        tap = run(
            replace(demand, by_power=True, hp_heat_kw=tap_limits.capacity_kw),
            replace(tap_limits, least_kw=0.0),
        )
        if hardware.detailed:
            house, tap = _either(tap_limits.headroom_kw > 0, run(demand, limits), tap)
        else:
            rest = 1 - tap.heat_kw / tap_limits.capacity_kw
            house = run(demand, replace(limits, capacity_kw=rest * limits.capacity_kw))
            running = maximum(house.state.running, tap.state.running)
            tap = replace(tap, state=CompressorState(running=running))
        tap_heater_kw = call.heater_kw

    tap_kw = tap.paid_heat_kw * tap_per_heat
    spare_kw = maximum(demand.max_power_kw - house.paid_heat_kw * per_heat - tap_kw, 0)
    tap_heater_kw = minimum(tap_heater_kw, spare_kw)
    heater_kw = clip(
        (buffer.headroom_kw - house.heat_kw) / home.heater.efficiency,
        0,
        minimum(demand.heater_kw, spare_kw - tap_heater_kw),
    )
    return Supply(
        heat_kw=house.heat_kw + home.heater.efficiency * heater_kw,
        paid_heat_kw=house.paid_heat_kw,
        circulating=house.state.running,
        hot_water_kw=tap.heat_kw + tap_heater_kw,
        hot_water_compressor_kw=tap_kw,
        heater_kw=heater_kw + tap_heater_kw,
        state=tap.state,
    )


def _either(
    to_tap: Expr, house: CompressorOutput, tap: CompressorOutput
) -> tuple[CompressorOutput, CompressorOutput]:
    """A three-way valve. The second output carries the compressor's state."""
    state = CompressorState(*map(if_else, [to_tap] * len(tap.state), tap.state, house.state))
    to_house = logic_not(to_tap)
    circulating = CompressorState(running=logic_and(to_house, house.state.running))
    return (
        CompressorOutput(to_house * house.heat_kw, to_house * house.paid_heat_kw, circulating),
        CompressorOutput(to_tap * tap.heat_kw, to_tap * tap.paid_heat_kw, state),
    )
