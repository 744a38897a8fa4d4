"""MQTT payloads, and a sensor on a real broker on loopback."""

from contextlib import ExitStack

import pytest

from building import Home, Setpoint
from building.hot_water import HotWater
from building.onboard_control import INTERFACES, OnboardControl
from building.signals import change_of
from heatshift.io.device_profiles import load_profile
from plant_link import PlantClient, PlantError
from plant_link.bridge.check import check_profile
from plant_link.bridge.mqtt import MqttMessage
from plant_link.bridge.mqtt_device import mqtt_device
from plant_link.bridge.profile import POWERS, Input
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


def test_nor_to_one_that_would_take_it_for_its_thermostats_target(on_broker):
    b = on_broker("panasonic")
    showing(b, {"main/Z1_Sensor_Settings": 2})
    eventually(lambda: b.wait(30) or b.bridge._values["require.zone_1_sensor"])
    with pytest.raises(PlantError, match=r"Z1_Sensor_Settings\) is 2, and this profile needs 0"):
        b.bridge.apply(Setpoint(curve_offset_k=2.0), 900)
    assert b.writes == []


def showing(b, values):
    """Have a Panasonic publish these raw numbers in place of its own."""
    shown = b.unit.shown
    points = [(Input(topic=f"panasonic_heat_pump/{t}"), value) for t, value in values.items()]
    b.unit.shown = lambda: [*shown(), *points]


def test_the_powers_of_a_panasonic_of_the_k_series_come_from_its_extra_topics(on_broker):
    b = on_broker("panasonic")
    watts = {"Heat_Power_Consumption": 900, "DHW_Power_Consumption": 100}
    watts |= {"Heat_Power_Production": 3600, "DHW_Power_Production": 400}
    extra = {f"extra/{name}_Extra": value for name, value in watts.items()}
    showing(b, {f"main/{name}": -200 for name in watts} | extra)
    powers = {"electric_power_kw": 1, "heat_kw": 4, "hot_water_kw": 0.4}
    eventually(lambda: b.wait(30) or powers.items() <= b.bridge._values.items())
    before = b.bridge.measure().measurement
    b.wait(3600, every_s=600)
    rises = [change_of(POWERS[name], before, b.bridge.measure().measurement) for name in powers]
    assert rises == pytest.approx([1, 4, 0.4], abs=1e-3)


def test_a_vaillants_veto_is_started_after_each_write_of_its_temperature(on_broker):
    b = on_broker("vaillant")
    for temp_c in (21.0, 21.0, 19.5):
        b.bridge.apply(Setpoint(zone_temp_c=temp_c), 7200)
    eventually(lambda: len(b.writes) >= 4)
    started = ("veto_duration", 1.5)
    assert b.writes == [("zone_temp_c", 21), started, ("zone_temp_c", 19.5), started]


def test_the_last_will_of_a_killed_bridge_is_the_owners_shift(on_broker, peers, tmp_path):
    b = on_broker("panasonic")
    b.unit.write("curve_offset_k", 3.0)
    bridge = peers.heatshift("bridge", "mqtt", tmp_path / "own.toml", "--bind=tcp://127.0.0.1:*")
    with PlantClient(bridge.announcement["address"]) as client:

        def has_read_the_unit():
            b.unit.tick()
            client.measure()
            described = client.describe()
            return described["limits"]["curve_offset_k"]["max"] == 2 and not described["faults"]

        eventually(has_read_the_unit)
        client.apply(Setpoint(curve_offset_k=-4), 3600)
    eventually(lambda: b.unit.output_value("curve_offset_k") == -1)
    bridge.kill()
    assert eventually(lambda: b.unit.output_value("curve_offset_k") == 3)


def test_nor_is_it_sent_while_the_units_mode_is_not_known(on_broker):
    b, mode = on_broker("panasonic"), "panasonic_heat_pump/main/Heating_Mode"
    shown = b.unit.shown
    b.unit.shown = lambda: [(p, value) for p, value in shown() if p.topic != mode]
    eventually(lambda: b.wait(600) or mode in "".join(b.bridge.describe()["faults"]))
    with pytest.raises(PlantError, match="is not known, and nothing is sent until it is"):
        b.bridge.apply(Setpoint(curve_offset_k=2.0), 900)
    assert b.writes == []
