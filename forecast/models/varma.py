"""Vector autoregressive moving-average (VARMA) processes with sparse lags.

`Varma` is the process, and `VarmaFilter` forecasts it. `fit_varma` estimates it by two-stage least
squares, and `fit_varma_exactly` by maximum likelihood. `diagnose` tests its residuals.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import lapack, solve_triangular

from forecast.series import Array

TEST_LAGS = 48
"""The number of lags at which residuals are tested for autocorrelation."""
_CIRCLE_POINTS = 2**14
_RIDGE = 1e-4
_LONG_AR_LAGS = 12


@dataclass(frozen=True)
class Varma:
    """The process y_t = Σ A_i y_(t−i) + e_t + Σ M_j e_(t−j), where e is white noise.

    Attributes
    ----------
    ar
        The matrix A_i of each lag i.
    ma
        The matrix M_j of each lag j.
    covariance
        The covariance of e.
    """

    ar: dict[int, Array]
    ma: dict[int, Array]
    covariance: Array

    @property
    def dimension(self) -> int:
        """The number of series."""
        return len(self.covariance)

    @property
    def max_lag(self) -> int:
        """The longest lag, and at least 1."""
        return max([*self.ar, *self.ma, 1])

    def is_stable(self) -> bool:
        """Return whether det(I − Σ A_i z^i) has no root in the unit disc."""
        return _no_root_inside({lag: -a for lag, a in self.ar.items()}, self.dimension)

    def is_invertible(self) -> bool:
        """Return whether det(I + Σ M_j z^j) has no root in the unit disc.

        Otherwise the residuals would grow without bound.
        """
        return _no_root_inside(self.ma, self.dimension)

    def stabilised(self) -> Self:
        """Return this process with its roots moved outwards until it is stable and invertible."""
        model, shrink = self, 0.999
        while not model.is_stable():
            model = replace(model, ar={lag: a * shrink**lag for lag, a in model.ar.items()})
            shrink **= 2
        shrink = 0.999
        while not model.is_invertible():
            model = replace(model, ma={lag: m * shrink**lag for lag, m in model.ma.items()})
            shrink **= 2
        return model

    def residuals(self, y: Array) -> Array:
        """Compute the noise e that yields y, taking both as zero before the first row.

        Both have the shape (times, series).
        """
        unexplained = y.copy()
        for lag, a in self.ar.items():
            unexplained[lag:] -= y[:-lag] @ a.T
        if not self.ma:
            return unexplained
        # The recursion for e is one banded triangular system, which LAPACK solves in a pass.
        dimension = self.dimension
        band = np.zeros((dimension * (max(self.ma) + 1), y.size), order="F")
        for lag, m in self.ma.items():
            for row, column in np.ndindex(dimension, dimension):
                band[lag * dimension + row - column, column::dimension] = m[row, column]
        solution, _ = lapack.dtbtrs(band, unexplained.reshape(-1, 1), uplo="L", diag="U")
        return np.asarray(solution).reshape(y.shape)


def _no_root_inside(terms: dict[int, Array], dimension: int) -> bool:
    """Test by the argument principle: the determinant circles zero once for each root inside.

    That takes a few FFTs, where the companion matrix of a weekly lag has hundreds of eigenvalues.
    """
    if not terms:
        return True
    coefficients = np.zeros((max(terms) + 1, dimension, dimension))
    coefficients[0] = np.eye(dimension)
    for lag, matrix in terms.items():
        coefficients[lag] = matrix
    on_circle = np.fft.rfft(coefficients, _CIRCLE_POINTS, axis=0)
    if dimension == 2:
        values = on_circle[:, 0, 0] * on_circle[:, 1, 1] - on_circle[:, 0, 1] * on_circle[:, 1, 0]
    else:
        values = np.linalg.det(on_circle)
    if np.abs(values).min() < 1e-12:
        return False
    return bool(abs(np.angle(values[1:] / values[:-1]).sum()) < np.pi / 2)


class VarmaFilter:
    """The state of a VARMA process, updated by each observation, and its forecasts.

    Parameters
    ----------
    model
        The process.
    history
        The observations so far, of shape (times, series).
    steps
        The longest forecast that will be asked for.
    """

    def __init__(self, model: Varma, history: Array, steps: int):
        dimension, max_lag = model.dimension, model.max_lag
        self._dimension = dimension
        recent = np.zeros((2, max_lag, dimension))
        seen = min(len(history), max_lag)
        if seen:
            recent[:, -seen:] = history[-seen:], model.residuals(history)[-seen:]
        self._recent = recent

        def operator(terms: dict[int, Array]) -> Array:
            """Build the matrix that maps past and future x to Σ matrix · x_(t−lag) by step."""
            blocks = np.zeros((steps, dimension, max_lag + steps, dimension))
            rows = np.arange(steps)
            for lag, matrix in terms.items():
                blocks[rows, :, max_lag + rows - lag, :] = matrix
            return blocks.reshape(steps * dimension, -1)

        ar, ma, past = operator(model.ar), operator(model.ma), max_lag * dimension
        identity = np.eye(steps * dimension)
        terms = np.hstack([ar[:, :past], ma[:, :past], identity + ma[:, past:]])
        solved = solve_triangular(identity - ar[:, past:], terms, lower=True)
        self._used = np.flatnonzero(terms[:, : 2 * past].any(axis=0))
        self._from_past = np.ascontiguousarray(solved[:, self._used])
        from_noise = solved[:, 2 * past :]
        self._covariance = from_noise @ np.kron(np.eye(steps), model.covariance) @ from_noise.T
        self._gains: dict[bytes, Array] = {}

    def observe(self, y: Array) -> None:
        """Advance by one step, with an observation of every series."""
        residual = y - self._from_past[: self._dimension] @ self._recent.take(self._used)
        self._recent[:, :-1] = self._recent[:, 1:]
        self._recent[:, -1] = y, residual

    def forecast(self, future: Array) -> Array:
        """Forecast the next steps, conditional on any of their values that are already known.

        Published prices run ahead of the temperature, and so carry information about it. With the
        covariance S of the forecast errors, and the known entries g, the Gaussian conditional mean
        is ŷ + S[:, g] S[g, g]⁻¹ (y[g] − ŷ[g]).

        Parameters
        ----------
        future
            Shape (steps, series), with NaN for what is unknown.

        Returns
        -------
        numpy.ndarray
            The conditional mean, of the same shape.
        """
        size, values = future.size, future.ravel()
        expected: Array = self._from_past[:size] @ self._recent.take(self._used)
        if (given := ~np.isnan(values)).any():
            if (key := given.tobytes()) not in self._gains:
                shared = self._covariance[:size, :size][given]
                self._gains[key] = np.linalg.solve(shared[:, given], shared).T
            expected += self._gains[key] @ (values[given] - expected[given])
        return expected.reshape(future.shape)


@dataclass(frozen=True)
class VarmaOrder:
    """The autoregressive and moving-average lags that a VARMA has."""

    ar_lags: tuple[int, ...]
    ma_lags: tuple[int, ...] = ()

    @property
    def long_lags(self) -> list[int]:
        """The lags of a long autoregression that approximates this order."""
        lags = {*range(1, _LONG_AR_LAGS + 1), *self.ar_lags}
        lags |= {ar + ma for ar in (0, *self.ar_lags) for ma in self.ma_lags}
        lags |= {n * ma + ar for ma in self.ma_lags for n in (2, 3, 4, 5) for ar in (0, 1)}
        return sorted(lags)


def fit_varma(y: Array, order: VarmaOrder) -> Varma:
    """Fit a VARMA by two-stage least squares (Hannan and Rissanen, 1982).

    The residuals of a long autoregression estimate the noise. Then y is regressed on its own past
    and on the past of that estimate.

    Parameters
    ----------
    y
        Observations with mean zero, of shape (times, series).
    order
        The lags.

    Returns
    -------
    Varma
        The estimate, made stable and invertible.
    """
    first = max(order.ar_lags + order.ma_lags)
    regressors = _lagged(y, order.ar_lags)
    if order.ma_lags:
        past = _lagged(y, order.long_lags)
        noise = y - past @ _least_squares(past[first:], y[first:])
        regressors = np.hstack([regressors, _lagged(noise, order.ma_lags)])
    solution = _least_squares(regressors[first:], y[first:])
    errors = y[first:] - regressors[first:] @ solution
    dimension = y.shape[1]
    matrices = list(solution.reshape(-1, dimension, dimension).transpose(0, 2, 1))
    return Varma(
        ar=dict(zip(order.ar_lags, matrices, strict=False)),
        ma=dict(zip(order.ma_lags, matrices[len(order.ar_lags) :], strict=True)),
        covariance=errors.T @ errors / len(errors) + 1e-9 * np.eye(dimension),
    ).stabilised()


def select_order(y: Array, candidates: Sequence[VarmaOrder]) -> VarmaOrder:
    """Select the order with the least Bayesian information criterion, on the same rows of y."""
    first = max(max(order.ar_lags + order.ma_lags) for order in candidates)

    def criterion(order: VarmaOrder) -> float:
        errors = fit_varma(y, order).residuals(y)[first:]
        count, dimension = errors.shape
        covariance = errors.T @ errors / count + 1e-9 * np.eye(dimension)
        parameters = dimension**2 * len(order.ar_lags + order.ma_lags)
        return float(count * np.linalg.slogdet(covariance)[1] + parameters * np.log(count))

    return min(candidates, key=criterion)


def fit_varma_exactly(y: Array, ar_order: int, ma_order: int, max_iterations: int = 25) -> Varma:
    """Fit a VARMA by exact maximum likelihood, with statsmodels' VARMAX.

    It starts from the least-squares fit, and takes seconds where that takes milliseconds.

    Parameters
    ----------
    y
        Observations with mean zero, of shape (times, series).
    ar_order, ma_order
        The longest lags. VARMAX cannot skip any of the shorter ones.
    max_iterations
        The optimiser's iteration limit.
    """
    from statsmodels.tsa.statespace.varmax import VARMAX  # seconds to import

    order = VarmaOrder(tuple(range(1, ar_order + 1)), tuple(range(1, ma_order + 1)))
    start = fit_varma(y, order)
    parameters = np.concatenate(
        [
            *(np.hstack(list(terms.values())).ravel() for terms in (start.ar, start.ma) if terms),
            np.linalg.cholesky(start.covariance)[np.tril_indices(start.dimension)],
        ]
    )
    with warnings.catch_warnings():
        # It warns of every VARMA that it may not be identified, and of the iteration limit.
        warnings.simplefilter("ignore")
        model = VARMAX(y, order=(ar_order, ma_order), trend="n")
        fitted = model.fit(parameters, maxiter=max_iterations, disp=False, cov_type="none")
    if not np.isfinite(fitted.params).all():
        return start
    return Varma(
        ar=dict(zip(order.ar_lags, fitted.coefficient_matrices_var, strict=True)),
        ma=dict(zip(order.ma_lags, fitted.coefficient_matrices_vma, strict=True))
        if ma_order
        else {},
        covariance=np.array(fitted.filter_results.state_cov[:, :, 0]),
    ).stabilised()


def _lagged(y: Array, lags: Sequence[int]) -> Array:
    """Stack a block of columns for each lag, with zeros before the series starts."""
    padded = np.vstack([np.zeros((max(lags), y.shape[1])), y])
    return np.hstack([padded[max(lags) - lag :][: len(y)] for lag in lags])


def _least_squares(regressors: Array, targets: Array) -> Array:
    gram = regressors.T @ regressors
    gram[np.diag_indices_from(gram)] += _RIDGE * np.diag(gram) + 1e-9
    return np.asarray(np.linalg.solve(gram, regressors.T @ targets), dtype=float)


@dataclass(frozen=True)
class ResidualTests:
    """Tests of whether one series' residuals are Gaussian white noise.

    Attributes
    ----------
    ljung_box_p
        The Ljung–Box p-value. It is small if they are autocorrelated within 48 lags.
    jarque_bera_p
        The Jarque–Bera p-value. It is small if they are not normal, which is why forecast
        quantiles come from past errors.
    kurtosis
        3 for a normal distribution.
    autocorrelation
        At the lags from 1 to 48.
    """

    ljung_box_p: float
    jarque_bera_p: float
    kurtosis: float
    autocorrelation: list[float]


@dataclass(frozen=True)
class Diagnostics:
    """The order and properties of a fitted VARMA.

    `residuals` has the tests of each series, or None for a constant one.
    """

    ar_lags: list[int]
    ma_lags: list[int]
    stable: bool
    invertible: bool
    residuals: list[ResidualTests | None]


def diagnose(model: Varma, y: Array) -> Diagnostics:
    """Test a fitted VARMA on its training data y, of shape (times, series)."""
    from statsmodels.stats.diagnostic import acorr_ljungbox  # seconds to import
    from statsmodels.stats.stattools import jarque_bera
    from statsmodels.tsa.stattools import acf

    def tests(errors: Array) -> ResidualTests:
        fitted = len(model.ar) + len(model.ma)
        box = acorr_ljungbox(errors, lags=[TEST_LAGS], model_df=fitted)
        _, normal_p, _, kurtosis = jarque_bera(errors)
        return ResidualTests(
            float(box["lb_pvalue"].iloc[0]),
            float(normal_p),
            float(kurtosis),
            acf(errors, nlags=TEST_LAGS)[1:].tolist(),
        )

    columns = model.residuals(y)[model.max_lag :].T
    return Diagnostics(
        list(model.ar),
        list(model.ma),
        model.is_stable(),
        model.is_invertible(),
        [tests(errors) if errors.std() > 1e-9 else None for errors in columns],
    )
