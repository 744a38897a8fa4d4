"""The margin that plans keep above the comfort band's lower edge."""

import math

import numpy as np

from building import Comfort
from building.algebra import Array

MAX_MARGIN_K = 1.0
_FIRST_DRIFT_K = 0.1
_FIRST_GUESS_FADES_H = 18.0
_MEMORY_H = 168.0
_NEAR_EDGE_K = 1.0
_WEIGHT_WHEN_WARM = 0.02
_SHARE_OF_ALLOWANCE = 0.75
_DOUBLING_KH = 1.0
_FIRST_DEBT_KH = 1.3
_DEBT_RANGE_KH = (-3.0, 3.0)
_LEAST_FACTOR = 0.7


class Margin:
    """margin(lead) = σ √lead · 2^(debt / 1 K·h).

    σ is how far the room has lately strayed from its plan in an hour, so the margin vanishes where
    model and forecasts are exact. The debt is the cold that the house has suffered beyond three
    quarters of its allowance, so the margin fits itself to any house and any limit. It starts
    with a debt, because it does not know the house yet.
    """

    def __init__(self, comfort: Comfort, step_h: float):
        self._step_h = step_h
        self._allowed_kh = _SHARE_OF_ALLOWANCE * comfort.too_cold_limit_kh(step_h)
        self._variance_k2 = self._weight_h = 0.0
        self._guess = 1.0
        self._debt_kh = _FIRST_DEBT_KH

    def observe(self, above_edge_k: float, strayed_k: float) -> None:
        """Take in where the room is after a step, and how far that is from the plan."""
        self._debt_kh += max(-above_edge_k, 0) * self._step_h - self._allowed_kh
        self._debt_kh = min(max(self._debt_kh, _DEBT_RANGE_KH[0]), _DEBT_RANGE_KH[1])
        # The errors of a sunny afternoon say little about a cold dawn.
        weight_h = self._step_h * (1.0 if above_edge_k < _NEAR_EDGE_K else _WEIGHT_WHEN_WARM)
        self._weight_h = min(self._weight_h + weight_h, _MEMORY_H)
        hourly_k2 = strayed_k**2 / self._step_h
        self._variance_k2 += (hourly_k2 - self._variance_k2) * weight_h / self._weight_h
        self._guess *= math.exp(-self._step_h / _FIRST_GUESS_FADES_H)

    def at(self, lead_h: Array) -> Array:
        drift_k = math.sqrt(self._guess * _FIRST_DRIFT_K**2 + (1 - self._guess) * self._variance_k2)
        caution = max(2 ** (self._debt_kh / _DOUBLING_KH), _LEAST_FACTOR)
        return np.minimum(caution * drift_k * np.sqrt(lead_h), MAX_MARGIN_K)
