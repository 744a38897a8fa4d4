"""The service's time, which is the real one unless the plant is a virtual one with its own."""

from typing import Any

from plant_link.clock import REAL, TimeScale, described, pace_of
from plant_link.protocol import Message

_JUMP_S = 60.0
_JITTER_REAL_S = 0.5


class ServiceClock:
    def __init__(self, memory: dict[str, Any]):
        self.pace: TimeScale = pace_of(memory)
        self._simulated_s: float | None = memory.get("simulated_s")
        self._offset_s: float | None = None

    def state_dict(self) -> dict[str, Any]:
        return described(self.pace) | {"simulated_s": self._simulated_s}

    @property
    def is_simulated(self) -> bool:
        """Whether time passes only while a setpoint is held."""
        return self._simulated_s is not None

    @property
    def is_real(self) -> bool:
        return self.pace == REAL and not self.is_simulated

    @property
    def speed(self) -> float:
        return self.pace.speed

    def now_s(self) -> float:
        return self.pace.now_s() if self._simulated_s is None else self._simulated_s

    def elapsed_s(self) -> float:
        return self.pace.elapsed_s() if self._simulated_s is None else self._simulated_s

    def follow(self, description: Message, measured_s: float) -> float:
        """Take up the plant's clock. Returns how far time has jumped since the last call, or 0."""
        before = self.pace, self.is_simulated
        self.pace = pace_of(description)
        self._simulated_s = measured_s if description.get("clock") == "simulated" else None
        offset_s, self._offset_s = self._offset_s, self.now_s() - self.elapsed_s()
        if offset_s is None or before != (self.pace, self.is_simulated):
            return 0.0
        jump_s = self._offset_s - offset_s
        return jump_s if abs(jump_s) > max(_JUMP_S, _JITTER_REAL_S * self.speed) else 0.0
