"""Robust nonlinear regression with normal priors, for residuals that are correlated in time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from building.symbolic import Array
from building.time_windows import Flags

Status = Literal["measured", "assumed", "undetermined"]

NORMAL_95 = 1.96
"""The half-width of a normal distribution's central 95 %, in standard deviations."""
_MAD_TO_STD = 1.48
"""Turns the median absolute deviation of a normal distribution into its standard deviation."""
_CAUCHY_WIDTH = 2.4
"""In standard deviations. It is 95 % as efficient as least squares on normal errors."""
_PASSES = 3


@dataclass(frozen=True)
class ParameterEstimate:
    """An estimated quantity with its confidence interval.

    Attributes
    ----------
    value
        The estimate.
    low, high
        The ends of the 95 % interval.
    determined
        Whether the data determine the quantity well enough to rely on it.
    """

    value: float
    low: float
    high: float
    determined: bool

    @property
    def status(self) -> Status:
        """The word for `determined` in reports."""
        return "measured" if self.determined else "undetermined"

    def holds(self, value: float) -> bool:
        """Return whether a value lies in the interval."""
        return self.low <= value <= self.high


class Prior(NamedTuple):
    """A normal prior, cut off at the parameter's bounds."""

    mean: float
    std: float
    low: float = -np.inf
    high: float = np.inf


@dataclass(frozen=True)
class Regression:
    """The result of `regress`.

    Attributes
    ----------
    values, stds
        The posterior mode and standard deviation of each parameter.
    residual_std
        A robust standard deviation of the residuals.
    """

    values: dict[str, float]
    stds: dict[str, float]
    residual_std: float

    def interval(self, name: str, model_std: float = 0.0) -> tuple[float, float, float]:
        """Return a parameter's value and the ends of its 95 % interval.

        Parameters
        ----------
        name
            The parameter.
        model_std
            A standard error that no amount of data removes, because the model is approximate.
        """
        value, half_width = (
            self.values[name],
            NORMAL_95 * float(np.hypot(self.stds[name], model_std)),
        )
        return value, value - half_width, value + half_width


def regress(
    residuals: Callable[[dict[str, float]], Array],
    priors: Mapping[str, Prior],
    min_std: float,
    per_day: int,
) -> Regression:
    """Fit parameters by iteratively reweighted least squares, with Cauchy weights.

    The residuals' variance is multiplied by their integrated autocorrelation time. So errors that
    persist count as few samples, both against the priors and in the standard errors.

    Parameters
    ----------
    residuals
        A function of the parameter values. Its entries are in the order of time.
    priors
        By parameter. The search starts at their means.
    min_std
        The least standard deviation that the residuals are taken to have.
    per_day
        The number of residuals in a day.
    """
    means, stds, low, high = np.array(list(priors.values()), dtype=float).T

    def at(x: Array) -> Array:
        return residuals(dict(zip(priors, x.tolist(), strict=True)))

    def stacked(x: Array, weights: Array) -> Array:
        return np.append(weights * at(x), (x - means) / stds)

    x = np.clip(means, low + 1e-3 * stds, high - 1e-3 * stds)
    weights = np.full(len(errors := at(x)), 1 / max(float(np.std(errors)), min_std))
    for _ in range(_PASSES):
        found = least_squares(
            stacked, x, bounds=(low, high), x_scale=stds, args=(weights,), ftol=1e-4, max_nfev=30
        )
        x, errors = found.x, at(found.x)
        std = max(_MAD_TO_STD * float(np.median(np.abs(errors))), min_std)
        robust = (1 + (errors / (_CAUCHY_WIDTH * std)) ** 2) ** -0.5
        weights = robust / (std * _correlation_time(robust * errors, per_day) ** 0.5)
    errors_by_parameter = np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac)))
    return Regression(
        dict(zip(priors, x.tolist(), strict=True)),
        dict(zip(priors, errors_by_parameter.tolist(), strict=True)),
        std,
    )


def _correlation_time(errors: Array, per_day: int) -> float:
    """Return 1 + 2 Σ ρ_k, over the lags up to the first negative ρ_k and at most two days."""
    errors = errors - errors.mean()
    total, variance = 1.0, max(float(errors @ errors), 1e-30)
    for lag in range(1, min(2 * per_day, len(errors) // 2)):
        if (correlation := float(errors[lag:] @ errors[:-lag]) / variance) <= 0:
            break
        total += 2 * correlation
    return total


def block_means(is_used: Flags, rows: int) -> Callable[[Array], Array]:
    """Return a function that averages a series over the used rows of each block of so many rows.

    Blocks in which fewer than half of the rows are used are dropped.
    """
    blocks = np.flatnonzero(is_used) // rows
    counts = np.bincount(blocks)
    is_kept = 2 * counts >= rows
    return lambda values: np.asarray(
        np.bincount(blocks, values[is_used])[is_kept] / counts[is_kept]
    )
