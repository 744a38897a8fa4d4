"""Standard load profiles, from the data that demandlib ships.

A family's hot water and electricity follow the typical days of VDI 4655. Hourly heat demand follows
the BDEW profiles. A tick is the plant's time step, `TICK_S`.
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
"""Standard deviations of each day's random scale (its logarithm) and shift in time [h]."""

_FOLDER = "demandlib/vdi/vdi_data"
_COLUMNS = {"hot_water": "TWW", "household": "el"}
_REGION = 12
_TICKS_PER_DAY = DAY_S // TICK_S
_WINTER_BELOW_C, _SUMMER_ABOVE_C = 5.0, 15.0
_BRIGHT_SHARE = 0.6
"""A day is fine if it has this share of the sun of the best day in the last three weeks."""
_SUNDAY = 6
Profile = Literal[
    "efh", "mfh", "gba", "gbd", "gbh", "gga", "ggb", "gha", "ghd", "gko", "gmf", "gmk", "gpd", "gwa"
]
_NETWORK_SHARES: dict[Profile, float] = {"mfh": 0.6, "ghd": 0.3}
_NETWORK_LOSS_SHARE = 0.1
"""Shares of a district heating network's yearly heat: flats, commerce, and its own losses."""
_ALL_OF_GERMANY = 11
_VALID_RANGE_C = -20, 39
_LEAD_S = 4 * DAY_S
"""A profile follows the last four days' temperature."""


@cache
def _typical_days(use: Use) -> pd.DataFrame:
    """Return the power in each tick of each day type, such as WSH, relative to the mean."""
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
    """Return the VDI 4655 profile of each day, chosen by its weekday and weather.

    Parameters
    ----------
    days
        Consecutive local days [d since 1970].

    Returns
    -------
    Array
        A row for each day and a column for each tick, relative to the yearly mean power.
    """
    return np.asarray(_typical_days(use).loc[_day_types(days, weather)].to_numpy())


def synthetic_kw(use: Use, mean_kw: float, grid: TimeGrid, weather: Weather, seed: int) -> Array:
    """Generate a load for each tick of `grid` [kW].

    Each day's typical profile is multiplied by `mean_kw` and a log-normal factor of mean 1, and
    shifted by a normally distributed time. Both depend only on `seed`, `use` and the date.
    """
    days, which = np.unique(grid.day, return_inverse=True)
    profiles = typical_profiles(use, days, weather)
    stream = 3 + list(_COLUMNS).index(use)
    size, shift = np.array(
        [np.random.default_rng([seed, stream, day % 2**32]).standard_normal(2) for day in days]
    ).T
    amount = np.exp(AMOUNT_SPREAD * size - AMOUNT_SPREAD**2 / 2)
    delay = np.round(TIME_SPREAD_H * 3600 / TICK_S * shift).astype(int)
    tick = (grid.local_s // TICK_S - delay[which]) % _TICKS_PER_DAY
    return np.asarray(mean_kw * amount[which] * profiles[which, tick])


def usual_kw(use: Use, mean_kw: float, grid: TimeGrid) -> Array:
    """Return the expected load for each tick of `grid` [kW].

    It is the mean of all typical workdays or Sundays, smoothed with the spread of the random shift.
    """
    from scipy.ndimage import gaussian_filter1d  # slow to import

    typical = _typical_days(use)
    means = typical.groupby(typical.index.str[1]).mean().loc[["W", "S"]].to_numpy()
    smooth = gaussian_filter1d(means, TIME_SPREAD_H * 3600 / TICK_S, mode="wrap")
    is_sunday = 1 * (weekday(grid.day) == _SUNDAY)
    return np.asarray(mean_kw * smooth[is_sunday, grid.local_s % DAY_S // TICK_S])


def _day_types(days: np.ndarray, weather: Weather) -> list[str]:
    first_s, count = (int(days[0]) - 21) * DAY_S, int(days[-1] - days[0]) + 22
    temp_c, sun = (s.means(first_s, DAY_S, count) for s in (weather.temp_c, weather.ghi_w_m2))
    fine = sun >= _BRIGHT_SHARE * pd.Series(sun).rolling(22, min_periods=1).max().to_numpy()
    rows = days - days[0] + 21
    season = np.select([temp_c < _WINTER_BELOW_C, temp_c > _SUMMER_ABOVE_C], ["W", "S"], "U")[rows]
    sky = np.where(season == "S", "X", np.where(fine[rows], "H", "B"))
    return list(season + np.where(weekday(days) == _SUNDAY, "S", "W") + sky)


def heat_profile(
    profile: Profile, temp_c: Series, span: TimeRange, site: Site, with_hot_water: bool = True
) -> Series:
    """Return hourly heat demand by a BDEW profile, for a yearly use of 1 kWh [kW].

    Parameters
    ----------
    profile
        The type of building, such as efh (one family) or mfh (flats).
    temp_c
        Outdoor temperature [°C].
    span
        The period. One that is shorter than a year is continued in typical weather.
    site
        Supplies the time zone, the holidays and the seasons.
    with_hot_water
        Whether the demand includes hot water.
    """
    from demandlib.bdew import HeatBuilding  # slow to import

    first_s = span.start_s // HOUR_S * HOUR_S
    hours = max(-((first_s - span.end_s) // HOUR_S), HOURS_PER_YEAR)
    grid = TimeGrid.of(site.zone, first_s, first_s + hours * HOUR_S, HOUR_S)
    times_s = np.arange(grid.day[0] * DAY_S - _LEAD_S, (grid.day[-1] + 1) * DAY_S, HOUR_S)
    utc_s = times_s - (grid.local_s[0] - grid.utc_s[0])
    is_given = (utc_s > temp_c.start_s - _LEAD_S - 2 * DAY_S) & (utc_s < temp_c.end_s + DAY_S)
    typical_c = typical_weather(site, int(utc_s[0]), int(utc_s[-1]) + HOUR_S).temp_c.held(utc_s)
    clock = pd.DatetimeIndex(pd.to_datetime(times_s, unit="s"))
    years = range(clock[0].year, clock[-1].year + 1)
    days_off = holidays.country_holidays(site.country, years=years) if site.country else {}
    outdoor_c = np.where(is_given, temp_c.held(utc_s), typical_c)
    with catch_warnings(action="ignore", category=DeprecationWarning):  # it needs pandas below 4
        shares = HeatBuilding(
            clock,
            temperature=pd.Series(np.clip(outdoor_c, *_VALID_RANGE_C)),
            holidays=dict(days_off),
            shlp_type=profile,
            building_class=_ALL_OF_GERMANY if profile in ("efh", "mfh") else 0,
            wind_class=0,
            ww_incl=with_hot_water,
        ).get_normalized_bdew_profile()
    kw = shares.to_numpy(float)[(grid.local_s - times_s[0]) // HOUR_S]
    whole_years = hours / HOURS_PER_YEAR if hours > HOURS_PER_YEAR + 24 else 1
    return Series(first_s, HOUR_S, kw * whole_years / kw.sum())


def grid_profile(temp_c: Series, span: TimeRange, site: Site) -> Series:
    """Return a district heating network's hourly demand, for a yearly use of 1 kWh [kW].

    It is a mix of the profiles of flats and commerce, plus a constant loss from the pipes.
    """
    parts = [
        (share, heat_profile(name, temp_c, span, site)) for name, share in _NETWORK_SHARES.items()
    ]
    kw = sum(share * part.values for share, part in parts) + _NETWORK_LOSS_SHARE / HOURS_PER_YEAR
    return Series(parts[0][1].start_s, HOUR_S, np.asarray(kw))
