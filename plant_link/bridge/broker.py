"""A connection to an MQTT broker that comes back by itself."""

import os
import ssl
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from plant_link.bridge.profile import Broker
from plant_link.bridge.wire import UnreachableError
from plant_link.errors import LinkError

MAX_PAYLOAD_BYTES = 65_536
_KEEP_ALIVE_S = 30
_CONFIRM_S = 2.0


class Message(NamedTuple):
    topic: str
    text: str
    retained: bool = False


class Connection:
    """Its callbacks run on a thread of its own.

    Nothing is queued while the broker is away, so no old order arrives late.
    """

    def __init__(
        self,
        broker: Broker,
        topics: Iterable[str] = (),
        on_message: Callable[[Message], None] = lambda message: None,
        on_connect: Callable[[], None] = lambda: None,
        will: Message | None = None,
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

    def publish(self, message: Message, wait: bool = False) -> None:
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
        self._on_message(Message(message.topic, text, bool(message.retain)))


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
