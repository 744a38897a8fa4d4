"""`heatshift bridge` as a process."""

import json
from contextlib import suppress

import pytest

from building import Setpoint
from heatshift.io.device_profiles import load_profile
from plant_link import PlantClient, PlantError
from plant_link.bridge.emulator import DeviceEmulator
from plant_link.bridge.modbus_device import modbus_device
from plant_link.clock import REAL
from plant_sim.wall_clock import WallClockPlant

from peers import free_port
from support import eventually, plant_spec, run_command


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


@pytest.mark.parametrize(("name", "raw"), [("lambda", -3000), ("luxtronik", 32767)])
def test_a_makers_code_for_no_reading_is_no_value_and_fails_the_check(bench, name, raw):
    b = bench(name)
    b.unit.readings |= {"hot_water_temp_c": 48.0}
    command = ["bridge", "modbus", name, "--device", f"127.0.0.1:{b.port}", "--check", "--json"]
    assert run_command(*command).returncode == 0
    b.unit.readings |= {"zone_temp_c": raw / 10}
    done = run_command(*command)
    assert (done.returncode, json.loads(done.stdout)["values"]["zone_temp_c"]["value"]) == (1, None)
    assert b.bridge.measure().measurement.zone_temp_c is None


@pytest.mark.parametrize("raw", [32765, 32767])
def test_a_daikins_codes_are_neither_a_power_nor_an_offset_to_go_back_to(bench, peers, raw):
    b = bench("daikin-altherma")
    b.unit.readings |= {"electric_power_kw": raw / 100, "zone_temp_c": 21.37}
    b.unit._written["curve_offset_k"] = float(raw), 0.0
    words = "daikin-altherma", "--device", f"127.0.0.1:{b.port}", "--bind=tcp://127.0.0.1:*"
    with PlantClient(peers.heatshift("bridge", "modbus", *words).announcement["address"]) as client:
        measured = eventually(lambda: (m := client.measure().measurement).zone_temp_c and m)
        with pytest.raises(PlantError, match="no value to go back to"):
            client.apply(Setpoint(curve_offset_k=-2), 3600)
    assert (measured.zone_temp_c, measured.electricity_meter_kwh, b.writes) == (21.37, None, [])


def test_a_bridge_that_is_stopped_in_a_boost_releases_the_unit(peers):
    profile = load_profile("sg-ready-relays")
    unit = DeviceEmulator(profile, WallClockPlant(plant_spec(days=2)), REAL)
    with modbus_device(unit, "127.0.0.1", 0) as port:
        command = ["bridge", "modbus", "sg-ready-relays", "--device", f"127.0.0.1:{port}"]
        bridge = peers.heatshift(*command, "--bind", "tcp://127.0.0.1:*")
        with PlantClient(bridge.announcement["address"]) as client:
            client.apply(Setpoint(sg_ready="recommended"), 3600)
        assert "already running" in run_command(*command).stderr
        assert unit._commanded_setpoint().sg_ready == "recommended"
        assert bridge.stop() == 0
    assert unit._commanded_setpoint() == Setpoint()


@pytest.mark.long
@pytest.mark.parametrize("name", ["nibe", "daikin", "panasonic", "bosch", "vaillant"])
def test_each_make_is_rehearsed_with_the_virtual_plant_as_a_process(peers, tmp_path, name):
    text, shipped = f'extends = "{name}"\n', load_profile(name)
    if any(point.topic for point in shipped.points):
        peers.mosquitto(port := free_port())
        text += f'[broker]\nhost = "127.0.0.1"\nport = {port}\n'
    (profile := tmp_path / "unit.toml").write_text(text)
    registers = ["--modbus", f"127.0.0.1:{free_port()}"]
    plant = peers.heatshift("plant", "--speed", 60, "--profile", profile, *registers)
    bridge = peers.heatshift(*plant.announcement["bridge"], "--bind", "tcp://127.0.0.1:*")
    is_by_offset = "curve_offset" in shipped.accepts
    setpoint = Setpoint(curve_offset_k=5) if is_by_offset else Setpoint(zone_temp_c=24)
    with PlantClient(bridge.announcement["address"]) as client:
        first = eventually(lambda: client.measure().measurement.tank_temp_c)

        def is_taken():
            """Topics arrive one by one, and a bridge waits for the mode and the owner's value."""
            with suppress(PlantError):
                client.apply(setpoint, 7200)
                return not client.describe()["faults"]

        eventually(lambda: client.measure() and is_taken())
        eventually(lambda: (client.measure().measurement.tank_temp_c or 0) > first + 1)
        assert (client.describe()["holding"], client.describe().get("faults", [])) == (True, [])
    assert bridge.stop() == 0
