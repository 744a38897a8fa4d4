"""The wall clock, which for a simulated plant may run faster and on another date."""

import time
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass
from typing import Any, Protocol, Self

from building.signals import is_finite_number
from plant_link.protocol import LinkError

MAX_SPEED = 10_000.0
_LAST_S = 2**32


class Clock(Protocol):
    """A source of wall-clock time and of monotonic time."""

    @property
    def speed(self) -> float:
        """The number of its seconds that pass in a real second."""

    def now_s(self) -> float:
        """Return the time [s since 1970]. It jumps when the computer's clock is set."""

    def elapsed_s(self) -> float:
        """Return the monotonic time [s], from an arbitrary origin."""


@dataclass(frozen=True)
class TimeScale:
    """A clock that shows start_s + speed · (real time − real_s). The default is the real clock.

    The three numbers never change, so processes that share them agree across any restart. The
    protocol and the command line call them the `pace`.

    Attributes
    ----------
    speed
        The number of its seconds that pass in a real second, from 1 to `MAX_SPEED`.
    start_s, real_s
        Its own time and the real time at one instant [s since 1970].
    """

    speed: float = 1.0
    start_s: float = 0.0
    real_s: float = 0.0

    def __post_init__(self) -> None:
        if not all(map(is_finite_number, astuple(self))):
            raise ValueError("a pace is three finite numbers")
        if not 1 <= self.speed <= MAX_SPEED:
            raise ValueError(f"the speed must be from 1 to {MAX_SPEED:,.0f}")
        if not (0 <= self.start_s < _LAST_S and 0 <= self.real_s < _LAST_S):
            raise ValueError("a pace's times are seconds since 1970")

    @classmethod
    def parse(cls, text: str) -> Self:
        """Parse "speed,start_s,real_s", as `str` writes it. Other text raises ValueError."""
        try:
            speed, start_s, real_s = map(float, text.split(","))
        except ValueError:
            raise ValueError("a pace is three numbers with commas between them") from None
        return cls(speed, start_s, real_s)

    def __str__(self) -> str:
        return ",".join(f"{number:.15g}" for number in astuple(self))

    def now_s(self) -> float:
        """Return the scaled time [s since 1970]."""
        return self.start_s + self.speed * (time.time() - self.real_s)

    def elapsed_s(self) -> float:
        """Return the scaled monotonic time [s], from an arbitrary origin."""
        return self.speed * time.monotonic()


REAL = TimeScale()
"""The computer's own clock."""


def pace_to_json(time_scale: TimeScale) -> dict[str, Any]:
    """Return the entry `pace` of a description or a stored state. The real clock has none."""
    return {} if time_scale == REAL else {"pace": asdict(time_scale)}


def pace_from_json(description: Mapping[str, Any]) -> TimeScale:
    """Read the entry `pace` of a description or a stored state.

    Without one the result is the real clock. An invalid one raises LinkError.
    """
    try:
        given = description.get("pace") or asdict(REAL)
        return TimeScale(given["speed"], given["start_s"], given["real_s"])
    except (KeyError, TypeError, ValueError):
        raise LinkError(
            "the plant's pace is not usable; check it against docs/protocol.md"
        ) from None
