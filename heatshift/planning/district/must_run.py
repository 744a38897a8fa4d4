"""What a unit must give: equations 12 to 14, with the exceptions that keep each hour possible."""

from functools import lru_cache

import numpy as np

from building.algebra import Array

Range = tuple[float, float]
_TINY_MW = 1e-9
_MOST_RANGES = 500


def floors_mw(
    wishes: Array, least: Array, most: Array, demand_mw: Array, loading_mw: float
) -> Array:
    """Each has a row a unit. In their order, the units get as much of their wish as lets the
    others make the rest of the demand. What is too much may go into the store."""
    floors = np.zeros_like(wishes)
    for unit, hour in np.argwhere(wishes > 0).tolist():
        lows, highs, given = (v[:, hour].tolist() for v in (least, most, floors))
        demand, low, high = float(demand_mw[hour]), lows[unit], highs[unit]
        others = [
            (floor or lows[n], highs[n], floor > 0) for n, floor in enumerate(given) if n != unit
        ]
        largest = max(
            (
                min(demand + loading_mw - bottom, high)
                for bottom, top in _sums(tuple(others))
                if demand - top <= high + _TINY_MW
            ),
            default=high,  # the store has to help
        )
        floor = min(wishes[unit, hour], largest, demand - sum(given))
        floors[unit, hour] = floor if floor >= max(low - _TINY_MW, 0) else 0
    return floors


@lru_cache(maxsize=64)
def _sums(units: tuple[tuple[float, float, bool], ...]) -> list[Range]:
    """What these can give together: each from its least to its most, or 0 unless it must run."""
    sums = [(0.0, 0.0)]
    for low, high, must in units:
        ranges = sorted([(a + low, b + high) for a, b in sums] + ([] if must else sums))
        sums = ranges[:1]
        for bottom, top in ranges[1:]:
            if bottom <= sums[-1][1] + _TINY_MW or len(sums) == _MOST_RANGES:
                sums[-1] = sums[-1][0], max(sums[-1][1], top)
            else:
                sums.append((bottom, top))
    return sums
