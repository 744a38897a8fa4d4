"""The MQTT transport, and a broker connection that reconnects by itself."""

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
from plant_link.bridge.transport import DeviceError, UnreachableError, number_in
from plant_link.clock import Clock
from plant_link.private_files import make_private
from plant_link.protocol import LinkError

MAX_PAYLOAD_BYTES = 65_536
CONNECT_S = 2.0
"""How long to wait for the first attempt to connect [s]."""
_KEEP_ALIVE_S = 30
_CONFIRM_S = 2.0
ASK_EVERY_S = 120.0
"""How often a value with an `ask_topic` is asked for. Such buses are slow."""


class MqttMessage(NamedTuple):
    """A message's topic, its payload as text, and its retain flag."""

    topic: str
    text: str
    retained: bool = False


class BrokerConnection:
    """A connection to an MQTT broker, which reconnects by itself.

    Callbacks run on the connection's own thread. Nothing is queued while it is down, so no stale
    setpoint arrives late.

    Parameters
    ----------
    broker
        The broker's address and login.
    topics
        The topics to subscribe to.
    on_message
        Called with each message that arrives.
    on_connect
        Called after each successful connection.
    will
        The last will, which the broker publishes if the connection breaks.

    Attributes
    ----------
    fault : str or None
        Why there is no connection, or None while there is one.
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
        """Whether the first attempt to connect has succeeded or failed yet."""
        return self._tried.is_set()

    def start(self, wait_s: float = 0.0) -> None:
        """Start connecting, and wait up to `wait_s` seconds for the first attempt's outcome."""
        self._client.loop_start()
        self._tried.wait(wait_s)

    def close(self) -> None:
        """Disconnect cleanly, so that the broker does not publish the last will."""
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, message: MqttMessage, wait: bool = False) -> None:
        """Publish a message. With `wait`, block for up to two seconds until it is sent.

        Raises
        ------
        UnreachableError
            If there is no connection, or the wait ends before the message is sent.
        """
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
        make_private(broker.password_file)
        try:
            return broker.password_file.read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError):
            # The name is not shown, in case the password itself was written there.
            raise LinkError("broker.password_file cannot be read as text; check its name") from None
    if broker.password_env and broker.password_env not in os.environ:
        # The name is not shown, in case the password itself was written there.
        raise LinkError("the variable that broker.password_env names is not set; set it")
    return os.environ.get(broker.password_env or "")


def _tls(broker: Broker) -> ssl.SSLContext:
    """Make a TLS context that always verifies the broker's certificate and name."""
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
        if broker.cert_file:
            context.load_cert_chain(broker.cert_file, broker.key_file, password="")
            make_private(broker.key_file or broker.cert_file)
    except OSError as error:
        raise LinkError(
            f"the broker's ca_file, cert_file or key_file cannot be used ({error.strerror}); "
            "give readable PEM files, and a key without a passphrase"
        ) from None
    return context


def payload(point: Output | Input, value: Value) -> str:
    """Format a value, given in heatshift's unit, as a point's payload."""
    return value if isinstance(value, str) else f"{round(value / point.scale, 6):.10g}"


def _message(point: Output, value: Value) -> MqttMessage:
    return MqttMessage(str(point.topic), payload(point, value), point.retain)


class MqttTransport:
    """A `Transport` for the topics of an MQTT broker.

    Each guarded output has a connection whose last will is its normal value. So the broker
    restores the unit's own control even if the bridge's computer loses power.
    """

    def __init__(self, profile: DeviceProfile, clock: Clock):
        self._broker, self._clock = profile.broker, clock
        self._latest: dict[str, tuple[str, float]] = {}
        self._wills: dict[str, tuple[MqttMessage, BrokerConnection]] = {}
        self._sent: dict[str, Value] = {}
        """The last value sent to each topic, unless a connection has broken since."""
        self._restored: dict[str, MqttMessage] = {}
        self._asked_s: dict[str, float] = {}
        topics = [t for point in profile.inputs for t in (point.topic, point.fallback_topic) if t]
        self._connection = BrokerConnection(profile.broker, topics, self._store, self._reconnected)
        self._connection.start(CONNECT_S)

    def close(self) -> None:
        """Close all connections, without triggering their last wills."""
        for _, connection in self._wills.values():
            connection.close()
        self._connection.close()

    def _store(self, message: MqttMessage) -> None:
        # A retained value comes again with every reconnection, and is no fresher for that.
        if not (message.retained and self._latest.get(message.topic, (None,))[0] == message.text):
            self._latest[message.topic] = message.text, self._clock.elapsed_s()

    def read(self, point: Input) -> float | None:
        """Return a topic's latest value in heatshift's unit, or None if it is not a number.

        Raises
        ------
        DeviceError
            If the broker is unreachable, or no message has come within `max_age_minutes`.
        """
        if self._connection.fault:
            raise UnreachableError(self._connection.fault)
        now_s, ask = self._clock.elapsed_s(), point.ask_topic
        if ask and now_s - self._asked_s.get(ask, -math.inf) >= ASK_EVERY_S:
            self._connection.publish(MqttMessage(ask, ""))
            self._asked_s[ask] = now_s
        if point.topic not in self._latest:
            raise DeviceError(f"nothing has come on {point.topic} yet; check the topic")
        text, at_s = self._latest[point.topic]
        if now_s - at_s > 60 * point.max_age_minutes:
            raise DeviceError(
                f"nothing has come on {point.topic} for {point.max_age_minutes:g} minutes; "
                "check the sensor, or raise max_age_minutes"
            )
        number = number_in(text, point.key)
        if number is not None and number not in (point.missing or ()):
            return number * point.scale
        if point.fallback_topic:
            fallback = {"topic": point.fallback_topic, "fallback_topic": None}
            return self.read(point.model_copy(update=fallback))
        return None

    def read_back(self, point: Output) -> Value | None:
        """Return what the device shows of an output, or else the last value sent to it.

        That is None if it may have been lost.
        """
        if self._connection.fault:
            raise UnreachableError(self._connection.fault)
        if point.read_back:
            return self.read(point.read_back)
        return self._sent.get(str(point.topic))

    def write(self, point: Output, value: Value) -> None:
        """Publish a value, given in heatshift's unit, and wait until it is sent."""
        message = _message(point, value)
        self._restored.pop(message.topic, None)
        self._connection.publish(message, wait=True)
        self._sent[message.topic] = value
        if point.normal_value is not None and message == _message(point, point.normal_value):
            self._restored[message.topic] = message

    def guard(self, point: Output, normal: Value | None) -> None:
        """Make `normal` a last will. Without one, the unit reverts by itself."""
        if normal is None or self._connection.fault:
            return
        will = _message(point, normal)
        if earlier := self._wills.get(will.topic):
            if earlier[0] == will:
                return
            earlier[1].close()
        invalidate = partial(self._invalidate, will.topic)
        connection = BrokerConnection(self._broker, on_connect=invalidate, will=will)
        self._wills[will.topic] = will, connection
        connection.start(CONNECT_S)

    def _invalidate(self, topic: str) -> None:
        self._sent.pop(topic, None)

    def _reconnected(self) -> None:
        """Publish the normal values again, since a restarted broker may have lost them."""
        self._sent.clear()
        for message in list(self._restored.values()):
            self._connection.publish(message)
