import pytest

from building import Setpoint
from plant_sim.wall_clock import WallClockPlant

from support import plant_spec


@pytest.mark.parametrize("released", [False, True])
def test_on_the_wall_clock_the_unit_takes_over_when_a_hold_ends(released):
    now = [1e9]
    plant = WallClockPlant(plant_spec("matched", outdoor_c=-5), clock=lambda: now[0])
    at_once = plant.apply(Setpoint(hp_heat_kw=0.0), 86_400 if released else 1800)
    assert at_once.measurement.time.timestamp() == 1e9
    now[0] += 1800
    assert plant.measure().measurement.heat_meter_kwh == 0
    if released:
        plant.release()
    now[0] += 1800
    assert plant.measure().measurement.heat_meter_kwh > 2
