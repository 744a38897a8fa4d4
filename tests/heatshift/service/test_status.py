"""What the status reports."""

import pytest

from building import Setpoint
from heatshift.service.ui.page import status_html


@pytest.mark.parametrize("preset", ["family-home", "sg-ready", "old-house"])
def test_each_preset_runs_and_explains_its_plan(make, preset):
    rig, reasons = make(preset=preset).start(), set()
    rig.run()
    for _ in range(60):
        rig.step(1800)
        reasons.add(rig.status["reason"].split()[0])
        assert rig.alarms == {}
    assert len(reasons) > 1
    assert rig.unit.zone_temps_c[-1] > rig.status["plan"]["zone_min_c"][0] - 0.3
    if preset == "sg-ready":
        assert all(
            setpoint == Setpoint(sg_ready=setpoint.sg_ready) for _, setpoint, _ in rig.unit.applied
        )


def test_the_status_claims_no_more_than_is_known(rig, clock):
    rig.run()
    described = rig.unit.describe() | {"holding": False, "stuck": True, "faults": ["it is away"]}
    rig.unit.describe = lambda: described
    rig.step(60)
    assert list(rig.alarms) == ["stuck"]
    assert "cannot reach" in rig.status["reason"]
    assert all(words in rig.alarms["stuck"] for words in ("it is away", "may still be set to"))
    clock.advance(7200)
    assert rig.status["measurement"]["zone_temp_c"] is None


def test_a_unit_that_falls_silent_is_one_alarm_and_its_last_readings_stay(rig):
    rig.run(1)
    last = rig.status["measurement"]
    rig.unit.false_readings = dict.fromkeys(last.keys() - {"time"})
    rig.run(4)
    assert (list(rig.alarms), rig.status["last_readings"]) == (["unreachable"], last)
    assert rig.status["plan"] is None
    rig.unit.false_readings = {}
    rig.run(1)
    assert (rig.alarms, len(rig.status["past_alarms"])) == ({}, 1)


def test_what_the_unit_does_is_told_by_its_meter_and_not_by_the_plan(rig):
    rig.override("holiday")
    rig.run(0.5, every_s=60)
    assert rig.status["reason"].startswith("Resting.")
    kwh = rig.status["measurement"]["electricity_meter_kwh"]
    for kw, words in (1.2, "Heating with 1.2 kW of electricity."), (9, "by its backup heater"):
        for _ in range(15):
            kwh += kw / 60
            rig.unit.false_readings = {"electricity_meter_kwh": kwh, "compressor_off_s": 0}
            rig.step(60)
        assert words in rig.status["reason"]
    assert rig.status["planned_heat_kw"] < 0.1


@pytest.mark.parametrize("unit", [{}, {"accepts": "temperature", "writes_per_day": 20}])
def test_a_boost_on_a_heated_floor_lasts_until_it_is_felt(make, clock, unit):
    rig = make({"unit": unit}).start()
    rig.run(19, every_s=300)
    before_c = rig.unit.zone_temps_c[-1]
    rig.override("boost", 1)
    rig.step(60)
    boost = rig.status["overrides"]["boost"]
    assert (boost["until"], boost["target_c"] > before_c + 0.7) == (boost["felt"], True)
    while rig.status["overrides"]:
        rig.step(300)
    assert rig.unit.zone_temps_c[-1] > before_c + 0.3


def test_the_days_add_up_to_the_week_and_the_past_keeps_its_band(rig):
    rig.override("holiday", 12)
    rig.run(30)
    rig.cycle.settings.set_band(min_temp_c=21)
    rig.run(2)
    costs, week = rig.status["costs"], rig.status["week"]
    assert week["days"]["cost"][-1] == pytest.approx(costs["today"]["cost"], abs=0.005)
    assert sum(week["days"]["cost"]) == pytest.approx(costs["week"]["cost"], abs=0.01)
    assert week["zone_min_c"][-32:] == [*[15] * 12, *[20] * 18, 20.75, 21]


def test_a_past_alarm_of_a_cold_room_tells_its_worst_and_its_length(rig):
    for room_c in (17.0, 16.2, 17.1, 20.0):
        rig.unit.false_readings = {"zone_temp_c": room_c}
        rig.step(1800)
    assert "for 1 h 30 min:</b> The room fell to 16.2 °C." in status_html(rig.status)
