"""Series as the plain CSV that heatshift writes, and reads back unchanged."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from building.symbolic import Array
from forecast.series import Integers, Series
from heatshift.io.files import Prices
from heatshift.io.weather import Weather


def series_csv(grid: Series, columns: Mapping[str, Array], time: str = "time") -> str:
    """Format columns as CSV, with the UTC times of `grid` in a first column named `time`."""
    stamps = np.char.add(np.datetime_as_string(grid.times_s.astype("datetime64[s]")), "Z")
    table = pd.DataFrame({time: stamps} | {n: v.round(7) + 0.0 for n, v in columns.items()})
    table = table.dropna(how="all", subset=list(columns))
    return table.to_csv(index=False, lineterminator="\n")


def prices_csv(prices: Prices, currency: str | None) -> str:
    """Format prices per MWh, under a name that states the currency and whether they are all-in."""
    name = "_".join(
        filter(None, ["all_in" * prices.all_in, "price", (currency or "per").lower(), "mwh"])
    )
    return series_csv(prices.per_kwh, {name: 1000 * prices.per_kwh.values})


def weather_csv(weather: Weather, with_sun: bool = True, typical: bool = False) -> str:
    """Format weather as CSV.

    Parameters
    ----------
    with_sun
        Whether to write the irradiance. Leave out one that was assumed, so that each run says so.
    typical
        Whether to mark the times as those of a typical year.
    """
    columns = {"temp_c": weather.temp_c.values}
    if with_sun:
        columns["ghi_w_m2"] = weather.ghi_w_m2.values
    if weather.wind_m_s:
        columns["wind_m_s"] = weather.wind_m_s.values.round(2)
    return series_csv(weather.temp_c, columns, "typical_time" if typical else "time")


def archive_csv(issue_s: Integers, valid_s: Integers, columns: Mapping[str, Array]) -> str:
    """Format forecasts with their issue and valid times, without rounding."""
    times = {"issue_time": issue_s, "valid_time": valid_s}
    stamps = {n: np.datetime_as_string(s.astype("M8[s]"), timezone="UTC") for n, s in times.items()}
    return pd.DataFrame({**stamps, **columns}).to_csv(index=False, lineterminator="\n")
