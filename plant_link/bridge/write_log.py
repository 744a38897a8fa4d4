"""What a bridge has written to each output, kept on disk so that it outlasts a crash."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from plant_link.bridge.profile import Output, Value
from plant_link.bridge.transport import DeviceError
from plant_link.state_folder import StateFolder

FORMAT_VERSION = 2
ANY_VALUE = "*"
"""In a record, a value that was written and is not known."""
_FILE = "bridge.json"


class Record(BaseModel):
    """The lasting state of one output. Its fields are the keys of the stored format.

    Attributes
    ----------
    name, output
        Its entry in the profile, so that it is restored even if that has been edited since.
    normal
        The owner's value, which hands the unit back.
    sent
        The last value written, for as long as it may matter. Else None.
    earlier
        The values before it that a slow link may still show.
    is_disputed
        Whether it has lately shown a value that may be the owner's new one.
    lags_s
        How long the latest writes took to show [s].
    calls_s
        When it was written in the last day [s since 1970], if it has a budget.
    refusals, retry_s
        How many calls in a row have failed, and when the next may be made [s since 1970].
    """

    name: str
    output: Output
    normal: Value | None = None
    sent: Value | None = None
    earlier: list[Value] = []
    is_disputed: bool = False
    lags_s: list[float] = []
    calls_s: list[float] = []
    refusals: int = 0
    retry_s: float = 0.0


class WriteLog:
    """The records of a profile's outputs, as earlier runs have left them.

    Attributes
    ----------
    records : dict
        One for each output, by its name.
    leftovers : list
        Those of outputs that were written, and that the profile no longer has in that form.
    """

    def __init__(self, folder: StateFolder, outputs: Mapping[str, Output]):
        self._folder, stored = folder, folder.read(_FILE, FORMAT_VERSION)
        try:
            entries = _from_version_1(stored, outputs) if stored.get("version") == 1 else None
            found = [Record(**entry) for entry in entries or stored.get("outputs", ())]
        except (AttributeError, KeyError, TypeError, ValidationError):
            raise folder.damaged(_FILE) from None
        self.records: dict[str, Record] = {}
        for name, output in outputs.items():
            here = [record for record in found if record.output.place == output.place]
            if same := [record for record in here if record.output.means_the_same(output)]:
                found.remove(record := same[0])
                record.name, record.output = name, output
            else:
                calls_s = here[0].calls_s if here else []
                record = Record(name=name, output=output, calls_s=calls_s)
            self.records[name] = record
        self.leftovers = [record for record in found if record.sent is not None]
        self._saved: list[dict[str, Any]] = []

    def save(self) -> None:
        """Store the records if they have changed. Raises `DeviceError` if that fails."""
        entries = [
            vars(record) | {"output": record.output.model_dump(exclude_unset=True)}
            for record in (*self.records.values(), *self.leftovers)
        ]
        if entries != self._saved:
            try:
                self._folder.write(_FILE, FORMAT_VERSION, {"outputs": entries})
            except OSError as error:
                raise DeviceError(
                    f"the bridge cannot write to {self._folder.path} ({error.strerror}), so it "
                    "could not undo a change after a crash; make room there"
                ) from None
            self._saved = entries


def _from_version_1(stored: dict[str, Any], outputs: Mapping[str, Output]) -> list[dict[str, Any]]:
    """Version 1 has the changed outputs without what was written, and the calls by place."""
    unknown = {"sent": ANY_VALUE, "earlier": [ANY_VALUE]}
    entries = [{"name": name} | entry | unknown for name, entry in stored["changed"].items()]
    entries += [{"name": name, "output": output} for name, output in outputs.items()]
    for entry in entries:
        place = Output.model_validate(entry["output"]).place
        entry["calls_s"] = stored["writes_s"].get(place, [])
    return entries
