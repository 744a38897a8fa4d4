"""The parts of the plan that only some homes have: hot water, PV, limits and a peak charge."""

import casadi

from building.algebra import smooth_maximum
from mpc.parts import damp_product
from mpc.plan import Plan

HOT_WATER_SHARE = 0.002
"""A kelvin-hour of the hot water's reserve, as a share of the penalty for a cold room."""
OVERDRAW_FACTOR = 2.0
"""A kWh beyond the import limit costs this many kelvin-hours of a cold room."""
_KINK_KW = 0.1


def hot_water(plan: Plan) -> None:
    """Q_hp / Q_hp,nom + Q_hw / Q_hw,nom ≤ 1, T_hw,min − s ≤ T_hw ≤ T_hw,max.

    The compressor serves one tank at a time, so the two share its hours.
    """
    unit, tank, price = plan.home.heat_pump, plan.home.hot_water, plan.input("hot_water_price")
    source_c, sink_c = plan.input("source_temp_c"), plan.typical_temp_c("hot_water") + tank.coil_k
    heat_kw = plan.variable("hot_water_heat_kw")
    plan.expose("hot_water", plan.input("hot_water_gains_kw"))
    plan.heat("hot_water", heat_kw)
    capacity_kw = unit.capacity_kw(source_c, tank.min_temp_c + 2 * tank.coil_k)
    plan.occupy(heat_kw / capacity_kw)
    plan.report("hot_water_share", heat_kw / capacity_kw)
    power_kw = heat_kw * unit.electricity_per_heat(source_c, sink_c)
    plan.draw("hot_water", power_kw, price)
    damp_product(plan, heat_kw, sink_c, price, 0.5 * plan.step_h / tank.capacity_kwh_k)

    short_k = plan.slack("hot_water_short_k", HOT_WATER_SHARE * plan.input("cold_penalty"))
    plan.require(plan.temp_c("hot_water") + short_k >= plan.input("hot_water_min_c"))
    plan.require(plan.temp_c("hot_water") <= plan.input("hot_water_max_c"))
    value = plan.input("hot_water_value") - plan.input("stored_heat_value")
    plan.pay(-value * tank.capacity_kwh_k * plan.temp_c("hot_water") / plan.step_h)


def own_use(plan: Plan) -> None:
    """The heating's share of PV's surplus, min(P, surplus), costs the feed-in price instead.

    Where that is the lower price the solver raises the share by itself. Where it is the higher
    one, the minimum is written out, so that the plan cannot buy and sell at once.
    """
    surplus_kw, gain = plan.input("surplus_kw"), plan.input("own_use_gain")
    own_kw = plan.variable("own_kw", upper=surplus_kw + 1e-6)
    plan.require(own_kw <= plan.power_kw() + 1e-3)
    if plan.home.has_hot_water:
        # Hot water is made in a burst, which meets the surplus of only part of the step.
        burst_kw = plan.reported("hot_water_share") * surplus_kw
        plan.require(own_kw <= plan.power_kw(but="hot_water") + burst_kw + 1e-3)
    plan.pay(-casadi.fmax(gain, 0) * own_kw)
    taken_kw = -smooth_maximum(-plan.power_kw(), -surplus_kw, _KINK_KW)
    plan.pay(casadi.fmax(-gain, 0) * (surplus_kw > 0) * taken_kw)


def power_limit(plan: Plan) -> None:
    """P − s ≤ P_max. Blocked and dimmed hours are hard; s breaks only the import limit."""
    for name in ("hp_heat_kw", "heater_kw", *["hot_water_heat_kw"] * plan.home.has_hot_water):
        plan.cap(name, casadi.if_else(plan.input("powered"), casadi.inf, 1e-6))
    penalty = OVERDRAW_FACTOR * plan.input("cold_penalty")
    over_kw = plan.slack("over_limit_kw", penalty, upper=plan.input("overdraw_kw") + 1e-6)
    plan.require(plan.power_kw() - over_kw <= plan.input("limit_kw"))


def monthly_peak(plan: Plan) -> None:
    """Import ≤ the peak that is paid for already + r, where r never falls and its end is paid."""
    rise_kw = plan.variable("peak_rise_kw")
    free_kw = casadi.fmax(plan.input("peak_kw") - plan.input("others_kw"), 0)
    plan.require(plan.power_kw() <= free_kw + rise_kw)
    plan.require(rise_kw[:-1] <= rise_kw[1:])
    plan.pay((plan.input("peak_price") + 1e-4) * rise_kw / plan.step_h)
    plan.report("allowed_kw", free_kw + rise_kw[-1])
