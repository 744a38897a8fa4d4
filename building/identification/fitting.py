"""Maximum a posteriori estimation of the parameters, with their covariance.

The cost is the negative log-posterior, from the Kalman filter's innovations e_k, their variances
S_k and independent normal priors::

    J(u) = ½ Σ_k (e_k² / S_k + ln S_k) + ½ Σ_i ((u_i − μ_i) / σ_i)²

u_i is the logarithm of a parameter, or the parameter itself if it may be 0.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from building.identification.kalman import KalmanFilter
from building.identification.parameters import FreeParameter, Values
from building.symbolic import Array

DIFFERENCE = 1e-4
"""The change of each u_i from which derivatives are taken."""
_MAX_ITERATIONS = 60
_TOLERANCE = 0.2
"""The search stops once a step is expected to improve the log-posterior by less than this."""
_MAX_STEP_STDS = 1.5
_CORRELATED_DAYS = 3


@dataclass(frozen=True)
class Fit:
    """The estimated parameters.

    Attributes
    ----------
    values
        The values of all parameters, fitted or not.
    free
        Those that were fitted, with their priors.
    neighbours
        For each of those, the values with its u_i raised by `DIFFERENCE`.
    covariance
        The covariance of u.
    cost
        The negative log-posterior, up to a constant.
    converged
        Whether the search ended before its iteration limit.
    """

    values: Values
    free: Mapping[str, FreeParameter]
    neighbours: list[Values]
    covariance: Array
    cost: float
    converged: bool

    def std(self, name: str) -> float:
        """Return the standard error of a parameter's u."""
        return float(np.sqrt(np.diag(self.covariance)[[*self.free].index(name)]))


class _Point(NamedTuple):
    """The cost at u, with each row's share of its gradient, and the Fisher information."""

    u: Array
    cost: float
    gradient: Array
    scores: Array
    information: Array


def fit(kalman: KalmanFilter, free: Mapping[str, FreeParameter], start: Values) -> Fit:
    """Minimise the cost by Fisher scoring within the bounds, with Levenberg-Marquardt damping.

    Parameters
    ----------
    kalman
        The filter on the dataset.
    free
        The parameters to fit.
    start
        The first guess of all parameters. Those that are not free keep these values.
    """
    centres, stds, lows, highs = np.array(list(free.values()), dtype=float).T
    is_log = lows > 0

    def scaled(values: Array) -> Array:
        return np.where(is_log, np.log(np.maximum(values, 1e-300)), values)

    def sets_at(u: Array) -> list[Values]:
        near = np.vstack([u, u + DIFFERENCE * np.eye(len(u))])
        near[:, is_log] = np.exp(near[:, is_log])
        return [{**start, **dict(zip(free, row, strict=True))} for row in near.tolist()]

    def point_at(u: Array) -> _Point:
        errors_k, variances_k2, _ = kalman(sets_at(u))
        is_scored = kalman.is_scored[..., None]
        variances_k2 = np.where(is_scored, np.maximum(variances_k2, 1e-12), 1)
        errors = is_scored * errors_k / np.sqrt(variances_k2[..., :1])
        log_variances, error = np.log(variances_k2), errors[..., :1]
        by_error, by_variance = (
            (v[..., 1:] - v[..., :1]) / DIFFERENCE for v in (errors, log_variances)
        )
        scores = (error * by_error + (1 - error**2) * by_variance / 2).sum(axis=1)
        slopes = np.vstack([by_error, by_variance / np.sqrt(2)]).reshape(-1, len(u))
        priors = (u - scaled(centres)) / stds
        cost = (np.sum(error**2 + log_variances[..., :1]) + priors @ priors) / 2
        information = slopes.T @ slopes + np.diag(stds**-2)
        return _Point(u, float(cost), scores.sum(axis=0) + priors / stds, scores, information)

    low, high = scaled(lows), scaled(highs)
    best = point_at(np.clip(scaled(np.array([start[name] for name in free])), low, high))
    damping, converged = 0.0, False
    for _ in range(_MAX_ITERATIONS):
        step = _bounded_step(best, damping, low, high)
        if converged := bool(-step @ (best.gradient + best.information @ step / 2) < _TOLERANCE):
            break
        trial = point_at(best.u + step / max(np.abs(step / stds).max() / _MAX_STEP_STDS, 1))
        best, damping = (
            (trial, damping / 4) if trial.cost < best.cost else (best, 4 * damping + 0.3)
        )
    values, *neighbours = sets_at(best.u)
    covariance = _covariance(best, stds, kalman.dataset.rows_in(24))
    is_held = lows == highs  # such a parameter is as uncertain as before
    covariance = covariance * np.outer(~is_held, ~is_held) + np.diag(is_held * stds**2)
    return Fit(values, free, neighbours, covariance, best.cost, converged)


def _bounded_step(point: _Point, damping: float, low: Array, high: Array) -> Array:
    """Return the damped step. A parameter that would pass a bound is held there."""
    step, moves = np.zeros(len(low)), np.ones(len(low), dtype=bool)
    while True:
        curvature = (1 + damping) * point.information
        pull = point.gradient + curvature[:, ~moves] @ step[~moves]
        step[moves] = -np.linalg.solve(curvature[np.ix_(moves, moves)], pull[moves])
        within = np.clip(step, low - point.u, high - point.u)
        if (within == step).all():
            return step
        step, moves = within, moves & (within == step)


def _covariance(point: _Point, prior_stds: Array, rows_a_day: int) -> Array:
    """Invert the Fisher information, and widen it where the sandwich estimate is larger.

    Autocorrelated errors, such as a day with guests, make the usual intervals too narrow. The
    sandwich estimate allows for them by clustering the gradients by day. Errors that last longer,
    such as a windy week, enter by Newey and West's weights on neighbouring days.
    """
    inverse = np.linalg.inv(point.information)
    daily = np.add.reduceat(point.scores, np.arange(0, len(point.scores), rows_a_day))
    daily -= daily.mean(axis=0)
    apart = np.abs(np.subtract.outer(*[np.arange(len(daily))] * 2))
    spread = daily.T @ np.maximum(1 - apart / _CORRELATED_DAYS, 0) @ daily
    variances = np.diag(inverse @ (spread + np.diag(prior_stds**-2)) @ inverse)
    inflation = np.sqrt(np.maximum(variances / np.diag(inverse), 1))
    return np.asarray(inverse * np.outer(inflation, inflation))
