"""What all controllers that plan have in common: they estimate, plan, and follow the plan."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from building import Comfort, Home, Measurement, Setpoint
from building.signals import FieldLimits
from building.symbolic import Array
from mpc import constants
from mpc.actuators.budget import WriteBudget
from mpc.constraint_tightening import ComfortBackoff
from mpc.estimator import DisturbanceKalmanFilter
from mpc.interface import Decision, ExpectedResponse, Fallback, HorizonData, only, plausible_reading
from mpc.ocp.device_control import DeviceControls
from mpc.ocp.devices import hot_water
from mpc.ocp.horizon import Horizon, move_blocking
from mpc.ocp.parameters import (
    HeatPriceTracker,
    OcpParameters,
    heat_cost_per_kwh,
    heat_value_per_kwh,
    marginal_price,
    net_gains_kw,
    ocp_parameters,
    price_level,
    replacement_cost_per_kwh,
)
from mpc.ocp.peak import MonthlyPeakTracker
from mpc.ocp.plan import NEGLIGIBLE_KW, Plan
from mpc.settings import ControlSettings
from mpc.state_io import Stateful
from mpc.strategies.formulation import Formulation, prediction_model, state_parameters
from mpc.unit_curve import UnitCurve

FELTEN_WEBER = ("sc-mpc", "tc-mpc", "t-lift")
"""The strategies that value stored heat at its realised cost over the last 24 hours."""
COASTING_H = 8
"""How long a plan is followed if it has no heating and stays above the comfort band [h]."""


class RecedingHorizonController(Stateful, ABC):
    """Plans anew at nearly every step, and follows the plan.

    If the preferred solver fails, it falls back on the second solver, then on the rest of its last
    plan, then on a heating curve. As `least-electricity` it plans on a flat price. `limits` are
    those that the plant states for the fields of a setpoint, beyond `home.unit`. `plan` is the last
    that succeeded. Set `reading_error_k` to how much the room's sensor is suspected to read too
    high, and it is added to the back-off.
    """

    stored_attributes: ClassVar[tuple[str, ...]] = ("estimator", "_backoff", "_peak", "_applied")
    stored_attributes += ("_heat_price", "_budget")
    _planner: Formulation
    _curve: UnitCurve
    _finest_h = 1.0
    """No step at the start of a plan is longer [h]."""

    def __init__(
        self,
        home: Home,
        comfort: Comfort,
        settings: ControlSettings,
        step_h: float,
        limits: Mapping[str, FieldLimits] | None = None,
    ):
        self._home, self._settings, self._step_h = home, settings, step_h
        self._steps, self._step_s = round(settings.horizon_h / step_h), round(3600 * step_h)
        self._network = home.network()
        self._heat_price = HeatPriceTracker(step_h) if settings.strategy in FELTEN_WEBER else None
        self.estimator, self._peak = DisturbanceKalmanFilter(home), MonthlyPeakTracker(step_h)
        self._backoff = ComfortBackoff(home, comfort, self.estimator, settings.margin_factor)
        self._budget = WriteBudget(home.field_limits, limits or {})
        self._devices = DeviceControls(home, step_h)
        tank = self._devices.get("hot_water")
        self._hot_water = tank if isinstance(tank, hot_water.Control) else None
        self._outdoor_c = self._planned_gains_kw = 0.0
        self._applied = Setpoint()
        """The last setpoint, with the planned heat filled in for the estimator."""
        self._ahead: HorizonData | None = None
        """The last forecasts given, from the present step on."""
        self._path: tuple[Array, Array] = np.zeros(1), np.zeros(1)
        """The plan's times [s since 1970] and zone temperatures [°C]."""
        self._fallback: Fallback | None = None
        self._steps_since_plan = self._steps_to_follow = 0
        self._is_repeat = False
        self.plan: Plan | None = None
        self.reading_error_k = 0.0
        self._set_up(prediction_model(home, settings), comfort)

    @abstractmethod
    def _set_up(self, model: Home, comfort: Comfort) -> None:
        """Make the planner for a prediction model, and the curve that is learnt."""

    @property
    def horizon_steps(self) -> int:
        """Control steps of forecast that the next decision needs; 0 while a plan is followed."""
        return 0 if self._steps_since_plan + 1 < self._steps_to_follow else self._steps

    @property
    def zone_temp_c(self) -> float:
        """The estimated zone temperature [°C]."""
        return self.estimator.zone_temp_c

    @property
    def ordered_heat_kw(self) -> float | None:
        """The heat for the house that the last setpoint is meant to yield [kW], if it has any."""
        heat_kw, heater_kw = self._applied.hp_heat_kw, self._applied.heater_kw or 0.0
        return None if heat_kw is None else heat_kw + self._home.heater.efficiency * heater_kw

    @property
    def advised_mode(self) -> str | None:
        """The mode that its owner should set a reversible unit to, if it is in the other."""
        return None

    @property
    @abstractmethod
    def expected_response(self) -> ExpectedResponse:
        """What the unit must do if it follows the last setpoint."""

    @abstractmethod
    def _follow(self, plan: Plan, measurement: Measurement, ahead: HorizonData) -> Decision:
        """Return the decision that follows a plan. `ahead` starts at the present step."""

    @abstractmethod
    def _do_without_plan(self, measurement: Measurement, ahead: HorizonData) -> Decision:
        """Return the decision that keeps the house warm on a heating curve."""

    @abstractmethod
    def _observe_unit(self, measurement: Measurement, ahead: HorizonData, hours: float) -> None:
        """Learn from the time [h] that the estimator has just taken in."""

    @abstractmethod
    def _release_unit(self) -> None:
        """Record that the unit is under its own control."""

    def decide(
        self,
        measurement: Measurement,
        ahead: HorizonData | None,
        past_ghi_w_m2: float | None = None,
    ) -> Decision:
        """Estimate, plan and follow the plan. See `mpc.interface.Controller.decide`."""
        decision = self._decide(measurement, ahead, past_ghi_w_m2)
        failed_c = self._hot_water.failed_disinfection_c if self._hot_water else None
        return decision if failed_c is None else replace(decision, failed_disinfection_c=failed_c)

    def _decide(
        self, measurement: Measurement, ahead: HorizonData | None, past_ghi_w_m2: float | None
    ) -> Decision:
        # After corrections, the filter has estimated the forecast's error, so the forecast stays.
        is_corrected = self.estimator.seconds_since(measurement) < 0.9 * self._step_s
        if is_corrected or past_ghi_w_m2 is None or not np.isfinite(past_ghi_w_m2):
            past_ghi_w_m2 = self._forecast_ghi_w_m2()
        if ahead and self._settings.strategy == "least-electricity":
            ahead = ahead.with_flat_price()
        self._ahead = current = ahead or (self._ahead and self._ahead[1:])
        assert current is not None
        self._observe(measurement, current, past_ghi_w_m2)
        if ahead is None and self.plan is not None:
            if self._steps_to_follow > 2 and self.zone_temp_c < current.zone_max_c[0]:  # coasting
                self._steps_to_follow = 0
            return self._follow(self.plan, measurement, current)
        self._steps_to_follow = 0
        if ahead and (plan := self._plan(measurement, ahead)):
            self._fallback = plan.fallback
            return self._follow(plan, measurement, ahead)
        if self.plan is not None and self._steps_since_plan < len(self.plan.horizon.index):
            self._fallback = "last_plan"
            return self._follow(self.plan, measurement, current)
        self.plan, self._fallback = None, "heating_curve"
        return self._do_without_plan(measurement, current)

    def correct(self, measurement: Measurement) -> Decision | None:
        """Correct the setpoint within a control step, when a decision's `hold_s` has passed.

        Returns None, and changes nothing, if no plan is being followed.
        """
        if self.plan is None or self._ahead is None:
            return None
        self._estimate(measurement, self._ahead, self._forecast_ghi_w_m2())
        for device in self._devices.values():
            device.read(measurement)
        return self._follow(self.plan, measurement, self._ahead) if self.plan else None

    def state_dict(self) -> dict[str, Any]:
        """Return the state with that of the devices, in types that JSON can hold."""
        devices = {section: device.state_dict() for section, device in self._devices.items()}
        curve = {f"{self._home.unit.interface}_curve": self._curve.state_dict()}
        return super().state_dict() | devices | curve

    def load_state_dict(self, state: dict[str, Any], with_estimate: bool = True) -> None:
        """Restore a saved state. Leave out the estimate if it was made with another model."""
        super().load_state_dict(state if with_estimate else state | {"estimator": {}})
        for section, device in self._devices.items():
            device.load_state_dict(state.get(section) or {})
        self._curve.load_state_dict(state.get(f"{self._home.unit.interface}_curve", {}))
        if not with_estimate:
            self._curve.change_model()

    def shorten_hold(self, hours: float) -> None:
        """Record that the last setpoint is held for this much less than a whole step [h]."""

    def replace_last_decision(self, left_h: float) -> None:
        """Make the next decision replace the last one, for the `left_h` [h] left of its step.

        The new plan counts that step as a whole one.
        """
        self.shorten_hold(left_h)
        self._steps_to_follow, self._is_repeat = 0, True

    def release_control(self, missed_steps: int = 0) -> None:
        """Record that the unit has been under its own control since the last decision.

        `missed_steps` is the number of control steps that passed without a decision.
        """
        self._release_unit()
        self._budget(Setpoint())
        self._backoff.pause_violation_count()
        self._applied, self._steps_to_follow = Setpoint(), 0
        self._steps_since_plan += missed_steps
        for device in self._devices.values():
            device.skip(missed_steps)

    def count_writes(self, are_sent: bool) -> None:
        """Say whether the next setpoints will be sent, since only those use up writes."""
        self._budget.is_counting = are_sent

    def comfort_band_changed(self) -> None:
        """Replan at the next step, because the owner has asked for something."""
        self._budget.use_owners_writes()
        self._backoff.pause_violation_count()
        self._steps_to_follow = 0

    def reset_estimate(self) -> None:
        """Discard the estimate, because an unknown time has passed."""
        self.estimator.reset()
        self.release_control()

    @property
    def _is_cold(self) -> bool:
        return bool(self._ahead and self.zone_temp_c < self._ahead.zone_min_c[0] - constants.DIP_K)

    def _forecast_ghi_w_m2(self) -> float:
        ghi_w_m2 = float(self._ahead.ghi_w_m2[0]) if self._ahead else 0.0
        return ghi_w_m2 if math.isfinite(ghi_w_m2) else 0.0

    def _observe(self, measurement: Measurement, ahead: HorizonData, ghi_w_m2: float) -> None:
        is_repeat, self._is_repeat = self._is_repeat, False
        self._estimate(measurement, ahead, ghi_w_m2, is_repeat)
        for device in self._devices.values():
            (device.read if is_repeat else device.observe)(measurement)
        if not is_repeat:
            self._peak.observe(measurement, ahead)
            if self._heat_price:
                self._heat_price.observe(measurement, float(marginal_price(self._home, ahead)[0]))
            self._steps_since_plan += 1

    def _estimate(
        self, measurement: Measurement, ahead: HorizonData, ghi_w_m2: float, is_repeat: bool = False
    ) -> None:
        estimator, seconds = self.estimator, self.estimator.seconds_since(measurement)
        if is_repeat and seconds < 60:
            seconds = 0.0
        else:
            estimator.update(measurement, self._applied, ghi_w_m2)
        if estimator.restarted or not estimator.ready:
            # A plan made for another state is no use as a warm start or a fallback.
            self._planner.reset()
            self._release_unit()
            self._backoff.pause_violation_count()
            self.plan, self._applied, seconds = None, Setpoint(), 0.0
        outdoor_c = plausible_reading(measurement.outdoor_temp_c)
        self._outdoor_c = float(ahead.outdoor_temp_c[0]) if outdoor_c is None else outdoor_c
        self._budget.refill(hours := seconds / 3600)
        self._observe_unit(measurement, ahead, hours)
        if hours:
            # The estimate smooths real dips away, and the reading has noise.
            read_c, zone_c = plausible_reading(measurement.zone_temp_c), self.zone_temp_c
            zone_c = zone_c if read_c is None else (zone_c + read_c - estimator.sensor_error_k) / 2
            self._observe_comfort(zone_c, ahead, hours)

    def _observe_comfort(self, zone_c: float, ahead: HorizonData, hours: float) -> None:
        mean_c = self._start_temps_c()[self._network.roles.zone]
        self._backoff.observe(zone_c - float(ahead.zone_min_c[0]), mean_c - zone_c, hours)

    def _plan(self, measurement: Measurement, ahead: HorizonData) -> Plan | None:
        if not self.estimator.ready:
            return None
        now_s, settings = measurement.time.timestamp(), self._settings
        into_hour = int(now_s % 3600 // self._step_s)
        hours = settings.horizon_h, settings.fine_horizon_h
        horizon = move_blocking(self._step_h, *hours, into_hour, self._finest_h)
        elapsed = self._steps_since_plan
        foreseen = self._devices.foreseen(ahead, self.plan, elapsed)
        parameters = self._parameters(foreseen, horizon, now_s - now_s % self._step_s)
        plan = self._solve(horizon, parameters, ahead, elapsed)
        if plan is None:
            return None
        if self._hot_water and not self._hot_water.follows_plan:  # the unit picks its own times
            unordered = {"hot_water_heat_kw": np.zeros(len(horizon))}
            plan = replace(plan, series={**plan.series, **unordered})
        self.plan, self._steps_since_plan = plan, 0
        self._steps_to_follow = self._steps_until_replanning(plan, ahead, into_hour)
        ends_s = now_s - now_s % self._step_s + 3600 * np.cumsum(horizon.hours)
        start_c = parameters["start_c"][self._network.index(self._network.roles.zone)]
        times_s = np.maximum.accumulate(np.append(now_s, ends_s))  # a half step may have passed
        self._path = times_s, np.append(start_c, plan["zone_temp_c"])
        self._planned_gains_kw = self.estimator.disturbance_kw(now_s, self._forecast_ghi_w_m2())
        return plan

    def _solve(
        self, horizon: Horizon, parameters: OcpParameters, ahead: HorizonData, elapsed: int
    ) -> Plan | None:
        return self._planner.solve(horizon, parameters, elapsed, iterations=1)

    def _steps_until_replanning(self, plan: Plan, ahead: HorizonData, into_hour: int) -> int:
        """Return for how many control steps a plan may be followed; 0 to replan at the next."""
        heat_kw = sum(plan.series.get(name, np.zeros(1)) for name in ("hp_heat_kw", "heater_kw"))
        is_idle = not (np.any(heat_kw > NEGLIGIBLE_KW) or self._devices)
        if is_idle and plan["zone_temp_c"].min() > ahead.zone_max_c.max():
            return round(min(COASTING_H, self._settings.horizon_h - 1) / self._step_h)
        # Within half an hour, only PV changes enough to matter.
        is_on_half_hour = self._step_h < 0.5 and into_hour % 2 == 0
        return 2 if is_on_half_hour and not ahead.surplus_kw[:2].any() else 0

    def _start_temps_c(self) -> dict[str, float]:
        return self.estimator.temps_c

    def _parameters(self, ahead: HorizonData, horizon: Horizon, start_s: float) -> OcpParameters:
        home, estimator, step_h = self._home, self.estimator, self._step_h
        gains_kw = estimator.gains_kw(start_s, step_h, ahead.ghi_w_m2)
        low_w_m2 = ahead.ghi_w_m2 if ahead.ghi_low_w_m2 is None else ahead.ghi_low_w_m2
        clouds_kw = np.maximum(gains_kw - estimator.gains_kw(start_s, step_h, low_w_m2), 0)
        costs = heat_cost_per_kwh(home, ahead)
        cheap = replacement_cost_per_kwh(home, ahead, costs)
        cost = self._heat_price.per_kwh if self._heat_price else cheap
        value = heat_value_per_kwh(home, ahead, cost)
        parameters = ocp_parameters(home, self._settings, ahead, horizon, value)
        gains_kw = net_gains_kw(home, ahead, self.zone_temp_c, gains_kw, step_h)
        parameters["gains_kw"] = horizon.mean(gains_kw)
        surcharge = np.maximum(costs - max(cheap, 0), 0) / price_level(ahead)
        parameters |= self._backoff.parameters(ahead, horizon, clouds_kw, surcharge)
        parameters["backoff_k"] += self.reading_error_k
        return parameters | state_parameters(
            self._network, self._start_temps_c(), self._devices, self._peak, ahead, horizon
        )

    def _within_budget(self, wanted: Setpoint) -> Setpoint:
        """Return what can be sent. In a cold room, a device with no write left is handed back."""
        sent = self._budget(wanted := only(wanted, self._home.taken_fields))
        orders = self._home.offered_orders if self._is_cold else ()
        stale = [name for name in orders if getattr(sent, name) != getattr(wanted, name)]
        return self._budget(replace(sent, **dict.fromkeys(stale))) if stale else sent
