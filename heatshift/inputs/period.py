"""Which part of the data a run covers."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo

import numpy as np
import pandas as pd

from building.time_windows import DAY_S
from heatshift.errors import HeatshiftError
from heatshift.io.timestamps import utc_text
from heatshift.scenario.model import Scenario


@dataclass(frozen=True)
class TimeRange:
    """A period of equal steps.

    Attributes
    ----------
    start_s
        Its start [s since 1970, UTC].
    step_s
        The length of a step [s].
    steps
        The number of steps.
    """

    start_s: int
    step_s: int
    steps: int

    @property
    def end_s(self) -> int:
        """The end of the last step [s since 1970, UTC]."""
        return self.start_s + self.step_s * self.steps

    @property
    def hours(self) -> float:
        """The length [h]."""
        return self.steps * self.step_s / 3600

    @property
    def times(self) -> pd.DatetimeIndex:
        """The start of each step, in UTC."""
        seconds = np.arange(self.start_s, self.end_s, self.step_s)
        return pd.DatetimeIndex(pd.to_datetime(seconds, unit="s", utc=True), name="time")


def choose_time_range(
    scenario: Scenario, first_s: int, last_s: int, notices: list[str]
) -> TimeRange:
    """Choose the run's period from `run.start` and `run.days`.

    Without a start, it begins with the last whole calendar year of the data, or else with the data.

    Parameters
    ----------
    first_s, last_s
        The start and end of the data [s since 1970, UTC].

    Raises
    ------
    HeatshiftError
        If the period is not within the data, or starts inside a step.
    """
    run, zone, step_s = scenario.run, scenario.site.zone, scenario.step_s
    first_s, last_s = -(-first_s // step_s) * step_s, last_s // step_s * step_s
    covered = f"the data cover {utc_text(first_s)} to {utc_text(last_s)}"
    start_is, days_is, more = (
        ("start=", "days=", "data")
        if scenario.data.has_pandas
        else ("--start ", "--days ", "files")
    )
    if run.start is None:
        start_s, end_s = _last_year(first_s, last_s, zone) or (first_s, last_s)
        length_s = run.days * DAY_S if run.days else end_s - start_s
    else:
        if not 1900 <= run.start.year <= 2200:
            raise HeatshiftError(f"{start_is}{run.start} is outside the data: {covered}")
        start_s, length_s = _given_start(run.start, run.days, zone, step_s)
        if start_s % step_s:
            raise HeatshiftError(
                f"{start_is}{run.start} falls inside a step of {step_s // 60} minutes; "
                "start at the beginning of one"
            )
        if not isinstance(run.start, datetime) and 0 < first_s - start_s < DAY_S:
            notices.append(f"The run starts at {utc_text(first_s)}, where that day's data begin.")
            start_s = first_s
        if not first_s <= start_s < last_s:
            raise HeatshiftError(
                f"{start_is}{run.start} is outside the data: {covered}; "
                f"choose a start in that span, or add {more}"
            )
        length_s = length_s or last_s - start_s
    if length_s < step_s or start_s + length_s > last_s:
        raise HeatshiftError(
            f"the run would end at {utc_text(start_s + max(length_s, step_s))}, but {covered}; "
            f"give {days_is}{(last_s - start_s) // DAY_S} at most, or add {more}"
        )
    return TimeRange(start_s, step_s, length_s // step_s)


def _given_start(start: date, days: int | None, zone: tzinfo, step_s: int) -> tuple[int, int]:
    """Return the start, and the length or 0 [s]. From a date, days are local: 23 to 25 hours."""
    if not isinstance(start, datetime):
        start_s, end_s = (_midnight_s(start + timedelta(n), zone) for n in (0, days or 0))
        return -(-start_s // step_s) * step_s, end_s - start_s
    start_s = int((start if start.tzinfo else start.replace(tzinfo=zone)).timestamp())
    return start_s, (days or 0) * DAY_S


def _last_year(first_s: int, last_s: int, zone: tzinfo) -> tuple[int, int] | None:
    """Find the last whole calendar year, by UTC or else by the local clock."""
    last_year = datetime.fromtimestamp(last_s, UTC).year
    for year in (last_year, last_year - 1, last_year - 2):
        for clock in (UTC, zone):
            start_s, end_s = (_midnight_s(date(y, 1, 1), clock) for y in (year, year + 1))
            if first_s <= start_s and end_s <= last_s and start_s % 3600 == 0:
                return start_s, end_s
    return None


def _midnight_s(day: date, zone: tzinfo) -> int:
    return int(datetime.combine(day, time(), zone).timestamp())
