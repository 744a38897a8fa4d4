"""A bridge that was killed under a release gives the unit back, and keeps count of its writes."""

import time
from contextlib import contextmanager, suppress

import pandas as pd
import pytest
from pymodbus.client import ModbusTcpClient
from release.harness import ANY_PORT, daemon, of_release, printed

from building import Setpoint
from plant_link import PlantClient, PlantError

from support import START_S, eventually

DAY_S = 86_400


@contextmanager
def bridge(*words, later_s, cwd):
    """A client of a bridge on the stored state, which was written at `START_S`."""
    options = "--bind", ANY_PORT, "--state=bridge", f"--pace=1,{START_S + later_s},{time.time()}"
    with (
        daemon("bridge", *words, *options, cwd=cwd) as told,
        PlantClient(told["address"]) as client,
    ):
        yield client


def order(client, **setpoint):
    """Whether a bridge refuses an order or puts it off is not what these tests are about."""
    with suppress(PlantError):
        client.apply(Setpoint(**setpoint), 600)
    client.measure()


def test_a_modbus_bridge_undoes_its_change_and_writes_again_only_a_day_later(stored):
    with daemon("plant", "whole-home.toml", "--modbus=0", cwd=stored) as plant:
        host, port = plant["device"].split(":")
        words = "modbus", "device.toml", "--device", plant["device"]
        with ModbusTcpClient(host, port=int(port)) as unit:

            def tank_c():
                return unit.read_holding_registers(0).registers[0] / 10

            unit.write_register(0, 400)  # as the bridge left it
            with bridge(*words, later_s=60, cwd=stored) as client:
                eventually(lambda: tank_c() == 27)
                order(client, tank_temp_c=35)
                assert tank_c() == 27
            with bridge(*words, later_s=2 * DAY_S, cwd=stored) as client:
                order(client, tank_temp_c=35)
                eventually(lambda: tank_c() == 35)
            assert tank_c() == 27


def test_a_profile_keeps_what_it_adds_to_the_shipped_one_and_what_it_takes_out(stored):
    with daemon("plant", "whole-home.toml", "--modbus=0", cwd=stored) as plant:
        words = "modbus", "device.toml", "--device", plant["device"]
        with bridge(*words, later_s=60, cwd=stored) as client:
            described = client.describe()
        checked = printed("bridge", *words, "--check", cwd=stored)
    values = {name: entry["value"] for name, entry in checked["values"].items()}
    assert values["show.room_tenths"] == pytest.approx(10 * values["zone_temp_c"], abs=5)
    assert "pv_meter_kwh" not in values
    assert (described["name"], checked["tried_on_hardware"]) == ("Made-up unit", True)
    assert sorted(described["takes"]) == ["hot_water_temp_c", "tank_temp_c", "zone_temp_c"]


def set_up(stored, name, ha):
    """A stored set-up with its token, and the entities that it names."""
    folder = stored / "setup" / name
    for path in folder.glob("*.toml"):
        text = path.read_text("utf-8").replace("http://home-assistant.invalid:8123", ha.url)
        path.write_text(text.replace("/heatshift-home", str(folder)), "utf-8")
    (folder / "token").touch(0o600)
    (folder / "token").write_text(ha.token_file.read_text())
    for entity, temp_f in {"outside": 32, "supply": 86}.items():
        ha.report(f"sensor.{entity}", temp_f, "°F")
    for entity, kwh in {"heat_pump_energy": 100, "heat_meter": 350, "new_meter": 5}.items():
        ha.report(f"sensor.{entity}", kwh, "kWh")
    hours = pd.date_range(pd.Timestamp.now("UTC").floor("h"), periods=50, freq="h")
    times = [hour.isoformat() for hour in hours]
    ha.report("sensor.tariff", 180, "öre/kWh", prices=[{"time": t, "price": 180} for t in times])
    ha.report("sensor.forecast", 0, hourly=[{"datetime": t, "temperature": 32} for t in times])
    return folder


def leave_as_the_killed_bridge_did(ha):
    """The owner had +3."""
    ha.call("number.shift", "set_value", value=-2)
    ha.call("timer.heatshift", "start")


def is_the_owners_again(ha):
    return (ha.get("number.shift"), ha.get("timer.heatshift")) == ("3.0", "idle")


@of_release("f451962")
def test_a_home_assistant_bridge_undoes_its_change_and_writes_again_only_a_day_later(stored, ha):
    folder = set_up(stored, "identified", ha)
    leave_as_the_killed_bridge_did(ha)
    with bridge("home-assistant", "unit.toml", later_s=60, cwd=folder) as client:
        eventually(lambda: is_the_owners_again(ha))
        order(client, curve_offset_k=-4)
        assert ha.get("number.shift") == "3.0"
    with bridge("home-assistant", "unit.toml", later_s=2 * DAY_S, cwd=folder) as client:
        order(client, curve_offset_k=-4)
        eventually(lambda: float(ha.get("number.shift")) < 0)
    assert is_the_owners_again(ha)


@of_release("f451962")
@pytest.mark.parametrize(("name", "price_per_kwh"), [("identified", 1.8), ("no-history", 2.1)])
def test_a_set_up_runs_with_its_entities_and_its_prices(stored, ha, peers, name, price_per_kwh):
    folder = set_up(stored, name, ha)
    if was_killed := (folder / "bridge").exists():
        leave_as_the_killed_bridge_did(ha)
    running = peers.heatshift("run", folder, "--http=0", "--set=service.poll_s=1")
    status = running.status_when(
        lambda s: (s["mode"], s["price_per_kwh"]) == ("observing", price_per_kwh)
    )
    assert (status["name"], status["currency"]) == ("Villa", "SEK")
    assert (status["measurement"]["zone_temp_c"], status["measurement"]["tank_temp_c"]) == (20, 30)
    eventually(lambda: is_the_owners_again(ha) if was_killed else ha.get("number.shift") == "1.0")
    assert running.stop() == 0
