"""The faults for which the unit is left to its onboard control."""

import math

from building import Setpoint
from heatshift.service.alarms import Alarms
from heatshift.service.wording import setpoint_text

SAFETY_MARGIN_K = 1.0
"""Floor heating is slow, so the unit takes over this far above the safety minimum."""
RETRY_AFTER_FAULT_S = 600
"""How long the unit stays under its onboard control after a fault."""
_HYSTERESIS_K, _SAFETY_BELOW_BAND_K = 0.5, 2.0


def held_text(holder: str) -> str:
    """Say that another service holds the plant."""
    return (
        f"another heatshift ({holder}) controls this plant; stop one of the two, or add --observe. "
        "One that was killed lets go after three of its polls"
    )


def out_of_contact_text(last_sent: Setpoint | None, what_else: str) -> str:
    """Say that the unit cannot be reached, what it may be left at, and what to check."""
    state = "It was under its own control, so the house should stay warm"
    if last_sent and (words := setpoint_text(last_sent)):
        state = f"It may still be set to {words}, so the house may cool or overheat"
    return f"heatshift cannot reach the heat pump. {state}. Check its display, and {what_else}"


class Failsafe:
    """Tracks the faults that forbid a setpoint, and raises a critical alarm for each."""

    def __init__(self, alarms: Alarms, safety_min_c: float):
        self._alarms, self._safety_min_c, self._coldest_c = alarms, safety_min_c, math.inf
        self._reasons: dict[str, str] = {}
        self._faults_s: dict[str, tuple[int, int]] = {}
        """When each fault was reported, and for how long it holds."""

    @property
    def reason(self) -> str | None:
        """The oldest of them, or None."""
        return next(iter(self._reasons.values()), None)

    @property
    def may_plan(self) -> bool:
        """Whether the controller can run. It does where it can, to keep its estimate current."""
        return not self._reasons.keys() & {"blind", "controller", "room_sensor"}

    def update(self, zone_c: float | None, min_c: float, now_s: int) -> None:
        """Check the room's reading against the safety minimum, and let reported faults expire."""
        if zone_c is not None:
            safety_c = min(self._safety_min_c, min_c - _SAFETY_BELOW_BAND_K)
            is_cold = zone_c < safety_c + SAFETY_MARGIN_K + _HYSTERESIS_K * self.holds("cold")
            self._coldest_c = min(self._coldest_c, zone_c) if is_cold else math.inf
            text = (
                f"the room is at {zone_c:.1f} °C, and its safety minimum is {safety_c:g} °C. The "
                "heat pump now runs by its own settings; check it, and look for an open window"
            )
            self.set("cold", text * is_cold, f"The room fell to {self._coldest_c:.1f} °C.")
        for name, (then_s, for_s) in list(self._faults_s.items()):
            if abs(now_s - then_s) >= for_s:  # its alarm stays until a success, so a repeat is one
                del self._faults_s[name], self._reasons[name]

    def report_fault(
        self, name: str, text: str, now_s: int, for_s: int = RETRY_AFTER_FAULT_S
    ) -> None:
        """Raise the alarm `name`, and send no setpoint for `for_s` seconds."""
        self._faults_s[name] = now_s, for_s
        self.set(name, text)

    def holds(self, name: str) -> bool:
        """Whether this is among the reasons to send no setpoint."""
        return name in self._reasons

    def set(self, name: str, text: str | None, summary: str = "") -> None:
        """Raise the alarm `name` and send no setpoint, until it is set without a text."""
        self._alarms.set(name, text, critical=True, summary=summary)
        if text:
            self._reasons[name] = text
        else:
            self._reasons.pop(name, None)
