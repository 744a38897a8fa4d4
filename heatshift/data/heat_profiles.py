"""Hourly heat demand by BDEW's standard profiles, from demandlib."""

from typing import Literal
from warnings import catch_warnings

import holidays
import numpy as np
import pandas as pd

from building.comfort import HOURS_PER_YEAR
from building.schedule import DAY_S, Calendar
from forecast.series import HOUR_S, Series
from heatshift.data.builtin import typical_weather
from heatshift.data.span import Span
from heatshift.scenario.sections import Site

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
    profile: Profile, temp_c: Series, span: Span, site: Site, with_hot_water: bool = True
) -> Series:
    """kW for a kWh a year. A short span is part of a year that goes on in typical weather."""
    from demandlib.bdew import HeatBuilding  # slow to import

    first_s = span.start_s // HOUR_S * HOUR_S
    hours = max(-((first_s - span.end_s) // HOUR_S), HOURS_PER_YEAR)
    calendar = Calendar.of(site.zone, first_s, first_s + hours * HOUR_S, HOUR_S)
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


def grid_profile(temp_c: Series, span: Span, site: Site) -> Series:
    """The same for a heat grid, whose pipes lose about as much all year."""
    parts = [(share, heat_profile(name, temp_c, span, site)) for name, share in _GRID.items()]
    kw = sum(share * part.values for share, part in parts) + _GRID_LOSS / HOURS_PER_YEAR
    return Series(parts[0][1].start_s, HOUR_S, np.asarray(kw))
