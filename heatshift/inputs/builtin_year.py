"""The built-in year: a German test reference year, and synthetic prices that follow it."""

from datetime import UTC, datetime
from functools import cache
from importlib.metadata import distribution

import numpy as np
import pandas as pd

from building.symbolic import Array
from forecast.series import HOUR_S, Series
from heatshift.io.weather import Weather, into_the_year_s
from heatshift.scenario.model import Site

START_S = int(datetime(2023, 1, 1, tzinfo=UTC).timestamp())
HOURS = 8760
SPAN_S = START_S, START_S + HOURS * HOUR_S

_FILE = "demandlib/vdi/resources_weather/TRY2010_12_Jahr.dat"
_LONGITUDE_DEG = 8.55
_SOLAR_TIME_SHIFT_H = _LONGITUDE_DEG / 15  # its irradiance is by true solar time at Mannheim
_HALF_YEAR_S = 26 * 7 * 24 * HOUR_S  # in whole weeks, so that weekdays stay

# From a regression of German day-ahead prices of 2023 (SMARD.de) on Frankfurt's weather, in €/MWh.
_BY_LOCAL_HOUR = np.array([
    83, 76, 72, 69, 70, 77, 96, 115, 123, 120, 115, 114,
    111, 106, 105, 109, 115, 127, 137, 143, 131, 115, 104, 91,
])  # fmt: skip
_BY_WEEKDAY = np.array([0, 0, 0, 0, 0, -22, -35])
_PER_W_M2 = -0.074
_PER_STD_OF_WIND = -19.0
_PER_K_BELOW_15_C = 1.8
_NOISES = ((15.0, 4.0), (31.0, 100.0))  # standard deviation, and time constant in hours
_QUANTILES = {
    0.0: -250.0, 0.001: -98.0, 0.005: -16.0, 0.02: -1.0, 0.0344: 0.0, 0.05: 1.0, 0.1: 23.0,
    0.25: 76.0, 0.5: 98.0, 0.75: 122.0, 0.9: 147.0, 0.97: 180.0, 0.995: 227.0, 0.999: 268.0,
    1.0: 400.0,
}  # fmt: skip


@cache
def _reference_year() -> pd.DataFrame:
    """Read the year, from 1 January, 00:00 UTC. demandlib's reader leaves out sun and wind."""
    path = str(distribution("demandlib").locate_file(_FILE))
    columns = {7: "wind_m_s", 8: "temp_c", 13: "direct_w_m2", 14: "diffuse_w_m2"}
    table = pd.read_csv(path, sep=r"\s+", skiprows=38, header=None, usecols=list(columns))
    return table.rename(columns=columns)


def lead_s(site: Site) -> int:
    """Return how much later Mannheim has a site's time of day and its season [s]."""
    hours = round((site.longitude_deg - _LONGITUDE_DEG) / 15)
    return hours * HOUR_S + site.is_southern * _HALF_YEAR_S


def weather_source(site: Site) -> str:
    """Return where `typical_weather` comes from, in words."""
    shifted = ", shifted to the site's time of day and seasons" * bool(lead_s(site))
    return f"test reference year 2010, region 12 (Mannheim), Deutscher Wetterdienst{shifted}"


def typical_weather(site: Site, start_s: int = SPAN_S[0], end_s: int = SPAN_S[1]) -> Weather:
    """Repeat the test reference year over a period [s since 1970, UTC], with a site's `lead_s`.

    29 February repeats the 28th.
    """
    year = _reference_year()
    start_s -= start_s % HOUR_S
    rows = into_the_year_s(np.arange(start_s, end_s, HOUR_S) + lead_s(site)) // HOUR_S
    sun = (year["direct_w_m2"] + year["diffuse_w_m2"]).to_numpy(float)
    ghi_w_m2 = np.interp(rows + _SOLAR_TIME_SHIFT_H, np.arange(HOURS), sun)
    return Weather(
        Series(start_s, HOUR_S, year["temp_c"].to_numpy(float)[rows]),
        Series(start_s, HOUR_S, ghi_w_m2),
        Series(start_s, HOUR_S, year["wind_m_s"].to_numpy(float)[rows]),
    )


def synthetic_prices(site: Site, seed: int) -> Series:
    """Generate hourly spot prices for the built-in year [EUR/kWh].

    A linear regression on hour, weekday, irradiance, wind and cold, plus red noise, ranks
    the hours. Quantile mapping then gives each hour the price of its rank in the German market of
    2023, so the mean, the spread and the number of negative hours resemble that year's.

    Parameters
    ----------
    site
        Whose `typical_weather` and time of day the prices follow.
    seed
        The seed of the noise.
    """
    weather = typical_weather(site)
    times_s = weather.temp_c.times_s + lead_s(site)
    local = pd.to_datetime(times_s, unit="s", utc=True).tz_convert("Europe/Berlin")
    winds = _reference_year()["wind_m_s"].rolling(12, center=True, min_periods=1).mean()
    wind = winds.to_numpy()[into_the_year_s(times_s) // HOUR_S]
    random = np.random.default_rng([seed, 2])
    scarcity = (
        _BY_LOCAL_HOUR[local.hour]
        + _BY_WEEKDAY[local.day_of_week]
        + _PER_W_M2 * weather.ghi_w_m2.values
        + _PER_STD_OF_WIND * (wind - wind.mean()) / wind.std()
        + _PER_K_BELOW_15_C * np.maximum(15 - weather.temp_c.values, 0)
        + sum(std * _red_noise(random, time_constant_h) for std, time_constant_h in _NOISES)
    )
    rank = scarcity.argsort().argsort() / (HOURS - 1)
    eur_mwh = np.interp(rank, list(_QUANTILES), list(_QUANTILES.values())).round(2)
    return Series(START_S, HOUR_S, eur_mwh / 1000)


def _red_noise(random: np.random.Generator, time_constant_h: float) -> Array:
    kernel = np.exp(-np.arange(round(6 * time_constant_h)) / time_constant_h)
    white = random.standard_normal(HOURS + len(kernel) - 1)
    return np.asarray(np.convolve(white, kernel / np.linalg.norm(kernel), "valid"), dtype=float)
