"""Seeded random numbers that belong to an hour, for errors made on purpose."""

from functools import lru_cache

import numpy as np

from forecast.series import HOUR_S, Array

_BLOCK_H = 1024


@lru_cache(maxsize=32)
def _block(seed: int, stream: int, number: int) -> Array:
    return np.random.default_rng([seed, 3, stream, number % 2**32]).standard_normal(_BLOCK_H)


def normals(seed: int, stream: int, time_s: int, count: int) -> Array:
    """A standard normal number for each hour from the one that contains a time.

    An hour has the same number in every forecast. So successive forecasts err alike, as real ones
    do, and a controller gains nothing by averaging them.
    """
    number, first = divmod(time_s // HOUR_S, _BLOCK_H)
    blocks = [_block(seed, stream, number + n) for n in range((first + count) // _BLOCK_H + 1)]
    return np.concatenate(blocks)[first : first + count]


def autoregression(factor: float, shocks: Array) -> Array:
    """e' = factor · e + shock, with the first shock as the first e."""
    return np.convolve(shocks, factor ** np.arange(len(shocks)))[: len(shocks)]
