"""An MQTT client for an emulated device."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from plant_link.bridge.emulator import DeviceEmulator
from plant_link.bridge.mqtt import CONNECT_S, BrokerConnection, MqttMessage, payload
from plant_link.bridge.transport import UnreachableError, number_in


@contextmanager
def mqtt_device(emulator: DeviceEmulator) -> Iterator[None]:
    """Connect an emulator to its profile's broker, for as long as the context lasts.

    It publishes its readings at every tick, or when asked if they have an `ask_topic`. It
    subscribes to the profile's outputs.
    """
    profile = emulator.profile
    names = {output.topic: name for name, output in profile.write.items() if output.topic}
    on_request = {point.ask_topic: point.topic for point in profile.inputs if point.ask_topic}

    def receive(message: MqttMessage) -> None:
        if message.topic in on_request:
            return publish(on_request[message.topic])
        output, number = profile.write[names[message.topic]], number_in(message.text)
        words = [output.on, output.normal_value, *(output.states or {}).values()]
        is_word = number is None or message.text in words
        value = message.text if is_word or number is None else round(number * output.scale, 6)
        return emulator.write(names[message.topic], value)

    def publish(asked: str | None = None) -> None:
        with suppress(UnreachableError):
            for topic, content in _payloads(emulator).items():
                if topic == asked or not (asked or topic in on_request.values()):
                    text = content if isinstance(content, str) else json.dumps(content)
                    connection.publish(MqttMessage(topic, text))

    connection = BrokerConnection(profile.broker, [*names, *on_request], receive)
    connection.start(CONNECT_S)
    emulator.on_tick = publish
    try:
        yield
    finally:
        connection.close()


def _payloads(emulator: DeviceEmulator) -> dict[str, Any]:
    payloads: dict[str, Any] = {}
    for source, value in emulator.shown():
        if source.topic:
            level = payloads
            *outer, last = [source.topic] + (source.key.split(".") if source.key else [])
            for part in outer:
                level = level.setdefault(part, {})
            level[last] = "unavailable" if value is None else payload(source, value)
    return payloads
