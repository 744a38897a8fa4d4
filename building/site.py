"""Where a house stands: the sun on its façades, and the time of its occupants' day."""

from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from pydantic import AfterValidator, Field

from building.parameters import Parameters
from building.symbolic import Array, Expr
from building.time_windows import DAY_S

HARMONICS = 3
_SOLAR_CONSTANT_W_M2, _MAX_BEAM_W_M2, _ALBEDO = 1366.0, 1000.0, 0.2
_LOWEST_SINE = 0.065
"""Below this sine of its elevation, the sun's direct light cannot be told from the horizontal's."""


def _time_zone(name: str) -> str:
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name).key
    for known in available_timezones():
        if known.lower() == name.lower():
            return known
    raise ValueError(f"{name!r} is not a time zone; use a name such as Europe/Berlin or UTC")


TimeZone = Annotated[str, AfterValidator(_time_zone)]


class Place(Parameters):
    """A position and its time zone.

    Its methods take times in UTC seconds since 1970, and evaluate each at the middle of its hour.
    So an hour's mean irradiance gives the same gains in steps of any length.
    """

    latitude_deg: float = Field(50.03, ge=-90, le=90, description="North is positive.")
    longitude_deg: float = Field(8.52, ge=-180, le=180, description="East is positive.")
    timezone: TimeZone = Field("Europe/Berlin", description="For dates, tariffs and pages.")

    @property
    def zone(self) -> ZoneInfo:
        """The time zone."""
        return ZoneInfo(self.timezone)

    def sun_height(self, times_s: Expr) -> Array:
        """Return the sine of the sun's elevation."""
        return self._by_hour(times_s)[..., 0]

    def irradiances_w_m2(self, times_s: Expr, ghi_w_m2: Expr) -> Array:
        """Return the irradiance on the horizontal, and on walls that face east, equator and west.

        The global horizontal irradiance is split into beam and diffuse by Erbs' correlation with
        the clearness index. The sky and the ground are isotropic.
        """
        geometry, ghi_w_m2 = self._by_hour(times_s), np.asarray(ghi_w_m2, dtype=float)
        height = np.maximum(geometry[..., 0], _LOWEST_SINE)
        clearness = np.minimum(ghi_w_m2 / (_SOLAR_CONSTANT_W_M2 * height), 0.8)
        diffuse = np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness)
        diffuse = np.where(clearness < 0.22, 1 - 0.09 * clearness, diffuse)
        beam_w_m2 = np.minimum((1 - diffuse) * ghi_w_m2 / height, _MAX_BEAM_W_M2)
        beam_w_m2 *= geometry[..., 0] >= _LOWEST_SINE
        sky_w_m2 = (ghi_w_m2 - beam_w_m2 * height + _ALBEDO * ghi_w_m2) / 2
        walls_w_m2 = beam_w_m2[..., None] * geometry[..., 1:4] + sky_w_m2[..., None]
        return np.concatenate([ghi_w_m2[..., None], walls_w_m2], axis=-1)

    def harmonics(self, times_s: Expr) -> Array:
        """Return sin kφ and cos kφ for k from 1 to 3, where φ is the local clock's angle."""
        return self._by_hour(times_s)[..., 4:]

    def _by_hour(self, times_s: Expr) -> Array:
        hours = np.asarray(times_s).astype(np.int64) // 3600
        first, last = int(hours.min()) // 24, int(hours.max()) // 24
        place = self.latitude_deg, self.longitude_deg, self.timezone
        days = np.concatenate([_day(*place, day) for day in range(first, last + 1)])
        return np.asarray(days[hours - 24 * first])


@lru_cache(maxsize=512)
def _day(latitude_deg: float, longitude_deg: float, timezone: str, day: int) -> Array:
    """A row for each hour: the sun's height, its incidence on three walls, and the harmonics."""
    hours, year = np.arange(24) + 0.5, 2 * np.pi * day / 365.2425
    declination = np.radians(0.38 - 22.95 * np.cos(year) + 3.96 * np.sin(year))
    ahead_minutes = 7.4 * np.sin(0.05 - year) - 9.9 * np.sin(2 * year + 0.36)  # equation of time
    angle = np.radians(15 * (hours - 12) + longitude_deg + ahead_minutes / 4)
    latitude, level = np.radians(latitude_deg), np.cos(declination) * np.cos(angle)
    up = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * level
    south = np.sin(latitude) * level - np.cos(latitude) * np.sin(declination)
    west = np.cos(declination) * np.sin(angle)
    walls = np.maximum([-west, np.copysign(1, latitude) * south, west], 0)
    offset = datetime.fromtimestamp((day + 0.5) * DAY_S, ZoneInfo(timezone)).utcoffset()
    clock = 2 * np.pi * (hours + (offset.total_seconds() / 3600 if offset else 0)) / 24
    waves = [wave(k * clock) for k in range(1, HARMONICS + 1) for wave in (np.sin, np.cos)]
    return np.column_stack([up, *walls, *waves])
