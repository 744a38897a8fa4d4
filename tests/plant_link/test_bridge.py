"""The bridges, against a real Modbus server and a real broker on loopback."""

import json
from contextlib import ExitStack, closing

import numpy as np
import pytest

from building import Setpoint
from heatshift import HeatshiftError
from heatshift.io.device_profiles import load_profile
from heatshift.io.toml import configs
from plant_link import LinkError, PlantClient, PlantError
from plant_link.bridge import registers
from plant_link.bridge.emulator import DeviceEmulator
from plant_link.bridge.main import checked, connected
from plant_link.bridge.modbus_device import modbus_device
from plant_link.bridge.mqtt import MqttMessage, number_in
from plant_link.bridge.outputs import WriteLog
from plant_link.bridge.plant import Bridge
from plant_link.bridge.profile import DeviceProfile, Point
from plant_link.bridge.transport import Transports, UnreachableError
from plant_link.clock import REAL
from plant_link.state_folder import StateFolder
from plant_sim.wall_clock import WallClockPlant

from peers import free_port, listening
from support import eventually, plant_spec, run_command

STORED = {
    "read": {"zone_temp_c": {"table": "input", "address": 0, "scale": 0.1}},
    "write": {"tank_temp_c": {"address": 1501, "scale": 0.1, "min": 20, "max": 50}},
}


class Bench:
    """A bridge, and the virtual plant as the Modbus device of the same or of another profile."""

    def __init__(self, folder, clock, profile, device=None, **house):
        self.folder, self.clock, self.profile, self.writes = folder, clock, profile, []
        plant = WallClockPlant(plant_spec("matched", outdoor_c=-5, **house), clock.time)
        self.unit, self.port = DeviceEmulator(device or profile, plant, REAL), free_port()
        write = self.unit.write
        self.unit.write = lambda *what: self.writes.append(what) or write(*what)
        self.device, self._running = ExitStack(), ExitStack()
        self.plug_in()
        self.restart()

    def plug_in(self):
        self.device.enter_context(modbus_device(self.unit, "127.0.0.1", self.port))

    def restart(self):
        """As after kill -9."""
        self._running.close()
        folder = self._running.enter_context(StateFolder(self.folder))
        wires = connected(self.profile, ("127.0.0.1", self.port), REAL)
        self.wires = self._running.enter_context(wires)
        self.bridge = Bridge(self.profile, self.wires, WriteLog(folder), REAL)

    def close(self):
        self._running.close()
        self.device.close()

    def wait(self, seconds, every_s=30):
        for _ in range(seconds // every_s):
            self.clock.advance(every_s)
            self.unit.tick()
            self.bridge.tick()

    @property
    def order(self):
        return self.unit._ordered()


@pytest.fixture
def bench(tmp_path, clock):
    with ExitStack() as stack:

        def made(profile, device=None, **house):
            profile = (
                load_profile(profile) if isinstance(profile, str) else DeviceProfile(**profile)
            )
            return stack.enter_context(closing(Bench(tmp_path, clock, profile, device, **house)))

        yield made


def test_d3_registers_are_signed_and_one_value_means_none():
    point = Point(address=0, scale=0.1)
    assert registers.decoded(point, [65486]) == -5.0
    assert registers.encoded(point, -2.0) == [65516]
    assert registers.decoded(point, [32768]) is None
    assert registers.decoded(Point(address=0, type="uint16"), [32768]) == 32768
    assert registers.decoded(Point(address=0, type="int32"), [1, 2]) == 65538
    assert registers.decoded(Point(address=0, type="int32", low_word_first=True), [1, 2]) == 131073
    assert registers.decoded(Point(address=0, type="float32"), [0x41A4, 0]) == 20.5
    assert registers.decoded(Point(address=0, type="float32"), [0x7FC0, 0]) is None
    assert registers.decoded(Point(address=0, missing=[-3000]), [62536]) is None
    with pytest.raises(ValueError, match="does not fit"):
        registers.encoded(point, 4000)


@pytest.mark.parametrize(
    ("name", "setpoint", "written"),
    [
        ("stiebel", Setpoint(sg_ready="blocked"), {"input_2": 1, "sg_ready_enabled": 1}),
        ("stiebel", Setpoint(sg_ready="recommended"), {"input_1": 1, "sg_ready_enabled": 1}),
        ("sg-ready-relays", Setpoint(sg_ready="blocked"), {"contact_1": 1}),
        ("sg-ready-relays", Setpoint(sg_ready="forced"), {"contact_1": 1, "contact_2": 1}),
        ("lambda", Setpoint(tank_temp_c=33.0), {"tank_temp_c": 33}),
        ("luxtronik", Setpoint(tank_temp_c=33.0), {"tank_temp_c": 33, "heating_mode": 1}),
        ("virtual", Setpoint(tank_temp_c=33.0), {"tank_temp_c": 33}),
    ],
)
def test_d5_each_profile_moves_the_unit_until_setpoints_stop(bench, name, setpoint, written):
    b = bench(name)
    b.wait(120)
    assert (b.writes, b.profile.tried_on_hardware) == ([], False)
    b.bridge.apply(setpoint, 900)
    assert dict(b.writes) == written
    b.wait(870)
    assert (b.order, b.bridge.describe()["faults"]) == (setpoint, [])
    b.wait(330 if name == "lambda" else 30)
    assert b.order == Setpoint()
    assert b.bridge.is_handed_back


def test_every_real_profile_says_that_it_is_not_tried():
    for name, path in configs("devices").items():
        assert ("NOT TRIED ON HARDWARE" in path.read_text()) == (name != "virtual")


def test_readings_arrive_and_powers_add_up_to_the_plants_own_meters(bench):
    b = bench("lambda")
    b.wait(7200, every_s=60)
    measured = b.bridge.measure().measurement
    assert (measured.outdoor_temp_c, measured.hot_water_temp_c) == (-5.0, None)
    assert measured.heat_meter_kwh == pytest.approx(b.unit.readings["heat_meter_kwh"], rel=0.03)


def test_contacts_pass_through_normal_and_never_through_forced(bench):
    b = bench("sg-ready-relays")
    for state in ("recommended", "blocked"):
        b.bridge.apply(Setpoint(sg_ready=state), 900)
    assert b.writes == [("contact_2", 1), ("contact_2", 0), ("contact_1", 1)]


def test_setpoints_and_holds_are_clamped_to_the_bridges_own_limits(bench):
    b = bench("luxtronik")
    b.bridge.apply(Setpoint(tank_temp_c=90.0, hot_water_temp_c=-3.0, zone_temp_c=21.0), 600_000)
    assert b.order == Setpoint(tank_temp_c=45.0, hot_water_temp_c=35.0)
    b.wait(7200, every_s=600)
    assert (b.order, b.bridge.describe()["holding"]) == (Setpoint(), False)
    with pytest.raises(PlantError, match="takes no hp_heat_kw"):
        b.bridge.apply(Setpoint(hp_heat_kw=1.0), 60)


def test_a_cold_room_is_left_to_the_unit_whatever_is_sent(bench):
    b = bench("virtual", zone_temp_c=9)
    with pytest.raises(PlantError, match="min_room_c"):
        b.bridge.apply(Setpoint(tank_temp_c=15.0), 900)
    assert b.writes == []


def test_d4_a_target_that_jitters_for_a_day_is_written_once(bench):
    b, random = bench(STORED), np.random.default_rng(0)
    for _ in range(1440):
        b.clock.advance(60)
        b.bridge.apply(Setpoint(tank_temp_c=35.05 + random.choice([-0.05, 0.05])), 180)
    assert len(b.writes) == 1


def test_d4_the_daily_budget_holds_across_restarts_and_never_stops_a_hand_back(bench):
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
    assert b.order.tank_temp_c == 39


def test_d5_a_bridge_that_was_killed_in_a_block_undoes_it_even_with_another_profile(bench):
    b = bench("stiebel")
    b.bridge.apply(Setpoint(sg_ready="blocked"), 3600)
    b.profile = DeviceProfile(read=b.profile.read)
    b.restart()
    b.wait(30)
    assert {name: b.unit.held(name) for name, _ in b.writes} == {
        "input_2": 0,
        "sg_ready_enabled": 0,
    }


def test_a_ledger_of_version_1_is_honoured(bench, tmp_path):
    entry = {"output": {"address": 1501, "scale": 0.1, "min": 20, "max": 50}, "normal": 31.0}
    stored = {"version": 1, "changed": {"tank_temp_c": entry}, "writes_s": {"holding 1501": [1.0]}}
    (tmp_path / "bridge.json").write_text(json.dumps(stored))
    b = bench(STORED)
    b.wait(30)
    assert b.writes == [("tank_temp_c", 31)]


def test_a_unit_that_is_away_when_a_hold_ends_is_handed_back_on_its_return(bench):
    b = bench("sg-ready-relays")
    b.bridge.apply(Setpoint(sg_ready="blocked"), 60)
    b.device.close()
    b.wait(120)
    assert "not handed back yet" in b.bridge.describe()["faults"][-1]
    assert b.bridge.describe()["stuck"]
    b.plug_in()
    b.wait(30)
    assert (b.order, b.bridge.is_handed_back) == (Setpoint(), True)


def test_a_unit_that_forgets_is_told_again_and_one_that_ignores_is_given_up(bench):
    b = bench("virtual")
    b.bridge.apply(Setpoint(tank_temp_c=33.0), 3600)
    b.wait(30)
    b.unit._written.clear()
    b.wait(30)
    assert b.order.tank_temp_c == 33
    b.unit._written.clear()
    b.unit.write = lambda *what: b.writes.append(what)
    b.wait(600)
    assert "does not keep 33" in b.bridge.describe()["faults"][0]
    assert len(b.writes) < 8


def test_swapped_sg_ready_inputs_are_noticed_and_undone(bench):
    tree = load_profile("stiebel").model_dump(exclude_unset=True)
    tree["write"]["input_1"]["address"], tree["write"]["input_2"]["address"] = 4002, 4001
    b = bench(tree, device=load_profile("stiebel"))
    b.bridge.apply(Setpoint(sg_ready="recommended"), 3600)
    assert b.order.sg_ready == "blocked"
    b.wait(360)
    assert b.order == Setpoint()
    assert "order of the SG-Ready inputs" in b.bridge.describe()["faults"][0]


def test_a_check_prints_every_value_and_writes_nothing(bench, tmp_path):
    b = bench("stiebel")
    (own := tmp_path / "own.toml").write_text(
        'extends = "stiebel-eltron-isg"\n[read]\ntank_temp_c = false\n'
        '[show]\n"[bold]odd" = { table = "input", address = 9 }\n'
    )
    done = run_command("bridge", "modbus", own, "--device", f"127.0.0.1:{b.port}", "--check")
    assert (done.returncode, b.writes) == (1, [])
    shown = " ".join(done.stdout.split())
    for text in (
        "outdoor_temp_c input 506 -5 ",
        "hot_water_temp_c input 521 not available",
        "2 (normal)",
        "write.input_1 holding 4001 0",
        "show.[bold]odd input 9 cannot be read",
        "not tried on hardware",
    ):
        assert text in shown
    assert "tank_temp_c" not in shown


def test_d5_a_bridge_that_is_stopped_in_a_boost_hands_the_unit_back(peers):
    profile = load_profile("sg-ready-relays")
    unit = DeviceEmulator(profile, WallClockPlant(plant_spec(days=2)), REAL)
    with modbus_device(unit, "127.0.0.1", 0) as port:
        command = ["bridge", "modbus", "sg-ready-relays", "--device", f"127.0.0.1:{port}"]
        bridge = peers.heatshift(*command, "--bind", "tcp://127.0.0.1:*")
        with PlantClient(bridge.said["address"]) as client:
            client.apply(Setpoint(sg_ready="forced"), 3600)
        assert "already running" in run_command(*command).stderr
        assert unit._ordered().sg_ready == "forced"
        assert bridge.stop() == 0
    assert unit._ordered() == Setpoint()


@pytest.mark.parametrize(
    ("text", "key", "number"),
    [
        *((text, None, None) for text in ("unavailable", "unknown", "", "null", "NaN", "inf")),
        ("20,5", None, 20.5),
        ('"20.5"', None, 20.5),
        ('{"a": {"b": -3}}', "a.b", -3),
        *((text, "a", None) for text in ('{"a": true}', '{"b": 1}', "[1]", "[" * 9999, "5")),
    ],
)
def test_d1_a_payload_is_a_number_or_nothing(text, key, number):
    assert number_in(text, key) == number


def test_a_room_sensor_on_mqtt_serves_relays_on_modbus_until_it_is_too_old(peers, bench, tmp_path):
    peers.mosquitto(port := free_port())
    (own := tmp_path / "own.toml").write_text(
        f'extends = "sg-ready-relays"\n[broker]\nport = {port}\n'
        '[read]\nzone_temp_c = { topic = "room", max_age_minutes = 60 }\n'
    )
    with listening(load_profile(own).broker) as (_, sensor):
        sensor.publish(MqttMessage("room", "21.0", retained=True), wait=True)
        b = bench(str(own))
        assert checked(b.profile, b.wires)[0].value == 21
        b.wait(3600, every_s=1800)
        assert b.bridge.measure().measurement.zone_temp_c == 21
        b.wait(60)
        assert b.bridge.measure().measurement.zone_temp_c is None
        sensor.publish(MqttMessage("room", "21.0"), wait=True)
        eventually(lambda: b.clock.advance(2) or b.bridge.measure().measurement.zone_temp_c)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[read]\nzone_temp_c = { adress = 1 }", "did you mean address"),
        ("[read]\nroom = { address = 1 }", "read.room is no reading"),
        ('[read]\nzone_temp_c = { topic = "a/#" }', "wildcards"),
        ("[write]\ntank_temp_c = { address = 1 }", "needs a min and a max"),
        ('[write]\ntank_temp_c = { topic = "t", min = 1, max = 2 }', "give it `normal`"),
        (
            "[write]\ntank_temp_c = { address = 1, min = 1, max = 4000, scale = 0.1 }",
            "does not fit",
        ),
        ("[write]\nmode = { address = 1 }", "follows nothing"),
        ('[broker]\npassword = "hunter2"', "use password_file"),
        ('[broker]\npasswd = "hunter2"', "unknown key broker.passwd"),
        ("version = 2", "upgrade heatshift"),
    ],
)
def test_a_faulty_profile_is_refused_with_its_key(tmp_path, text, words):
    (path := tmp_path / "own.toml").write_text(text)
    with pytest.raises(HeatshiftError, match=words) as refusal:
        load_profile(path)
    assert "hunter2" not in str(refusal.value)


def test_a_damaged_ledger_is_not_guessed_at(tmp_path):
    (tmp_path / "bridge.json").write_text('{"vers')
    with StateFolder(tmp_path) as folder, pytest.raises(LinkError, match="damaged"):
        WriteLog(folder)


def test_a_write_whose_reply_is_lost_is_undone_even_if_it_takes_effect_late(bench):
    b, late = bench("sg-ready-relays"), []
    wire = b.wires.of(b.profile.write["contact_1"])
    write = wire.write

    def slowly(*what):
        late.append(what)
        if len(late) == 1:
            raise UnreachableError("no answer")

    wire.write = slowly
    with pytest.raises(PlantError, match="no answer"):
        b.bridge.apply(Setpoint(sg_ready="blocked"), 3600)
    for what in late:
        write(*what)
    assert (len(late), b.order) == (2, Setpoint())


@pytest.mark.parametrize(
    ("entry", "words"),
    [({"output": {"topic": "t", "normal": 0}, "normal": 0}, "cannot reach"), ({}, "damaged")],
)
def test_a_ledger_that_cannot_be_honoured_stops_the_start(tmp_path, entry, words):
    (tmp_path / "bridge.json").write_text(json.dumps({"version": 1, "changed": {"x": entry}}))
    with StateFolder(tmp_path) as folder, pytest.raises(LinkError, match=words):
        Bridge(DeviceProfile(), Transports(None, None), WriteLog(folder), REAL)
