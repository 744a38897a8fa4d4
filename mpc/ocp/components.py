"""The parts of the plan that only some homes have: hot water, PV, limits and a peak charge.

The parts of the plan. Only physics is a hard constraint, so every state has a plan.
"""

from collections.abc import Callable

import casadi

from building.symbolic import Expr, smooth_maximum
from mpc.ocp.builder import OcpBuilder

Component = Callable[[OcpBuilder], None]

_SWING_SHARE = 0.5
"""A kW more moves the tank by about this share of its steady rise. It shapes only solver steps."""
_LEAST_DAMPING = 1e-4
_SUN_ALLOWANCE_K = 0.3

MARGIN_SHARE = 0.003
DIP_SHARE = 0.015
"""What the margin and a dip cost, as shares of the penalty for real cold."""
DIP_K = 0.25


def surroundings(plan: OcpBuilder) -> None:
    """Weather and gains: T_amb, T_sur and Q_int + Q_sol, with the estimator's correction."""
    plan.add_disturbance("outdoor", plan.input("outdoor_temp_c"))
    plan.add_disturbance("surroundings", plan.home.tank.surroundings_temp_c)
    plan.add_disturbance("zone", plan.input("gains_kw"))


def emitter(plan: OcpBuilder) -> None:
    """Pump heat to the floor: min(0, Q_idle) ≤ Q_floor ≤ ṁ_max c_w (T_tes − T_w).

    When the sun warms the floor past a drained tank, the upper limit turns negative. Q_idle is
    what flows with the pump on and the heating off, so that course is always allowed. Without a
    buffer the flow is always full.
    """
    flow_kw_k = plan.home.emitter.max_flow_kw_k
    _, idle_kw = plan.idle(flow_kw_k)
    least_kw = casadi.fmin(idle_kw, 0) - 1e-3 if plan.home.has_buffer else -casadi.inf
    heat_kw = plan.variable("emitter_kw", lower=least_kw)
    plan.heat("tank", -heat_kw)
    plan.heat("water", heat_kw)
    full_kw = flow_kw_k * (plan.typical_temp_c("tank") - plan.typical_temp_c("water"))
    plan.subject_to(heat_kw <= full_kw)
    if not plan.home.has_buffer:
        plan.subject_to(heat_kw >= full_kw - 1e-3)
    plan.report("full_flow_kw", full_kw)


def heat_pump(plan: OcpBuilder) -> None:
    """0 ≤ Q_hp ≤ Q_hp,nom(T_amb, T_tes), at the cost p · Q_hp / COP(T_amb, T_sink).

    T_sink = T_tes + ρ (Q_hp − Q_floor): heat that the floor does not take leaves the heat pump
    warmer than the tank.
    """
    unit, price = plan.home.heat_pump, plan.input("price")
    source_c, tank_c = plan.input("source_temp_c"), plan.typical_temp_c("tank")
    heat_kw = plan.variable("hp_heat_kw")
    plan.heat("tank", heat_kw)
    capacity_kw = unit.capacity_kw(source_c, tank_c)
    plan.occupy(heat_kw / capacity_kw)
    plan.report("capacity_kw", capacity_kw)
    sink_c = tank_c + unit.rise_k_per_kw * (heat_kw - plan.chosen("emitter_kw"))
    per_heat = unit.electricity_per_heat(source_c, sink_c)
    plan.report("electricity_per_heat", per_heat)
    plan.draw("heat_pump", heat_kw * per_heat, price)
    damp_product(plan, heat_kw, sink_c, price, _SWING_SHARE * plan.home.emitter.resistance_k_kw)


def damp_product(plan: OcpBuilder, heat_kw: Expr, sink_c: Expr, price: Expr, ratio: Expr) -> None:
    """The product of heat and sink temperature is not convex.

    This is its least convex upper bound, c ΔQ ΔT ≤ |c| (ΔT ± r ΔQ)² / 4r, so each round lowers
    the true cost. The ratio r is about how far a kW moves the sink.
    """
    unit = plan.home.heat_pump
    per_k = float(unit.electricity_per_heat(0, 36) - unit.electricity_per_heat(0, 35))
    direction = casadi.if_else(price < 0, -1, 1) * ratio
    weight = casadi.fabs(price) * per_k / (2 * ratio) + _LEAST_DAMPING
    plan.add_hessian_term(sink_c + direction * heat_kw, weight)


def heater(plan: OcpBuilder) -> None:
    """0 ≤ P_he ≤ P_he,nom, which gives the heat η_he P_he."""
    power_kw = plan.variable("heater_kw", upper=max(plan.home.heater.power_kw, 1e-6))
    plan.heat("tank", plan.home.heater.efficiency * power_kw)
    plan.draw("heater", power_kw, plan.input("heater_price"))


def tank_limit(plan: OcpBuilder) -> None:
    """T_tes ≤ T_max. Where something is hotter than that already, it is the limit."""
    circuit_c = plan.start_c[: len(plan.home.network(with_hot_water=False).nodes)]
    limit_c = casadi.fmax(casadi.mmax(circuit_c), plan.home.tank.max_temp_c)
    plan.subject_to(plan.temp_c("tank") <= limit_c)


def comfort_lower(plan: OcpBuilder) -> None:
    """T_z + m + s₁ + s₂ ≥ T_min + margin, with three slacks at rising prices.

    m uses up the margin, s₁ is a dip that nobody feels, and s₂ is the rest. With one high price
    the plan would fire the heating element to make up a hundredth of a kelvin.
    """
    penalty, margin_k = plan.input("cold_penalty"), plan.input("margin_k")
    slight = penalty * plan.input("wariness")
    short_k = (
        plan.slack("in_margin_k", MARGIN_SHARE * slight, upper=margin_k + 1e-6)
        + plan.slack("dip_k", DIP_SHARE * slight, upper=DIP_K)
        + plan.slack("too_cold_k", penalty)
    )
    plan.subject_to(plan.temp_c("zone") + short_k >= plan.input("zone_min_c") + margin_k)


def comfort_upper(plan: OcpBuilder) -> None:
    """T_z − s ≤ max(T_max, T_sun), s ≥ 0.

    T_sun is where the sun takes a house that is heated only as far as it must be. Charging the
    plan for that would buy a cooler afternoon with a cold morning.
    """
    house, emitter = plan.home.house, plan.home.emitter
    kept = 1 - plan.step_h * house.heat_loss_kw_k / (house.mass_kwh_k + emitter.capacity_kwh_k)
    idle_c, _ = plan.idle(0.0)
    shortfalls_k = plan.input("zone_min_c") + plan.input("margin_k") + _SUN_ALLOWANCE_K - idle_c
    lift_k, lifts_k = casadi.SX(0), []
    for step, shortfall_k in enumerate(casadi.vertsplit(shortfalls_k)):
        lift_k = casadi.fmax(max(float(kept[step]), 0) * lift_k, shortfall_k)
        lifts_k.append(lift_k)
    limit_c = casadi.fmax(plan.input("zone_max_c"), idle_c + casadi.vertcat(*lifts_k))
    too_warm_k = plan.slack("too_warm_k", cost_per_hour=plan.input("warm_penalty"))
    plan.subject_to(plan.temp_c("zone") - too_warm_k <= limit_c)


def terminal_cost(plan: OcpBuilder) -> None:
    """Heat that is left has a value: − v · Σ C_i T_i, with v zero in all steps but the last."""
    plan.add_cost(-plan.input("stored_heat_value") * plan.stored_kwh() / plan.step_h)


ECONOMIC: tuple[Component, ...] = (
    surroundings,
    emitter,
    heat_pump,
    heater,
    tank_limit,
    comfort_lower,
    comfort_upper,
    terminal_cost,
)


HOT_WATER_SHARE = 0.002
"""A kelvin-hour of the hot water's reserve, as a share of the penalty for a cold room."""
OVERDRAW_FACTOR = 2.0
"""A kWh beyond the import limit costs this many kelvin-hours of a cold room."""
_KINK_KW = 0.1


def hot_water(plan: OcpBuilder) -> None:
    """Q_hp / Q_hp,nom + Q_hw / Q_hw,nom ≤ 1, T_hw,min − s ≤ T_hw ≤ T_hw,max.

    The compressor serves one tank at a time, so the two share its hours.
    """
    unit, tank, price = plan.home.heat_pump, plan.home.hot_water, plan.input("hot_water_price")
    source_c, sink_c = plan.input("source_temp_c"), plan.typical_temp_c("hot_water") + tank.coil_k
    heat_kw = plan.variable("hot_water_heat_kw")
    plan.add_disturbance("hot_water", plan.input("hot_water_gains_kw"))
    plan.heat("hot_water", heat_kw)
    capacity_kw = unit.capacity_kw(source_c, tank.min_temp_c + 2 * tank.coil_k)
    plan.occupy(heat_kw / capacity_kw)
    plan.report("hot_water_share", heat_kw / capacity_kw)
    power_kw = heat_kw * unit.electricity_per_heat(source_c, sink_c)
    plan.draw("hot_water", power_kw, price)
    damp_product(plan, heat_kw, sink_c, price, 0.5 * plan.step_h / tank.capacity_kwh_k)

    short_k = plan.slack("hot_water_short_k", HOT_WATER_SHARE * plan.input("cold_penalty"))
    plan.subject_to(plan.temp_c("hot_water") + short_k >= plan.input("hot_water_min_c"))
    plan.subject_to(plan.temp_c("hot_water") <= plan.input("hot_water_max_c"))
    value = plan.input("hot_water_value") - plan.input("stored_heat_value")
    plan.add_cost(-value * tank.capacity_kwh_k * plan.temp_c("hot_water") / plan.step_h)


def pv_self_consumption(plan: OcpBuilder) -> None:
    """The heating's share of PV's surplus, min(P, surplus), costs the feed-in price instead.

    Where that is the lower price the solver raises the share by itself. Where it is the higher
    one, the minimum is written out, so that the plan cannot buy and sell at once.
    """
    surplus_kw, gain = plan.input("surplus_kw"), plan.input("own_use_gain")
    own_kw = plan.variable("own_kw", upper=surplus_kw + 1e-6)
    plan.subject_to(own_kw <= plan.power_kw() + 1e-3)
    if plan.home.has_hot_water:
        # Hot water is made in a burst, which meets the surplus of only part of the step.
        burst_kw = plan.reported("hot_water_share") * surplus_kw
        plan.subject_to(own_kw <= plan.power_kw(but="hot_water") + burst_kw + 1e-3)
    plan.add_cost(-casadi.fmax(gain, 0) * own_kw)
    taken_kw = -smooth_maximum(-plan.power_kw(), -surplus_kw, _KINK_KW)
    plan.add_cost(casadi.fmax(-gain, 0) * (surplus_kw > 0) * taken_kw)


def power_limit(plan: OcpBuilder) -> None:
    """P − s ≤ P_max. Blocked and dimmed hours are hard; s breaks only the import limit."""
    for name in ("hp_heat_kw", "heater_kw", *["hot_water_heat_kw"] * plan.home.has_hot_water):
        plan.cap(name, casadi.if_else(plan.input("powered"), casadi.inf, 1e-6))
    penalty = OVERDRAW_FACTOR * plan.input("cold_penalty")
    over_kw = plan.slack("over_limit_kw", penalty, upper=plan.input("overdraw_kw") + 1e-6)
    plan.subject_to(plan.power_kw() - over_kw <= plan.input("limit_kw"))


def monthly_peak(plan: OcpBuilder) -> None:
    """Import ≤ the peak that is paid for already + r, where r never falls and its end is paid."""
    rise_kw = plan.variable("peak_rise_kw")
    free_kw = casadi.fmax(plan.input("peak_kw") - plan.input("others_kw"), 0)
    plan.subject_to(plan.power_kw() <= free_kw + rise_kw)
    plan.subject_to(rise_kw[:-1] <= rise_kw[1:])
    plan.add_cost((plan.input("peak_price") + 1e-4) * rise_kw / plan.step_h)
    plan.report("allowed_kw", free_kw + rise_kw[-1])
