import numpy as np
import pytest

from building import Home
from building.identification.dataset import Dataset
from building.identification.kalman import KalmanFilter
from building.identification.model_structures import ZONE
from building.identification.predictions import free_run_c, predicted_c

HOME = Home()


def test_an_unheated_room_is_predicted_to_cool_exponentially_and_from_the_past_alone():
    zeros, values = np.zeros(30), ZONE.values_of(HOME) | {"zone_h": 50, "gains_k": 0}
    dataset = Dataset(
        start_s=0, step_s=3600, zone_temp_c=zeros + 20, outdoor_temp_c=zeros, heat_kw=zeros
    )
    free_c = free_run_c(KalmanFilter(ZONE, dataset), values, 0)
    assert free_c[1:] == pytest.approx(20 * np.exp(-np.arange(1, 30) / 50))
    ahead_c = predicted_c(KalmanFilter(ZONE, dataset), values, 6)
    dataset.zone_temp_c[15:] = 30
    changed_c = predicted_c(KalmanFilter(ZONE, dataset), values, 6)
    assert changed_c[7:21] == pytest.approx(ahead_c[7:21])
    assert changed_c[21] > ahead_c[21] + 1
