import numpy as np
import pytest

from building import Home
from building.identification.dataset import Dataset
from building.identification.model_selection import (
    TooLittleDataError,
    prepare_dataset,
    select_model,
)
from building.identification.model_structures import FLOOR, ZONE
from building.identification.model_update import identify_home
from building.identification.uncertainty import parameter_estimates, time_constants_h

from physics_support import synthetic_dataset

HOME = Home()


def test_one_mass_is_found_and_no_higher_order_is_picked():
    found = select_model(synthetic_dataset([9], [0.3]), HOME)
    assert found.fit.structure == ZONE
    truths = {
        "heat_loss_w_k": 300,
        "zone_capacity_kwh_k": 9,
        "internal_gains_kw": 0.5,
        "solar_aperture_m2": 4,
    }
    for name, estimate in parameter_estimates(found.fit).items():
        assert estimate.value == pytest.approx(truths[name], rel=0.1)
        assert estimate.determined
    assert time_constants_h(found.fit)[0].value == pytest.approx(30, rel=0.02)


def test_a_screed_is_found_through_gaps_and_an_outlier():
    dataset = synthetic_dataset([8, 4], [0.7, 0.12], seed=1)
    dataset.zone_temp_c[np.random.default_rng(0).random(len(dataset)) < 0.2] = np.nan
    dataset.heat_kw[100:130], dataset.outdoor_temp_c[200:210], dataset.zone_temp_c[251] = (
        np.nan,
        np.nan,
        30,
    )
    found = select_model(dataset, HOME)
    assert found.fit.structure == FLOOR
    assert np.isnan(found.dataset.zone_temp_c[251])
    home = identify_home(HOME, found.dataset, found.fit, HOME.heat_pump).home
    emitter, house = home.emitter, home.house
    assert (
        emitter.capacity_kwh_k + emitter.water_capacity_kwh_k,
        house.capacity_kwh_k,
        emitter.to_zone_kw_k,
    ) == pytest.approx((8, 4, 0.7), rel=0.1)
    assert house.heat_loss_kw_k == pytest.approx(0.12, rel=0.03)


def test_readings_without_inputs_are_too_little():
    dataset = synthetic_dataset([9], [0.3], days=2)
    dataset.heat_kw[10:] = np.nan
    with pytest.raises(TooLittleDataError):
        select_model(dataset, HOME)


def test_a_long_dataset_takes_longer_steps_with_the_same_heat():
    ramp = np.arange(4000.0)
    dataset = Dataset(start_s=0, step_s=300, zone_temp_c=ramp, outdoor_temp_c=ramp, heat_kw=ramp)
    prepared = prepare_dataset(dataset, HOME)
    assert (prepared.step_s, *prepared.zone_temp_c[:2], *prepared.heat_kw[:2]) == (900, 0, 3, 1, 4)
