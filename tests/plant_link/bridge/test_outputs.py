"""Writing and restoring outputs, and the write log."""

import json

import numpy as np
import pytest

from building import Setpoint
from plant_link import LinkError, PlantError
from plant_link.bridge.outputs import WriteLog
from plant_link.bridge.plant import Bridge
from plant_link.bridge.profile import DeviceProfile
from plant_link.bridge.transport import Transports, UnreachableError
from plant_link.clock import REAL
from plant_link.state_folder import StateFolder

STORED = {
    "read": {"zone_temp_c": {"table": "input", "address": 0, "scale": 0.1}},
    "write": {"tank_temp_c": {"address": 1501, "scale": 0.1, "min": 20, "max": 50}},
}


def test_contacts_pass_through_normal_and_never_through_forced(bench):
    b = bench("sg-ready-relays")
    for state in ("recommended", "blocked"):
        b.bridge.apply(Setpoint(sg_ready=state), 900)
    assert b.writes == [("contact_2", 1), ("contact_2", 0), ("contact_1", 1)]


def test_a_target_that_jitters_for_a_day_is_written_once(bench):
    b, random = bench(STORED), np.random.default_rng(0)
    for _ in range(1440):
        b.clock.advance(60)
        b.bridge.apply(Setpoint(tank_temp_c=35.05 + random.choice([-0.05, 0.05])), 180)
    assert len(b.writes) == 1


def test_the_daily_budget_holds_across_restarts_and_never_blocks_a_release(bench):
    b = bench(STORED | {"limits": {"writes_per_day": 4}})
    b.unit._written["tank_temp_c"] = 31.0, 0.0  # the installer's setting
    for target_c in (35.0, 36.0):
        b.bridge.apply(Setpoint(tank_temp_c=target_c), 900)
        b.clock.advance(60)
    b.restart()
    b.bridge.apply(Setpoint(tank_temp_c=37.0), 900)
    b.clock.advance(60)
    for _ in range(2):
        with pytest.raises(PlantError, match="4 writes in 24 hours"):
            b.bridge.apply(Setpoint(tank_temp_c=39.0), 900)
        b.restart()
    assert [value for _, value in b.writes] == [35, 36, 31, 37, 31]
    b.clock.advance(86_400)
    b.bridge.apply(Setpoint(tank_temp_c=39.0), 900)
    assert b.setpoint.tank_temp_c == 39


def test_a_bridge_that_was_killed_in_a_block_undoes_it_even_with_another_profile(bench):
    b = bench("stiebel")
    b.bridge.apply(Setpoint(sg_ready="blocked"), 3600)
    b.profile = DeviceProfile(read=b.profile.read)
    b.restart()
    b.wait(30)
    assert {name: b.unit.output_value(name) for name, _ in b.writes} == {
        "input_2": 0,
        "sg_ready_enabled": 0,
    }


def test_a_lost_value_is_written_again_and_an_ignored_write_becomes_a_fault(bench):
    b = bench("virtual")
    b.bridge.apply(Setpoint(tank_temp_c=33.0), 3600)
    b.wait(30)
    b.unit._written.clear()
    b.wait(30)
    assert b.setpoint.tank_temp_c == 33
    b.unit._written.clear()
    b.unit.write = lambda *what: b.writes.append(what)
    b.wait(600)
    assert "does not keep 33" in b.bridge.describe()["faults"][0]
    assert len(b.writes) < 8


def test_a_write_whose_reply_is_lost_is_undone_even_if_it_takes_effect_late(bench):
    b, late = bench("sg-ready-relays"), []
    transport = b.transports.of(b.profile.write["contact_1"])
    write = transport.write

    def slowly(*what):
        late.append(what)
        if len(late) == 1:
            raise UnreachableError("no answer")

    transport.write = slowly
    with pytest.raises(PlantError, match="no answer"):
        b.bridge.apply(Setpoint(sg_ready="blocked"), 3600)
    for what in late:
        write(*what)
    assert (len(late), b.setpoint) == (2, Setpoint())


def test_a_write_log_of_version_1_is_honoured(bench, tmp_path):
    entry = {"output": {"address": 1501, "scale": 0.1, "min": 20, "max": 50}, "normal": 31.0}
    stored = {"version": 1, "changed": {"tank_temp_c": entry}, "writes_s": {"holding 1501": [1.0]}}
    (tmp_path / "bridge.json").write_text(json.dumps(stored))
    b = bench(STORED)
    b.wait(30)
    assert b.writes == [("tank_temp_c", 31)]


def test_a_damaged_write_log_is_refused(tmp_path):
    (tmp_path / "bridge.json").write_text('{"vers')
    with StateFolder(tmp_path) as folder, pytest.raises(LinkError, match="damaged"):
        WriteLog(folder)


@pytest.mark.parametrize(
    ("entry", "words"),
    [({"output": {"topic": "t", "normal": 0}, "normal": 0}, "cannot reach"), ({}, "damaged")],
)
def test_a_write_log_that_cannot_be_honoured_stops_the_start(tmp_path, entry, words):
    (tmp_path / "bridge.json").write_text(json.dumps({"version": 1, "changed": {"x": entry}}))
    with StateFolder(tmp_path) as folder, pytest.raises(LinkError, match=words):
        Bridge(DeviceProfile(), Transports(None, None), WriteLog(folder), REAL)
