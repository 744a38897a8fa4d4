"""The simulation's control step, fed by the service, and what tells it to plan again.

A plan as people and the records see it.
"""

import logging
import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any, Self

import numpy as np

from building import Measurement
from building.symbolic import Array
from forecast.series import HOUR_S
from heatshift.control.step import ControlStep
from heatshift.scenario.model import Scenario
from heatshift.service.forecasts import CachedForecaster, StepInfo
from heatshift.service.history import History
from heatshift.service.horizon_data import OverriddenHorizonData
from mpc.interface import Decision, HorizonData
from mpc.ocp.planner import Plan
from mpc.strategies.receding_horizon import RecedingHorizonController
from mpc.strategies.sg_ready import STATES


@dataclass(frozen=True, kw_only=True)
class PlanRecord:
    """Each list has an entry for each of the plan's steps, but those of instants have one more."""

    times_s: list[int]
    zone_temp_c: list[float]
    zone_min_c: list[float]
    price_per_kwh: list[float]
    is_published: list[bool]
    """False where the price is a forecast."""
    outdoor_temp_c: list[float]
    heat_kw: list[float]
    heater_kw: list[float]
    hot_water_kw: list[float]
    surplus_kw: list[float]
    sg_ready: list[str] | None

    @classmethod
    def of(
        cls, schedule: Plan, outlook: HorizonData, published: Array, now_s: int, zone_c: float
    ) -> Self:
        horizon, step_s = schedule.horizon, round(3600 * schedule.horizon.step_h)
        ends_s = now_s // step_s * step_s + step_s * np.cumsum(horizon.lengths)

        def listed(values: Array, decimals: int = 2) -> list[float]:
            return list((values.round(decimals) + 0.0).tolist())

        def power_kw(name: str) -> list[float]:
            return listed(np.maximum(schedule.series.get(name, np.zeros(len(horizon))), 0))

        states = schedule.series.get("state")
        return cls(
            times_s=[now_s, *ends_s.tolist()],
            zone_temp_c=listed(np.append(zone_c, schedule["zone_temp_c"])),
            zone_min_c=listed(horizon.highest(outlook.zone_min_c)),
            price_per_kwh=listed(horizon.mean(outlook.price_per_kwh), 4),
            is_published=np.isfinite(horizon.mean(published)).tolist(),
            outdoor_temp_c=listed(horizon.mean(outlook.outdoor_temp_c), 1),
            heat_kw=power_kw("hp_heat_kw"),
            heater_kw=power_kw("heater_kw"),
            hot_water_kw=power_kw("hot_water_heat_kw"),
            surplus_kw=listed(horizon.mean(outlook.surplus_kw)),
            sg_ready=None if states is None else [STATES[int(state)] for state in states],
        )

    def step_at(self, time_s: float) -> int | None:
        step = int(np.searchsorted(self.times_s, time_s, "right")) - 1
        return step if 0 <= step < len(self.heat_kw) else None

    def zone_temp_at(self, time_s: float) -> float:
        return float(np.interp(time_s, self.times_s, self.zone_temp_c))


ON_TIME_S = 60
"""A reading this soon after a step's start is taken as the start's."""
_STRAY_PAUSE_S = 600

_log = logging.getLogger(__name__)


class LiveController:
    def __init__(
        self,
        scenario: Scenario,
        history: History,
        forecasts: CachedForecaster,
        wishes: OverriddenHorizonData,
        memory: dict[str, Any],
    ):
        self.scenario, self._history = scenario, history
        self._forecasts, self._wishes = forecasts, wishes
        self._steps = scenario.control.horizon_h * HOUR_S // scenario.step_s
        network = scenario.home.network(with_hot_water=False)
        self._house = [*network.capacities_kwh_k.values(), scenario.house.heat_loss_kw_k]
        """What the estimate is one of."""
        self.plan: PlanRecord | None = None
        self._prices = np.full(self._steps, np.nan)
        """Those that had come when the plan was made."""
        self._off_k = 0.0
        """How far the room's sensor was from the plan's start."""
        self._begin()
        try:
            self.load_state_dict(memory)
        except (KeyError, TypeError, ValueError):
            _log.warning(
                "What the controller had learnt does not fit the scenario; it starts anew."
            )
            self._begin()

    def _begin(self) -> None:
        given = self.scenario
        self.controller = RecedingHorizonController(
            given.home, given.comfort, given.control, given.step_h
        )
        self._step = ControlStep(given, self.controller, self._forecasts, self._wishes)

    def load_state_dict(self, memory: dict[str, Any]) -> None:
        if memory:
            same_house = memory.get("house", self._house) == self._house
            self.controller.load_state_dict(memory["controller"], with_estimate=same_house)
        if memory.get("plan"):
            self.plan, self._off_k = PlanRecord(**memory["plan"]), memory["off_k"]
            if len(prices := np.array(memory["prices"], dtype=float)) == self._steps:
                self._prices = prices

    def state_dict(self) -> dict[str, Any]:
        return {
            "controller": self.controller.state_dict(),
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
        decision = self._step(measurement, StepInfo(start_s, past_ghi_w_m2, sensed_c))
        self.controller.take_back(late_h)
        if not (schedule := self.controller.schedule):
            self.plan = None
        elif schedule is not before:
            assert self._wishes.last is not None
            zone_c, self._prices = self.controller.zone_temp_c, prices
            self.plan = PlanRecord.of(schedule, self._wishes.last, prices, now_s, zone_c)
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
