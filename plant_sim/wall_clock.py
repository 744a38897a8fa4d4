"""The simulated plant on the wall clock."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from building import Setpoint
from plant_link.clock import REAL, Pace, described
from plant_link.errors import PlantError
from plant_link.protocol import Message, Reading
from plant_sim.plant import SimulatedPlant
from plant_sim.settings import PlantSpec

MAX_HOLD_S = 7200
ROOM_RANGE_C = (5.0, 30.0)
"""With its hardware's own, these are the limits that it clamps every setpoint to."""
_GRAIN_S = 30
"""The house moves in whole multiples of this, since each length of step is a function to build."""


class WallClockPlant:
    """Time passes by itself. On the real clock, the scenario's start is laid onto the moment
    that the plant starts. At another pace, the clock shows the scenario's own dates."""

    def __init__(self, spec: PlantSpec, clock: Callable[[], float] = time.time, pace: Pace = REAL):
        self._plant, self._pace = SimulatedPlant(spec), pace
        self._clock = clock if pace == REAL else pace.now_s
        self._shift_s = int(clock()) - spec.start_s if pace == REAL else 0
        self._setpoint, self._held_until_s = Setpoint(), 0
        self.after_advance: Callable[[Reading], None] = lambda reading: None
        """It is given the true state, which no controller on the wall clock gets."""

    def memory(self) -> dict[str, Any]:
        """The house, but no setpoint: a unit that restarts is under its own control."""
        return {"shift_s": self._shift_s, **self._plant.memory()}

    def recall(self, memory: dict[str, Any]) -> None:
        self._plant.recall(memory)
        self._shift_s = memory["shift_s"]

    def describe(self) -> Message:
        return self._plant.describe() | {"clock": "wall", "resets": False, **described(self._pace)}

    def reset(self) -> None:
        raise PlantError("bad_request", "a plant on the wall clock cannot be reset")

    def release(self) -> None:
        self.apply(Setpoint(), 0)

    def apply(self, setpoint: Setpoint, hold_s: float) -> Reading:
        self._plant.check(setpoint)
        reading, (low_c, high_c) = self.measure(), ROOM_RANGE_C
        if setpoint.zone_temp_c is not None:
            setpoint = replace(setpoint, zone_temp_c=min(max(setpoint.zone_temp_c, low_c), high_c))
        self._setpoint = setpoint
        self._held_until_s = self._plant.time_s + _in_grains(min(hold_s, MAX_HOLD_S) + _GRAIN_S - 1)
        return reading

    def measure(self) -> Reading:
        now_s = self._catch_up()
        measurement = self._plant.measure().measurement
        return Reading(replace(measurement, time=datetime.fromtimestamp(now_s, UTC)))

    def tick(self) -> None:
        """Keep up with the clock while nobody asks."""
        with suppress(PlantError):
            self._catch_up()

    def _catch_up(self) -> int:
        now_s = int(self._clock())
        until_s = _in_grains(now_s - self._shift_s)
        for setpoint, end_s in (self._setpoint, self._held_until_s), (Setpoint(), until_s):
            if (seconds := min(end_s, until_s) - self._plant.time_s) > 0:
                self.after_advance(self._plant.apply(setpoint, seconds))
        return now_s


def _in_grains(seconds: float) -> int:
    return int(seconds) // _GRAIN_S * _GRAIN_S
