"""Constraint tightening: an adaptive back-off from the lower comfort limit."""

import math
from typing import ClassVar

import numpy as np

from building import Comfort, House
from building.symbolic import Array
from mpc.interface import HorizonData
from mpc.state_io import Stateful

MAX_BACKOFF_K = 1.0
WEATHER_SHARE = 1 / 3
REACTION_H = 3.0
"""About how long replanning takes to make up for weather that was worse than forecast [h]."""
_PRIOR_STD_K = 0.1
_PRIOR_DECAY_H = 24.0
_STARTUP_SLACK_WEIGHT = 15.0
_STARTUP_DECAY_H = 168.0
_AVERAGING_H = 168.0
_MIN_SLACK_WEIGHT = 0.4
_FULL_DISCOUNT_STD_K = 0.03
_NEAR_LIMIT_K = 1.0
_WEIGHT_WHEN_WARM = 0.02
_SHARE_OF_ALLOWANCE = 0.8
_DOUBLING_KH = 1.0
_INITIAL_EXCESS_KH = 1.3
_EXCESS_RANGE_KH = (-6.0, 5.0)
_MIN_SCALE = 1.0
_OVERRUN_GAIN = 5.0
"""How much faster the slack weight rises once violations run ahead of their allowance."""
_MAX_SLACK_WEIGHT = 40.0


class ComfortBackoff(Stateful):
    """Adapts the back-off and the slack weight to prediction errors and past violations.

    The OCP raises the lower comfort limit at lead time t [h] by the back-off::

        b(t) = min(max(2^(E / 1 K·h), 1) · √(σ² t + (w(t) / 3)²), 1 K)

    σ [K/√h] is the standard deviation of the model's error in the zone temperature, over about
    the last week. w [K] is how far the zone would cool, before replanning corrects it, if
    temperature and irradiance came at their 10 % quantiles. So b vanishes where model and
    forecasts are exact.

    E [K·h] is the excess violation: the integral of the violation, less four fifths of the
    allowance. This integral action adapts b to any house and any allowance. E starts at 1.3 K·h,
    because nothing is known of the house yet, and is clipped to between −6 and 5 K·h.

    Parameters
    ----------
    house
        The model of the zone.
    comfort
        Gives the allowance of violations.
    step_h
        Length of a control step [h].
    steps
        Number of control steps in the horizon.
    """

    stored_attributes: ClassVar = {
        "variance_k2": "_variance_k2",
        "weight_h": "_weight_h",
        "guess": "_prior_weight",
        "hours": "_hours",
        "doubt_k": "_prediction_std_k",
        "debt_kh": "_violation_excess_kh",
        "is_excused": "_is_count_paused",
    }

    def __init__(self, house: House, comfort: Comfort, step_h: float, steps: int):
        self._house, self._step_h = house, step_h
        self._lead_h = step_h * np.arange(1.0, steps + 1)
        self._drop_k_kw = (
            step_h / house.capacity_kwh_k * np.exp((step_h - self._lead_h) / REACTION_H)
        )
        self._allowed_kh = _SHARE_OF_ALLOWANCE * comfort.too_cold_limit_kh(step_h)
        self._variance_k2 = self._weight_h = 0.0
        self._prior_weight, self._hours, self._prediction_std_k = 1.0, 0.0, _FULL_DISCOUNT_STD_K
        self._violation_excess_kh, self._is_count_paused = _INITIAL_EXCESS_KH, False

    def pause_violation_count(self) -> None:
        """Stop counting comfort violations until the zone is back above its lower limit.

        Call this after an override or a fallback, so that cold which the MPC did not cause does not
        increase the back-off.
        """
        self._is_count_paused = True

    def observe(self, above_limit_k: float, model_error_k: float) -> None:
        """Update the excess violation and the error variance after a control step.

        Parameters
        ----------
        above_limit_k
            Zone temperature less its lower limit [K]; negative for a violation.
        model_error_k
            Estimated zone temperature less its one-step prediction [K].
        """
        self._is_count_paused &= above_limit_k < 0
        cold_k = 0.0 if self._is_count_paused else max(-above_limit_k, 0)
        self._violation_excess_kh += cold_k * self._step_h - self._allowed_kh
        self._violation_excess_kh = min(
            max(self._violation_excess_kh, _EXCESS_RANGE_KH[0]), _EXCESS_RANGE_KH[1]
        )
        # The errors of a sunny afternoon say little about a cold dawn.
        weight_h = self._step_h * (1.0 if above_limit_k < _NEAR_LIMIT_K else _WEIGHT_WHEN_WARM)
        self._weight_h = min(self._weight_h + weight_h, _AVERAGING_H)
        hourly_k2 = model_error_k**2 / self._step_h
        self._variance_k2 += (hourly_k2 - self._variance_k2) * weight_h / self._weight_h
        self._hours += self._step_h
        self._prior_weight *= math.exp(-self._step_h / _PRIOR_DECAY_H)

    @property
    def slack_weight(self) -> float:
        """Factor on the penalty for entering the back-off and for small violations.

        With x = (E − 1.3 K·h) / 1 K·h it is 2^max(x, 5 x), at most 40, and at least 0.4 (or up to
        1 where predictions are nearly exact). A start-up term of 15 is added, which decays with a
        time constant of a week.
        """
        # With exact predictions every violation is deliberate, so the weight stays at least 1.
        min_weight = 1 - (1 - _MIN_SLACK_WEIGHT) * min(
            self._prediction_std_k / _FULL_DISCOUNT_STD_K, 1
        )
        beyond_kh = self._violation_excess_kh - _INITIAL_EXCESS_KH
        weight = max(2 ** (max(beyond_kh, _OVERRUN_GAIN * beyond_kh) / _DOUBLING_KH), min_weight)
        weight = min(weight, _MAX_SLACK_WEIGHT)
        return weight + _STARTUP_SLACK_WEIGHT * math.exp(-self._hours / _STARTUP_DECAY_H)

    def backoff_k(self, ahead: HorizonData) -> Array:
        """Return the back-off b [K] at the end of each control step of the horizon.

        This also updates the prediction standard deviation that `slack_weight` uses.
        """
        model_k2 = (
            self._prior_weight * _PRIOR_STD_K**2 + (1 - self._prior_weight) * self._variance_k2
        )
        variance_k2 = model_k2 * self._lead_h
        if ahead.outdoor_low_c is not None and ahead.ghi_low_w_m2 is not None:
            colder_k = np.maximum(ahead.outdoor_temp_c - ahead.outdoor_low_c, 0)
            darker_w_m2 = np.maximum(ahead.ghi_w_m2 - ahead.ghi_low_w_m2, 0)
            deficit_kw = np.hypot(
                self._house.heat_loss_kw_k * colder_k, self._house.solar_gains_kw(darker_w_m2)
            )
            drop_k = np.convolve(deficit_kw, self._drop_k_kw)[: len(deficit_kw)]
            variance_k2 = variance_k2 + (WEATHER_SHARE * drop_k) ** 2
        self._prediction_std_k = math.sqrt(variance_k2.mean())
        scale = max(2 ** (self._violation_excess_kh / _DOUBLING_KH), _MIN_SCALE)
        return np.asarray(np.minimum(scale * np.sqrt(variance_k2), MAX_BACKOFF_K))
