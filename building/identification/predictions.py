"""The room as a model predicts it from the inputs alone."""

from collections.abc import Mapping

import numpy as np

from building.identification.kalman import KalmanFilter
from building.symbolic import Array

LEADS_H = (1, 6, 24)


def predicted_c(kalman: KalmanFilter, values: Mapping[str, float], rows_ahead: int) -> Array:
    """For each row, what the readings up to so many rows earlier made of it."""
    (to_temps, drive), temps_c = kalman.transition(values), kalman(values).temps_c
    count, zone = len(temps_c) - rows_ahead, kalman.structure.nodes.index("zone")
    predicted = np.full(len(temps_c), np.nan)
    if count > 0:
        drive[kalman.is_blind] = np.nan
        ahead_c = np.where(kalman.counts[:count, None], temps_c[:count], np.nan)
        for lead in range(rows_ahead):
            ahead_c = ahead_c @ to_temps.T + drive[lead : lead + count]
        predicted[rows_ahead:] = ahead_c[:, zone]
    return predicted


def free_run_c(kalman: KalmanFilter, values: Mapping[str, float], first: int) -> Array:
    """From a row on, with no reading after it. It ends where an input is missing."""
    (to_temps, drive), temps_c = kalman.transition(values), kalman(values).temps_c[first]
    drive[kalman.is_blind] = np.nan
    course, zone = np.full(len(drive), np.nan), kalman.structure.nodes.index("zone")
    for row in range(first + 1, len(drive)):
        temps_c = to_temps @ temps_c + drive[row - 1]
        course[row] = temps_c[zone]
    return course


def rmse_k(predicted: Array, measured: Array) -> float | None:
    errors_k = (predicted - measured)[np.isfinite(predicted - measured)]
    return float(np.sqrt(np.mean(errors_k**2))) if len(errors_k) else None


def errors_by_lead(
    kalman: KalmanFilter, values: Mapping[str, float], first: int
) -> dict[int, float | None]:
    """For the readings from a row on."""
    log = kalman.log
    return {
        hours: rmse_k(
            predicted_c(kalman, values, log.rows_in(hours))[first:], log.zone_temp_c[first:]
        )
        for hours in LEADS_H
    }


def overall_k(errors_k: Mapping[int, float | None]) -> float:
    """The geometric mean, so that each lead counts alike."""
    known = [max(error_k, 1e-4) for error_k in errors_k.values() if error_k is not None]
    return float(np.exp(np.mean(np.log(known)))) if known else np.inf
