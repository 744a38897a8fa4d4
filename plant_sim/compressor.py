"""The compressor: ideal in the matched plant, with cycling and defrosting in the detailed one."""

from dataclasses import dataclass
from typing import NamedTuple

from casadi import fabs, if_else, logic_and, logic_not, logic_or

from building import Home
from building.symbolic import Expr, clip, maximum, minimum
from plant_sim.onboard_control import Demand

CYCLE_SLACK_H = 0.25
"""A cycling compressor stops once its surplus of heat equals this long at minimum output [h]."""
START_UP_S = 90.0
"""The heat pump's `start_up_s`, where the scenario leaves the controller ignorant of it."""

FROST_PEAK_C = 1.0
"""The outdoor temperature at which frost grows fastest [°C]."""
FROST_RANGE_K = 7.0
"""Its growth falls linearly to zero at this distance from the peak [K]."""
FROST_FULL_LOAD_H = 1.25
"""At the peak and at full load, the evaporator needs defrosting after this long [h]."""
DEFROST_H = 5 / 60
DEFROST_HEAT_SHARE = 0.35
"""Heat taken back from the tank while defrosting, as a share of the capacity."""
DEFROST_POWER_SHARE = 0.5
"""Electric power while defrosting, as a share of that at full load."""

_EPS = 1e-9


class CompressorState(NamedTuple):
    """The compressor's state between two ticks.

    Attributes
    ----------
    running
        1 if it is on, and 0 if it is off.
    since_switch_h
        Time since it last started or stopped [h].
    deficit_kwh
        Heat demanded minus heat produced, while it cycles below its minimum output [kWh].
    frost
        Frost on the evaporator, from 0 to the 1 that starts a defrost.
    defrost_left_h
        The remaining time of a defrost [h].
    """

    running: Expr = 0.0
    since_switch_h: Expr = 24.0
    deficit_kwh: Expr = 0.0
    frost: Expr = 0.0
    defrost_left_h: Expr = 0.0


COMPRESSOR_KEYS = CompressorState(
    running="running",
    since_switch_h="since_switch_h",
    deficit_kwh="owed_kwh",
    frost="frost",
    defrost_left_h="defrost_left_h",
)
"""The name of each field in the plant's state. plant.json stores these, so they must not change."""


@dataclass(frozen=True)
class CompressorOutput:
    """The compressor's mean output over one tick, and its state after it.

    Attributes
    ----------
    heat_kw
        The heat delivered, after start-up and defrost losses [kW].
    gross_heat_kw
        The heat that the electricity drawn would have made in steady operation [kW].
    state
        The state at the end of the tick.
    """

    heat_kw: Expr
    gross_heat_kw: Expr
    state: CompressorState


@dataclass(frozen=True)
class CompressorLimits:
    """The limits on the compressor's heat in one tick.

    Attributes
    ----------
    capacity_kw, min_heat_kw
        The maximum and the minimum steady output [kW].
    headroom_kw
        The most heat that keeps the tank below its cut-out temperature [kW].
    """

    capacity_kw: Expr
    min_heat_kw: Expr
    headroom_kw: Expr


def ideal(demand: Demand, limits: CompressorLimits) -> CompressorOutput:
    """Deliver the demanded heat up to the limits, with no minimum output and no losses."""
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
    """Advance by one tick, with a minimum output, minimum times, start-up losses and defrosting.

    A heat demand below the minimum output is met on average, by cycling. On an air source, the
    frost f grows with the load, and a defrost starts when it reaches 1::

        df/dt = max(1 − |T_source − 1 °C| / 7 K, 0) (Q_hp / Q_hp,nom) / 1.25 h

    Parameters
    ----------
    home
        The true home.
    demand
        What the onboard control asks for.
    limits
        The limits in this tick.
    state
        The state at the start of the tick.
    source_c
        The source temperature [°C].
    hours
        The length of the tick [h].
    """
    running = _runs(home, demand, limits, state)
    steady_kw = running * minimum(
        clip(demand.hp_heat_kw, limits.min_heat_kw, limits.capacity_kw), limits.headroom_kw
    )
    since_h = if_else(running == state.running, state.since_switch_h, 0)
    pump = home.heat_pump
    is_stated = pump.start_up_s is not None or pump.has_typical_defaults
    start_up_h = (pump.part_load_values.start_up_s if is_stated else START_UP_S) / 3600
    starting = clip((start_up_h - since_h) / hours, 0, 1)
    defrosting = running * minimum(state.defrost_left_h / hours, 1)
    heating_kw = (1 - defrosting) * steady_kw
    reversed_kw = defrosting * limits.capacity_kw

    frost_rate = maximum(1 - fabs(source_c - FROST_PEAK_C) / FROST_RANGE_K, 0)
    frost_rate *= float(home.heat_pump.source == "air")
    frost = state.frost + frost_rate * heating_kw / limits.capacity_kw * hours / FROST_FULL_LOAD_H
    iced = frost >= 1
    cycling = logic_and(demand.power_mode, demand.hp_heat_kw < limits.min_heat_kw)
    deficit_kwh = state.deficit_kwh + (demand.hp_heat_kw - steady_kw) * hours
    max_deficit_kwh = limits.min_heat_kw * (CYCLE_SLACK_H + home.heat_pump.min_run_minutes / 60)
    return CompressorOutput(
        heat_kw=(1 - starting) * heating_kw - DEFROST_HEAT_SHARE * reversed_kw,
        gross_heat_kw=heating_kw + DEFROST_POWER_SHARE * reversed_kw,
        state=CompressorState(
            running=running,
            since_switch_h=since_h + hours,
            deficit_kwh=logic_and(cycling, demand.hp_heat_kw > 0)
            * clip(deficit_kwh, -max_deficit_kwh, max_deficit_kwh),
            frost=if_else(iced, 0, frost),
            defrost_left_h=if_else(iced, DEFROST_H, state.defrost_left_h - defrosting * hours),
        ),
    )


def _runs(home: Home, demand: Demand, limits: CompressorLimits, state: CompressorState) -> Expr:
    pump, hysteresis_k = home.heat_pump, home.hysteresis_k
    max_surplus_kwh = if_else(state.running, limits.min_heat_kw * CYCLE_SLACK_H, _EPS)
    for_power = logic_and(
        demand.hp_heat_kw > 0,
        logic_or(demand.hp_heat_kw >= limits.min_heat_kw, state.deficit_kwh > -max_surplus_kwh),
    )
    for_temperature = demand.tank_shortfall_k > if_else(state.running, -hysteresis_k, hysteresis_k)
    if start_at := home.unit.degree_minutes:
        for_temperature = demand.degree_minutes >= if_else(state.running, _EPS, start_at)
    wanted = if_else(demand.power_mode, for_power, for_temperature)
    min_time_h = if_else(state.running, pump.min_run_minutes / 60, pump.min_rest_minutes / 60)
    locked = state.since_switch_h < min_time_h - _EPS
    cut_out = limits.headroom_kw <= limits.min_heat_kw
    return logic_and(if_else(locked, state.running, wanted), logic_not(cut_out))
