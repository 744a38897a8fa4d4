"""The bridge to Home Assistant, against the stand-in or the real one."""

import json
import time
from contextlib import ExitStack, closing

import pytest

from building import Setpoint
from heatshift import HeatshiftError
from heatshift.io.device_profiles import load_profile
from plant_link import PlantClient, PlantError
from plant_link.bridge.entities import EntityTransport
from plant_link.bridge.main import open_transports
from plant_link.bridge.plant import Bridge
from plant_link.bridge.transport import DeviceError
from plant_link.clock import REAL
from plant_link.state_folder import StateFolder

from home_assistant import REAL_PYTHON, TIMER_S, answers
from support import eventually, run_command

ROOM = {"zone_temp_c": {"entity": "sensor.room"}}
SHIFT = {"curve_offset_k": {"entity": "number.shift"}}


def profile_of(ha, **sections):
    login = {"url": ha.url, "token_file": ha.token_file, "safeguard": False}
    return load_profile(None, {"home_assistant": login, "read": ROOM} | sections)


@pytest.fixture
def bridged(ha, tmp_path):
    """Makes a bridge in this process."""
    with ExitStack() as stack:

        def made(**sections):
            profile = profile_of(ha, **sections)
            transports = stack.enter_context(open_transports(profile, None, REAL))
            with closing(EntityTransport(profile.home_assistant)) as entities:
                profile = entities.with_limits(profile)
            return Bridge(profile, transports, stack.enter_context(StateFolder(tmp_path)), REAL)

        yield made


def polled(bridge):
    bridge._poll()
    return bridge.describe()


def read(ha, name, **point):
    profile = profile_of(ha, read={name: point})
    with closing(EntityTransport(profile.home_assistant)) as entities:
        return entities.read(profile.read[name])


@pytest.mark.parametrize(
    ("name", "state", "unit", "value"),
    [
        ("outdoor_temp_c", 14, "°F", -10),
        ("outdoor_temp_c", -3.5, "°C", -3.5),
        ("tank_temp_c", 308.15, "K", 35),
        ("electric_power_kw", 850, "W", 0.85),
        ("heat_kw", 12_000, "BTU/h", 3.516853),
        ("heat_meter_kwh", 0.9, "GJ", 250),
        ("electricity_meter_kwh", 1500, "Wh", 1.5),
        ("outdoor_temp_c", "unknown", "°C", None),
    ],
)
def test_a_sensor_is_read_in_its_own_unit(ha, name, state, unit, value):
    ha.report("sensor.any", state, unit)
    assert read(ha, name, entity="sensor.any") == pytest.approx(value)


def test_a_grid_meter_with_a_sign_and_a_limit_on_power_come_from_entities(ha, bridged):
    ha.report("sensor.grid", -3600, "W")
    ha.report("sensor.dimming", 4200, "W")
    points = {
        "import_kw": {"entity": "sensor.grid"},
        "power_limit_kw": {"entity": "sensor.dimming"},
    }
    polled(bridge := bridged(read=ROOM | points))
    bridge._polled_s -= 600
    found = bridge.measure().measurement
    assert (found.power_limit_kw, found.import_meter_kwh) == (4.2, 0)
    assert found.export_meter_kwh == pytest.approx(0.6, abs=0.01)


def test_a_climate_entity_gives_the_room_in_the_systems_unit(ha):
    ha.report("sensor.room", 71.6, "°F")
    assert eventually(lambda: read(ha, "zone_temp_c", entity="Climate.Hall ") == pytest.approx(22))


@pytest.mark.parametrize(
    ("state", "unit", "entity", "words"),
    [
        (850, "W", "sensor.any", "has the unit W, and one of Wh, kWh"),
        (850, None, "sensor.any", "has no unit"),
        ("unavailable", "kWh", "sensor.any", "sensor.any is unavailable"),
        (850, "kWh", "sensor.typo", "has no entity sensor.typo"),
    ],
)
def test_an_entity_that_does_not_fit_is_named(ha, state, unit, entity, words):
    ha.report("sensor.any", state, unit)
    with pytest.raises(DeviceError, match=words):
        read(ha, "heat_meter_kwh", entity=entity)


def test_a_steady_sensor_is_told_from_a_dead_one(ha):
    point = {"entity": "sensor.room", "max_age_minutes": 1.5 / 60}
    time.sleep(1.6)
    with pytest.raises(DeviceError, match="has not reported"):
        read(ha, "zone_temp_c", **point)
    ha.report("sensor.room", 68, "°F")
    assert read(ha, "zone_temp_c", **point | {"max_age_minutes": 1.59 / 60}) == 20


def test_a_number_is_kept_to_its_own_step_and_range_and_handed_back_as_found(ha, bridged):
    bridge = bridged(write=SHIFT)
    limits = {"min": -5, "max": 2, "step": 0.5, "writes_per_day": 20}  # from the owner's 1
    assert polled(bridge)["limits"] == {"curve_offset_k": limits}
    for wanted, held in (-2.3, "-1.5"), (9, "3.0"):
        bridge.apply(Setpoint(curve_offset_k=wanted), 3600)
        assert eventually(lambda held=held: ha.get("number.shift") == held)
    bridge.release()
    assert eventually(lambda: polled(bridge) and bridge.is_released)
    assert ha.get("number.shift") == "1.0"


def test_a_thermostat_in_fahrenheit_gets_whole_degrees(ha, bridged):
    bridge = bridged(write={"zone_temp_c": {"entity": "climate.hall"}})
    limits = bridge.describe()["limits"]["zone_temp_c"]
    assert [1.8 * limits[key] + 32 for key in ("min", "max")] == pytest.approx([63, 75])
    bridge.apply(Setpoint(zone_temp_c=21.0), 3600)
    assert (ha.get("climate.hall", "temperature"), polled(bridge)["faults"]) == (70, [])
    bridge.release()
    assert (ha.get("climate.hall", "temperature"), bridge.is_released) == (68, True)


def test_a_heating_setpoint_is_not_handed_back_to_a_unit_that_now_cools(ha, bridged):
    ha.report("sensor.mode", "heat")
    mode = {"cooling_mode": {"entity": "sensor.mode"}}
    bridge = bridged(read=ROOM | mode, write={"zone_temp_c": {"entity": "climate.hall"}})
    bridge.apply(Setpoint(zone_temp_c=21.0), 3600)
    ha.report("sensor.mode", "cool")
    ha.call("climate.hall", "set_temperature", temperature=75)  # that mode's own setpoint
    assert eventually(lambda: polled(bridge)["faults"] == ["the unit is not set to heat"])
    assert (polled(bridge)["holding"], ha.get("climate.hall", "temperature")) == (False, 75)


def test_selects_take_words_or_numbers_and_a_switch_follows_its_field(ha, bridged):
    words = {"blocked": "Off", "normal": "Normal", "recommended": "Raised", "forced": "Raised"}
    outputs = {
        "mode": {"entity": "input_select.mode", "states": words},
        "curve_offset_k": {"entity": "input_select.shift"},
        "relay": {"entity": "input_boolean.relay", "when": "curve_offset_k"},
    }
    bridge, entities = bridged(write=outputs), [output["entity"] for output in outputs.values()]
    bridge.apply(Setpoint(sg_ready="recommended", curve_offset_k=-4), 3600)
    assert (list(map(ha.get, entities)), polled(bridge)["faults"]) == (["Raised", "-2", "on"], [])
    bridge.release()
    assert list(map(ha.get, entities)) == ["Normal", "0", "off"]


def test_a_refusal_is_passed_on(ha, bridged):
    words = dict.fromkeys(("blocked", "recommended", "forced"), "raised") | {"normal": "Normal"}
    bridge = bridged(write={"mode": {"entity": "input_select.mode", "states": words}})
    with pytest.raises(PlantError, match=r"refuses a request.*raised"):
        bridge.apply(Setpoint(sg_ready="recommended"), 3600)


def test_the_timer_runs_on_while_an_output_cannot_be_restored(ha, bridged):
    timer = {"entity": "timer.heatshift", "when": "any", "normal": 0, "stored": False}
    bridge = bridged(write=SHIFT | {"timer": timer})
    bridge.apply(Setpoint(curve_offset_k=-2), 3600)
    ha.call("input_boolean.outage", "turn_on")
    eventually(lambda: polled(bridge)["stuck"])
    assert ha.get("timer.heatshift") == "active"
    ha.call("input_boolean.outage", "turn_off")
    eventually(lambda: polled(bridge) and bridge.is_released)
    assert (ha.get("number.shift"), ha.get("timer.heatshift")) == ("1.0", "idle")


def test_the_owners_change_is_kept(ha, bridged, clock):
    bridge = bridged(write=SHIFT)
    bridge.apply(Setpoint(curve_offset_k=-2), 3600)
    eventually(lambda: ha.get("number.shift") == "-1.0" and polled(bridge))
    ha.call("number.shift", "set_value", value=2.5)
    eventually(lambda: ha.get("number.shift") == "2.5")
    assert polled(bridge)["faults"] == []
    bridge.apply(Setpoint(curve_offset_k=-3), 7200)
    clock.advance(3600)
    assert "somebody has changed" in polled(bridge)["faults"][0]
    assert (ha.get("number.shift"), bridge.is_released) == ("2.5", True)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("restart", "cannot be reached"),
        ("unavailable", "number.shift is unavailable"),
        ("revoked", "refuses the token"),
    ],
)
def test_after_a_fault_the_unit_is_handed_back_and_can_be_driven_again(ha, bridged, fault, words):
    begin, end = {
        "restart": (ha.stop, ha.start),
        "unavailable": [
            lambda service=service: ha.call("input_boolean.outage", service)
            for service in ("turn_on", "turn_off")
        ],
        "revoked": (ha.revoke, ha.new_token),
    }[fault]
    bridge = bridged(write=SHIFT)
    bridge.apply(Setpoint(curve_offset_k=-2), 3600)
    eventually(lambda: ha.get("number.shift") == "-1.0")
    begin()
    try:
        eventually(lambda: words in " ".join(polled(bridge)["faults"]))
        assert (bridge.describe()["holding"], bridge.describe()["stuck"]) == (False, True)
    finally:
        end()
    eventually(lambda: not polled(bridge)["stuck"] and bridge.is_released, 120)
    assert ha.get("number.shift") == "1.0"
    bridge.apply(Setpoint(curve_offset_k=-1), 3600)
    assert eventually(lambda: ha.get("number.shift") == "0.0")


def command(ha, tmp_path, *more):
    login = [
        "--url",
        f"{ha.url}/lovelace/0",
        "--token-file",
        ha.token_file,
        "--state",
        tmp_path / "state",
    ]
    return ["bridge", "home-assistant", *login, "--read", "zone_temp_c=sensor.room", *more]


def test_the_check_averages_rooms_and_shows_outputs(ha, tmp_path):
    more = ["--read=zone_temp_c=climate.hall", "--write=curve_offset_k=number.shift"]
    done = run_command(*command(ha, tmp_path, *more, "--check", "--json"))
    values = {name: row["value"] for name, row in json.loads(done.stdout)["values"].items()}
    assert values == {"zone_temp_c": 20, "zone_temp_c.2": 20, "write.curve_offset_k": 1}


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--write=curve_offset_k=number.shfit", "has no entity number.shfit"),
        ("--write=curve_offset_k=sensor.room", "a sensor cannot be set"),
        ("--write=tank_temp_c=input_select.shift", "has no unit"),
        ("--write=number.shift", "like NAME=ENTITY"),
        ("--url=http://me:hunter2@127.0.0.1", "with no login"),
    ],
)
def test_a_mistake_in_the_command_ends_with_status_two(ha, tmp_path, option, words):
    done = run_command(*command(ha, tmp_path, option))
    assert (done.returncode, words in " ".join(done.stderr.split())) == (2, True), done.stderr
    assert "hunter2" not in done.stderr


def test_a_token_that_others_can_read_is_made_private_and_never_shown(ha, tmp_path):
    (shared := tmp_path / "token").write_text(token := ha.token_file.read_text().strip())
    shared.chmod(0o644)
    done = run_command(*command(ha, tmp_path, "--check", "--token-file", shared))
    assert "so it is now private" in done.stderr
    assert shared.stat().st_mode & 0o077 == 0
    (profile := tmp_path / "unit.toml").write_text(f'[home_assistant]\ntoken = "{token}"\n')
    with pytest.raises(HeatshiftError, match="does not belong in this file") as refusal:
        load_profile(profile)
    assert token not in done.stdout + done.stderr + str(refusal.value)


def driving(peers, ha, tmp_path, shift="-1.0"):
    outputs = ["--write=curve_offset_k=number.shift", "--write=zone_temp_c=climate.hall"]
    more = [*outputs, "--timer=timer.heatshift", "--bind=tcp://127.0.0.1:*"]
    bridge = peers.heatshift(*command(ha, tmp_path, *more))
    with PlantClient(bridge.announcement["address"]) as client:
        client.apply(Setpoint(curve_offset_k=-2, zone_temp_c=22.2), 3600)
    eventually(lambda: ha.get("climate.hall", "temperature") == 72)
    assert (ha.get("number.shift"), ha.get("timer.heatshift")) == (shift, "active")
    return bridge


def test_a_bridge_that_is_stopped_hands_back_and_cancels_the_timer(peers, ha, tmp_path):
    bridge = driving(peers, ha, tmp_path)
    assert bridge.stop() == 0
    assert (ha.get("number.shift"), ha.get("timer.heatshift")) == ("1.0", "idle")
    assert ha.token_file.read_text().strip() not in bridge.log


def test_a_bridge_that_was_killed_waits_for_home_assistant_and_undoes_its_change(
    peers, ha, tmp_path
):
    driving(peers, ha, tmp_path).kill()
    ha.call("timer.heatshift", "cancel")  # so that no blueprint does it
    ha.stop()
    try:
        more = ["--write=curve_offset_k=number.shift", "--bind=tcp://127.0.0.1:*"]
        bridge = peers.heatshift(*command(ha, tmp_path, *more))
        eventually(lambda: "Waiting, since" in bridge.log)
    finally:
        ha.start()
    assert bridge.announcement["accepts"] == ["curve_offset"]
    assert eventually(lambda: answers(ha) == "1.0" and ha.get("climate.hall", "temperature") == 68)


needs_the_real_one = pytest.mark.skipif(not REAL_PYTHON, reason="only that runs a blueprint")


@needs_the_real_one
def test_the_blueprint_hands_the_unit_back_when_the_bridge_is_killed(peers, ha, tmp_path):
    driving(peers, ha, tmp_path).kill()
    ha.call("input_select.shift", "select_option", option="2")
    ha.call("input_boolean.relay", "turn_on")
    ha.call("input_boolean.outage", "turn_on")
    eventually(lambda: ha.get("climate.hall", "temperature") == 68, 5 * TIMER_S)
    eventually(
        lambda: [ha.get("input_select.shift"), ha.get("input_boolean.relay")] == ["0", "off"]
    )
    ha.call("input_boolean.outage", "turn_off")
    assert eventually(lambda: ha.get("number.shift") == "1.0")
    with closing(ha.client("owner")) as client:
        titles = {notice["title"] for notice in client.request("persistent_notification/get")}
    assert "heatshift has fallen silent" in titles


@needs_the_real_one
def test_a_timer_that_runs_out_in_an_outage_hands_back_at_the_next_start_only(peers, ha, tmp_path):
    def restart():
        ha.stop()
        time.sleep(TIMER_S)
        ha.start()
        eventually(lambda: answers(ha), 120)

    ha.call("number.shift", "set_value", value=2.5)
    bridge = driving(peers, ha, tmp_path, shift="0.5")
    ha.call("timer.heatshift", "start")
    bridge.kill()
    restart()
    eventually(lambda: (answers(ha), ha.get("climate.hall", "temperature")) == ("2.5", 68))
    eventually(lambda: ha.get("timer.heatshift", "last_transition") == "cancelled")
    ha.call("number.shift", "set_value", value=-4)
    restart()
    time.sleep(5)
    assert ha.get("number.shift") == "-4.0"


@needs_the_real_one
def test_without_an_administrator_only_an_output_with_an_automation_is_written(peers, ha, tmp_path):
    outputs = "curve_offset_k=input_select.shift", "hot_water_temp_c=input_number.hot_water"
    more = [*(f"--write={output}" for output in outputs), "--timer=timer.heatshift"]
    more += ["--token-file", ha.guests_token(), "--bind=tcp://127.0.0.1:*"]
    bridge = peers.heatshift(*command(ha, tmp_path, *more))
    with PlantClient(bridge.announcement["address"]) as client:
        client.apply(Setpoint(curve_offset_k=-2), 3600)
        eventually(lambda: ha.get("input_select.shift") == "-2")
        with pytest.raises(PlantError, match=r"nothing would restore input_number\.hot_water"):
            client.apply(Setpoint(hot_water_temp_c=60), 3600)
