"""A unit's response to its orders, on made-up meters that are read every five minutes."""

import math
from datetime import UTC, datetime

import numpy as np
import pytest

from building import Home, Measurement
from building.onboard_control import OnboardControl
from heatshift.service.diagnosis.response import ResponseMonitor, has_stopped_following
from mpc.interface import ExpectedResponse


def first_alarm_h(expected, flow_c, heat_kw, interface="temperature"):
    """Each argument is a function of the hour. Returns when the monitor first finds a fault."""
    monitor, kwh = ResponseMonitor(Home(unit=OnboardControl(accepts=interface))), 0.0
    for tick in range(12 * 96):
        hour, time = tick / 12, datetime.fromtimestamp(300 * tick, UTC)
        kwh += heat_kw(hour) / 12
        readings = {"tank_temp_c": flow_c(hour), "outdoor_temp_c": 0.0, "heat_meter_kwh": kwh}
        monitor.observe(Measurement(time=time, zone_temp_c=20.0, **readings), expected(hour))
        if monitor.is_heating_unasked or monitor.missing_kwh:
            return hour
    return math.inf


def test_a_unit_that_heats_above_the_ordered_flow_is_found_though_no_rest_is_ordered():
    order = ExpectedResponse(flow_c=30.0)
    assert 24 < first_alarm_h(lambda _: order, lambda h: 30 + 6 * (h > 24), lambda _: 4) < 27


def test_a_unit_that_overshoots_in_each_short_run_is_sound():
    order, runs = ExpectedResponse(flow_c=30.0), lambda h: h % 1 < 0.3
    assert first_alarm_h(lambda _: order, lambda h: 28 + 9 * runs(h), lambda h: 9 * runs(h)) > 96


@pytest.mark.parametrize(("block_h", "alarm_h"), [(2, math.inf), (3, 12.25)])
def test_missing_heat_is_a_fault_only_once_it_outlasts_a_grid_block(block_h, alarm_h):
    order, heats = ExpectedResponse(heat_kw=4.0), lambda h: not 10 < h <= 10 + block_h
    found_h = first_alarm_h(lambda _: order, lambda _: 30, lambda h: 4 * heats(h), "power")
    assert found_h == pytest.approx(alarm_h, abs=0.26)


@pytest.mark.parametrize("last_day", ["follows", "own_curve", "steady_orders", "never_followed"])
def test_a_unit_that_stops_following_is_found_by_its_own_past(last_day):
    random, is_last = np.random.default_rng(0), np.arange(408) >= 384
    ordered_kw = np.where(is_last & (last_day == "steady_orders"), 9, random.uniform(0, 6, 408))
    is_own = (is_last & (last_day != "follows")) | (last_day == "never_followed")
    heat_kw = np.where(is_own, 6, 0.8 * ordered_kw + 1) + random.normal(0, 0.5, 408)
    assert has_stopped_following(ordered_kw, heat_kw, Home()) == (last_day == "own_curve")
