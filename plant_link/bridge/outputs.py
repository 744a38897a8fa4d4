"""Drive all outputs of a unit in a safe order, and restore them afterwards."""

import math
from collections.abc import Mapping
from contextlib import suppress

from building.signals import FieldLimits
from plant_link.bridge.profile import TARGETS, DeviceProfile, Output, Value
from plant_link.bridge.transport import DeviceError, Transports, UnreachableError
from plant_link.bridge.write_log import Record, WriteLog
from plant_link.bridge.writer import OutputWriter, State
from plant_link.clock import Clock
from plant_link.protocol import LinkError
from plant_link.state_folder import StateFolder


class Outputs:
    """The writers of a profile's outputs, and of any that an earlier run has left changed.

    Raises
    ------
    LinkError
        If the folder's log holds a change that no transport of this profile can undo.
    """

    def __init__(
        self, profile: DeviceProfile, transports: Transports, folder: StateFolder, clock: Clock
    ):
        self._log = log = WriteLog(folder, profile.write)
        self._yield_hours, self._clock = profile.limits.yield_hours, clock
        self._yielded: tuple[float, str] = -math.inf, ""
        """Until when the unit is left to whoever changed an output, and the fault's text."""

        def writer(record: Record) -> OutputWriter:
            transport = transports.of(record.output)
            return OutputWriter(record, transport, profile.limits, clock, log.save)

        for left in log.leftovers:
            if not transports.reaches(left.output) and left.normal not in (None, left.sent):
                raise LinkError(
                    f"an earlier run changed {left.output.place} ({left.name}), which this profile "
                    f"cannot reach; start once with that profile, or set it to {left.normal} by "
                    "hand and remove bridge.json from --state"
                )
        log.leftovers = [left for left in log.leftovers if transports.reaches(left.output)]
        self._writers = {name: writer(record) for name, record in log.records.items()}
        self._leftovers = list(map(writer, log.leftovers))

    @property
    def are_restored(self) -> bool:
        """Whether every output has its owner's value."""
        return all(writer.is_restored for writer in self._in_use)

    @property
    def limits(self) -> dict[str, FieldLimits]:
        """The range, step and budget of writes of each numeric field of a setpoint."""
        return {name: writer.limits for name, writer in self._writers.items() if name in TARGETS}

    def hurry(self) -> None:
        """Let each output be restored once without waiting, because the bridge is stopping."""
        for writer in self._in_use:
            writer.is_urgent = True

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
        wanted = {self._writers[name]: value for name, value in targets.items()}
        timers = [writer for writer in self._in_use if writer.output.domain == "timer"]
        faults = self._read(timers, wanted)
        if taken := [timer.output.place for timer in timers if timer.is_set_by_another]:
            if wanted:  # what the outputs show is that one's orders, and not the owner's values
                raise DeviceError(
                    f"another heatshift keeps {taken[0]} running, or has died within ten minutes; "
                    "stop it, or give this one a timer of its own if it drives another unit"
                )
            return
        faults |= self._read([writer for writer in self._in_use if writer not in timers], wanted)
        if wanted and self._clock.elapsed_s() < self._yielded[0]:
            raise DeviceError(self._yielded[1])
        unwanted = [writer for writer in self._in_use if writer not in wanted]
        self._restore(unwanted, faults)
        if faults:
            raise next(iter(faults.values()))
        if not self._leftovers and all(w.is_restored for w in unwanted if w.output.states):
            self._set(wanted)

    @property
    def _in_use(self) -> list[OutputWriter]:
        """Every writer, but for those whose place still holds what an earlier profile wrote."""
        taken = {writer.output.place for writer in self._leftovers}
        return self._leftovers + [w for w in self._writers.values() if w.output.place not in taken]

    def _read(
        self, writers: list[OutputWriter], wanted: Mapping[OutputWriter, Value]
    ) -> dict[OutputWriter, DeviceError]:
        """Read outputs, and return the faults that matter. A dead link is tried only once."""
        faults: dict[OutputWriter, DeviceError] = {}
        down: dict[str, UnreachableError] = {}
        for writer in writers:
            try:
                if error := down.get(writer.output.kind):
                    raise error.with_traceback(None)
                if change := writer.read():
                    self._yielded = (
                        self._clock.elapsed_s() + 3600 * self._yield_hours,
                        f"{change}, so the unit is left alone for {self._yield_hours:g} h; "
                        "restart the bridge to end that sooner",
                    )
            except DeviceError as error:
                if isinstance(error, UnreachableError):
                    down[writer.output.kind] = error
                if writer in wanted or not writer.is_restored:
                    faults[writer] = error
        return faults

    def _restore(
        self, writers: list[OutputWriter], faults: dict[OutputWriter, DeviceError]
    ) -> None:
        """Restore outputs as far as they can be, and add the faults of those that cannot."""
        blocking = [writer for writer in writers if writer.output.blocking_value is not None]
        for writer in sorted(writers, key=lambda w: (w not in blocking, -_rank(w.output))):
            output, others = writer.output, (w for w in writers if w.output.domain != "timer")
            is_next = writer in blocking or all(contact.is_restored for contact in blocking)
            if writer in faults or (output.states and not is_next):
                continue
            try:
                if output.domain != "timer" or all(other.is_restored for other in others):
                    writer.restore()
                elif not writer.is_restored:
                    writer.set(output.on)
            except DeviceError as error:
                faults[writer] = error
        self._leftovers = [writer for writer in self._leftovers if not writer.is_restored]
        self._log.leftovers = [writer.record for writer in self._leftovers]
        with suppress(DeviceError):
            self._log.save()

    def _set(self, wanted: Mapping[OutputWriter, Value]) -> None:
        blocking = {w for w, value in wanted.items() if value == w.output.blocking_value}
        contacts, written = [w for w in wanted if w.output.states and w not in blocking], set()
        for writer in sorted(wanted, key=lambda w: (_rank(w.output), w in blocking)):
            if writer in blocking and any(contact.state is not State.SHOWN for contact in contacts):
                return
            # A switch that runs out is what starts its field's value, so it follows each write.
            again = bool(writer.output.refresh_s) and writer.output.when in written
            if writer.set(wanted[writer], again):
                written.add(writer.record.name)


def _rank(output: Output) -> int:
    """Outputs are set in rising order of this, and restored in falling order."""
    return -1 if output.domain == "timer" else bool(output.when)
