"""The wall clock, which for a rehearsal may run faster and on another date."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, Self

from building.signals import is_finite_number
from plant_link.protocol import LinkError

MAX_SPEED = 10_000.0
_LAST_S = 2**32


class Clock(Protocol):
    @property
    def speed(self) -> float:
        """How many of its seconds pass in a real one."""

    def now_s(self) -> float:
        """Seconds since 1970. It jumps when the computer's clock is set."""

    def elapsed_s(self) -> float:
        """Seconds since any fixed moment. It never jumps."""


@dataclass(frozen=True)
class TimeScale:
    """It showed `start_s` when the real clock showed `real_s`. The default is the real clock.

    The three numbers never change, so processes that know them agree across any restart.
    """

    speed: float = 1.0
    start_s: float = 0.0
    real_s: float = 0.0

    def __post_init__(self) -> None:
        if not all(map(is_finite_number, vars(self).values())):
            raise ValueError("a pace is three finite numbers")
        if not 1 <= self.speed <= MAX_SPEED:
            raise ValueError(f"the speed must be from 1 to {MAX_SPEED:,.0f}")
        if not (0 <= self.start_s < _LAST_S and 0 <= self.real_s < _LAST_S):
            raise ValueError("a pace's times are seconds since 1970")

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            speed, start_s, real_s = map(float, text.split(","))
        except ValueError:
            raise ValueError("a pace is three numbers with commas between them") from None
        return cls(speed, start_s, real_s)

    def __str__(self) -> str:
        return ",".join(f"{number:.15g}" for number in vars(self).values())

    def now_s(self) -> float:
        return self.start_s + self.speed * (time.time() - self.real_s)

    def elapsed_s(self) -> float:
        return self.speed * time.monotonic()


REAL = TimeScale()


def described(pace: TimeScale) -> dict[str, Any]:
    """A plant's `describe` names any pace but the real one."""
    return {} if pace == REAL else {"pace": dict(vars(pace))}


def pace_of(description: Mapping[str, Any]) -> TimeScale:
    try:
        given = description.get("pace") or vars(REAL)
        return TimeScale(given["speed"], given["start_s"], given["real_s"])
    except (KeyError, TypeError, ValueError):
        raise LinkError(
            "the plant's pace is not usable; check it against docs/protocol.md"
        ) from None
