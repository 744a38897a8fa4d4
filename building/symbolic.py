"""Operations that work alike on floats, arrays and CasADi symbols, so each equation stands once."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import casadi
import numpy as np
import scipy.linalg
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Expr: TypeAlias = Any
"""A float, an array or a CasADi expression."""
_SQUARINGS = 14


def maximum(a: Expr, b: Expr) -> Expr:
    if isinstance(a, casadi.SX) or isinstance(b, casadi.SX):
        return casadi.fmax(a, b)
    return np.maximum(a, b)


def minimum(a: Expr, b: Expr) -> Expr:
    if isinstance(a, casadi.SX) or isinstance(b, casadi.SX):
        return casadi.fmin(a, b)
    return np.minimum(a, b)


def clip(value: Expr, low: Expr, high: Expr) -> Expr:
    return minimum(maximum(value, low), high)


def smooth_maximum(a: Expr, b: Expr, width: float) -> Expr:
    """A maximum with a rounded corner, for solvers: at most width / 2 above the true one."""
    return (a + b + ((a - b) ** 2 + width**2) ** 0.5) / 2


def product(matrix: Array, vector: Expr) -> Expr:
    """Matrix times vector. For symbols, the matrix's zeros leave no trace in the expression."""
    if isinstance(vector, casadi.SX):
        return casadi.mtimes(casadi.sparsify(casadi.DM(np.atleast_2d(matrix))), vector)
    return matrix @ vector


def matrix(rows: Sequence[Sequence[Expr]]) -> Expr:
    if any(isinstance(entry, casadi.SX) for row in rows for entry in row):
        return casadi.sparsify(casadi.SX(casadi.blockcat([list(row) for row in rows])))
    return np.array(rows, dtype=float)


def exponential(square: Expr) -> Expr:
    """e^M. For symbols it is (I + X + … + X⁴/24)^(2¹⁴) with X = M / 2¹⁴, good for |M| < 1,000."""
    if not isinstance(square, casadi.SX):
        result = scipy.linalg.expm(square)
        return np.where(np.abs(result) < 1e-15, 0.0, result)
    small, identity = square / 2**_SQUARINGS, casadi.SX.eye(square.shape[0])
    result = identity
    for order in (4, 3, 2, 1):
        result = identity + small @ result / order
    for _ in range(_SQUARINGS):
        result = result @ result
    return result


def queue_length(excess: Array) -> Array:
    """The queue after each step, q = max(q + excess, 0), from an empty one."""
    total = np.cumsum(excess, axis=0)
    return np.asarray(total - np.minimum(np.minimum.accumulate(total, axis=0), 0))
