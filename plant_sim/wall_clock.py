"""Keep a wall-clock plant's house in a folder, so that it outlives the process as a real one.

The simulated plant on the wall clock.
"""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from building import Setpoint
from plant_link.clock import REAL, TimeScale, described, pace_of
from plant_link.protocol import LinkError, Message, PlantError, Reading
from plant_link.state_folder import StateFolder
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

    def __init__(
        self, spec: PlantSpec, clock: Callable[[], float] = time.time, pace: TimeScale = REAL
    ):
        self._plant, self._pace = SimulatedPlant(spec), pace
        self._clock = clock if pace == REAL else pace.now_s
        self._shift_s = int(clock()) - spec.start_s if pace == REAL else 0
        self._setpoint, self._held_until_s = Setpoint(), 0
        self.after_advance: Callable[[Reading], None] = lambda reading: None
        """It is given the true state, which no controller on the wall clock gets."""

    def state_dict(self) -> dict[str, Any]:
        """The house, but no setpoint: a unit that restarts is under its own control."""
        return {"shift_s": self._shift_s, **self._plant.state_dict()}

    def load_state_dict(self, memory: dict[str, Any]) -> None:
        self._plant.load_state_dict(memory)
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


FORMAT_VERSION = 1
_STATE, _TRUTH = "plant.json", "truth.csv"

_log = logging.getLogger(__name__)


class PlantStateStore:
    """truth.csv gets a row whenever the house moves on, with the coldest that the room was."""

    def __init__(self, folder: StateFolder):
        self._folder = folder
        self._stored: dict[str, Any] = folder.read(_STATE, FORMAT_VERSION)
        self._has_warned = False

    @property
    def pace(self) -> TimeScale | None:
        """That of the run which is being continued."""
        return pace_of(self._stored) if self._stored else None

    def keep(self, plant: WallClockPlant) -> None:
        if self._stored:
            try:
                plant.load_state_dict(self._stored)
            except (KeyError, TypeError, ValueError):
                raise LinkError(
                    f"{self._folder.path} holds another plant; start this one with that plant's "
                    "scenario, or give another --state"
                ) from None
        plant.after_advance = lambda reading: self._save(plant, reading)

    def _save(self, plant: WallClockPlant, reading: Reading) -> None:
        assert reading.truth is not None
        pace = {"pace": plant.describe().get("pace")}
        try:
            with (self._folder.path / _TRUTH).open("a", encoding="ascii") as file:
                header = "" if file.tell() else "time,zone_min_c,electricity_kwh\n"
                coldest_c, kwh = min(reading.truth.zone_path_c), reading.truth.electricity_kwh
                when = f"{reading.measurement.time:%Y-%m-%dT%H:%M:%SZ}"
                file.write(f"{header}{when},{coldest_c:.3f},{kwh:.3f}\n")
            self._folder.write(_STATE, FORMAT_VERSION, plant.state_dict() | pace, sync=False)
        except OSError as error:
            if not self._has_warned:
                _log.warning(
                    "The house cannot be saved in %s: %s.", self._folder.path, error.strerror
                )
            self._has_warned = True
