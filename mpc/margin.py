"""The margin that plans keep above the comfort band's lower edge."""

import math

import numpy as np

from building import Comfort
from building.algebra import Array

MAX_MARGIN_K = 1.0
_FIRST_DRIFT_K = 0.06
_FIRST_GUESS_WEIGHT_H = 6.0
_MEMORY_H = 168.0
_NEAR_EDGE_K = 1.0
_SHARE_OF_ALLOWANCE = 0.75
_DOUBLING_KH = 2.0
_FIRST_DEBT_KH = 1.0
_DEBT_RANGE_KH = (-1.0, 4.0)


class Margin:
    """margin(lead) = σ √lead · 2^(debt / 2 K·h).

    σ is how far the room has lately strayed from its plan in an hour, so the margin vanishes where
    model and forecasts are exact. The debt is the cold that the house has suffered beyond three
    quarters of its allowance, so the margin fits itself to any house and any limit.
    """

    def __init__(self, comfort: Comfort, step_h: float):
        self._step_h = step_h
        self._allowed_kh = _SHARE_OF_ALLOWANCE * comfort.too_cold_limit_kh(step_h)
        self._variance_k2 = _FIRST_DRIFT_K**2
        self._weight_h = _FIRST_GUESS_WEIGHT_H
        self._debt_kh = _FIRST_DEBT_KH

    def observe(self, above_edge_k: float, strayed_k: float) -> None:
        """Take in where the room is after a step, and how far that is from the plan."""
        self._debt_kh += max(-above_edge_k, 0) * self._step_h - self._allowed_kh
        self._debt_kh = min(max(self._debt_kh, _DEBT_RANGE_KH[0]), _DEBT_RANGE_KH[1])
        if above_edge_k < _NEAR_EDGE_K:  # errors of a sunny afternoon say little about a cold dawn
            self._weight_h = min(self._weight_h + self._step_h, _MEMORY_H)
            hourly_k2 = strayed_k**2 / self._step_h
            self._variance_k2 += (hourly_k2 - self._variance_k2) * self._step_h / self._weight_h

    def at(self, lead_h: Array) -> Array:
        drift_k = math.sqrt(self._variance_k2) * 2 ** (self._debt_kh / _DOUBLING_KH)
        return np.minimum(drift_k * np.sqrt(lead_h), MAX_MARGIN_K)
