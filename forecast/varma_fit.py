"""Fit a VARMA by two stages of least squares (Hannan and Rissanen, 1982)."""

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


def _lagged(y: Array, lags: Sequence[int]) -> Array:
    """A block of columns for each lag, with zeros before the series starts."""
    padded = np.vstack([np.zeros((max(lags), y.shape[1])), y])
    return np.hstack([padded[max(lags) - lag :][: len(y)] for lag in lags])


def _least_squares(regressors: Array, targets: Array) -> Array:
    gram = regressors.T @ regressors
    gram[np.diag_indices_from(gram)] += _RIDGE * np.diag(gram) + 1e-9
    return np.asarray(np.linalg.solve(gram, regressors.T @ targets), dtype=float)
