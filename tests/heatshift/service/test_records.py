"""Restarts, lost replies, and what is kept."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from heatshift import HeatshiftError
from heatshift.io.records_db import SCHEMA_VERSION
from heatshift.service.journal import Journal
from heatshift.service.overrides import request_override
from plant_link import LinkError

from rig import records
from support import START_S

DAY_S = 86_400


@pytest.mark.parametrize("preset", [None, "family-home"])
def test_after_a_kill_it_goes_on_where_it_was(make, clock, preset):
    orders = []
    for state in ("steady", "killed"):
        clock.now_s = float(START_S)
        rig = make(state=state, preset=preset).start()
        rig.run(20.5, every_s=1800)
        learnt = rig.cycle._pilot.state_dict()
        if state == "killed":
            rig.start().run()
            assert rig.cycle._pilot.state_dict() == learnt
        rig.run(4, every_s=1800)
        orders.append([(at_s, order.hp_heat_kw) for at_s, order, _ in rig.unit.applied])
    assert [at_s for at_s, _ in orders[0]] == [at_s for at_s, _ in orders[1]]
    assert sum(kw for _, kw in orders[1][-4:]) == pytest.approx(
        sum(kw for _, kw in orders[0][-4:]), rel=0.1, abs=0.5
    )


def lose_the_reply(rig):
    send = rig.client.apply

    def unanswered(*arguments):
        send(*arguments)
        raise LinkError("no answer")

    rig.client.apply = unanswered
    rig.run()
    del rig.client.apply
    assert list(rig.alarms) == ["plant"]


@pytest.mark.parametrize("killed", [False, True])
def test_d6_a_setpoint_whose_reply_was_lost_is_not_applied_again(rig, killed):
    lose_the_reply(rig)
    if killed:
        rig.start()
    rig.step(60)
    assert (len(rig.unit.applied), rig.alarms) == (1, {})
    assert rig.column("SELECT outcome FROM setpoints") == ["sent", "applied"]


def test_d6_a_plant_that_has_restarted_gets_the_rest_of_the_step_under_a_new_id(rig):
    lose_the_reply(rig)
    rig.restart_the_link()
    rig.step(600)
    assert [hold_s for *_, hold_s in rig.unit.applied] == [3720, 3120]
    assert len(set(rig.column("SELECT request_id FROM setpoints"))) == 2


@pytest.mark.parametrize(("away_s", "cause"), [(30, None), (1200, "back in control")])
def test_d5_a_stop_hands_the_unit_back_and_a_start_takes_it_again(rig, clock, away_s, cause):
    rig.run(0.25)
    rig.cycle.courier.stop(int(clock.time()))
    rig.cycle.parts.journal.commit()
    assert rig.unit.releases == 1
    rig.start().step(away_s)
    assert [hold_s for *_, hold_s in rig.unit.applied] == [3720, 2820 - away_s]
    assert rig.column("SELECT cause FROM plans")[1:] == [cause] * bool(cause)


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


def test_retention_counts_days_with_records_so_a_wrong_clock_deletes_nothing(tmp_path):
    with closing(Journal(tmp_path)) as journal:
        for day in [*range(100, 110), 9000]:
            journal.add("measurements", (day * DAY_S, *[None] * 12))
            journal.add("plans", (day * DAY_S, "a new step", "{}"))
        journal.commit()
        journal.prune(30)
        assert len(records(tmp_path, "SELECT 1 FROM measurements")) == 11
        journal.prune(3)
    for table in ("measurements", "plans"):
        days = records(tmp_path, f"SELECT time_s / {DAY_S} FROM {table}")
        assert days == [(107,), (108,), (109,), (9000,)]


def test_the_service_keeps_to_its_retention(make):
    rig = make({"service.retention_days": 1}).start()
    rig.run(72, every_s=3600)
    assert rig.column("SELECT min(time_s) FROM setpoints") == [START_S + 2 * DAY_S]


def test_a_later_schema_is_refused_and_left_as_it_is(tmp_path):
    Journal(tmp_path).close()
    records(tmp_path, f"PRAGMA user_version = {SCHEMA_VERSION + 1}")
    before = (tmp_path / "heatshift.db").read_bytes()
    with pytest.raises(HeatshiftError, match="upgrade heatshift"):
        Journal(tmp_path)
    assert (tmp_path / "heatshift.db").read_bytes() == before


def test_damaged_records_are_kept_aside_and_the_heating_goes_on(make):
    rig = make()
    rig.folder.mkdir()
    (rig.folder / "heatshift.db").write_bytes(b"no database" * 1000)
    rig.start().run(1)
    assert "damaged-1.db" in rig.alarms["records"]
    assert (rig.folder / "damaged-1.db").read_bytes() == b"no database" * 1000
    assert len(rig.column("SELECT 1 FROM plans")) == len(rig.unit.applied) == 2


def test_records_wait_while_they_cannot_be_written(rig):
    rig.run()
    with closing(sqlite3.connect(rig.folder / "heatshift.db")) as other:
        rig.cycle.parts.journal._connection.execute("PRAGMA busy_timeout = 0")
        other.execute("BEGIN EXCLUSIVE")
        rig.run(2)
    assert (list(rig.alarms), len(rig.unit.applied)) == (["disk"], 3)
    rig.step(60)
    assert (rig.alarms, len(rig.column("SELECT 1 FROM measurements"))) == ({}, 11)


def test_a_state_of_schema_version_1_opens_whole(make, clock):
    """The file is never written anew: it stands for what users have."""
    rig = make(preset="family-home")
    rig.folder.mkdir()
    with closing(sqlite3.connect(rig.folder / "heatshift.db")) as connection:
        connection.executescript(Path(__file__).with_name("state_v1.sql").read_text())
    shutil.copytree(rig.folder, rig.folder.with_name("before"))
    clock.advance(3660)
    rig.start().run()
    for table in ("measurements", "plans", "setpoints", "overrides"):
        before = records(rig.folder.with_name("before"), f"SELECT * FROM {table}")
        assert records(rig.folder, f"SELECT * FROM {table}")[: len(before)] == before != []
    assert rig.column("SELECT count(*) FROM plans") == [2]  # it goes on with the plan it had
    assert rig.status["overrides"]["holiday"]["start"] == "2023-01-05T00:00:00Z"
    assert rig.cycle._pilot.state_dict()["controller"]["margin"]["hours"] == 1
    assert rig.alarms == {}


def test_overrides_outlast_damage_and_new_ones_are_still_seen(rig):
    rig.override("holiday", 100)
    rig.run()
    parts = rig.cycle.parts
    parts.overrides.read_new()
    damage = sqlite3.DatabaseError("malformed")
    damage.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    parts.journal._start_anew_if_damaged(damage)
    parts.overrides.read_new()
    rig.step(60)
    request_override(rig.folder, "pause", None, None, "2023-01-02T05:00")
    parts.overrides.read_new()
    assert rig.status["overrides"]["pause"]["until"] == "2023-01-02T04:00:00Z"
    assert rig.start().status["overrides"].keys() == {"holiday", "pause"}


@pytest.mark.parametrize(
    ("wish", "words"),
    [
        (("holiday", None, "9999-12-30", None), "over a year ahead"),
        (("holiday", None, None, "2022-01-01"), "must end after it starts"),
        (("boost", 25, None, None), "within 24 hours"),
        (("pause", float("nan"), None, None), "must end after"),
        (("pause", None, None, "soon"), "--until: 'soon' is not a date"),
    ],
)
def test_a_wish_that_cannot_be_is_not_stored(rig, wish, words):
    rig.run()
    with pytest.raises(HeatshiftError, match=words):
        request_override(rig.folder, *wish)
    assert rig.column("SELECT 1 FROM overrides") == []


def test_an_alarm_that_was_open_at_a_kill_gets_its_end(rig):
    rig.unit.lies = {"zone_temp_c": None}
    rig.run()
    rig.unit.lies = {}
    rig.start().step(60)
    assert rig.column("SELECT text IS NULL FROM alarms") == [0, 1]
