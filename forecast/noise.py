"""Reproducible random numbers, indexed by the hour, for simulated forecast errors."""

from functools import lru_cache

import numpy as np

from forecast.series import HOUR_S, Array

NORMAL_QUANTILES = np.array([0.0, -1.2816, 1.2816])
"""The mean and the 10 % and 90 % quantiles of a standard normal variable."""
_BLOCK_H = 1024


@lru_cache(maxsize=32)
def _block(seed: int, stream: int, number: int) -> Array:
    return np.random.default_rng([seed, 3, stream, number % 2**32]).standard_normal(_BLOCK_H)


def normals(seed: int, stream: int, time_s: int, count: int) -> Array:
    """Draw standard normal numbers for consecutive hours.

    An hour has the same number in every forecast. So the errors of successive forecasts are
    correlated, as real ones are, and a controller gains nothing by averaging them.

    Parameters
    ----------
    seed, stream
        Each pair selects an independent sequence.
    time_s
        Any time in the first hour [s since 1970].
    count
        The number of hours.
    """
    number, first = divmod(time_s // HOUR_S, _BLOCK_H)
    blocks = [_block(seed, stream, number + n) for n in range((first + count) // _BLOCK_H + 1)]
    return np.concatenate(blocks)[first : first + count]


def autoregression(factor: float, shocks: Array) -> Array:
    """Compute the AR(1) process e[k] = factor · e[k−1] + shocks[k], from e[0] = shocks[0]."""
    return np.convolve(shocks, factor ** np.arange(len(shocks)))[: len(shocks)]
