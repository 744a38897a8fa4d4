"""Whether a fitted VARMA leaves white noise behind, by statsmodels' tests.

Fit a VARMA by two stages of least squares (Hannan and Rissanen, 1982).

The vector ARMA process with chosen lags, and its forecasts.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import lapack, solve_triangular

from forecast.series import Array

_CIRCLE_POINTS = 2**14


@dataclass(frozen=True)
class Varma:
    """y_t = Σ A_i y_(t−i) + e_t + Σ M_j e_(t−j), where e is white noise of `covariance`.

    `ar` and `ma` map a lag to its matrix.
    """

    ar: dict[int, Array]
    ma: dict[int, Array]
    covariance: Array

    @property
    def width(self) -> int:
        return len(self.covariance)

    @property
    def memory(self) -> int:
        return max([*self.ar, *self.ma, 1])

    def is_stable(self) -> bool:
        """Whether det(I − Σ A_i z^i) has no root in the unit circle."""
        return _no_root_inside({lag: -a for lag, a in self.ar.items()}, self.width)

    def is_invertible(self) -> bool:
        """The same for det(I + Σ M_j z^j), without which residuals would grow without bound."""
        return _no_root_inside(self.ma, self.width)

    def stabilised(self) -> Self:
        """This process, with its roots moved outwards until it is stable and invertible."""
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
        """The e that gives y, a row a time, taking both as zero before the first row."""
        unexplained = y.copy()
        for lag, a in self.ar.items():
            unexplained[lag:] -= y[:-lag] @ a.T
        if not self.ma:
            return unexplained
        # The recursion for e is one banded triangular system, which LAPACK solves in a pass.
        width = self.width
        band = np.zeros((width * (max(self.ma) + 1), y.size), order="F")
        for lag, m in self.ma.items():
            for row, column in np.ndindex(width, width):
                band[lag * width + row - column, column::width] = m[row, column]
        solution, _ = lapack.dtbtrs(band, unexplained.reshape(-1, 1), uplo="L", diag="U")
        return np.asarray(solution).reshape(y.shape)


def _no_root_inside(terms: dict[int, Array], width: int) -> bool:
    """By the argument principle, the determinant circles zero once for each root inside.

    That takes a few FFTs, where the companion matrix of a weekly lag has hundreds of eigenvalues.
    """
    if not terms:
        return True
    coefficients = np.zeros((max(terms) + 1, width, width))
    coefficients[0] = np.eye(width)
    for lag, matrix in terms.items():
        coefficients[lag] = matrix
    on_circle = np.fft.rfft(coefficients, _CIRCLE_POINTS, axis=0)
    if width == 2:
        values = on_circle[:, 0, 0] * on_circle[:, 1, 1] - on_circle[:, 0, 1] * on_circle[:, 1, 0]
    else:
        values = np.linalg.det(on_circle)
    if np.abs(values).min() < 1e-12:
        return False
    return bool(abs(np.angle(values[1:] / values[:-1]).sum()) < np.pi / 2)


class VarmaFilter:
    """Follows a process one observation at a time, and forecasts up to `steps` ahead."""

    def __init__(self, model: Varma, history: Array, steps: int):
        width, memory = model.width, model.memory
        self._width = width
        recent = np.zeros((2, memory, width))
        seen = min(len(history), memory)
        if seen:
            recent[:, -seen:] = history[-seen:], model.residuals(history)[-seen:]
        self._recent = recent

        def operator(terms: dict[int, Array]) -> Array:
            """The sums Σ matrix · x_(t−lag) for the coming steps, from the past and those steps."""
            blocks = np.zeros((steps, width, memory + steps, width))
            rows = np.arange(steps)
            for lag, matrix in terms.items():
                blocks[rows, :, memory + rows - lag, :] = matrix
            return blocks.reshape(steps * width, -1)

        ar, ma, past = operator(model.ar), operator(model.ma), memory * width
        identity = np.eye(steps * width)
        terms = np.hstack([ar[:, :past], ma[:, :past], identity + ma[:, past:]])
        solved = solve_triangular(identity - ar[:, past:], terms, lower=True)
        self._used = np.flatnonzero(terms[:, : 2 * past].any(axis=0))
        self._from_past = np.ascontiguousarray(solved[:, self._used])
        from_noise = solved[:, 2 * past :]
        self._covariance = from_noise @ np.kron(np.eye(steps), model.covariance) @ from_noise.T
        self._gains: dict[bytes, Array] = {}

    def observe(self, y: Array) -> None:
        residual = y - self._from_past[: self._width] @ self._recent.take(self._used)
        self._recent[:, :-1] = self._recent[:, 1:]
        self._recent[:, -1] = y, residual

    def forecast(self, ahead: Array) -> Array:
        """The expected course over the rows of `ahead`, given its entries that are not NaN.

        Published prices run ahead of the temperature, and so say something about it.
        """
        size, values = ahead.size, ahead.ravel()
        expected: Array = self._from_past[:size] @ self._recent.take(self._used)
        if (given := ~np.isnan(values)).any():
            if (key := given.tobytes()) not in self._gains:
                shared = self._covariance[:size, :size][given]
                self._gains[key] = np.linalg.solve(shared[:, given], shared).T
            expected += self._gains[key] @ (values[given] - expected[given])
        return expected.reshape(ahead.shape)


_RIDGE = 1e-4
_LONG_AR_LAGS = 12


@dataclass(frozen=True)
class VarmaOrder:
    ar_lags: tuple[int, ...]
    ma_lags: tuple[int, ...] = ()

    @property
    def long_lags(self) -> list[int]:
        """The lags of a pure autoregression that comes close to this order."""
        lags = {*range(1, _LONG_AR_LAGS + 1), *self.ar_lags}
        lags |= {ar + ma for ar in (0, *self.ar_lags) for ma in self.ma_lags}
        lags |= {n * ma + ar for ma in self.ma_lags for n in (2, 3, 4, 5) for ar in (0, 1)}
        return sorted(lags)


def fit_varma(y: Array, order: VarmaOrder) -> Varma:
    """The stable, invertible process that best explains y, which has a row a time and mean zero.

    A long autoregression stands in for the unseen noise; y is then regressed on its own past and
    on that noise's.
    """
    first = max(order.ar_lags + order.ma_lags)
    regressors = _lagged(y, order.ar_lags)
    if order.ma_lags:
        past = _lagged(y, order.long_lags)
        noise = y - past @ _least_squares(past[first:], y[first:])
        regressors = np.hstack([regressors, _lagged(noise, order.ma_lags)])
    solution = _least_squares(regressors[first:], y[first:])
    errors = y[first:] - regressors[first:] @ solution
    width = y.shape[1]
    matrices = list(solution.reshape(-1, width, width).transpose(0, 2, 1))
    return Varma(
        ar=dict(zip(order.ar_lags, matrices, strict=False)),
        ma=dict(zip(order.ma_lags, matrices[len(order.ar_lags) :], strict=True)),
        covariance=errors.T @ errors / len(errors) + 1e-9 * np.eye(width),
    ).stabilised()


def select_order(y: Array, candidates: Sequence[VarmaOrder]) -> VarmaOrder:
    """The order with the least Bayesian information criterion, all judged on the same rows."""
    first = max(max(order.ar_lags + order.ma_lags) for order in candidates)

    def criterion(order: VarmaOrder) -> float:
        errors = fit_varma(y, order).residuals(y)[first:]
        count, width = errors.shape
        covariance = errors.T @ errors / count + 1e-9 * np.eye(width)
        parameters = width**2 * len(order.ar_lags + order.ma_lags)
        return float(count * np.linalg.slogdet(covariance)[1] + parameters * np.log(count))

    return min(candidates, key=criterion)


def fit_varma_exactly(y: Array, ar_order: int, ma_order: int, max_iterations: int = 25) -> Varma:
    """Maximise the exact likelihood with statsmodels' VARMAX, from the least-squares fit.

    It takes seconds where least squares take milliseconds, and has no way to skip lags.
    """
    from statsmodels.tsa.statespace.varmax import VARMAX  # seconds to import

    order = VarmaOrder(tuple(range(1, ar_order + 1)), tuple(range(1, ma_order + 1)))
    start = fit_varma(y, order)
    parameters = np.concatenate(
        [
            *(np.hstack(list(terms.values())).ravel() for terms in (start.ar, start.ma) if terms),
            np.linalg.cholesky(start.covariance)[np.tril_indices(start.width)],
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
    """A block of columns for each lag, with zeros before the series starts."""
    padded = np.vstack([np.zeros((max(lags), y.shape[1])), y])
    return np.hstack([padded[max(lags) - lag :][: len(y)] for lag in lags])


def _least_squares(regressors: Array, targets: Array) -> Array:
    gram = regressors.T @ regressors
    gram[np.diag_indices_from(gram)] += _RIDGE * np.diag(gram) + 1e-9
    return np.asarray(np.linalg.solve(gram, regressors.T @ targets), dtype=float)


LAGS = 48


@dataclass(frozen=True)
class ResidualTests:
    ljung_box_p: float
    """Small where the residuals are still correlated within 48 hours."""
    jarque_bera_p: float
    """Small where they are not normal, which is why quantiles come from past errors."""
    kurtosis: float
    autocorrelation: list[float]


@dataclass(frozen=True)
class Diagnostics:
    ar_lags: list[int]
    ma_lags: list[int]
    stable: bool
    invertible: bool
    residuals: list[ResidualTests | None]
    """One for each series; None for a constant one."""


def diagnose(model: Varma, y: Array) -> Diagnostics:
    from statsmodels.stats.diagnostic import acorr_ljungbox  # seconds to import
    from statsmodels.stats.stattools import jarque_bera
    from statsmodels.tsa.stattools import acf

    def tests(errors: Array) -> ResidualTests:
        fitted = len(model.ar) + len(model.ma)
        box = acorr_ljungbox(errors, lags=[LAGS], model_df=fitted)
        _, normal_p, _, kurtosis = jarque_bera(errors)
        return ResidualTests(
            float(box["lb_pvalue"].iloc[0]),
            float(normal_p),
            float(kurtosis),
            acf(errors, nlags=LAGS)[1:].tolist(),
        )

    columns = model.residuals(y)[model.memory :].T
    return Diagnostics(
        list(model.ar),
        list(model.ma),
        model.is_stable(),
        model.is_invertible(),
        [tests(errors) if errors.std() > 1e-9 else None for errors in columns],
    )
