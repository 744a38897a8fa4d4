"""The components of the OCP: one function for each device, family of constraints or cost.

Comfort limits are soft constraints with slack variables, and only physics is hard, so the OCP is
feasible from every state. The lists at the end say what a problem is made of, beside the components
in `mpc.ocp.devices`. `mpc.ocp.parameters` describes the parameters.

Subscripts are z for the zone, tes for the buffer tank, w for the emitter's water, hp for the heat
pump, he for the heating element and hw for hot water. Q is heat and P electric power [kW].
"""

from collections.abc import Callable
from functools import reduce

import casadi

from building import Home
from building.grid_limits import NO_LIMIT_KW
from building.symbolic import Expr, smooth_maximum
from mpc import constants
from mpc.ocp.builder import OcpBuilder
from mpc.ocp.parameters import PRICE_REGULARISATION

Component = Callable[[OcpBuilder], None]
"""A function that adds variables, heat flows, constraints and costs to an OCP."""

_SWING_SHARE = 0.5
"""One more kW moves the tank by about this share of its steady rise. It shapes only SQP steps."""
_AIR_RATIO_K_KW = 0.5
_MIN_HESSIAN_WEIGHT = 1e-4
_SUN_ALLOWANCE_K = 0.3
_MIN_BACKOFF_K = 0.005

IMPORT_EXCESS_FACTOR = 2.0
"""A kWh beyond the import limit costs as much as this many K·h of a cold zone."""
_KINK_KW = 0.1
"""The width over which min(P, surplus) is smoothed [kW]."""


def surroundings(ocp: OcpBuilder) -> None:
    """Add the disturbances: the outdoor and plant-room temperatures, and the zone's gains."""
    ocp.add_disturbance("outdoor", ocp.parameter("outdoor_temp_c"))
    ocp.add_disturbance("surroundings", ocp.home.tank.surroundings_temp_c)
    ocp.add_disturbance(ocp.roles.zone, ocp.parameter("gains_kw"))


def emitter(ocp: OcpBuilder) -> None:
    """Add the heat pumped to the emitter: min(0, Q_idle) ≤ Q_floor ≤ ṁ_max c_w (T_tes − T_w).

    When the sun warms the floor above a drained tank, the upper limit turns negative. Q_idle is
    what flows with the pump on and the heating off, so that trajectory is always feasible. The flow
    is always full unless there is a buffer and a thermostat that the controller can set.
    """
    if ocp.home.heats_air:
        return
    flow_kw_k = ocp.home.emitter.max_flow_kw_k
    _, idle_kw = ocp.free_response(flow_kw_k)
    # Q_idle is that of the linear network, so radiators need more tolerance.
    tolerance_kw = 1e-3 if ocp.home.emitter.exponent == 1 else 0.05
    min_kw = casadi.fmin(idle_kw, 0) - tolerance_kw if ocp.home.can_throttle else -casadi.inf
    heat_kw = ocp.variable("emitter_kw", lower=min_kw)
    ocp.add_heat(ocp.roles.sink, -heat_kw)
    ocp.add_heat(ocp.roles.supply, heat_kw)
    tank_c, water_c = map(ocp.collocation_temp_c, (ocp.roles.sink, ocp.roles.supply))
    full_kw = flow_kw_k * (tank_c - water_c)
    ocp.subject_to(heat_kw <= full_kw)
    if not ocp.home.can_throttle:
        ocp.subject_to(heat_kw >= full_kw - 1e-3)
    ocp.add_output("full_flow_kw", full_kw)
    ocp.add_output("flow_temp_c", ocp.flow_temp_c())


def emitter_power_law(ocp: OcpBuilder) -> None:
    """Add the heat by which a radiator's output, H_fz ΔT (ΔT / 20 K)^(n − 1), departs from linear.

    It is a variable with an equality constraint, because it moves the temperatures that it
    depends on.
    """
    if (emitter := ocp.home.emitter).exponent == 1:
        return
    heat_kw = ocp.variable("power_law_kw", lower=-casadi.inf)
    ocp.add_heat(ocp.roles.emitter, -heat_kw)
    ocp.add_heat(ocp.roles.zone, heat_kw)
    excess_k = ocp.collocation_temp_c(ocp.roles.emitter) - ocp.collocation_temp_c(ocp.roles.zone)
    ocp.subject_to_zero(heat_kw - emitter.beyond_linear_kw(excess_k))


def allow_compressor(ocp: OcpBuilder, name: str) -> None:
    """Hold a variable of the compressor's heat at zero where the source is too cold for it."""
    if ocp.home.heat_pump.min_source_c is not None:
        can_run = ocp.home.heat_pump.can_run(ocp.parameter("source_temp_c"))
        ocp.tighten_upper_bound(name, casadi.if_else(can_run, casadi.inf, 1e-6))


def sink_temp_c(home: Home, source_c: Expr, tank_c: Expr, heat_kw: Expr, emitter_kw: Expr) -> Expr:
    """Return the flow temperature while the compressor runs [°C].

        T_sink = T_tes + ρ (Q_hp − Q_floor) + r (max(Q_on, Q_hp) − Q_hp)

    Heat that the emitter does not take leaves the heat pump warmer than the tank, by ρ for each
    kW. A compressor that cycles makes its heat at Q_on, which lifts the flow above its mean.
    """
    pump = home.heat_pump
    sink_c = tank_c + pump.rise_k_per_kw * (heat_kw - emitter_kw)
    if not pump.least_share:
        return sink_c
    on_kw = home.best_load * pump.full_load_kw(source_c, tank_c)
    on_kw = smooth_maximum(on_kw, heat_kw, 0.1 * pump.rated_kw)
    return sink_c + home.flow_rise_k_kw * (on_kw - heat_kw)


def heat_pump(ocp: OcpBuilder) -> None:
    """Add the heat pump: 0 ≤ Q_hp ≤ Q_max(T_source, T_tes), at the cost p P(Q_hp).

    Below its best load the compressor cycles at that load, so the power P is convex in the heat.
    The COP is that at T_source and at `sink_temp_c`.
    """
    unit, price = ocp.home.heat_pump, ocp.parameter("price")
    source_c, tank_c = ocp.parameter("source_temp_c"), ocp.flow_temp_c()
    heat_kw = ocp.variable("hp_heat_kw")
    ocp.add_heat(ocp.roles.sink, heat_kw)
    full_kw = unit.full_load_kw(source_c, tank_c)
    allow_compressor(ocp, "hp_heat_kw")
    ocp.add_compressor_share(heat_kw / full_kw)
    ocp.add_output("capacity_kw", full_kw)
    sink_c, ratio = tank_c, _AIR_RATIO_K_KW
    if not ocp.home.heats_air:
        sink_c = sink_temp_c(ocp.home, source_c, tank_c, heat_kw, ocp.get_variable("emitter_kw"))
        ratio = _SWING_SHARE * ocp.home.emitter.resistance_k_kw
    per_heat = unit.input_above_standby(source_c, sink_c, heat_kw, ocp.home.best_load)
    ocp.add_output("electricity_per_heat", per_heat)
    ocp.add_power("heat_pump", heat_kw * per_heat, price)
    add_bilinear_hessian(ocp, heat_kw, sink_c, price, ratio)
    if ocp.home.best_load < 1 and (gain := unit.part_load_values.gain) > 0:
        per_kw2 = 2 * gain * float(unit.electricity_per_heat(2, 35, 1)) / unit.rated_kw
        ocp.add_hessian_term(heat_kw, per_kw2 * casadi.fabs(price))


def add_bilinear_hessian(
    ocp: OcpBuilder, heat_kw: Expr, sink_c: Expr, price: Expr, ratio: Expr
) -> None:
    """Add a convex Hessian term for the product of heat and sink temperature, which is not convex.

    The term is the upper bound c ΔQ ΔT ≤ |c| (ΔT ± r ΔQ)² / 4r, so each SQP iteration lowers the
    true cost. The ratio r [K/kW] is about how far one kW moves the sink.
    """
    unit = ocp.home.heat_pump
    per_k = float(unit.electricity_per_heat(0, 36) - unit.electricity_per_heat(0, 35))
    direction = casadi.if_else(price < 0, -1, 1) * ratio
    weight = casadi.fabs(price) * per_k / (2 * ratio) + _MIN_HESSIAN_WEIGHT
    ocp.add_hessian_term(sink_c + direction * heat_kw, weight)


def heater(ocp: OcpBuilder) -> None:
    """Add the heating element: 0 ≤ P_he ≤ P_he,nom, which gives the heat η_he P_he."""
    power_kw = ocp.variable("heater_kw", upper=max(ocp.home.heater.power_kw, 1e-6))
    ocp.add_heat(ocp.roles.sink, ocp.home.heater.efficiency * power_kw)
    ocp.add_power("heater", power_kw, ocp.parameter("heater_price"))


def tank_limit(ocp: OcpBuilder) -> None:
    """Add T_tes ≤ T_max. If a node starts hotter than that, its temperature is the limit."""
    circuit_c = ocp.start_c[[*map(ocp.network.index, ocp.home.network(with_hot_water=False).nodes)]]
    limit_c = casadi.fmax(casadi.mmax(circuit_c), ocp.home.tank.max_temp_c)
    ocp.subject_to(ocp.temp_c(ocp.roles.sink) <= limit_c)


def backoff_weight(home: Home, cold_penalty: Expr, backoff_k: Expr) -> Expr:
    """Return the weight w in the cost w s₁² / 2 of using up the back-off."""
    at_edge = constants.EDGE_PENALTY_K_KW * home.house.heat_loss_kw_k * cold_penalty
    return at_edge / casadi.fmax(backoff_k, _MIN_BACKOFF_K)


def comfort_lower(ocp: OcpBuilder) -> None:
    """Add the soft lower comfort limit: T_z + s₀ + s₁ + s₂ ≥ T_min + b + r."""
    soft_limit(ocp, ocp.parameter("zone_min_c"), ocp.temp_c(ocp.roles.zone))


def soft_limit(ocp: OcpBuilder, low_c: Expr, zone_c: Expr, side: str = "") -> None:
    """Keep `zone_c` above `low_c`, by the back-off b and the reserve r of this `side`.

    The slack s₀ uses up r, and s₁ uses up b with a small dip beyond the limit. Each has the
    quadratic cost that is to be expected if the zone's error is spread evenly, which also makes a
    plan answer a small error gently. The rest, s₂, has the cold penalty.
    """
    backoff_k, reserve_k = (ocp.parameter(side + name) for name in ("backoff_k", "reserve_k"))
    short_k, penalty = low_c + backoff_k + reserve_k - zone_c, ocp.parameter("cold_penalty")
    weight = ocp.parameter(f"{side}reserve_weight")
    short_k = ocp.relax(f"{side}in_reserve_k", short_k, 0, weight, reserve_k + 1e-6)
    weight = backoff_weight(ocp.home, penalty, backoff_k)
    short_k = ocp.relax(f"{side}in_backoff_k", short_k, 0, weight, backoff_k + constants.DIP_K)
    ocp.subject_to(ocp.relax(f"{side}beyond_k" if side else "too_cold_k", short_k, penalty) <= 0)


def unit_reach(ocp: OcpBuilder) -> None:
    """Add what the unit's input can ask of the tank: T_low − s ≤ T_tes ≤ T_high + s.

    The limits follow from the input's range and the unit's own curve. They are soft, because a
    tank that is too warm cannot be cooled.
    """
    tank_c, price = ocp.temp_c(ocp.roles.sink), ocp.home.house.heat_loss_kw_k
    ocp.subject_to(ocp.relax("beyond_reach_k", tank_c - ocp.parameter("tank_high_c"), price) <= 0)
    ocp.subject_to(tank_c + ocp.get_variable("beyond_reach_k") >= ocp.parameter("tank_low_c"))


def move_suppression(ocp: OcpBuilder) -> None:
    """Add the cost w (ΔT_tes)² / 2 on each step's move, which takes writes or lifts the flow."""
    tank_c, weight = ocp.temp_c(ocp.roles.sink), ocp.parameter("move_weight") / ocp.step_h
    move_k = tank_c - casadi.vertcat(ocp.start_c[ocp.network.index(ocp.roles.sink)], tank_c[:-1])
    ocp.add_cost(weight * move_k**2 / 2)
    ocp.add_hessian_term(move_k, weight)


def comfort_allowance(ocp: OcpBuilder) -> None:
    """Add the lower comfort limit with an allowance: T_z + s₁ + s₂ ≥ T_min and Σ Δt s₁ ≤ A.

    It takes the place of `comfort_lower` where the future is known. The allowance A [K·h] is the
    sum of the parameter `allowance_kh`. It is free, and the rest, s₂, has the cold penalty.
    """
    short_k = ocp.parameter("zone_min_c") - ocp.temp_c(ocp.roles.zone)
    short_k = ocp.relax("allowed_cold_k", short_k, PRICE_REGULARISATION / 10)
    ocp.subject_to(ocp.relax("too_cold_k", short_k, ocp.parameter("cold_penalty")) <= 0)
    used_kh = casadi.sum1(ocp.step_h * ocp.get_variable("allowed_cold_k"))
    ocp.subject_to(used_kh <= casadi.sum1(ocp.parameter("allowance_kh")) + 1e-6)


def comfort_upper(ocp: OcpBuilder) -> None:
    """Add the soft upper comfort limit: T_z − s ≤ max(T_max, T_sun), with the slack s ≥ 0.

    T_sun is the temperature to which the sun takes a house that is heated no more than it must be.
    A penalty on that would buy a cooler afternoon with a cold morning.
    """
    house, emitter = ocp.home.house, ocp.home.emitter
    retention = 1 - ocp.step_h * house.heat_loss_kw_k / (house.mass_kwh_k + emitter.capacity_kwh_k)
    idle_c, _ = ocp.free_response(0.0)
    min_c = ocp.parameter("zone_min_c") + ocp.parameter("backoff_k") + _SUN_ALLOWANCE_K
    lift_k, lifts_k = casadi.SX(0), []
    for step, shortfall_k in enumerate(casadi.vertsplit(min_c - idle_c)):
        lift_k = casadi.fmax(max(float(retention[step]), 0) * lift_k, shortfall_k)
        lifts_k.append(lift_k)
    limit_c = casadi.fmax(ocp.parameter("zone_max_c"), idle_c + casadi.vertcat(*lifts_k))
    above_k = ocp.temp_c(ocp.roles.zone) - limit_c
    ocp.subject_to(ocp.relax("too_warm_k", above_k, ocp.parameter("warm_penalty")) <= 0)


def terminal_cost(ocp: OcpBuilder) -> None:
    """Add the terminal cost −v Σ C_i T_i, where v is the value of a kWh of stored heat.

    Without it every plan would drain the tank and the house towards the horizon's end. The
    parameter v is zero in all steps but the last.
    """
    ocp.add_cost(-ocp.parameter("stored_heat_value") * ocp.stored_kwh() / ocp.step_h)


def pv_self_consumption(ocp: OcpBuilder) -> None:
    """Price the self-consumed power, min(P, PV surplus), at the feed-in price.

    If that is the lower price, a variable below both terms reaches the minimum by itself. If it is
    the higher one, a smooth minimum is written out, so that the plan cannot buy and sell at once.
    """
    surplus_kw, gain = ocp.parameter("surplus_kw"), ocp.parameter("self_consumption_gain")
    least_kw: Expr = 0.0
    can_export = surplus_kw > 0
    if ocp.storage_kw is not None:  # P may then be negative, and so may what is left for it
        deficit_kw = ocp.parameter("deficit_kw")
        can_export = can_export + ocp.parameter("storage_exports") > 0
        surplus_kw, least_kw = surplus_kw - deficit_kw, -deficit_kw - ocp.storage_rated_kw
    limits_kw = [ocp.grid_power_kw()]
    if ocp.storage_kw is None:  # a burst meets the surplus of only its share of the step
        limits_kw += [ocp.power_kw(exclude=n) + s * surplus_kw for n, s in ocp.burst_shares.items()]
    best_kw = reduce(casadi.fmin, limits_kw, surplus_kw)
    self_consumption_kw = ocp.variable("self_consumption_kw", least_kw, surplus_kw + 1e-6, best_kw)
    for limit_kw in limits_kw:
        ocp.subject_to(self_consumption_kw <= limit_kw + 1e-3)
    ocp.add_cost(-casadi.fmax(gain, 0) * self_consumption_kw)
    taken_kw = -smooth_maximum(-ocp.grid_power_kw(), -surplus_kw, _KINK_KW)
    ocp.add_cost(casadi.fmax(-gain, 0) * can_export * taken_kw)


def power_limit(ocp: OcpBuilder) -> None:
    """Add P − s ≤ P_max. Blocks and dimming are hard; the slack s relaxes only the import limit."""
    for name in ("hp_heat_kw", "heater_kw", *ocp.blockable):
        ocp.tighten_upper_bound(name, casadi.if_else(ocp.parameter("powered"), casadi.inf, 1e-6))
    penalty = IMPORT_EXCESS_FACTOR * ocp.parameter("cold_penalty")
    over_kw, most_kw = ocp.power_kw() - ocp.parameter("limit_kw"), ocp.parameter("max_excess_kw")
    ocp.subject_to(ocp.relax("over_limit_kw", over_kw, penalty, upper=most_kw + 1e-6) <= 0)


def monthly_peak(ocp: OcpBuilder) -> None:
    """Add a peak charge: w · import ≤ the peak paid for so far + r.

    The weight w is 0 outside the charge's windows. The rise r never falls along the horizon, and
    its last value is charged.
    """
    weight = ocp.parameter("peak_weight")
    free_kw = casadi.fmax(ocp.parameter("peak_kw") - weight * ocp.parameter("residual_load_kw"), 0)
    over_kw = weight * ocp.grid_power_kw() - free_kw
    rise_kw = ocp.variable("peak_rise_kw", best=casadi.fmax(casadi.mmax(over_kw), 0))
    ocp.subject_to(over_kw <= rise_kw + 1e-6)
    ocp.subject_to(rise_kw[:-1] <= rise_kw[1:])
    ocp.add_cost((ocp.parameter("peak_price") + 1e-4) * rise_kw / ocp.step_h)
    allowed_kw = (free_kw + rise_kw[-1]) / weight
    allowed_kw -= 0 if ocp.storage_kw is None else ocp.storage_kw
    ocp.add_output("allowed_kw", casadi.if_else(weight > 0, allowed_kw, NO_LIMIT_KW))


ECONOMIC: tuple[Component, ...] = (
    surroundings,
    emitter,
    emitter_power_law,
    heat_pump,
    heater,
    tank_limit,
    comfort_lower,
    comfort_upper,
    terminal_cost,
)
"""The components of the `economic` strategy in every home."""

INPUT_COMPONENTS: dict[str, Component] = {
    "tank_high_c": unit_reach,
    "move_weight": move_suppression,
}
"""The planner appends each of these if a solve gives the parameter that is its key."""

GRID_COMPONENTS: dict[str, Component] = {
    "surplus_kw": pv_self_consumption,
    "limit_kw": power_limit,
    "peak_price": monthly_peak,
}
"""Likewise. They act on the total electric power, so they come after the devices' components."""
