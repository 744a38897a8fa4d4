"""Join weather readings into series of temperature, irradiance and wind on one time grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from building.time_windows import DAY_S
from forecast.calendar_features import Location, clear_ghi_w_m2
from forecast.series import HOUR_S, Integers, Series
from heatshift.errors import HeatshiftError
from heatshift.io.conversion import converted
from heatshift.io.intervals import merge_intervals
from heatshift.io.layout import Readings
from heatshift.io.options import ReadOptions

ASSUMED_SHARE_OF_CLEAR_SKY = 0.5
_YEAR_S = 365 * DAY_S
_IGNORED_GAP_H = 2
"""Irradiance stamped at an interval's end lacks the last hour, which deserves no notice [h]."""


@dataclass(frozen=True)
class Weather:
    """The weather at one site."""

    temp_c: Series
    """Outdoor temperature at each timestamp [°C]."""
    ghi_w_m2: Series
    """Global horizontal irradiance, as the mean over the interval from each timestamp [W/m²]."""
    wind_m_s: Series | None = None
    """Wind speed, if known throughout [m/s]. It is an input of the temperature forecast."""


def weather_of(
    files: Sequence[Readings],
    options: ReadOptions,
    place: Location,
    span_s: tuple[int, int],
    notices: list[str],
) -> Weather:
    """Join the readings of weather files, which may each hold one quantity or one period.

    Missing irradiance is taken as half that of a clear sky. Wind that is faulty or incomplete is
    left out. A typical year is repeated over `span_s`, a start and an end [s since 1970].
    """
    origins = ", ".join(file.origin for file in files)
    if len(kinds := {file.layout.typical for file in files}) > 1:
        raise HeatshiftError(f"{origins}: a typical year does not join real weather; give one kind")

    def series(quantity: str, kind: str, messages: list[str]) -> Series | None:
        parts = [converted(f, quantity, options, messages) for f in files if quantity in f.columns]
        found = merge_intervals(parts, kind, messages) if parts else None
        return repeat_typical_year(found, *span_s, origins) if found and True in kinds else found

    if (temp_c := series("temp", "temperature", notices)) is None:
        raise HeatshiftError(f"{origins}: there is no temperature; add a weather file that has it")
    if True in kinds:
        notices.append(f"The weather ({origins}) is a typical year, laid onto the run's dates.")
    wind_m_s = None
    try:
        wind = series("wind", "wind", [])
        if wind and wind.start_s <= temp_c.start_s and wind.end_s >= temp_c.end_s:
            wind_m_s = Series(temp_c.start_s, temp_c.step_s, wind.held(temp_c.times_s))
        elif wind:
            notices.append(f"{origins}: the wind covers only part of the time, so it is left out.")
    except HeatshiftError as error:  # wind only helps, so a fault in it is no reason to stop
        notices.append(f"The wind is left out. {error}.")
    sun = _irradiance_on_grid(series("ghi", "irradiance", notices), temp_c, place, origins, notices)
    return Weather(temp_c, sun, wind_m_s)


def _irradiance_on_grid(
    ghi: Series | None, temp_c: Series, place: Location, origins: str, notices: list[str]
) -> Series:
    grid, times_s = (temp_c.start_s, temp_c.step_s, len(temp_c.values)), temp_c.times_s
    values = np.full(len(times_s), np.nan)
    if ghi is not None:
        inside = (times_s >= ghi.start_s) & (times_s + temp_c.step_s <= ghi.end_s)
        values[inside] = ghi.means(*grid)[inside]
    if (lacking := np.isnan(values)).any():
        start_s = temp_c.start_s // HOUR_S * HOUR_S
        clear = clear_ghi_w_m2(place, start_s, (temp_c.end_s - start_s) // HOUR_S + 1)
        assumed = ASSUMED_SHARE_OF_CLEAR_SKY * Series(start_s, HOUR_S, clear).means(*grid)
        values[lacking] = assumed[lacking].round(1)
        if (hours := lacking.sum() * temp_c.step_s / HOUR_S) > _IGNORED_GAP_H:
            when = "" if lacking.all() else f" for {hours:,.0f} h"
            notices.append(
                f"{origins}: there is no irradiance{when}, "
                f"so the sun is taken as {ASSUMED_SHARE_OF_CLEAR_SKY:.0%} of a clear sky's at "
                f"{place.latitude_deg:g}°, {place.longitude_deg:g}° ([site]). Every day is then "
                "equally sunny, which makes solar gains and PV too regular."
            )
    return Series(temp_c.start_s, temp_c.step_s, values)


def repeat_typical_year(year: Series, start_s: int, end_s: int, origins: str) -> Series:
    """Map a typical year, or part of one, onto other dates.

    29 February repeats the 28th. `origins` names the files in the error message.
    """
    first_s = start_s - (start_s - year.start_s) % year.step_s
    times_s = np.arange(first_s, end_s, year.step_s)
    since_s = (into_the_year_s(times_s) - into_the_year_s(np.array([year.start_s]))) % _YEAR_S
    rows = since_s // year.step_s
    if not (covered := rows < len(year.values)).any():
        raise HeatshiftError(
            f"{origins} is only part of a typical year, and the prices are for other days; "
            "give the whole year"
        )
    # If only part of a year is given, use the last stretch of the span that it covers.
    last = len(rows) - int(covered[::-1].argmax())
    first = 0 if covered[:last].all() else last - int((~covered[:last])[::-1].argmax())
    return Series(int(times_s[first]), year.step_s, year.values[rows[first:last]])


def into_the_year_s(times_s: Integers) -> Integers:
    """Return the time since New Year [s], with 29 February repeating the 28th."""
    times = pd.DatetimeIndex(times_s.astype("datetime64[s]"))
    day = times.day_of_year.to_numpy().astype(np.int64) - 1
    return np.asarray((day - (times.is_leap_year & (day >= 59))) * DAY_S + times_s % DAY_S)
