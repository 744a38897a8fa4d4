"""The home's own series: PV power, household load and hot water, from data or from models."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from building.hot_water import MAX_DRAW_KW
from building.pv import Pv
from building.symbolic import queue_length
from building.time_windows import DAY_S, TICK_S, Flags, TimeGrid
from forecast.load_and_pv import Priors
from forecast.series import HOUR_S, Series
from heatshift.errors import HeatshiftError
from heatshift.inputs import standard_profiles
from heatshift.io.files import read_power
from heatshift.io.options import Role
from heatshift.io.timestamps import utc_text
from heatshift.io.weather import Weather
from heatshift.scenario.model import Scenario, Site

STEP_S = 900
HISTORY_S = 56 * DAY_S
"""Synthetic series start this long before the run, if the weather reaches that far back [s]."""
_AHEAD_S = 4 * DAY_S
_TEMP_COEFFICIENT_PER_K = -0.0037
_BACK_OF_MODULE = {"a": -2.98, "b": -0.0471, "deltaT": 1}  # Sandia's close roof mount
_WIND_M_S = 2.0


@dataclass(frozen=True)
class Meters:
    """The home's own series, and the forecasters' priors for them."""

    kw: dict[str, Series]
    """Mean power by name: pv, household and hot_water, as far as the home has them [kW]."""
    priors: Priors
    """What the forecasters assume of these series before they have seen any data."""


def load_meters(
    scenario: Scenario, weather: Weather, start_s: int, end_s: int, notices: list[str]
) -> Meters:
    """Read each of the home's series from the scenario's data, or else generate it.

    Parameters
    ----------
    scenario, weather
        The home, and the weather that drives the PV model and selects the standard profiles.
    start_s, end_s
        The period that must be covered [s since 1970, UTC].
    notices
        Receives what was assumed or filled.
    """
    data, has_hot_water = scenario.data, scenario.home.has_hot_water
    first_s = max(start_s - HISTORY_S, weather.temp_c.start_s) // HOUR_S * HOUR_S
    last_s = (end_s + _AHEAD_S) // HOUR_S * HOUR_S
    kw: dict[str, Series] = {}
    if data.pv:
        kw["pv"] = _from_file(scenario, "pv", start_s, end_s, notices)
    elif scenario.pv.kwp:
        kw["pv"] = pv_kw(scenario.pv, scenario.site, weather, first_s, last_s)
    if not (means_kw := _means_kw(scenario)):
        return Meters(kw, Priors({}, scenario.pv.kwp))
    grid = TimeGrid.of(scenario.site.zone, first_s, last_s)
    for use, mean_kw in means_kw.items():
        if getattr(data, use):
            kw[use] = _from_file(scenario, use, start_s, end_s, notices)
        else:
            away = _away(scenario, use, grid)
            synthetic_kw = ~away * standard_profiles.synthetic_kw(
                use, mean_kw, grid, weather, scenario.seed
            )
            kw[use] = _coarsened(
                Series(first_s, TICK_S, synthetic_kw), TICK_S if use == "hot_water" else STEP_S
            )
    if has_hot_water:
        kw["hot_water"] = _limited_to_tap_flow(kw["hot_water"])
    return Meters(kw, Priors(usual_kw(scenario, grid), scenario.pv.kwp))


def usual_kw(scenario: Scenario, grid: TimeGrid) -> dict[str, Series]:
    """Return the expected hourly household load and hot water, by name [kW].

    Hot water is NaN while nobody is at home. `grid` must start at a full hour.
    """
    usual: dict[str, Series] = {}
    for use, mean_kw in _means_kw(scenario).items():
        away = _away(scenario, use, grid)
        profile_kw = np.where(away, np.nan, standard_profiles.usual_kw(use, mean_kw, grid))
        usual[use] = _coarsened(Series(int(grid.utc_s[0]), TICK_S, profile_kw), HOUR_S)
    return usual


def pv_kw(pv: Pv, site: Site, weather: Weather, start_s: int, end_s: int) -> Series:
    """Model a PV system's quarter-hourly power with pvlib [kW].

    The Erbs model splits global irradiance into direct and diffuse, and the Hay-Davies model
    transposes them to the array. The Sandia model gives the cell temperature, and PVWatts the
    power, which is reduced by `pv.losses_pct` and clipped at `pv.kwp`.

    Parameters
    ----------
    pv, site, weather
        The system, its location and the weather there.
    start_s, end_s
        The period, between two full hours [s since 1970, UTC].
    """
    from pvlib import irradiance, pvsystem, solarposition, temperature  # slow to import

    grid = start_s, STEP_S, (end_s - start_s) // STEP_S
    times = pd.to_datetime(np.arange(start_s, end_s, STEP_S) + STEP_S // 2, unit="s", utc=True)
    sun = solarposition.get_solarposition(times, site.latitude_deg, site.longitude_deg)
    zenith, ghi = sun["apparent_zenith"].to_numpy(), weather.ghi_w_m2.means(*grid)
    if (parts := weather.ghi_w_m2.step_s // STEP_S) > 1:
        # An interval's mean is shared among its quarters as a clear sky would share it.
        height = (np.maximum(np.cos(np.radians(zenith)), 0) + 0.01).reshape(-1, parts)
        ghi = ghi * (height / height.mean(axis=1, keepdims=True)).ravel()
    day = times.day_of_year.to_numpy()
    split = irradiance.erbs(ghi, zenith, day)
    in_plane = irradiance.get_total_irradiance(
        pv.tilt_deg,
        site.equator_azimuth_deg if pv.azimuth_deg is None else pv.azimuth_deg,
        zenith,
        sun["azimuth"].to_numpy(),
        split["dni"],
        ghi,
        split["dhi"],
        dni_extra=irradiance.get_extra_radiation(day),
        model="haydavies",
    )["poa_global"]
    air_c = weather.temp_c.interpolated_means(*grid)
    cell_c = temperature.sapm_cell(in_plane, air_c, _WIND_M_S, **_BACK_OF_MODULE)
    dc_kw = pvsystem.pvwatts_dc(in_plane, cell_c, pv.kwp, _TEMP_COEFFICIENT_PER_K)
    return Series(start_s, STEP_S, np.clip(dc_kw * (1 - pv.losses_pct / 100), 0, pv.kwp))


def _means_kw(scenario: Scenario) -> dict[standard_profiles.Use, float]:
    means_kw: dict[standard_profiles.Use, float] = {}
    if scenario.data.household or scenario.household.kwh_per_year:
        means_kw["household"] = scenario.household.kwh_per_year / 8760
    if scenario.home.has_hot_water:
        means_kw["hot_water"] = scenario.hot_water.kwh_per_day / 24
    return means_kw


def _away(scenario: Scenario, use: standard_profiles.Use, grid: TimeGrid) -> Flags:
    return scenario.comfort.away(grid) & (use == "hot_water")


def _from_file(
    scenario: Scenario, name: Role, start_s: int, end_s: int, notices: list[str]
) -> Series:
    paths = getattr(scenario.data, name)
    series = read_power(paths, scenario.reading(name), notices)
    if series.start_s > start_s or series.end_s < end_s:
        remedy = (
            "start= and days=, or add data"
            if scenario.data.has_pandas
            else "--start and --days, or add files"
        )
        raise HeatshiftError(
            f"{', '.join(map(str, paths))} covers {utc_text(series.start_s)} to "
            f"{utc_text(series.end_s)}, and the run {utc_text(start_s)} to {utc_text(end_s)}; "
            f"choose a period within it by {remedy}"
        )
    return series


def _coarsened(series: Series, step_s: int) -> Series:
    steps = (series.end_s - series.start_s) // step_s
    return Series(series.start_s, step_s, series.means(series.start_s, step_s, steps))


def _limited_to_tap_flow(series: Series) -> Series:
    """Delay the part of a draw that exceeds what the taps can deliver."""
    if series.values.max() <= MAX_DRAW_KW:
        return series
    waiting = queue_length(series.values - MAX_DRAW_KW)
    drawn_kw = np.round(series.values - np.diff(waiting, prepend=0), 6)
    return Series(series.start_s, series.step_s, np.maximum(drawn_kw, 0))
