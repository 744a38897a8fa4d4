"""Intervals from any number of files as one series without gaps."""

from collections.abc import Sequence

import numpy as np

from building.algebra import Array
from building.schedule import DAY_S
from forecast.series import HOUR_S, Series
from heatshift.data.intervals import MAX_SPAN_S, Intervals
from heatshift.data.stamps import utc_text
from heatshift.errors import HeatshiftError

LONGEST_GAP_H = {"prices": 6, "temperature": 24, "wind": 24, "irradiance": 48}
USUAL_LONGEST_GAP_H = 6
_NEVER_NEGATIVE = ("irradiance", "wind", "pv", "household", "hot water", "demand")
_STRAIGHT_GAP_H = 2
"""A longer gap takes its shape from the day before."""


def joined(files: Sequence[Intervals], kind: str, notices: list[str]) -> Series:
    """On the finest grid among them. Short gaps are filled, and `notices` says so."""
    start_s = min(int(file.times_s[0]) for file in files)
    if max(int(file.times_s[-1]) for file in files) - start_s > MAX_SPAN_S:
        raise HeatshiftError(f"the files of {kind} span over 50 years; give fewer")
    spans_s = np.concatenate([part for f in files for part in (f.lengths_s, f.times_s - start_s)])
    step_s = int(np.gcd.reduce(spans_s))
    slots, rows, origins = [], [], []
    for number, file in enumerate(files):
        counts = file.lengths_s // step_s
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        slots.append(np.repeat((file.times_s - start_s) // step_s, counts) + within)
        rows.append(np.repeat(file.values, counts))
        origins.append(np.full(counts.sum(), number))
    order = np.argsort(np.concatenate(slots), kind="stable")
    slot, values, origin = (np.concatenate(parts)[order] for parts in (slots, rows, origins))

    def where(at: int) -> str:
        return " and ".join(dict.fromkeys(files[i].origin for i in origin[at : at + 2]))

    def gap(at: int) -> str:
        edges = (utc_text(start_s + step_s * edge) for edge in (slot[at] + 1, slot[at + 1]))
        return "from {} to {}".format(*edges)

    advance = np.diff(slot)
    if (clash := (advance == 0) & ~np.isclose(values[1:], values[:-1], 1e-6, 1e-9)).any():
        at = int(clash.argmax())
        raise HeatshiftError(
            f"{where(at)}: two different values for {utc_text(start_s + slot[at] * step_s)}"
            f"{_more(clash.sum())}; remove one"
        )
    gaps_h, longest_h = (
        (advance - 1) * step_s / HOUR_S,
        LONGEST_GAP_H.get(kind, USUAL_LONGEST_GAP_H),
    )
    if (long := gaps_h > longest_h).any():
        at = int(long.argmax())
        raise HeatshiftError(
            f"{where(at)}: a gap in the {kind} {gap(at)}{_more(long.sum())}, and at most "
            f"{longest_h} hours are filled; add the missing rows, or leave out the data on one side"
        )
    grid = np.full(slot[-1] + 1, np.nan)
    grid[slot.astype(int)] = values
    if len(gaps := np.flatnonzero(gaps_h > 0)):
        at, many = int(gaps_h.argmax()), len(gaps) > 1
        notices.append(
            f"{where(at)}: {f'{len(gaps)} gaps' if many else 'a gap'} in the {kind} "
            f"{'were' if many else 'was'} filled, {gaps_h[gaps].sum():g} h in all"
            f"{'; the longest is' if many else ','} {gap(at)}."
        )
        for first, end in zip(slot[gaps] + 1, slot[gaps + 1], strict=True):
            grid[first:end] = _filling(grid, first, end, step_s, kind)
    return Series(start_s, step_s, grid)


def _more(count: int) -> str:
    return f" (and {count - 1} more)" if count > 1 else ""


def _filling(grid: Array, first: int, end: int, step_s: int, kind: str) -> Array:
    """A straight line; or the day before, tilted to meet both ends. The sun's is not tilted."""
    day, places = DAY_S // step_s, np.arange(first - 1, end + 1)
    shape = np.zeros(len(places))
    if (end - first) * step_s > _STRAIGHT_GAP_H * HOUR_S:
        if first > day:
            shape = grid[first - day + (places - first) % day]
            shape[0] = grid[first - 1 - day]
        elif np.isfinite(after := grid.take(end + (places - end) % day, mode="clip")).all():
            shape = after
        if kind == "irradiance" and shape.any():
            return shape[1:-1]
    filled = shape + np.linspace(grid[first - 1] - shape[0], grid[end] - shape[-1], len(places))
    return np.asarray(np.maximum(filled[1:-1], 0 if kind in _NEVER_NEGATIVE else -np.inf))
