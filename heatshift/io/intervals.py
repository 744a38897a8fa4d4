"""Intervals of time with their values: how long a row holds, resampling, joining and gaps.

Intervals are a DataFrame of `length_s` and `value`, indexed by their starts in UTC.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from building.symbolic import Array
from building.time_windows import DAY_S, TICK_S
from forecast.series import HOUR_S, Series
from heatshift.errors import HeatshiftError
from heatshift.io.timestamps import and_more, seconds, utc_text, utc_times

MAX_SPAN_S = 50 * 366 * DAY_S
STEPS_S = (300, 600, 900, 1800, 3600)
"""The resolutions that a series keeps. Any other becomes quarter hours [s]."""
LONGEST_GAP_H = {"temperature": 24, "wind": 24, "irradiance": 48}
"""The longest gap that is filled, by kind of series, if it is not 6 hours."""
_NEVER_NEGATIVE = ("irradiance", "wind", "pv", "household", "hot water", "demand")
_LINEAR_GAP_S = 2 * HOUR_S


def intervals(origin: str, starts_s: Any, lengths_s: Any, values: Any) -> pd.DataFrame:
    """Return intervals, which keep their source's name for messages."""
    frame = pd.DataFrame({"length_s": lengths_s, "value": values}, utc_times(starts_s), copy=False)
    frame.attrs["origin"] = origin
    return frame


def is_on_grid(rows: pd.DataFrame) -> bool:
    """Tell whether each interval has one of `STEPS_S`, and starts on a full five minutes."""
    return bool(rows["length_s"].isin(STEPS_S).all() and not (seconds(rows.index) % TICK_S).any())


def lengths_s(times_s: Any) -> Any:
    """Return how long each row holds from its stamp on [s], of at least two rising stamps.

    A run of like spacings sets the resolution, which may change. A much wider one is a gap.
    """
    gaps_s = np.diff(times_s)
    starts = np.flatnonzero(np.append(True, np.abs(np.diff(gaps_s)) > 0.15 * gaps_s[1:]))
    runs, usual_s = np.diff(starts, append=len(gaps_s)), gaps_s[starts]
    is_regular = np.where(
        np.isin(usual_s, STEPS_S), (runs >= 3) | (usual_s == gaps_s.min()), runs >= 12
    )
    usual = pd.Series(usual_s).where(is_regular).ffill().bfill()
    usual_s = np.repeat(
        usual.fillna(np.quantile(gaps_s, 0.5, method="lower")).to_numpy(gaps_s.dtype), runs
    )
    gaps_s = np.where(gaps_s > 1.5 * usual_s, usual_s, gaps_s)
    return np.append(gaps_s, gaps_s[-1])


def means(starts_s: Any, lengths_s: Any, values: Array, edges_s: Any, coverage: float) -> Array:
    """Return the mean between edges, or NaN where values cover less than that share of the time."""
    if not len(values):
        return np.full(len(edges_s) - 1, np.nan)
    at = np.maximum(np.searchsorted(starts_s, edges_s, "right") - 1, 0)
    to_come_s = lengths_s[at] - np.clip(edges_s - starts_s[at], 0, lengths_s[at])
    totals, covered_s = (
        np.diff(np.cumsum(per_s * lengths_s)[at] - per_s[at] * to_come_s)
        for per_s in (np.nan_to_num(values), np.isfinite(values))
    )
    return np.where(
        covered_s >= coverage * np.diff(edges_s), totals / np.maximum(covered_s, 1e-9), np.nan
    )


def on_a_grid(rows: pd.DataFrame, is_instant: bool = False) -> pd.DataFrame:
    """Return means over quarter hours, unless the intervals are on a grid already.

    A quarter hour that is mostly in a gap is left out, and so is one that reaches beyond either
    end. Readings of an instant that are further apart are interpolated.
    """
    if is_on_grid(rows):
        return rows
    starts_s = seconds(rows.index)
    lengths, values = rows["length_s"].to_numpy(), rows["value"].to_numpy()
    edges_s = 900 * np.arange(-(-starts_s[0] // 900), (starts_s[-1] + lengths[-1]) // 900 + 1)
    found = means(starts_s, lengths, values, edges_s, 0.5)
    times_s = edges_s[:-1][np.isfinite(found)]
    found = np.interp(times_s, starts_s, values) if is_instant else found[np.isfinite(found)]
    return intervals(rows.attrs["origin"], times_s, 900, found.round(6))


def in_steps(rows: pd.DataFrame, step_s: int) -> "pd.Series[float]":
    """Return the value of each step that the intervals cover, by its start [s since 1970]."""
    counts = rows["length_s"].to_numpy() // step_s
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return pd.Series(
        np.repeat(rows["value"].to_numpy(), counts),
        np.repeat(seconds(rows.index), counts) + step_s * within,
    )


def merge_intervals(
    files: Sequence[pd.DataFrame],
    kind: str,
    notices: list[str],
    longest_h: float | None = None,
    keeps_gaps: bool = False,
    how_to_allow: Callable[[str], str] | None = None,
) -> Series:
    """Join intervals into one series at their finest resolution. Overlaps must agree.

    Gaps up to `longest_h`, or the limit for this `kind` of series, are filled. A longer one stays
    NaN with `keeps_gaps`. Otherwise it is an error, which advises `how_to_allow(hours)`.
    """
    starts_s = np.concatenate([seconds(file.index) for file in files])
    if np.ptp(starts_s) > MAX_SPAN_S:
        raise HeatshiftError(f"the files of {kind} span over 50 years; give fewer")
    start_s = int(starts_s.min())
    spans_s = np.concatenate([starts_s - start_s, *(file["length_s"] for file in files)])
    step_s = int(np.gcd.reduce(spans_s))
    each = [in_steps(f, step_s).to_frame("value").assign(file=n) for n, f in enumerate(files)]
    steps = pd.concat(each).sort_index(kind="stable")
    slot, values = (steps.index.to_numpy() - start_s) // step_s, steps["value"].to_numpy()

    def where(at: Any) -> str:
        origins = (files[n].attrs["origin"] for n in steps["file"].iloc[at : at + 2])
        return " and ".join(dict.fromkeys(origins))

    def gap(at: Any) -> str:
        return f"from {utc_text(steps.index[at] + step_s)} to {utc_text(steps.index[at + 1])}"

    if (clash := (np.diff(slot) == 0) & ~np.isclose(values[1:], values[:-1], 1e-6, 1e-9)).any():
        time = f"{utc_text(steps.index[clash.argmax()])}{and_more(clash.sum())}"
        raise HeatshiftError(
            f"{where(clash.argmax())}: two different values for {time}; remove one"
        )
    gaps_h = (np.diff(slot) - 1) * step_s / HOUR_S
    longest_h = LONGEST_GAP_H.get(kind, 6) if longest_h is None else longest_h
    if (long := gaps_h > longest_h).any():
        at, hours = long.argmax(), f"{gaps_h.max():g}"
        found = f"{where(at)}: a gap in the {kind} {gap(at)}{and_more(long.sum())}"
        if not keeps_gaps:
            option = f", or allow it with {how_to_allow(hours)}" if how_to_allow else ""
            raise HeatshiftError(
                f"{found}, and at most {longest_h:g} hours are filled; add the missing rows, or "
                f"leave out the data on one side{option}"
            )
        advice = "; another --source may have them" * (kind == "prices")
        notices.append(f"{found}. Those rows are left out{advice}.")
        gaps_h[long] = 0
    grid = np.full(slot[-1] + 1, np.nan)
    grid[slot] = values
    if len(gaps := np.flatnonzero(gaps_h > 0)):
        at, many = gaps_h.argmax(), len(gaps) > 1
        notices.append(
            f"{where(at)}: {f'{len(gaps)} gaps' if many else 'a gap'} in the {kind} "
            f"{'were' if many else 'was'} filled, {gaps_h[gaps].sum():g} h in all"
            f"{'; the longest is' if many else ','} {gap(at)}."
        )
        for first, end in zip(slot[gaps] + 1, slot[gaps + 1], strict=True):
            grid[first:end] = _interpolate_gap(grid, first, end, step_s, kind)
    return Series(start_s, step_s, grid)


def _interpolate_gap(grid: Array, first: int, end: int, step_s: int, kind: str) -> Array:
    """Fill a short gap linearly, and a longer one with the shape of the day before.

    A linear term is added to that shape so that it meets both ends, except for irradiance.
    """
    day, places = DAY_S // step_s, np.arange(first - 1, end + 1)
    shape = np.zeros(len(places))
    if (end - first) * step_s > _LINEAR_GAP_S:
        if first > day:
            shape = grid[first - day + (places - first) % day]
            shape[0] = grid[first - 1 - day]
        elif np.isfinite(after := grid.take(end + (places - end) % day, mode="clip")).all():
            shape = after
        if kind == "irradiance" and shape.any():
            return shape[1:-1]
    filled = shape + np.linspace(grid[first - 1] - shape[0], grid[end] - shape[-1], len(places))
    return np.asarray(np.maximum(filled[1:-1], 0 if kind in _NEVER_NEGATIVE else -np.inf))
