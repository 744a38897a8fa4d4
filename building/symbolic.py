"""Operations that work alike on floats, arrays and CasADi symbols.

With these, one function serves both for simulation and for building an optimisation problem.
"""

import math
from itertools import accumulate
from typing import Any, TypeAlias

import casadi
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Expr: TypeAlias = Any
"""A float, an array or a CasADi expression."""
_NUMBERS = (float, int)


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


def lagged(values: Array, step_over_lag: float, initial: float) -> Array:
    """Return each step's mean of a first-order lag's output, for an input held over each step."""
    decay = math.exp(-step_over_lag)
    ends = accumulate(values.tolist(), lambda y, u: u + (y - u) * decay, initial=initial)
    starts = np.fromiter(ends, float, len(values))
    return np.asarray(values + (starts - values) * (1 - decay) / step_over_lag)
