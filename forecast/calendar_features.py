"""What is known about any hour beforehand: the local calendar and the sun's course."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self
from zoneinfo import ZoneInfo

import holidays
import numpy as np
import pandas as pd

from forecast.series import HOUR_S, Array, Integers

SATURDAY, SUNDAY = 5, 6
_SAMPLES_PER_HOUR = 4


@dataclass(frozen=True)
class Location:
    latitude_deg: float
    longitude_deg: float
    zone: ZoneInfo
    country: str | None
    """Whose public holidays count as Sundays."""


@dataclass(frozen=True)
class CalendarFeatures:
    """An entry for each hour of UTC from a start."""

    local_hour: Integers
    local_day: Integers
    """Days since 1970, by the local calendar."""
    weekday: Integers
    """0 is Monday. A public holiday is a Sunday, and the week from 24 December is all weekend."""
    clear_ghi_w_m2: Array

    @cached_property
    def warming(self) -> Array:
        """The daily course that a clear sky alone would give the temperature, in rough kelvin."""
        kernel = 0.3 * 0.7 ** np.arange(24) - 1 / 24
        return np.convolve(self.clear_ghi_w_m2, kernel)[: len(self.clear_ghi_w_m2)] / 100

    @classmethod
    def of(cls, place: Location, start_s: int, hours: int) -> Self:
        times = pd.to_datetime(start_s + HOUR_S * np.arange(hours), unit="s", utc=True)
        local = times.tz_convert(place.zone).tz_localize(None)
        days = local.to_numpy().astype("datetime64[D]")
        weekday = local.day_of_week.to_numpy().astype(np.int64)
        if place.country:
            weekday[(local.month == 12) & (local.day >= 24) & (weekday < SATURDAY)] = SATURDAY
            years = range(local[0].year, local[-1].year + 1)
            free = list(holidays.country_holidays(place.country, years=years))
            weekday[np.isin(days, np.array(free, dtype="datetime64[D]"))] = SUNDAY
        return cls(
            local.hour.to_numpy().astype(np.int64),
            days.astype(np.int64),
            weekday,
            clear_ghi_w_m2(place, start_s, hours),
        )


def clear_ghi_w_m2(place: Location, start_s: int, hours: int) -> Array:
    """Hourly means of Haurwitz's clear-sky model."""
    from pvlib import clearsky, solarposition  # a second to import, and few commands need it

    times_s = start_s + HOUR_S / _SAMPLES_PER_HOUR * (np.arange(hours * _SAMPLES_PER_HOUR) + 0.5)
    day_of_year = pd.to_datetime(times_s, unit="s").day_of_year.to_numpy()
    solar_time_h = (
        times_s % 86_400 / HOUR_S
        + place.longitude_deg / 15
        + solarposition.equation_of_time_spencer71(day_of_year) / 60
    )
    zenith = solarposition.solar_zenith_analytical(
        np.radians(place.latitude_deg),
        np.radians(15 * (solar_time_h - 12)),
        solarposition.declination_spencer71(day_of_year),
    )
    ghi: Array = clearsky.haurwitz(pd.Series(np.degrees(zenith)))["ghi"].to_numpy()
    means: Array = ghi.reshape(hours, -1).mean(axis=1)
    return means
