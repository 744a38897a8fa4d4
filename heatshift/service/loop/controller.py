"""The control step on live data: its inputs, and the reasons to plan again."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from building import Measurement
from building.signals import FieldLimits
from forecast.series import HOUR_S
from heatshift.control.step import ControlStep
from heatshift.scenario.model import Scenario
from heatshift.service.feeds.forecasts import CachedForecaster, StepInfo
from heatshift.service.loop.horizon_data import OverriddenHorizonData
from heatshift.service.loop.plan_record import PlanRecord
from heatshift.service.store.history import History
from mpc.interface import Decision
from mpc.strategies.planning import controller_class

ON_TIME_S = 60
"""A reading this soon after a step's start is taken as the start's."""
_MIN_PLAN_AGE_S = 600
"""A younger plan is not replaced because of the zone temperature."""

_log = logging.getLogger(__name__)


class LiveController:
    """The simulation's control step, fed with the service's data.

    Unlike a simulation, it may decide late in a step, and more than once.

    The scenario has the identified model and what the plant accepts. A `state` that is empty or
    does not fit lets the controller start afresh.
    """

    def __init__(
        self,
        scenario: Scenario,
        history: History,
        forecasts: CachedForecaster,
        horizon_data: OverriddenHorizonData,
        state: dict[str, Any],
        limits: Mapping[str, FieldLimits] | None = None,
    ):
        self.scenario, self._history, self.limits = scenario, history, limits or {}
        self._forecasts, self._horizon_data = forecasts, horizon_data
        horizon_data.lag_h = scenario.home.emitter.lag_h
        self._steps = scenario.control.horizon_h * HOUR_S // scenario.step_s
        network = scenario.home.network(with_hot_water=False)
        self._house_parameters = [*network.capacities_kwh_k.values(), scenario.house.heat_loss_kw_k]
        """A stored state estimate is valid only while these stay the same."""
        self.plan_record: PlanRecord | None = None
        self._prices = np.full(self._steps, np.nan)
        """The prices that were published when the plan was made."""
        self._sensor_offset_k = 0.0
        """The measured zone temperature less the plan's initial one."""
        self._reset()
        try:
            self.load_state_dict(state)
        except (KeyError, TypeError, ValueError):
            _log.warning(
                "What the controller had learnt does not fit the scenario; it starts anew."
            )
            self._reset()

    def _reset(self) -> None:
        scenario = self.scenario
        self.mpc = controller_class(scenario.home)(
            scenario.controller_home,
            scenario.comfort,
            scenario.control,
            scenario.step_h,
            self.limits or None,
        )
        self._step = ControlStep(scenario, self.mpc, self._forecasts, self._horizon_data)

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore a state. The state estimate of a different house is left out."""
        if state:
            same_house = state.get("house") == self._house_parameters
            self.mpc.load_state_dict(state["controller"], with_estimate=same_house)
        if state.get("plan"):
            self.plan_record = PlanRecord(**state["plan"])
            self._sensor_offset_k = state["off_k"]
            if len(prices := np.array(state["prices"], dtype=float)) == self._steps:
                self._prices = prices

    def state_dict(self) -> dict[str, Any]:
        """The state, in types that JSON can hold."""
        return {
            "controller": self.mpc.state_dict(),
            "house": self._house_parameters,
            "plan": self.plan_record and self.plan_record.to_json(),
            "prices": [None if math.isnan(price) else price for price in self._prices.tolist()],
            "off_k": self._sensor_offset_k,
        }

    def decide(self, measurement: Measurement, is_revision: bool) -> Decision:
        """Choose the setpoint for the rest of the current step.

        A revision replaces a decision that was made earlier in the same step.
        """
        step_s, now_s = self.scenario.step_s, int(measurement.time.timestamp())
        start_s, measured_c = now_s // step_s * step_s, measurement.outdoor_temp_c
        if now_s - start_s <= ON_TIME_S and not is_revision:
            measurement = replace(measurement, time=datetime.fromtimestamp(start_s, UTC))
        if measured_c is None:
            outdoor_c = self._forecasts.outdoor_temp_c(start_s)
            measurement = replace(measurement, outdoor_temp_c=outdoor_c)
        self._horizon_data.zone_temp_c, previous_plan = measurement.zone_temp_c, self.mpc.plan
        last_hour_s = np.array([start_s if is_revision else start_s - HOUR_S])
        past_ghi_w_m2 = self._history.get("issued_ghi_w_m2", last_hour_s)
        prices = self._forecasts.published(start_s, self._steps)
        late_h = (measurement.time.timestamp() - start_s) / HOUR_S
        if is_revision:
            self.mpc.replace_last_decision(self.scenario.step_h - late_h)
        decision = self._step(measurement, StepInfo(start_s, past_ghi_w_m2, measured_c))
        self.mpc.shorten_hold(late_h)
        if not (plan := self.mpc.plan):
            self.plan_record = None
        elif plan is not previous_plan:
            assert self._horizon_data.last is not None
            zone_c, self._prices = self.mpc.zone_temp_c, prices
            self.plan_record = PlanRecord.from_plan(
                plan, self._horizon_data.last, self.scenario.home, prices, now_s, zone_c
            )
            self._horizon_data.complete_boost(self.plan_record)
            self._sensor_offset_k = (measurement.zone_temp_c or zone_c) - zone_c
        if self.plan_record and not is_revision:
            expected_c = self.plan_record.zone_temp_at(start_s + step_s)
            self._history.put_one("predicted_zone_temp_c", start_s + step_s, expected_c)
        return decision

    def correct(self, measurement: Measurement) -> Decision | None:
        """Correct the setpoint from the readings, as `ControlStep.correct` does."""
        return self._step.correct(measurement)

    def replanning_cause(self, measurement: Measurement) -> str | None:
        """The reason to plan again within the step, or None.

        There is one if the published prices have changed, or if the zone temperature deviates from
        the plan by more than `service.stray_k`. Each change is reported only once.
        """
        if not (record := self.plan_record):
            return None
        step_s, now_s = self.scenario.step_s, int(measurement.time.timestamp())
        prices = self._forecasts.published(record.times_s[0] // step_s * step_s, self._steps)
        if not np.array_equal(prices, self._prices, equal_nan=True):
            self._prices = prices  # even if no new plan comes of it
            return "new prices"
        if measurement.zone_temp_c is None or now_s - record.times_s[0] < _MIN_PLAN_AGE_S:
            return None
        deviation_k = measurement.zone_temp_c - self._sensor_offset_k - record.zone_temp_at(now_s)
        if abs(deviation_k) <= self.scenario.service.stray_k:
            return None
        self._sensor_offset_k += deviation_k
        return "the room strayed from the plan"
