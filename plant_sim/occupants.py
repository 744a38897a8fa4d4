"""What no forecast tells a controller: the occupants' day, and the wind. Both are synthetic.

Each day is drawn from the seed and its date, so it is the same in every run that contains it.
"""

import numpy as np

from building.symbolic import Array
from building.time_windows import DAY_S, TICK_S, Integers

_HOURS = np.arange(0, 24, TICK_S / 3600)
_STANDBY = 0.35
_MEAN_ACTIVITY = 0.945
"""The mean of what `_day` draws, by which it is divided."""
_TRIP_CHANCE, _LONGEST_TRIP_DAYS = 0.04, 4
_LEAKS_SHARE = 0.2
"""The share of the heat loss that is infiltration, and goes with the wind's speed."""


def occupancy(seed: int, local_s: Integers) -> tuple[Array, Array]:
    """Return the occupants' doings at local times [s since 1970].

    Returns
    -------
    activity : numpy.ndarray
        The internal gains over their mean.
    airing_k : numpy.ndarray
        The conductance of open windows over the mean internal gains [1/K].
    """
    first, last = int(local_s.min()) // DAY_S, int(local_s.max()) // DAY_S
    days = np.hstack([_day(seed, day) for day in range(first, last + 1)])
    activity, airing_k = days[:, (local_s - first * DAY_S) // TICK_S]
    return activity / _MEAN_ACTIVITY, airing_k


def wind_loss_share(seed: int, times_s: Integers) -> Array:
    """Return what the wind adds to the heat loss, as a share whose mean is 0.

    The speed at each midnight has a Rayleigh distribution, and changes linearly in between.
    """
    days = np.arange(times_s[0] // DAY_S, times_s[-1] // DAY_S + 2)
    speeds = [_random(seed, 6, day).rayleigh(np.sqrt(2 / np.pi)) for day in days.tolist()]
    return np.asarray(_LEAKS_SHARE * (np.interp(times_s, DAY_S * days, speeds) - 1))


def _random(seed: int, stream: int, day: int) -> np.random.Generator:
    return np.random.default_rng([seed, stream, day % 2**32])


def _is_away(seed: int, day: int) -> bool:
    """Whether a trip has begun and not yet ended. A trip's one number also gives its length."""
    return any(
        _random(seed, 4, day - ago).random() < _TRIP_CHANCE * (1 - ago / _LONGEST_TRIP_DAYS)
        for ago in range(_LONGEST_TRIP_DAYS)
    )


def _day(seed: int, day: int) -> Array:
    """Draw the activity and the airing in each tick of a local day."""
    activity, airing = rows = np.zeros((2, len(_HOURS)))
    activity += _STANDBY
    if _is_away(seed, day):
        return rows
    random = _random(seed, 5, day)

    def add(
        row: Array, start_h: float, end_h: float, sizes: tuple[float, float], chance: float
    ) -> None:
        size = random.uniform(*sizes) * (random.random() < chance)
        row += size * ((start_h <= _HOURS) & (end_h > _HOURS))

    is_weekend = (day + 3) % 7 >= 5
    rise_h, back_h, bed_h = random.normal([6.5 + 1.5 * is_weekend, 17, 22.5], [0.5, 1, 0.6])
    meal_h, window_h = back_h + random.uniform(0.5, 2.5), rise_h + random.uniform(0.2, 1.5)
    add(activity, 0, rise_h, (0.3, 0.5), 1)
    add(activity, rise_h, rise_h + 1.5, (0.6, 1.4), 1)
    add(activity, rise_h + 1.5, back_h, (0.4, 1.0), 0.85 if is_weekend else 0.35)
    add(activity, back_h, bed_h, (0.9, 1.9), 0.9)
    add(activity, meal_h, meal_h + random.uniform(0.3, 1.2), (1.3, 3.5), 0.75)
    add(activity, bed_h, 24, (0.3, 0.5), 1)
    add(airing, window_h, window_h + random.uniform(0.1, 0.3), (0.1, 0.3), 0.4)
    add(airing, meal_h + 1, meal_h + 1 + random.uniform(0.1, 0.3), (0.1, 0.3), 0.15)
    return rows
