"""What a controller has learnt, as JSON's own types, so that a restart loses none of it."""

import math
from collections import deque
from datetime import datetime
from typing import Any, ClassVar

import numpy as np

from building import Measurement, Setpoint


class Remembers:
    """Each name in `remembered` is an attribute, less its leading underscore.

    The names are part of a stored format. One that a memory lacks keeps its first value.
    """

    remembered: ClassVar[tuple[str, ...]] = ()

    def memory(self) -> dict[str, Any]:
        return {name: _plain(getattr(self, f"_{name}")) for name in self.remembered}

    def recall(self, memory: dict[str, Any]) -> None:
        """A ValueError, TypeError or KeyError if it does not fit."""
        for name in memory.keys() & self.remembered:
            first, stored = getattr(self, f"_{name}"), memory[name]
            if isinstance(first, Remembers):
                first.recall(stored or {})
            elif isinstance(first, deque):
                first.extend(map(tuple, stored))
            elif isinstance(first, np.ndarray):
                setattr(self, f"_{name}", np.array(stored, dtype=float).reshape(first.shape))
            elif not isinstance(stored, dict) or "kind" in stored:  # else a part that is gone
                setattr(self, f"_{name}", _restored(stored))


def _plain(value: Any) -> Any:
    if isinstance(value, Remembers):
        return value.memory()
    if isinstance(value, Measurement):
        return {"kind": "measurement", **vars(value), "time": value.time.isoformat()}
    if isinstance(value, Setpoint):
        return {"kind": "setpoint", **vars(value)}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, deque | tuple):
        return list(map(_plain, value))
    return {"kind": "infinity"} if value == math.inf else value


def _restored(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return tuple(stored) if isinstance(stored, list) else stored
    fields: dict[str, Any] = {name: value for name, value in stored.items() if name != "kind"}
    if stored["kind"] == "measurement":
        return Measurement(time=datetime.fromisoformat(fields.pop("time")), **fields)
    return Setpoint(**fields) if stored["kind"] == "setpoint" else math.inf
