"""Constraint tightening: how far a plan stays above the lower comfort limit."""

import math

import numpy as np

from building import Comfort, Home
from building.symbolic import Array
from mpc import constants
from mpc.estimator import DisturbanceKalmanFilter
from mpc.interface import HorizonData
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters
from mpc.state_io import Stateful


class ComfortBackoff(Stateful):
    """Turns the uncertainty of model and forecasts into a back-off b and a reserve r.

    b covers what the inner loop cannot answer in time::

        b = √(σ² + (c ρ)² + f²) + b₀ e^(−t/τ) + I,    dI/dt = g b (max(T_min − T_z, 0) − α a)

    σ is the prediction's standard deviation after the emitter's lag, and ρ that of the room about
    its mean over a cycle. f is the room's fall within that lag if sun and outdoor air come at their
    10 % quantiles. b₀ is for a new model's own errors, which a screed answers late. a is the
    allowance for each hour [K], so I settles where the share α of it is used, whatever the cause.
    In the gain, b counts as 0.1 to 0.5 K.

    b + r is the fall at those quantiles over the whole lead, with no feedback. What the inner loop
    then makes up is bought at the price of its hour. So r is worth keeping before dear hours, and
    at a flat price it is worth nothing. The other symbols are in `mpc.constants`.
    """

    stored_attributes = ("_integral_k", "_ripple_k2", "_hours", "_is_count_paused")

    def __init__(
        self, home: Home, comfort: Comfort, estimator: DisturbanceKalmanFilter, factor: float
    ):
        self._allowed_k = constants.ALLOWANCE_SHARE * comfort.too_cold_limit_kh(1.0)
        self._home, self._estimator, self._factor = home, estimator, factor
        self._integral_k = self._noise_k = self._ripple_k2 = 0.0
        self._hours, self._is_count_paused = 6.0, False
        self._lag_h = min(home.emitter.lag_h, 5)  # a longer lag is a fit's error

    @property
    def backoff_k(self) -> float:
        """The back-off without the forecasts' part [K]."""
        new_k = 0.1 * self._lag_h * math.exp(-self._hours / constants.GAIN_H)
        return self._factor * max(self._spread_k + new_k + self._integral_k, 0.0)

    @property
    def _spread_k(self) -> float:
        return math.hypot(self._noise_k, constants.RIPPLE_STDS * math.sqrt(self._ripple_k2))

    def pause_violation_count(self) -> None:
        """Stop counting comfort violations until the zone is back above its lower limit.

        Call this after an override or a fallback, so that cold which the MPC did not cause does not
        increase the back-off.
        """
        self._is_count_paused = True

    def observe(self, above_limit_k: float, below_mean_k: float, hours: float) -> None:
        """Count a time [h] with the zone this far above its limit, and below its mean [K]."""
        self._is_count_paused &= above_limit_k < 0
        cold_k = 0.0 if self._is_count_paused else max(-above_limit_k, 0)
        gain = constants.BACKOFF_GAIN * min(max(self._spread_k + self._integral_k, 0.1), 0.5)
        integral_k = self._integral_k + gain * (cold_k - self._allowed_k) * hours
        self._integral_k = min(max(integral_k, -self._spread_k), constants.MAX_BACKOFF_K)
        self._hours += hours
        variance_k2 = 2 * min(max(below_mean_k, 0), 1) ** 2  # from the cold half of the swing
        weight = hours / min(self._hours, constants.GAIN_H)
        self._ripple_k2 += weight * (variance_k2 - self._ripple_k2)

    def parameters(
        self, ahead: HorizonData, horizon: Horizon, clouds_kw: Array, surcharge: Array
    ) -> OcpParameters:
        """Return b, r and the weight on using r up.

        `clouds_kw` are the gains that are lost at the sun's 10 % quantile. `surcharge` is what heat
        costs more than in the cheap steps, scaled like the OCP's prices. Both are by control step.
        """
        step_h, steps, factor = horizon.step_h, len(clouds_kw), self._factor
        response, noise_k = self._estimator.room_outlook(step_h, steps)
        lead_h = step_h * np.arange(1, steps + 1)
        fitted_k = float(np.interp(self._lag_h + 1, lead_h, noise_k))
        seen_k = min(2.5 * self._estimator.rmse_k, fitted_k)  # the model may prove better
        self._noise_k, noise_k = min(seen_k, constants.MAX_NOISE_K), noise_k * seen_k / fitted_k
        low_c = ahead.outdoor_temp_c if ahead.outdoor_low_c is None else ahead.outdoor_low_c
        frost_k = np.maximum(ahead.outdoor_temp_c - low_c, 0)
        losses_kw = clouds_kw, self._home.house.heat_loss_kw_k * frost_k

        def fall_k(response: Array) -> Array:
            return np.asarray(np.hypot(*(np.convolve(kw, response)[:steps] for kw in losses_kw)))

        quick_k = fall_k(response * np.exp(-lead_h / (self._lag_h + 0.4)))
        weather_k = factor * (np.hypot(quick_k, self._spread_k) - self._spread_k)
        whole_k = np.hypot(fall_k(response), 1.28 * noise_k) + 1e-6
        # Without a reserve it runs short half of the time, by 1 / (step response) kW a kelvin.
        weight = surcharge / 2 / np.cumsum(response) / whole_k
        return {
            "backoff_k": horizon.mean(self.backoff_k + weather_k),
            "reserve_k": horizon.mean(factor * whole_k - self.backoff_k - weather_k).clip(0),
            "reserve_weight": horizon.mean(weight) + 1e-4,
        }
