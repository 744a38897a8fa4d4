"""The receding-horizon controller, which runs `economic` and the other strategies that plan.

`heatshift.control.step` calls `RecedingHorizonController.decide` once a control step, with the
measurement and the forecasts. It then:

1. updates the state estimate (`mpc.estimator`) and the back-off (`mpc.constraint_tightening`);
2. gathers the OCP's parameters (`mpc.ocp.parameters`), on a horizon with move blocking;
3. solves the OCP by one real-time iteration (`mpc.ocp.planner`);
4. hands the plan to the inner loop (`mpc.actuation.tracking`), which makes a setpoint of it.

Between two plans, `RecedingHorizonController.correct` repeats the first stage and the last.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from building import Comfort, Home, Measurement, Setpoint
from building.heating_curve import HeatingCurve
from building.signals import SG_STATES, FieldLimits
from building.symbolic import Array
from building.time_windows import TICK_S
from mpc import constants
from mpc.actuation.tracking import Reference, TrackingController
from mpc.baseline.controller import CurveController
from mpc.constraint_tightening import ComfortBackoff
from mpc.estimator import DisturbanceKalmanFilter
from mpc.interface import Decision, ExpectedResponse, Fallback, HorizonData, only
from mpc.ocp.device_control import DeviceControls, Following, control_kinds
from mpc.ocp.devices import hot_water
from mpc.ocp.horizon import Horizon, move_blocking
from mpc.ocp.parameters import (
    HeatPriceTracker,
    OcpParameters,
    heat_value_per_kwh,
    marginal_price,
    net_gains_kw,
    ocp_parameters,
)
from mpc.ocp.peak import MonthlyPeakTracker
from mpc.ocp.plan import NEGLIGIBLE_KW, Plan
from mpc.ocp.planner import Planner
from mpc.settings import ControlSettings
from mpc.state_io import Stateful
from mpc.strategies.formulation import Formulation, formulation, prediction_model, state_parameters
from mpc.strategies.left_alone import ExpectedGain
from mpc.strategies.sg_ready import SgReadyPlanner

FELTEN_WEBER = ("sc-mpc", "tc-mpc", "t-lift")
"""The strategies that value stored heat at its realised cost over the last 24 hours."""
SQP_ITERATIONS_PER_STEP = 1
"""One iteration from the shifted last plan is nearly converged (real-time iteration)."""
COASTING_H = 8
"""How long a plan is followed if it has no heating and stays above the comfort band [h]."""
_MIN_UPDATE_INTERVAL_S = 60


class RecedingHorizonController(Stateful):
    """Plans anew at nearly every step, and follows the plan by feedback from the room.

    If the preferred solver fails, it falls back on the second solver, then on the rest of its last
    plan, then on a heating curve. As `least-electricity` it plans on a flat price.

    Parameters
    ----------
    home
        The model of the plant.
    comfort
        The comfort band and its allowance of violations.
    settings
        The strategy, horizon, penalties and solvers.
    step_h
        Length of a control step [h].
    limits
        Limits on the fields of a setpoint that the plant states, beyond those of `home.unit`.

    Attributes
    ----------
    plan : Plan or None
        The last plan that succeeded.
    reading_error_k : float
        Set it to how much the room's sensor is suspected to read too high [K]. It is added to the
        back-off.

    Raises
    ------
    NoSolverError
        If the strategy needs a solver and none loads.
    """

    stored_attributes = (
        "_estimator",
        "_backoff",
        "_peak",
        "_heat_price",
        "_tracking",
        "_budget",
        "_gain",
        "_sg_ready",
        "_applied",
    )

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
        uses_sg_ready = home.unit.interface == "sg_ready"
        model = prediction_model(home, settings)
        self._sg_ready = SgReadyPlanner(model, comfort, step_h) if uses_sg_ready else None
        self._planner: Formulation = self._sg_ready or formulation(model, settings)
        self._heat_price = HeatPriceTracker(step_h) if settings.strategy in FELTEN_WEBER else None
        self._estimator, self._peak = DisturbanceKalmanFilter(home), MonthlyPeakTracker(step_h)
        self._backoff = ComfortBackoff(comfort, home.emitter, self._estimator)
        self._tracking = TrackingController(home, comfort, self._estimator, limits or {})
        self._budget = self._tracking.input.budget
        self._devices = DeviceControls(home, step_h)
        tank = self._devices.get("hot_water")
        self._hot_water = tank if isinstance(tank, hot_water.Control) else None
        # Without its curve there is no telling what the unit would do alone.
        compares = isinstance(self._planner, Planner) and home.unit.cold_tank_temp_c is not None
        compares &= all(device.is_in_rollout for device in self._devices.values())
        self._gain = ExpectedGain(model, comfort) if compares else None
        self._curve = CurveController(HeatingCurve.generous(home, comfort.highest_min_temp_c))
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

    @property
    def horizon_steps(self) -> int:
        """Control steps of forecast that the next decision needs; 0 while a plan is followed."""
        return 0 if self._steps_since_plan + 1 < self._steps_to_follow else self._steps

    @property
    def zone_temp_c(self) -> float:
        """The estimated zone temperature [°C]."""
        return self._estimator.zone_temp_c

    @property
    def ordered_heat_kw(self) -> float | None:
        """The heat for the house that the last setpoint is meant to yield [kW], if it has any."""
        heat_kw, heater_kw = self._applied.hp_heat_kw, self._applied.heater_kw or 0.0
        return None if heat_kw is None else heat_kw + self._home.heater.efficiency * heater_kw

    @property
    def expected_response(self) -> ExpectedResponse:
        """What the unit must do if it follows the last setpoint."""
        min_c = float(self._ahead.zone_min_c[0]) if self._ahead else 0.0
        is_cold = self._tracking.zone_c < min_c - constants.DIP_K
        if not self._sg_ready:
            return self._tracking.expected_response(is_cold)
        flow_c = -np.inf if self._sg_ready.is_blocking else np.inf
        is_due = is_cold or bool(self._ahead and self._tracking.is_behind_its_curve(self._ahead))
        return ExpectedResponse(is_due * (self._applied.hp_heat_kw or 0.0), flow_c)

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
        is_corrected = self._estimator.seconds_since(measurement) < 0.9 * self._step_s
        if is_corrected or past_ghi_w_m2 is None or not np.isfinite(past_ghi_w_m2):
            past_ghi_w_m2 = self._forecast_ghi_w_m2()
        if ahead and self._settings.strategy == "least-electricity":
            ahead = ahead.with_flat_price()
        self._ahead = current = ahead or (self._ahead and self._ahead[1:])
        assert current is not None
        self._observe(measurement, current, past_ghi_w_m2)
        if ahead is None and self.plan is not None:
            return self._follow(self.plan, measurement, current)
        self._steps_to_follow = 0
        if ahead and (plan := self._plan(measurement, ahead)):
            self._fallback = plan.fallback
            return self._follow(plan, measurement, ahead)
        if self.plan is not None and self._steps_since_plan < len(self.plan.horizon.index):
            self._fallback = "last_plan"
            return self._follow(self.plan, measurement, current)
        return self._follow_curve(measurement, current)

    def correct(self, measurement: Measurement) -> Decision | None:
        """Correct the setpoint within a control step, when a decision's `hold_s` has passed.

        Returns None, and changes nothing, if no plan is being followed.
        """
        if self.plan is None or self._ahead is None or self._sg_ready:
            return None
        self._estimate(measurement, self._ahead, self._forecast_ghi_w_m2())
        for device in self._devices.values():
            device.read(measurement)
        return self._follow(self.plan, measurement, self._ahead) if self.plan else None

    def state_dict(self) -> dict[str, Any]:
        """Return the state with that of the devices, in types that JSON can hold."""
        devices: dict[str, Any] = dict.fromkeys(control_kinds())
        devices |= {section: device.state_dict() for section, device in self._devices.items()}
        return super().state_dict() | devices

    def load_state_dict(self, state: dict[str, Any], with_estimate: bool = True) -> None:
        """Restore a saved state. Leave out the estimate if it was made with another model."""
        super().load_state_dict(
            {n: v for n, v in state.items() if with_estimate or n != "estimator"}
        )
        for section, device in self._devices.items():
            device.load_state_dict(state.get(section) or {})

    def shorten_hold(self, hours: float) -> None:
        """Record that the last setpoint is held for this much less than a whole step [h]."""
        if self._sg_ready:
            self._sg_ready.shorten_hold(hours)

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
        self._tracking.release_control()
        self._budget(Setpoint())
        self._backoff.pause_violation_count()
        self._applied, self._steps_to_follow = Setpoint(), 0
        self._steps_since_plan += missed_steps
        if self._sg_ready:
            self._sg_ready.release_control()
        for device in self._devices.values():
            device.skip(missed_steps)

    def comfort_band_changed(self) -> None:
        """Replan at the next step, because the comfort band may have jumped."""
        self._backoff.pause_violation_count()
        self._steps_to_follow = 0

    def reset_estimate(self) -> None:
        """Discard the estimate, because an unknown time has passed."""
        self._estimator.reset()
        self.release_control()

    @property
    def _backoff_k(self) -> float:
        return self._settings.margin_factor * self._backoff.backoff_k + self.reading_error_k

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
        estimator, seconds = self._estimator, self._estimator.seconds_since(measurement)
        if is_repeat and seconds < _MIN_UPDATE_INTERVAL_S:
            seconds = 0.0
        else:
            estimator.update(measurement, self._applied, ghi_w_m2)
        if estimator.restarted or not estimator.ready:
            # A plan made for another state is no use as a warm start or a fallback.
            self._planner.reset()
            self._tracking.release_control()
            self._backoff.pause_violation_count()
            self.plan, self._applied, seconds = None, Setpoint(), 0.0
        self._tracking.observe(measurement, seconds / 3600)
        if seconds:
            self._backoff.observe(
                self._tracking.zone_c - float(ahead.zone_min_c[0]), seconds / 3600
            )

    def _plan(self, measurement: Measurement, ahead: HorizonData) -> Plan | None:
        if not self._estimator.ready:
            return None
        now_s, settings = measurement.time.timestamp(), self._settings
        into_hour = int(now_s % 3600 // self._step_s)
        horizon = move_blocking(
            self._step_h, settings.horizon_h, settings.fine_horizon_h, into_hour
        )
        elapsed = self._steps_since_plan
        foreseen = self._devices.foreseen(ahead, self.plan, elapsed)
        parameters = self._parameters(foreseen, horizon, now_s - now_s % self._step_s)
        plan = self._planner.solve(horizon, parameters, elapsed, SQP_ITERATIONS_PER_STEP)
        if plan is None:
            return None
        if self._hot_water and not self._hot_water.follows_plan:  # the unit picks its own times
            unordered = {"hot_water_heat_kw": np.zeros(len(horizon))}
            plan = replace(plan, series={**plan.series, **unordered})
        self.plan, self._steps_since_plan = plan, 0
        self._steps_to_follow = self._steps_until_replanning(plan, ahead, into_hour)
        ends_s = now_s - now_s % self._step_s + 3600 * np.cumsum(horizon.hours)
        start_c = parameters["start_c"][self._network.index(self._network.roles.zone)]
        self._path = np.append(now_s, ends_s), np.append(start_c, plan["zone_temp_c"])
        if self._gain:
            self._gain.update(plan, parameters, ahead, max(elapsed, 1) * self._step_h)
        return plan

    def _steps_until_replanning(self, plan: Plan, ahead: HorizonData, into_hour: int) -> int:
        """Return for how many control steps a plan may be followed; 0 to replan at the next."""
        heat_kw = sum(plan.series.get(name, np.zeros(1)) for name in ("hp_heat_kw", "heater_kw"))
        is_idle = not (np.any(heat_kw > NEGLIGIBLE_KW) or self._devices)
        if is_idle and plan["zone_temp_c"].min() > ahead.zone_max_c.max():
            return round(min(COASTING_H, self._settings.horizon_h - 1) / self._step_h)
        # Within half an hour, only PV changes enough to matter.
        is_on_half_hour = self._step_h < 0.5 and into_hour % 2 == 0
        return 2 if is_on_half_hour and not ahead.surplus_kw[:2].any() else 0

    def _parameters(self, ahead: HorizonData, horizon: Horizon, start_s: float) -> OcpParameters:
        home, estimator, settings = self._home, self._estimator, self._settings
        gains_kw = estimator.gains_kw(start_s, self._step_h, ahead.ghi_w_m2)
        gains_kw = net_gains_kw(home, ahead, estimator.zone_temp_c, gains_kw, self._step_h)
        realised_per_kwh = self._heat_price.per_kwh if self._heat_price else None
        value_per_kwh = heat_value_per_kwh(home, ahead, realised_per_kwh)
        parameters = ocp_parameters(home, settings, ahead, horizon, value_per_kwh)
        parameters["gains_kw"] = horizon.mean(gains_kw)
        doubt = min(self._backoff.uncertainty_k / constants.MAX_PRIOR_K, 1)
        parameters["reserve_price"] = parameters["reserve_price"] * max(doubt, 0.01)
        parameters["backoff_k"] = np.full(len(horizon), self._backoff_k)
        # The plan is for the mean over the compressor's cycles, wherever in one the plant is now.
        temps_c, capacities = estimator.temps_c, self._network.capacities_kwh_k
        shift_k = self._tracking.deficit_kwh / sum(capacities[node] for node in temps_c)
        temps_c = {node: temp_c + shift_k for node, temp_c in temps_c.items()}
        parameters |= state_parameters(
            self._network, temps_c, self._devices, self._peak, ahead, horizon
        )
        if self._sg_ready:
            parameters["flow_error_k"] = horizon.mean(self._tracking.flow_error_k(ahead))
            return parameters | self._sg_ready.parameters(ahead, horizon)
        warmest_c = horizon.lowest(self._tracking.input.warmest_room_c(ahead))
        parameters["zone_max_c"] = np.minimum(parameters["zone_max_c"], warmest_c)
        return parameters | self._tracking.parameters(ahead, horizon)

    def _follow(self, plan: Plan, measurement: Measurement, ahead: HorizonData) -> Decision:
        step, now_s = self._steps_since_plan, measurement.time.timestamp()
        min_c, into_step_s = float(ahead.zone_min_c[0]), now_s % self._step_s
        is_cold = self._tracking.zone_c < min_c - constants.DIP_K
        if self._sg_ready:
            state = SG_STATES[int(plan.at("state", step))]
            share = self._devices.other_heat(plan, step, ahead).share
            state = "normal" if share > 0.5 else state  # the states were chosen for the heat pump
            self._sg_ready.record_sent(state, ahead)
            heat_kw, thermostat_c = (plan.at(n, step) for n in ("hp_heat_kw", "thermostat_c"))
            self._applied = Setpoint(hp_heat_kw=max(heat_kw, 0), zone_temp_c=thermostat_c)
            now = Following(plan, step, ahead, now_s, 0.0, share, is_cold)
            setpoint = self._devices.orders(Setpoint(sg_ready=state), now)
            return Decision(self._within_budget(setpoint, is_cold), self._fallback)
        if self._gain and not self._gain.is_worthwhile and self._tracking.zone_c > min_c:
            tank = self._hot_water
            setpoint = tank.orders_when_left_alone(ahead) if tank else Setpoint()
            return replace(self._send(setpoint), is_left_alone=setpoint == Setpoint())

        # A setpoint that acts late is for the step in which it will act.
        lead = int((into_step_s + 60 * self._home.unit.delay_minutes) // self._step_s)
        lead = min(lead, len(plan.horizon.index) - 1 - step, len(ahead.zone_min_c) - 1)
        acting = ahead[lead:] if lead else ahead
        other = self._devices.other_heat(plan, step + lead, acting)
        zone_c = float(np.interp(now_s, *self._path))
        reference = Reference(plan, step + lead, zone_c, self._backoff_k, other)
        setpoint = self._tracking.setpoint(reference, acting)
        self._applied = self._tracking.applied
        if self._devices:
            other_kw, all_kw = self._tracking.other_kw, self._applied.hp_heat_kw
            share = other_kw / all_kw if all_kw else other.share
            now = Following(plan, step, ahead, now_s, other_kw, share, is_cold)
            setpoint = self._devices.orders(setpoint, now)
        hold_s = self._tracking.interval_s
        hold_s -= int(into_step_s // TICK_S * TICK_S) % hold_s  # so that half hours are met
        is_idle = not self._applied.hp_heat_kw and self._tracking.zone_c > min_c + constants.IDLE_K
        is_last = is_idle or into_step_s + hold_s >= self._step_s
        return Decision(
            self._within_budget(setpoint, is_cold),
            self._fallback,
            None if is_last else hold_s,
        )

    def _within_budget(self, wanted: Setpoint, is_cold: bool) -> Setpoint:
        """Return what can be sent. In a cold room, a device with no write left is handed back."""
        sent = self._budget(wanted := only(wanted, self._home.taken_fields))
        orders = self._home.offered_orders if is_cold else ()
        stale = [name for name in orders if getattr(sent, name) != getattr(wanted, name)]
        return self._budget(replace(sent, **dict.fromkeys(stale))) if stale else sent

    def _send(self, setpoint: Setpoint) -> Decision:
        """Return a setpoint that the inner loop has no part in."""
        self._tracking.release_control()
        room_c = setpoint.zone_temp_c or self._tracking.input.curve.zone_temp_c
        self._applied = Setpoint(zone_temp_c=room_c)
        return Decision(self._budget(only(setpoint, self._home.taken_fields)), self._fallback)

    def _follow_curve(self, measurement: Measurement, ahead: HorizonData) -> Decision:
        self.plan, self._fallback, setpoint = None, "heating_curve", Setpoint()
        if self._sg_ready:
            self._sg_ready.record_sent("normal", ahead)
            setpoint = Setpoint(sg_ready="normal")
        elif "temperature" in self._home.unit.interfaces:
            setpoint = self._curve.decide(measurement, None).setpoint
            gap_k = self._home.unit.heater_room_gap_k
            if gap_k and setpoint.zone_temp_c and self._estimator.ready:  # keep the element off
                room_c = min(setpoint.zone_temp_c, round(self.zone_temp_c + gap_k / 2, 2))
                setpoint = replace(setpoint, zone_temp_c=room_c)
        return self._send(setpoint)
