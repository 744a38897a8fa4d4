"""The strategies `tc-mpc`, `t-lift` and `least-price`, whose OCPs are linear programmes."""

from functools import cache, partial

import numpy as np

from building import Home
from building.home import ROLES
from building.symbolic import Array, Expr
from mpc.ocp import components
from mpc.ocp.builder import OcpBuilder
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import TYPICAL_COP, OcpParameters
from mpc.ocp.plan import Plan
from mpc.ocp.planner import Planner
from mpc.settings import ControlSettings
from mpc.strategies.heat_demand import SEGMENTS, FreeResponse, cost_segments, swing_k_kw

NEW_PLAN_WEIGHT = 0.3
"""The newest plan's weight in the exponential average that gives the operating point."""
SHORT_FLOW_SHARE = 0.01
"""The penalty for a kWh that the emitter does not get, as a share of the cold penalty."""
_COLD_START_PASSES = 8


def piecewise_linear_heat_pump(ocp: OcpBuilder) -> None:
    """Add a heat pump: Q_hp = Σ_j q_j with 0 ≤ q_j ≤ Q_max / 4, at the cost Σ_j p_j q_j + c T_tes.

    The capacity, the heat prices p_j and the cost c of a warmer tank are parameters, so all of it
    is linear.
    """
    capacity_kw, per_heat = ocp.parameter("capacity_kw"), ocp.parameter("electricity_per_heat")
    heat_kw = ocp.variable("hp_heat_kw")
    ocp.add_heat("tank", heat_kw)
    components.allow_compressor(ocp, "hp_heat_kw")
    ocp.add_compressor_share(heat_kw / capacity_kw)
    ocp.add_power("heat_pump", per_heat * heat_kw, price=0)
    ocp.add_output("capacity_kw", capacity_kw)
    ocp.add_output("electricity_per_heat", per_heat)
    ocp.add_cost(ocp.parameter("tank_price") * ocp.collocation_temp_c("tank"))
    # Rising prices make the cost convex: it is the maximum of the segments' lines.
    cost = ocp.variable("heat_cost", lower=-np.inf)
    before: Expr = 0.0
    for number in range(SEGMENTS):
        price, segment_kw = ocp.parameter(f"heat_price_{number}"), capacity_kw / SEGMENTS
        ocp.subject_to(before + price * (heat_kw - number * segment_kw) <= cost)
        before = before + price * segment_kw
    ocp.add_cost(cost)


def fixed_demand(ocp: OcpBuilder) -> None:
    """Fix Q_floor at the demand, which requires T_tes ≥ T_w + Q_floor / (ṁ_max c_w).

    The constraint is soft, like the zone's lower limit.
    """
    demand_kw = ocp.parameter("demand_kw")
    ocp.tighten_upper_bound("emitter_kw", demand_kw + 1e-3)
    # With the pump off, the floor may still warm a drained tank.
    least_kw = demand_kw - ocp.home.heat_pump.rated_kw * (demand_kw <= 0)
    penalty = SHORT_FLOW_SHARE * ocp.parameter("cold_penalty")
    ocp.subject_to(ocp.relax("short_kw", least_kw - ocp.get_variable("emitter_kw"), penalty) <= 0)


_COMMON = (
    components.surroundings,
    components.emitter,
    piecewise_linear_heat_pump,
    components.heater,
    components.tank_limit,
    components.comfort_lower,
    components.terminal_cost,
)


class LinearPlanner:
    """Plans by linear programming, with the COP linearised about the average of earlier plans.

    `tc-mpc` stores heat in the tank only. `t-lift` may also raise the zone. `least-price` uses the
    whole comfort band, and one COP for all conditions. docs/strategies.md states the problems.
    """

    def __init__(self, home: Home, settings: ControlSettings):
        self._home, self._settings = home, settings
        self._has_fixed_demand = settings.strategy == "tc-mpc"
        is_fixed = self._has_fixed_demand and home.has_buffer
        room = fixed_demand if is_fixed else components.comfort_upper
        self._planner = Planner(home, settings, (*_COMMON, room))
        self._response = cache(partial(FreeResponse, home))
        self._last_point: tuple[Horizon, Array] | None = None
        """The operating point, as rows of sink temperature [°C] and heat output [kW]."""

    def reset(self) -> None:
        """Discard the warm start and the operating point."""
        self._planner.reset()
        self._last_point = None

    def solve(
        self, horizon: Horizon, parameters: OcpParameters, steps_elapsed: int, iterations: int
    ) -> Plan | None:
        """Linearise and solve, repeatedly on a cold start. See `Planner.solve`."""
        strategy, set_c = self._settings.strategy, parameters["zone_min_c"]
        if strategy != "least-price":
            lift_k = 0.0 if self._has_fixed_demand else self._settings.max_lift_k
            max_c = np.minimum(parameters["zone_max_c"], set_c + lift_k)
            parameters = parameters | {"zone_max_c": max_c}
        earlier, self._last_point = self._last_point, None
        if earlier is None or self._has_fixed_demand:
            demand = self._response(horizon).demand(parameters)
            parameters = parameters | {"demand_kw": demand.emitter_kw}
            set_c = demand.set_temp_c if self._has_fixed_demand else set_c
        if earlier is None:
            point, passes = np.array([demand.needed_tank_c, demand.emitter_kw]), _COLD_START_PASSES
        else:
            point, passes = earlier[1][:, horizon.warm_start_indices(earlier[0], steps_elapsed)], 1
        for done in range(passes):
            priced = parameters | self._prices(horizon, parameters, point)
            plan = self._planner.solve(horizon, priced, 0 if done else steps_elapsed, iterations)
            if plan is None:
                return None
            point = point + NEW_PLAN_WEIGHT * (self._operating_point(plan, parameters) - point)
        assert plan is not None
        self._last_point = horizon, point
        if strategy == "least-price":
            return plan
        lifted_c = np.clip(plan["zone_temp_c"], set_c, np.maximum(parameters["zone_max_c"], set_c))
        return Plan(horizon, {**plan.series, "set_temp_c": lifted_c}, plan.fallback)

    def _operating_point(self, plan: Plan, parameters: OcpParameters) -> Array:
        ends_c, heat_kw = plan["tank_temp_c"], plan["hp_heat_kw"]
        start_c = parameters["start_c"][self._home.network().index(ROLES.sink)]
        tank_c = (ends_c + np.append(start_c, ends_c[:-1])) / 2
        spread_k = self._home.heat_pump.rise_k_per_kw * (heat_kw - plan["emitter_kw"])
        return np.array([tank_c + spread_k, heat_kw])

    def _prices(self, horizon: Horizon, parameters: OcpParameters, point: Array) -> OcpParameters:
        (sink_c, heat_kw), price, home = point, parameters["price"], self._home
        slope_k_kw = swing_k_kw(home, horizon)
        pump = cost_segments(home, parameters["source_temp_c"], price, sink_c, heat_kw, slope_k_kw)
        tank_price = np.maximum(price, 0) * heat_kw * pump.per_k
        heat_price = pump.heat_price + tank_price * home.heat_pump.rise_k_per_kw
        terminal: OcpParameters = {}
        if self._settings.strategy == "least-price":
            heat_price, tank_price = np.tile(price / TYPICAL_COP, (SEGMENTS, 1)), 0 * price
            value = max(price.min(), 0) / TYPICAL_COP
            terminal["stored_heat_value"] = np.sign(parameters["stored_heat_value"]) * value
        return terminal | {
            "capacity_kw": pump.capacity_kw,
            "electricity_per_heat": pump.electricity_per_heat,
            "tank_price": tank_price,
            **{f"heat_price_{number}": row for number, row in enumerate(heat_price)},
        }
