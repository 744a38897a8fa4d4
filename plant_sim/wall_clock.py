"""The simulated plant on the wall clock, and the files that carry its state across restarts."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from building import Setpoint
from plant_link.clock import REAL, TimeScale, pace_from_json, pace_to_json
from plant_link.protocol import LinkError, Message, PlantError, Reading
from plant_link.state_folder import StateFolder
from plant_sim.plant import SimulatedPlant
from plant_sim.settings import PlantSpec

MAX_HOLD_S = 7200
ROOM_RANGE_C = (5.0, 30.0)
"""The limits to which a setpoint for the room thermostat is clamped [°C]."""
_RESOLUTION_S = 30
"""The plant advances in multiples of this [s], since each length of step needs its own function."""

FORMAT_VERSION = 1
_STATE_FILE, _TRUTH_FILE = "plant.json", "truth.csv"

_log = logging.getLogger(__name__)


class WallClockPlant:
    """A simulated plant whose time passes by itself, as a real plant's does.

    Parameters
    ----------
    spec
        The plant's definition.
    clock
        Returns the real time, in UTC seconds since 1970.
    pace
        The time scale. In real time, the scenario's start is mapped to the moment at which the
        plant starts. At any other scale, the plant's clock shows the scenario's own dates.

    Attributes
    ----------
    after_advance
        Called with a reading whenever the plant has advanced. That reading includes the true
        state, which no controller on the wall clock receives.
    """

    def __init__(
        self, spec: PlantSpec, clock: Callable[[], float] = time.time, pace: TimeScale = REAL
    ):
        self._plant, self._time_scale = SimulatedPlant(spec), pace
        self._clock = clock if pace == REAL else pace.now_s
        self._shift_s = int(clock()) - spec.start_s if pace == REAL else 0
        self._setpoint, self._held_until_s = Setpoint(), 0
        self.after_advance: Callable[[Reading], None] = lambda reading: None

    def state_dict(self) -> dict[str, Any]:
        """Return the state, with the writes that count against the unit's budget."""
        return {"shift_s": self._shift_s, **self._plant.state_dict()}

    def load_state_dict(self, stored: dict[str, Any]) -> None:
        """Continue from a `state_dict`. The unit restarts under its onboard control."""
        self._plant.load_state_dict(stored)
        self._plant.release()
        self._shift_s = stored["shift_s"]

    def describe(self) -> Message:
        """Return the plant's kind of clock, its time scale, its interfaces and its model."""
        return self._plant.describe() | {
            "clock": "wall",
            "resets": False,
            **pace_to_json(self._time_scale),
        }

    def reset(self) -> None:
        """Raise a `PlantError`, since the wall clock cannot go back."""
        raise PlantError("bad_request", "a plant on the wall clock cannot be reset")

    def release(self) -> None:
        """End the current hold, and hand over to the onboard control."""
        self.apply(Setpoint(), 0)
        self._plant.release()

    def apply(self, setpoint: Setpoint, hold_s: float) -> Reading:
        """Begin to hold a setpoint for `hold_s` seconds, and return the current reading at once.

        A hold lasts at most `MAX_HOLD_S`. The onboard control takes over when it ends.
        """
        setpoint = self._plant.taken(setpoint)
        reading, (low_c, high_c) = self.measure(), ROOM_RANGE_C
        if setpoint.zone_temp_c is not None:
            setpoint = replace(setpoint, zone_temp_c=min(max(setpoint.zone_temp_c, low_c), high_c))
        self._setpoint = setpoint
        self._held_until_s = self._plant.time_s + _round_down(
            min(hold_s, MAX_HOLD_S) + _RESOLUTION_S - 1
        )
        return reading

    def measure(self) -> Reading:
        """Advance to the current time, and return the sensor readings without the true state."""
        now_s = self._catch_up()
        measurement = self._plant.measure().measurement
        return Reading(replace(measurement, time=datetime.fromtimestamp(now_s, UTC)))

    def tick(self) -> None:
        """Advance to the current time between requests."""
        with suppress(PlantError):
            self._catch_up()

    def _catch_up(self) -> int:
        now_s = int(self._clock())
        until_s = _round_down(now_s - self._shift_s)
        for setpoint, end_s in (self._setpoint, self._held_until_s), (Setpoint(), until_s):
            if (seconds := min(end_s, until_s) - self._plant.time_s) > 0:
                self.after_advance(self._plant.apply(setpoint, seconds))
        return now_s


def _round_down(seconds: float) -> int:
    return int(seconds) // _RESOLUTION_S * _RESOLUTION_S


class PlantStateStore:
    """Keeps a wall-clock plant's state in a folder.

    Whenever the plant advances, plant.json is rewritten. truth.csv gets a row with the lowest zone
    temperature since the row before, and the electricity meter.
    """

    def __init__(self, folder: StateFolder):
        self._folder = folder
        self._stored: dict[str, Any] = folder.read(_STATE_FILE, FORMAT_VERSION)
        self._has_warned = False

    @property
    def pace(self) -> TimeScale | None:
        """The time scale of the stored run, or None if there is none."""
        return pace_from_json(self._stored) if self._stored else None

    def keep(self, plant: WallClockPlant) -> None:
        """Restore a plant from the stored state if there is one, and save it from now on.

        Raises
        ------
        LinkError
            If the folder holds the state of another plant.
        """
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
            with (self._folder.path / _TRUTH_FILE).open("a", encoding="ascii") as file:
                header = "" if file.tell() else "time,zone_min_c,electricity_kwh\n"
                coldest_c, kwh = min(reading.truth.zone_path_c), reading.truth.electricity_kwh
                when = f"{reading.measurement.time:%Y-%m-%dT%H:%M:%SZ}"
                file.write(f"{header}{when},{coldest_c:.3f},{kwh:.3f}\n")
            self._folder.write(_STATE_FILE, FORMAT_VERSION, plant.state_dict() | pace, sync=False)
        except OSError as error:
            if not self._has_warned:
                _log.warning(
                    "The house cannot be saved in %s: %s.", self._folder.path, error.strerror
                )
            self._has_warned = True
