"""MQTT payloads, and a sensor on a real broker on loopback."""

from contextlib import ExitStack

import pytest

from building import Home, Setpoint
from building.hot_water import HotWater
from building.onboard_control import INTERFACES, OnboardControl
from heatshift.io.device_profiles import load_profile
from plant_link import PlantError
from plant_link.bridge.main import check_profile
from plant_link.bridge.mqtt import MqttMessage
from plant_link.bridge.mqtt_device import mqtt_device
from plant_link.bridge.transport import number_in

from peers import free_port, listening
from support import eventually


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
def test_a_payload_is_a_number_or_nothing(text, key, number):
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
        assert check_profile(b.profile, b.transports)[0].value == 21
        b.wait(3600, every_s=1800)
        assert b.bridge.measure().measurement.zone_temp_c == 21
        b.wait(60)
        assert b.bridge.measure().measurement.zone_temp_c is None
        sensor.publish(MqttMessage("room", "21.0"), wait=True)
        eventually(lambda: b.clock.advance(2) or b.bridge.measure().measurement.zone_temp_c)


@pytest.fixture
def on_broker(peers, bench, tmp_path):
    """A bench for a shipped profile of topics, once its readings arrive."""
    with ExitStack() as stack:

        def made(name):
            peers.mosquitto(port := free_port())
            (own := tmp_path / "own.toml").write_text(
                f'extends = "{name}"\n[broker]\nport = {port}'
            )
            home = Home(unit=OnboardControl(accepts=INTERFACES), hot_water=HotWater(volume_l=200))
            b = bench(str(own), home=home)
            stack.enter_context(mqtt_device(b.unit))
            eventually(lambda: b.wait(60) or not b.bridge.describe()["faults"])
            return b

        yield made


@pytest.mark.parametrize(
    ("name", "sent", "held"),
    [
        ("panasonic", Setpoint(curve_offset_k=-2.6), Setpoint(curve_offset_k=-3.0)),
        ("bosch", Setpoint(zone_temp_c=20.6), Setpoint(zone_temp_c=20.5)),
        ("vaillant", Setpoint(zone_temp_c=20.6), Setpoint(zone_temp_c=20.5)),
    ],
)
def test_each_profile_of_topics_is_read_moved_in_its_steps_and_released(
    on_broker, name, sent, held
):
    b = on_broker(name)
    measured = b.bridge.measure().measurement
    assert (measured.outdoor_temp_c, measured.heat_meter_kwh is None) == (-5, False)
    assert not any(row.fault for row in check_profile(b.profile, b.transports))
    b.bridge.apply(sent, 7200)
    eventually(lambda: b.setpoint == held)
    b.bridge.release()
    b.clock.advance(9001 if name == "vaillant" else 0)
    eventually(lambda: b.wait(30) or (b.setpoint == Setpoint() and b.bridge.is_released))


def test_a_shift_is_not_sent_to_a_unit_that_would_take_it_for_a_flow_temperature(on_broker):
    b, mode = on_broker("panasonic"), "panasonic_heat_pump/main/Heating_Mode"
    shown = b.unit.shown
    b.unit.shown = lambda: [(p, 1 if p.topic == mode else value) for p, value in shown()]
    eventually(
        lambda: b.wait(30) or any(row.fault for row in check_profile(b.profile, b.transports))
    )
    b.wait(30)
    with pytest.raises(PlantError, match="is 1, and this profile needs 0"):
        b.bridge.apply(Setpoint(curve_offset_k=2.0), 900)
    assert b.writes == []


def test_nor_is_it_sent_while_the_units_mode_is_not_known(on_broker):
    b, mode = on_broker("panasonic"), "panasonic_heat_pump/main/Heating_Mode"
    shown = b.unit.shown
    b.unit.shown = lambda: [(p, value) for p, value in shown() if p.topic != mode]
    eventually(lambda: b.wait(600) or mode in "".join(b.bridge.describe()["faults"]))
    with pytest.raises(PlantError, match="is not known, and nothing is sent until it is"):
        b.bridge.apply(Setpoint(curve_offset_k=2.0), 900)
    assert b.writes == []
