"""One cycle of the service: read the plant, decide if a decision is due, send the setpoint."""

import json
import logging
import math
from contextlib import suppress
from dataclasses import replace

from building import Measurement, Setpoint
from building.time_windows import DAY_S
from heatshift.control.negotiation import Offer
from heatshift.control.trial import has_control
from heatshift.errors import HeatshiftError
from heatshift.io.records_db import MEASUREMENT_COLUMNS
from heatshift.scenario.loading import load_scenario
from heatshift.service.context import ServiceContext
from heatshift.service.diagnosis.failsafe import Failsafe, held_text
from heatshift.service.diagnosis.faults import Monitoring
from heatshift.service.diagnosis.sensors import SensorValidator
from heatshift.service.loop.background import BackgroundJobs
from heatshift.service.loop.controller import LiveController, PlanRecord
from heatshift.service.loop.delivery import PendingSetpoint, SetpointSender
from heatshift.service.loop.horizon_data import OverriddenHorizonData
from heatshift.service.store.database import StateKey
from heatshift.service.store.history import Metering
from mpc.interface import Decision, ExpectedResponse
from plant_link import LinkError, PlantClient, PlantError
from plant_link.protocol import Message

MIN_POLL_REAL_S = 0.1
_MIN_REVISION_S = 120
"""With less than this left of a step, a revision waits for the next step."""
_JUMP_ALARM_S = 3600
_FALLBACK_ALARMS = {
    "second_solver": "The preferred solver failed, and the second made the plan",
    "last_plan": "No solver found a plan, so the last one is followed",
    "heating_curve": "There is no plan, so the unit follows a heating curve",
}

_log = logging.getLogger(__name__)


class Cycle:
    """The work that the service repeats, and the state that it keeps between cycles.

    Parameters
    ----------
    context
        The shared objects.
    plant
        The connection to the plant or bridge.
    observe
        Whether to plan and record without sending setpoints.

    Attributes
    ----------
    measurement
        The latest validated readings.
    is_connected
        Whether the plant answered in the latest cycle.
    is_stuck
        Whether the bridge reports that it cannot return the unit to its onboard control.
    """

    def __init__(self, context: ServiceContext, plant: PlantClient, observe: bool):
        self.context, self.observe, self._plant = context, observe, plant
        scenario, state = context.scenario, context.stored_state
        self.background = BackgroundJobs(context)
        self.sender = SetpointSender(plant, context.store, observe, state.get(StateKey.SENDER, {}))
        self.horizon_data = OverriddenHorizonData(
            scenario, context.history, context.overrides, context.band
        )
        self.failsafe = Failsafe(context, self.horizon_data)
        self.monitoring = Monitoring(context, self.failsafe)
        self._sensors = SensorValidator(
            scenario.service, context.alarms, state.get(StateKey.SENSORS, {})
        )
        self._metering = Metering(context.history, state.get(StateKey.METERING, {}))
        self._controller: LiveController | None = None
        self._offer: Offer | None = None
        self._correction_s = math.inf
        self._learnt_scenario = context.learner.scenario
        self._stored_controller = state.get(StateKey.CONTROLLER, {})
        self._planned_overrides: str = state.get(StateKey.PLANNED_OVERRIDES, "{}")
        self._hot_water_peak_c = 0.0
        self._pruned_day = self._jumped_s = 0
        self.measurement: Measurement | None = None
        self.is_connected = self.is_stuck = False

    @property
    def plan_record(self) -> PlanRecord | None:
        """The plan that is being followed, if any."""
        return controller.plan_record if (controller := self._controller) else None

    @property
    def poll_s(self) -> float:
        """The time between two readings of the plant, by the service's clock [s]."""
        return max(self.context.scenario.service.poll_s, MIN_POLL_REAL_S * self.context.clock.speed)

    def run(self) -> None:
        """Run one cycle, and commit its records.

        A fault of the plant or the controller is not raised. It ends with an alarm, and with the
        unit under its onboard control.
        """
        context = self.context
        try:
            self._read_and_control()
        except LinkError as error:
            self.is_connected = False
            context.alarms.set("plant", str(error), critical=True)
        except Exception as error:  # whatever it is, the house must stay warm
            self._reset_controller(error, int(context.clock.now_s()))
            with suppress(LinkError):
                self.sender.withhold(int(context.clock.now_s()))
        else:
            self.is_connected = True
            context.alarms.set("plant", None)
        context.store.commit()
        if self._pruned_day != (day := int(context.clock.now_s()) // DAY_S):
            context.store.damage = None if self._pruned_day else context.store.damage
            self._pruned_day = day
            context.store.prune(context.scenario.service.retention_days)
        context.alarms.set("disk", context.store.fault)
        context.alarms.set("records", context.store.damage)

    def _read_and_control(self) -> None:
        context, description = self.context, self._plant.describe()
        measurement = self._plant.measure().measurement
        jump_s = context.clock.follow(description, measurement.time.timestamp())
        now_s = int(context.clock.now_s())
        self._handle_clock_jump(jump_s, now_s)
        self.measurement = self._sensors.validate(measurement, now_s)
        counted = self.monitoring.meters.update(self.measurement)
        believed = self._checked(self.measurement, now_s)
        self._record_measurement(self.measurement, counted)
        self.monitoring.check_balance(self.horizon_data.scenario(now_s), now_s)
        faults = description.get("faults")
        fault_text = "; ".join(map(str, faults[:3])) if isinstance(faults, list) else ""
        context.alarms.set("device", fault_text and f"The plant reports: {fault_text}")
        self.is_stuck = description.get("stuck") is True
        stuck = "The unit cannot be reached to hand it back, and may be keeping its last order"
        context.alarms.set("stuck", stuck if self.is_stuck else None, critical=True)
        if description.get("holding") is False and self.sender.should_be_held(now_s):
            dropped = f"the plant has dropped its setpoint: {fault_text or 'it gives no reason'}"
            self.failsafe.report_fault("refusal", dropped, now_s)
        if context.clock.is_simulated:
            self.background.run_blocking(now_s)
        try:
            self._control(description, believed, now_s)
        finally:
            if not context.clock.is_simulated:
                self.background.run_in_threads(now_s)

    def _handle_clock_jump(self, jump_s: float, now_s: int) -> None:
        alarms = self.context.alarms
        if jump_s:
            self._jumped_s = now_s
            alarms.set("clock", f"The clock jumped by {jump_s / 60:+,.0f} minutes")
            self.sender.pending = None
            if self._controller:
                self._controller.mpc.reset_estimate()
        elif abs(now_s - self._jumped_s) > _JUMP_ALARM_S:
            alarms.set("clock", None)

    def _checked(self, measurement: Measurement, now_s: int) -> Measurement:
        """Check the readings against the model, and against the order that was in effect."""
        pending, controller = self.sender.pending, self._controller
        is_held = pending and pending.status == "applied" and pending.is_in_effect(now_s)
        mpc = controller.mpc if controller and is_held else None
        self.monitoring.check_response(
            measurement, mpc.expected_response if mpc else ExpectedResponse()
        )
        self._metering.record_order(now_s, mpc.ordered_heat_kw if mpc else None, self._side(now_s))
        held = pending.setpoint if pending and is_held else Setpoint()
        measurement = self.monitoring.checked(measurement, held)
        if controller and self.monitoring.is_sensor_stuck:  # its estimate has taken the fault in
            controller.mpc.reset_estimate()
        return measurement

    def _side(self, now_s: int) -> float | None:
        """The side of a trial for which this time counts, as `Metering.record_order` takes it."""
        if not self.context.scenario.trial.block_days:
            return None
        is_watching = self.observe or not self.context.learner.knows_house
        if is_watching or self.context.overrides.in_force(now_s):
            return -1.0
        return float(has_control(self.context.scenario, now_s))

    def _record_measurement(self, measurement: Measurement, counted: Measurement) -> None:
        """Store the readings. The history takes those in `counted`, but none of a stuck sensor."""
        store, is_stuck = self.context.store, self.monitoring.is_sensor_stuck
        self._metering.record(replace(counted, zone_temp_c=None) if is_stuck else counted)
        self.context.cost_tracker.note_tariff(int(measurement.time.timestamp()))
        hot_c = measurement.hot_water_peak_c or measurement.hot_water_temp_c or 0.0
        self._hot_water_peak_c = max(self._hot_water_peak_c, hot_c)
        readings = (getattr(measurement, name) for name in MEASUREMENT_COLUMNS)
        store.add("measurements", (int(measurement.time.timestamp()), *readings))
        store.save_state(StateKey.TIMEZONE, self.context.scenario.site.timezone)
        store.save_state(StateKey.PRICES_ARE_ALL_IN, self.context.history.prices_are_all_in)
        store.save_state(StateKey.CLOCK, self.context.clock.state_dict())
        store.save_state(StateKey.SENSORS, self._sensors.state_dict())
        store.save_state(StateKey.METERING, self._metering.state_dict())
        store.save_state(StateKey.METER_LAGS, self.monitoring.meters.state_dict())

    def _control(self, description: Message, believed: Measurement, now_s: int) -> None:
        assert self.measurement is not None
        failsafe, sender = self.failsafe, self.sender
        failsafe.update(
            self.measurement, self._sensors.sensor_fault
        )  # as read, whatever a filter says
        holder = self._plant.held_by
        failsafe.set("held", held_text(holder) if holder and not self.observe else None)
        try:
            controller = self._controller_for(description)
            controller.mpc.reading_error_k = self.monitoring.reading_error_k
            if failsafe.may_plan:
                self._decide_if_due(controller, believed, now_s)
                failsafe.clear_alarm("controller")
        except HeatshiftError as error:
            failsafe.report_fault("controller", str(error), now_s)
        except Exception as error:
            self._reset_controller(error, now_s)
        if sender.pending and not (self.observe or failsafe.reason):
            try:
                sender.deliver(now_s)
                failsafe.clear_alarm("refusal")
                return
            except PlantError as error:
                failsafe.report_fault("refusal", str(error), now_s)
        sender.withhold(now_s)
        if self.context.clock.is_simulated and not holder:
            step_s = self.context.scenario.step_s
            sender.advance_clock(step_s - now_s % step_s)

    def _reset_controller(self, error: Exception, now_s: int) -> None:
        if self.failsafe.may_plan:  # or it has been logged within the last minutes
            _log.exception("The control step failed.")
        self._controller, self._stored_controller, self.sender.pending = None, {}, None
        text = f"The controller failed ({type(error).__name__}), and will start anew"
        self.failsafe.report_fault("controller", text, now_s)

    def _controller_for(self, description: Message) -> LiveController:
        """The controller, rebuilt when what the plant takes or the identified model changes."""
        context, offer = self.context, Offer.of(description)
        if "zone_temp_c" in (offer.listed or ()) and "room" not in offer.interfaces:
            # A bridge does not name this one beside a finer interface.
            offer = replace(offer, interfaces=(*offer.interfaces, "room"))
        if not (offer.interfaces or self.observe):
            raise HeatshiftError("the plant takes no kind of setpoint; check its profile's [write]")
        controller, learnt = self._controller, context.learner.scenario
        if controller is None or self._offer != offer or self._learnt_scenario is not learnt:
            state = controller.state_dict() if controller else self._stored_controller
            home = context.scenario.home
            shared = offer.unit_settings(home.unit, home.offered_orders) if offer.interfaces else {}
            if description.get("model") == "matched":  # only the plant can say that it is ideal
                shared["plant.model"] = "matched"
            self._offer, self._learnt_scenario = offer, learnt
            self._controller = controller = LiveController(
                load_scenario(learnt, shared),
                context.history,
                context.forecasts,
                self.horizon_data,
                state,
                offer.limits,
            )
            self.monitoring.drive(controller.scenario.home)
        return controller

    def _decide_if_due(
        self, controller: LiveController, measurement: Measurement, now_s: int
    ) -> None:
        step_s, last = controller.scenario.step_s, self.sender.pending
        start_s = now_s // step_s * step_s
        current = self.context.overrides.current(now_s)
        wanted = {k: v.to_json() for k, v in sorted(current.items()) if k != "pause"}
        if self.context.band.comfort != self.context.scenario.comfort:
            wanted["band"] = self.context.band.edges_c
        overrides = json.dumps(wanted)
        is_in_effect = last is not None and last.is_in_effect(now_s)
        is_revision = last is not None and last.step_start_s == start_s
        if not is_revision:
            cause: str | None = "a new step"
        elif not is_in_effect and not (self.observe or self.failsafe.reason):
            cause = "back in control"
        elif start_s + step_s - now_s < _MIN_REVISION_S:
            cause = None
        elif overrides != self._planned_overrides:
            cause = "an override"
        else:
            cause = controller.replanning_cause(measurement)
        if cause is None:
            if last and is_in_effect:
                self._correct_if_due(controller, measurement, last, now_s)
            return
        if not is_in_effect:
            missed = max((start_s - last.step_start_s) // step_s - 1, 0) if last else 0
            controller.mpc.release_control(missed)
        if overrides != self._planned_overrides:
            controller.mpc.comfort_band_changed()
        previous_record, self._planned_overrides = controller.plan_record, overrides
        if not is_revision:
            measurement = replace(measurement, hot_water_peak_c=self._hot_water_peak_c or None)
            self._hot_water_peak_c = 0.0
        decision = controller.decide(measurement, is_revision)
        self._correction_s = now_s + (decision.hold_s or math.inf)
        self._queue(decision, now_s)
        store = self.context.store
        if (record := controller.plan_record) and record is not previous_record:
            text = json.dumps(record.to_json(), separators=(",", ":"))
            store.add("plans", (now_s, cause, text))
        store.save_state(StateKey.CONTROLLER, controller.state_dict())
        store.save_state(StateKey.PLANNED_OVERRIDES, overrides)
        self.context.alarms.set("solver", _FALLBACK_ALARMS.get(decision.fallback or ""))
        failed_c, tank = decision.failed_disinfection_c, controller.scenario.hot_water
        failure = None if failed_c is None else tank.disinfection_failure(failed_c)
        self.context.alarms.set("disinfection", failure)

    def _correct_if_due(
        self,
        controller: LiveController,
        measurement: Measurement,
        last: PendingSetpoint,
        now_s: int,
    ) -> None:
        # A simulated clock moves only under a setpoint, so it gets one even if it is the same.
        has_run_out = self.context.clock.is_simulated and now_s >= last.hold_until_s
        if not (has_run_out or (now_s >= self._correction_s and last.status == "applied")):
            return
        decision = controller.correct(measurement) or Decision(last.setpoint)
        self._correction_s = now_s + (decision.hold_s or math.inf)
        if decision.setpoint != last.setpoint or has_run_out:
            self._queue(decision, now_s)
        self.context.store.save_state(StateKey.CONTROLLER, controller.state_dict())

    def _queue(self, decision: Decision, now_s: int) -> None:
        step_s = self.context.scenario.step_s
        start_s = now_s // step_s * step_s
        # The hold reaches a little into the next step, so that no gap opens before its setpoint.
        until_s = start_s + step_s + round(2 * max(self.poll_s, 60))
        if self.context.clock.is_simulated:
            until_s = round(min(start_s + step_s, self._correction_s))
        self.sender.pending = PendingSetpoint(
            step_start_s=start_s,
            decided_s=now_s,
            hold_until_s=until_s,
            setpoint=decision.setpoint,
            fallback=decision.fallback,
        )
