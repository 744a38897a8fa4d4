"""Readings from topics, and setpoints to topics."""

import json
import math
from contextlib import suppress
from functools import partial
from typing import Any

from plant_link.bridge.broker import Connection, Message
from plant_link.bridge.profile import Input, Output, Profile, Value
from plant_link.bridge.wire import DeviceError, UnreachableError
from plant_link.clock import Clock

CONNECT_S = 2.0


def number_in(text: str, key: str | None = None) -> float | None:
    """None for `unavailable`, `unknown`, nothing, and whatever else is no finite number."""
    value: Any = text
    with suppress(ValueError, TypeError, KeyError, RecursionError, OverflowError):
        if key or text.startswith('"'):
            value = json.loads(text)
        for part in key.split(".") if key else ():
            value = value[part]
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
        return number if math.isfinite(number) and not isinstance(value, bool) else None
    return None


def payload(point: Output | Input, value: Value) -> str:
    return value if isinstance(value, str) else f"{round(value / point.scale, 6):.10g}"


class MqttWire:
    """From its first write on, each output's normal value is the will of a connection of its own.

    So the broker hands the unit back even if the bridge's computer loses its power.
    """

    def __init__(self, profile: Profile, clock: Clock):
        self._broker, self._clock = profile.broker, clock
        self._latest: dict[str, tuple[str, float]] = {}
        self._guards: dict[str, Connection] = {}
        self._sent: dict[str, Value] = {}
        """What each topic holds, as far as no break in a connection has put that in doubt."""
        self._handed_back: dict[str, Message] = {}
        sources = [*profile.read.values(), *profile.show.values()]
        topics = [source.topic for source in sources if source.topic]
        self._connection = Connection(profile.broker, topics, self._take, self._reconnected)
        self._connection.start(CONNECT_S)

    def close(self) -> None:
        for connection in (*self._guards.values(), self._connection):
            connection.close()

    def _take(self, message: Message) -> None:
        # A retained value comes again with every reconnection, and is no fresher for that.
        if not (message.retained and self._latest.get(message.topic, (None,))[0] == message.text):
            self._latest[message.topic] = message.text, self._clock.elapsed_s()

    def read(self, point: Input) -> float | None:
        if self._connection.fault:
            raise UnreachableError(self._connection.fault)
        if point.topic not in self._latest:
            raise DeviceError(f"nothing has come on {point.topic} yet; check the topic")
        text, at_s = self._latest[point.topic]
        if self._clock.elapsed_s() - at_s > 60 * point.max_age_minutes:
            raise DeviceError(
                f"nothing has come on {point.topic} for {point.max_age_minutes:g} minutes; "
                "check the sensor, or raise max_age_minutes"
            )
        number = number_in(text, point.key)
        return None if number is None else number * point.scale

    def held(self, point: Output) -> Value | None:
        if self._connection.fault:
            raise UnreachableError(self._connection.fault)
        return self._sent.get(str(point.topic))

    def write(self, point: Output, value: Value) -> None:
        assert point.resting is not None
        topic = str(point.topic)
        message, normal = (
            Message(topic, payload(point, v), point.retain) for v in (value, point.resting)
        )
        self._handed_back.pop(topic, None)
        if topic not in self._guards and not self._connection.fault:
            doubt = partial(self._doubt, topic)
            self._guards[topic] = Connection(self._broker, on_connect=doubt, will=normal)
            self._guards[topic].start(CONNECT_S)
        self._connection.publish(message, wait=True)
        self._sent[topic] = value
        if message == normal:
            self._handed_back[topic] = message

    def _doubt(self, topic: str) -> None:
        self._sent.pop(topic, None)

    def _reconnected(self) -> None:
        """A broker that was restarted may have lost the last message."""
        self._sent.clear()
        for message in list(self._handed_back.values()):
            self._connection.publish(message)
