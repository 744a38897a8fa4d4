"""Spot prices at another share of PV, by moving along the prices' own merit order."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from building.algebra import Array

_GERMAN_PV_PCT = {2005: 0.0, 2010: 2.0, 2012: 4.5, 2015: 6.5, 2020: 9.0, 2023: 12.0}
"""Rough assumptions."""


def usual_pv_pct(year: int) -> float:
    return float(np.interp(year, list(_GERMAN_PV_PCT), list(_GERMAN_PV_PCT.values())))


def at_pv_share(spot: Array, pv: Array, present_pct: float, pct: float, spread_pct: float) -> Array:
    """The residual load is taken as normal, and the price as rising with it.

    So each price's rank gives its residual load, and the sorted prices are the merit order. Further
    PV lowers the residual load, but is curtailed before it pushes a price below zero.
    `pv` has a mean of 1 over the year, and `spread_pct` is the residual load's without any PV.
    """
    residual = ndtri((rankdata(spot) - 0.5) / len(spot))
    less = (pct - present_pct) * pv / np.hypot(spread_pct, present_pct * pv.std())
    moved = np.interp(residual - less, np.sort(residual), np.sort(spot))
    return np.asarray(np.maximum(moved, np.minimum(spot, 0)))
