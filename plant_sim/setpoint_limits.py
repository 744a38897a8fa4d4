"""What a unit's interface does to setpoints: it rounds, clamps, delays and rations them."""

from collections.abc import Iterator, Mapping
from typing import Any

from building import Setpoint
from building.onboard_control import OnboardControl
from building.signals import FieldLimits
from building.time_windows import DAY_S
from plant_link.protocol import setpoint_from_json, setpoint_to_json


class SetpointRegisters:
    """The values that a unit holds for the fields of a setpoint, and the writes that set them.

    A write is a change of one field's value, after rounding and clamping. Once a field has had its
    budget of writes in the last 24 hours, it keeps its value. Handing a field back to the onboard
    control counts as a write too, but is always allowed.

    Parameters
    ----------
    unit
        Gives the steps, ranges, delay and budget.
    """

    def __init__(self, unit: OnboardControl, limits: Mapping[str, FieldLimits] | None = None):
        self._limits, self._delay_s = limits or unit.field_limits, 60 * unit.delay_minutes
        self._acting = Setpoint()
        self._delayed: list[tuple[int, Setpoint]] = []
        self._writes_s: dict[str, list[int]] = {}

    def hold(self, setpoint: Setpoint, start_s: int, end_s: int) -> Iterator[tuple[int, Setpoint]]:
        """Write a setpoint at `start_s`, and yield what acts on the unit until `end_s`.

        Yields
        ------
        until_s : int
            The end of a part of the period, in UTC seconds since 1970.
        setpoint : Setpoint
            What acts in that part.
        """
        self._write(setpoint, start_s)
        while self._delayed and (due_s := self._delayed[0][0]) < end_s:
            if due_s > start_s:
                yield due_s, self._acting
            start_s, self._acting = self._delayed.pop(0)
        yield end_s, self._acting

    def release(self, now_s: int) -> None:
        """Hand all fields back at once, and drop the setpoints that have not acted yet."""
        self._write(Setpoint(), now_s)
        self._acting, self._delayed = Setpoint(), []

    def state_dict(self) -> dict[str, Any]:
        """Return the values and the times of the last day's writes, as JSON can hold them."""
        return {
            "acting": setpoint_to_json(self._acting),
            "delayed": [[due_s, setpoint_to_json(later)] for due_s, later in self._delayed],
            "writes_s": {name: list(times_s) for name, times_s in self._writes_s.items()},
        }

    def load_state_dict(self, stored: Mapping[str, Any]) -> None:
        """Continue from a `state_dict`."""
        self._acting = setpoint_from_json(stored["acting"])
        self._delayed = [(int(s), setpoint_from_json(later)) for s, later in stored["delayed"]]
        self._writes_s = {name: list(map(int, s)) for name, s in dict(stored["writes_s"]).items()}

    def _write(self, setpoint: Setpoint, now_s: int) -> None:
        written = self._delayed[-1][1] if self._delayed else self._acting
        if self._limits:
            values = {}
            for name, limits in self._limits.items():
                before, wanted = getattr(written, name), getattr(setpoint, name)
                value = None if wanted is None else limits.nearest(wanted)
                if value != before and limits.writes_per_day:
                    times_s = [s for s in self._writes_s.get(name, ()) if s > now_s - DAY_S]
                    if value is None or len(times_s) < limits.writes_per_day:
                        self._writes_s[name] = [*times_s, now_s]
                    else:
                        value = before
                values[name] = value
            setpoint = setpoint.changed(**values)
        if vars(setpoint) != vars(written):
            self._delayed.append((now_s + self._delay_s, setpoint))
