"""The database's retention, schema versions, damage and write failures."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from heatshift import HeatshiftError
from heatshift.io.records_db import SCHEMA_VERSION
from heatshift.service.store.database import Store

from rig import records
from support import START_S

DAY_S = 86_400


def test_retention_counts_days_with_records_so_a_wrong_clock_deletes_nothing(tmp_path):
    with closing(Store(tmp_path)) as store:
        for day in [*range(100, 110), 9000]:
            store.add("measurements", (day * DAY_S, *[None] * 12))
            store.add("plans", (day * DAY_S, "a new step", "{}"))
        store.commit()
        store.prune(30)
        assert len(records(tmp_path, "SELECT 1 FROM measurements")) == 11
        store.prune(3)
    for table in ("measurements", "plans"):
        days = records(tmp_path, f"SELECT time_s / {DAY_S} FROM {table}")
        assert days == [(107,), (108,), (109,), (9000,)]


def test_the_service_keeps_to_its_retention(make):
    rig = make({"service.retention_days": 1}).start()
    rig.run(72, every_s=3600)
    assert rig.column("SELECT min(time_s) FROM setpoints") == [START_S + 2 * DAY_S]


def test_a_later_schema_is_refused_and_left_as_it_is(tmp_path):
    Store(tmp_path).close()
    records(tmp_path, f"PRAGMA user_version = {SCHEMA_VERSION + 1}")
    before = (tmp_path / "heatshift.db").read_bytes()
    with pytest.raises(HeatshiftError, match="upgrade heatshift"):
        Store(tmp_path)
    assert (tmp_path / "heatshift.db").read_bytes() == before


def test_damaged_records_are_kept_aside_and_the_heating_goes_on(make):
    rig = make()
    rig.folder.mkdir()
    (rig.folder / "heatshift.db").write_bytes(b"no database" * 1000)
    rig.start().run(1)
    assert "damaged-1.db" in rig.alarms["records"]
    assert (rig.folder / "damaged-1.db").read_bytes() == b"no database" * 1000
    assert len(rig.column("SELECT 1 FROM plans")) == rig.unit.steps == 2


def test_records_wait_while_they_cannot_be_written(rig):
    rig.run()
    with closing(sqlite3.connect(rig.folder / "heatshift.db")) as other:
        rig.cycle.store._connection.execute("PRAGMA busy_timeout = 0")
        other.execute("BEGIN EXCLUSIVE")
        rig.run(2)
    assert (list(rig.alarms), rig.unit.steps) == (["disk"], 3)
    rig.step(60)
    assert (rig.alarms, len(rig.column("SELECT 1 FROM measurements"))) == ({}, 11)


def write_version_1(folder, edit=""):
    with closing(sqlite3.connect(folder / "heatshift.db")) as connection:
        connection.executescript(Path(__file__).with_name("state_v1.sql").read_text() + edit)


def test_a_migration_that_fails_changes_nothing_and_the_state_is_still_whole(tmp_path):
    """The trigger stands for a disk that fills up after the first of the two states."""
    write_version_1(
        tmp_path,
        "CREATE TRIGGER full BEFORE UPDATE ON memory WHEN old.name = 'courier' "
        "BEGIN SELECT RAISE(FAIL, 'disk is full'); END",
    )
    before = records(tmp_path, "SELECT * FROM memory")
    with closing(Store(tmp_path)) as store:
        assert "disk is full" in store.fault
        assert records(tmp_path, "SELECT * FROM memory") == before
        assert records(tmp_path, "PRAGMA user_version") == [(2,)]
        meanwhile = store.load_state()
        records(tmp_path, "DROP TRIGGER full")
        store.commit()
        assert (store.fault, store.load_state()) == (None, meanwhile)
    assert meanwhile["courier"]["order"]["hold_until_s"] == 1672624920
    assert records(tmp_path, "PRAGMA user_version") == [(SCHEMA_VERSION,)]


@pytest.mark.parametrize("text", ["{", "null", '{"controller": {"estimator": 3}}'])
def test_a_garbled_state_does_not_hold_up_the_migration_of_the_rest(tmp_path, text):
    write_version_1(tmp_path, f"UPDATE memory SET value = '{text}' WHERE name = 'pilot'")
    with closing(Store(tmp_path)) as store:
        assert store.fault is None
        assert store.load_state()["courier"]["order"]["status"] == "applied"


def test_a_state_of_schema_version_1_opens_whole(make, clock):
    """The file is never written anew: it stands for what users have."""
    rig = make(preset="family-home")
    rig.folder.mkdir()
    write_version_1(rig.folder)
    shutil.copytree(rig.folder, rig.folder.with_name("before"))
    clock.advance(3660)
    rig.start().run()
    for table in ("measurements", "plans", "setpoints", "overrides"):
        before = records(rig.folder.with_name("before"), f"SELECT * FROM {table}")
        after = records(rig.folder, f"SELECT * FROM {table}")[: len(before)]
        assert [row[: len(before[0])] for row in after] == before
    assert rig.column("SELECT count(*) FROM plans") == [2]  # it goes on with the plan it had
    assert rig.status["overrides"]["holiday"]["start"] == "2023-01-05T00:00:00Z"
    assert rig.cycle.decisions.controller.state_dict()["controller"]["backoff"]["hours"] == 1
    assert rig.alarms == {}
