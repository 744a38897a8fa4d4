"""Cold and faults return the unit to its onboard control."""

from mpc.strategies.receding_horizon import RecedingHorizonController

from rig import logged_warnings


def test_a_room_near_its_safety_minimum_is_left_to_the_unit_until_it_recovers(make):
    rig = make({"initial.zone_temp_c": 17.5}).start()
    rig.run(1)
    assert "safety minimum is 17" in rig.alarms["cold"]
    assert rig.unit.applied == []
    rig.run(20)
    assert (rig.alarms, rig.status["mode"]) == ({}, "controlling")
    assert min(rig.unit.zone_temps_c) > 17


def test_a_controller_that_raises_releases_the_unit_and_is_reset(rig, monkeypatch):
    rig.run(0.5)
    with monkeypatch.context() as broken:
        broken.setattr(RecedingHorizonController, "decide", lambda *_: 1 / 0)
        rig.run(1)
    assert "ZeroDivisionError" in rig.alarms["controller"]
    assert (rig.unit.steps, rig.unit.releases) == (1, 1)
    rig.run(0.25)
    assert (rig.unit.steps, rig.status["mode"], rig.alarms) == (2, "controlling", {})


def test_a_refusal_is_one_alarm_and_is_tried_again(rig, caplog):
    rig.unit.refuses = True
    rig.run(3, every_s=300)
    assert "its fuse" in rig.alarms["refusal"]
    assert len(logged_warnings(caplog)) == 1
    rig.unit.refuses = False
    rig.run(0.25, every_s=300)
    assert (len(rig.unit.applied), rig.status["mode"], rig.alarms) == (1, "controlling", {})


def test_a_fault_anywhere_in_a_cycle_releases_the_unit(rig, monkeypatch):
    rig.run()
    monkeypatch.setattr("heatshift.service.store.metering.Metering.record", lambda *_, **__: [][0])
    rig.run(1)
    assert ("IndexError" in rig.alarms["controller"], rig.unit.releases) == (True, 1)
