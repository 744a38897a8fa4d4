"""Fit the controller's network to a log: the house, the emitter and the noise together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from building.home import Home
from building.identification.dataset import Dataset
from building.identification.fitting import Fit, fit
from building.identification.kalman import FLOW, LEADS_H, ROOM, KalmanFilter, rmse_k
from building.identification.parameters import (
    EXPONENT,
    LOSS,
    Values,
    home_of,
    priors,
    values_of,
    with_held_masses,
)
from building.identification.regression import NORMAL_95, block_means
from building.identification.unlogged_heat import shaded_or_aired, with_unlogged_heat

MIN_READINGS = 12
FINEST_STEP_S = 1800
"""Finer rows are merged [s]. A plan needs the response over hours, and not over minutes."""
MAX_LOSS_STD = 0.2
"""The controller's slow gain makes up for a heat loss with this relative standard error."""
_MAX_ROWS = 3000
_OUTLIER_STDS = 7.0
_LINEAR_BELOW = 1.15
"""A smaller exponent is taken as 1. It changes little, and would slow every plan."""
_MIN_HALF_DAYS = 2
_MIN_ROOM_STD_K = (0.4, 0.25)
"""Under the unit's own control, and under a plan, whose moves do not follow the gains [K]."""
_TIME_CONSTANTS_H = (3.0, 500.0)
"""No building's heat capacity over its heat loss lies outside these."""
_MAX_PRIOR_STDS = 5.0


class TooLittleDataError(Exception):
    """Fewer than `MIN_READINGS` readings have all their inputs."""


@dataclass(frozen=True)
class HouseFit:
    """A fit, with the data that it rests on.

    Attributes
    ----------
    given
        The home before the fit.
    dataset
        The measurements without their outliers, and with any unlogged heat that was found.
    fit
        The parameters.
    outliers
        The number of readings that were removed.
    """

    given: Home
    dataset: Dataset
    fit: Fit
    outliers: int

    @cached_property
    def home(self) -> Home:
        """The fitted home, with its values rounded as they are written."""
        exact, parts = home_of(self.given, self.fit.values), {}
        for name in ("house", "emitter", "noise"):
            keys = getattr(exact, name).model_dump(exclude_unset=True)
            parts[name] = type(getattr(exact, name))(**{k: _rounded(v) for k, v in keys.items()})
        return exact.model_copy(update=parts)

    @property
    def implausibility(self) -> str | None:
        """Why no house is like this one, or None if it is plausible."""
        house, (low_h, high_h) = self.home.house, _TIME_CONSTANTS_H
        hours = (house.mass_kwh_k + self.home.emitter.mass_kwh_k) / house.heat_loss_kw_k
        if not low_h < hours < high_h:
            return f"its mass over its heat loss is {hours:.0f} h, unlike any house's"
        for name in ("house.wall_capacity_kwh_k", "house.capacity_kwh_k", "emitter.to_zone_kw_k"):
            prior, value = self.fit.free.get(name), self.fit.values[name]
            if prior and np.log(value / prior.centre) > _MAX_PRIOR_STDS * prior.std:
                return f"{name} is {value / prior.centre:.0f} times the usual for its size"
        return None

    def of_halves(self) -> list[tuple[slice, Values]]:
        """Fit each half of the data alone, and return its rows and values. A short log has none."""
        usable = np.flatnonzero(self.dataset.is_complete)
        if len(usable) < 2 * max(self.dataset.rows_in(24 * _MIN_HALF_DAYS), MIN_READINGS):
            return []
        middle, found = int(usable[len(usable) // 2]), []
        for rows in slice(middle), slice(middle, None):
            kalman = KalmanFilter(self.dataset[rows], self.given)
            found.append((rows, fit(kalman, self.fit.free, self.fit.values).values))
        return found

    def held_out_k(self, halves: list[tuple[slice, Values]]) -> dict[int, float | None]:
        """Return the RMSE [K] by lead time [h], with each half predicted by the other's fit."""
        kalman = KalmanFilter(self.dataset, self.given)
        predicted_c = {hours: np.full(len(self.dataset), np.nan) for hours in LEADS_H}
        for (rows, _), (_, values) in zip(halves, reversed(halves), strict=True):
            for hours, each_c in kalman.predictions_c(values).items():
                predicted_c[hours][rows] = each_c[rows]
        return {hours: rmse_k(c, self.dataset.zone_temp_c) for hours, c in predicted_c.items()}

    @property
    def knows_heat_loss(self) -> bool:
        """Whether the heat loss is known well enough for a plan, by the fit's standard error."""
        return self.fit.std(LOSS) < MAX_LOSS_STD


def prepared(dataset: Dataset, home: Home, step_s: int | None = None) -> Dataset:
    """Merge a dataset's rows into half hours, a long one's into hours, or to a given step [s].

    Steps in which the occupants may have shaded or aired are marked as disturbed, unless too few
    others would be left.
    """
    step_s = step_s or FINEST_STEP_S * (1 + (dataset.days * 86_400 > _MAX_ROWS * FINEST_STEP_S))
    dataset = dataset.coarsened(max(step_s // dataset.step_s, 1))
    is_aired = shaded_or_aired(dataset, home)
    if (
        is_aired.any()
        and not home.heat_pump.cools
        and (~is_aired).sum() >= max(dataset.rows_in(24), 2 * MIN_READINGS)
    ):
        return replace(dataset, disturbed=is_aired.astype(float))
    return dataset


def is_held(dataset: Dataset, home: Home) -> bool:
    """Return whether a control holds the room too still to show the house's mass.

    The heat then follows the gains, and any fit makes the mass several times too large. A plan on
    too little mass only shifts less heat than it could, while one on too much runs cold.
    """
    is_driven = any(
        np.nansum(c) for c in (dataset.overruled, dataset.curve_offset_k) if c is not None
    )
    if home.unit.room_control == "none" and not (home.unit.room_influence or is_driven):
        return False
    means = block_means(dataset.is_complete, dataset.rows_in(3))
    room_c, outdoor_c = means(dataset.zone_temp_c), means(dataset.outdoor_temp_c)
    terms = np.column_stack([np.ones(len(room_c)), outdoor_c])
    return (
        not np.std(room_c - terms @ np.linalg.lstsq(terms, room_c)[0]) > _MIN_ROOM_STD_K[is_driven]
    )


def fit_house(dataset: Dataset, given: Home, start: Home | None = None) -> HouseFit:
    """Fit the network, allowing for unlogged heat and outliers.

    Parameters
    ----------
    dataset
        The measurements, from `prepared`.
    given
        The centre of the priors, and all that is not fitted.
    start
        An earlier fit, from which the search is quicker.

    Raises
    ------
    TooLittleDataError
        If fewer than `MIN_READINGS` readings can be used.
    """
    if dataset.is_complete.sum() < MIN_READINGS:
        raise TooLittleDataError
    kalman, (free, guess) = KalmanFilter(dataset, given), priors(dataset, given)
    if kalman.is_scored[:, ROOM].sum() < MIN_READINGS:
        raise TooLittleDataError
    earlier = {n: value for n, value in values_of(start).items() if n in free} if start else {}
    if start and free.pop(EXPONENT, None):  # the emitter is the same
        guess[EXPONENT] = earlier[EXPONENT]
    if is_held(dataset, given):
        free = with_held_masses(free, dataset, given, earlier)
    dataset, found = with_unlogged_heat(dataset, given, fit(kalman, free, guess | earlier))
    kalman, free, values = KalmanFilter(dataset, given), dict(found.free), dict(found.values)
    errors_k, variances_k2, _ = kalman([values])
    is_outlier = kalman.is_scored & (errors_k**2 > _OUTLIER_STDS**2 * variances_k2)[..., 0]
    if EXPONENT in free:  # it changes only if the log rules the given one out
        std = np.hypot(found.std(EXPONENT), 0.03)
        exponent = values[EXPONENT] if values[EXPONENT] >= _LINEAR_BELOW else 1.0
        if abs(np.log(values[EXPONENT] / given.emitter.exponent)) < NORMAL_95 * std:
            exponent = given.emitter.exponent
        if exponent != values[EXPONENT]:
            values[EXPONENT] = exponent
            del free[EXPONENT]
    if is_outlier.any() or free != found.free:
        zone_c, tank_c = dataset.zone_temp_c, dataset.tank_temp_c
        dataset = replace(
            dataset,
            zone_temp_c=np.where(is_outlier[:, ROOM], np.nan, zone_c),
            tank_temp_c=None if tank_c is None else np.where(is_outlier[:, FLOW], np.nan, tank_c),
        )
        found = fit(KalmanFilter(dataset, given), free, values)
    return HouseFit(given, dataset, found, int(is_outlier.sum()))


def _rounded(value: object) -> object:
    if isinstance(value, tuple):
        return tuple(round(item, 3) for item in value)
    return float(f"{round(value, 5):.4g}") if isinstance(value, float) else value
