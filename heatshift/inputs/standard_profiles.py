"""Hourly heat demand by BDEW's standard profiles, from demandlib.

A family's hot water and electricity, from the typical days of VDI 4655 that demandlib ships.
"""

from functools import cache
from importlib.metadata import distribution
from typing import Literal
from warnings import catch_warnings

import holidays
import numpy as np
import pandas as pd

from building.comfort import HOURS_PER_YEAR
from building.symbolic import Array
from building.time_windows import DAY_S, TICK_S, TimeGrid, weekday
from forecast.series import HOUR_S, Series
from heatshift.inputs.builtin_year import typical_weather
from heatshift.inputs.period import TimeRange
from heatshift.io.weather import Weather
from heatshift.scenario.model import Site

Use = Literal["hot_water", "household"]

PERSONS = 4
AMOUNT_SPREAD = 0.2
TIME_SPREAD_H = 0.6
"""No real day is the typical one: each is scaled and moved by random amounts of these sizes."""

_FOLDER = "demandlib/vdi/vdi_data"
_COLUMNS = {"hot_water": "TWW", "household": "el"}
_REGION = 12
_TICKS_PER_DAY = DAY_S // TICK_S
_WINTER_BELOW_C, _SUMMER_ABOVE_C = 5.0, 15.0
_BRIGHT_SHARE = 0.6
"""A day is fine if it has this share of the sun of the best day in the last three weeks."""
_SUNDAY = 6


@cache
def _typical_days(use: Use) -> pd.DataFrame:
    """A row for each kind of day, such as WSH, of its power in each tick. The mean day's is 1."""
    folder, column = distribution("demandlib").locate_file(_FOLDER), _COLUMNS[use]
    minutes = pd.read_csv(f"{folder}/VDI_4655_Typtage.csv").query("Haus == 'EFH'")
    factors = pd.read_csv(f"{folder}/VDI_4655_Typtag-Faktoren.csv", index_col=[0, 1, 2])
    factor = factors.T[_REGION, "EFH", f"F_{column}_TT"]
    days = {}
    for kind, rows in minutes.groupby("typtag"):
        shares = rows[f"F_{column}_n_TT"].to_numpy().reshape(_TICKS_PER_DAY, -1).sum(axis=1)
        days[kind] = shares / shares.mean() * (1 + 365 * PERSONS * factor[str(kind)])
    return pd.DataFrame(days).T


def typical_profiles(use: Use, days: np.ndarray, weather: Weather) -> Array:
    """A row of ticks for each of these local days, which follow each other."""
    return np.asarray(_typical_days(use).loc[_kinds(days, weather)].to_numpy())


def actual_kw(use: Use, mean_kw: float, calendar: TimeGrid, weather: Weather, seed: int) -> Array:
    """Each day's kind goes by its weekday and weather, and its chance by the seed and the date."""
    days, which = np.unique(calendar.day, return_inverse=True)
    profiles = typical_profiles(use, days, weather)
    stream = 3 + list(_COLUMNS).index(use)
    size, shift = np.array(
        [np.random.default_rng([seed, stream, day % 2**32]).standard_normal(2) for day in days]
    ).T
    amount = np.exp(AMOUNT_SPREAD * size - AMOUNT_SPREAD**2 / 2)
    later = np.round(TIME_SPREAD_H * 3600 / TICK_S * shift).astype(int)
    tick = (calendar.local_s // TICK_S - later[which]) % _TICKS_PER_DAY
    return np.asarray(mean_kw * amount[which] * profiles[which, tick])


def usual_kw(use: Use, mean_kw: float, calendar: TimeGrid) -> Array:
    """The habit: the mean of all typical workdays, or Sundays, smoothed over an hour or two."""
    from scipy.ndimage import gaussian_filter1d  # slow to import

    typical = _typical_days(use)
    means = typical.groupby(typical.index.str[1]).mean().loc[["W", "S"]].to_numpy()
    smooth = gaussian_filter1d(means, TIME_SPREAD_H * 3600 / TICK_S, mode="wrap")
    is_sunday = 1 * (weekday(calendar.day) == _SUNDAY)
    return np.asarray(mean_kw * smooth[is_sunday, calendar.local_s % DAY_S // TICK_S])


def _kinds(days: np.ndarray, weather: Weather) -> list[str]:
    first_s, count = (int(days[0]) - 21) * DAY_S, int(days[-1] - days[0]) + 22
    temp_c, sun = (s.means(first_s, DAY_S, count) for s in (weather.temp_c, weather.ghi_w_m2))
    fine = sun >= _BRIGHT_SHARE * pd.Series(sun).rolling(22, min_periods=1).max().to_numpy()
    rows = days - days[0] + 21
    season = np.select([temp_c < _WINTER_BELOW_C, temp_c > _SUMMER_ABOVE_C], ["W", "S"], "U")[rows]
    sky = np.where(season == "S", "X", np.where(fine[rows], "H", "B"))
    return list(season + np.where(weekday(days) == _SUNDAY, "S", "W") + sky)


Profile = Literal[
    "efh", "mfh", "gba", "gbd", "gbh", "gga", "ggb", "gha", "ghd", "gko", "gmf", "gmk", "gpd", "gwa"
]
_GRID: dict[Profile, float] = {"mfh": 0.6, "ghd": 0.3}
_GRID_LOSS = 0.1
"""Shares of a heat grid's year: flats, commerce, and its own losses."""
_ALL_OF_GERMANY = 11
_COVERED_C = -20, 39
_LEAD_S = 4 * DAY_S
"""A profile follows the last four days' temperature."""


def heat_profile(
    profile: Profile, temp_c: Series, span: TimeRange, site: Site, with_hot_water: bool = True
) -> Series:
    """kW for a kWh a year. A short span is part of a year that goes on in typical weather."""
    from demandlib.bdew import HeatBuilding  # slow to import

    first_s = span.start_s // HOUR_S * HOUR_S
    hours = max(-((first_s - span.end_s) // HOUR_S), HOURS_PER_YEAR)
    calendar = TimeGrid.of(site.zone, first_s, first_s + hours * HOUR_S, HOUR_S)
    times_s = np.arange(calendar.day[0] * DAY_S - _LEAD_S, (calendar.day[-1] + 1) * DAY_S, HOUR_S)
    utc_s = times_s - (calendar.local_s[0] - calendar.utc_s[0])
    is_given = (utc_s > temp_c.start_s - _LEAD_S - 2 * DAY_S) & (utc_s < temp_c.end_s + DAY_S)
    typical_c = typical_weather(int(utc_s[0]), int(utc_s[-1]) + HOUR_S).temp_c.held(utc_s)
    clock = pd.DatetimeIndex(pd.to_datetime(times_s, unit="s"))
    years = range(clock[0].year, clock[-1].year + 1)
    days_off = holidays.country_holidays(site.country, years=years) if site.country else {}
    outdoor_c = np.where(is_given, temp_c.held(utc_s), typical_c)
    with catch_warnings(action="ignore", category=DeprecationWarning):  # it needs pandas below 4
        shares = HeatBuilding(
            clock,
            temperature=pd.Series(np.clip(outdoor_c, *_COVERED_C)),
            holidays=dict(days_off),
            shlp_type=profile,
            building_class=_ALL_OF_GERMANY if profile in ("efh", "mfh") else 0,
            wind_class=0,
            ww_incl=with_hot_water,
        ).get_normalized_bdew_profile()
    kw = shares.to_numpy(float)[(calendar.local_s - times_s[0]) // HOUR_S]
    whole_years = hours / HOURS_PER_YEAR if hours > HOURS_PER_YEAR + 24 else 1
    return Series(first_s, HOUR_S, kw * whole_years / kw.sum())


def grid_profile(temp_c: Series, span: TimeRange, site: Site) -> Series:
    """The same for a heat grid, whose pipes lose about as much all year."""
    parts = [(share, heat_profile(name, temp_c, span, site)) for name, share in _GRID.items()]
    kw = sum(share * part.values for share, part in parts) + _GRID_LOSS / HOURS_PER_YEAR
    return Series(parts[0][1].start_s, HOUR_S, np.asarray(kw))
