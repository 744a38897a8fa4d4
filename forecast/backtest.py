"""Rolling-origin backtests: forecast each local day from the data before it, and score that."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from forecast.forecaster import ModelForecaster
from forecast.information_set import GroundTruth, PublicationSchedule
from forecast.models.base import PRICE, SUN, TEMPERATURE
from forecast.registry import Models
from forecast.series import HOUR_S

QUANTITIES = ("price", "temperature", "sun")
REFERENCE_LAG_H = {"price": 168, "temperature": 24, "sun": 24}
"""The lag of the naive forecast that rMAE refers to [h], as is usual for each quantity."""
_LONGEST_DAY_H = 25


@dataclass(frozen=True)
class Accuracy:
    """Error measures of a forecast.

    Attributes
    ----------
    mae, rmse
        The mean absolute error and the root mean square error, in the unit of the series.
    rmae
        The MAE relative to that of the naive forecast [-]. It is None if that has no history or
        no error.
    bias
        The mean of forecast − truth, in the unit of the series.
    coverage_pct
        How often the truth lay between the 10 % and 90 % quantiles [%]. Hours in which those are
        equal, such as night hours for the irradiance, are left out.
    """

    mae: float
    rmse: float
    rmae: float | None
    bias: float
    coverage_pct: float | None


def backtest(
    truth: GroundTruth,
    models: Models,
    start_s: int,
    end_s: int,
    after_day: Callable[[float], None] = lambda share: None,
) -> dict[str, pd.DataFrame]:
    """Forecast every local day of a period from the data stamped before that day.

    The models do not see the day's published prices. A first day with no data before it is left
    out.

    Parameters
    ----------
    truth
        The data.
    models
        The models, not yet used for any later time.
    start_s, end_s
        The period [s since 1970].
    after_day
        Called after each day with the share of the period that is done, from 0 to 1.

    Returns
    -------
    dict of pandas.DataFrame
        An hourly table for each of "price" [currency/kWh], "temperature" [°C] and "sun" [W/m²].
        Its columns are `expected`, the quantiles `low` and `high`, `lead_h`, `actual`, and the
        naive forecast `reference`.
    """
    hindsight = truth.in_hindsight
    hindsight = replace(
        hindsight, publication=PublicationSchedule(hindsight.publication.zone, None)
    )
    forecaster = ModelForecaster(models.price, models.temperature, models.sun, _LONGEST_DAY_H, 24)
    hours = np.arange(
        (start_s - hindsight.start_s) // HOUR_S, (end_s - hindsight.start_s) // HOUR_S
    )
    days = hindsight.calendar.local_day
    day_starts = np.searchsorted(days, days[hours])
    hours, day_starts = hours[day_starts > 0], day_starts[day_starts > 0]
    rows = np.empty((len(QUANTITIES), len(hours), 3))
    for day_start in np.unique(day_starts).tolist():
        info = hindsight.as_of(hindsight.start_s + day_start * HOUR_S - 1)
        today = np.flatnonzero(day_starts == day_start)
        rows[:, today] = forecaster.hourly(info, int(hours[today[0]]), len(today))
        after_day((today[-1] + 1) / len(hours))

    times = pd.to_datetime(hindsight.start_s + hours * HOUR_S, unit="s", utc=True).rename("time")
    tables = {}
    for name, history, quantiles in zip(QUANTITIES, (PRICE, TEMPERATURE, SUN), rows, strict=True):
        actual, earlier = history(hindsight), hours - REFERENCE_LAG_H[name]
        tables[name] = pd.DataFrame(quantiles, times, ["expected", "low", "high"]).assign(
            lead_h=hours - day_starts + 1,
            actual=actual[hours],
            reference=np.where(earlier >= 0, actual[np.maximum(earlier, 0)], np.nan),
        )
    return tables


def accuracy(table: pd.DataFrame) -> Accuracy:
    """Score one of the tables that `backtest` returns, or some of its rows."""
    errors, naive = table["expected"] - table["actual"], table["reference"] - table["actual"]
    naive_mae = naive.abs().mean()
    uncertain = table[table["high"] > table["low"]]
    covered = uncertain["actual"].between(uncertain["low"], uncertain["high"])
    return Accuracy(
        mae=float(errors.abs().mean()),
        rmse=float(np.sqrt((errors**2).mean())),
        rmae=float(errors[naive.notna()].abs().mean() / naive_mae) if naive_mae > 0 else None,
        bias=float(errors.mean()),
        coverage_pct=float(100 * covered.mean()) if len(covered) else None,
    )
