"""An emulation as a device on an MQTT broker."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from plant_link.bridge.emulator import DeviceEmulator
from plant_link.bridge.mqtt import CONNECT_S, BrokerConnection, MqttMessage, number_in, payload
from plant_link.bridge.transport import UnreachableError


@contextmanager
def mqtt_device(emulation: DeviceEmulator) -> Iterator[None]:
    """It publishes its readings at every tick, and takes the profile's outputs."""
    profile = emulation.profile
    names = {output.topic: name for name, output in profile.write.items() if output.topic}

    def take(message: MqttMessage) -> None:
        output, number = profile.write[names[message.topic]], number_in(message.text)
        words = [output.on, output.resting, *(output.states or {}).values()]
        is_word = number is None or message.text in words
        value = message.text if is_word or number is None else round(number * output.scale, 6)
        emulation.write(names[message.topic], value)

    def publish() -> None:
        with suppress(UnreachableError):
            for topic, content in _payloads(emulation).items():
                text = content if isinstance(content, str) else json.dumps(content)
                connection.publish(MqttMessage(topic, text))

    connection = BrokerConnection(profile.broker, names, take)
    connection.start(CONNECT_S)
    emulation.on_tick = publish
    try:
        yield
    finally:
        connection.close()


def _payloads(emulation: DeviceEmulator) -> dict[str, Any]:
    payloads: dict[str, Any] = {}
    for name, source in emulation.profile.read.items():
        if source.topic:
            value, level = emulation.readings.get(name), payloads
            *outer, last = [source.topic] + (source.key.split(".") if source.key else [])
            for part in outer:
                level = level.setdefault(part, {})
            level[last] = "unavailable" if value is None else payload(source, value)
    return payloads
