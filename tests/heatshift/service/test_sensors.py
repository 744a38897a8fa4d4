"""Readings that are missing, implausible or old."""

import json
import math
from datetime import timedelta

import pytest

from heatshift.service.ui.page import status_html
from plant_link import protocol

from rig import logged_warnings
from support import START


def test_bad_room_readings_cost_no_setpoint_and_give_one_warning(rig, caplog, monkeypatch):
    readings = iter([20.5, "unavailable", "unknown", "", None, math.nan, 20.4])
    to_json = protocol.reading_to_json

    def as_it_comes(reading):
        message = to_json(reading)
        message["measurement"]["zone_temp_c"] = sent
        return message

    monkeypatch.setattr(protocol, "reading_to_json", as_it_comes)
    monkeypatch.setattr(protocol, "encode", lambda message: json.dumps(message).encode())
    for step, sent in enumerate(readings):  # noqa: B007
        rig.step()
        assert len(rig.unit.applied) == step + 1
        assert rig.unit.applied[-1][1].hp_heat_kw is not None
        assert 20 < rig.status["plan"]["zone_temp_c"][0] < 21.5
    assert rig.column("SELECT zone_temp_c FROM measurements") == [20.5, *[None] * 5, 20.4]
    assert len(logged_warnings(caplog)) == 1
    assert rig.alarms == {}


def test_an_old_timestamp_releases_the_unit_until_readings_are_fresh(rig):
    rig.run(1)
    rig.unit.false_readings = {"time": START - timedelta(hours=5)}
    rig.step(60)
    assert "6.0 h old" in rig.alarms["blind"]
    assert (rig.status["mode"], rig.unit.releases) == ("handed_over", 1)
    rig.run(2)
    assert (rig.unit.steps, rig.unit.releases) == (2, 1)
    rig.unit.false_readings = {}
    rig.step(60)
    assert (rig.unit.steps, rig.alarms) == (3, {})


@pytest.mark.parametrize("reading", [None, 85.0, -127.0, 0.0])
def test_without_a_room_reading_since_the_start_nothing_is_sent(rig, reading):
    rig.unit.false_readings = {"zone_temp_c": reading}
    rig.run(2)
    assert "room temperature" in rig.alarms["blind"]
    assert (rig.status["mode"], rig.unit.applied) == ("handed_over", [])


def test_a_steady_reading_that_the_model_bears_out_runs_on(rig):
    rig.unit.false_readings = {"zone_temp_c": 21.0}
    rig.run(12, every_s=3600)
    assert (len(rig.unit.applied), rig.alarms) == (13, {})


def test_a_stuck_sensor_is_remembered_over_a_restart_until_its_reading_moves(rig):
    rig.run(2)
    rig.unit.false_readings = {"zone_temp_c": 23.0}
    rig.run(1)
    assert ("jumped" in rig.status["notices"][0], rig.status["mode"]) == (True, "controlling")
    rig.run(1.5)
    rig.start().run(0.5)
    assert (list(rig.alarms), rig.status["mode"]) == (["room_sensor"], "handed_over")
    rig.unit.false_readings = {}
    rig.run(0.5)
    assert (rig.alarms, rig.status["mode"]) == ({}, "controlling")
    past = rig.start().status["past_alarms"]
    assert [(a["name"], a["until"][11:16]) for a in past] == [("room_sensor", "05:00")]
    assert "stuck at 23.0 °C" in status_html(rig.status).partition("Past alarms")[2]


def test_hot_water_that_the_plant_does_not_report_is_a_notice(make):
    rig = make({"hot_water.volume_l": 200}).start()
    rig.run()
    assert rig.status["notices"] == []
    rig.unit.false_readings = {"hot_water_temp_c": None}
    rig.start().run()
    assert "reports no temperature of it" in rig.status["notices"][0]


def test_a_room_sensor_that_stays_dead_releases_the_unit_after_six_hours(rig):
    rig.run()
    rig.unit.false_readings = {"zone_temp_c": None}
    rig.run(5.75)
    assert rig.status["mode"] == "controlling"
    rig.step(900)
    assert (rig.status["mode"], rig.unit.releases) == ("handed_over", 1)


@pytest.mark.parametrize("sensor", ["tank_temp_c", "outdoor_temp_c", "heat_meter_kwh"])
@pytest.mark.parametrize("accepts", ["power", "temperature"])
def test_another_dead_sensor_is_an_alarm_and_the_house_stays_warm(make, sensor, accepts):
    rig = make({"unit.accepts": accepts}).start()
    rig.run()
    rig.unit.false_readings = {sensor: -127.0}
    rig.run(36, every_s=3600)
    assert (list(rig.alarms), rig.status["mode"]) == ([sensor], "controlling")
    assert 19.7 < min(rig.unit.zone_temps_c) < max(rig.unit.zone_temps_c) < 22.3


def test_a_sensor_that_is_gone_for_a_week_stops_alarming(rig):
    rig.run()
    rig.unit.false_readings = {"tank_temp_c": None}
    rig.step()
    assert list(rig.alarms) == ["tank_temp_c"]
    rig.cycle._sensors._last_valid_s["tank_temp_c"] -= 7 * 86_400
    rig.step()
    assert rig.alarms == {}
