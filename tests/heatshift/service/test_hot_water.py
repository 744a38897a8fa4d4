"""Hot water in the service: holidays, disinfection, and what the plant takes."""

import json
import re
from dataclasses import replace

import pytest

from building.signals import FieldLimits
from heatshift.service.ui.page import status_html

from rig import records
from support import eventually, run_command

TANK = {"hot_water.volume_l": 200}
BY_OFFSET = {"unit.accepts": ["curve_offset"], "unit.takes": ["curve_offset_k"]}


def with_range(rig, low_c, high_c):
    """Make the plant state a range for the hot water's target and keep to it, as a bridge does."""
    describe, apply = rig.unit.describe, rig.unit.apply
    limits = {"limits": {"hot_water_temp_c": {"min": low_c, "max": high_c}}}

    def clamped(setpoint, hold_s):
        target_c = setpoint.hot_water_temp_c
        target_c = target_c and FieldLimits(low_c, high_c).nearest(target_c)
        return apply(replace(setpoint, hot_water_temp_c=target_c), hold_s)

    rig.unit.describe, rig.unit.apply = lambda: describe() | limits, clamped
    return rig


def targets_c(rig):
    return [setpoint.hot_water_temp_c for _, setpoint, _ in rig.unit.applied]


@pytest.mark.parametrize(("lowest_c", "hours", "ends_early"), [(35, 48, False), (40, 500, True)])
def test_in_a_holiday_the_tank_stays_hot_and_is_disinfected_for_the_return(
    make, lowest_c, hours, ends_early
):
    rig = with_range(make(TANK | {"hot_water.kwh_per_day": 0}), lowest_c, 65).start()
    rig.override("holiday", hours)
    rig.run(47, every_s=3600)
    assert min(targets_c(rig)) >= 55
    assert min(truth.hot_water.temp_c for truth in rig.unit.truths[3:]) > 49.5
    assert rig.unit.truths[-1].hot_water.disinfections == (0 if ends_early else 1)
    rig.override("holiday", 0)
    rig.cycle.store.commit()
    rig.start().run(12, every_s=3600)  # a cold house is first handed back to warm up
    assert rig.unit.truths[-1].hot_water.disinfections == 1


def test_a_disinfection_beyond_the_units_range_is_given_up_also_across_a_restart(make):
    rig = with_range(make(TANK), 40, 58).start(**{"hot_water.legionella_days": 1})
    while 58 not in targets_c(rig):
        rig.step()
    rig.run(2, every_s=3600)
    rig.start().run(4, every_s=3600)
    assert targets_c(rig)[-1] <= 55
    assert re.search(r"given up at 5[78]\.\d °C, short of 60 °C", rig.alarms["disinfection"])
    rig.unit.false_readings = {"hot_water_peak_c": 62.0}  # the unit's own cycle
    rig.step()
    assert "disinfection" not in rig.alarms


def test_a_unit_that_stops_exactly_at_the_target_has_not_failed(make):
    rig = make(TANK).start(**{"hot_water.legionella_days": 1})
    while 60 not in targets_c(rig):
        rig.step()
    rig.unit.false_readings = {"hot_water_temp_c": 60.0, "hot_water_peak_c": 60.0}
    rig.run(5, every_s=3600)
    assert targets_c(rig)[-1] <= 55
    assert "disinfection" not in rig.alarms


def test_a_disinfection_that_is_never_sent_has_not_failed(make):
    rig = make(TANK, observe=True).start(**{"hot_water.legionella_days": 1})
    rig.run(30, every_s=3600)
    assert "disinfection" not in rig.alarms


def test_outputs_that_the_scenario_does_not_list_are_used(make):
    rig = make(TANK | {"unit.accepts": ["curve_offset"]}).start(**BY_OFFSET)
    rig.run()
    assert targets_c(rig)[0] >= 50
    assert any(rig.status["plan"]["hot_water_kw"])


def test_a_tank_that_the_scenario_lacks_is_pointed_out(make):
    rig = make(TANK).start(**{"hot_water.volume_l": 0})
    rig.run()
    assert any("Set hot_water.volume_l" in notice for notice in rig.status["notices"])


def test_the_plan_shows_no_hot_water_that_cannot_be_ordered(make):
    rig = make(TANK | BY_OFFSET).start()
    rig.run()
    assert targets_c(rig) == [None]
    assert not any(rig.status["plan"]["hot_water_kw"])
    assert "rgba(0,121,140,.45)" not in status_html(rig.status)


def test_a_service_process_on_what_setup_wrote_disinfects_for_a_holidays_end(peers, tmp_path):
    house, tank = tmp_path / "house.toml", "[hot_water]\nvolume_l = 200\n"
    house.write_text(f'{tank}[unit]\naccepts = ["curve_offset"]\ntakes = ["curve_offset_k"]\n')
    unit = ["--set=hot_water.volume_l=200", "--set=unit.accepts=curve_offset"]
    clock = ["--speed", 7200, "--start", "2023-01-09"]
    plant = peers.heatshift("plant", *unit, *clock, "--bind", "tcp://127.0.0.1:*")
    service = peers.serve(plant.announcement["address"], house)
    service.status_when(lambda status: status["setpoint"])
    state = tmp_path / "state"
    assert run_command("override", "holiday", "--hours", 28, "--state", state).returncode == 0

    def times_s(target_c):
        rows = records(state, "SELECT * FROM setpoints WHERE outcome = 'applied'")
        return [row[0] for row in rows if json.loads(row[-1]).get("hot_water_temp_c") == target_c]

    ((start_s, until_s),) = records(state, "SELECT start_s, until_s FROM overrides")
    assert start_s <= eventually(lambda: times_s(60))[0] < until_s
