"""Multi-step predictions of the zone temperature from measured inputs, and their errors."""

from collections.abc import Mapping

import numpy as np

from building.identification.kalman import KalmanFilter
from building.symbolic import Array

LEADS_H = (1, 6, 24)
"""The lead times at which a model is scored [h]."""


def predicted_c(kalman: KalmanFilter, values: Mapping[str, float], rows_ahead: int) -> Array:
    """Predict the zone temperature of each row from the readings up to `rows_ahead` before it.

    Parameters
    ----------
    kalman
        The filter of a structure on a dataset.
    values
        The values of the free parameters.
    rows_ahead
        The lead time, in rows.

    Returns
    -------
    numpy.ndarray
        The predictions [°C]. They are NaN where the starting reading or an input is missing.
    """
    (to_temps, forcing), temps_c = kalman.transition(values), kalman(values).temps_c
    count, zone = len(temps_c) - rows_ahead, kalman.structure.nodes.index("zone")
    predicted = np.full(len(temps_c), np.nan)
    if count > 0:
        forcing[kalman.input_missing] = np.nan
        propagated_c = np.where(kalman.is_scored[:count, None], temps_c[:count], np.nan)
        for lead in range(rows_ahead):
            propagated_c = propagated_c @ to_temps.T + forcing[lead : lead + count]
        predicted[rows_ahead:] = propagated_c[:, zone]
    return predicted


def free_run_c(kalman: KalmanFilter, values: Mapping[str, float], first: int) -> Array:
    """Simulate the zone temperature open loop from the filtered state at row `first` [°C].

    The result is NaN up to that row, and after the first missing input.
    """
    (to_temps, forcing), temps_c = kalman.transition(values), kalman(values).temps_c[first]
    forcing[kalman.input_missing] = np.nan
    simulated_c, zone = np.full(len(forcing), np.nan), kalman.structure.nodes.index("zone")
    for row in range(first + 1, len(forcing)):
        temps_c = to_temps @ temps_c + forcing[row - 1]
        simulated_c[row] = temps_c[zone]
    return simulated_c


def rmse_k(predicted: Array, measured: Array) -> float | None:
    """Return the root mean square error where both values are known [K], or None if nowhere."""
    errors_k = (predicted - measured)[np.isfinite(predicted - measured)]
    return float(np.sqrt(np.mean(errors_k**2))) if len(errors_k) else None


def errors_by_lead(
    kalman: KalmanFilter, values: Mapping[str, float], first: int
) -> dict[int, float | None]:
    """Return the root mean square error [K] by lead time [h], for the rows from `first` on."""
    dataset = kalman.dataset
    return {
        hours: rmse_k(
            predicted_c(kalman, values, dataset.rows_in(hours))[first:], dataset.zone_temp_c[first:]
        )
        for hours in LEADS_H
    }


def overall_k(errors_k: Mapping[int, float | None]) -> float:
    """Return the geometric mean of the errors, which weights all lead times alike [K]."""
    known = [max(error_k, 1e-4) for error_k in errors_k.values() if error_k is not None]
    return float(np.exp(np.mean(np.log(known)))) if known else np.inf
