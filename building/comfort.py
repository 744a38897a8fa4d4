"""The comfort band of the zone temperature, and how it changes with the time."""

from datetime import datetime
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from building.parameters import Parameters
from building.symbolic import Array
from building.time_windows import MAX_WINDOWS, Flags, TimeGrid, Window, scheduled_values

HOURS_PER_YEAR = 8760


class ComfortWindow(Window):
    """Another band for a time. An edge that is left out stays as it is."""

    min_temp_c: float | None = Field(None, ge=5, le=30, description="Lower edge.")
    max_temp_c: float | None = Field(None, ge=5, le=35, description="Upper edge.")

    @model_validator(mode="after")
    def _sets_an_edge(self) -> Self:
        if self.min_temp_c is None and self.max_temp_c is None:
            raise ValueError("give it a min_temp_c, a max_temp_c or both")
        return self


class Holiday(Parameters):
    """A time when nobody is at home. A date alone means its first minute."""

    start: datetime = Field(description="When you leave, by the local clock.")
    end: datetime = Field(description="When you are back, and the house is warm again.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if min(self.start.year, self.end.year) < 1971:
            raise ValueError("write start and end like 2023-02-04 or 2023-02-11T16:00:00")
        if self.end.replace(tzinfo=None) <= self.start.replace(tzinfo=None):
            raise ValueError("end must be after start; they may be swapped")
        return self

    def covers(self, calendar: TimeGrid) -> Flags:
        """Return whether each instant of a time grid lies in the holiday."""
        start_s, end_s = (
            time.replace(tzinfo=time.tzinfo or calendar.zone).timestamp()
            for time in (self.start, self.end)
        )
        return (calendar.utc_s >= start_s) & (calendar.utc_s < end_s)


class Comfort(Parameters):
    """The band in which the room temperature should stay.

    A violation is measured as the integral of max(T_min − T_z, 0) over time [K·h].

    Attributes
    ----------
    min_temp_c, max_temp_c
        Lower and upper edge of the band, T_min and T_max [°C].
    too_cold_kh_per_year
        The violation that is accepted in a year [K·h].
    schedule
        Time windows with other edges. Where they overlap, the later one applies.
    holidays
        Periods in which nobody is at home.
    away_temp_c
        Lower edge during holidays [°C]. It never raises the edge.
    """

    min_temp_c: float = Field(20.0, ge=5, le=30, description="Lower edge of the band.")
    max_temp_c: float = Field(
        22.0, ge=5, le=35, description="Upper edge: no heat is stored beyond it; cooling keeps it."
    )
    too_cold_kh_per_year: float = Field(
        20.0,
        ge=0,
        le=10_000,
        description="Kelvin-hours below the band that are accepted; pro rata for shorter runs.",
    )
    too_warm_kh_per_year: float = Field(
        20.0, ge=0, le=10_000, description="Likewise above the band, where the heat pump cools."
    )
    schedule: tuple[ComfortWindow, ...] = Field(
        (),
        max_length=MAX_WINDOWS,
        description="Windows with another min_temp_c or max_temp_c, such as the night.",
    )
    holidays: tuple[Holiday, ...] = Field(
        (), max_length=MAX_WINDOWS, description="Times away, each with a start and an end."
    )
    away_temp_c: float = Field(15.0, ge=5, le=30, description="Lower edge during holidays.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        bands = [(window.min_temp_c, window.max_temp_c) for window in self.schedule]
        for low_c, high_c in [(None, None), *bands]:
            low_c, high_c = low_c or self.min_temp_c, high_c or self.max_temp_c
            if high_c < low_c:
                raise ValueError(
                    f"max_temp_c ({high_c:g}) is below min_temp_c ({low_c:g}); set both"
                )
        return self

    @property
    def highest_min_temp_c(self) -> float:
        """The highest lower edge in the schedule, which the heating must be able to reach [°C]."""
        return max([self.min_temp_c, *(window.min_temp_c or 0 for window in self.schedule)])

    def too_warm_limit_kh(self, hours: float) -> float:
        """Return the violation above the band that is accepted over so many hours [K·h]."""
        return self.too_warm_kh_per_year * hours / HOURS_PER_YEAR

    def too_cold_limit_kh(self, hours: float) -> float:
        """Return the violation that is accepted over a period, pro rata [K·h].

        Parameters
        ----------
        hours
            The length of the period [h].
        """
        return self.too_cold_kh_per_year * hours / HOURS_PER_YEAR

    def away(self, calendar: TimeGrid) -> Flags:
        """Return whether each instant lies in a holiday.

        Parameters
        ----------
        calendar
            The instants.
        """
        away = np.zeros(len(calendar), dtype=bool)
        for holiday in self.holidays:
            away |= holiday.covers(calendar)
        return away

    def band_c(self, calendar: TimeGrid) -> tuple[Array, Array]:
        """Return the comfort band at each instant, with the schedule and the holidays applied.

        Parameters
        ----------
        calendar
            The instants.

        Returns
        -------
        lower, upper : numpy.ndarray
            The edges [°C]. The upper is never below the lower.
        """
        low_c = scheduled_values(
            calendar, self.min_temp_c, ((w, w.min_temp_c) for w in self.schedule)
        )
        high_c = scheduled_values(
            calendar, self.max_temp_c, ((w, w.max_temp_c) for w in self.schedule)
        )
        low_c = np.where(self.away(calendar), np.minimum(low_c, self.away_temp_c), low_c)
        return low_c, np.maximum(high_c, low_c)
