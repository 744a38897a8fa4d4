"""The margin that plans keep above the comfort band's lower edge."""

import math
from typing import ClassVar

import numpy as np

from building import Comfort, House
from building.symbolic import Array
from mpc.interface import HorizonData
from mpc.state_io import Stateful

MAX_MARGIN_K = 1.0
WEATHER_SHARE = 1 / 3
REACTION_H = 3.0
"""About how long new plans take to make up for weather that was worse than expected."""
_FIRST_DRIFT_K = 0.1
_FIRST_GUESS_FADES_H = 24.0
_FIRST_WARINESS = 15.0
_WARINESS_FADES_H = 168.0
_MEMORY_H = 168.0
_LEAST_WARINESS = 0.4
_FULL_DOUBT_K = 0.03
_NEAR_EDGE_K = 1.0
_WEIGHT_WHEN_WARM = 0.02
_SHARE_OF_ALLOWANCE = 0.8
_DOUBLING_KH = 1.0
_FIRST_DEBT_KH = 1.3
_DEBT_RANGE_KH = (-6.0, 5.0)
_LEAST_FACTOR = 1.0
_OVERDRAWN = 5.0
"""How much faster the price of slight cold rises once the run is behind its allowance."""
_MOST_WARINESS = 40.0


class ComfortBackoff(Stateful):
    """margin = √(σ² · lead + (w / 3)²) · 2^(debt / 1 K·h).

    σ is how far the room has lately strayed from the model in an hour. w is how far it would sink,
    before new plans caught it, if temperature and sun came at their 10 % quantiles. So the margin
    vanishes where model and forecasts are exact. The debt is the cold that the house has suffered
    beyond four fifths of its allowance, so the margin fits itself to any house and any limit.
    It starts with a debt, because it does not know the house yet.
    """

    stored_attributes: ClassVar = {
        "variance_k2": "_variance_k2",
        "weight_h": "_weight_h",
        "guess": "_guess",
        "hours": "_hours",
        "doubt_k": "_doubt_k",
        "debt_kh": "_debt_kh",
        "is_excused": "_is_excused",
    }

    def __init__(self, house: House, comfort: Comfort, step_h: float, steps: int):
        self._house, self._step_h = house, step_h
        self._lead_h = step_h * np.arange(1.0, steps + 1)
        self._sag_k_kw = (
            step_h / house.capacity_kwh_k * np.exp((step_h - self._lead_h) / REACTION_H)
        )
        self._allowed_kh = _SHARE_OF_ALLOWANCE * comfort.too_cold_limit_kh(step_h)
        self._variance_k2 = self._weight_h = 0.0
        self._guess, self._hours, self._doubt_k = 1.0, 0.0, _FULL_DOUBT_K
        self._debt_kh, self._is_excused = _FIRST_DEBT_KH, False

    def pause_violation_count(self) -> None:
        """Until the room is in its band again, its cold is not the plans' doing."""
        self._is_excused = True

    def observe(self, above_edge_k: float, strayed_k: float) -> None:
        """Take in where the room is after a step, and how far that is from the model."""
        self._is_excused &= above_edge_k < 0
        cold_k = 0.0 if self._is_excused else max(-above_edge_k, 0)
        self._debt_kh += cold_k * self._step_h - self._allowed_kh
        self._debt_kh = min(max(self._debt_kh, _DEBT_RANGE_KH[0]), _DEBT_RANGE_KH[1])
        # The errors of a sunny afternoon say little about a cold dawn.
        weight_h = self._step_h * (1.0 if above_edge_k < _NEAR_EDGE_K else _WEIGHT_WHEN_WARM)
        self._weight_h = min(self._weight_h + weight_h, _MEMORY_H)
        hourly_k2 = strayed_k**2 / self._step_h
        self._variance_k2 += (hourly_k2 - self._variance_k2) * weight_h / self._weight_h
        self._hours += self._step_h
        self._guess *= math.exp(-self._step_h / _FIRST_GUESS_FADES_H)

    @property
    def wariness(self) -> float:
        """A factor on the price of slight cold. It follows the debt, and starts high."""
        # A plan that knows the future has no errors to ride out, and gets no discount.
        least = 1 - (1 - _LEAST_WARINESS) * min(self._doubt_k / _FULL_DOUBT_K, 1)
        beyond_kh = self._debt_kh - _FIRST_DEBT_KH
        by_debt = max(2 ** (max(beyond_kh, _OVERDRAWN * beyond_kh) / _DOUBLING_KH), least)
        by_debt = min(by_debt, _MOST_WARINESS)
        return by_debt + _FIRST_WARINESS * math.exp(-self._hours / _WARINESS_FADES_H)

    def over(self, outlook: HorizonData) -> Array:
        """The margin at the end of each step."""
        drift_k2 = self._guess * _FIRST_DRIFT_K**2 + (1 - self._guess) * self._variance_k2
        variance_k2 = drift_k2 * self._lead_h
        if outlook.outdoor_low_c is not None and outlook.ghi_low_w_m2 is not None:
            colder_k = np.maximum(outlook.outdoor_temp_c - outlook.outdoor_low_c, 0)
            darker_w_m2 = np.maximum(outlook.ghi_w_m2 - outlook.ghi_low_w_m2, 0)
            short_kw = np.hypot(
                self._house.heat_loss_kw_k * colder_k, self._house.solar_gains_kw(darker_w_m2)
            )
            sag_k = np.convolve(short_kw, self._sag_k_kw)[: len(short_kw)]
            variance_k2 = variance_k2 + (WEATHER_SHARE * sag_k) ** 2
        self._doubt_k = math.sqrt(variance_k2.mean())
        caution = max(2 ** (self._debt_kh / _DOUBLING_KH), _LEAST_FACTOR)
        return np.asarray(np.minimum(caution * np.sqrt(variance_k2), MAX_MARGIN_K))
