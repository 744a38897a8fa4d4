"""The simulation's control step, fed by the service, and what tells it to plan again."""

import logging
import math
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from building import Measurement
from forecast.series import HOUR_S
from heatshift.control_step import ControlStep
from heatshift.scenario.model import Scenario
from heatshift.service.forecasts import Forecasts, Moment
from heatshift.service.history import History
from heatshift.service.plans import Plan
from heatshift.service.wishes import Wishes
from mpc.controller import Decision
from mpc.economic import EconomicController

ON_TIME_S = 60
"""A reading this soon after a step's start is taken as the start's."""
_STRAY_PAUSE_S = 600

_log = logging.getLogger(__name__)


class Pilot:
    def __init__(
        self,
        scenario: Scenario,
        history: History,
        forecasts: Forecasts,
        wishes: Wishes,
        memory: dict[str, Any],
    ):
        self.scenario, self._history = scenario, history
        self._forecasts, self._wishes = forecasts, wishes
        self._steps = scenario.control.horizon_h * HOUR_S // scenario.step_s
        network = scenario.home.network(with_hot_water=False)
        self._house = [*network.capacities_kwh_k.values(), scenario.house.heat_loss_kw_k]
        """What the estimate is one of."""
        self.plan: Plan | None = None
        self._prices = np.full(self._steps, np.nan)
        """Those that had come when the plan was made."""
        self._off_k = 0.0
        """How far the room's sensor was from the plan's start."""
        self._begin()
        try:
            self._recall(memory)
        except (KeyError, TypeError, ValueError):
            _log.warning(
                "What the controller had learnt does not fit the scenario; it starts anew."
            )
            self._begin()

    def _begin(self) -> None:
        given = self.scenario
        self.controller = EconomicController(given.home, given.comfort, given.control, given.step_h)
        self._step = ControlStep(given, self.controller, self._forecasts, self._wishes)

    def _recall(self, memory: dict[str, Any]) -> None:
        if memory:
            same_house = memory.get("house", self._house) == self._house
            self.controller.recall(memory["controller"], with_estimate=same_house)
        if memory.get("plan"):
            self.plan, self._off_k = Plan(**memory["plan"]), memory["off_k"]
            if len(prices := np.array(memory["prices"], dtype=float)) == self._steps:
                self._prices = prices

    def memory(self) -> dict[str, Any]:
        return {
            "controller": self.controller.memory(),
            "house": self._house,
            "plan": self.plan and vars(self.plan),
            "prices": [None if math.isnan(price) else price for price in self._prices.tolist()],
            "off_k": self._off_k,
        }

    def decide(self, measurement: Measurement, again: bool) -> Decision:
        """`again` revises the decision of a step that has begun."""
        step_s, now_s = self.scenario.step_s, int(measurement.time.timestamp())
        start_s, sensed_c = now_s // step_s * step_s, measurement.outdoor_temp_c
        if now_s - start_s <= ON_TIME_S and not again:
            measurement = replace(measurement, time=datetime.fromtimestamp(start_s, UTC))
        if sensed_c is None:
            outdoor_c = self._forecasts.outdoor_temp_c(start_s)
            measurement = replace(measurement, outdoor_temp_c=outdoor_c)
        self._wishes.zone_temp_c, before = measurement.zone_temp_c, self.controller.schedule
        last_hour_s = np.array([start_s if again else start_s - HOUR_S])
        past_ghi_w_m2 = self._history.get("issued_ghi_w_m2", last_hour_s)
        prices = self._forecasts.published(start_s, self._steps)
        late_h = (measurement.time.timestamp() - start_s) / HOUR_S
        if again:
            self.controller.reconsider(self.scenario.step_h - late_h)
        decision = self._step(measurement, Moment(start_s, past_ghi_w_m2, sensed_c))
        self.controller.take_back(late_h)
        if not (schedule := self.controller.schedule):
            self.plan = None
        elif schedule is not before:
            assert self._wishes.last is not None
            zone_c, self._prices = self.controller.zone_temp_c, prices
            self.plan = Plan.of(schedule, self._wishes.last, prices, now_s, zone_c)
            self._off_k = (measurement.zone_temp_c or zone_c) - zone_c
        if self.plan and not again:
            expected_c = self.plan.zone_temp_at(start_s + step_s)
            self._history.put_one("predicted_zone_temp_c", start_s + step_s, expected_c)
        return decision

    def why_plan_again(self, measurement: Measurement) -> str | None:
        if not (plan := self.plan):
            return None
        step_s, now_s = self.scenario.step_s, int(measurement.time.timestamp())
        prices = self._forecasts.published(plan.times_s[0] // step_s * step_s, self._steps)
        if not np.array_equal(prices, self._prices, equal_nan=True):
            self._prices = prices  # even if no new plan comes of it
            return "new prices"
        if measurement.zone_temp_c is None or now_s - plan.times_s[0] < _STRAY_PAUSE_S:
            return None
        strayed_k = measurement.zone_temp_c - self._off_k - plan.zone_temp_at(now_s)
        if abs(strayed_k) <= self.scenario.service.stray_k:
            return None
        self._off_k += strayed_k
        return "the room strayed from the plan"
