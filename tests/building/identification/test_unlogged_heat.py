from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from building import Home, Tank
from building.identification.estimates import estimates
from building.identification.house_fit import fit_house, prepared

from physics_support import synthetic_dataset

HOME = Home(tank=Tank(volume_l=0))


def with_heat(dataset, extra_kw):
    """The house is linear, so the response of its 9 kWh/K and 0.3 kW/K adds to the log."""
    decay = np.exp(-0.3 / 9)
    rise_k = lfilter([0, (1 - decay) / 0.3], [1, -decay], extra_kw)
    return replace(dataset, zone_temp_c=dataset.zone_temp_c + rise_k)


def test_a_stove_at_irregular_times_is_found_and_does_not_bias_the_heat_loss():
    random, stove_kw = np.random.default_rng(0), np.zeros(14 * 24)
    for day in (1, 2, 4, 7, 8, 11):
        first = 24 * day + random.integers(16, 22)
        stove_kw[first : first + random.integers(3, 7)] = random.uniform(3, 4)
    dataset = with_heat(synthetic_dataset([9], [0.3], stray_kw=0.3), stove_kw)
    found = fit_house(dataset, HOME)
    assert np.sum((found.dataset.unlogged > 0) != (stove_kw > 0)) <= 2
    assert found.fit.values["unlogged_kw"] == pytest.approx(3.5, rel=0.15)
    assert estimates(found.dataset, HOME, found.fit)["heat_loss_w_k"].holds(300)


def test_cooking_each_evening_is_no_stove():
    cooking_kw = 0.7 * np.isin(np.arange(14 * 24) % 24, (18, 19, 20))
    dataset = with_heat(synthetic_dataset([9], [0.3], stray_kw=0.3), cooking_kw)
    assert fit_house(dataset, HOME).dataset.unlogged is None


def test_hours_of_airing_are_left_out_but_a_heating_experiment_is_not():
    dataset = synthetic_dataset([9], [0.3], days=4, heat_kw=3)
    dataset.zone_temp_c[:] = 21
    dataset.zone_temp_c[20:25] = dataset.zone_temp_c[60:70] = 25
    dataset.heat_kw[15:25] = 0
    assert np.flatnonzero(prepared(dataset, HOME).disturbed).tolist() == [*range(19, 25)]
