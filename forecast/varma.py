"""The vector ARMA process with chosen lags, and its forecasts."""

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

    def tamed(self) -> Self:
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
