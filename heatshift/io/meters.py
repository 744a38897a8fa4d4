"""The one rule for a meter's count, for files, fits and the live service."""

from typing import NamedTuple

import numpy as np

from building.symbolic import Array
from building.time_windows import DAY_S, Flags
from forecast.series import HOUR_S, Integers

_DEFROSTING_KWH = 2.0
_RESOLUTION_KWH = 1.0
_MIN_RISES = 5


class Rises(NamedTuple):
    """What a meter has counted."""

    rows: Integers
    """The readings that are believed."""
    kwh: Array
    """The energy from each of them to the next, or NaN where a break hides it."""
    is_break: Flags
    """Whether the meter was reset, wrapped round or replaced between the two."""
    bad_rows: Integers


def _falls(before: Array, after: Array) -> Flags:
    """Whether it falls by more than defrosting takes back."""
    is_far = before - after > np.minimum(_DEFROSTING_KWH, np.abs(before) / 2 + 0.2)
    return np.asarray(is_far | ((after == 0) & (before > 0)))


def rises(times_s: Array | Integers, counts_kwh: Array, most_kw: float = 60.0) -> Rises:
    """Return the energy between a meter's readings.

    A count that the next one takes back is a dropout or a spike, and is left out. So are readings
    in a pause, which a rise of over `most_kw` makes up for. Any other fall, or such a rise that is
    also ten times the usual, is a break.
    """
    is_new = np.diff(counts_kwh, prepend=np.nan) != 0
    levels, level = counts_kwh[is_new], np.cumsum(is_new) - 1
    steps = np.diff(levels)
    ups = steps[steps > 0]
    usual = np.quantile(ups, 0.9, method="lower") if len(ups) >= _MIN_RISES else 0
    before, here, after = levels[:-2], levels[1:-1], levels[2:]
    is_bad = _falls(before, here) & (after - here > 1.5 * usual) | _falls(here, after) & (after > 0)
    is_bad = np.pad(is_bad & (after >= before), 1)[level]
    is_sudden = steps > _RESOLUTION_KWH + most_kw * np.diff(times_s)[is_new[1:]] / HOUR_S
    since_kwh = _RESOLUTION_KWH + most_kw * np.diff(times_s[is_new]) / HOUR_S
    rows = np.flatnonzero(
        ~is_bad & (is_new | ~np.append(is_sudden & (steps <= since_kwh), False)[level])
    )
    old, new = counts_kwh[rows[:-1]], counts_kwh[rows[1:]]
    most_kwh = _RESOLUTION_KWH + most_kw * np.abs(np.diff(times_s[rows])) / HOUR_S
    is_break = _falls(old, new) | (new - old > np.maximum(10 * usual, most_kwh))
    left = 10 ** np.ceil(np.log10(np.maximum(old, 1000))) - old  # before the display wraps round
    small_kwh = max(1.5 * usual, _RESOLUTION_KWH)
    afresh = np.where((new > 0) & (new <= small_kwh), new + left * (left <= small_kwh), np.nan)
    return Rises(rows, np.where(is_break, afresh, new - old), is_break, np.flatnonzero(is_bad))


def is_a_count(times_s: Integers, values: Array) -> bool:
    """Tell whether amounts are a running total: they fall seldom, or to nothing at one hour."""
    changes = np.diff(values)
    up, falls = (changes > 0).sum(), np.flatnonzero(changes < 0)
    hours = times_s[falls + 1] % DAY_S // HOUR_S
    is_reset = abs((hours - np.bincount(hours, minlength=1).argmax() + 12) % 24 - 12) <= 1
    is_reset &= values[falls + 1] < values[falls] / 2
    is_daily = up >= 4 * is_reset.sum() and np.median(np.diff(times_s)) <= 2 * HOUR_S
    odd = len(falls) - is_daily * is_reset.sum()
    is_large = up > 0 and np.median(values) > 50 * np.median(changes[changes > 0])
    is_long = up > _MIN_RISES and len(values) > 24
    return bool((is_large or is_long) and odd <= up / 50 + (up >= _MIN_RISES))


def with_pauses(
    times_s: Integers, counts: Array, absent_s: Integers, hourly_rows: int
) -> tuple[Integers, Array]:
    """Return the readings behind Home Assistant's history, which has no row while a count stands.

    So it stood until one usual interval before each row, unless it was unavailable. The first
    `hourly_rows` are statistics, which have the count at their hour's end.
    """
    is_hourly = np.arange(len(times_s)) < hourly_rows
    is_kept = ~is_hourly | (times_s + HOUR_S < np.append(times_s, 2**62)[hourly_rows])
    times_s, counts = (times_s + HOUR_S * is_hourly)[is_kept], counts[is_kept]
    gaps_s, is_hourly = np.diff(times_s), is_hourly[is_kept][1:]
    state_s = 0 if is_hourly.all() else int(np.median(gaps_s[~is_hourly]))
    usual_s = np.where(is_hourly, HOUR_S, state_s)
    was_there = np.diff(np.searchsorted(absent_s, times_s)) == 0
    at = np.flatnonzero((gaps_s > 1.5 * usual_s) & was_there & (usual_s > 0))
    stood_s = times_s[at + 1] - usual_s[at]
    return np.insert(times_s, at + 1, stood_s), np.insert(counts, at + 1, counts[at])
