"""The controller of `economic`, and of every other strategy that plans a rolling horizon.

The planner behind each rolling strategy.
"""

from dataclasses import replace
from typing import Any, ClassVar, Protocol

import numpy as np

from building import Comfort, Home, Measurement, Setpoint
from building.heating_curve import HeatingCurve
from mpc.actuation.dispatcher import NEGLIGIBLE_KW, Dispatcher, limit_to_avoid_heater
from mpc.baseline.controller import CurveController
from mpc.constraint_tightening import ComfortBackoff
from mpc.estimator import DisturbanceKalmanFilter
from mpc.interface import Decision, HorizonData
from mpc.ocp.horizon import Horizon, move_blocking
from mpc.ocp.parameters import (
    HeatPriceTracker,
    MonthlyPeakTracker,
    OcpParameters,
    heat_value_per_kwh,
    marginal_price,
    ocp_parameters,
)
from mpc.ocp.planner import Plan, Planner
from mpc.settings import ControlSettings
from mpc.state_io import Stateful
from mpc.strategies.linear import LinearPlanner
from mpc.strategies.sg_ready import STATES, SgReadyPlanner
from mpc.strategies.tank_charging import MeritOrderPlanner, ThresholdPlanner

FELTEN_WEBER = ("sc-mpc", "tc-mpc", "t-lift")
"""They value stored heat at what heat has cost in the last 24 hours."""


class Formulation(Protocol):
    def forget(self) -> None:
        """Make the next plan as a new planner would."""

    def solve(
        self, horizon: Horizon, inputs: OcpParameters, steps_on: int, rounds: int
    ) -> Plan | None:
        """Plan for these inputs, `steps_on` steps after the last plan. None if it cannot."""


def as_planned(home: Home, settings: ControlSettings) -> Home:
    """The home as plans see it. The estimator always counts the tank's losses."""
    if settings.tank_losses:
        return home
    return home.model_copy(update={"tank": home.tank.model_copy(update={"loss_kw_k": 0.0})})


def formulation(home: Home, settings: ControlSettings) -> Formulation:
    if settings.strategy == "sc-mpc":
        return MeritOrderPlanner(home)
    if settings.strategy == "price-threshold":
        return ThresholdPlanner(home, settings)
    if settings.strategy in ("tc-mpc", "t-lift", "least-price"):
        return LinearPlanner(home, settings)
    return Planner(home, settings)


ROUNDS_PER_STEP = 1
COASTING_H = 8
"""How long a plan is followed that has no heating in it and the house above its band throughout."""
_CLEAR_K = 0.1
_LEAST_NEWS_S = 60
_SURPLUS_KW = 0.2
_HEATS = ("hp_heat_kw", "heater_kw", "hot_water_heat_kw")


class RecedingHorizonController(Stateful):
    """Plans anew at nearly every step, and sends the plan's first step in the unit's own terms.

    If the first solver fails it tries a second, then what is left of its last plan, then the
    heating curve. As `least-electricity` it plans as if every kWh cost the same.
    """

    stored_attributes: ClassVar = {
        "estimator": "_estimator",
        "margin": "_margin",
        "peak": "_peak",
        "heat_price": "_heat_price",
        "dispatch": "_dispatch",
        "states": "_states",
        "applied": "_applied",
    }

    def __init__(self, home: Home, comfort: Comfort, settings: ControlSettings, step_h: float):
        self._home, self._settings, self._step_h = home, settings, step_h
        self._steps = round(settings.horizon_h / step_h)
        self._lead_h = step_h * np.arange(float(self._steps))
        by_states = home.unit.interface == "sg_ready"
        planned = as_planned(home, settings)
        self._states = SgReadyPlanner(planned, comfort, step_h) if by_states else None
        self._planner: Formulation = self._states or formulation(planned, settings)
        self._heat_price = HeatPriceTracker(step_h) if settings.strategy in FELTEN_WEBER else None
        self._dispatch = Dispatcher(home, step_h, home.unit.interface)
        self._estimator, self._peak = DisturbanceKalmanFilter(home), MonthlyPeakTracker(step_h)
        self._margin = ComfortBackoff(home.house, comfort, step_h, self._steps)
        self._curve = CurveController(HeatingCurve.generous(home, comfort.highest_min_temp_c))
        self._applied = Setpoint()
        """The last setpoint, as powers where the plan knows what it stood for."""
        self._outlook: HorizonData | None = None
        """The last one given, from the step now running on."""
        self._steps_since_plan = self._steps_to_follow = 0
        self._is_again = False
        self.schedule: Plan | None = None
        """The last plan that succeeded."""

    @property
    def horizon_steps(self) -> int:
        return 0 if self._steps_since_plan + 1 < self._steps_to_follow else self._steps

    @property
    def zone_temp_c(self) -> float:
        """As estimated."""
        return self._estimator.zone_temp_c

    def load_state_dict(self, memory: dict[str, Any], with_estimate: bool = True) -> None:
        """From a controller with another model, all but the estimate carries over."""
        super().load_state_dict(
            {n: v for n, v in memory.items() if with_estimate or n != "estimator"}
        )

    def take_back(self, hours: float) -> None:
        """An order counts as held for a whole step. The last is held for this much less."""
        self._dispatch.take_back(hours)
        if self._states:
            self._states.take_back(hours)

    def reconsider(self, left_h: float) -> None:
        """The next decision replaces the last, for what is left of its step.

        Its plan counts that step as a whole one.
        """
        self.take_back(left_h)
        self._steps_to_follow, self._is_again = 0, True

    def overruled(self, missed_steps: int = 0) -> None:
        """The unit has been under its own control since the last decision."""
        self._dispatch.hand_back()
        self._margin.pause_violation_count()
        self._applied, self._steps_to_follow = Setpoint(), 0
        self._steps_since_plan += missed_steps
        if self._states:
            self._states.hand_back()
        if keeper := self._dispatch.hot_water:
            keeper.skip(missed_steps)

    def wishes_changed(self) -> None:
        """The band may have leapt, as when a holiday is called off."""
        self._margin.pause_violation_count()
        self._steps_to_follow = 0

    def forget_the_state(self) -> None:
        """It is not known how much time has passed."""
        self._estimator.forget()
        self.overruled()

    def decide(
        self,
        measurement: Measurement,
        outlook: HorizonData | None,
        past_ghi_w_m2: float | None = None,
    ) -> Decision:
        if past_ghi_w_m2 is None or not np.isfinite(past_ghi_w_m2):
            past_ghi_w_m2 = (
                float(np.nan_to_num(self._outlook.ghi_w_m2[0])) if self._outlook else 0.0
            )
        if outlook and self._settings.strategy == "least-electricity":
            outlook = outlook.at_one_price()
        self._outlook = ahead = outlook or (self._outlook and self._outlook[1:])
        assert ahead is not None
        self._observe(measurement, ahead, past_ghi_w_m2)
        if outlook is None and self.schedule is not None:
            return Decision(self._order(self.schedule, ahead))
        self._steps_to_follow = 0
        if outlook and (schedule := self._plan(measurement, outlook)):
            return Decision(self._order(schedule, outlook), schedule.fallback)
        return self._fall_back(measurement, ahead)

    def _observe(self, measurement: Measurement, outlook: HorizonData, ghi_w_m2: float) -> None:
        estimator, again, self._is_again = self._estimator, self._is_again, False
        if not again or estimator.seconds_since(measurement) >= _LEAST_NEWS_S:
            estimator.update(measurement, self._applied, ghi_w_m2)
        self._dispatch.observe(measurement, again)
        if not again:
            self._peak.observe(measurement, outlook)
            if self._heat_price:
                self._heat_price.observe(measurement, float(marginal_price(self._home, outlook)[0]))
            self._steps_since_plan += 1
        if estimator.restarted or not estimator.ready:
            # What was planned for another state is no guide to this one.
            self._planner.forget()
            self.schedule, self._applied = None, Setpoint()
        elif not again:
            above_edge_k = estimator.zone_temp_c - float(outlook.zone_min_c[0])
            self._margin.observe(above_edge_k, estimator.correction_k)

    def _plan(self, measurement: Measurement, outlook: HorizonData) -> Plan | None:
        if not self._estimator.ready:
            return None
        into_hour = int(measurement.time.timestamp() % 3600 / 3600 / self._step_h)
        settings = self._settings
        horizon = move_blocking(
            self._step_h, settings.horizon_h, settings.fine_horizon_h, into_hour
        )
        inputs = self._inputs(outlook, horizon)
        schedule = self._planner.solve(horizon, inputs, self._steps_since_plan, ROUNDS_PER_STEP)
        if schedule is not None:
            self.schedule, self._steps_since_plan = schedule, 0
            self._steps_to_follow = self._quiet_steps(schedule, inputs, into_hour)
        return schedule

    def _quiet_steps(self, schedule: Plan, inputs: OcpParameters, into_hour: int) -> int:
        """How long a plan needs no successor: hours in summer, or else up to a full hour."""
        heat_kw = sum(schedule.series.get(name, np.zeros(1)) for name in _HEATS)
        busy, zone_c = np.asarray(heat_kw > NEGLIGIBLE_KW), schedule["zone_temp_c"]
        if not (busy.any() or self._home.has_hot_water) and (zone_c > inputs["zone_max_c"]).all():
            return round(min(COASTING_H, self._settings.horizon_h - 1) / self._step_h)
        rest = round(1 / self._step_h) - into_hour
        is_safe = (zone_c - inputs["zone_min_c"] - inputs["margin_k"])[:rest].min() > _CLEAR_K
        if is_safe and not busy[: rest + 1].any():
            return rest
        # Within half an hour, only PV changes enough to matter.
        has_surplus = "surplus_kw" in inputs and inputs["surplus_kw"][:2].max() > _SURPLUS_KW
        return 2 if self._step_h < 0.5 and rest % 2 == 0 and not has_surplus else 0

    def _inputs(self, outlook: HorizonData, horizon: Horizon) -> OcpParameters:
        home, estimator, settings = self._home, self._estimator, self._settings
        gains_kw = estimator.gains_kw(self._lead_h, outlook.outdoor_temp_c, outlook.ghi_w_m2)
        lately_per_kwh = self._heat_price.per_kwh if self._heat_price else None
        value_per_kwh = heat_value_per_kwh(home, outlook, lately_per_kwh)
        inputs = {
            "start_c": estimator.temps_c,
            "gains_kw": horizon.mean(gains_kw),
            "margin_k": settings.margin_factor * horizon.highest(self._margin.over(outlook)),
            "wariness": np.full(len(horizon), self._margin.wariness),
            **ocp_parameters(home, settings, outlook, horizon, value_per_kwh),
        }
        if keeper := self._dispatch.hot_water:
            inputs["start_c"] = np.append(estimator.temps_c, keeper.temp_c)
            price = None if self._states else marginal_price(home, outlook)
            inputs |= keeper.inputs(outlook, horizon, price)
        if outlook.peak_per_kw is not None:
            free_kw = max(self._peak.free_kw, inputs["others_kw"].max())
            inputs["peak_kw"] = np.full(len(horizon), free_kw)
        return inputs | (self._states.inputs(outlook, horizon) if self._states else {})

    def _fall_back(self, measurement: Measurement, outlook: HorizonData) -> Decision:
        if self.schedule is not None and self._steps_since_plan < len(self.schedule.horizon.index):
            return Decision(self._order(self.schedule, outlook), "last_plan")
        self._dispatch.hand_back()
        self._applied = Setpoint()
        if self._states:
            self._states.sent("normal", outlook)
            return Decision(Setpoint(sg_ready="normal"), "heating_curve")
        if "temperature" in self._home.unit.accepts:
            self._applied = self._curve.decide(measurement, None).setpoint
            if self._estimator.ready:
                zone_c = self._estimator.zone_temp_c
                self._applied = limit_to_avoid_heater(self._home, self._applied, zone_c)
        return Decision(self._applied, "heating_curve")

    def _order(self, schedule: Plan, outlook: HorizonData) -> Setpoint:
        step, estimator = self._steps_since_plan, self._estimator
        heat_kw = max(schedule.at("hp_heat_kw", step), 0)
        if self._states:
            state = STATES[int(schedule.at("state", step))]
            self._states.sent(state, outlook)
            thermostat_c = schedule.at("thermostat_c", step)
            self._applied = Setpoint(hp_heat_kw=heat_kw, zone_temp_c=thermostat_c)
            return Setpoint(sg_ready=state)
        self._applied = setpoint = self._dispatch.setpoint(
            schedule, step, outlook, estimator.zone_temp_c, estimator.tank_temp_c
        )
        if setpoint.hp_heat_kw is None:
            self._applied = replace(setpoint, hp_heat_kw=heat_kw)
        return setpoint
