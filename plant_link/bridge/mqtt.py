"""Readings from topics, and setpoints to topics.

A connection to an MQTT broker that comes back by itself.
"""

import json
import math
import os
import ssl
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from plant_link.bridge.profile import Broker, DeviceProfile, Input, Output, Value
from plant_link.bridge.transport import DeviceError, UnreachableError
from plant_link.clock import Clock
from plant_link.protocol import LinkError

MAX_PAYLOAD_BYTES = 65_536
_KEEP_ALIVE_S = 30
_CONFIRM_S = 2.0


class MqttMessage(NamedTuple):
    topic: str
    text: str
    retained: bool = False


class BrokerConnection:
    """Its callbacks run on a thread of its own.

    Nothing is queued while the broker is away, so no old order arrives late.
    """

    def __init__(
        self,
        broker: Broker,
        topics: Iterable[str] = (),
        on_message: Callable[[MqttMessage], None] = lambda message: None,
        on_connect: Callable[[], None] = lambda: None,
        will: MqttMessage | None = None,
    ):
        port = broker.port or (8883 if broker.encrypted else 1883)
        self._name, self._topics = (
            f"the broker at {broker.host}:{port}",
            list(dict.fromkeys(topics)),
        )
        self._on_message, self._on_connect = on_message, on_connect
        self._tried = threading.Event()
        self.fault: str | None = f"{self._name} has not answered yet"
        """What is wrong, while there is no connection."""
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.suppress_exceptions = True  # a fault in one message must not end the thread
        if broker.username:
            client.username_pw_set(broker.username, _password(broker))
        if broker.encrypted:
            client.tls_set_context(_tls(broker))
        if will:
            client.will_set(will.topic, will.text, retain=will.retained)
        client.on_connect, client.on_message = self._connected, self._received
        client.on_connect_fail = client.on_disconnect = self._lost
        client.reconnect_delay_set(1, 8)
        client.connect_async(broker.host, port, _KEEP_ALIVE_S)

    @property
    def has_tried(self) -> bool:
        return self._tried.is_set()

    def start(self, wait_s: float = 0.0) -> None:
        """Waits at most so long for the first attempt's outcome."""
        self._client.loop_start()
        self._tried.wait(wait_s)

    def close(self) -> None:
        """The will is not sent."""
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, message: MqttMessage, wait: bool = False) -> None:
        if self.fault is None:
            sent = self._client.publish(message.topic, message.text, retain=message.retained)
            with suppress(RuntimeError, ValueError):
                sent.wait_for_publish(_CONFIRM_S if wait else 0)
                if sent.is_published() or not wait:
                    return
        raise UnreachableError(self.fault or f"{self._name} does not take messages")

    def _connected(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        if reason.is_failure:
            self.fault = f"{self._name} refuses us ({reason}); check the username and password"
        else:
            self.fault = None
            for topic in self._topics:
                client.subscribe(topic)
            self._on_connect()
        self._tried.set()

    def _lost(self, *_: Any) -> None:
        if "refuses" not in (self.fault or ""):
            self.fault = f"{self._name} cannot be reached; check its host, port and TLS settings"
        self._tried.set()

    def _received(self, _: Client, __: Any, message: MQTTMessage) -> None:
        payload = message.payload if len(message.payload) <= MAX_PAYLOAD_BYTES else b""
        text = payload.decode("utf-8-sig", "replace").strip()
        self._on_message(MqttMessage(message.topic, text, bool(message.retain)))


def _password(broker: Broker) -> str | None:
    if broker.password_file:
        try:
            return broker.password_file.read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError):
            raise LinkError(
                f"broker.password_file: {broker.password_file} cannot be read as text; check it"
            ) from None
    if broker.password_env and broker.password_env not in os.environ:
        # The name is not shown, in case the password itself was written there.
        raise LinkError("the variable that broker.password_env names is not set; set it")
    return os.environ.get(broker.password_env or "")


def _tls(broker: Broker) -> ssl.SSLContext:
    """The broker's certificate and name are always checked."""
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
        if broker.cert_file:
            context.load_cert_chain(broker.cert_file, broker.key_file, password="")
    except OSError as error:
        raise LinkError(
            f"the broker's ca_file, cert_file or key_file cannot be used ({error.strerror}); "
            "give readable PEM files, and a key without a passphrase"
        ) from None
    return context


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


class MqttTransport:
    """From its first write on, each output's normal value is the will of a connection of its own.

    So the broker hands the unit back even if the bridge's computer loses its power.
    """

    def __init__(self, profile: DeviceProfile, clock: Clock):
        self._broker, self._clock = profile.broker, clock
        self._latest: dict[str, tuple[str, float]] = {}
        self._guards: dict[str, BrokerConnection] = {}
        self._sent: dict[str, Value] = {}
        """What each topic holds, as far as no break in a connection has put that in doubt."""
        self._handed_back: dict[str, MqttMessage] = {}
        sources = [*profile.read.values(), *profile.show.values()]
        topics = [source.topic for source in sources if source.topic]
        self._connection = BrokerConnection(profile.broker, topics, self._take, self._reconnected)
        self._connection.start(CONNECT_S)

    def close(self) -> None:
        for connection in (*self._guards.values(), self._connection):
            connection.close()

    def _take(self, message: MqttMessage) -> None:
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
            MqttMessage(topic, payload(point, v), point.retain) for v in (value, point.resting)
        )
        self._handed_back.pop(topic, None)
        if topic not in self._guards and not self._connection.fault:
            doubt = partial(self._doubt, topic)
            self._guards[topic] = BrokerConnection(self._broker, on_connect=doubt, will=normal)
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
