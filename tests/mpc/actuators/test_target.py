"""The value that each interface sends, against hand-worked ones, and what it learns of a unit."""

from types import SimpleNamespace

import numpy as np
import pytest

from building import Comfort, HeatPump, Home, Tank
from building.emitter import Radiators
from building.onboard_control import OnboardControl
from building.signals import FieldLimits
from mpc.actuators import ACTUATORS
from mpc.actuators.base import Outlook, Request
from mpc.actuators.budget import WriteBudget
from plant_sim.plant import SimulatedPlant

from mpc_support import CHEAP_NIGHT, controller, drive
from support import horizon_data, plant_spec

CURVE = {"cold_tank_temp_c": 45, "mild_tank_temp_c": 25, "zone_temp_c": 21}
"""It gives 37 °C at 0 °C outdoors."""


def actuator(limits=None, has_tried_all=True, **keys):
    unit = OnboardControl(**CURVE | {"room_control": "none", "offset_step_k": 1} | keys)
    state = SimpleNamespace(zone_temp_c=20.0, sensor_error_k=0.0, tank_temp_c=60.0, emitter_kw=9.0)
    state.heat_kw = 9.0
    budget, home = (
        WriteBudget(unit.field_limits, limits or {}),
        Home(unit=unit, tank=Tank(volume_l=0)),
    )
    made = ACTUATORS[unit.interface](home, Comfort(), state, budget)
    made.load_state_dict({"tried": [-15 * has_tried_all, 15 * has_tried_all]})
    return made, state


def answer(made, *flows_c, **state):
    """The setpoint for the flows of the next hours."""
    vars(made[1]).update(state)
    count = len(flows_c)
    outlook = Outlook(
        np.arange(count), np.ones(count), np.array(flows_c, float), np.zeros(count, bool)
    )
    request = Request(3.0, 0.0, flows_c[0], 3.0, None, made[1].zone_temp_c, 10.0, lambda: outlook)
    return made[0].setpoint(request, horizon_data(), 0.0)


@pytest.mark.parametrize(
    ("keys", "field", "value"),
    [
        ({"accepts": "temperature"}, "tank_temp_c", 33.4),
        ({"accepts": "temperature", "step_k": 1}, "tank_temp_c", 33),
        ({"accepts": "curve_offset"}, "curve_offset_k", -3.6),
        ({"accepts": "curve_offset", "offset_step_k": 2}, "curve_offset_k", -1.8),
        ({"accepts": "curve_offset", "room_influence": 2}, "curve_offset_k", -5.6),
        ({"accepts": "curve_offset", "offset_range_k": (-2, 2)}, "curve_offset_k", -2),
        ({"accepts": "room", "room_shift": 1.8}, "zone_temp_c", 19),
        ({"accepts": "room", "room_shift": 2, "room_influence": 2}, "zone_temp_c", 19.6),
    ],
)
def test_each_input_gets_the_value_that_yields_the_wanted_flow(keys, field, value):
    assert getattr(answer(actuator(**keys), 33.4), field) == pytest.approx(value, abs=1e-6)


def test_the_stricter_of_the_plants_and_the_scenarios_limits_holds():
    limits = {"tank_temp_c": FieldLimits(24, 60, 2)}
    made = actuator(limits, accepts="temperature", tank_range_c=(20, 50), step_k=0.5)
    assert [answer(made, c).tank_temp_c for c in (0, 33.4, 70)] == [24, 34, 50]


@pytest.mark.parametrize(
    ("accepts", "field"), [("temperature", "tank_temp_c"), ("room", "zone_temp_c")]
)
def test_a_resting_unit_is_set_no_lower_than_it_takes_to_rest(accepts, field):
    assert getattr(answer(actuator(accepts=accepts, room_control="thermostat"), 0), field) == 16


@pytest.mark.parametrize(("zone_c", "offset_k"), [(20.2, -2), (20.8, 3)])
def test_no_target_is_so_high_that_the_units_own_rule_adds_the_element(zone_c, offset_k):
    made = actuator(accepts="curve_offset")
    assert answer(made, 40, zone_temp_c=zone_c, tank_temp_c=32.51).curve_offset_k == offset_k


def test_a_cold_house_is_handed_back_if_no_write_is_left_to_warm_it():
    made = actuator(accepts="temperature", writes_per_day=2)
    assert answer(made, 0, zone_temp_c=21).tank_temp_c == 16
    assert answer(made, 35, zone_temp_c=20).tank_temp_c == 16
    assert answer(made, 35, zone_temp_c=19.5).tank_temp_c is None


def test_a_scarce_write_takes_the_mean_of_the_hours_that_it_must_last():
    made = actuator(accepts="temperature", writes_per_day=20)
    assert [answer(made, c).tank_temp_c for c in (20, 26)] == [20, 26]
    assert answer(made, 34, 35, 36, 37, 20, 20).tank_temp_c == pytest.approx(35.5)


def driven(model, true, told, hours, price=CHEAP_NIGHT):
    plant = SimulatedPlant(plant_spec(model, days=7, home=true, outdoor_c=0, zone_temp_c=20.8))
    control = controller(told if model == "matched" else told.with_wall())
    return control, drive(control, plant, lambda n: horizon_data(np.roll(price, -n), 0), hours)


@pytest.mark.parametrize("step_k", [1.0, 2.5])
def test_an_unknown_unit_is_moved_a_little_at_first_and_its_step_is_learnt(step_k):
    known = {
        "accepts": "curve_offset",
        "step_k": 1,
        "offset_range_k": (-9, 9),
        "room_control": "none",
    }
    own = {
        "cold_tank_temp_c": 35,
        "mild_tank_temp_c": 24,
        "zone_temp_c": 20,
        "offset_step_k": step_k,
    }
    true, told = (
        Home(tank=Tank(volume_l=0), unit=OnboardControl(**keys)) for keys in (known | own, known)
    )
    control, rows = driven("matched", true, told, 120)  # frost would take a part of each step
    offsets = np.abs([decision.setpoint.curve_offset_k or 0 for _, decision, _ in rows])
    assert offsets[np.array([at_s for at_s, *_ in rows]) < 3600].max() == 1
    assert offsets.max() * step_k >= 5
    assert control.state_dict()["curve_offset_curve"]["theta"][2] == pytest.approx(step_k, rel=0.25)
    assert rows[-1][2].heater_kwh == 0


@pytest.mark.parametrize("litres_per_kw", [6, 12])
def test_holding_the_target_down_for_the_elements_sake_never_keeps_the_compressor_off(
    litres_per_kw,
):
    """The unit needs a wider gap to start than the model's quicker emitter leaves it."""
    emitter = Radiators(rated_kw=16, water_l_per_kw=litres_per_kw).as_emitter()
    true = Home(
        emitter=emitter,
        tank=Tank(volume_l=0),
        heat_pump=HeatPump(compressor="on-off"),
        unit=OnboardControl(accepts="temperature"),
    )
    quick = emitter.model_copy(update={"max_flow_kw_k": 50, "water_to_floor_kw_k": 50})
    _, rows = driven(
        "detailed", true, true.model_copy(update={"emitter": quick}), 48, np.full(24, 0.3)
    )
    assert np.quantile([truth.zone_temp_c for *_, truth in rows], 0.02) > 19.5
