"""The bridge, which presents a real unit as a `Plant`."""

import logging
import math
import statistics
from collections.abc import Callable, Mapping
from datetime import UTC, datetime

from building.signals import RANGES, SENSORS, Measurement, Setpoint
from plant_link.bridge.outputs import Outputs
from plant_link.bridge.profile import POWERS, DeviceProfile, Input
from plant_link.bridge.transport import DeviceError, Result, Transports, named_parts
from plant_link.clock import Clock, TimeScale, pace_to_json
from plant_link.protocol import Message, PlantError, Reading, limits_to_json
from plant_link.state_folder import StateFolder

POLL_S = 10.0
SG_READY_TIMEOUT_S = 300.0
"""How long the unit may show another SG-Ready state than it was sent."""
_FRESH_S = 1.0
_MAX_POWER_GAP_S = 900.0
_RULES: dict[str, Callable[[list[float]], float]] = {
    "sum": math.fsum,
    "mean": statistics.fmean,
    "median": statistics.median,
    "coldest": min,
}

_log = logging.getLogger(__name__)


class Bridge:
    """A `Plant` that reads and writes a real unit.

    It writes nothing until it gets a setpoint, unless a crash has left a change to undo. Call
    `tick` often, because that releases the unit when setpoints stop coming.

    Parameters
    ----------
    profile
        The unit's inputs, outputs and limits.
    transports
        The connections to the unit.
    folder
        Has the record of what earlier runs have changed.
    clock
        The time for holds, polls and measurements.
    run
        Does each job that talks to the unit, and is told whether a reply waits for it. It may
        return before the job has ended.
    """

    def __init__(
        self,
        profile: DeviceProfile,
        transports: Transports,
        folder: StateFolder,
        clock: Clock,
        run: Callable[[Callable[[], None], bool], None] = lambda job, _: job(),
    ):
        self._profile, self._transports, self._clock, self._run = profile, transports, clock, run
        self.outputs = Outputs(profile, transports, folder, clock)
        self._setpoint: Setpoint | None = None
        self._until_s = self._state_matched_s = 0.0
        self._polled_s = -math.inf
        self._values: dict[str, float] = {}
        self._meters_kwh = dict.fromkeys(POWERS, 0.0)
        self._faults: dict[str, str] = {}

    def describe(self) -> Message:
        """Describe the unit's interfaces, whether a setpoint holds, and any current faults."""
        limits = dict(self.outputs.limits)
        if self._profile.shares_room_setpoint:
            limits["cooling_temp_c"] = limits["zone_temp_c"]
        return {
            "clock": "wall",
            "accepts": self._profile.accepts,
            "takes": self._profile.takes,
            "limits": limits_to_json(limits),
            **({"sg_states": states} if (states := self._profile.sg_states) else {}),
            "name": self._profile.name,
            "holding": self._setpoint is not None,
            "stuck": "hand-back" in (faults := self._faults.copy()),
            "faults": list(dict.fromkeys(faults.values())),
            **(pace_to_json(self._clock) if isinstance(self._clock, TimeScale) else {}),
        }

    def measure(self) -> Reading:
        """Read the sensors. A meter that the unit lacks is integrated from its power, if any."""
        if self._clock.elapsed_s() - self._polled_s > _FRESH_S:
            self._run(self._poll, True)
        return self._reading()

    def _reading(self) -> Reading:
        sensors = {name: self._values.get(name) for name in SENSORS}
        for power, meter in POWERS.items():
            if meter not in self._profile.read and power in self._values:
                sensors[meter] = round(self._meters_kwh[power], 4)
        time = datetime.fromtimestamp(int(self._clock.now_s()), UTC)
        return Reading(Measurement(time=time, **sensors))

    def apply(self, setpoint: Setpoint, hold_s: float) -> Reading:
        """Write a setpoint, which holds for `hold_s` seconds, up to the profile's limit.

        Fields for which the profile has no output stay under the unit's own control.

        Raises
        ------
        PlantError
            If the unit takes none of the given fields, or the setpoint cannot be applied.
        """
        given = [name for name, value in vars(setpoint).items() if value is not None]
        if given and not set(given) & set(self._profile.takes):
            takes = ", ".join(self._profile.takes) or "nothing: its profile has no [write]"
            raise PlantError("bad_request", f"it takes no {given[0]}, only {takes}")
        setpoint, now_s = self._profile.allowed(setpoint), self._clock.elapsed_s()
        if self._setpoint is None or self._setpoint.sg_ready != setpoint.sg_ready:
            self._state_matched_s = now_s
        self._until_s = now_s + min(hold_s, 60 * self._profile.limits.max_hold_minutes)
        self._setpoint = setpoint
        self._run(self._poll if now_s - self._polled_s > _FRESH_S else self._drive, True)
        if self._setpoint is None:
            raise PlantError("device_error", self._faults["setpoint"])
        return self._reading()

    def release(self) -> None:
        """End the setpoint and restore the outputs. `tick` retries any that fail."""
        self._setpoint = None
        self._set_fault("setpoint", None)
        self._run(self._drive, True)

    def reset(self) -> None:
        """Raise PlantError, because a real unit cannot be reset."""
        raise PlantError("bad_request", "a real unit cannot be reset")

    @property
    def is_released(self) -> bool:
        """Whether every output is restored, so that the unit is under its own control."""
        return self.outputs.are_restored

    def tick(self) -> None:
        """Release the unit if the hold has ended, and poll it if that is due."""
        now_s = self._clock.elapsed_s()
        if self._setpoint and now_s >= self._until_s:
            _log.warning("No new setpoint has come, so the unit is handed back.")
            self.release()
        if now_s - self._polled_s >= POLL_S:
            self._run(self._poll, False)

    def _poll(self) -> None:
        before, hours = self._values, (self._clock.elapsed_s() - self._polled_s) / 3600
        points = self._profile.read | {f"require.{n}": p for n, p in self._profile.require.items()}
        self._polled_s, found = self._clock.elapsed_s(), self._transports.read_all(points)
        values = {name: self._combined(name, point, found) for name, point in points.items()}
        self._values = found_kw = {name: v for name, v in values.items() if v is not None}
        if found_kw.keys() & {"import_kw", "export_kw"}:  # either may be the net power, with a sign
            net_kw = found_kw.get("import_kw", 0) - found_kw.get("export_kw", 0)
            self._values |= {"import_kw": max(net_kw, 0), "export_kw": max(-net_kw, 0)}
        for power in POWERS.keys() & before.keys() & self._values.keys():
            if 3600 * hours < _MAX_POWER_GAP_S:
                self._meters_kwh[power] += (before[power] + self._values[power]) / 2 * hours
        self._drive()

    def _combined(self, name: str, point: Input, found: Mapping[str, Result]) -> float | None:
        """Return a reading from those of its parts that work, and note the faults of the rest."""
        low, high = RANGES.get(name, (-math.inf, math.inf)) if point.also else (-math.inf, math.inf)
        values = []
        for key, part in named_parts({name: point}).items():
            value, fault = found[key], None
            if isinstance(value, DeviceError):
                fault = value
            elif value is not None and low <= value <= high:
                values.append(value)
            elif point.also:
                fault = DeviceError(
                    f"{part.place} has no usable value for {name}; check its sensor"
                )
            self._set_fault(key, fault)
        if not values or (point.combine == "sum" and len(values) < len(point.parts)):
            return None
        return round(_RULES[point.combine or "sum"](values), 6)

    def _drive(self) -> None:
        """Apply the whole setpoint. If any part of it fails, restore every output."""
        if setpoint := self._setpoint:
            try:
                self._check_unit(setpoint)
                self.outputs.drive(self._profile.outputs_for(setpoint))
            except DeviceError as error:
                self._set_fault("setpoint", error)
                self._setpoint = None
            else:
                self._set_fault("setpoint", None)
                self._set_fault("hand-back", None)
                return
        try:
            self.outputs.drive({})
        except DeviceError as error:
            self._set_fault("hand-back", DeviceError(f"the unit is not handed back yet: {error}"))
        else:
            self._set_fault("hand-back", None)

    def _check_unit(self, setpoint: Setpoint) -> None:
        min_room_c, now_s = self._profile.limits.min_room_c, self._clock.elapsed_s()
        if self._values.get("zone_temp_c", min_room_c) < min_room_c:
            raise DeviceError(f"the room is below limits.min_room_c, {min_room_c:g} °C")
        if "cooling_mode" in self._profile.read:
            for mode, name in enumerate(("zone_temp_c", "cooling_temp_c")):
                if vars(setpoint)[name] is not None and self._values.get("cooling_mode") != mode:
                    raise DeviceError(f"the unit is not set to {('heat', 'cool')[mode]}")
        for name, point in self._profile.require.items():
            if (value := self._values.get(f"require.{name}")) is None:
                raise DeviceError(
                    f"{name} ({point.place}) is not known, and nothing is sent until it is; "
                    "if that lasts, check that the unit reports it"
                )
            if value != point.equals:
                raise DeviceError(
                    f"{name} ({point.place}) is {value:g}, "
                    f"and this profile needs {point.equals:g}; set that at the unit"
                )
        source, shown = self._profile.read.get("sg_ready"), self._values.get("sg_ready")
        states = source.states if source else None
        if not (states and setpoint.sg_ready) or shown in (None, states[setpoint.sg_ready]):
            self._state_matched_s = now_s
        elif now_s - self._state_matched_s > SG_READY_TIMEOUT_S:
            raise DeviceError(
                f"the unit was sent {setpoint.sg_ready} and shows state {shown:g}; "
                "check the order of the SG-Ready inputs in the profile"
            )

    def _set_fault(self, name: str, fault: DeviceError | None) -> None:
        """Set or clear a fault. It is logged when it begins, and once for all that it affects."""
        if fault is None:
            self._faults.pop(name, None)
            return
        if str(fault) not in self._faults.copy().values():
            _log.warning("Fault: %s.", fault)
        self._faults[name] = str(fault)
