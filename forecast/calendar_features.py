"""Features that are known in advance for any hour: local calendar and clear-sky irradiance."""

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
    """The site for which forecasts are made.

    Attributes
    ----------
    latitude_deg, longitude_deg
        Positive to the north and to the east [°].
    zone
        The local time zone.
    country
        The code of the country whose public holidays count as Sundays, or None for no holidays.
    """

    latitude_deg: float
    longitude_deg: float
    zone: ZoneInfo
    country: str | None


@dataclass(frozen=True)
class CalendarFeatures:
    """Deterministic features, with one entry for each hour of UTC.

    Attributes
    ----------
    local_hour
        The hour of the local day, from 0 to 23.
    local_day
        The local date [days since 1970].
    weekday
        0 is Monday. Where the location has a country, a public holiday counts as a Sunday, and
        other weekdays from 24 to 31 December count as Saturdays.
    clear_ghi_w_m2
        The mean global horizontal irradiance under a clear sky [W/m²].
    """

    local_hour: Integers
    local_day: Integers
    weekday: Integers
    clear_ghi_w_m2: Array

    @cached_property
    def clear_sky_warming(self) -> Array:
        """The daily temperature cycle that a clear sky alone would cause [roughly K].

        It is the clear-sky irradiance through a first-order lag, less its mean over 24 hours.
        """
        kernel = 0.3 * 0.7 ** np.arange(24) - 1 / 24
        return np.convolve(self.clear_ghi_w_m2, kernel)[: len(self.clear_ghi_w_m2)] / 100

    @classmethod
    def of(cls, location: Location, start_s: int, hours: int) -> Self:
        """Compute the features of `hours` hours from `start_s` [s since 1970]."""
        times = pd.to_datetime(start_s + HOUR_S * np.arange(hours), unit="s", utc=True)
        local = times.tz_convert(location.zone).tz_localize(None)
        days = local.to_numpy().astype("datetime64[D]")
        weekday = local.day_of_week.to_numpy().astype(np.int64)
        if location.country:
            weekday[(local.month == 12) & (local.day >= 24) & (weekday < SATURDAY)] = SATURDAY
            years = range(local[0].year, local[-1].year + 1)
            public_holidays = list(holidays.country_holidays(location.country, years=years))
            weekday[np.isin(days, np.array(public_holidays, dtype="datetime64[D]"))] = SUNDAY
        return cls(
            local.hour.to_numpy().astype(np.int64),
            days.astype(np.int64),
            weekday,
            clear_ghi_w_m2(location, start_s, hours),
        )


def clear_ghi_w_m2(location: Location, start_s: int, hours: int) -> Array:
    """Compute hourly means of the clear-sky irradiance [W/m²] by Haurwitz's model.

    Parameters
    ----------
    location
        The site.
    start_s
        The start of the first hour [s since 1970].
    hours
        The number of hours.
    """
    from pvlib import clearsky, solarposition  # a second to import, and few commands need it

    times_s = start_s + HOUR_S / _SAMPLES_PER_HOUR * (np.arange(hours * _SAMPLES_PER_HOUR) + 0.5)
    day_of_year = pd.to_datetime(times_s, unit="s").day_of_year.to_numpy()
    solar_time_h = (
        times_s % 86_400 / HOUR_S
        + location.longitude_deg / 15
        + solarposition.equation_of_time_spencer71(day_of_year) / 60
    )
    zenith = solarposition.solar_zenith_analytical(
        np.radians(location.latitude_deg),
        np.radians(15 * (solar_time_h - 12)),
        solarposition.declination_spencer71(day_of_year),
    )
    ghi: Array = clearsky.haurwitz(pd.Series(np.degrees(zenith)))["ghi"].to_numpy()
    means: Array = ghi.reshape(hours, -1).mean(axis=1)
    return means
