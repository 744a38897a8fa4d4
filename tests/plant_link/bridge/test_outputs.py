"""Writing and restoring outputs, and the write log."""

import json
import math
from contextlib import suppress
from functools import partial
from itertools import permutations, product
from types import SimpleNamespace

import numpy as np
import pytest

from building import Home, Measurement, Setpoint
from building.onboard_control import OnboardControl
from heatshift.io.device_profiles import load_profile
from heatshift.io.toml import configs
from plant_link import LinkError, PlantError, Reading
from plant_link.bridge.emulator import DeviceEmulator
from plant_link.bridge.plant import Bridge
from plant_link.bridge.profile import DeviceProfile
from plant_link.bridge.transport import Transports, UnreachableError
from plant_link.clock import REAL
from plant_link.state_folder import StateFolder

from support import START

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
    b.wait(30)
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
        Bridge(DeviceProfile(), Transports(None, None), folder, REAL)


@pytest.mark.parametrize(
    ("entry", "words"),
    [({"output": {"topic": "t", "normal": 0}, "normal": 0}, "cannot reach"), ({}, "damaged")],
)
def test_a_write_log_that_cannot_be_honoured_stops_the_start(tmp_path, entry, words):
    stored = {"version": 1, "changed": {"x": entry}, "writes_s": {}}
    (tmp_path / "bridge.json").write_text(json.dumps(stored))
    with StateFolder(tmp_path) as folder, pytest.raises(LinkError, match=words):
        Bridge(DeviceProfile(), Transports(None, None), folder, REAL)


def test_a_setting_that_the_owner_changes_is_left_as_they_set_it(bench):
    b = bench(STORED)
    b.unit._written["tank_temp_c"] = 31.0, 0.0
    b.bridge.apply(Setpoint(tank_temp_c=35.0), 3600)
    b.wait(60)
    b.unit._written["tank_temp_c"] = 40.0, 0.0
    b.wait(60)
    assert "changed tank_temp_c (holding 1501) from 35.0 to 40" in b.bridge.describe()["faults"][0]
    b.wait(23 * 3600, every_s=3600)
    with pytest.raises(PlantError, match="left alone for 24 h"):
        b.bridge.apply(Setpoint(tank_temp_c=35.0), 3600)
    assert (b.writes, b.bridge.is_released) == ([("tank_temp_c", 35)], True)
    b.wait(3600, every_s=3600)
    b.bridge.apply(Setpoint(tank_temp_c=35.0), 3600)
    b.bridge.release()
    assert b.writes[1:] == [("tank_temp_c", 35), ("tank_temp_c", 40)]


def test_a_value_that_the_unit_clamps_is_not_taken_for_the_owners(bench):
    b = bench(STORED)
    b.unit._written["tank_temp_c"] = 31.0, 0.0
    write = b.unit.write
    b.unit.write = lambda name, value: write(name, min(value, 42.0))
    b.bridge.apply(Setpoint(tank_temp_c=48.0), 3600)
    b.wait(600)
    assert "does not keep 48" in b.bridge.describe()["faults"][0]
    assert b.unit.output_value("tank_temp_c") == 31


@pytest.mark.parametrize(
    ("name", "owners", "limits", "held"),
    [("nibe-s-series", 20, (-7.5, 5), [15, 25]), ("daikin-altherma", 8, (-5, 0), [3, 8])],
)
def test_an_offset_is_relative_to_the_owners_and_within_the_units_range(
    bench, name, owners, limits, held
):
    b = bench(name, home=Home(unit=OnboardControl(accepts="curve_offset")))
    b.unit._written["curve_offset_k"] = float(owners), 0.0
    for order in (-5, 7.5):
        b.bridge.apply(Setpoint(curve_offset_k=order), 3600)
    described = b.bridge.describe()["limits"]["curve_offset_k"]
    assert ((described["min"], described["max"]), [v for _, v in b.writes]) == (limits, held)
    b.bridge.release()
    assert b.unit.output_value("curve_offset_k") == owners


def test_an_output_whose_scale_is_edited_is_restored_in_the_old_one(bench):
    b = bench(STORED)
    b.unit._written["tank_temp_c"] = 31.0, 0.0
    b.bridge.apply(Setpoint(tank_temp_c=35.0), 3600)
    b.profile = DeviceProfile(write={"tank_temp_c": STORED["write"]["tank_temp_c"] | {"scale": 1}})
    b.restart()
    b.wait(120)
    assert [value for _, value in b.writes] == [35, 31]


def test_with_a_full_disk_nothing_is_changed_and_all_is_restored(bench, tmp_path):
    b = bench(STORED)
    b.unit._written["tank_temp_c"] = 31.0, 0.0
    b.bridge.apply(Setpoint(tank_temp_c=35.0), 3600)
    (tmp_path / "bridge.json").unlink()
    (tmp_path / "bridge.json").mkdir()  # so that it cannot be replaced
    with pytest.raises(PlantError, match="make room there"):
        b.bridge.apply(Setpoint(tank_temp_c=38.0), 3600)
    assert [value for _, value in b.writes] == [35, 31]


class FailingLink:
    """A transport into the emulator that is cut after some writes, or ignores one output."""

    def __init__(self, profile, clock):
        plant = SimpleNamespace(measure=lambda: Reading(Measurement(time=START)))
        self.unit, self.states = DeviceEmulator(profile, plant, clock), []
        self._names = {output.place: name for name, output in profile.write.items()}
        self.writes_left, self.ignored = math.inf, None

    def _check(self):
        if self.writes_left <= 0:
            raise UnreachableError("cut")

    def read(self, point):
        self._check()
        return point.equals

    def read_back(self, point):
        self._check()
        return self.unit.output_value(self._names[point.place])

    def guard(self, point, normal):
        pass

    def write(self, point, value):
        self._check()
        self.writes_left -= 1
        if (name := self._names[point.place]) != self.ignored:
            self.unit.write(name, value)
        self.states.append(self.unit._commanded_setpoint().sg_ready)


def orders_for(profile):
    """None is a release."""
    numbers = {n: [o.min, o.max] for n, o in profile.write.items() if n in profile.takes}
    values = numbers | ({"sg_ready": profile.sg_states} if profile.sg_states else {})
    rows = zip(*values.values(), strict=True)
    return [None, *(Setpoint(**dict(zip(values, row, strict=True))) for row in rows)]


@pytest.mark.parametrize("name", configs("devices"))
def test_no_cut_after_any_write_of_any_change_leaves_the_unit_blocked(name, clock, tmp_path):
    profile, cuts = load_profile(name), 0
    forcing = profile.sg_ready.model_copy(update={"allow_forced": True})
    profile = profile.model_copy(update={"sg_ready": forcing})
    faults = [("writes_left", count) for count in range(len(profile.write) + 1)]
    faults += [("ignored", output) for output in profile.write if profile.sg_states]
    for (before, after), fault in product(permutations(orders_for(profile), 2), faults):
        link = FailingLink(profile, REAL)
        if profile.sg_states and "sg_ready_enabled" in profile.write:
            link.unit.write("sg_ready_enabled", 1)  # as an installer may have left it
        with StateFolder(tmp_path / str(cuts := cuts + 1)) as folder:
            folder.write = partial(folder.write, sync=False)
            bridge = Bridge(profile, Transports(link, link), folder, REAL)
            if before:
                bridge.apply(before, 3600)
            link.states.clear()
            setattr(link, *fault)
            with suppress(PlantError):
                bridge.apply(after, 3600) if after else bridge.release()
            if "blocked" not in [order and order.sg_ready for order in (before, after)]:
                assert "blocked" not in link.states, (before, after, fault)
            link.writes_left, link.ignored = math.inf, None
            for _ in range(4):  # the hold ends, and so do values that expire
                clock.advance(3600)
                bridge.tick()
            assert (link.unit._commanded_setpoint(), bridge.is_released) == (Setpoint(), True)
    assert cuts >= 12
