"""Bring a unit's outputs to the wanted values with as few writes as will do.

What a bridge must not forget: what it has changed, and how often it has written.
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
_FILE = "bridge.json"
_DAY_S = 86_400


class WriteLog:
    """It is saved before each write, so after a crash it errs towards restoring too much."""

    def __init__(self, folder: StateFolder):
        self._folder, stored = folder, folder.read(_FILE, FORMAT_VERSION)
        self.changed: dict[str, tuple[Output, Value | None]] = {}
        """Each output that is ours, and the value that hands it back. The output is kept whole,
        so that it is restored even if the profile has been edited since."""
        try:
            for name, entry in stored.get("changed", {}).items():
                self.changed[name] = Output.model_validate(entry["output"]), entry["normal"]
            writes = stored.get("writes_s", {}).items()
            self._writes_s = {place: list(map(float, times_s)) for place, times_s in writes}
        except (AttributeError, KeyError, TypeError, ValueError):
            raise folder.damaged(_FILE) from None

    def writes_in_a_day(self, output: Output, now_s: float) -> int:
        return len(self._recent(output, now_s))

    def take(self, name: str, output: Output, normal: Value | None) -> None:
        self.changed[name] = output, normal
        try:
            self._save()
        except DeviceError:
            del self.changed[name]
            raise

    def give_back(self, name: str) -> None:
        del self.changed[name]
        self._save()

    def count(self, output: Output, now_s: float) -> None:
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


SETTLING_S = 5.0
"""How long a unit may take to show a value that it was sent."""
MOST_TRIES = 3
_PATIENT_RETRY_S = 3600.0

_log = logging.getLogger(__name__)


class Outputs:
    """Each call reads back what the last one wrote, so a unit that forgets is told again."""

    def __init__(self, profile: DeviceProfile, wires: Transports, ledger: WriteLog, clock: Clock):
        self._profile, self._wires, self._ledger, self._clock = profile, wires, ledger, clock
        self._written: dict[str, tuple[Value, float]] = {}
        self._tries: Counter[str] = Counter()
        self._unsettled = set(ledger.changed)
        """Those with a write that may yet take effect, so that reading them proves nothing."""
        for name, (output, normal) in ledger.changed.items():
            if not wires.reach(output):
                raise LinkError(
                    f"an earlier run changed {output.place} ({name}), which this profile cannot "
                    f"reach; start once with that profile, or set it to {normal} by hand and "
                    "remove bridge.json from --state"
                )

    @property
    def are_normal(self) -> bool:
        return not self._ledger.changed

    def drive(self, wanted: Mapping[str, Value]) -> None:
        """What is not wanted is handed back first, so two contacts never pass through a third
        state but the normal one. A switch goes off before its value, and on after it."""
        changed, outputs = self._ledger.changed, self._profile.write
        stale = [n for n, (out, _) in changed.items() if n not in wanted or out != outputs[n]]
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
        for name in sorted(wanted, key=lambda name: bool(outputs[name].when)):
            self._set(name, outputs[name], wanted[name])

    def _set(self, name: str, output: Output, value: Value) -> None:
        held, budget = self._wires.of(output).held(output), self._profile.limits.writes_per_day
        if name not in self._ledger.changed:
            normal = output.resting
            if normal is None and not output.refresh_s and (normal := held) is None:
                raise DeviceError(f"{output.place} holds no value to go back to; give it `normal`")
            self._ledger.take(name, output, normal)
        last, since_s = self._last(name)
        if _is_near(output, held, value, output.dead_band * (name in TARGETS)):
            self._tries[name] = 0
            if not output.refresh_s or since_s < output.refresh_s:
                return
        elif last is None or _is_near(output, held, last):
            self._tries[name] = 0
        elif last == value and since_s < SETTLING_S:
            return
        elif self._tries[name] >= MOST_TRIES:
            self._tries[name] = 0
            raise DeviceError(
                f"{output.place} does not keep {last}; check that the unit allows writing there"
            )
        if output.stored:
            if self._ledger.writes_in_a_day(output, self._clock.now_s()) >= budget:
                raise DeviceError(
                    f"{output.place} has had its {budget} writes in 24 hours; widen its dead_band, "
                    "or set stored = false if the unit does not store it"
                )
            self._ledger.count(output, self._clock.now_s())
        self._write(name, output, value)

    def _restore(self, name: str) -> None:
        """Whatever the budget, and even if the ledger cannot be saved."""
        output, normal = self._ledger.changed[name]
        wire, (last, since_s) = self._wires.of(output), self._last(name)
        is_unsettled = name in self._unsettled
        if normal is not None and (is_unsettled or not _is_near(output, wire.held(output), normal)):
            if last != normal:
                self._tries[name] = 0
            wait_s = _PATIENT_RETRY_S if self._tries[name] >= MOST_TRIES else SETTLING_S
            if is_unsettled or last != normal or since_s >= wait_s:
                self._write(name, output, normal)
                self._unsettled.discard(name)
                if output.stored:
                    with suppress(DeviceError):
                        self._ledger.count(output, self._clock.now_s())
            if not _is_near(output, wire.held(output), normal):
                if self._tries[name] < MOST_TRIES:
                    return
                raise DeviceError(
                    f"{output.place} does not go back to {normal}; set it at the unit"
                )
        self._written.pop(name, None)
        with suppress(DeviceError):
            self._ledger.give_back(name)

    def _last(self, name: str) -> tuple[Value | None, float]:
        value, at_s = self._written.get(name, (None, -math.inf))
        return value, self._clock.elapsed_s() - at_s

    def _write(self, name: str, output: Output, value: Value) -> None:
        self._unsettled.add(name)
        self._wires.of(output).write(output, value)
        _log.debug("Wrote %s to %s (%s).", value, output.place, name)
        self._written[name] = value, self._clock.elapsed_s()
        self._tries[name] += 1


def _is_near(output: Output, held: Value | None, value: Value, dead_band: float = 0.0) -> bool:
    if held is None or isinstance(held, str) or isinstance(value, str):
        return held == value
    grain = 0 if output.topic or output.type == "float32" else output.scale / 2
    return abs(held - value) <= max(dead_band, grain) + 1e-4
