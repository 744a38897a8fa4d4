"""What a bridge must not forget: what it has changed, and how often it has written."""

from plant_link.bridge.profile import Output, Value
from plant_link.bridge.wire import DeviceError
from plant_link.state_folder import StateFolder

FORMAT_VERSION = 1
_FILE = "bridge.json"
_DAY_S = 86_400


class Ledger:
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
