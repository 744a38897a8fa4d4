"""The home's own series: PV, the household's load and hot water, from files or made up."""

from dataclasses import dataclass

import numpy as np

from building.algebra import backlog
from building.hot_water import MAX_DRAW_KW
from building.schedule import DAY_S, TICK_S, Calendar, Flags
from forecast.meters import Guesses
from forecast.series import HOUR_S, Series
from heatshift.data import habits
from heatshift.data.files import read_power
from heatshift.data.options import Role
from heatshift.data.pv import STEP_S, pv_kw
from heatshift.data.stamps import utc_text
from heatshift.data.weather import Weather
from heatshift.errors import HeatshiftError
from heatshift.scenario.model import Scenario

HISTORY_S = 56 * DAY_S
"""Made-up series start this long before the run, where the weather does."""
_AHEAD_S = 4 * DAY_S


@dataclass(frozen=True)
class Meters:
    kw: dict[str, Series]
    """Those that the home has of pv, household and hot_water."""
    guesses: Guesses


def load_meters(
    scenario: Scenario, weather: Weather, start_s: int, end_s: int, notices: list[str]
) -> Meters:
    data, has_hot_water = scenario.data, scenario.home.has_hot_water
    first_s = max(start_s - HISTORY_S, weather.temp_c.start_s) // HOUR_S * HOUR_S
    last_s = (end_s + _AHEAD_S) // HOUR_S * HOUR_S
    kw: dict[str, Series] = {}
    if data.pv:
        kw["pv"] = _from_file(scenario, "pv", start_s, end_s, notices)
    elif scenario.pv.kwp:
        kw["pv"] = pv_kw(scenario.pv, scenario.site, weather, first_s, last_s)
    if not (means_kw := _means_kw(scenario)):
        return Meters(kw, Guesses({}, scenario.pv.kwp))
    calendar = Calendar.of(scenario.site.zone, first_s, last_s)
    for use, mean_kw in means_kw.items():
        if getattr(data, use):
            kw[use] = _from_file(scenario, use, start_s, end_s, notices)
        else:
            away = _away(scenario, use, calendar)
            made_kw = ~away * habits.actual_kw(use, mean_kw, calendar, weather, scenario.seed)
            kw[use] = _coarsened(
                Series(first_s, TICK_S, made_kw), TICK_S if use == "hot_water" else STEP_S
            )
    if has_hot_water:
        kw["hot_water"] = _through_the_taps(kw["hot_water"])
    return Meters(kw, Guesses(usual_kw(scenario, calendar), scenario.pv.kwp))


def usual_kw(scenario: Scenario, calendar: Calendar) -> dict[str, Series]:
    """The habits that the home has, by the hour. The calendar starts at a full one."""
    usual: dict[str, Series] = {}
    for use, mean_kw in _means_kw(scenario).items():
        away = _away(scenario, use, calendar)
        habit = np.where(away, np.nan, habits.usual_kw(use, mean_kw, calendar))
        usual[use] = _coarsened(Series(int(calendar.utc_s[0]), TICK_S, habit), HOUR_S)
    return usual


def _means_kw(scenario: Scenario) -> dict[habits.Use, float]:
    means_kw: dict[habits.Use, float] = {}
    if scenario.data.household or scenario.household.kwh_per_year:
        means_kw["household"] = scenario.household.kwh_per_year / 8760
    if scenario.home.has_hot_water:
        means_kw["hot_water"] = scenario.hot_water.kwh_per_day / 24
    return means_kw


def _away(scenario: Scenario, use: habits.Use, calendar: Calendar) -> Flags:
    return scenario.comfort.away(calendar) & (use == "hot_water")


def _from_file(
    scenario: Scenario, name: Role, start_s: int, end_s: int, notices: list[str]
) -> Series:
    paths = getattr(scenario.data, name)
    series = read_power(paths, scenario.reading(name), notices)
    if series.start_s > start_s or series.end_s < end_s:
        raise HeatshiftError(
            f"{', '.join(map(str, paths))} covers {utc_text(series.start_s)} to "
            f"{utc_text(series.end_s)}, and the run {utc_text(start_s)} to {utc_text(end_s)}; "
            "choose a period within it by --start and --days, or add files"
        )
    return series


def _coarsened(series: Series, step_s: int) -> Series:
    steps = (series.end_s - series.start_s) // step_s
    return Series(series.start_s, step_s, series.means(series.start_s, step_s, steps))


def _through_the_taps(series: Series) -> Series:
    """What is more than the taps can pass takes longer instead."""
    if series.values.max() <= MAX_DRAW_KW:
        return series
    waiting = backlog(series.values - MAX_DRAW_KW)
    drawn_kw = np.round(series.values - np.diff(waiting, prepend=0), 6)
    return Series(series.start_s, series.step_s, np.maximum(drawn_kw, 0))
