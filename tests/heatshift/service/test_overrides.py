"""Boost, holiday and pause."""

import sqlite3

import pytest

from heatshift import HeatshiftError
from heatshift.service.owner.overrides import request_override

from support import START_S


def test_a_pause_releases_the_unit_at_once_outlasts_a_restart_and_expires(rig):
    rig.run(0.25)
    rig.unit.applied.clear()
    rig.override("pause", 2)
    rig.run(1)
    assert (rig.unit.applied, rig.unit.releases, rig.status["mode"]) == ([], 1, "paused")
    rig.start().run(0.75)
    assert (rig.unit.applied, rig.alarms) == ([], {})
    rig.step(900)
    assert (len(rig.unit.applied), rig.status["overrides"]) == (1, {})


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
        ends_c[hours] = rig.unit.zone_temps_c[-1]
        assert rig.unit.truths[-1].heater_kwh == 0
        assert rig.status["overrides"] == {}
    assert ends_c[6] > ends_c[0] + 0.7


def test_a_holiday_saves_heat_and_the_house_is_warm_when_it_ends(rig):
    rig.run()
    rig.override("holiday", 96)
    rig.run(96, every_s=3600)
    assert min(rig.unit.zone_temps_c) < 18
    assert rig.unit.zone_temps_c[-1] > 19.8
    assert rig.column("SELECT name FROM alarms") == []


def test_overrides_outlast_damage_and_new_ones_are_still_seen(rig):
    rig.override("holiday", 100)
    rig.run()
    cycle = rig.cycle
    cycle.overrides.read_new()
    damage = sqlite3.DatabaseError("malformed")
    damage.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    cycle.store._reset_if_damaged(damage)
    cycle.overrides.read_new()
    rig.step(60)
    request_override(rig.folder, "pause", None, None, "2023-01-02T05:00")
    cycle.overrides.read_new()
    assert rig.status["overrides"]["pause"]["until"] == "2023-01-02T04:00:00Z"
    assert rig.start().status["overrides"].keys() == {"holiday", "pause"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("holiday", None, "9999-12-30", None), "over a year ahead"),
        (("holiday", None, None, "2022-01-01"), "must end after it starts"),
        (("boost", 25, None, None), "within 24 hours"),
        (("pause", float("nan"), None, None), "must end after"),
        (("pause", None, None, "soon"), "until: 'soon' is not a date"),
    ],
)
def test_an_invalid_override_is_not_stored(rig, arguments, words):
    rig.run()
    with pytest.raises(HeatshiftError, match=words):
        request_override(rig.folder, *arguments)
    assert rig.column("SELECT 1 FROM overrides") == []


def test_a_band_that_is_set_live_outlasts_a_restart_but_not_an_edit_of_the_scenario(make):
    rig = make({}).start()
    rig.run()
    rig.cycle.settings.set_band(min_temp_c=21.0)
    rig.step(300)
    assert set(rig.status["plan"]["zone_min_c"]) == {21.0}
    assert rig.start().status["comfort"] == {"min_temp_c": 21.0, "max_temp_c": 22.0}
    assert rig.start(**{"comfort.min_temp_c": 19.5}).status["comfort"]["min_temp_c"] == 19.5
