"""One cycle of the service: read the plant, check it, decide, and send the setpoint."""

import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from building import Measurement
from building.signals import least
from building.time_windows import DAY_S
from heatshift.control.negotiation import Offer
from heatshift.control.trial import has_control
from heatshift.errors import HeatshiftError
from heatshift.scenario.model import Scenario
from heatshift.service.accounting.costs import CostTracker
from heatshift.service.accounting.statistics import Statistics
from heatshift.service.alarms import Alarms
from heatshift.service.clock import ServiceClock
from heatshift.service.diagnosis.failsafe import Failsafe, held_text, out_of_contact_text
from heatshift.service.diagnosis.faults import FaultDiagnosis
from heatshift.service.diagnosis.sensors import SensorValidator
from heatshift.service.feeds.forecasts import CachedForecaster
from heatshift.service.feeds.updates import FeedUpdates
from heatshift.service.loop.background import BackgroundJobs, Runner
from heatshift.service.loop.decisions import Decisions
from heatshift.service.loop.delivery import PendingSetpoint, SetpointSender
from heatshift.service.loop.identification import OnlineIdentification
from heatshift.service.owner.overrides import Overrides
from heatshift.service.owner.settings import OwnerSettings
from heatshift.service.store.database import StateKey, Store
from heatshift.service.store.history import History
from heatshift.service.store.metering import Metering
from plant_link import LinkError, PlantClient, PlantError
from plant_link.protocol import Message
from plant_sim.settings import PlantSettings

PAUSED, ON_TRIAL = "heatshift is paused", "the trial has drawn this day for it"
MIN_POLL_REAL_S = 0.1
_JUMP_ALARM_S = 3600
_FALLBACK_ALARMS = {
    "second_solver": "The preferred solver failed, and the second made the plan",
    "last_plan": "No solver found a plan, so the last one is followed",
    "heating_curve": "There is no plan, so the unit follows a heating curve",
}

_log = logging.getLogger(__name__)


class Cycle:
    """The work that the service repeats, with its parts as restored from the folder's database."""

    def __init__(self, scenario: Scenario, folder: Path, plant: PlantClient, observe: bool):
        # [plant] describes the simulator, and must not shape the control of a real unit.
        self.scenario = scenario = scenario.model_copy(update={"plant": PlantSettings()})
        self._plant, self.store = plant, (store := Store(folder))
        self.clock = ServiceClock(store.stored(StateKey.CLOCK))
        self.alarms, self.history = alarms, history = Alarms(store, self.clock), History(store)
        self.overrides, self.settings = Overrides(store), OwnerSettings(store, scenario, observe)
        self.forecasts = CachedForecaster(scenario, history)
        self.metering = Metering(store, history)
        self.costs, self.statistics = CostTracker(scenario, history, store), Statistics(history)
        self.identification = OnlineIdentification(scenario, folder, store)
        self.feeds = FeedUpdates(scenario, history, alarms, self.clock, self.forecasts)
        jobs = {"learning": self.identification.update, "estimates": self._estimate_saving}
        self.background = BackgroundJobs(alarms, self.feeds, jobs)
        self.decisions = Decisions(store, history, self.forecasts, self.overrides, self.settings)
        self.sender = SetpointSender(plant, store, self.settings.observes)
        self.failsafe = Failsafe(alarms, scenario.service.safety_min_c)
        self.diagnosis = FaultDiagnosis(store, history, alarms, self.failsafe, self.metering.lags)
        self._sensors = SensorValidator(scenario.service, alarms, store)
        self._pruned_day = self._jumped_s = 0
        self.measurement: Measurement | None = None
        """The latest validated readings."""
        self.last_readings: Measurement | None = None
        """The latest that had any."""
        self.is_connected = False

    @property
    def poll_s(self) -> float:
        """The time between two readings of the plant, by the service's clock [s]."""
        return max(self.scenario.service.poll_s, MIN_POLL_REAL_S * self.clock.speed)

    @property
    def is_observing(self) -> bool:
        """Whether nothing is sent, because the owner wants that or the house is not known yet."""
        return self.sender.observes or not self.identification.knows_house

    def suspension(self, now_s: int) -> str | None:
        """`PAUSED` or `ON_TRIAL`, if the unit is to be under its own control at this time."""
        if "pause" in self.overrides.current(now_s):
            return PAUSED
        is_ours = has_control(self.settings.scenario, now_s) or self.overrides.in_force(now_s)
        return None if is_ours else ON_TRIAL

    def run(self) -> None:
        """Run one cycle, and commit its records.

        A fault of the plant or the controller is not raised. It ends with an alarm, and with the
        unit under its onboard control.
        """
        store, alarms = self.store, self.alarms
        try:
            self.sender.observe(self.settings.observes, int(self.clock.now_s()))
            self._read_and_control()
        except LinkError as error:
            self.is_connected = False
            remedy = f"that its bridge runs ({error})"
            alarms.set("plant", out_of_contact_text(self.sender.last_sent, remedy), critical=True)
        except Exception as error:  # whatever it is, the house must stay warm
            self._reset_controller(error, int(self.clock.now_s()))
            with suppress(LinkError):
                self.sender.withhold(int(self.clock.now_s()))
        else:
            self.is_connected = True
            alarms.set("plant", None)
        store.save_state(StateKey.TIMEZONE, self.scenario.site.timezone)
        store.commit()  # which shows whether the disk has a fault
        if self._pruned_day != (day := int(self.clock.now_s()) // DAY_S):
            store.damage = None if self._pruned_day else store.damage
            self._pruned_day = day
            store.prune(self.scenario.service.retention_days)
        alarms.set("disk", store.fault)
        alarms.set("records", store.damage)
        alarms.update()
        store.commit()

    def _read_and_control(self) -> None:
        clock, description = self.clock, self._plant.describe()
        read = self._plant.measure().measurement
        self._handle_clock_jump(clock.follow(description, read.time.timestamp()))
        now_s = int(clock.now_s())
        self.store.save_state(StateKey.CLOCK, clock.state_dict())
        self.measurement = measurement = self._validated(read, description, now_s)
        believed = self._diagnosed(measurement, now_s)
        self.costs.note_tariff(now_s)
        self.decisions.note_hot_water(measurement)
        if clock.is_simulated:
            self.background.run_blocking(now_s)
        try:
            self._control(description, believed, now_s)
        finally:
            if not clock.is_simulated:
                self.background.run_in_threads(now_s)

    def _handle_clock_jump(self, jump_s: float) -> None:
        if jump_s:
            self._jumped_s, self.sender.pending = int(self.clock.now_s()), None
            self.alarms.set("clock", f"The clock jumped by {jump_s / 60:+,.0f} minutes")
            if self.decisions.controller:
                self.decisions.controller.mpc.reset_estimate()
        elif abs(self.clock.now_s() - self._jumped_s) > _JUMP_ALARM_S:
            self.alarms.set("clock", None)

    def _validated(self, read: Measurement, description: Message, now_s: int) -> Measurement:
        """Check what the plant tells, and add what follows from a grid meter and a limit."""
        faults, sender = description.get("faults"), self.sender
        fault = "; ".join(map(str, faults[:3])) if isinstance(faults, list) else ""
        is_stuck = description.get("stuck") is True
        if description.get("holding") is False and sender.should_be_held(now_s):
            dropped = f"the plant has dropped its setpoint: {fault or 'it gives no reason'}"
            self.failsafe.report_fault("refusal", dropped, now_s)
        measurement = self._sensors.validate(read, now_s, fault)
        is_silent = self._sensors.is_silent
        if not (is_stuck or is_silent):
            sender.forget_released()
        text = out_of_contact_text(sender.last_sent, f"its connection{f' ({fault})' * bool(fault)}")
        self.alarms.set("unreachable", text if is_silent else None, critical=True)
        self.alarms.set("stuck", text if is_stuck else None, critical=True)
        self.alarms.set("device", fault and f"The plant reports: {fault}")
        if measurement != Measurement(time=measurement.time):
            self.last_readings = measurement
        limit = self.overrides.current(now_s).get("power_limit")
        limit_kw = least(measurement.power_limit_kw, limit.value if limit else None)
        return self.metering.with_grid_meter(replace(measurement, power_limit_kw=limit_kw))

    def _diagnosed(self, measurement: Measurement, now_s: int) -> Measurement:
        """Record the readings, and return those that the controller may go by."""
        pending, controller = self.sender.pending, self.decisions.controller
        scenario, band_c = (data := self.decisions.horizon_data).scenario(now_s), data.band_c(now_s)
        is_held = bool(pending and pending.status == "applied" and pending.is_in_effect(now_s))
        mpc, side = controller.mpc if controller else None, None
        if scenario.trial.block_days:
            counts = not (self.is_observing or self.overrides.in_force(now_s))
            side = float(has_control(scenario, now_s)) if counts else -1.0
        self.metering.record_order(now_s, mpc.ordered_heat_kw if mpc and is_held else None, side)
        model = controller.scenario if controller else self.identification.scenario
        knows_house = self.identification.knows_house
        believed = self.diagnosis.checked(measurement, model, mpc, is_held, knows_house, band_c[0])
        self.metering.record(measurement, band_c, has_room=not self.diagnosis.is_sensor_stuck)
        self.diagnosis.check_records(scenario.service.balance_k)
        self.failsafe.set("blind", self._sensors.sensor_fault)
        self.failsafe.update(measurement.zone_temp_c, band_c[0], now_s)  # whatever a filter says
        return self.metering.lags.prompt(believed)

    def _control(self, description: Message, believed: Measurement, now_s: int) -> None:
        failsafe, sender, holder = self.failsafe, self.sender, self._plant.held_by
        failsafe.set("held", held_text(holder) if holder and not sender.observes else None)
        is_wanted = not (self.is_observing or self.suspension(now_s))
        if not (is_wanted or failsafe.holds("refusal")):
            self.alarms.set("refusal", None)  # nothing is sent that could end it
        try:
            if not (Offer.of(description).interfaces or sender.observes):
                raise HeatshiftError(
                    "the plant takes no kind of setpoint; check its profile's [write]"
                )
            controller = self.decisions.controller_for(description, self.identification.scenario)
            controller.mpc.reading_error_k = self.diagnosis.reading_error_k
            if failsafe.may_plan:
                self._decide(controller.scenario, believed, is_wanted and not failsafe.reason)
                self.alarms.set("controller", None)
        except HeatshiftError as error:
            failsafe.report_fault("controller", str(error), now_s)
        except Exception as error:
            self._reset_controller(error, now_s)
        if sender.pending and is_wanted and not failsafe.reason:
            try:
                sender.deliver(now_s)
                self.alarms.set("refusal", None)
                return
            except PlantError as error:
                failsafe.report_fault("refusal", str(error), now_s)
        sender.withhold(now_s)
        if self.clock.is_simulated and not holder:
            try:
                sender.advance_clock(self.scenario.step_s - now_s % self.scenario.step_s)
            except PlantError as error:
                failsafe.report_fault("refusal", str(error), now_s)

    def _decide(self, scenario: Scenario, measurement: Measurement, may_send: bool) -> None:
        decisions, last, is_simulated = self.decisions, self.sender.pending, self.clock.is_simulated
        now_s, step_s = int(measurement.time.timestamp()), scenario.step_s
        if decision := decisions.plan_if_due(measurement, last, may_send):
            self.alarms.set("solver", _FALLBACK_ALARMS.get(decision.fallback or ""))
            failed_c = decision.failed_disinfection_c
            failure = (
                None if failed_c is None else scenario.hot_water.disinfection_failure(failed_c)
            )
            self.alarms.set("disinfection", failure)
        elif last and last.is_in_effect(now_s):
            # A simulated clock moves only under a setpoint, so it gets one even if it is the same.
            has_run_out = is_simulated and now_s >= last.hold_until_s
            decision = decisions.correct_if_due(measurement, last, has_run_out)
        if not decision:
            return
        # The hold reaches a little into the next step, so that no gap opens before its setpoint.
        end_s, overlap_s = now_s // step_s * step_s + step_s, 2 * max(self.poll_s, 60)
        until_s = min(end_s, decisions.correction_s) if is_simulated else end_s + overlap_s
        self.sender.pending = PendingSetpoint(
            step_start_s=end_s - step_s,
            decided_s=now_s,
            hold_until_s=round(until_s),
            setpoint=decision.setpoint,
            fallback=decision.fallback,
        )

    def _reset_controller(self, error: Exception, now_s: int) -> None:
        if self.failsafe.may_plan:  # or it has been logged within the last minutes
            _log.exception("The control step failed.")
        self.decisions.reset()
        self.sender.pending = None
        text = f"The controller failed ({type(error).__name__}), and will start anew"
        self.failsafe.report_fault("controller", text, now_s)

    def _estimate_saving(self, now_s: int, run: Runner) -> None:
        if self.identification.knows_house:  # the error of a guessed house would pass for a saving
            chosen = self.settings.scenario
            changes = {"comfort": chosen.comfort, "trial": chosen.trial}
            model = self.identification.scenario.model_copy(update=changes)
            self.statistics.renew_estimate(model, self.costs, now_s, run)
            if self.sender.observes and (controller := self.decisions.controller):
                self.statistics.renew_prediction(controller.scenario, controller.limits, now_s, run)
