"""Keep a wall-clock plant's house in a folder, so that it outlives the process as a real one."""

import logging
from typing import Any

from plant_link.clock import Pace, pace_of
from plant_link.errors import LinkError
from plant_link.protocol import Reading
from plant_link.state_folder import StateFolder
from plant_sim.wall_clock import WallClockPlant

FORMAT_VERSION = 1
_STATE, _TRUTH = "plant.json", "truth.csv"

_log = logging.getLogger(__name__)


class Keeper:
    """truth.csv gets a row whenever the house moves on, with the coldest that the room was."""

    def __init__(self, folder: StateFolder):
        self._folder = folder
        self._stored: dict[str, Any] = folder.read(_STATE, FORMAT_VERSION)
        self._has_warned = False

    @property
    def pace(self) -> Pace | None:
        """That of the run which is being continued."""
        return pace_of(self._stored) if self._stored else None

    def keep(self, plant: WallClockPlant) -> None:
        if self._stored:
            try:
                plant.recall(self._stored)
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
            self._folder.write(_STATE, FORMAT_VERSION, plant.memory() | pace, sync=False)
        except OSError as error:
            if not self._has_warned:
                _log.warning(
                    "The house cannot be saved in %s: %s.", self._folder.path, error.strerror
                )
            self._has_warned = True
