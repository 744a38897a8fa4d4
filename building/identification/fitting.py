"""Maximum a posteriori estimation of a structure's parameters, with their covariance.

The cost is the negative log-posterior, from the Kalman filter's innovations e_k, their variances
S_k and independent normal priors::

    J(u) = ½ Σ_k (e_k² / S_k + ln S_k) + ½ Σ_i ((u_i − μ_i) / σ_i)²

u_i is the logarithm of a parameter, or the parameter itself if it may be 0.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.special import expit, logit

from building.identification.kalman import KalmanFilter
from building.identification.model_structures import FREE_PARAMETERS, Structure
from building.symbolic import Array

NORMAL_95 = 1.96
"""The half-width of a normal distribution's central 95 %, in standard deviations."""
_MAX_ITERATIONS = 60
TOLERANCE = 0.02
"""The search stops when an iteration improves the log-posterior by less than this."""
_BOUND_MARGIN = 0.01
"""The search starts at least this share of a parameter's range away from its bounds."""
_DIFFERENCE_STEP = 1e-5
_CORRELATED_DAYS = 3


@dataclass(frozen=True)
class Fit:
    """The estimated parameters of one structure.

    Attributes
    ----------
    structure
        The network's topology.
    values
        The values of all free parameters. Those that were not fitted are the prior's.
    names
        The parameters that were fitted.
    covariance
        The covariance of their logarithms, or of their values where those may be 0.
    cost
        The negative log-posterior, up to a constant.
    converged
        Whether the search ended before its iteration limit.
    """

    structure: Structure
    values: dict[str, float]
    names: tuple[str, ...]
    covariance: Array
    cost: float
    converged: bool

    def std(self, name: str) -> float:
        """Return the standard error of a parameter's logarithm, or of its value if it may be 0."""
        return float(np.sqrt(self.covariance[(self.names.index(name),) * 2]))

    def interval(
        self, quantity: Callable[[Mapping[str, float]], float], logarithmic: bool = True
    ) -> tuple[float, float, float]:
        """Estimate a function of the parameters with its 95 % interval, by the delta method.

        Parameters
        ----------
        quantity
            The function, of the parameter values by name.
        logarithmic
            Whether the interval is symmetric in the logarithm. Otherwise it is symmetric in the
            value, and cut off at 0.

        Returns
        -------
        value, low, high : float
            The estimate and the ends of the interval.
        """
        value, gradient = quantity(self.values), []
        for name in self.names:
            perturbed = self.values[name] + _DIFFERENCE_STEP * (
                self.values[name] if FREE_PARAMETERS[name].low else 1
            )
            gradient.append((quantity(self.values | {name: perturbed}) - value) / _DIFFERENCE_STEP)
        half_width = NORMAL_95 * max(float(gradient @ self.covariance @ gradient), 0) ** 0.5
        if not logarithmic:
            return value, max(value - half_width, 0.0), value + half_width
        factor = float(np.exp(min(half_width / value, 10)))
        return value, value / factor, value * factor


class _Posterior:
    """The cost J and its derivatives, in unbounded variables z.

    u = low + (high − low) / (1 + e^(−z))
    """

    def __init__(self, kalman: KalmanFilter, prior: Mapping[str, float], names: tuple[str, ...]):
        self._kalman, self._prior, self._names = kalman, dict(prior), names
        low, high, self._prior_stds = np.array([FREE_PARAMETERS[name] for name in names]).T
        self._is_log = low > 0
        self._low, self._span = self._scaled(low), self._scaled(high) - self._scaled(low)
        self._centre = self._scaled(np.clip([prior[name] for name in names], low, high))
        self._cache: dict[bytes, tuple[Array, Array]] = {}

    def _scaled(self, values: Array) -> Array:
        return np.where(self._is_log, np.log(np.maximum(values, 1e-300)), values)

    def start(self, values: Mapping[str, float]) -> Array:
        share = (
            self._scaled(np.array([values[name] for name in self._names])) - self._low
        ) / self._span
        return np.asarray(logit(np.clip(share, _BOUND_MARGIN, 1 - _BOUND_MARGIN)))

    def values(self, z: Array) -> dict[str, float]:
        u = self._low + self._span * expit(z)
        found = np.where(self._is_log, np.exp(np.minimum(u, 50)), u)
        return self._prior | dict(zip(self._names, found.tolist(), strict=True))

    def _prior_residuals(self, z: Array) -> Array:
        return np.asarray((self._low + self._span * expit(z) - self._centre) / self._prior_stds)

    def cost(self, z: Array) -> float:
        errors_k, variances_k2, _ = self._kalman(self.values(z))
        errors_k = errors_k[self._kalman.is_scored]
        variances_k2 = variances_k2[self._kalman.is_scored]
        if not (variances_k2 > 0).all():
            return np.inf
        misfit = np.sum(errors_k**2 / variances_k2 + np.log(variances_k2))
        return float(misfit + np.sum(self._prior_residuals(z) ** 2)) / 2

    def _cached_terms(self, z: Array) -> tuple[Array, Array]:
        if (key := z.tobytes()) not in self._cache:
            self._cache = {key: self._scores_and_information(z)}
        return self._cache[key]

    def _scores_and_information(self, z: Array) -> tuple[Array, Array]:
        """Each reading's gradient, and the Fisher information plus the prior's, both by u."""
        values, is_scored = self.values(z), self._kalman.is_scored
        errors_k, variances_k2 = (v[is_scored, None] for v in self._kalman(values)[:2])
        by_u = np.where(self._is_log, [values[name] for name in self._names], 1)
        d_errors, d_variances = (
            s[is_scored] * by_u for s in self._kalman.jacobians(values, self._names)
        )
        d_errors, d_variances = d_errors / np.sqrt(variances_k2), d_variances / variances_k2
        scaled = errors_k / np.sqrt(variances_k2)
        information = d_errors.T @ d_errors + d_variances.T @ d_variances / 2
        scores = scaled * d_errors + (1 - scaled**2) * d_variances / 2
        return scores, information + np.diag(self._prior_stds**-2)

    def _gradient_by_u(self, z: Array) -> Array:
        return np.asarray(
            self._cached_terms(z)[0].sum(axis=0) + self._prior_residuals(z) / self._prior_stds
        )

    def gradient(self, z: Array) -> Array:
        return np.asarray(self._gradient_by_u(z) * self._span * expit(z) * expit(-z))

    def hessian(self, z: Array) -> Array:
        """Return the Fisher information by z, plus a term that speeds convergence to a bound."""
        slope = self._span * expit(z) * expit(-z)
        bound_term = np.abs(self.gradient(z) * (1 - 2 * expit(z)))
        return np.asarray(self._cached_terms(z)[1] * np.outer(slope, slope) + np.diag(bound_term))

    def covariance(self, z: Array) -> Array:
        """Invert the Fisher information, and widen it where the sandwich estimate is larger.

        Autocorrelated errors, such as a day with guests, make the usual intervals too narrow. The
        sandwich estimate allows for them by clustering the gradients by day. Errors that last
        longer, such as a windy week, enter by Newey and West's weights on neighbouring days.
        """
        scores, information = self._cached_terms(z)
        inverse, dataset = np.linalg.inv(information), self._kalman.dataset
        daily = np.zeros((int(dataset.days) + 1, len(z)))
        np.add.at(daily, np.flatnonzero(self._kalman.is_scored) // dataset.rows_in(24), scores)
        daily -= daily.mean(axis=0)
        apart = np.abs(np.subtract.outer(*[np.arange(len(daily))] * 2))
        variances = [np.diag(inverse)]
        for reach in (1, _CORRELATED_DAYS):
            spread = daily.T @ np.maximum(1 - apart / reach, 0) @ daily
            variances.append(np.diag(inverse @ (spread + np.diag(self._prior_stds**-2)) @ inverse))
        inflation = np.sqrt(np.max(variances, axis=0) / np.diag(inverse))
        return np.asarray(inverse * np.outer(inflation, inflation))


def fit(
    kalman: KalmanFilter,
    prior: Mapping[str, float],
    names: tuple[str, ...],
    start: Mapping[str, float] | None = None,
    tolerance: float = TOLERANCE,
) -> Fit:
    """Minimise the cost by Fisher scoring in a trust region, with CasADi's derivatives.

    Parameters
    ----------
    kalman
        The filter of the structure on the dataset.
    prior
        The centre of the prior for all free parameters. Those not in `names` keep these values.
    names
        The parameters to fit.
    start
        The initial guess. By default it is the prior.
    tolerance
        The improvement of the cost below which the search stops.
    """
    posterior, costs = _Posterior(kalman, prior, names), [np.inf]

    def stop_on_convergence(intermediate_result: OptimizeResult) -> None:
        improvement = costs[-1] - intermediate_result.fun
        costs.append(intermediate_result.fun)
        if 0 < improvement < tolerance:
            raise StopIteration

    found = minimize(
        posterior.cost,
        posterior.start(start or prior),
        method="trust-exact",
        jac=posterior.gradient,
        hess=posterior.hessian,
        callback=stop_on_convergence,
        options={"maxiter": _MAX_ITERATIONS, "gtol": 1e-3, "max_trust_radius": 2.0},
    )
    values, covariance = posterior.values(found.x), posterior.covariance(found.x)
    converged = len(costs) <= _MAX_ITERATIONS
    return Fit(kalman.structure, values, names, covariance, float(found.fun), converged)
