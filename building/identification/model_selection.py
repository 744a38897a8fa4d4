"""Selection of the model structure by blocked cross-validation of multi-step predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, starmap

import numpy as np

from building.home import Home
from building.identification.dataset import Dataset
from building.identification.fitting import TOLERANCE, Fit, fit
from building.identification.kalman import KalmanFilter
from building.identification.model_structures import FREE_PARAMETERS, STRUCTURES, Structure
from building.identification.predictions import LEADS_H, overall_k, predicted_c, rmse_k
from building.identification.uncertainty import is_held
from building.identification.unlogged_heat import (
    exceeds_household_gains,
    find_unlogged_heat,
    shaded_or_aired,
)
from building.symbolic import Array
from building.time_windows import Flags

FOLDS = 3
MIN_READINGS = 16
_MAX_ROWS = 1800
_REQUIRED_ERROR_RATIO = 0.95
"""A more complex structure is chosen only if it cuts the prediction error to this share."""
_MAX_STD_RATIO = 2.5
"""A structure is rejected if its heat loss has this many times the smallest standard error."""
_FOLD_TOLERANCE_FACTOR = 10
"""The fits for cross-validation stop at this multiple of the usual tolerance."""
_OUTLIER_STDS = 7.0
"""A reading is an outlier if its innovation exceeds this many standard deviations."""
_UNLOGGED_ERROR_SHARE = 0.25
"""Unlogged heat is inferred as pulses of one power, so its effect is known only to about half."""


class TooLittleDataError(ValueError):
    """Too few readings of the zone temperature come with all their inputs."""


@dataclass(frozen=True)
class Candidate:
    """One structure, fitted and cross-validated.

    Attributes
    ----------
    fit
        The fit to all rows.
    predicted_c
        The predicted zone temperature [°C], by lead time [h]. Each third of the dataset is
        predicted by a fit to the other two.
    errors_k
        The root mean square error of those predictions [K], by lead time [h].
    early_fit
        The fit from which the last third was held out.
    is_poorly_identified
        Whether its heat loss is so uncertain that it cannot be chosen.
    """

    fit: Fit
    predicted_c: dict[int, Array]
    errors_k: dict[int, float | None]
    early_fit: Fit
    is_poorly_identified: bool = False


@dataclass(frozen=True)
class ModelSelection:
    """The result of `select_model`.

    Attributes
    ----------
    dataset
        The dataset without its outliers, and with any unlogged heat that was found.
    candidates
        All candidates, from the simplest to the most complex.
    chosen
        The selected candidate.
    last_third
        The first row of the last fold.
    outliers
        The number of readings that were removed.
    """

    dataset: Dataset
    candidates: list[Candidate]
    chosen: Candidate
    last_third: int
    outliers: int

    @property
    def fit(self) -> Fit:
        """The selected candidate's fit to all rows."""
        return self.chosen.fit


def prepare_dataset(dataset: Dataset, home: Home) -> Dataset:
    """Resample a long dataset to steps of up to an hour, and subtract the tank's heat loss.

    Steps in which the occupants may have shaded or aired are marked as disturbed, unless too few
    others would be left.
    """
    factors = [
        f for f in range(1, max(3600 // dataset.step_s, 1) + 1) if 3600 % (f * dataset.step_s) == 0
    ]
    dataset = dataset.coarsened(
        next((f for f in factors if len(dataset) <= f * _MAX_ROWS), max(factors, default=1))
    )
    is_aired = shaded_or_aired(dataset, home)
    if is_aired.any() and (~is_aired).sum() >= max(dataset.rows_in(24), 2 * MIN_READINGS):
        dataset = replace(dataset, disturbed=is_aired.astype(float))
    if dataset.tank_temp_c is None:
        return dataset
    loss_kw = home.tank_loss_kw_k * (dataset.tank_temp_c - home.tank.surroundings_temp_c)
    return replace(dataset, heat_kw=dataset.heat_kw - np.nan_to_num(loss_kw))


def select_model(
    dataset: Dataset, home: Home, structures: Sequence[Structure] = STRUCTURES
) -> ModelSelection:
    """Find unlogged heat and outliers, fit each structure, and choose one by cross-validation.

    Parameters
    ----------
    dataset
        The measurements, from `prepare_dataset`.
    home
        The centre of the priors.
    structures
        The candidates, from the simplest to the most complex.

    Raises
    ------
    TooLittleDataError
        If fewer than `MIN_READINGS` readings can be used.
    """
    plain = _select(dataset, home, structures)
    richest = [c.fit for c in plain.candidates if not c.is_poorly_identified][-1]
    # The first readings of a pulse may have been taken for outliers, so they are searched too.
    unlogged = find_unlogged_heat(dataset, richest, richest.structure.values_of(home))
    if unlogged is None:
        return plain
    found = _select(replace(dataset, unlogged=unlogged), home, structures)
    if not exceeds_household_gains(found.fit):
        return plain
    chosen = replace(found.chosen, fit=_widened(found.fit, plain.fit))
    candidates = [chosen if c is found.chosen else c for c in found.candidates]
    return replace(found, candidates=candidates, chosen=chosen)


def _select(dataset: Dataset, home: Home, structures: Sequence[Structure]) -> ModelSelection:
    usable = np.flatnonzero(
        np.isfinite(dataset.zone_temp_c + dataset.outdoor_temp_c + dataset.heat_kw)
    )
    if (
        len(usable) < MIN_READINGS
        or KalmanFilter(structures[0], dataset).is_scored.sum() < MIN_READINGS
    ):
        raise TooLittleDataError
    largest = _fit_structure(structures[-1], dataset, home)
    is_outlier = _find_outliers(KalmanFilter(largest.structure, dataset), largest)
    dataset = replace(dataset, zone_temp_c=np.where(is_outlier, np.nan, dataset.zone_temp_c))
    edges = [0, *(int(part[0]) for part in np.array_split(usable, FOLDS)[1:]), len(dataset)]
    fits = [_fit_structure(structure, dataset, home) for structure in structures[:-1]]
    fits.append(
        _fit_structure(structures[-1], dataset, home, largest) if is_outlier.any() else largest
    )
    candidates = [_cross_validate(full_fit, dataset, home, edges) for full_fit in fits]
    # A room that a thermostat holds still is predicted well by any model with a huge mass, whatever
    # its heat loss. Such a model has a far larger standard error of the heat loss than the others.
    smallest_std = min(candidate.fit.std("loss_kw_k") for candidate in candidates)
    candidates = [
        replace(c, is_poorly_identified=c.fit.std("loss_kw_k") > _MAX_STD_RATIO * smallest_std)
        for c in candidates
    ]
    chosen, *others = (candidate for candidate in candidates if not candidate.is_poorly_identified)
    for candidate in others:
        if overall_k(candidate.errors_k) < _REQUIRED_ERROR_RATIO * overall_k(chosen.errors_k):
            chosen = candidate
    if is_held(dataset):
        cautious = _cross_validate(chosen.fit, dataset, home, edges, limits_mass=True)
        candidates, chosen = [cautious if c is chosen else c for c in candidates], cautious
    return ModelSelection(dataset, candidates, chosen, edges[-2], int(is_outlier.sum()))


def _widened(fitted: Fit, unaware: Fit) -> Fit:
    """Add a share of the shift that the unlogged heat causes to the heat loss's standard error."""
    shift = np.log(fitted.values["loss_kw_k"] / unaware.values["loss_kw_k"])
    covariance, loss = fitted.covariance.copy(), fitted.names.index("loss_kw_k")
    covariance[loss, loss] += (_UNLOGGED_ERROR_SHARE * shift) ** 2
    return replace(fitted, covariance=covariance)


def _with_limited_mass(fitted: Fit, home: Home) -> Fit:
    """Lower each heat capacity to the prior's, and give it the prior's uncertainty.

    A plan on too little mass only shifts less heat than it could. One on too much runs cold.
    """
    values, covariance = dict(fitted.values), fitted.covariance.copy()
    prior = fitted.structure.values_of(home)
    for name in (f"{node}_h" for node in fitted.structure.nodes):
        index, values[name] = fitted.names.index(name), min(values[name], prior[name])
        covariance[index, index] += FREE_PARAMETERS[name].prior_std ** 2
    return replace(fitted, values=values, covariance=covariance)


def _find_outliers(kalman: KalmanFilter, fitted: Fit) -> Flags:
    errors_k, variances_k2, _ = kalman(fitted.values)
    return np.asarray(kalman.is_scored & (np.abs(errors_k) > _OUTLIER_STDS * np.sqrt(variances_k2)))


def _cross_validate(
    full_fit: Fit, dataset: Dataset, home: Home, edges: list[int], limits_mass: bool = False
) -> Candidate:
    kalman = KalmanFilter(full_fit.structure, dataset)
    predicted = {h: np.empty(len(dataset)) for h in LEADS_H}
    for rows in starmap(slice, pairwise(edges)):
        training_c = dataset.zone_temp_c.copy()
        training_c[rows] = np.nan
        fold_fit = _fit_structure(
            full_fit.structure,
            replace(dataset, zone_temp_c=training_c),
            home,
            full_fit,
            is_fold=True,
        )
        fold_fit = _with_limited_mass(fold_fit, home) if limits_mass else fold_fit
        for hours, values in predicted.items():
            values[rows] = predicted_c(kalman, fold_fit.values, dataset.rows_in(hours))[rows]
    errors_k = {hours: rmse_k(values, dataset.zone_temp_c) for hours, values in predicted.items()}
    full_fit = _with_limited_mass(full_fit, home) if limits_mass else full_fit
    return Candidate(full_fit, predicted, errors_k, fold_fit)


def _fit_structure(
    structure: Structure,
    dataset: Dataset,
    home: Home,
    start: Fit | None = None,
    is_fold: bool = False,
) -> Fit:
    optional = {
        "gains_k": True,
        "sun_k": dataset.ghi_w_m2 is not None,
        "tank_h": dataset.tank_temp_c is not None,
        "unlogged_k": dataset.unlogged is not None,
        "heat_lead": dataset.heat_is_sampled,
    }
    names = *structure.physical, *(n for n, wanted in optional.items() if wanted), *structure.noises
    return fit(
        KalmanFilter(structure, dataset),
        structure.values_of(home),
        names,
        start.values if start else None,
        _FOLD_TOLERANCE_FACTOR * TOLERANCE if is_fold else TOLERANCE,
    )
