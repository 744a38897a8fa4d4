"""The service as a device in Home Assistant, through MQTT discovery."""

import json
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from heatshift.errors import HeatshiftError
from heatshift.service.overrides import DEFAULT_DURATION_H, KINDS, Override, OverrideKind, Overrides
from heatshift.service.status import MODES, Status
from plant_link.bridge.mqtt import BrokerConnection, MqttMessage
from plant_link.bridge.profile import Broker
from plant_link.bridge.transport import UnreachableError, number_in
from plant_link.clock import Clock

_MAX_STATE_LENGTH = 255
"""Home Assistant drops a longer one."""
_log = logging.getLogger(__name__)


class HomeAssistant:
    """Publishes the status, and offers a switch for each kind of override.

    A switch takes ON, OFF, or a number of hours. The connection starts at once.

    Parameters
    ----------
    broker
        The MQTT broker and the topics' prefixes.
    status
        Returns the service's current status.
    overrides
        Receives the switches' commands.
    clock
        Gives an override its start.
    """

    def __init__(
        self, broker: Broker, status: Callable[[], Status], overrides: Overrides, clock: Clock
    ):
        self._broker, self._status = broker, status
        self._overrides, self._clock, self._prefix = overrides, clock, broker.prefix
        self._kinds: dict[str, OverrideKind] = {
            f"{broker.prefix}/{kind}/set": kind for kind in KINDS
        }
        self._birth, self._presence = f"{broker.discovery_prefix}/status", f"{broker.prefix}/online"
        self._published: dict[str, str] = {}
        will = MqttMessage(self._presence, "offline", retained=True)
        topics = [self._birth, *self._kinds]
        self._connection = BrokerConnection(broker, topics, self._on_message, self._announce, will)
        self._connection.start()

    @property
    def fault(self) -> str | None:
        """Why the broker cannot be reached, or None."""
        return self._connection.fault if self._connection.has_tried else None

    def close(self) -> None:
        """Report the device as offline, and disconnect."""
        with suppress(UnreachableError):
            self._connection.publish(
                MqttMessage(self._presence, "offline", retained=True), wait=True
            )
        self._connection.close()

    def publish_state(self) -> None:
        """Publish the topics whose content has changed."""
        with suppress(UnreachableError):
            for name, content in _states(self._status()).items():
                if self._published.get(name) != (text := json.dumps(content)):
                    self._connection.publish(MqttMessage(f"{self._prefix}/{name}", text, True))
                    self._published[name] = text

    def _announce(self) -> None:
        status, node = self._status(), re.sub(r"[^a-zA-Z0-9_-]", "_", self._prefix)
        common = {
            "device": {"identifiers": [node], "name": "heatshift", "model": status["name"]},
            "origin": {"name": "heatshift"},
            "availability_topic": self._presence,
            "state_topic": f"{self._prefix}/state",
        }
        for component, name, specific in _entities(self._prefix, status["currency"]):
            config = common | specific
            config |= {
                "unique_id": f"{node}_{name}",
                "value_template": f"{{{{ value_json.{name} }}}}",
            }
            topic = f"{self._broker.discovery_prefix}/{component}/{node}/{name}/config"
            self._connection.publish(MqttMessage(topic, json.dumps(config), retained=True))
        self._connection.publish(MqttMessage(self._presence, "online", retained=True))
        self._published = {}
        self.publish_state()

    def _on_message(self, message: MqttMessage) -> None:
        if message.topic == self._birth:
            if message.text == "online":
                self._announce()
        elif not message.retained:  # a retained command would come again with every reconnection
            kind = self._kinds[message.topic]
            hours = {"ON": DEFAULT_DURATION_H[kind], "OFF": 0.0}.get(
                message.text.upper(), number_in(message.text)
            )
            try:
                if hours is None:
                    raise HeatshiftError("send ON, OFF or a number of hours")
                self._overrides.set(Override.lasting(kind, self._clock.now_s(), hours))
            except HeatshiftError as error:
                _log.warning("A command for %s was ignored: %s.", kind, error)


def _entities(prefix: str, currency: str) -> Iterator[tuple[str, str, dict[str, Any]]]:
    def amount(name: str, unit: str, **more: str) -> dict[str, Any]:
        return {"name": name, "unit_of_measurement": unit, **more}

    yield "sensor", "reason", {"name": "Reason"}
    yield "sensor", "mode", {"name": "Mode", "device_class": "enum", "options": list(MODES)}
    yield "sensor", "price", amount("Price", f"{currency}/kWh", state_class="measurement")
    plan = amount(
        "Planned heat", "kW", device_class="power", json_attributes_topic=f"{prefix}/plan"
    )
    yield "sensor", "plan", plan
    yield "sensor", "cost_today", amount("Cost today", currency, device_class="monetary")
    yield "sensor", "alarms", {"name": "Alarms", "json_attributes_topic": f"{prefix}/alarms"}
    yield "binary_sensor", "problem", {"name": "Problem", "device_class": "problem"}
    for kind in KINDS:
        yield "switch", kind, {"name": kind.capitalize(), "command_topic": f"{prefix}/{kind}/set"}
        ends = {"name": f"{kind.capitalize()} ends", "device_class": "timestamp"}
        yield "sensor", f"{kind}_until", ends


def _states(status: Status) -> dict[str, Any]:
    alarms, overrides = status["alarms"], status["overrides"]
    state = {
        "reason": _shortened(status["reason"]),
        "mode": status["mode"],
        "price": status["price_per_kwh"],
        "plan": status["planned_heat_kw"],
        "cost_today": status["costs"] and round(status["costs"]["today"]["cost"], 2),
        "alarms": _shortened(" ".join(alarm["text"] for alarm in alarms) or "No alarms"),
        "problem": "ON" if alarms else "OFF",
    }
    for kind in KINDS:
        state[kind] = "ON" if kind in overrides else "OFF"
        state[f"{kind}_until"] = overrides.get(kind, {}).get("until")
    return {"state": state, "plan": status["plan"] or {}, "alarms": {"alarms": alarms}}


def _shortened(text: str) -> str:
    return text if len(text) <= _MAX_STATE_LENGTH else f"{text[: _MAX_STATE_LENGTH - 1]}…"
