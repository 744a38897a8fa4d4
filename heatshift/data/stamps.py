"""A table's time column as seconds of UTC."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd

from forecast.series import Integers
from heatshift.data.table import Table

_OFFSET = r"\d:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:Z|[+-]\d\d(?::?\d\d)?)$"
_DAY_FIRST = r"^(\d\d?)\.\s?(\d\d?)\.\s?(\d{4}),?"
_SLASHED = r"^(\d\d?)[/-](\d\d?)[/-](\d{4}),?"


def utc_text(time_s: int) -> str:
    return f"{datetime.fromtimestamp(int(time_s), UTC):%Y-%m-%d %H:%M} UTC"


def read_stamps(table: Table, column: str, timezone: str | None) -> Integers:
    """Stamps with an offset stand for themselves; those without are in `timezone`."""
    text = _in_iso_order(table, table.cells[column].str.upper())
    text = text.str.replace(r"\s*(UTC|GMT)$", "Z", regex=True)
    times = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    wrong = (times.isna() | (times.dt.year < 1900) | (times.dt.year > 2200)).to_numpy()
    if wrong.any():
        row = int(wrong.argmax())
        found = table.cells[column].iloc[row][:40]
        raise table.fault(row, f"{found!r} is not a time; write it like 2023-01-31T18:00:00Z")
    naive = ~text.str.contains(_OFFSET).to_numpy(bool)
    if naive.any() and (timezone is None or not naive.all()):
        raise table.fault(
            int(naive.argmax()),
            "the time has no zone; add one, as in 2023-01-31T18:00:00Z, or, if no line has one, "
            "name it with --set data.timezone=Europe/Berlin (or UTC)",
        )
    index = pd.DatetimeIndex(times)
    if timezone and naive.all():
        index = _localised(table, index.tz_localize(None), timezone)
    return index.tz_convert(None).to_numpy().astype("datetime64[s]").astype(np.int64)


def with_clock_changes(table: Table, timezone: str) -> Table:
    """A table that has every hour of the clock on every day, as price benchmarks do, in real time.

    The hour that spring skips is dropped, and the one that autumn repeats serves twice.
    """
    if table.cells["time"].str.upper().str.contains(_OFFSET).any():
        return table
    local = pd.to_datetime(read_stamps(table, "time", "UTC"), unit="s")
    if len(np.unique(np.diff(local))) != 1:
        return table
    summer, winter = (
        local.tz_localize(timezone, ambiguous=np.full(len(local), flag), nonexistent="NaT")
        for flag in (True, False)
    )
    turns = np.where(summer.isna(), 0, 1 + (summer != winter))
    return Table(table.path, table.cells.iloc[np.repeat(np.arange(len(local)), turns)])


def _in_iso_order(table: Table, text: "pd.Series[str]") -> "pd.Series[str]":
    text = text.str.replace(_DAY_FIRST, r"\3-\2-\1", regex=True)
    if not text.str.contains(r"^\d\d?[/-]").any():
        return text
    first, second = (text.str.extract(_SLASHED)[part].astype(float).max() for part in (0, 1))
    if first <= 12 and second <= 12:
        raise table.fault(0, "the day or the month could come first; write dates like 2023-01-31")
    return text.str.replace(_SLASHED, r"\3-\2-\1" if first > 12 else r"\3-\1-\2", regex=True)


def _localised(table: Table, local: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    # Of the two autumn hours, the first is summer time; in a reversed file, the last.
    summer = ~local.duplicated(keep="first" if local[0] <= local[-1] else "last")
    times = local.tz_localize(timezone, ambiguous=summer, nonexistent="NaT")
    if (missing := np.asarray(times.isna())).any():
        raise table.fault(
            int(missing.argmax()),
            f"the clocks skip this time in {timezone}; check data.timezone, which may be UTC",
        )
    return times
