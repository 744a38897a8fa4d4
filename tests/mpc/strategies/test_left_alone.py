"""When the controller does nothing."""

import numpy as np
import pytest

from building import HeatPump, Home, Setpoint, Tank
from building.heating_curve import HeatingCurve
from building.onboard_control import OnboardControl
from plant_sim.plant import SimulatedPlant

from mpc_support import CHEAP_NIGHT, controller, drive
from support import horizon_data, plant_spec


def decisions(prices, reserve_k, true_reserve_k=None):
    """A unit whose curve is this far above what holds 20.06 °C."""

    def home(reserve_k):
        plain = Home(tank=Tank(volume_l=0), heat_pump=HeatPump().idealised())
        curve = HeatingCurve.for_home(plain, 20.06, reserve_k)
        unit = OnboardControl(accepts="curve_offset", room_control="none", **vars(curve))
        return plain.model_copy(update={"unit": unit})

    true = home(reserve_k if true_reserve_k is None else true_reserve_k)
    spec = plant_spec("matched", home=true, outdoor_c=0, zone_temp_c=20.06, tank_temp_c=27)
    control = controller(home(reserve_k), margin_factor=0)
    rows = drive(control, SimulatedPlant(spec), lambda n: horizon_data(np.roll(prices, -n), 0), 48)
    return [decision for _, decision, _ in rows], np.array([row[2].zone_temp_c for row in rows])


def test_a_perfect_curve_at_a_flat_price_is_left_alone():
    made, _ = decisions(np.full(24, 0.3), 0)
    assert {(decision.setpoint, decision.is_left_alone) for decision in made} == {
        (Setpoint(), True)
    }


@pytest.mark.parametrize(("prices", "reserve_k"), [(CHEAP_NIGHT, 0), (np.full(24, 0.3), 3)])
def test_cheap_hours_or_a_high_curve_are_reason_to_take_over(prices, reserve_k):
    made, _ = decisions(prices, reserve_k)
    assert not any(decision.is_left_alone for decision in made)
    assert all(decision.setpoint.curve_offset_k is not None for decision in made)


def test_a_unit_is_not_left_alone_to_cool_the_house():
    made, zone_c = decisions(np.full(24, 0.3), 0, true_reserve_k=-3)
    assert made[0].is_left_alone
    assert not made[-1].is_left_alone
    assert zone_c[-10:].min() > 19.8
