"""Confidence intervals for a difference between runs."""

from typing import NamedTuple

import numpy as np

from building.algebra import Array

RESAMPLES = 4000
LEAST_BLOCKS = 8


class Interval(NamedTuple):
    mean: float
    low: float
    high: float

    def mapped(self, offset: float, factor: float = 1.0) -> "Interval":
        mean, *ends = (offset + factor * value for value in self)
        return Interval(mean, min(ends), max(ends))


def total(daily: Array) -> Interval:
    """The sum over the days, as a mean over the seeds, with its 95 % interval.

    `daily` has a row a seed. The bootstrap draws both seeds and weeks, so the interval covers the
    luck of the weather as well as that of the errors. Weeks keep together the day on which heat is
    stored and the day on which it is used; a short period has shorter blocks.
    """
    block_days = min(max(daily.shape[1] // LEAST_BLOCKS, 1), 7)
    blocks = np.add.reduceat(daily, np.arange(0, daily.shape[1], block_days), axis=1)
    random = np.random.default_rng(0)
    seeds, weeks = (random.multinomial(n, np.full(n, 1 / n), RESAMPLES) for n in blocks.shape)
    totals = ((seeds @ blocks) * weeks).sum(axis=1) / len(blocks)
    low, high = np.quantile(totals, [0.025, 0.975]).tolist()
    return Interval(float(blocks.sum(axis=1).mean()), low, high)
