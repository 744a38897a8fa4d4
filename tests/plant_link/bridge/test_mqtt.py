"""MQTT payloads, and a sensor on a real broker on loopback."""

import pytest

from heatshift.io.device_profiles import load_profile
from plant_link.bridge.main import check_profile
from plant_link.bridge.mqtt import MqttMessage, number_in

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
