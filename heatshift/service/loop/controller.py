"""The control step on live data: when to plan again, and the plan as it is recorded."""

import logging
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, Self

import numpy as np

from building import Measurement
from building.devices import KINDS
from building.signals import SG_STATES, FieldLimits
from building.symbolic import Array
from forecast.series import HOUR_S
from heatshift.control.step import ControlStep
from heatshift.scenario.model import Scenario
from heatshift.service.feeds.forecasts import CachedForecaster, StepInfo
from heatshift.service.loop.horizon_data import OverriddenHorizonData
from heatshift.service.store.history import History
from mpc.interface import Decision, HorizonData
from mpc.ocp.plan import Plan
from mpc.strategies.planning import controller_class

ON_TIME_S = 60
"""A reading this soon after a step's start is taken as the start's."""
_MIN_PLAN_AGE_S = 600
"""A younger plan is not replaced because of the zone temperature."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class PlanRecord:
    """A plan with its inputs, rounded, as it is stored and shown.

    `times_s` and `zone_temp_c` have an entry for each boundary of the plan's steps. The other lists
    have one for each step.

    Attributes
    ----------
    times_s
        The time of planning, and then the end of each step [s since the epoch].
    zone_temp_c, zone_min_c
        The predicted zone temperature, and its lower comfort limit [°C].
    price_per_kwh
        The all-in electricity price [currency/kWh].
    is_published
        False where the price is a forecast.
    outdoor_temp_c
        The forecast outdoor temperature [°C].
    heat_kw, heater_kw, hot_water_kw
        The heat pump's heat, the backup heater's power, and the heat for hot water [kW].
    surplus_kw
        The forecast PV surplus [kW].
    sg_ready
        The SG Ready states, or None if the plan has none.
    devices_kw
        The heat of each further source, by its section of the scenario [kW].
    spot_per_kwh, ghi_w_m2
        The forecast spot price, if the tariff has one, and the forecast irradiance.
    """

    times_s: list[int]
    zone_temp_c: list[float]
    zone_min_c: list[float]
    price_per_kwh: list[float]
    is_published: list[bool]
    outdoor_temp_c: list[float]
    heat_kw: list[float]
    heater_kw: list[float]
    hot_water_kw: list[float]
    surplus_kw: list[float]
    sg_ready: list[str] | None
    devices_kw: dict[str, list[float]] = field(default_factory=dict)
    spot_per_kwh: list[float] | None = None
    ghi_w_m2: list[float] | None = None

    @classmethod
    def from_plan(
        cls, plan: Plan, ahead: HorizonData, published: Array, now_s: int, zone_c: float
    ) -> Self:
        """Make the record of a solved plan.

        Parameters
        ----------
        plan
            The solution.
        ahead
            The forecasts and limits that it was solved for.
        published
            The published price of each control step, or NaN [currency/kWh].
        now_s
            The time of planning [s since the epoch].
        zone_c
            The estimated zone temperature at that time [°C].
        """
        horizon, step_s = plan.horizon, round(3600 * plan.horizon.step_h)
        ends_s = now_s // step_s * step_s + (3600 * np.cumsum(horizon.hours)).astype(int)

        def rounded(values: Array, decimals: int = 2) -> list[float]:
            return list((values.round(decimals) + 0.0).tolist())

        def power_kw(name: str) -> list[float]:
            return rounded(np.maximum(plan.series.get(name, np.zeros(len(horizon))), 0))

        states, spot = plan.series.get("state"), ahead.spot_per_kwh
        return cls(
            times_s=[now_s, *ends_s.clip(now_s + 1).tolist()],  # a half step may have passed
            zone_temp_c=rounded(np.append(zone_c, plan["zone_temp_c"])),
            zone_min_c=rounded(horizon.highest(ahead.zone_min_c)),
            price_per_kwh=rounded(horizon.mean(ahead.price_per_kwh), 4),
            is_published=np.isfinite(horizon.mean(published)).tolist(),
            outdoor_temp_c=rounded(horizon.mean(ahead.outdoor_temp_c), 1),
            spot_per_kwh=None if spot is None else rounded(horizon.mean(spot), 5),
            ghi_w_m2=rounded(horizon.mean(ahead.ghi_w_m2), 0),
            heat_kw=power_kw("hp_heat_kw"),
            heater_kw=power_kw("heater_kw"),
            hot_water_kw=power_kw("hot_water_heat_kw"),
            surplus_kw=rounded(horizon.mean(ahead.surplus_kw)),
            sg_ready=None if states is None else [SG_STATES[int(state)] for state in states],
            devices_kw={
                name: power_kw(f"{name}_kw") for name in KINDS if f"{name}_kw" in plan.series
            },
        )

    def to_json(self) -> dict[str, Any]:
        """The record as the database and status.json hold it."""
        return asdict(self)

    def step_at(self, time_s: float) -> int | None:
        """The index of the step that contains a time, or None outside the plan."""
        step = int(np.searchsorted(self.times_s, time_s, "right")) - 1
        return step if 0 <= step < len(self.heat_kw) else None

    def zone_temp_at(self, time_s: float) -> float:
        """The predicted zone temperature at a time, interpolated linearly [°C]."""
        return float(np.interp(time_s, self.times_s, self.zone_temp_c))


class LiveController:
    """The simulation's control step, fed with the service's data.

    Unlike a simulation, it may decide late in a step, and more than once.

    Parameters
    ----------
    scenario
        The scenario, with the identified model and the interfaces that the plant accepts.
    history
        Supplies the past irradiance, and receives the one-step predictions.
    forecasts
        The source of forecasts.
    horizon_data
        Turns a forecast into the controller's input, with the overrides applied.
    state
        An earlier `state_dict`. If it is empty or does not fit, the controller starts afresh.
    limits
        The limits that the plant states for the fields of a setpoint.

    Attributes
    ----------
    mpc
        The receding-horizon controller.
    plan_record
        The plan that is being followed, if any.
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
        self.scenario, self._history, self._limits = scenario, history, limits
        self._forecasts, self._horizon_data = forecasts, horizon_data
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
            self._limits,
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

        Parameters
        ----------
        measurement
            The validated readings. The forecast stands in for a missing outdoor temperature.
        is_revision
            Whether this replaces a decision that was made earlier in the same step.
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
                plan, self._horizon_data.last, prices, now_s, zone_c
            )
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
