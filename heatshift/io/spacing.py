"""Work out what a column's stamps mean, and the time for which each of its values holds."""

from dataclasses import dataclass

import numpy as np

from building.symbolic import Array
from building.time_windows import DAY_S
from forecast.series import HOUR_S, Integers
from heatshift.io.layout import Column
from heatshift.io.options import Stamps

STEPS_S = (300, 600, 900, 1800, 3600)
"""The resolutions that a series keeps. Any other is resampled [s]."""
RESAMPLED_S = 900
_MIN_ROWS_OF_A_COARSER_STEP = 3
_MIN_ROWS_TO_JUDGE = 20
_MIN_REGULAR_SHARE = 0.8
_MIN_COVERAGE = 0.5


@dataclass(frozen=True)
class Intervals:
    """Values that each hold for an interval of time.

    Attributes
    ----------
    origin
        The source's name, for messages.
    times_s
        Each interval's start, in ascending order [s since 1970, UTC].
    lengths_s
        Each interval's length [s].
    values
        One for each interval.
    """

    origin: str
    times_s: Integers
    lengths_s: Integers
    values: Array

    @property
    def is_on_grid(self) -> bool:
        """Whether each has one of `STEPS_S`, and starts on a full five minutes."""
        return bool(
            np.isin(self.lengths_s, STEPS_S).all() and not (self.times_s % STEPS_S[0]).any()
        )


def _gaps_s(times_s: Integers) -> tuple[Integers, Integers]:
    stamps_s = times_s[np.append(True, np.diff(times_s) > 0)]
    return stamps_s, np.diff(stamps_s)


def is_written_on_change(column: Column) -> bool:
    """Tell whether rows were written only when a value changed, and not at a steady rate.

    Then the spacing is uneven. Or it has many gaps, and values recur but never in a row.
    """
    _, gaps_s = _gaps_s(column.times_s)
    if len(gaps_s) < _MIN_ROWS_TO_JUDGE or np.median(gaps_s) >= DAY_S:
        return False
    as_before = np.abs(np.diff(gaps_s)) <= 0.2 * gaps_s[1:]
    if as_before.mean() < _MIN_REGULAR_SHARE**2:
        return not column.missing or as_before.mean() < 0.5
    recur = len(np.unique(column.values[:10_000])) < len(column.values[:10_000]) / 4
    return bool((~as_before).sum() > 10 and recur and np.diff(column.values).all())


def seems_to_end_its_intervals(column: Column) -> bool:
    """Tell whether the rows run from one step after midnight to midnight, by their own clock."""
    _, gaps_s = _gaps_s(column.times_s)
    if len(gaps_s) < 3 or column.clock_s is None or gaps_s[0] > HOUR_S:
        return False
    first_s, last_s = column.clock_s
    return bool(first_s % DAY_S == gaps_s[0] and last_s % DAY_S == 0)


def lengths_s(times_s: Integers, stamps: Stamps) -> Integers:
    """Return the length of each row's interval [s]. There must be two different times."""
    if stamps == "change":
        return np.diff(times_s, append=times_s[-1])
    if stamps == "end":
        return lengths_s(-times_s[::-1], "start")[::-1]
    stamps_s, gaps_s = _gaps_s(times_s)
    if gaps_s.min() in STEPS_S and not (stamps_s % STEPS_S[0]).any():
        # A run of equal wider spacings is a coarser resolution. Anything else wider is a gap.
        run_starts = np.flatnonzero(np.diff(gaps_s, prepend=-1))
        run_lengths = np.diff(run_starts, append=len(gaps_s))
        regular = np.repeat(run_lengths >= _MIN_ROWS_OF_A_COARSER_STEP, run_lengths)
        regular = regular & np.isin(gaps_s, STEPS_S) | (gaps_s == gaps_s.min())
        latest = np.maximum.accumulate(np.where(regular, np.arange(len(gaps_s)), regular.argmax()))
        lengths = np.minimum(gaps_s[latest], gaps_s)
        lengths = np.append(lengths, lengths[-1])
    else:  # a logger's clock drifts, and days and months differ in length
        usual_s = int(np.median(gaps_s))
        lengths = np.append(np.where(gaps_s > 1.5 * usual_s, usual_s, gaps_s), usual_s)
    return np.asarray(lengths[np.searchsorted(stamps_s, times_s)])


def is_a_meters_count(column: Column) -> bool:
    """Tell whether amounts are a running total: they do not fall, but for glitches and resets."""
    values = column.values
    changes = np.diff(values)
    rises, falls = np.flatnonzero(changes > 0), np.flatnonzero(changes < 0)
    if len(rises) and not len(falls) and values[0] > 50 * changes.max():
        return True
    if len(rises) <= 5 or len(values) <= 24:
        return False
    # A count that starts again each day, as an inverter's, has no more than a step's rise then.
    are_resets = (values[falls + 1] < values[falls] / 10).all() and len(falls) <= len(rises) / 4
    are_daily = (np.diff(column.times_s[falls]) >= 20 * HOUR_S).all()
    is_finer = np.median(np.diff(column.times_s)) <= 2 * HOUR_S
    return bool(len(falls) <= len(rises) / 50 or (are_resets and are_daily and is_finer))


def meter_readings(column: Column) -> tuple[Integers, Array]:
    """Return the times at which a meter had its counts, and those counts.

    A row of Home Assistant's statistics is stamped with its hour's start, and has the count at the
    hour's end. Hours in which the meter stood still are left out.
    """
    times_s, values, rows = column.times_s, column.values, column.hourly_rows
    if not rows:
        return times_s, values
    times = np.column_stack([times_s[:rows], times_s[:rows] + HOUR_S]).ravel()[1:]
    counts = np.repeat(values[:rows], 2)[:-1]
    is_kept = np.append(True, np.diff(times) > 0) & (times < np.append(times_s, 2**62)[rows])
    return np.append(times[is_kept], times_s[rows:]), np.append(counts[is_kept], values[rows:])


def rates_of_a_meter(origin: str, times_s: Integers, counts: Array) -> Intervals:
    """Return the rate between readings [1/h]. A fall by half is a reset, and less a glitch."""
    times_s, lasts = np.unique(times_s[::-1], return_index=True)
    counts = counts[::-1][lasts]
    rises = np.where(counts[1:] < counts[:-1] / 2, 0, np.diff(counts))
    rises = np.diff(np.maximum.accumulate(np.append(0, np.cumsum(rises))))
    return Intervals(origin, times_s[:-1], np.diff(times_s), rises * HOUR_S / np.diff(times_s))


def on_a_grid(rows: Intervals, is_instant: bool = False) -> Intervals:
    """Return means over quarter hours, unless the intervals are on a grid already.

    A quarter hour that is mostly in a gap is left out, and so is one that reaches beyond either
    end. Readings of an instant that are further apart are interpolated.
    """
    if rows.is_on_grid:
        return rows
    is_last = np.append(np.diff(rows.times_s) > 0, True)
    starts_s, lengths, values = rows.times_s[is_last], rows.lengths_s[is_last], rows.values[is_last]
    first, last = -(-starts_s[0] // RESAMPLED_S), (starts_s[-1] + lengths[-1]) // RESAMPLED_S
    edges_s = RESAMPLED_S * np.arange(first, last + 1)
    corners_s = np.column_stack([starts_s, starts_s + lengths]).ravel()

    def integrals(per_s: Array) -> Array:
        totals = np.repeat(np.append(0, np.cumsum(per_s * lengths)), 2)[1:-1]
        return np.asarray(np.diff(np.interp(edges_s, corners_s, totals)))

    covered_s = integrals(np.ones(len(values)))
    is_kept = covered_s >= _MIN_COVERAGE * RESAMPLED_S
    times_s = edges_s[:-1][is_kept]
    means = (
        np.interp(times_s, starts_s, values)
        if is_instant
        else integrals(values)[is_kept] / covered_s[is_kept]
    )
    return Intervals(rows.origin, times_s, np.full(len(times_s), RESAMPLED_S), means.round(6))
