"""The other side of a profile: a plant that behaves as the device which the profile describes.

It shows that a profile and a bridge work together. It cannot show that the profile is right.
"""

import threading
from collections.abc import Callable
from typing import Any

from building.signals import Measurement, Setpoint, SgReady
from plant_link.bridge.profile import POWERS, SG_STATES, TARGETS, DeviceProfile, Output, Value
from plant_link.clock import Clock
from plant_link.protocol import Plant, PlantError

FORGETS_AFTER = 2.5
"""An output with `refresh_s` lapses after this many times that."""
_POWER_OVER_S = 60.0
_HOLD_S = 3600


class DeviceEmulator:
    """Like a real unit it keeps what was written for good, whatever becomes of the writer."""

    def __init__(self, profile: DeviceProfile, plant: Plant, clock: Clock):
        self.profile, self._plant, self._clock = profile, plant, clock
        self._lock = threading.Lock()
        self._written: dict[str, tuple[Value, float]] = {}
        self._setpoint, self._renewed_s = Setpoint(), 0.0
        self._metered: Measurement | None = None
        self._powers_kw = dict.fromkeys(POWERS, 0.0)
        self.readings: dict[str, float | None] = {}
        self.on_tick: Callable[[], None] = lambda: None
        self.tick()

    def write(self, name: str, value: Value) -> None:
        """From any thread. It takes effect at the next tick."""
        with self._lock:
            self._written[name] = value, self._clock.elapsed_s()

    def held(self, name: str) -> Value:
        output = self.profile.write[name]
        with self._lock:
            value, at_s = self._written.get(name, (_untouched(output), 0.0))
        lapsed = output.refresh_s and (
            self._clock.elapsed_s() - at_s > FORGETS_AFTER * output.refresh_s
        )
        return _untouched(output) if lapsed else value

    def tick(self) -> None:
        setpoint, now_s = self._ordered(), self._clock.elapsed_s()
        try:
            is_due = setpoint != Setpoint() and now_s - self._renewed_s > _HOLD_S / 2
            if setpoint != self._setpoint or is_due:
                self._setpoint, self._renewed_s = setpoint, now_s
                self._plant.apply(setpoint, _HOLD_S)
            measurement = self._plant.measure().measurement
        except PlantError:
            self.readings = {}
        else:
            self._measure_power(measurement)
            shown = self.profile.read.get("sg_ready")
            state = shown.states[setpoint.sg_ready or "normal"] if shown and shown.states else None
            self.readings = vars(measurement) | self._powers_kw | {"sg_ready": state}
        self.on_tick()

    def _measure_power(self, now: Measurement) -> None:
        before = self._metered = self._metered or now
        if (seconds := (now.time - before.time).total_seconds()) >= _POWER_OVER_S:
            self._metered = now
            for power, meter in POWERS.items():
                kwh = (getattr(now, meter) or 0) - (getattr(before, meter) or 0)
                self._powers_kw[power] = max(3600 * kwh / seconds, 0)

    def _ordered(self) -> Setpoint:
        outputs = self.profile.write
        held = {name: self.held(name) for name in outputs}
        order: dict[str, Any] = {}
        for field in self.profile.takes:
            switches = [held[n] == o.on for n, o in outputs.items() if o.when in (field, "any")]
            if not all(switches):
                continue
            if field not in TARGETS:
                order[field] = self._state(held)
            elif not isinstance(value := held[field], str):
                has_its_own = any(output.when == field for output in outputs.values())
                if has_its_own or value != _untouched(outputs[field]):
                    order[field] = max(value, 0.0)
        return Setpoint(**order)

    def _state(self, held: dict[str, Value]) -> SgReady | None:
        contacts = {n: o.states for n, o in self.profile.write.items() if o.states}
        fitting = [s for s in SG_STATES if all(held[n] == by[s] for n, by in contacts.items())]
        return fitting[0] if fitting and "normal" not in fitting else None


def _untouched(output: Output) -> Value:
    return 0.0 if output.resting is None else output.resting
