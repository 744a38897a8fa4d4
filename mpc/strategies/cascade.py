"""The cascade: a plan of heat flows, which an inner loop follows by feedback from the room."""

from dataclasses import replace

import numpy as np

from building import Comfort, Home, Measurement, Setpoint
from building.heating_curve import THERMOSTAT_BAND_K, HeatingCurve
from building.time_windows import TICK_S
from mpc.actuators import ACTUATORS
from mpc.baseline.controller import CurveController
from mpc.interface import Decision, ExpectedResponse, HorizonData
from mpc.ocp.device_control import Following
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters
from mpc.ocp.plan import Plan
from mpc.ocp.planner import Planner
from mpc.ocp.rollout import own_settings
from mpc.strategies.formulation import formulation
from mpc.strategies.left_alone import ExpectedGain
from mpc.strategies.receding_horizon import RecedingHorizonController
from mpc.tracking import Reference, TrackingController


class CascadeController(RecedingHorizonController):
    """Drives a unit by any interface but SG-Ready. `correct` repeats the loop between plans."""

    stored_attributes = (*RecedingHorizonController.stored_attributes, "_tracking", "_gain")

    def _set_up(self, model: Home, comfort: Comfort) -> None:
        home, kind = self._home, ACTUATORS[self._home.unit.interface]
        self._planner = formulation(model, self._settings)
        self._actuator = kind(home, comfort, self.estimator, self._budget)
        self._tracking = TrackingController(home, self.estimator, self._actuator)
        self._curve = self._actuator.curve
        compares = isinstance(self._planner, Planner)
        if compares and not self._tracking.is_slow:
            self._finest_h = 0.5
        compares &= all(device.is_in_rollout for device in self._devices.values())
        self._gain = ExpectedGain(model) if compares else None
        self._backup = CurveController(HeatingCurve.generous(home, comfort.highest_min_temp_c))

    @property
    def expected_response(self) -> ExpectedResponse:
        """What the unit must do if it follows the last setpoint."""
        if self._applied.hp_heat_kw is None:
            return ExpectedResponse()
        return self._actuator.expected_response(self._applied, self._is_cold)

    def _observe_unit(self, measurement: Measurement, ahead: HorizonData, hours: float) -> None:
        self._tracking.observe(measurement, hours)
        if hours and self._fallback != "heating_curve":
            self._actuator.observe(ahead, self._outdoor_c, hours)

    def _release_unit(self) -> None:
        self._tracking.release_control()

    def _start_temps_c(self) -> dict[str, float]:
        """The plan is for the mean over the compressor's cycles, wherever in one the plant is."""
        return self._tracking.ripple.mean_temps_c

    def _solve(
        self, horizon: Horizon, parameters: OcpParameters, ahead: HorizonData, elapsed: int
    ) -> Plan | None:
        unit, driven = self._home.unit, parameters | self._actuator.parameters(ahead, horizon)
        if unit.room_control == "thermostat" and "zone_temp_c" not in unit.taken_fields:
            closing_c = horizon.lowest(self._curve.own_room_c(ahead)) - THERMOSTAT_BAND_K / 2
            driven["zone_max_c"] = np.minimum(driven["zone_max_c"], closing_c)
        plan = super()._solve(horizon, driven, ahead, elapsed)
        if plan and self._gain and (own_c := self._actuator.own_flow_c(ahead)) is not None:
            own = own_settings(self._home, ahead, horizon, own_c, self._curve.own_room_c(ahead))
            self._gain.update(plan, parameters | own, max(elapsed, 1) * self._step_h)
        return plan

    def _follow(self, plan: Plan, measurement: Measurement, ahead: HorizonData) -> Decision:
        step, now_s = self._steps_since_plan, measurement.time.timestamp()
        min_c, into_step_s = float(ahead.zone_min_c[0]), now_s % self._step_s
        limit_kw, is_warm = measurement.power_limit_kw, self.zone_temp_c > min_c
        if self._gain and not self._gain.is_worthwhile and is_warm and limit_kw is None:
            tank = self._hot_water
            setpoint = tank.orders_when_left_alone(ahead) if tank else Setpoint()
            return replace(self._send(setpoint), is_left_alone=setpoint == Setpoint())

        # A setpoint that acts late is for the step in which it will act.
        acts_s = into_step_s + 60 * self._home.unit.delay_minutes
        lead = acts_s / self._step_s
        acting = ahead[min(int(lead), len(ahead.zone_min_c) - 1) :] if lead >= 1 else ahead
        other = self._devices.other_heat(plan, step + lead, acting)
        zone_c = float(np.interp(now_s, *self._path))
        backoff_k = self._backoff.backoff_k + self.reading_error_k
        gains_kw = self.estimator.disturbance_kw(now_s, self._forecast_ghi_w_m2())
        missing_kw = self._planned_gains_kw - gains_kw
        reference = Reference(plan, step + lead, zone_c, backoff_k, missing_kw, other)
        setpoint = self._tracking.setpoint(reference, acting, self._outdoor_c, limit_kw)
        self._applied = self._tracking.applied
        if self._devices:
            other_kw, all_kw = self._tracking.other_kw, self._applied.hp_heat_kw
            share = other_kw / all_kw if all_kw else other.share
            at = step + into_step_s / self._step_s
            now = Following(plan, at, ahead, now_s, other_kw, share, self._is_cold)
            setpoint = self._devices.orders(setpoint, now)
        hold_s = self._tracking.interval_s
        hold_s -= int(acts_s // TICK_S * TICK_S) % hold_s  # so that it acts on the half hours
        # A slow house that is unheated and far above its limit can wait for the next plan.
        is_idle = self.zone_temp_c > min_c + 2 and not self._applied.hp_heat_kw
        is_idle &= self._tracking.is_slow and acts_s == into_step_s
        is_last = is_idle or self._steps_to_follow > 2 or into_step_s + hold_s >= self._step_s
        return Decision(self._within_budget(setpoint), self._fallback, None if is_last else hold_s)

    def _do_without_plan(self, measurement: Measurement, ahead: HorizonData) -> Decision:
        setpoint, gap_k = Setpoint(), self._home.unit.heater_room_gap_k
        if "temperature" in self._home.unit.interfaces:
            setpoint = self._backup.decide(measurement, None).setpoint
            if gap_k and setpoint.zone_temp_c and self.estimator.ready:  # keep the element off
                room_c = min(setpoint.zone_temp_c, round(self.zone_temp_c + gap_k / 2, 2))
                setpoint = replace(setpoint, zone_temp_c=room_c)
        return self._send(setpoint)

    def _send(self, setpoint: Setpoint) -> Decision:
        """Return a setpoint that the inner loop has no part in."""
        self._tracking.release_control()
        self._applied = Setpoint(zone_temp_c=setpoint.zone_temp_c or self._curve.stated.zone_temp_c)
        return Decision(self._within_budget(setpoint), self._fallback)
