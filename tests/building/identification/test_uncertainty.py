from dataclasses import replace

import numpy as np
import pytest

from building import Home
from building.identification.fitting import fit
from building.identification.kalman import KalmanFilter
from building.identification.model_selection import (
    select_model,
)
from building.identification.model_structures import FLOOR, ZONE
from building.identification.uncertainty import is_held, parameter_estimates, remedies

from physics_support import synthetic_dataset

HOME = Home()


def test_the_intervals_have_about_their_nominal_coverage():
    names, misses = ("loss_kw_k", "zone_h", "gains_k", "sun_k", *ZONE.noises), []
    for seed in range(40):
        dataset = synthetic_dataset([9], [0.3], days=7, seed=seed, stray_kw=0.3)
        loss = parameter_estimates(fit(KalmanFilter(ZONE, dataset), ZONE.values_of(HOME), names))[
            "heat_loss_w_k"
        ]
        misses.append(2 * (loss.value - 300) / (loss.high - loss.low))
    assert np.mean(np.abs(misses) < 1) >= 0.85
    assert np.std(misses) > 0.25, "they are far wider than the errors"


@pytest.mark.parametrize(
    ("changes", "open_name", "remedy"),
    [
        ({"heat_kw": 0, "warmer_k": 17}, "heat_loss_w_k", "days with heating"),
        ({"heat_kw": 3}, "internal_gains_kw", "heat that changes"),
        ({"days": 3}, "internal_gains_kw", "two to four weeks"),
    ],
    ids=["summer", "steady heater", "three days"],
)
def test_uninformative_data_leave_parameters_undetermined(changes, open_name, remedy):
    dataset = synthetic_dataset([5, 8], [1.0, 0.2], stray_kw=0.5, **changes)
    found = parameter_estimates(select_model(dataset, HOME, [FLOOR]).fit)
    open_names = [name for name, estimate in found.items() if not estimate.determined]
    assert open_name in open_names
    assert any(remedy in text for text in remedies(dataset, open_names))


def test_a_room_that_only_the_sun_moves_counts_as_held():
    dataset = synthetic_dataset([9], [0.3], days=7)
    sunny_c = 20 + 2 * dataset.ghi_w_m2 / dataset.ghi_w_m2.max()
    assert is_held(replace(dataset, zone_temp_c=sunny_c))
    assert not is_held(replace(dataset, zone_temp_c=sunny_c, ghi_w_m2=None))
    assert not is_held(dataset)
