from dataclasses import replace

import numpy as np
import pytest

from building import Comfort, Home, House, Setpoint
from mpc.constraint_tightening import ComfortBackoff
from mpc.estimator import DisturbanceKalmanFilter
from plant_sim.plant import SimulatedPlant

from support import outlook, plant_spec


def followed(true_home, hours):
    """An estimator of the Standard House that has watched a plant under random orders."""
    plant = SimulatedPlant(plant_spec("matched", days=15, home=true_home, outdoor_c=0))
    estimator, random = DisturbanceKalmanFilter(Home()), np.random.default_rng(0)
    estimator.update(plant.measure().measurement, Setpoint(), 0.0)
    for _ in range(hours):
        setpoint = Setpoint(hp_heat_kw=random.uniform(1, 6), zone_temp_c=40.0)
        estimator.update(plant.apply(setpoint, 3600).measurement, setpoint, 0.0)
    return estimator, plant


def test_it_finds_the_screeds_temperature_which_no_sensor_shows():
    estimator, plant = followed(Home(), 48)
    assert estimator.temps_c[2] == pytest.approx(plant._state[2], abs=0.05)


def test_it_learns_gains_that_the_model_lacks():
    estimator, _ = followed(Home(house=House(internal_gains_kw=0.95)), 300)
    gains_kw = estimator.gains_kw(np.array([12.0]), np.zeros(1), np.zeros(1))
    assert gains_kw[0] == pytest.approx(0.95, abs=0.03)


def margin_after(above_edge_k, strayed_k, view=None):
    margin = ComfortBackoff(House(), Comfort(), 1.0, 24)
    for _ in range(2000):
        margin.observe(above_edge_k, strayed_k)
    return margin.over(view or outlook())[[0, 3]]


def test_the_margin_grows_with_the_weathers_uncertainty():
    def unsure(kelvin):
        return replace(outlook(), outdoor_low_c=np.full(24, -kelvin), ghi_low_w_m2=np.zeros(24))

    # In the first hour 3 K take 0.57 kWh from 6.9 kWh/K. A third of that counts.
    assert margin_after(0.1, 0.0, unsure(3.0))[0] == pytest.approx(0.57 / 6.9 / 3)
    assert margin_after(0.1, 0.0, unsure(6.0)) == pytest.approx(
        2 * margin_after(0.1, 0.0, unsure(3.0))
    )


def test_the_margin_grows_with_lead_error_and_cold_suffered():
    assert margin_after(0.1, 0.0).max() < 0.001
    assert margin_after(0.1, 0.05) == pytest.approx([0.05, 0.1], rel=0.001)
    assert margin_after(-0.1, 0.05) == pytest.approx([1.0, 1.0], rel=0.001)
