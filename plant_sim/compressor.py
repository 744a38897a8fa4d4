"""The compressor: ideal in the matched plant; cycling and frosting in the detailed one."""

from dataclasses import dataclass
from typing import NamedTuple

from casadi import fabs, if_else, logic_and, logic_not, logic_or

from building import Home
from building.symbolic import Expr, clip, maximum, minimum
from plant_sim.onboard_control import Demand

CYCLE_SLACK_H = 0.25
"""Below its least output, the unit stops once it is this long a run ahead of its order."""
START_UP_H = 1.5 / 60
"""After a start, the compressor draws power for this long before any heat arrives."""

FROST_PEAK_C = 1.0
FROST_RANGE_K = 7.0
FROST_FULL_LOAD_H = 1.25
"""At the worst temperature and full load, the evaporator needs defrosting after this long."""
DEFROST_H = 5 / 60
DEFROST_HEAT_SHARE = 0.35
"""Heat taken back from the tank while defrosting, as a share of the capacity."""
DEFROST_POWER_SHARE = 0.5

_EPS = 1e-9


class CompressorState(NamedTuple):
    running: Expr = 0.0
    since_switch_h: Expr = 24.0
    owed_kwh: Expr = 0.0
    frost: Expr = 0.0
    defrost_left_h: Expr = 0.0


@dataclass(frozen=True)
class CompressorOutput:
    """One tick of the compressor, as means."""

    heat_kw: Expr
    paid_heat_kw: Expr
    """The heat that the electricity drawn would have made in steady operation."""
    state: CompressorState


@dataclass(frozen=True)
class CompressorLimits:
    capacity_kw: Expr
    least_kw: Expr
    headroom_kw: Expr
    """The most heat that keeps the tank under its cut-out."""


def ideal(demand: Demand, limits: CompressorLimits) -> CompressorOutput:
    heat_kw = minimum(demand.hp_heat_kw, minimum(limits.capacity_kw, limits.headroom_kw))
    return CompressorOutput(
        heat_kw, heat_kw, CompressorState(running=heat_kw > 0.01 * limits.capacity_kw)
    )


def real(
    home: Home,
    demand: Demand,
    limits: CompressorLimits,
    state: CompressorState,
    source_c: Expr,
    hours: float,
) -> CompressorOutput:
    running = _runs(home, demand, limits, state)
    steady_kw = running * minimum(
        clip(demand.hp_heat_kw, limits.least_kw, limits.capacity_kw), limits.headroom_kw
    )
    since_h = if_else(running == state.running, state.since_switch_h, 0)
    starting = clip((START_UP_H - since_h) / hours, 0, 1)
    defrosting = running * minimum(state.defrost_left_h / hours, 1)
    heating_kw = (1 - defrosting) * steady_kw
    reversed_kw = defrosting * limits.capacity_kw

    humid_cold = maximum(1 - fabs(source_c - FROST_PEAK_C) / FROST_RANGE_K, 0)
    humid_cold *= float(home.heat_pump.source == "air")
    frost = state.frost + humid_cold * heating_kw / limits.capacity_kw * hours / FROST_FULL_LOAD_H
    iced = frost >= 1
    cycling = logic_and(demand.by_power, demand.hp_heat_kw < limits.least_kw)
    owed_kwh = state.owed_kwh + (demand.hp_heat_kw - steady_kw) * hours
    most_kwh = limits.least_kw * (CYCLE_SLACK_H + home.heat_pump.min_run_minutes / 60)
    return CompressorOutput(
        heat_kw=(1 - starting) * heating_kw - DEFROST_HEAT_SHARE * reversed_kw,
        paid_heat_kw=heating_kw + DEFROST_POWER_SHARE * reversed_kw,
        state=CompressorState(
            running=running,
            since_switch_h=since_h + hours,
            owed_kwh=logic_and(cycling, demand.hp_heat_kw > 0)
            * clip(owed_kwh, -most_kwh, most_kwh),
            frost=if_else(iced, 0, frost),
            defrost_left_h=if_else(iced, DEFROST_H, state.defrost_left_h - defrosting * hours),
        ),
    )


def _runs(home: Home, demand: Demand, limits: CompressorLimits, state: CompressorState) -> Expr:
    pump, gap_k = home.heat_pump, home.hysteresis_k
    ahead_kwh = if_else(state.running, limits.least_kw * CYCLE_SLACK_H, _EPS)
    for_power = logic_and(
        demand.hp_heat_kw > 0,
        logic_or(demand.hp_heat_kw >= limits.least_kw, state.owed_kwh > -ahead_kwh),
    )
    for_temperature = demand.tank_shortfall_k > if_else(state.running, -gap_k, gap_k)
    wanted = if_else(demand.by_power, for_power, for_temperature)
    least_h = if_else(state.running, pump.min_run_minutes / 60, pump.min_rest_minutes / 60)
    locked = state.since_switch_h < least_h - _EPS
    cut_out = limits.headroom_kw <= limits.least_kw
    return logic_and(if_else(locked, state.running, wanted), logic_not(cut_out))
