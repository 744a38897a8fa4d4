"""Fit models of rising order, and pick by the error on days that they were not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, starmap

import numpy as np

from building.home import Home
from building.identification.dataset import Dataset
from building.identification.fitting import SETTLED, Fit, fit
from building.identification.kalman import KalmanFilter
from building.identification.model_structures import STRUCTURES, Structure
from building.identification.predictions import LEADS_H, overall_k, predicted_c, rmse_k
from building.symbolic import Array
from building.time_windows import Flags

FOLDS = 3
LEAST_READINGS = 16
_MOST_ROWS = 1800
_WORTH_IT = 0.95
"""A higher order must cut the error to this share."""
_VAGUER = 2.5
_ROUGHLY = 10
_OUTLYING = 7.0


class TooLittleDataError(ValueError):
    """Too few readings come with all their inputs."""


@dataclass(frozen=True)
class Candidate:
    fit: Fit
    """To all rows."""
    predicted_c: dict[int, Array]
    """By hours ahead. Each third of the days is predicted by a fit to the other two."""
    errors_k: dict[int, float | None]
    early_fit: Fit
    """The one that has not seen the last third."""
    is_vague: bool = False


@dataclass(frozen=True)
class ModelSelection:
    log: Dataset
    """Without its outliers."""
    trials: list[Candidate]
    chosen: Candidate
    last_third: int
    """Its first row."""
    outliers: int

    @property
    def fit(self) -> Fit:
        return self.chosen.fit


def prepare_dataset(log: Dataset, home: Home) -> Dataset:
    """A long logbook takes longer steps, up to an hour. The heat is less the tank's losses."""
    factors = [f for f in range(1, max(3600 // log.step_s, 1) + 1) if 3600 % (f * log.step_s) == 0]
    log = log.coarsened(
        next((f for f in factors if len(log) <= f * _MOST_ROWS), max(factors, default=1))
    )
    if log.tank_temp_c is None:
        return log
    loss_kw = home.tank_loss_kw_k * (log.tank_temp_c - home.tank.surroundings_temp_c)
    return replace(log, heat_kw=log.heat_kw - np.nan_to_num(loss_kw))


def select_model(
    log: Dataset, home: Home, structures: Sequence[Structure] = STRUCTURES
) -> ModelSelection:
    """`log` is a prepared one, and `home` gives the priors."""
    usable = np.flatnonzero(np.isfinite(log.zone_temp_c + log.outdoor_temp_c + log.heat_kw))
    if (
        len(usable) < LEAST_READINGS
        or KalmanFilter(structures[0], log).counts.sum() < LEAST_READINGS
    ):
        raise TooLittleDataError
    fullest = _fitted(structures[-1], log, home)
    outlying = _outlying(KalmanFilter(fullest.structure, log), fullest)
    log = replace(log, zone_temp_c=np.where(outlying, np.nan, log.zone_temp_c))
    edges = [0, *(int(part[0]) for part in np.array_split(usable, FOLDS)[1:]), len(log)]
    fits = [_fitted(structure, log, home) for structure in structures[:-1]]
    fits.append(_fitted(structures[-1], log, home, fullest) if outlying.any() else fullest)
    trials = [_tried(whole, log, home, edges) for whole in fits]
    # A room that a thermostat holds still is predicted well by any model with a huge mass, whatever
    # its heat loss. Such a one shows itself by knowing the heat loss far less well than the others.
    surest = min(trial.fit.spread("loss_kw_k") for trial in trials)
    trials = [replace(t, is_vague=t.fit.spread("loss_kw_k") > _VAGUER * surest) for t in trials]
    chosen, *others = (trial for trial in trials if not trial.is_vague)
    for trial in others:
        if overall_k(trial.errors_k) < _WORTH_IT * overall_k(chosen.errors_k):
            chosen = trial
    return ModelSelection(log, trials, chosen, edges[-2], int(outlying.sum()))


def _outlying(kalman: KalmanFilter, fitted: Fit) -> Flags:
    errors_k, variances_k2, _ = kalman(fitted.values)
    return np.asarray(kalman.counts & (np.abs(errors_k) > _OUTLYING * np.sqrt(variances_k2)))


def _tried(whole: Fit, log: Dataset, home: Home, edges: list[int]) -> Candidate:
    kalman, predicted = KalmanFilter(whole.structure, log), {h: np.empty(len(log)) for h in LEADS_H}
    for rows in starmap(slice, pairwise(edges)):
        hidden_c = log.zone_temp_c.copy()
        hidden_c[rows] = np.nan
        others = _fitted(
            whole.structure, replace(log, zone_temp_c=hidden_c), home, whole, rough=True
        )
        for hours, values in predicted.items():
            values[rows] = predicted_c(kalman, others.values, log.rows_in(hours))[rows]
    errors_k = {hours: rmse_k(values, log.zone_temp_c) for hours, values in predicted.items()}
    return Candidate(whole, predicted, errors_k, others)


def _fitted(
    structure: Structure, log: Dataset, home: Home, start: Fit | None = None, rough: bool = False
) -> Fit:
    optional = {
        "gains_k": True,
        "sun_k": log.ghi_w_m2 is not None,
        "tank_h": log.tank_temp_c is not None,
        "heat_lead": log.heat_is_sampled,
    }
    names = *structure.physical, *(n for n, wanted in optional.items() if wanted), *structure.noises
    return fit(
        KalmanFilter(structure, log),
        structure.values_of(home),
        names,
        start.values if start else None,
        _ROUGHLY * SETTLED if rough else SETTLED,
    )
