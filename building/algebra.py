"""Operations that work alike on floats, arrays and CasADi symbols, so each equation stands once."""

from typing import Any, TypeAlias

import casadi
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Value: TypeAlias = Any
"""A float, an array or a CasADi expression."""


def maximum(a: Value, b: Value) -> Value:
    if isinstance(a, casadi.SX) or isinstance(b, casadi.SX):
        return casadi.fmax(a, b)
    return np.maximum(a, b)


def minimum(a: Value, b: Value) -> Value:
    if isinstance(a, casadi.SX) or isinstance(b, casadi.SX):
        return casadi.fmin(a, b)
    return np.minimum(a, b)


def clip(value: Value, low: Value, high: Value) -> Value:
    return minimum(maximum(value, low), high)


def smooth_maximum(a: Value, b: Value, width: float) -> Value:
    """A maximum with a rounded corner, for solvers: at most width / 2 above the true one."""
    return (a + b + ((a - b) ** 2 + width**2) ** 0.5) / 2


def product(matrix: Array, vector: Value) -> Value:
    """Matrix times vector. For symbols, the matrix's zeros leave no trace in the expression."""
    if isinstance(vector, casadi.SX):
        return casadi.mtimes(casadi.sparsify(casadi.DM(np.atleast_2d(matrix))), vector)
    return matrix @ vector
