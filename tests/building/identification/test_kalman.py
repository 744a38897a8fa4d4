from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as ReferenceFilter

from building import Home, House, Tank
from building.hydraulics import EmitterLoop
from building.identification.dataset import Dataset
from building.identification.kalman import KalmanFilter
from building.identification.parameters import LOSS, home_of, values_of

from physics_support import synthetic_dataset

HOME = Home(house=House(solar_aperture_m2=0), tank=Tank(volume_l=0)).with_wall()


def test_the_filter_agrees_with_statsmodels_on_room_and_flow_where_readings_are_missing():
    dataset = synthetic_dataset([5, 8], [1.0, 0.2], days=3, heat_kw=3)
    dataset = replace(dataset, tank_temp_c=dataset.zone_temp_c + 6)
    dataset.zone_temp_c[[5, 20, 21, 22]] = dataset.tank_temp_c[[0, 9, 21]] = np.nan
    network = HOME.network()
    end = EmitterLoop(HOME, network.discretise(1)).pumped(1.4)
    by_zone, by_water = (0.19 * end.to_inputs[:, network.index(n)] for n in ("zone", "water"))
    decay = np.exp(-1 / np.array([3, 72]))
    transition = block_diag(end.to_temps, np.diag(decay))
    transition[:5, 5:] = by_zone[:, None]
    white = np.outer(by_zone, by_zone) * 0.8**2 + np.outer(by_water, by_water) * 2.0**2
    inputs = [network.inputs(tank=3, zone=0.45, outdoor=c) for c in dataset.outdoor_temp_c]
    design = np.eye(7)[[network.index("zone"), network.index("tank")]]
    theirs = ReferenceFilter(2, 7, design=design, selection=np.eye(7), transition=transition)
    theirs.bind(np.column_stack([dataset.zone_temp_c, dataset.tank_temp_c]))
    theirs["obs_cov"] = np.diag([0.06**2, 3.0**2])
    theirs["state_cov"] = block_diag(white, np.diag(np.array([1.5, 4.0]) ** 2 * (1 - decay**2)))
    theirs["state_intercept"] = np.pad(end.to_inputs @ np.transpose(inputs), [(0, 2), (0, 0)])
    start_c = HOME.settled_temps_c(dataset.zone_temp_c[0], 0, dataset.outdoor_temp_c[0])
    start = [*network.state(start_c | {"tank": start_c["water"]}), 0, 0]
    theirs.initialize_known(np.array(start), np.diag([9.0] * 5 + [1.5**2, 4.0**2]))

    expected, kalman = theirs.filter(), KalmanFilter(dataset, HOME)
    errors_k, variances_k2, states = kalman([values_of(HOME)])
    assert states == pytest.approx(expected.filtered_state.T, abs=1e-6)
    is_read = np.isfinite(np.column_stack([dataset.zone_temp_c, dataset.tank_temp_c]))
    terms = (errors_k**2 / variances_k2 + np.log(2 * np.pi * variances_k2))[is_read]
    assert -terms.sum() / 2 == pytest.approx(expected.llf_obs.sum())
    assert kalman.is_scored.sum(axis=0).tolist() == [72 - 4 - 1, 72 - 3 - 1]


def test_sets_of_values_are_filtered_together_as_each_is_alone():
    kalman = KalmanFilter(synthetic_dataset([5, 8], [1.0, 0.2], days=2), HOME)
    sets = [values_of(HOME) | {LOSS: kw_k} for kw_k in (0.1, 0.2, 0.4)]
    together = kalman(sets).errors_k
    for number, values in enumerate(sets):
        assert together[..., number] == pytest.approx(kalman([values]).errors_k[..., 0])


def test_the_parameters_of_a_home_give_that_home():
    keys = {"wall_capacity_kwh_k": 7, "wall_inner_share": 0.3, "west_aperture_m2": 2}
    home = Home(house=House(**keys, daily_gains_kw=(0.1, 0, 0, 0, 0, -0.2)))
    again = home_of(Home(), values_of(home))
    assert again.house.wall_inner_share == pytest.approx(0.3)
    assert again.house.model_copy(update={"wall_inner_share": 0.3}) == home.house


def test_an_unheated_house_cools_at_its_slowest_rate_and_is_predicted_from_the_past_alone():
    zeros, values = np.zeros(80), values_of(HOME) | {"house.internal_gains_kw": 0}
    dataset = Dataset(
        start_s=0, step_s=3600, zone_temp_c=zeros + 20, outdoor_temp_c=zeros, heat_kw=zeros
    )
    free_c = KalmanFilter(dataset, HOME).free_run_c(values, 0)
    hours = (6.9 + 5.4 + 0.13 + 0.035) / 0.19  # as one mass
    assert -1 / np.log(free_c[-1] / free_c[-2]) == pytest.approx(hours, rel=0.05)
    ahead_c = KalmanFilter(dataset, HOME).predictions_c(values | {"feedback": 1})[6]
    dataset.zone_temp_c[15:] = 30
    changed_c = KalmanFilter(dataset, HOME).predictions_c(values | {"feedback": 1})[6]
    assert changed_c[7:21] == pytest.approx(ahead_c[7:21])
    assert changed_c[21] > ahead_c[21] + 1
