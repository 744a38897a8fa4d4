"""Operations that work alike on floats, arrays and CasADi symbols.

With these, one function serves both for simulation and for building an optimisation problem.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import casadi
import numpy as np
import scipy.linalg
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Expr: TypeAlias = Any
"""A float, an array or a CasADi expression."""
_NUMBERS = (float, int)
_SQUARINGS = 14


def maximum(a: Expr, b: Expr) -> Expr:
    """Return the elementwise maximum."""
    if isinstance(a, _NUMBERS) and isinstance(b, _NUMBERS):  # NumPy takes ten times as long
        return float(a if a > b or a != a else b)
    if isinstance(a, casadi.SX) or isinstance(b, casadi.SX):
        return casadi.fmax(a, b)
    return np.maximum(a, b)


def minimum(a: Expr, b: Expr) -> Expr:
    """Return the elementwise minimum."""
    if isinstance(a, _NUMBERS) and isinstance(b, _NUMBERS):
        return float(a if a < b or a != a else b)
    if isinstance(a, casadi.SX) or isinstance(b, casadi.SX):
        return casadi.fmin(a, b)
    return np.minimum(a, b)


def clip(value: Expr, low: Expr, high: Expr) -> Expr:
    """Limit a value to the interval from `low` to `high`."""
    return minimum(maximum(value, low), high)


def rounded_ramp(x: Expr) -> Expr:
    """Return max(x, 0) with its corner rounded for the solvers. It is exact from 0.5 away."""
    return clip(x + 0.5, 0, 1) ** 2 / 2 + maximum(x - 0.5, 0)


def smooth_maximum(a: Expr, b: Expr, width: float) -> Expr:
    """Return a differentiable maximum, which exceeds the true one by at most `width` / 2.

    (a + b + √((a − b)² + width²)) / 2
    """
    return (a + b + ((a - b) ** 2 + width**2) ** 0.5) / 2


def product(matrix: Array, vector: Expr) -> Expr:
    """Multiply a matrix by a vector. For symbols, the matrix's zeros are structural."""
    if isinstance(vector, casadi.SX):
        return casadi.mtimes(casadi.sparsify(casadi.DM(np.atleast_2d(matrix))), vector)
    return matrix @ vector


def matrix(rows: Sequence[Sequence[Expr]]) -> Expr:
    """Build a matrix from its rows: a sparse symbolic one if any entry is a symbol."""
    if any(isinstance(entry, casadi.SX) for row in rows for entry in row):
        return casadi.sparsify(casadi.SX(casadi.blockcat([list(row) for row in rows])))
    return np.array(rows, dtype=float)


def exponential(square: Expr) -> Expr:
    """Return the matrix exponential e^M.

    For symbols it uses scaling and squaring, which is accurate for ‖M‖ < 1,000::

        e^M ≈ (I + X + X²/2 + X³/6 + X⁴/24)^(2¹⁴),  X = M / 2¹⁴
    """
    if not isinstance(square, casadi.SX):
        result = scipy.linalg.expm(square)
        return np.where(np.abs(result) < 1e-15, 0.0, result)
    scaled, identity = square / 2**_SQUARINGS, casadi.SX.eye(square.shape[0])
    result = identity
    for order in (4, 3, 2, 1):
        result = identity + scaled @ result / order
    for _ in range(_SQUARINGS):
        result = result @ result
    return result


def queue_length(excess: Array) -> Array:
    """Return the length of a queue after each step along the first axis.

        q_k = max(q_(k−1) + excess_k, 0),  from an empty queue

    Parameters
    ----------
    excess
        Arrivals minus the service capacity, in each step.
    """
    total = np.cumsum(excess, axis=0)
    return np.asarray(total - np.minimum(np.minimum.accumulate(total, axis=0), 0))
