"""The service's time: real time, or the clock of a virtual plant."""

from typing import Any

from plant_link.clock import REAL, TimeScale, pace_from_json, pace_to_json
from plant_link.protocol import Message

_JUMP_S = 60.0
_JITTER_REAL_S = 0.5


class ServiceClock:
    """A clock that follows the plant's: real, accelerated or simulated. No `state` is real time."""

    def __init__(self, state: dict[str, Any]):
        self.time_scale: TimeScale = pace_from_json(state)
        self._simulated_s: float | None = state.get("simulated_s")
        self._offset_s: float | None = None

    def state_dict(self) -> dict[str, Any]:
        """The state, in types that JSON can hold."""
        return pace_to_json(self.time_scale) | {"simulated_s": self._simulated_s}

    @property
    def is_simulated(self) -> bool:
        """Whether time passes only while a setpoint is held."""
        return self._simulated_s is not None

    @property
    def is_real(self) -> bool:
        """Whether this is real time, neither accelerated nor simulated."""
        return self.time_scale == REAL and not self.is_simulated

    @property
    def speed(self) -> float:
        """Seconds of this clock for each real second."""
        return self.time_scale.speed

    def now_s(self) -> float:
        """The current time [s since the epoch]."""
        return self.time_scale.now_s() if self._simulated_s is None else self._simulated_s

    def elapsed_s(self) -> float:
        """A monotonic time for measuring durations [s]."""
        return self.time_scale.elapsed_s() if self._simulated_s is None else self._simulated_s

    def follow(self, description: Message, measured_s: float) -> float:
        """Adopt the clock of a plant that was read at `measured_s`, and return any jump [s]."""
        before = self.time_scale, self.is_simulated
        self.time_scale = pace_from_json(description)
        self._simulated_s = measured_s if description.get("clock") == "simulated" else None
        offset_s, self._offset_s = self._offset_s, self.now_s() - self.elapsed_s()
        if offset_s is None or before != (self.time_scale, self.is_simulated):
            return 0.0
        jump_s = self._offset_s - offset_s
        return jump_s if abs(jump_s) > max(_JUMP_S, _JITTER_REAL_S * self.speed) else 0.0
