"""The Kalman filter against the simulated plant's true state."""

from dataclasses import replace

import numpy as np
import pytest

from building import Home, House, Setpoint, Tank
from building.emitter import Radiators
from building.hot_water import HotWater
from mpc.estimator import DisturbanceKalmanFilter
from plant_sim.plant import SimulatedPlant

from mpc_support import measured
from support import plant_spec


def filter_after(true_home, hours):
    """An estimator of the Standard House that has watched a plant under random setpoints."""
    plant = SimulatedPlant(plant_spec("matched", days=15, home=true_home, outdoor_c=0))
    estimator, random = DisturbanceKalmanFilter(Home()), np.random.default_rng(0)
    estimator.update(plant.measure().measurement, Setpoint(), 0.0)
    for _ in range(hours):
        setpoint = Setpoint(hp_heat_kw=random.uniform(1, 6), zone_temp_c=40.0)
        estimator.update(plant.apply(setpoint, 3600).measurement, setpoint, 0.0)
    return estimator, plant


def test_it_finds_the_screeds_temperature_which_no_sensor_shows():
    estimator, plant = filter_after(Home(), 48)
    assert estimator.temps_c["floor"] == pytest.approx(plant._state[2], abs=0.05)


def test_it_learns_gains_that_the_model_lacks():
    estimator, _ = filter_after(Home(house=House(internal_gains_kw=0.95)), 300)
    gains_kw = estimator.gains_kw(0, 1.0, np.zeros(201))
    assert gains_kw[0] == pytest.approx(0.95, abs=0.05)
    assert gains_kw[200] - 0.45 == pytest.approx((gains_kw[24] - 0.45) * np.exp(-176 / 72), 0.01)


def test_a_node_without_an_initial_temperature_is_named(monkeypatch):
    monkeypatch.setattr(Home, "settled_temps_c", lambda *_: {"tank": 30, "water": 25, "zone": 20})
    with pytest.raises(ValueError, match=r"'floor'.*Home\.settled_temps_c"):
        DisturbanceKalmanFilter(Home()).update(measured(), Setpoint(), 0.0)


@pytest.mark.parametrize(
    ("home", "outdoor_c", "zone_c", "heat_kw"),
    [
        (Home(emitter=Radiators(rated_kw=14).as_emitter(), tank=Tank(volume_l=0)), 12, 21, 1.3),
        (Home(), 18, 27, 0),
    ],
    ids=["radiators at low load", "airing"],
)
def test_the_filter_finds_no_disturbance_in_its_own_nonlinear_model(
    home, outdoor_c, zone_c, heat_kw
):
    plant = SimulatedPlant(
        plant_spec("matched", home=home, outdoor_c=outdoor_c, zone_temp_c=zone_c)
    )
    estimator, setpoint = (
        DisturbanceKalmanFilter(home),
        Setpoint(hp_heat_kw=heat_kw, zone_temp_c=22),
    )
    for _ in range(12):
        estimator.update(reading := plant.apply(setpoint, 3600).measurement, setpoint, 0.0)
    assert estimator.tank_temp_c == pytest.approx(reading.tank_temp_c, abs=0.1)
    gains_kw = estimator.gains_kw(np.zeros(1), np.array([outdoor_c]), np.zeros(1))
    assert gains_kw == pytest.approx(0.45, abs=0.1)


def test_without_a_heat_meter_the_electricity_tells_the_heat_unless_hot_water_is_made():
    home = Home(hot_water=HotWater(volume_l=200))

    def heat_kw(electricity_kwh, hot_water_c):
        estimator, start = DisturbanceKalmanFilter(home), measured(tank_c=35.0, outdoor_c=2.0)
        estimator.update(
            replace(start, electricity_meter_kwh=10.0, hot_water_temp_c=48.0), Setpoint(), 0.0
        )
        end = replace(
            measured(tank_c=None, outdoor_c=2.0, hour=1),
            zone_temp_c=None,
            electricity_meter_kwh=electricity_kwh,
            hot_water_temp_c=hot_water_c,
        )
        estimator.update(end, Setpoint(hp_heat_kw=1.5), 0.0)
        return estimator.heat_kw

    standby_kw = home.heat_pump.part_load_values.standby_kw
    assert heat_kw(11.0, 47.8) == pytest.approx((1 - standby_kw) * home.heat_pump.cop(2, 35))
    assert heat_kw(10.0, 47.8) == 0
    assert [heat_kw(11.0, 52.0), heat_kw(11.0, None), heat_kw(None, 47.8), heat_kw(0.0, 47.8)] == [
        1.5
    ] * 4
