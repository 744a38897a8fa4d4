"""Forecast each local day from the data before it, and score that against what came."""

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
"""rMAE is relative to the value this long before, as is usual for each."""
_LONGEST_DAY_H = 25


@dataclass(frozen=True)
class Accuracy:
    mae: float
    rmse: float
    rmae: float | None
    """None where the reference has no history, or makes no error."""
    bias: float
    coverage_pct: float | None
    """How often the truth lay between the 10 % and 90 % quantiles; for the sun, in daylight."""


def backtest(
    record: GroundTruth,
    models: Models,
    start_s: int,
    end_s: int,
    after_day: Callable[[float], None] = lambda share: None,
) -> dict[str, pd.DataFrame]:
    """For each quantity, a row an hour: lead_h, expected, low, high, actual and reference.

    Nothing stamped at or after a day's start is seen, not even its published prices. A first day
    with no data before it is left out.
    """
    whole = record.in_hindsight
    whole = replace(whole, publication=PublicationSchedule(whole.publication.zone, None))
    forecaster = ModelForecaster(models.price, models.temperature, models.sun, _LONGEST_DAY_H, 24)
    hours = np.arange((start_s - whole.start_s) // HOUR_S, (end_s - whole.start_s) // HOUR_S)
    days = whole.almanac.local_day
    day_starts = np.searchsorted(days, days[hours])
    hours, day_starts = hours[day_starts > 0], day_starts[day_starts > 0]
    rows = np.empty((len(QUANTITIES), len(hours), 3))
    for day_start in np.unique(day_starts).tolist():
        known = whole.as_of(whole.start_s + day_start * HOUR_S - 1)
        today = np.flatnonzero(day_starts == day_start)
        rows[:, today] = forecaster.hourly(known, int(hours[today[0]]), len(today))
        after_day((today[-1] + 1) / len(hours))

    times = pd.to_datetime(whole.start_s + hours * HOUR_S, unit="s", utc=True).rename("time")
    tables = {}
    for name, history, band in zip(QUANTITIES, (PRICE, TEMPERATURE, SUN), rows, strict=True):
        actual, earlier = history(whole), hours - REFERENCE_LAG_H[name]
        tables[name] = pd.DataFrame(band, times, ["expected", "low", "high"]).assign(
            lead_h=hours - day_starts + 1,
            actual=actual[hours],
            reference=np.where(earlier >= 0, actual[np.maximum(earlier, 0)], np.nan),
        )
    return tables


def accuracy(table: pd.DataFrame) -> Accuracy:
    errors, naive = table["expected"] - table["actual"], table["reference"] - table["actual"]
    naive_mae = naive.abs().mean()
    open_rows = table[table["high"] > table["low"]]
    covered = open_rows["actual"].between(open_rows["low"], open_rows["high"])
    return Accuracy(
        mae=float(errors.abs().mean()),
        rmse=float(np.sqrt((errors**2).mean())),
        rmae=float(errors[naive.notna()].abs().mean() / naive_mae) if naive_mae > 0 else None,
        bias=float(errors.mean()),
        coverage_pct=float(100 * covered.mean()) if len(covered) else None,
    )
