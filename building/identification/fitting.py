"""The most likely unknowns of one structure, and how sure they are."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.special import expit, logit

from building.identification.kalman import KalmanFilter
from building.identification.model_structures import UNKNOWNS, Structure
from building.symbolic import Array

NORMAL_95 = 1.96
_MOST_ITERATIONS = 60
SETTLED = 0.02
"""A gain in the log-likelihood that is too small to matter."""
_INSIDE = 0.01
_NUDGE = 1e-5


@dataclass(frozen=True)
class Fit:
    structure: Structure
    values: dict[str, float]
    names: tuple[str, ...]
    """Those that were fitted. The others are as given."""
    covariance: Array
    """Of their logarithms, or of the values themselves where those may be 0."""
    cost: float
    """Minus the logarithm of the posterior, up to a constant."""
    converged: bool

    def spread(self, name: str) -> float:
        return float(np.sqrt(self.covariance[(self.names.index(name),) * 2]))

    def interval(
        self, quantity: Callable[[Mapping[str, float]], float], logarithmic: bool = True
    ) -> tuple[float, float, float]:
        """A quantity with its 95 % interval, by the delta method."""
        value, slopes = quantity(self.values), []
        for name in self.names:
            nudged = self.values[name] + _NUDGE * (self.values[name] if UNKNOWNS[name].low else 1)
            slopes.append((quantity(self.values | {name: nudged}) - value) / _NUDGE)
        reach = NORMAL_95 * max(float(slopes @ self.covariance @ slopes), 0) ** 0.5
        if not logarithmic:
            return value, max(value - reach, 0.0), value + reach
        factor = float(np.exp(min(reach / value, 10)))
        return value, value / factor, value * factor


class _Posterior:
    """The search runs on z, with the unknown's scale u = low + (high − low) / (1 + e^(−z))."""

    def __init__(self, kalman: KalmanFilter, prior: Mapping[str, float], names: tuple[str, ...]):
        self._kalman, self._prior, self._names = kalman, dict(prior), names
        low, high, self._spreads = np.array([UNKNOWNS[name] for name in names]).T
        self._is_log = low > 0
        self._low, self._span = self._scaled(low), self._scaled(high) - self._scaled(low)
        self._centre = self._scaled(np.clip([prior[name] for name in names], low, high))
        self._last: dict[bytes, tuple[Array, Array]] = {}

    def _scaled(self, values: Array) -> Array:
        return np.where(self._is_log, np.log(np.maximum(values, 1e-300)), values)

    def start(self, values: Mapping[str, float]) -> Array:
        share = (
            self._scaled(np.array([values[name] for name in self._names])) - self._low
        ) / self._span
        return np.asarray(logit(np.clip(share, _INSIDE, 1 - _INSIDE)))

    def values(self, z: Array) -> dict[str, float]:
        u = self._low + self._span * expit(z)
        found = np.where(self._is_log, np.exp(np.minimum(u, 50)), u)
        return self._prior | dict(zip(self._names, found.tolist(), strict=True))

    def _off_prior(self, z: Array) -> Array:
        return np.asarray((self._low + self._span * expit(z) - self._centre) / self._spreads)

    def cost(self, z: Array) -> float:
        errors_k, variances_k2, _ = self._kalman(self.values(z))
        errors_k, variances_k2 = errors_k[self._kalman.counts], variances_k2[self._kalman.counts]
        if not (variances_k2 > 0).all():
            return np.inf
        misfit = np.sum(errors_k**2 / variances_k2 + np.log(variances_k2))
        return float(misfit + np.sum(self._off_prior(z) ** 2)) / 2

    def terms(self, z: Array) -> tuple[Array, Array]:
        if (key := z.tobytes()) not in self._last:
            self._last = {key: self._terms(z)}
        return self._last[key]

    def _terms(self, z: Array) -> tuple[Array, Array]:
        """Each reading's gradient, and Fisher's information with the prior's, both by u."""
        values, counts = self.values(z), self._kalman.counts
        errors_k, variances_k2 = (v[counts, None] for v in self._kalman(values)[:2])
        by_u = np.where(self._is_log, [values[name] for name in self._names], 1)
        of_errors, of_variances = (
            s[counts] * by_u for s in self._kalman.slopes(values, self._names)
        )
        of_errors, of_variances = of_errors / np.sqrt(variances_k2), of_variances / variances_k2
        scaled = errors_k / np.sqrt(variances_k2)
        information = of_errors.T @ of_errors + of_variances.T @ of_variances / 2
        scores = scaled * of_errors + (1 - scaled**2) * of_variances / 2
        return scores, information + np.diag(self._spreads**-2)

    def _gradient_by_u(self, z: Array) -> Array:
        return np.asarray(self.terms(z)[0].sum(axis=0) + self._off_prior(z) / self._spreads)

    def gradient(self, z: Array) -> Array:
        return np.asarray(self._gradient_by_u(z) * self._span * expit(z) * expit(-z))

    def curvature(self, z: Array) -> Array:
        """The second term lets an unknown settle against its bound in a few steps."""
        slope = self._span * expit(z) * expit(-z)
        bending = np.abs(self.gradient(z) * (1 - 2 * expit(z)))
        return np.asarray(self.terms(z)[1] * np.outer(slope, slope) + np.diag(bending))

    def covariance(self, z: Array) -> Array:
        """Errors that last, such as a day of guests, make the usual intervals too narrow. So each
        is widened to what the days' own gradients suggest, where that is more."""
        scores, information = self.terms(z)
        usual, log = np.linalg.inv(information), self._kalman.log
        daily = np.zeros((int(log.days) + 1, len(z)))
        np.add.at(daily, np.flatnonzero(self._kalman.counts) // log.rows_in(24), scores)
        daily -= daily.mean(axis=0)
        robust = usual @ (daily.T @ daily + np.diag(self._spreads**-2)) @ usual
        wider = np.sqrt(np.maximum(np.diag(robust) / np.diag(usual), 1))
        return np.asarray(usual * np.outer(wider, wider))


def fit(
    kalman: KalmanFilter,
    prior: Mapping[str, float],
    names: tuple[str, ...],
    start: Mapping[str, float] | None = None,
    settled: float = SETTLED,
) -> Fit:
    """Fisher scoring in a trust region, on CasADi's derivatives of the filter."""
    posterior, costs = _Posterior(kalman, prior, names), [np.inf]

    def until_settled(intermediate_result: OptimizeResult) -> None:
        gain = costs[-1] - intermediate_result.fun
        costs.append(intermediate_result.fun)
        if 0 < gain < settled:
            raise StopIteration

    found = minimize(
        posterior.cost,
        posterior.start(start or prior),
        method="trust-exact",
        jac=posterior.gradient,
        hess=posterior.curvature,
        callback=until_settled,
        options={"maxiter": _MOST_ITERATIONS, "gtol": 1e-3, "max_trust_radius": 2.0},
    )
    values, covariance = posterior.values(found.x), posterior.covariance(found.x)
    converged = len(costs) <= _MOST_ITERATIONS
    return Fit(kalman.structure, values, names, covariance, float(found.fun), converged)
