"""Drive a unit's outputs with as few writes as possible, and restore them afterwards.

`Outputs` decides what to write. `WriteLog` keeps on disk what was changed and how often, so that
both survive a crash.
"""

import logging
import math
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress

from plant_link.bridge.profile import TARGETS, DeviceProfile, Output, Value
from plant_link.bridge.transport import DeviceError, Transports, UnreachableError
from plant_link.clock import Clock
from plant_link.protocol import LinkError
from plant_link.state_folder import StateFolder

FORMAT_VERSION = 1
SETTLING_S = 5.0
"""How long a unit may take to show a value that it was sent."""
MAX_TRIES = 3
_SLOW_RETRY_S = 3600.0
_FILE = "bridge.json"
_DAY_S = 86_400

_log = logging.getLogger(__name__)


class WriteLog:
    """The persistent record of changed outputs, and of the writes in the last 24 hours.

    It is saved before each write, so after a crash it errs towards restoring too much. A method
    that cannot save it raises `DeviceError`.

    Attributes
    ----------
    changed : dict
        By name, each output that the bridge has changed and the value that restores it. The whole
        output is kept, so that it is restored even if the profile has been edited since.
    """

    def __init__(self, folder: StateFolder):
        self._folder, stored = folder, folder.read(_FILE, FORMAT_VERSION)
        self.changed: dict[str, tuple[Output, Value | None]] = {}
        try:
            for name, entry in stored.get("changed", {}).items():
                self.changed[name] = Output.model_validate(entry["output"]), entry["normal"]
            writes = stored.get("writes_s", {}).items()
            self._writes_s = {place: list(map(float, times_s)) for place, times_s in writes}
        except (AttributeError, KeyError, TypeError, ValueError):
            raise folder.damaged(_FILE) from None

    def writes_in_a_day(self, output: Output, now_s: float) -> int:
        """Count the writes to an output within 24 hours of `now_s` [s since 1970]."""
        return len(self._recent(output, now_s))

    def record_change(self, name: str, output: Output, normal: Value | None) -> None:
        """Record that an output is about to change, and that `normal` restores it."""
        self.changed[name] = output, normal
        try:
            self._save()
        except DeviceError:
            del self.changed[name]
            raise

    def record_restore(self, name: str) -> None:
        """Record that an output has its normal value again."""
        del self.changed[name]
        self._save()

    def record_write(self, output: Output, now_s: float) -> None:
        """Count a write at `now_s` [s since 1970] against the output's daily limit."""
        self._writes_s[output.place] = [*self._recent(output, now_s), now_s]
        self._save()

    def _recent(self, output: Output, now_s: float) -> list[float]:
        return [s for s in self._writes_s.get(output.place, []) if abs(now_s - s) < _DAY_S]

    def _save(self) -> None:
        changed = {
            name: {"output": output.model_dump(exclude_unset=True), "normal": normal}
            for name, (output, normal) in self.changed.items()
        }
        try:
            self._folder.write(
                _FILE, FORMAT_VERSION, {"changed": changed, "writes_s": self._writes_s}
            )
        except OSError as error:
            raise DeviceError(
                f"the bridge cannot write to {self._folder.path} ({error.strerror}), so it could "
                "not undo a change after a crash; make room there"
            ) from None


class Outputs:
    """The writer of a unit's outputs, which applies dead bands and the daily write limit.

    Each call reads back what the previous one wrote, and writes again what the unit has lost.

    Raises
    ------
    LinkError
        If the write log holds a change that no transport of this profile can undo.
    """

    def __init__(
        self, profile: DeviceProfile, transports: Transports, write_log: WriteLog, clock: Clock
    ):
        self._profile, self._transports, self._write_log, self._clock = (
            profile,
            transports,
            write_log,
            clock,
        )
        self._written: dict[str, tuple[Value, float]] = {}
        self._tries: Counter[str] = Counter()
        self._unsettled = set(write_log.changed)
        """Outputs with a write that may yet take effect, so that reading them proves nothing."""
        for name, (output, normal) in write_log.changed.items():
            if not transports.reaches(output):
                raise LinkError(
                    f"an earlier run changed {output.place} ({name}), which this profile cannot "
                    f"reach; start once with that profile, or set it to {normal} by hand and "
                    "remove bridge.json from --state"
                )

    @property
    def are_restored(self) -> bool:
        """Whether every output has its normal value."""
        return not self._write_log.changed

    def drive(self, targets: Mapping[str, Value]) -> None:
        """Write the target values, and restore every other output.

        Restoring comes first, so that between two SG-Ready states the contacts pass through none
        but the normal one. A switch goes off before its value is restored, and on after it is set.

        Parameters
        ----------
        targets
            Values by output name. Empty targets return the unit to its own control.

        Raises
        ------
        DeviceError
            If a write fails, does not take effect, or would exceed the daily limit.
        """
        changed, outputs = self._write_log.changed, self._profile.write
        stale = [n for n, (out, _) in changed.items() if n not in targets or out != outputs[n]]
        faults: list[DeviceError] = []
        for name in sorted(stale, key=lambda name: not changed[name][0].when):
            try:
                self._restore(name)
            except UnreachableError as error:
                faults.append(error)
                if len({output.topic is None for output, _ in changed.values()}) == 1:
                    break
            except DeviceError as error:
                faults.append(error)
        if faults:
            raise faults[0]
        for name in sorted(targets, key=lambda name: bool(outputs[name].when)):
            self._set(name, outputs[name], targets[name])

    def _set(self, name: str, output: Output, value: Value) -> None:
        current, budget = (
            self._transports.of(output).read_back(output),
            self._profile.limits.writes_per_day,
        )
        if name not in self._write_log.changed:
            normal = output.normal_value
            if normal is None and not output.refresh_s and (normal := current) is None:
                raise DeviceError(f"{output.place} holds no value to go back to; give it `normal`")
            self._write_log.record_change(name, output, normal)
        last, since_s = self._last(name)
        if _is_near(output, current, value, output.dead_band * (name in TARGETS)):
            self._tries[name] = 0
            if not output.refresh_s or since_s < output.refresh_s:
                return
        elif last is None or _is_near(output, current, last):
            self._tries[name] = 0
        elif last == value and since_s < SETTLING_S:
            return
        elif self._tries[name] >= MAX_TRIES:
            self._tries[name] = 0
            raise DeviceError(
                f"{output.place} does not keep {last}; check that the unit allows writing there"
            )
        if output.stored:
            if self._write_log.writes_in_a_day(output, self._clock.now_s()) >= budget:
                raise DeviceError(
                    f"{output.place} has had its {budget} writes in 24 hours; widen its dead_band, "
                    "or set stored = false if the unit does not store it"
                )
            self._write_log.record_write(output, self._clock.now_s())
        self._write(name, output, value)

    def _restore(self, name: str) -> None:
        """Restore an output, regardless of the daily limit and of whether the log can be saved."""
        output, normal = self._write_log.changed[name]
        transport, (last, since_s) = self._transports.of(output), self._last(name)
        is_unsettled = name in self._unsettled
        if normal is not None and (
            is_unsettled or not _is_near(output, transport.read_back(output), normal)
        ):
            if last != normal:
                self._tries[name] = 0
            wait_s = _SLOW_RETRY_S if self._tries[name] >= MAX_TRIES else SETTLING_S
            if is_unsettled or last != normal or since_s >= wait_s:
                self._write(name, output, normal)
                self._unsettled.discard(name)
                if output.stored:
                    with suppress(DeviceError):
                        self._write_log.record_write(output, self._clock.now_s())
            if not _is_near(output, transport.read_back(output), normal):
                if self._tries[name] < MAX_TRIES:
                    return
                raise DeviceError(
                    f"{output.place} does not go back to {normal}; set it at the unit"
                )
        self._written.pop(name, None)
        with suppress(DeviceError):
            self._write_log.record_restore(name)

    def _last(self, name: str) -> tuple[Value | None, float]:
        value, at_s = self._written.get(name, (None, -math.inf))
        return value, self._clock.elapsed_s() - at_s

    def _write(self, name: str, output: Output, value: Value) -> None:
        self._unsettled.add(name)
        self._transports.of(output).write(output, value)
        _log.debug("Wrote %s to %s (%s).", value, output.place, name)
        self._written[name] = value, self._clock.elapsed_s()
        self._tries[name] += 1


def _is_near(output: Output, current: Value | None, value: Value, dead_band: float = 0.0) -> bool:
    if current is None or isinstance(current, str) or isinstance(value, str):
        return current == value
    resolution = 0 if output.topic or output.type == "float32" else output.scale / 2
    return abs(current - value) <= max(dead_band, resolution) + 1e-4
