import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as ReferenceFilter

from building import Home
from building.identification.kalman import KalmanFilter
from building.identification.model_structures import FLOOR, FLOOR_AND_WALL

from physics_support import synthetic_dataset

HOME = Home()


def test_the_filter_agrees_with_statsmodels_where_readings_are_missing():
    dataset, values = synthetic_dataset([5, 8], [1.0, 0.2], days=3), FLOOR.values_of(HOME)
    dataset.zone_temp_c[[5, 20, 21, 22]] = np.nan
    kalman = KalmanFilter(FLOOR, dataset)
    to_temps, forcing = kalman.transition(values)
    by_node = FLOOR.network(values).discretise(1).end.to_inputs[:, :2] * 0.19 * 2.0
    theirs = ReferenceFilter(1, 2, design=[[0, 1]], obs_cov=[[0.05**2]], selection=np.eye(2))
    theirs.bind(dataset.zone_temp_c.copy())
    theirs["transition"], theirs["state_cov"] = to_temps, by_node @ by_node.T
    theirs["state_intercept"] = forcing.T
    theirs.initialize_known(np.full(2, dataset.zone_temp_c[0]), 25 * np.eye(2))
    expected, ours, read = theirs.filter(), kalman(values), np.isfinite(dataset.zone_temp_c)
    assert ours.temps_c == pytest.approx(expected.filtered_state.T, abs=1e-6)
    assert ours.errors_k[read] == pytest.approx(expected.forecasts_error[0, read], abs=1e-6)
    variances_k2 = expected.forecasts_error_cov[0, 0, read]
    assert ours.variances_k2[read] == pytest.approx(variances_k2, rel=1e-5)
    assert kalman.is_scored.sum() == 72 - 4 - 1


def test_the_jacobians_match_finite_differences():
    kalman = KalmanFilter(FLOOR_AND_WALL, synthetic_dataset([5, 8], [1.0, 0.2], days=2))
    values, names = FLOOR_AND_WALL.values_of(HOME), ("loss_kw_k", "wall_h", "sun_k", "sensor_k")
    jacobians = kalman.jacobians(values, names)
    for column, name in enumerate(names):
        up, down = (kalman(values | {name: values[name] * f}) for f in (1.0001, 0.9999))
        for kind in (0, 1):
            difference = (up[kind] - down[kind]) / (0.0002 * values[name])
            assert jacobians[kind][:, column] == pytest.approx(difference, rel=1e-3, abs=1e-6)
