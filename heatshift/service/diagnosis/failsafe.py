"""The conditions under which the unit is left to its onboard control."""

from building import Measurement
from heatshift.control.trial import has_control
from heatshift.service.context import ServiceContext
from heatshift.service.loop.horizon_data import OverriddenHorizonData

PAUSED, ON_TRIAL = "heatshift is paused", "the trial has drawn this day for it"
UNKNOWN_HOUSE = "heatshift does not know this house yet"
SAFETY_MARGIN_K = 1.0
"""Floor heating is slow, so the unit takes over this far above the safety minimum."""
_HYSTERESIS_K = 0.5
RETRY_AFTER_FAULT_S = 600
"""How long the unit stays under its onboard control after a fault."""


def held_text(holder: str) -> str:
    """Say that another service holds the plant."""
    return (
        f"another heatshift ({holder}) controls this plant; stop one of the two, or add --observe. "
        "One that was killed lets go after three of its polls"
    )


class Failsafe:
    """Tracks the reasons to send no setpoint: faults, a cold zone, a pause, an unknown house."""

    def __init__(self, context: ServiceContext, horizon_data: OverriddenHorizonData):
        self._context, self._horizon_data = context, horizon_data
        self._reasons: dict[str, str] = {}
        self._faults_s: dict[str, tuple[int, int]] = {}
        """When each fault was reported, and for how long it holds."""

    @property
    def reason(self) -> str | None:
        """The oldest reason to leave the unit to its onboard control, or None."""
        unknown = None if self._context.learner.knows_house else UNKNOWN_HOUSE
        return next(iter(dict(self._reasons).values()), unknown)

    @property
    def may_plan(self) -> bool:
        """Whether the controller can run. It runs in a pause too, to keep its estimate current."""
        return not self._reasons.keys() & {"blind", "controller", "room_sensor"}

    def update(self, measurement: Measurement, sensor_fault: str | None) -> None:
        """Evaluate the conditions again.

        Parameters
        ----------
        measurement
            The validated readings, before any filter.
        sensor_fault
            Why the readings are not enough to control by, or None.
        """
        now_s, zone_c = int(measurement.time.timestamp()), measurement.zone_temp_c
        self.set("blind", sensor_fault)
        if zone_c is not None:
            safety_c = self._horizon_data.safety_min_c(now_s)
            is_cold = zone_c < safety_c + SAFETY_MARGIN_K + _HYSTERESIS_K * (
                "cold" in self._reasons
            )
            text = f"the room is at {zone_c:.1f} °C, and its safety minimum is {safety_c:g} °C"
            self.set("cold", text if is_cold else None)
        for name, (then_s, for_s) in list(self._faults_s.items()):
            if abs(now_s - then_s) >= for_s:
                del self._faults_s[name], self._reasons[name]
        if "pause" in self._context.overrides.current(now_s):
            self._reasons["pause"] = PAUSED
        elif not (
            has_control(self._context.scenario, now_s) or self._context.overrides.in_force(now_s)
        ):
            self._reasons["pause"] = ON_TRIAL
        else:
            self._reasons.pop("pause", None)
        if "pause" in self._reasons and "refusal" not in self._faults_s:
            self.clear_alarm("refusal")  # nothing is sent that could end it

    def report_fault(
        self, name: str, text: str, now_s: int, for_s: int = RETRY_AFTER_FAULT_S
    ) -> None:
        """Raise the critical alarm `name`, and send no setpoint for `for_s` seconds."""
        self._faults_s[name] = now_s, for_s
        self.set(name, text)

    def holds(self, name: str) -> bool:
        """Whether this is among the reasons to send no setpoint."""
        return name in self._reasons

    def clear_alarm(self, name: str) -> None:
        """Clear a fault's alarm after a success, so that a fault which repeats is one alarm."""
        self._context.alarms.set(name, None)

    def set(self, name: str, text: str | None) -> None:
        """Raise the critical alarm `name` and send no setpoint, until it is set to None."""
        self._context.alarms.set(name, text, critical=True)
        if text:
            self._reasons[name] = text
        else:
            self._reasons.pop(name, None)
