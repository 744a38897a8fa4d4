"""Constraint tightening: an adaptive back-off from the lower comfort limit."""

import math

from building import Comfort, Emitter
from mpc import constants
from mpc.estimator import DisturbanceKalmanFilter
from mpc.state_io import Stateful


class ComfortBackoff(Stateful):
    """Raises the lower comfort limit by a back-off b, under integral control of the violations.

        b = min(c σ, b₀) + b₁ e^(−t/τ) + I,    dI/dt = g (max(T_min − T_z, 0) − α a)

    σ is the model's prediction error and t the time since the controller first started, so b
    vanishes where model and forecasts are exact. a is the comfort allowance
    for each hour [K]. The integrator I settles where the violations are the share α of what is
    allowed, whatever causes them. The other symbols are in `mpc.constants`.
    """

    stored_attributes = ("_integral_k", "_hours", "_is_count_paused")

    def __init__(self, comfort: Comfort, emitter: Emitter, estimator: DisturbanceKalmanFilter):
        self._allowed_k = constants.ALLOWANCE_SHARE * comfort.too_cold_limit_kh(1.0)
        self._estimator, self._integral_k, self._is_count_paused = estimator, 0.0, False
        lag_h = min(emitter.lag_h, constants.MAX_LAG_H)
        self._start_up_k, self._hours = constants.START_UP[0] * lag_h, 0.0

    @property
    def uncertainty_k(self) -> float:
        """The part of the back-off that follows from the model's errors [K]."""
        prior_k = min(constants.BACKOFF_STDS * self._estimator.rmse_k, constants.MAX_PRIOR_K)
        return prior_k + self._start_up_k * math.exp(-self._hours / constants.START_UP[1])

    @property
    def backoff_k(self) -> float:
        """The back-off b [K]."""
        return max(self.uncertainty_k + self._integral_k, 0.0)

    def pause_violation_count(self) -> None:
        """Stop counting comfort violations until the zone is back above its lower limit.

        Call this after an override or a fallback, so that cold which the MPC did not cause does not
        increase the back-off.
        """
        self._is_count_paused = True

    def observe(self, above_limit_k: float, hours: float) -> None:
        """Count a time [h] in which the zone was this far above its lower limit [K]."""
        self._is_count_paused &= above_limit_k < 0
        cold_k = 0.0 if self._is_count_paused else max(-above_limit_k, 0)
        self._hours += hours
        integral_k = self._integral_k + constants.BACKOFF_GAIN * (cold_k - self._allowed_k) * hours
        self._integral_k = min(max(integral_k, -self.uncertainty_k), constants.MAX_BACKOFF_K)
