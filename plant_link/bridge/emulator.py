"""An emulator of the device that a profile describes, backed by a simulated plant.

It shows that a profile and a bridge work together. It cannot show that the profile matches the
real device.
"""

import threading
from collections.abc import Callable
from typing import Any

from building.signals import SG_STATES, SIGNED_FIELDS, Measurement, Setpoint, SgReady
from plant_link.bridge.profile import POWERS, TARGETS, DeviceProfile, Input, Output, Value
from plant_link.clock import Clock
from plant_link.protocol import Plant, PlantError

EXPIRY_FACTOR = 2.5
"""A value written to an output with `refresh_s` expires after this many times that."""
_POWER_WINDOW_S = 60.0
_HOLD_S = 3600


class DeviceEmulator:
    """A device that passes its outputs to a plant as a setpoint, and reports the plant's sensors.

    Like a real unit, it keeps what was written even after the writer has gone.

    Attributes
    ----------
    profile : DeviceProfile
        The device's description.
    readings : dict
        The readings at the last tick, by name, in heatshift's units.
    on_tick : callable
        Called at the end of each tick.
    """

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
        """Set an output, from any thread. It takes effect at the next tick."""
        with self._lock:
            self._written[name] = value, self._clock.elapsed_s()

    def output_value(self, name: str) -> Value:
        """Return an output's value: the last one written, unless that has expired."""
        output = self.profile.write[name]
        with self._lock:
            value, at_s = self._written.get(name, (_default_value(output), 0.0))
        has_expired = output.refresh_s and (
            self._clock.elapsed_s() - at_s > EXPIRY_FACTOR * output.refresh_s
        )
        return _default_value(output) if has_expired else value

    def shown(self) -> list[tuple[Input, float | None]]:
        """Return what the device shows at each point that can be read.

        The first part of a sum has what its other parts leave, which is all unless they are
        readings of their own. The parts of any other reading all have its value.
        """
        profile = self.profile
        shown = [
            (point, point.equals) for point in (*profile.show.values(), *profile.require.values())
        ]
        own = {(point.place, point.key): name for name, point in profile.read.items()}
        for name, point in profile.read.items():
            value = self.readings.get(name)
            rest = [value] * len(point.also)
            if value is not None and point.combine == "sum":
                names = (own.get((part.place, part.key), "") for part in point.also)
                rest = [self.readings.get(other) or 0.0 for other in names]
                value -= sum(filter(None, rest))
            shown += zip(point.parts, [value, *rest], strict=True)
        for name, output in profile.write.items():
            if output.read_back and not isinstance(held := self.output_value(name), str):
                shown.append((output.read_back, held))
        return shown

    def tick(self) -> None:
        """Apply the outputs to the plant, and update the readings."""
        setpoint, now_s = self._commanded_setpoint(), self._clock.elapsed_s()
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
        if (seconds := (now.time - before.time).total_seconds()) >= _POWER_WINDOW_S:
            self._metered = now
            for power, meter in POWERS.items():
                kwh = (getattr(now, meter) or 0) - (getattr(before, meter) or 0)
                self._powers_kw[power] = max(3600 * kwh / seconds, 0)

    def _commanded_setpoint(self) -> Setpoint:
        outputs = self.profile.write
        values = {name: self.output_value(name) for name in outputs}
        fields: dict[str, Any] = {}
        for field in self.profile.takes:
            switches = [values[n] == o.on for n, o in outputs.items() if o.when in (field, "any")]
            if not all(switches):
                continue
            if field not in TARGETS:
                fields[field] = self._sg_ready_state(values)
            elif not isinstance(value := values[field], str):
                has_switch = any(output.when == field for output in outputs.values())
                if has_switch or value != _default_value(outputs[field]):
                    fields[field] = value if field in SIGNED_FIELDS else max(value, 0.0)
        return Setpoint(**fields)

    def _sg_ready_state(self, values: dict[str, Value]) -> SgReady | None:
        contacts = {n: o.states for n, o in self.profile.write.items() if o.states}
        matching = [s for s in SG_STATES if all(values[n] == by[s] for n, by in contacts.items())]
        return matching[0] if matching and "normal" not in matching else None


def _default_value(output: Output) -> Value:
    return 0.0 if output.normal_value is None else output.normal_value
