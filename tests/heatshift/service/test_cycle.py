"""The service's cycle through steps, restarts and jumps of the clock."""

from itertools import pairwise

import pytest

from support import START_S


def test_each_step_gets_a_setpoint_and_a_correction_that_outlast_it_a_little(rig):
    rig.run(3, every_s=300)
    sent = [(at_s - START_S, hold_s) for at_s, _, hold_s in rig.unit.applied]
    assert [one for one in sent if one[0] % 3600 == 0] == [(3600 * n, 3720) for n in range(4)]
    assert {at_s % 3600 + hold_s for at_s, hold_s in sent} == {3720}
    assert len(sent) > 4
    # A correction that changes nothing is not sent.
    assert all(a[1] != b[1] for a, b in pairwise(rig.unit.applied) if b[0] % 3600)
    assert rig.column("SELECT cause FROM plans") == ["a new step"] * 4
    assert (rig.status["mode"], rig.alarms, rig.unit.releases) == ("controlling", {}, 0)
    assert len(rig.column("SELECT 1 FROM measurements")) == 37


def test_observing_plans_and_records_but_sends_nothing(make):
    rig = make(observe=True).start()
    rig.run(6)
    rig.override("pause", 1)
    rig.run(2)
    rig.cycle.sender.stop(int(rig.clock.time()))
    assert (rig.unit.applied, rig.unit.releases) == ([], 0)
    assert len(rig.column("SELECT 1 FROM plans WHERE cause = 'a new step'")) == 9
    assert set(rig.column("SELECT outcome FROM setpoints")) == {"withheld"}
    assert "Only observing. The heat pump runs by its own settings." in rig.status["reason"]


@pytest.mark.parametrize("jump_h", [-2.5, 0.2, 30])
def test_a_clock_that_jumps_is_an_alarm_and_loses_no_record(rig, clock, jump_h):
    rig.run(3)
    sent = len(rig.unit.applied)
    clock.now_s += 3600 * jump_h
    rig.unit.plant._shift_s += round(3600 * min(jump_h, 0))  # or it would wait for the clock
    rig.step(60)
    assert f"{60 * jump_h:+,.0f} minutes" in rig.alarms["clock"]
    assert len(rig.unit.applied) == sent + 1
    rig.run(4)
    assert (rig.status["mode"], rig.alarms) == ("controlling", {})
    assert len(rig.column("SELECT 1 FROM measurements")) == 13 + 1 + 17
    assert min(rig.unit.zone_temps_c) > 19.8


@pytest.mark.parametrize("preset", [None, "family-home"])
def test_after_a_kill_it_goes_on_where_it_was(make, clock, preset):
    setpoints = []
    for state in ("steady", "killed"):
        clock.now_s = float(START_S)
        # With losses at a start, the first plan after a restart may put off one that is marginal.
        rig = make({"heat_pump.part_load": "none"}, state=state, preset=preset).start()
        rig.run(20.5, every_s=1800)
        learnt = rig.cycle.decisions.controller.state_dict()
        if state == "killed":
            rig.start().run()
            assert rig.cycle.decisions.controller.state_dict() == learnt
        rig.run(4, every_s=1800)
        setpoints.append([(at_s, setpoint.hp_heat_kw) for at_s, setpoint, _ in rig.unit.applied])
    setpoints = [[one for one in sent if one[0] % 3600 == 0] for sent in setpoints]
    assert [at_s for at_s, _ in setpoints[0]] == [at_s for at_s, _ in setpoints[1]]
    assert sum(kw for _, kw in setpoints[1][-4:]) == pytest.approx(
        sum(kw for _, kw in setpoints[0][-4:]), rel=0.1, abs=0.5
    )


def test_the_scenario_may_change_between_two_runs(rig):
    rig.run(2)
    changes = {"run.step_minutes": 15, "hot_water.volume_l": 200, "control.strategy": "tc-mpc"}
    rig.start(**changes).run(1)
    rig.start(
        **{"hot_water.volume_l": 0, "unit.accepts": "sg_ready", "control.strategy": "economic"}
    )
    rig.run(1)
    assert rig.column("SELECT name FROM alarms") == []
    assert rig.unit.applied[-1][1].sg_ready


def test_an_alarm_that_was_open_at_a_kill_gets_its_end(rig):
    rig.unit.false_readings = {"zone_temp_c": None}
    rig.run()
    rig.unit.false_readings = {}
    rig.start().step(60)
    assert rig.column("SELECT text IS NULL FROM alarms") == [0, 1]
