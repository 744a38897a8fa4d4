"""The unit's own control as a controller learns it: from its input to its flow temperature."""

import math

import numpy as np

from building import Comfort, Home
from building.heating_curve import COLD_OUTDOOR_C, MILD_OUTDOOR_C, THERMOSTAT_BAND_K, HeatingCurve
from building.onboard_control import SUMMER_K
from building.symbolic import Array, Expr
from mpc import constants
from mpc.estimator import DisturbanceKalmanFilter
from mpc.interface import HorizonData
from mpc.state_io import Stateful


class UnitCurve(Stateful):
    """Learns the flow temperature that an input u yields, by a Kalman filter on θ::

        T_flow = θ₀ + θ₁ (15 °C − T_amb) / 25 K + θ₂ u + θ₃ (T_set − T_z) + m (T_set − T_set,own)

    T_set is the room's setpoint. The flow is the estimator's, at which the model gives the measured
    heat, so θ takes up an error of the emitter too. It drifts, which gives integral action.
    `step_k` and its deviation are the prior of θ₂, and `shift` is m. Where u `replaces_curve`, θ₀
    and θ₁ are only errors. Some units then drop the room's influence, so θ₃ starts from zero.
    """

    stored_attributes = ("_theta", "_covariance", "_mean_kw")

    def __init__(
        self,
        home: Home,
        comfort: Comfort,
        estimator: DisturbanceKalmanFilter,
        step_k: float = 1.0,
        step_std_k: float = 0.0,
        shift: float | None = None,
        replaces_curve: bool = False,
    ):
        self._home, self._estimator, self._top_c = home, estimator, comfort.highest_min_temp_c
        self.stated = curve = HeatingCurve.of_unit(home, self._top_c)
        self._shift = home.unit.room_shift if shift is None else shift
        line_c = np.array([curve.mild_tank_temp_c, curve.cold_tank_temp_c - curve.mild_tank_temp_c])
        is_guess = home.unit.cold_tank_temp_c is None and not replaces_curve
        self._prior = np.append(line_c * (not replaces_curve), [step_k, home.unit.room_influence])
        self._variances = np.square([*[constants.CURVE_STD_K[is_guess]] * 2, step_std_k, 1.5])
        self._theta = self._prior * [1, 1, 1, not replaces_curve]
        self._covariance = np.diag(self._variances)
        self._mean_kw, self._open_h = 0.0, -2.0  # a new estimate takes some hours to settle

    @property
    def step_k(self) -> float:
        """θ₂: how far one unit of the input moves the flow [K]."""
        return float(self._theta[2])

    @property
    def step_std_k(self) -> float:
        """Its standard deviation [K]."""
        return math.sqrt(self._covariance[2, 2])

    @property
    def step_shortfall_k(self) -> float:
        """How far θ₂ is below its prior [K]."""
        return max(float(self._prior[2]) - self.step_k, 0.0)

    def std_k(self, value: float, outdoor_c: float) -> float:
        """Return that of T_flow [K]."""
        terms = np.array([1, _coldness(outdoor_c), value, 1])
        return math.sqrt(terms @ self._covariance @ terms)

    def change_model(self) -> None:
        """Record that θ was learnt on another model, so that the line is in doubt again."""
        self._covariance = self._covariance + np.diag(self._variances * [1, 1, 0, 0])

    def own_room_c(self, ahead: HorizonData) -> Array:
        """Return the room's setpoint by the unit's own time switch, in each step [°C]."""
        return self.stated.zone_temp_c + ahead.ramp_c - self._top_c

    def flow_c(
        self, value: Expr, outdoor_c: Expr, room_c: Expr, zone_c: Expr, is_learnt: bool = True
    ) -> Expr:
        """Return T_flow for u, T_amb, T_set and T_z, by the learnt θ or by its prior [°C]."""
        mild_c, rise_k, step_k, influence = (self._theta if is_learnt else self._prior).tolist()
        by_room_k = self._shift * (room_c - self.stated.zone_temp_c)
        by_room_k += influence * (room_c - zone_c)
        return mild_c + rise_k * _coldness(outdoor_c) + step_k * value + by_room_k

    def learn(
        self, value: float, room_c: float, outdoor_c: float, capacity_kw: float, hours: float
    ) -> None:
        """Take in a time [h] that has just ended, unless the flow could not follow its target.

        That is so above the target at rest, below it at full load, and where the thermostat acts,
        each for about an hour afterwards too. It is also so at the unit's limits.
        """
        home, estimator = self._home, self._estimator
        heat_kw, zone_c = estimator.heat_kw, estimator.zone_temp_c + estimator.sensor_error_k
        self._mean_kw += (heat_kw - self._mean_kw) * -math.expm1(-hours)
        target_c = self.flow_c(value, outdoor_c, room_c, zone_c)
        error_k = estimator.tank_temp_c - target_c
        error_k += (heat_kw - estimator.emitter_kw) / home.gain_kw_k  # while a buffer is on its way
        least_kw, most_kw = sorted([heat_kw, self._mean_kw])
        is_free = least_kw > 0.05 * capacity_kw or error_k < 0
        is_free &= most_kw < constants.NEAR_CAPACITY * capacity_kw or error_k > 0
        is_free &= target_c < home.tank.max_temp_c and outdoor_c < home.unit.heating_limit_c - 2
        closes_k = SUMMER_K if home.has_buffer else -THERMOSTAT_BAND_K / 2
        is_closing = home.unit.room_control == "thermostat" and zone_c - room_c > closes_k
        self._open_h = 0.0 if is_closing else self._open_h + hours
        if not is_free or self._open_h < 1:
            return
        # In some six weeks, the other terms may change by as much as their priors allow.
        drift = np.diag([constants.FLOW_DRIFT_K**2, *self._variances[1:] / 1000])
        terms = np.array([1, _coldness(outdoor_c), value, room_c - zone_c])
        covariance = self._covariance + hours * drift
        cross = covariance @ terms
        gain = cross / (terms @ cross + constants.FLOW_NOISE_K**2 / hours)
        self._covariance = covariance - np.outer(gain, cross)
        # A unit that is out of order must not teach it a curve that no unit has.
        most = 3 * np.sqrt(self._variances) + np.array([9, 0, 0, self._prior[3]])
        theta = np.clip(self._theta + gain * error_k, self._prior - most, self._prior + most)
        self._theta = np.maximum(theta, [-np.inf, -np.inf, max(0.4 * self._prior[2], 0.3), 0])


def _coldness(outdoor_c: Expr) -> Expr:
    return (MILD_OUTDOOR_C - outdoor_c) / (MILD_OUTDOOR_C - COLD_OUTDOOR_C)
