"""Save and restore a controller's state as JSON types, so that it survives a restart."""

import math
from collections import deque
from datetime import datetime
from typing import Any, ClassVar

import numpy as np

from building import Measurement, Setpoint


class Stateful:
    """A part of a controller whose state can be saved and restored.

    Each of `stored_attributes` is stored under its name, less a leading underscore. So to rename
    one takes a migration in `heatshift.io.records_migrations`.
    """

    stored_attributes: ClassVar[tuple[str, ...]] = ()

    def state_dict(self) -> dict[str, Any]:
        """Return the state, in types that JSON can hold."""
        return {name.lstrip("_"): _encode(getattr(self, name)) for name in self.stored_attributes}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore a state. An attribute whose key is missing keeps its initial value.

        One that does not fit raises a ValueError, TypeError or KeyError.
        """
        for name in self.stored_attributes:
            if (key := name.lstrip("_")) not in state:
                continue
            initial, stored = getattr(self, name), state[key]
            if isinstance(initial, Stateful):
                initial.load_state_dict(stored or {})
            elif isinstance(initial, deque):
                initial.extend(map(tuple, stored))
            elif isinstance(initial, np.ndarray):
                setattr(self, name, np.array(stored, dtype=float).reshape(initial.shape))
            elif not isinstance(stored, dict) or "kind" in stored:  # else a part that is not in use
                setattr(self, name, _decode(stored))


def _encode(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.state_dict()
    if isinstance(value, Measurement):
        return {"kind": "measurement", **vars(value), "time": value.time.isoformat()}
    if isinstance(value, Setpoint):
        return {"kind": "setpoint", **vars(value)}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, deque | tuple):
        return list(map(_encode, value))
    return {"kind": "infinity"} if value == math.inf else value


def _decode(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return tuple(stored) if isinstance(stored, list) else stored
    fields: dict[str, Any] = {name: value for name, value in stored.items() if name != "kind"}
    if stored["kind"] == "measurement":
        return Measurement(time=datetime.fromisoformat(fields.pop("time")), **fields)
    return Setpoint(**fields) if stored["kind"] == "setpoint" else math.inf
