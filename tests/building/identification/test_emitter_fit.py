from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from building import Home, Tank
from building.emitter import Radiators
from building.identification.dataset import Dataset
from building.identification.emitter_fit import fit_emitter
from building.identification.model_selection import select_model
from building.identification.model_structures import ZONE
from building.identification.model_update import identify_home

from physics_support import synthetic_dataset

DIRECT = Home(tank=Tank(volume_l=0))


def radiators(exponent):
    """0.3 kW/K at 20 K and 0.5 kWh/K behind 1 K/kW of water, by Euler's method in minutes."""
    random = np.random.default_rng(0)
    heat_kw = np.repeat(random.uniform(1, 10, 40), 16)
    excess_k, flow_c = 15.0, []
    for before_kw, kw in zip(np.roll(heat_kw, 1), heat_kw, strict=True):
        flow_c.append(20 + excess_k + (before_kw + kw) / 2)
        for _ in range(15):
            excess_k += (kw - 6 * (excess_k / 20) ** exponent) / 0.5 / 60
    return Dataset(
        start_s=0,
        step_s=900,
        zone_temp_c=np.full(640, 20.0),
        outdoor_temp_c=np.zeros(640),
        heat_kw=heat_kw,
        tank_temp_c=flow_c + 0.1 * random.standard_normal(640),
    )


@pytest.mark.parametrize("exponent", [1.0, 1.3])
def test_the_flow_temperature_gives_conductance_mass_and_exponent(exponent):
    dataset = radiators(exponent)
    dataset.heat_kw[200:230] = np.nan
    found = fit_emitter(dataset, DIRECT, 0.0)
    above_k = found.heat_kw + 20 * (found.heat_kw / 6) ** (1 / exponent)
    assert found.conductance_kw_k.value == pytest.approx(found.heat_kw / above_k, rel=0.01)
    assert found.capacity_kwh_k.value == pytest.approx(0.5, rel=0.1)
    assert found.exponent.value == pytest.approx(exponent, abs=0.03)
    assert found.exponent.determined


def test_a_steady_load_shows_neither_mass_nor_exponent():
    steady = replace(radiators(1), heat_kw=np.full(640, 5.0), tank_temp_c=np.full(640, 40.0))
    stated = DIRECT.model_copy(update={"emitter": Radiators(rated_kw=12).as_emitter()})
    found = fit_emitter(steady, stated, 0.0)
    assert found.conductance_kw_k.value == pytest.approx(0.25, rel=0.01)
    assert (found.exponent.value, found.exponent.determined) == (1.3, False)
    assert not found.capacity_kwh_k.determined


@pytest.mark.parametrize("home", [Home(), Home(tank=DIRECT.tank, unit={"room_control": "valves"})])
def test_a_throttled_flow_gives_only_a_lower_limit(home):
    dataset = radiators(1)
    throttling = np.repeat(np.random.default_rng(1).uniform(1, 2, 40), 16)
    dataset = replace(dataset, tank_temp_c=20 + throttling * (dataset.tank_temp_c - 20))
    found = fit_emitter(dataset, home, 0.0).conductance_kw_k
    assert 0.75 * 0.23 < found.value < 0.23 < found.high
    assert not found.determined


def test_a_house_of_one_mass_still_gets_the_measured_emitter():
    dataset = synthetic_dataset([9], [0.3], days=5)
    fitted = select_model(dataset, DIRECT, [ZONE]).fit
    # 0.4 kW/K: half of the resistance acts at once, and half through a mass, with a lag of 2 h.
    decay, heat_kw = np.exp(-0.5), dataset.heat_kw
    stored_kw = 2 * 0.8 * np.diff(dataset.zone_temp_c, append=dataset.zone_temp_c[-1])
    lagged_kw = lfilter([0, 1 - decay], [1, -decay], heat_kw - stored_kw)
    above_k = (lagged_kw + (heat_kw + np.roll(heat_kw, 1)) / 2) / 0.8
    logged = replace(dataset, tank_temp_c=dataset.zone_temp_c + above_k)
    home = identify_home(DIRECT, logged, fitted, DIRECT.heat_pump).home
    assert 1 / home.emitter.resistance_k_kw == pytest.approx(0.4, rel=0.03)

    stated = DIRECT.model_copy(update={"emitter": Radiators(rated_kw=12).as_emitter()})
    assert identify_home(stated, dataset, fitted, DIRECT.heat_pump).home.emitter == stated.emitter
