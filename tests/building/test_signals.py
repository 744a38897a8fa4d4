import json
import math
from dataclasses import asdict

import numpy as np
import pytest

from building import Setpoint


@pytest.mark.parametrize("value", [math.nan, math.inf, -1, "4", True, 10**400])
def test_a_setpoint_refuses_a_power_that_is_negative_or_no_finite_number(value):
    with pytest.raises(ValueError, match="hp_heat_kw"):
        Setpoint(hp_heat_kw=value)


@pytest.mark.parametrize(
    "value",
    [
        np.float32(35),
        np.float64(35),
        np.longdouble(35),
        np.int64(35),
        np.uint8(35),
        np.where(True, 35.0, 30.0),
        np.where(True, 35, None),
        np.array([35.0]),
    ],
    ids=repr,
)
def test_a_setpoint_stores_a_numpy_number_as_a_plain_float(value):
    setpoint = Setpoint(tank_temp_c=value)
    assert type(setpoint.tank_temp_c) is float
    assert json.loads(json.dumps(asdict(setpoint)))["tank_temp_c"] == 35


def test_numpy_where_may_choose_an_sg_ready_state_or_none():
    setpoint = Setpoint(
        sg_ready=np.where(True, "blocked", "normal"), heater_kw=np.where(False, 2.0, None)
    )
    assert type(setpoint.sg_ready) is str
    assert setpoint.sg_ready == "blocked"
    assert setpoint.heater_kw is None


@pytest.mark.parametrize(
    ("value", "complaint"),
    [
        (np.float32("nan"), "must be a finite number"),
        (np.where(True, np.inf, 0), "must be a finite number"),
        (np.True_, "must be a finite number"),
        (np.where(True, True, False), "must be a finite number"),
        (np.complex128(2), "must be a finite number"),
        (np.timedelta64(2, "ns"), "must be a finite number"),
        (np.ma.masked, "must be a finite number"),
        (np.int64(-1), "must not be negative"),
        (np.array([2.0, 3.0]), "must be one value, not an array of 2"),
        (np.array([]), "must be one value, not an array of 0"),
    ],
)
def test_a_setpoint_refuses_numpy_values_that_are_not_one_valid_number(value, complaint):
    with pytest.raises(ValueError, match=f"hp_heat_kw {complaint}"):
        Setpoint(hp_heat_kw=value)


def test_a_changed_setpoint_is_checked_like_a_new_one():
    setpoint = Setpoint(tank_temp_c=35.0, heater_kw=2.0)
    changed = setpoint.changed(heater_kw=None, zone_temp_c=np.array([21]))
    assert changed == Setpoint(tank_temp_c=35.0, zone_temp_c=21.0)
    assert type(changed.zone_temp_c) is float
    assert setpoint.heater_kw == 2
    with pytest.raises(ValueError, match="heater_kw must not be negative"):
        setpoint.changed(heater_kw=-1.0)
    with pytest.raises(TypeError, match="no field flow_c"):
        setpoint.changed(flow_c=30.0)
