"""The model of the unit's input against hand-worked values, and the budget of writes."""

import math

import numpy as np
import pytest

from building import Comfort, Home, Setpoint, Tank
from building.onboard_control import OnboardControl
from building.signals import FieldLimits
from mpc.actuation.unit_input import HeatRequest, UnitInput, WriteBudget

from support import horizon_data

CURVE = {"cold_tank_temp_c": 45, "mild_tank_temp_c": 25, "zone_temp_c": 21}
"""It gives 37 °C at 0 °C outdoors."""


def unit_input(limits=None, **keys):
    unit = OnboardControl(**CURVE | {"room_control": "none"} | keys)
    return UnitInput(Home(unit=unit, tank=Tank(volume_l=0)), Comfort(), limits or {})


def answer(model, flow_c, zone_c=20.0, ceiling_c=math.inf):
    request = HeatRequest(3.0, 0.0, flow_c, None, 1.0, zone_c)
    return model.setpoint(request, horizon_data(), 0.0, zone_c, ceiling_c)


@pytest.mark.parametrize(
    ("keys", "field", "value", "unmet_k"),
    [
        ({"accepts": "temperature"}, "tank_temp_c", 33.4, 0),
        ({"accepts": "temperature", "step_k": 1}, "tank_temp_c", 33, 0.4),
        ({"accepts": "curve_offset"}, "curve_offset_k", -3.6, 0),
        ({"accepts": "curve_offset", "room_influence": 2}, "curve_offset_k", -5.6, 0),
        ({"accepts": "curve_offset", "offset_range_k": (-2, 2)}, "curve_offset_k", -2, -1.6),
        ({"accepts": "room", "room_shift": 1.8}, "zone_temp_c", 19, 0),
        ({"accepts": "room", "room_shift": 2, "room_influence": 2}, "zone_temp_c", 19.6, 0),
    ],
)
def test_each_input_gets_the_value_that_yields_the_wanted_flow(keys, field, value, unmet_k):
    setpoint, unmet = answer(unit_input(**keys), 33.4)
    assert (getattr(setpoint, field), unmet) == pytest.approx((value, unmet_k), abs=1e-6)


def test_the_stricter_of_the_plants_and_the_scenarios_limits_holds():
    limits = {"tank_temp_c": FieldLimits(24, 60, 2)}
    model = unit_input(limits, accepts="temperature", tank_range_c=(20, 50), step_k=0.5)
    assert [answer(model, c)[0].tank_temp_c for c in (0, 33.4, 70)] == [24, 34, 50]


@pytest.mark.parametrize(
    ("accepts", "field"), [("temperature", "tank_temp_c"), ("room", "zone_temp_c")]
)
def test_a_resting_unit_is_set_no_lower_than_it_takes_to_rest(accepts, field):
    setpoint, _ = answer(unit_input(accepts=accepts, room_control="thermostat"), -math.inf)
    assert getattr(setpoint, field) == 16


@pytest.mark.parametrize(("zone_c", "offset_k"), [(20.2, -2), (20.7, 3)])
def test_no_target_is_so_high_that_the_units_own_rule_adds_the_element(zone_c, offset_k):
    setpoint, _ = answer(unit_input(accepts="curve_offset"), 40, zone_c, ceiling_c=35.01)
    assert setpoint.curve_offset_k == offset_k


def test_a_cold_house_is_handed_back_if_no_write_is_left_to_warm_it():
    model = unit_input(accepts="temperature", writes_per_day=2)
    assert answer(model, -math.inf, 21)[0].tank_temp_c == 16
    assert answer(model, 35, 20)[0].tank_temp_c == 16
    assert answer(model, 35, 19.5)[0].tank_temp_c is None


@pytest.mark.parametrize("per_day", [2, 5, 20, 72])
def test_no_day_exceeds_the_budget_and_most_of_it_is_used(per_day):
    budget = WriteBudget({"tank_temp_c": FieldLimits(20, 60, 1, per_day)})
    random, sent = np.random.default_rng(per_day), [0]
    for _ in range(5 * 288):
        budget.refill(1 / 12)
        sent.append(budget(Setpoint(tank_temp_c=random.uniform(15, 65))).tank_temp_c)
    writes = np.convolve(np.diff(sent) != 0, np.ones(288), "valid")
    assert writes.max() <= per_day
    assert writes.mean() > 0.45 * per_day
    assert set(sent[1:]) <= set(range(20, 61))


def test_small_changes_leave_writes_for_a_large_one():
    budget = WriteBudget({"tank_temp_c": FieldLimits(None, None, None, 20)})
    assert [budget.write("tank_temp_c", c) for c in (30, 31, 32, 30, 31, 40)] == [
        *(30, 31, 31, 31, 31, 40)
    ]
