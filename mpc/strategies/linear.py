"""`tc-mpc`, `t-lift` and `least-price`: plans that are linear programmes."""

from functools import cache, partial

import numpy as np

from building import Home
from building.symbolic import Array, Expr
from mpc.ocp import components
from mpc.ocp.builder import OcpBuilder
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import USUAL_COP, OcpParameters
from mpc.ocp.planner import Plan, Planner
from mpc.settings import ControlSettings
from mpc.strategies.heat_demand import SLICES, FreeResponse, cost_segments, swing_k_kw

NEW_PLAN_WEIGHT = 0.3
"""The estimate of tank temperature and output is a fading mean of earlier plans."""
SHORT_FLOW_SHARE = 0.01
"""A kWh that the floor does not get, as a share of the penalty for a kelvin-hour of cold."""
_FIRST_ROUNDS = 8


def sliced_heat_pump(plan: OcpBuilder) -> None:
    """Q_hp = Σ_j q_j with 0 ≤ q_j ≤ Q_hp,nom / 4, at the cost Σ_j p_j q_j + c T_tes.

    Capacity, heat prices p_j and the cost c of a warmer tank are given, so all of it is linear.
    """
    capacity_kw, per_heat = plan.input("capacity_kw"), plan.input("electricity_per_heat")
    heat_kw = plan.variable("hp_heat_kw")
    plan.heat("tank", heat_kw)
    plan.occupy(heat_kw / capacity_kw)
    plan.draw("heat_pump", per_heat * heat_kw, price=0)
    plan.report("capacity_kw", capacity_kw)
    plan.report("electricity_per_heat", per_heat)
    plan.add_cost(plan.input("tank_price") * plan.typical_temp_c("tank"))
    # Rising prices make the slices' cost the highest of their straight lines.
    cost = plan.variable("heat_cost", lower=-np.inf)
    before: Expr = 0.0
    for number in range(SLICES):
        price, slice_kw = plan.input(f"heat_price_{number}"), capacity_kw / SLICES
        plan.subject_to(before + price * (heat_kw - number * slice_kw) <= cost)
        before = before + price * slice_kw
    plan.add_cost(cost)


def held_room(plan: OcpBuilder) -> None:
    """Q_floor is what the pump's control sends, so T_tes ≥ T_w + Q_floor / ṁ_max c_w.

    That lower limit is soft, like the room's.
    """
    sent_kw = plan.input("sent_kw")
    plan.cap("emitter_kw", sent_kw + 1e-3)
    short_kw = plan.slack("short_kw", SHORT_FLOW_SHARE * plan.input("cold_penalty"))
    # With the pump off, the floor may still warm a drained tank.
    plan.subject_to(
        plan.chosen("emitter_kw") + short_kw
        >= sent_kw - plan.home.heat_pump.rated_kw * (sent_kw <= 0)
    )


_COMMON = (
    components.surroundings,
    components.emitter,
    sliced_heat_pump,
    components.heater,
    components.tank_limit,
    components.comfort_lower,
    components.terminal_cost,
)


class LinearPlanner:
    def __init__(self, home: Home, settings: ControlSettings):
        self._home, self._settings = home, settings
        self._holds = settings.strategy == "tc-mpc"
        room = held_room if self._holds and home.has_buffer else components.comfort_upper
        self._planner = Planner(home, settings, (*_COMMON, room))
        self._response = cache(partial(FreeResponse, home))
        self._expected: tuple[Horizon, Array] | None = None
        """Rows of the sink's temperature and the heat pump's output."""

    def forget(self) -> None:
        self._planner.forget()
        self._expected = None

    def solve(
        self, horizon: Horizon, inputs: OcpParameters, steps_on: int, rounds: int
    ) -> Plan | None:
        strategy, set_c = self._settings.strategy, inputs["zone_min_c"]
        if strategy != "least-price":
            lift_k = 0.0 if self._holds else self._settings.max_lift_k
            inputs = inputs | {"zone_max_c": np.minimum(inputs["zone_max_c"], set_c + lift_k)}
        earlier, self._expected = self._expected, None
        if earlier is None or self._holds:
            course = self._response(horizon).holding(inputs)
            inputs = inputs | {"sent_kw": course.emitter_kw}
            set_c = course.set_temp_c if self._holds else set_c
        if earlier is None:
            expected, count = np.array([course.needed_tank_c, course.emitter_kw]), _FIRST_ROUNDS
        else:
            expected, count = earlier[1][:, horizon.carried_from(earlier[0], steps_on)], 1
        for done in range(count):
            priced = inputs | self._prices(horizon, inputs, expected)
            schedule = self._planner.solve(horizon, priced, 0 if done else steps_on, rounds)
            if schedule is None:
                return None
            expected = expected + NEW_PLAN_WEIGHT * (self._outcome(schedule, inputs) - expected)
        assert schedule is not None
        self._expected = horizon, expected
        if strategy == "least-price":
            return schedule
        lifted_c = np.clip(schedule["zone_temp_c"], set_c, np.maximum(inputs["zone_max_c"], set_c))
        return Plan(horizon, {**schedule.series, "set_temp_c": lifted_c}, schedule.fallback)

    def _outcome(self, schedule: Plan, inputs: OcpParameters) -> Array:
        ends_c, heat_kw = schedule["tank_temp_c"], schedule["hp_heat_kw"]
        tank_c = (ends_c + np.append(inputs["start_c"][0], ends_c[:-1])) / 2
        spread_k = self._home.heat_pump.rise_k_per_kw * (heat_kw - schedule["emitter_kw"])
        return np.array([tank_c + spread_k, heat_kw])

    def _prices(self, horizon: Horizon, inputs: OcpParameters, expected: Array) -> OcpParameters:
        (sink_c, heat_kw), price, home = expected, inputs["price"], self._home
        slope_k_kw = swing_k_kw(home, horizon)
        pump = cost_segments(home, inputs["source_temp_c"], price, sink_c, heat_kw, slope_k_kw)
        tank_price = np.maximum(price, 0) * heat_kw * pump.per_k
        heat_price = pump.heat_price + tank_price * home.heat_pump.rise_k_per_kw
        more: OcpParameters = {}
        if self._settings.strategy == "least-price":
            heat_price, tank_price = np.tile(price / USUAL_COP, (SLICES, 1)), 0 * price
            more["stored_heat_value"] = (
                np.sign(inputs["stored_heat_value"]) * max(price.min(), 0) / USUAL_COP
            )
        return more | {
            "capacity_kw": pump.capacity_kw,
            "electricity_per_heat": pump.electricity_per_heat,
            "tank_price": tank_price,
            **{f"heat_price_{number}": row for number, row in enumerate(heat_price)},
        }
