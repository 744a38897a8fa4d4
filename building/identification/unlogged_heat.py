"""Heat flows that no meter saw: a stove's, and what the occupants shade and air away.

A pulse of heat into the zone leaves a known signature in the Kalman filter's innovations. Matching
pursuit on those signatures, a generalised likelihood ratio test, finds the hours of such pulses.
They then enter the model as one more input, whose power is fitted with all other parameters.
"""

from dataclasses import replace

import numpy as np

from building.home import Home
from building.identification.dataset import Dataset
from building.identification.fitting import Fit, fit
from building.identification.kalman import ROOM, KalmanFilter
from building.identification.parameters import DAILY, LOSS, home_of, priors
from building.symbolic import Array
from building.time_windows import Flags

MIN_POWER_KW, MIN_RISE_K = 1.6, 5.0
"""A pulse must exceed both this power and the heat that would keep the house this much warmer.

People and appliances vary by less.
"""
_LENGTHS_H = (2, 3, 4, 5, 6, 8, 10)
_SETTLING_H = 12
_MIN_SCORE = 3.0
"""In standard errors. It is low, because the pulses inflate the noise of a fit that lacks them."""
_FIRST_POWER_SHARE = 0.4
"""Such a fit also explains a part of each pulse away, so candidates need only this share."""
_MIN_GAIN_PER_PULSE = 8.0
"""The log-likelihood that a pulse must add. The best of a day's pulses in noise adds about 4."""
_MIN_ENERGY_SHARE = 0.02
_SUN_TOLERANCE = 2.0
"""Windows may take in this multiple of what the horizontal irradiance implies."""
_LOW_SUN_W_M2 = 500.0
"""Where the sun is not logged, it may shine this strongly into windows, however low it stands."""
_ROUNDS = 4
_POWER = "unlogged_kw"
_HEATED_SHARE = 0.75


def spans(flags: Flags) -> list[slice]:
    """Return the runs of consecutive true rows."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [slice(first, end) for first, end in zip(edges[::2], edges[1::2], strict=True)]


def shaded_or_aired(dataset: Dataset, home: Home) -> Flags:
    """Return the steps in which the occupants may have shaded or aired.

    These are the spells above `house.shade_above_c`, unless the heating gave about its usual heat
    or more during one, as in a heating experiment.
    """
    is_warm = dataset.zone_temp_c > home.house.shade_above_c
    is_warm[:-1] |= is_warm[1:].copy()
    heat_kw = np.nan_to_num(dataset.heat_kw)
    for rows in spans(is_warm):
        heated = slice(max(rows.start - dataset.rows_in(3), 0), rows.stop)
        is_warm[rows] = heat_kw[heated].mean() <= _HEATED_SHARE * max(heat_kw.mean(), 0)
    return is_warm


def with_unlogged_heat(dataset: Dataset, home: Home, plain: Fit) -> tuple[Dataset, Fit]:
    """Find the steps in which something else heated the zone, and fit again with them.

    Parameters
    ----------
    dataset, home
        The measurements, and the home before the fit.
    plain
        A fit that knows of no such heat.

    Returns
    -------
    Dataset, Fit
        With `Dataset.unlogged` and its power, or as they were given if there is no evidence.
    """
    current, found = plain, replace(dataset, unlogged=np.zeros(len(dataset)))
    for _ in range(_ROUNDS):
        pulses = _pulses(dataset, home, current)
        if not pulses.any():
            return dataset, plain
        if np.array_equal(pulses, np.asarray(found.unlogged)):
            break
        found = replace(dataset, unlogged=pulses)
        free, guess = priors(found, home)
        free |= plain.free
        start = {**current.values, _POWER: current.values[_POWER] or guess[_POWER]}
        current = fit(KalmanFilter(found, home), free, start)
        if current.values[_POWER] < _least_kw(current):
            return dataset, plain
    is_evident = plain.cost - current.cost > _MIN_GAIN_PER_PULSE * len(spans(pulses > 0))
    is_large = current.values[_POWER] * pulses.sum() > _MIN_ENERGY_SHARE * np.nansum(
        dataset.heat_kw
    )
    return (found, current) if is_evident and is_large else (dataset, plain)


def _least_kw(fitted: Fit) -> float:
    return max(MIN_POWER_KW, MIN_RISE_K * fitted.values[LOSS])


def _pulses(dataset: Dataset, home: Home, fitted: Fit) -> Array:
    """Pick the most significant pulse, take it out of the innovations, and repeat."""
    kalman, count = KalmanFilter(dataset, home), len(dataset)
    # Without the stove in it, a fit takes one that burns on most evenings for the daily pattern.
    values = {**fitted.values, **dict.fromkeys(DAILY * (not fitted.values[_POWER]), 0.0)}
    errors_k, variances_k2 = (each[:, ROOM, 0] for each in kalman([values | {_POWER: 0.0}])[:2])
    is_scored = kalman.is_scored[:, ROOM]
    errors = is_scored * errors_k / np.sqrt(variances_k2)
    step_response = _step_response_k(dataset, home, fitted)
    step_response /= np.sqrt(np.median(variances_k2[is_scored]))
    ghi_w_m2, aperture_m2 = dataset.ghi_w_m2, home_of(home, fitted.values).house.mean_aperture_m2
    if ghi_w_m2 is None:
        height = dataset.has_dates * home.site.sun_height(dataset.times_s)
        ghi_w_m2 = np.maximum(1000 * height, _LOW_SUN_W_M2) * (height > 0)
    sun_kw = _SUN_TOLERANCE * aperture_m2 * np.nan_to_num(ghi_w_m2) / 1000
    shortest, longest = (dataset.rows_in(_LENGTHS_H[n]) for n in (0, -1))
    lengths = range(shortest, min(longest, count) + 1, dataset.rows_in(0.5))
    signatures = [step_response - np.append(np.zeros(n), step_response[:-n]) for n in lengths]

    def ahead(values: Array, weights: Array) -> Array:
        return np.correlate(np.append(values, np.zeros(len(weights) - 1)), weights)

    least_kw = [
        _FIRST_POWER_SHARE * _least_kw(fitted) + ahead(sun_kw, np.full(n, 1 / n)) for n in lengths
    ]
    found = np.zeros(count)
    for _ in range(2 * int(dataset.days) + 1):
        best = _MIN_SCORE, 0, 0, np.zeros(0)
        taken = np.append(0, np.cumsum(found + kalman.input_missing))
        for length, signature, floor_kw in zip(lengths, signatures, least_kw, strict=True):
            norm = max(float(np.linalg.norm(signature)), 1e-9)
            scores = ahead(errors, signature) / norm
            is_free = taken[length:] == taken[:-length]
            scores = (scores * (scores / norm > floor_kw))[: len(is_free)] * is_free
            if scores[first := int(scores.argmax())] > best[0]:
                best = scores[first], first, length, scores[first] / norm * signature
        _, first, length, explained = best
        if not length:
            break
        found[first : first + length] = 1
        errors[first : first + len(explained)] -= explained[: count - first]
        errors *= is_scored
    return found


def _step_response_k(dataset: Dataset, home: Home, fitted: Fit) -> Array:
    """The innovations of a settled filter after 1 kW that it does not know of is switched on."""
    half = dataset.rows_in(_LENGTHS_H[-1] + _SETTLING_H)
    zeros = np.zeros(2 * half)
    still = Dataset(
        start_s=0,
        step_s=dataset.step_s,
        zone_temp_c=zeros,
        outdoor_temp_c=zeros,
        heat_kw=zeros,
        unlogged=np.repeat([0.0, 1.0], half),
    )
    errors_k = KalmanFilter(still, home)([{**fitted.values, _POWER: kw} for kw in (0, 1)]).errors_k
    return np.asarray(errors_k[half:, ROOM, 0] - errors_k[half:, ROOM, 1])
