"""When the unit is left to its own control, and why."""

from building import Measurement
from heatshift.service.context import ServiceContext
from heatshift.service.horizon_data import OverriddenHorizonData

GUARD_K = 1.0
"""A floor is slow, so the unit takes over this far above the safety minimum."""
_RECOVERED_K = 0.5
AFTER_A_FAULT_S = 600
"""How long the unit is left alone after a fault, before the next attempt."""


class Failsafe:
    def __init__(self, parts: ServiceContext, wishes: OverriddenHorizonData):
        self._parts, self._wishes = parts, wishes
        self._reasons: dict[str, str] = {}
        self._faults_s: dict[str, int] = {}

    @property
    def reason(self) -> str | None:
        return next(iter(dict(self._reasons).values()), None)

    @property
    def may_plan(self) -> bool:
        """Plans are made in a pause too, so that the estimator keeps up."""
        return not self._reasons.keys() & {"blind", "controller"}

    def review(self, measurement: Measurement, why_blind: str | None) -> None:
        now_s, zone_c = int(measurement.time.timestamp()), measurement.zone_temp_c
        self._set("blind", why_blind)
        if zone_c is not None:
            safety_c = self._wishes.safety_min_c(now_s)
            is_cold = zone_c < safety_c + GUARD_K + _RECOVERED_K * ("cold" in self._reasons)
            text = f"the room is at {zone_c:.1f} °C, and its safety minimum is {safety_c:g} °C"
            self._set("cold", text if is_cold else None)
        for name, then_s in list(self._faults_s.items()):
            if abs(now_s - then_s) >= AFTER_A_FAULT_S:
                del self._faults_s[name], self._reasons[name]
        if "pause" in self._parts.overrides.current(now_s):
            self._reasons["pause"] = "heatshift is paused"
            if "refusal" not in self._faults_s:  # nothing is sent that could end its alarm
                self.has_worked("refusal")
        else:
            self._reasons.pop("pause", None)

    def after_fault(self, name: str, text: str, now_s: int) -> None:
        self._faults_s[name] = now_s
        self._set(name, text)

    def has_worked(self, name: str) -> None:
        """Only now is its alarm over, so that a fault which repeats is one alarm."""
        self._parts.alarms.set(name, None)

    def _set(self, name: str, text: str | None) -> None:
        self._parts.alarms.set(name, text, critical=True)
        if text:
            self._reasons[name] = text
        else:
            self._reasons.pop(name, None)
