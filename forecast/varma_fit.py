"""Fit a VARMA by two stages of least squares (Hannan and Rissanen, 1982)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forecast.series import Array
from forecast.varma import Varma

_RIDGE = 1e-4
_LONG_AR_LAGS = 12


@dataclass(frozen=True)
class Order:
    ar_lags: tuple[int, ...]
    ma_lags: tuple[int, ...] = ()

    @property
    def long_lags(self) -> list[int]:
        """The lags of a pure autoregression that comes close to this order."""
        lags = {*range(1, _LONG_AR_LAGS + 1), *self.ar_lags}
        lags |= {ar + ma for ar in (0, *self.ar_lags) for ma in self.ma_lags}
        lags |= {n * ma + ar for ma in self.ma_lags for n in (2, 3, 4, 5) for ar in (0, 1)}
        return sorted(lags)


def fit_varma(y: Array, order: Order) -> Varma:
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
    ).tamed()


def select_order(y: Array, candidates: Sequence[Order]) -> Order:
    """The order with the least Bayesian information criterion, all judged on the same rows."""
    first = max(max(order.ar_lags + order.ma_lags) for order in candidates)

    def criterion(order: Order) -> float:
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

    order = Order(tuple(range(1, ar_order + 1)), tuple(range(1, ma_order + 1)))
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
    ).tamed()


def _lagged(y: Array, lags: Sequence[int]) -> Array:
    """A block of columns for each lag, with zeros before the series starts."""
    padded = np.vstack([np.zeros((max(lags), y.shape[1])), y])
    return np.hstack([padded[max(lags) - lag :][: len(y)] for lag in lags])


def _least_squares(regressors: Array, targets: Array) -> Array:
    gram = regressors.T @ regressors
    gram[np.diag_indices_from(gram)] += _RIDGE * np.diag(gram) + 1e-9
    return np.asarray(np.linalg.solve(gram, regressors.T @ targets), dtype=float)
