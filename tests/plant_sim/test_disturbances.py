import numpy as np
import pytest

from building import Setpoint
from plant_sim.plant import SimulatedPlant
from plant_sim.simulator import Simulator

from physics_support import hold
from support import plant_spec


def test_detailed_sensors_are_noisy_and_rounded_and_parameters_are_off():
    plant = SimulatedPlant(plant_spec())
    readings = [plant.apply(Setpoint(), 900) for _ in range(800)]
    sensed = np.array([reading.measurement.zone_temp_c for reading in readings])
    errors = sensed - [reading.truth.zone_temp_c for reading in readings]
    assert sensed == pytest.approx(sensed.round(1))
    assert errors.std() == pytest.approx(np.hypot(0.05, 0.1 / 12**0.5), rel=0.1)
    houses = [Simulator(plant_spec(days=1, seed=s)).true_plant.home.house for s in range(8)]
    assert {round(house.heat_loss_kw_k, 3) for house in houses} == {0.171, 0.209}


def test_a_day_is_the_same_in_a_run_of_any_length_and_after_a_reset():
    short, long = (SimulatedPlant(plant_spec(days=days, outdoor_c=0)) for days in (2, 9))
    hold(long, 30)
    long.reset()
    assert [short.apply(Setpoint(), 3600) for _ in range(24)] == [
        long.apply(Setpoint(), 3600) for _ in range(24)
    ]
