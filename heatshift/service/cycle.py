"""One cycle of the service: read the plant, decide if that is due, and see the order through."""

import json
import logging
from contextlib import suppress
from dataclasses import replace

from building import Measurement
from building.onboard_control import INTERFACES
from building.signals import SENSORS
from building.time_windows import DAY_S
from heatshift.errors import HeatshiftError
from heatshift.scenario.loading import load_scenario
from heatshift.service.background import Background
from heatshift.service.context import ServiceContext
from heatshift.service.controller import LiveController, PlanRecord
from heatshift.service.delivery import PendingSetpoint, SetpointSender
from heatshift.service.failsafe import Failsafe
from heatshift.service.history import Metering
from heatshift.service.horizon_data import OverriddenHorizonData
from heatshift.service.sensors import Sensors
from plant_link import LinkError, PlantClient, PlantError
from plant_link.protocol import Message

LEAST_POLL_REAL_S = 0.1
_LAST_MOMENT_S = 120
"""So close to a step's end, news waits for the next step."""
_JUMP_SHOWN_S = 3600
_FALLBACKS = {
    "second_solver": "The preferred solver failed, and the second made the plan",
    "last_plan": "No solver found a plan, so the last one is followed",
    "heating_curve": "There is no plan, so the unit follows a heating curve",
}

_log = logging.getLogger(__name__)


class Cycle:
    """No fault gets out of `run`. Each ends with an alarm and the unit under its own control."""

    def __init__(self, parts: ServiceContext, plant: PlantClient, observe: bool):
        self.parts, self.observe, self._plant = parts, observe, plant
        scenario, memory = parts.scenario, parts.memory
        self.background = Background(parts)
        self.courier = SetpointSender(plant, parts.journal, observe, memory.get("courier", {}))
        self.wishes = OverriddenHorizonData(scenario, parts.history, parts.overrides)
        self.handover = Failsafe(parts, self.wishes)
        self._sensors = Sensors(scenario.service, parts.alarms, memory.get("sensors", {}))
        self._metering = Metering(parts.history, memory.get("meters", {}))
        self._pilot: LiveController | None = None
        self._model = parts.learner.scenario
        self._pilot_memory = memory.get("pilot", {})
        self._wished: str = memory.get("wished", "{}")
        self._hot_water_peak_c = 0.0
        self._pruned_day = self._jumped_s = 0
        self.measurement: Measurement | None = None
        self.is_connected = self.is_stuck = False

    @property
    def plan(self) -> PlanRecord | None:
        return pilot.plan if (pilot := self._pilot) else None

    @property
    def poll_s(self) -> float:
        return max(self.parts.scenario.service.poll_s, LEAST_POLL_REAL_S * self.parts.clock.speed)

    def run(self) -> None:
        parts = self.parts
        try:
            self._with_the_plant()
        except LinkError as error:
            self.is_connected = False
            parts.alarms.set("plant", str(error), critical=True)
        except Exception as error:  # whatever it is, the house must stay warm
            self._start_anew(error, int(parts.clock.now_s()))
            with suppress(LinkError):
                self.courier.withhold(int(parts.clock.now_s()))
        else:
            self.is_connected = True
            parts.alarms.set("plant", None)
        parts.journal.commit()
        if self._pruned_day != (day := int(parts.clock.now_s()) // DAY_S):
            parts.journal.damage = None if self._pruned_day else parts.journal.damage
            self._pruned_day = day
            parts.journal.prune(parts.scenario.service.retention_days)
        parts.alarms.set("disk", parts.journal.fault)
        parts.alarms.set("records", parts.journal.damage)

    def _with_the_plant(self) -> None:
        parts, description = self.parts, self._plant.describe()
        measurement = self._plant.measure().measurement
        jump_s = parts.clock.follow(description, measurement.time.timestamp())
        now_s = int(parts.clock.now_s())
        self._after_a_jump(jump_s, now_s)
        self._take_in(self._sensors.checked(measurement, now_s))
        faults = description.get("faults")
        told = "; ".join(map(str, faults[:3])) if isinstance(faults, list) else ""
        parts.alarms.set("device", told and f"The plant reports: {told}")
        self.is_stuck = description.get("stuck") is True
        stuck = "The unit cannot be reached to hand it back, and may be keeping its last order"
        parts.alarms.set("stuck", stuck if self.is_stuck else None, critical=True)
        if description.get("holding") is False and self.courier.thinks_it_is_held(now_s):
            dropped = f"the plant has dropped its setpoint: {told or 'it gives no reason'}"
            self.handover.after_fault("refusal", dropped, now_s)
        if parts.clock.is_simulated:
            self.background.catch_up(now_s)
        try:
            self._control(description, now_s)
        finally:
            if not parts.clock.is_simulated:
                self.background.wake(now_s)

    def _after_a_jump(self, jump_s: float, now_s: int) -> None:
        alarms = self.parts.alarms
        if jump_s:
            self._jumped_s = now_s
            alarms.set("clock", f"The clock jumped by {jump_s / 60:+,.0f} minutes")
            self.courier.order = None
            if self._pilot:
                self._pilot.controller.forget_the_state()
        elif abs(now_s - self._jumped_s) > _JUMP_SHOWN_S:
            alarms.set("clock", None)

    def _take_in(self, measurement: Measurement) -> None:
        journal, self.measurement = self.parts.journal, measurement
        self._metering.take(measurement)
        hot_c = measurement.hot_water_peak_c or measurement.hot_water_temp_c or 0.0
        self._hot_water_peak_c = max(self._hot_water_peak_c, hot_c)
        readings = (getattr(measurement, name) for name in SENSORS)
        journal.add("measurements", (int(measurement.time.timestamp()), *readings))
        journal.remember("timezone", self.parts.scenario.site.timezone)
        journal.remember("prices_are_all_in", self.parts.history.prices_are_all_in)
        journal.remember("clock", self.parts.clock.state_dict())
        journal.remember("sensors", self._sensors.state_dict())
        journal.remember("meters", self._metering.state_dict())

    def _control(self, description: Message, now_s: int) -> None:
        assert self.measurement is not None
        handover, courier = self.handover, self.courier
        handover.review(self.measurement, self._sensors.why_blind)
        try:
            pilot = self._pilot_for(description.get("accepts"))
            if handover.may_plan:
                self._decide_if_due(pilot, self.measurement, now_s)
                handover.has_worked("controller")
        except HeatshiftError as error:
            handover.after_fault("controller", str(error), now_s)
        except Exception as error:
            self._start_anew(error, now_s)
        if courier.order and not (self.observe or handover.reason):
            try:
                courier.deliver(now_s)
                handover.has_worked("refusal")
                return
            except PlantError as error:
                handover.after_fault("refusal", str(error), now_s)
        courier.withhold(now_s)
        if self.parts.clock.is_simulated:
            step_s = self.parts.scenario.step_s
            courier.let_time_pass(step_s - now_s % step_s)

    def _start_anew(self, error: Exception, now_s: int) -> None:
        if self.handover.may_plan:  # or it has been logged within the last minutes
            _log.exception("The control step failed.")
        self._pilot, self._pilot_memory, self.courier.order = None, {}, None
        text = f"The controller failed ({type(error).__name__}), and will start anew"
        self.handover.after_fault("controller", text, now_s)

    def _pilot_for(self, said: object) -> LiveController:
        parts, wanted = self.parts, self.parts.scenario.unit.accepts
        offered = [name for name in INTERFACES if not isinstance(said, list) or name in said]
        if not (offered or self.observe):
            raise HeatshiftError("the plant takes no kind of setpoint; check its profile's [write]")
        accepts = tuple([name for name in wanted if name in offered] or offered or wanted)
        pilot, learnt = self._pilot, parts.learner.scenario
        if pilot is None or pilot.scenario.unit.accepts != accepts or self._model is not learnt:
            memory = pilot.state_dict() if pilot else self._pilot_memory
            scenario, self._model = load_scenario(learnt, {"unit.accepts": accepts}), learnt
            self._pilot = pilot = LiveController(
                scenario, parts.history, parts.forecasts, self.wishes, memory
            )
        return pilot

    def _decide_if_due(self, pilot: LiveController, measurement: Measurement, now_s: int) -> None:
        step_s, last = pilot.scenario.step_s, self.courier.order
        start_s = now_s // step_s * step_s
        current = self.parts.overrides.current(now_s)
        wished = json.dumps({k: vars(v) for k, v in sorted(current.items()) if k != "pause"})
        is_followed = last is not None and last.is_followed(now_s)
        again = last is not None and last.step_start_s == start_s
        if not again:
            cause: str | None = "a new step"
        elif not is_followed and not (self.observe or self.handover.reason):
            cause = "back in control"
        elif start_s + step_s - now_s < _LAST_MOMENT_S:
            cause = None
        else:
            cause = "an override" if wished != self._wished else pilot.why_plan_again(measurement)
        if cause is None:
            return
        if not is_followed:
            missed = max((start_s - last.step_start_s) // step_s - 1, 0) if last else 0
            pilot.controller.overruled(missed)
        if wished != self._wished:
            pilot.controller.wishes_changed()
        before, self._wished = pilot.plan, wished
        if not again:
            measurement = replace(measurement, hot_water_peak_c=self._hot_water_peak_c or None)
            self._hot_water_peak_c = 0.0
        decision = pilot.decide(measurement, again)
        # The hold reaches a little into the next step, so that no gap opens before its order.
        spare_s = 0 if self.parts.clock.is_simulated else round(2 * max(self.poll_s, 60))
        self.courier.order = PendingSetpoint(
            step_start_s=start_s,
            made_s=now_s,
            until_s=start_s + step_s + spare_s,
            setpoint=decision.setpoint,
            fallback=decision.fallback,
        )
        journal = self.parts.journal
        if pilot.plan and pilot.plan is not before:
            journal.add(
                "plans", (now_s, cause, json.dumps(vars(pilot.plan), separators=(",", ":")))
            )
        journal.remember("pilot", pilot.state_dict())
        journal.remember("wished", wished)
        self.parts.alarms.set("solver", _FALLBACKS.get(decision.fallback or ""))
