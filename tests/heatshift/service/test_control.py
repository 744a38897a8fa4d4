"""What the service does with readings, plans, wishes and faults."""

import json
import logging
import math
from datetime import timedelta
from itertools import groupby, pairwise

import numpy as np
import pytest

from building import Setpoint
from heatshift import simulate
from mpc.strategies.receding_horizon import RecedingHorizonController
from plant_link import protocol

from support import START, START_S, winter, write_files

PERFECT = {"forecast.foresight": "perfect"}


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


def test_each_step_gets_one_setpoint_that_outlasts_it_a_little(rig):
    rig.run(3, every_s=300)
    assert [(at_s - START_S, hold_s) for at_s, _, hold_s in rig.unit.applied] == [
        (3600 * hour, 3720) for hour in range(4)
    ]
    assert (rig.status["mode"], rig.alarms, rig.unit.releases) == ("controlling", {}, 0)
    assert len(rig.column("SELECT 1 FROM measurements")) == 37


@pytest.mark.usefixtures("plant_in_process")
def test_it_costs_what_the_simulation_does_and_its_own_sum_is_right(make, files):
    rig = make().start()
    rig.run(96)
    simulated = simulate(**files, start=START, days=4, settings=PERFECT, baseline=False).result
    kwh = np.diff(rig.column("SELECT electricity_meter_kwh FROM measurements")[::4])
    cost = kwh @ ((winter(6)["price_eur_mwh"][:96] / 1000 + 0.15) * 1.19)
    assert rig.status["costs"]["total"]["cost"] == pytest.approx(cost, abs=1e-3)
    assert rig.status["costs"]["total"]["electricity_kwh"] == pytest.approx(kwh.sum())
    stored_kwh = rig.unit.truths[-1].stored_kwh - rig.unit.truths[0].stored_kwh
    assert cost - 0.075 * stored_kwh == pytest.approx(simulated.score.net_cost, rel=0.03)
    assert min(rig.unit.rooms_c) > 19.9


@pytest.mark.parametrize("preset", ["family-home", "sg-ready", "old-house"])
def test_each_preset_runs_and_says_why(make, preset):
    rig, reasons = make(preset=preset).start(), set()
    rig.run()
    for _ in range(60):
        rig.step(1800)
        reasons.add(rig.status["reason"].split()[0])
        assert rig.alarms == {}
    assert len(reasons) > 1
    assert rig.unit.rooms_c[-1] > rig.status["plan"]["zone_min_c"][0] - 0.3
    if preset == "sg-ready":
        assert all(order == Setpoint(sg_ready=order.sg_ready) for _, order, _ in rig.unit.applied)


def test_d1_bad_room_readings_cost_no_setpoint_and_give_one_warning(rig, caplog, monkeypatch):
    readings = iter([20.5, "unavailable", "unknown", "", None, math.nan, 20.4])
    honest = protocol.reading_to_json

    def as_it_comes(reading):
        message = honest(reading)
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
    assert len(warnings(caplog)) == 1
    assert rig.alarms == {}


def test_d2_an_old_stamp_hands_the_unit_over_until_readings_are_fresh(rig):
    rig.run(1)
    rig.unit.lies = {"time": START - timedelta(hours=5)}
    rig.step(60)
    assert "6.0 h old" in rig.alarms["blind"]
    assert (rig.status["mode"], rig.unit.releases) == ("handed_over", 1)
    rig.run(2)
    assert (len(rig.unit.applied), rig.unit.releases) == (2, 1)
    rig.unit.lies = {}
    rig.step(60)
    assert (len(rig.unit.applied), rig.alarms) == (3, {})


@pytest.mark.parametrize("reading", [None, 85.0, -127.0, 0.0])
def test_d2_without_a_room_reading_since_the_start_nothing_is_sent(rig, reading):
    rig.unit.lies = {"zone_temp_c": reading}
    rig.run(2)
    assert "room temperature" in rig.alarms["blind"]
    assert (rig.status["mode"], rig.unit.applied) == ("handed_over", [])


def test_d2_a_steady_reading_with_fresh_stamps_runs_on(rig):
    rig.unit.lies = {"zone_temp_c": 21.0}
    rig.run(12, every_s=3600)
    assert (len(rig.unit.applied), rig.alarms) == (13, {})


def test_a_room_sensor_that_stays_dead_hands_over_after_six_hours(rig):
    rig.run()
    rig.unit.lies = {"zone_temp_c": None}
    rig.run(5.75)
    assert rig.status["mode"] == "controlling"
    rig.step(900)
    assert (rig.status["mode"], rig.unit.releases) == ("handed_over", 1)


@pytest.mark.parametrize("sensor", ["tank_temp_c", "outdoor_temp_c", "heat_meter_kwh"])
@pytest.mark.parametrize("accepts", ["power", "temperature"])
def test_another_dead_sensor_is_an_alarm_and_the_house_stays_warm(make, sensor, accepts):
    rig = make({"unit.accepts": accepts}).start()
    rig.run()
    rig.unit.lies = {sensor: -127.0}
    rig.run(36, every_s=3600)
    assert (list(rig.alarms), rig.status["mode"]) == ([sensor], "controlling")
    assert 19.7 < min(rig.unit.rooms_c) < max(rig.unit.rooms_c) < 22.3


def test_a_room_that_strays_gets_a_new_plan_within_the_step(rig):
    rig.run(0.25)
    rig.unit.lies = {"zone_temp_c": 19.5}
    rig.step(300)
    rig.step(300)
    assert rig.column("SELECT cause FROM plans") == ["a new step", "the room strayed from the plan"]
    (_, before, _), (at_s, after, hold_s) = rig.unit.applied
    assert (at_s - START_S, hold_s) == (1200, 2520)
    assert after.hp_heat_kw > before.hp_heat_kw + 2


def test_new_prices_in_a_file_get_a_new_plan_within_the_step(rig, files):
    rig.run(0.25)
    table = winter(6)
    table.iloc[0, 0] = -400
    write_files(table, files["prices"].parent)
    rig.run(0.1, every_s=60)
    assert rig.column("SELECT cause FROM plans") == ["a new step", "new prices"]
    assert rig.status["price_per_kwh"] == pytest.approx((-0.4 + 0.15) * 1.19)
    assert rig.unit.applied[1][1].hp_heat_kw > rig.unit.applied[0][1].hp_heat_kw + 2


def test_a_price_file_gives_nothing_away_before_its_publication(rig):
    rig.run(11.75)
    assert rig.column("SELECT max(time_s) FROM prices") == [START_S + 23 * 3600 - 900]
    assert rig.status["plan"]["is_published"] == [True] * 12 + [False] * 12
    rig.run(0.5)
    assert rig.status["plan"]["is_published"] == [True] * 24


def test_p5_revisions_and_restarts_at_any_moment_keep_the_minimum_times(make, clock):
    pump = {"heat_pump.min_run_minutes": 30, "heat_pump.min_rest_minutes": 20}
    rig, random = make(pump | {"run.step_minutes": 15}).start(), np.random.default_rng(0)
    for cycle in range(150):
        # The unit does not tell how long it has run, and the room calls for ever other orders.
        rig.unit.lies = {"compressor_on_s": None, "zone_temp_c": random.choice([19.4, 22.5])}
        rig.override("boost", 0.01 * cycle)
        rig.step(int(random.choice([150, 150, 300])) if cycle else 400)
        if cycle % 50 == 24:
            rig.start()
    orders = [(at_s, order.hp_heat_kw) for at_s, order, _ in rig.unit.applied]
    orders = [(at_s, kw > 0) for at_s, kw in orders if kw is not None]
    switches = [next(spell) for _, spell in groupby(orders, key=lambda order: order[1])][1:]
    assert len(switches) > 8
    assert any(at_s % 900 > 60 for at_s, _ in switches)
    for (at_s, on), (next_s, _) in pairwise(switches):
        assert next_s - at_s >= (1800 if on else 1200) - 60


def test_observing_plans_and_records_and_d5_sends_nothing(make):
    rig = make(observe=True).start()
    rig.run(6)
    rig.override("pause", 1)
    rig.run(2)
    rig.cycle.courier.stop(int(rig.clock.time()))
    assert (rig.unit.applied, rig.unit.releases) == ([], 0)
    assert len(rig.column("SELECT 1 FROM plans WHERE cause = 'a new step'")) == 9
    assert set(rig.column("SELECT outcome FROM setpoints")) == {"withheld"}
    assert rig.status["reason"].startswith("Only observing. heatshift would be ")


def test_a_pause_hands_over_at_once_outlasts_a_restart_and_expires(rig):
    rig.run(0.25)
    rig.override("pause", 2)
    rig.run(1)
    assert (len(rig.unit.applied), rig.unit.releases, rig.status["mode"]) == (1, 1, "paused")
    rig.start().run(0.75)
    assert (len(rig.unit.applied), rig.alarms) == (1, {})
    rig.step(900)
    assert (len(rig.unit.applied), rig.status["overrides"]) == (2, {})


def test_a_boost_warms_the_room_without_the_element_and_expires(make, clock):
    ends_c = {}
    for hours in (0, 6):
        clock.now_s = float(START_S)
        rig = make({"initial.zone_temp_c": 20.3}, state=str(hours)).start()
        rig.run(16.25)
        rig.override("boost", hours)
        rig.run(0.25)
        assert ("boost" in rig.status["reason"]) == bool(hours)
        rig.run(5.75)
        ends_c[hours] = rig.unit.rooms_c[-1]
        assert rig.unit.truths[-1].heater_kwh == 0
        assert rig.status["overrides"] == {}
    assert ends_c[6] > ends_c[0] + 0.7


def test_a_holiday_saves_heat_and_the_house_is_warm_when_it_ends(rig):
    rig.run()
    rig.override("holiday", 96)
    rig.run(96, every_s=3600)
    assert min(rig.unit.rooms_c) < 18
    assert rig.unit.rooms_c[-1] > 19.8
    assert rig.column("SELECT name FROM alarms") == []


def test_a_room_near_its_safety_minimum_is_left_to_the_unit_until_it_recovers(make):
    rig = make({"initial.zone_temp_c": 17.5}).start()
    rig.run(1)
    assert "safety minimum is 17" in rig.alarms["cold"]
    assert rig.unit.applied == []
    rig.run(20)
    assert (rig.alarms, rig.status["mode"]) == ({}, "controlling")
    assert min(rig.unit.rooms_c) > 17


def test_a_controller_that_raises_hands_over_and_starts_anew(rig, monkeypatch):
    rig.run(0.5)
    with monkeypatch.context() as broken:
        broken.setattr(RecedingHorizonController, "decide", lambda *_: 1 / 0)
        rig.run(1)
    assert "ZeroDivisionError" in rig.alarms["controller"]
    assert (len(rig.unit.applied), rig.unit.releases) == (1, 1)
    rig.run(0.25)
    assert (len(rig.unit.applied), rig.status["mode"], rig.alarms) == (2, "controlling", {})


def test_a_refusal_is_one_alarm_and_is_tried_again(rig, caplog):
    rig.unit.refuses = True
    rig.run(3, every_s=300)
    assert "its fuse" in rig.alarms["refusal"]
    assert len(warnings(caplog)) == 1
    rig.unit.refuses = False
    rig.run(0.25, every_s=300)
    assert (len(rig.unit.applied), rig.status["mode"], rig.alarms) == (1, "controlling", {})


@pytest.mark.parametrize("jump_h", [-2.5, 0.2, 30])
def test_a_clock_that_jumps_is_an_alarm_and_loses_no_record(rig, clock, jump_h):
    rig.run(3)
    clock.now_s += 3600 * jump_h
    rig.step(60)
    assert f"{60 * jump_h:+,.0f} minutes" in rig.alarms["clock"]
    assert len(rig.unit.applied) == 5
    rig.run(4)
    assert (rig.status["mode"], rig.alarms) == ("controlling", {})
    assert len(rig.column("SELECT 1 FROM measurements")) == 13 + 1 + 17
    assert min(rig.unit.rooms_c) > 19.8


@pytest.mark.parametrize(("day", "hours"), [("2023-03-26", 23), ("2023-10-29", 25)])
def test_a_clock_change_has_its_own_count_of_steps(make, clock, tmp_path, day, hours):
    table = winter(4)
    table.index += np.datetime64(day) - np.datetime64("2023-01-03")
    files = write_files(table, tmp_path / "change")
    midnight = np.datetime64(day) - np.timedelta64(1 if hours == 23 else 2, "h")
    clock.now_s = float(midnight.astype("datetime64[s]").astype(int))
    rig = make({"run.start": day}, files=files).start()
    rig.run(hours - 0.25)
    costs = rig.status["costs"]
    assert costs["today"] == costs["total"]
    assert len({at_s // 3600 for at_s, _, _ in rig.unit.applied}) == hours
    rig.step(900)
    assert (rig.status["costs"]["today"]["cost"], rig.alarms) == (0, {})


@pytest.mark.parametrize(
    ("counts", "kwh"),
    [
        ([2400, 0, None, None, None, None, None, None, None, None, 2405], 5),
        ([3, 0, 3.5, 4], 1),
        ([2400, 2401, 0, 1, 2], 3),
        ([10, 11, 90_000, 90_001], 2),
    ],
)
def test_a_meter_that_blinks_or_is_replaced_adds_nothing_to_the_cost(rig, counts, kwh):
    for count in counts:
        rig.unit.lies = {"electricity_meter_kwh": count}
        rig.step()
    assert rig.status["costs"]["total"]["electricity_kwh"] == kwh


def test_a_fault_anywhere_in_a_cycle_hands_over(rig, monkeypatch):
    rig.run()
    monkeypatch.setattr("heatshift.service.history.Metering.take", lambda *_: [][0])
    rig.run(1)
    assert ("IndexError" in rig.alarms["controller"], rig.unit.releases) == (True, 1)


def test_the_status_claims_no_more_than_is_known(rig, clock):
    rig.run()
    described = rig.unit.describe() | {"holding": False, "stuck": True, "faults": ["it is away"]}
    rig.unit.describe = lambda: described
    rig.step(60)
    assert "dropped its setpoint: it is away" in rig.alarms["refusal"]
    assert "cannot be reached" in rig.status["reason"]
    assert "last order" in rig.alarms["stuck"]
    clock.advance(7200)
    assert rig.status["measurement"]["zone_temp_c"] is None


def test_a_sensor_that_is_gone_for_a_week_stops_alarming(rig):
    rig.run()
    rig.unit.lies = {"tank_temp_c": None}
    rig.step()
    assert list(rig.alarms) == ["tank_temp_c"]
    rig.cycle._sensors._good_s["tank_temp_c"] -= 7 * 86_400
    rig.step()
    assert rig.alarms == {}


def test_a_new_weather_file_is_noticed_at_once(rig, files):
    rig.run(0.25)
    write_files(winter(6).assign(temp_c=-9.0), files["weather"].parent)
    rig.step(60)
    assert rig.cycle.parts.history.at("issued_temp_c", START_S + 7200) == -9
