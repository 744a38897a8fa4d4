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

    Each call reads back what the previous one wrote, and writes again what the unit has lost. A
    value that somebody else has changed is left as they set it.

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
        self._confirmed: dict[str, Value | None] = {}
        """What each output was last seen to hold, since it was last written."""
        self._tries: Counter[str] = Counter()
        self._yielded: tuple[float, str] = -math.inf, ""
        """Until when the unit is left to whoever changed an output, and the fault's text."""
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

        No change of SG-Ready state passes through "blocked", wherever it is cut short: a contact
        that blocks is opened first and closed last, and each waits for the others to be confirmed.
        A switch goes off before its value is restored, and on after it is set. A timer, which
        hands the unit back if the bridge dies, runs for as long as anything is changed.

        Parameters
        ----------
        targets
            Values by output name. Empty targets return the unit to its own control.

        Raises
        ------
        DeviceError
            If a write fails, does not take effect, or would exceed the daily limit.
        """
        if targets and self._clock.elapsed_s() < self._yielded[0]:
            raise DeviceError(self._yielded[1])
        changed, outputs = self._write_log.changed, self._profile.write
        stale = [n for n, (out, _) in changed.items() if n not in targets or out != outputs[n]]
        if not self._restore_all(stale):
            return
        blocking = {name for name in targets if targets[name] == outputs[name].blocking_value}
        for name in sorted(targets, key=lambda name: (_rank(outputs[name]), name in blocking)):
            others = {n: v for n, v in targets.items() if outputs[n].states and n not in blocking}
            if name in blocking and not all(self._holds(outputs[n], v) for n, v in others.items()):
                return
            self._set(name, outputs[name], targets[name])

    def _restore_all(self, names: list[str]) -> bool:
        """Restore outputs, as far as they can be. Return whether no contact is left to follow."""
        outputs = {name: self._write_log.changed[name][0] for name in names}
        blocking = {name for name, output in outputs.items() if output.blocking_value is not None}
        faults: list[DeviceError] = []
        for name in sorted(names, key=lambda name: (name not in blocking, -_rank(outputs[name]))):
            if outputs[name].domain == "timer" and len(self._write_log.changed.keys() & names) > 1:
                continue
            may_block = not blocking.isdisjoint(self._write_log.changed)
            if may_block and outputs[name].states and name not in blocking:
                continue
            try:
                self._restore(name)
            except UnreachableError as error:
                faults.append(error)
                if len({output.kind for output in outputs.values()}) == 1:
                    break
            except DeviceError as error:
                faults.append(error)
        if faults:
            raise faults[0]
        return not any(outputs[name].states for name in self._write_log.changed.keys() & names)

    def _holds(self, output: Output, value: Value) -> bool:
        return _is_near(output, self._transports.of(output).read_back(output), value)

    def _yield_if_changed(self, name: str, output: Output, current: Value | None) -> None:
        """Give an output up if its confirmed value has become one that no restart explains."""
        last, (_, normal) = self._confirmed.get(name), self._write_log.changed[name]
        if last is None or current is None or output.refresh_s or output.states:
            return
        is_lost = not output.stored and normal is not None and _is_near(output, current, normal)
        if is_lost or _is_near(output, current, last):
            return
        hours = self._profile.limits.yield_hours
        text = (
            f"somebody has changed {name} ({output.place}) from {last} to {current}, so the unit "
            f"is left alone for {hours:g} h; restart the bridge to end that sooner"
        )
        self._yielded = self._clock.elapsed_s() + 3600 * hours, text
        self._unsettled.discard(name)
        self._forget(name)
        self._write_log.record_restore(name)
        raise DeviceError(text)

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
        self._yield_if_changed(name, output, current)
        last, since_s = self._last(name)
        if _is_near(output, current, value, output.dead_band * (name in TARGETS)):
            self._tries[name], self._confirmed[name] = 0, current
            if not output.refresh_s or since_s < output.refresh_s:
                return
        elif last is None or _is_near(output, current, last):
            self._tries[name] = 0
        elif last == value and since_s < self._profile.limits.settling_s:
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
        last, since_s = self._last(name)
        is_unsettled = name in self._unsettled
        if normal is not None and (is_unsettled or not self._holds(output, normal)):
            if last != normal:
                self._tries[name] = 0
            wait_s = (
                _SLOW_RETRY_S if self._tries[name] >= MAX_TRIES else self._profile.limits.settling_s
            )
            if is_unsettled or last != normal or since_s >= wait_s:
                self._write(name, output, normal)
                self._unsettled.discard(name)
                if output.stored:
                    with suppress(DeviceError):
                        self._write_log.record_write(output, self._clock.now_s())
            if not self._holds(output, normal):
                if self._tries[name] < MAX_TRIES:
                    return
                raise DeviceError(
                    f"{output.place} does not go back to {normal}; set it at the unit"
                )
        self._forget(name)
        with suppress(DeviceError):
            self._write_log.record_restore(name)

    def _forget(self, name: str) -> None:
        self._written.pop(name, None)
        self._confirmed.pop(name, None)

    def _last(self, name: str) -> tuple[Value | None, float]:
        value, at_s = self._written.get(name, (None, -math.inf))
        return value, self._clock.elapsed_s() - at_s

    def _write(self, name: str, output: Output, value: Value) -> None:
        self._unsettled.add(name)
        self._confirmed.pop(name, None)
        self._transports.of(output).write(output, value)
        _log.debug("Wrote %s to %s (%s).", value, output.place, name)
        self._written[name] = value, self._clock.elapsed_s()
        self._tries[name] += 1


def _rank(output: Output) -> int:
    """Outputs are set in rising order of this, and restored in falling order."""
    return -1 if output.domain == "timer" else bool(output.when)


def _is_near(output: Output, current: Value | None, value: Value, dead_band: float = 0.0) -> bool:
    if current is None or isinstance(current, str) or isinstance(value, str):
        return current == value
    return abs(current - value) <= max(dead_band, output.resolution / 2) + 1e-4
