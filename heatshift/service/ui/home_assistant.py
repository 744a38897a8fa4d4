"""The service as a device in Home Assistant, through MQTT discovery."""

import json
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

from heatshift.errors import HeatshiftError
from heatshift.service.owner.overrides import DURATIONS_H, SWITCHES, Overrides, requested
from heatshift.service.owner.settings import EDGES, RANGE_C, OwnerSettings
from heatshift.service.ui.status import MODES, Status
from plant_link.bridge.mqtt import BrokerConnection, MqttMessage
from plant_link.bridge.profile import Broker
from plant_link.bridge.transport import UnreachableError, number_in
from plant_link.clock import Clock

_MAX_STATE_LENGTH = 255
"""Home Assistant drops a longer one."""
_MAX_CHART_STEPS = 48
"""Its recorder drops attributes over 16 kB."""
_log = logging.getLogger(__name__)


class HomeAssistant:
    """Publishes the status, and offers a switch for each override and a number for each edge.

    A switch takes ON, OFF, or a number of hours. The connection starts at once.
    """

    def __init__(
        self,
        broker: Broker,
        status: Callable[[], Status],
        overrides: Overrides,
        settings: OwnerSettings,
        clock: Clock,
    ):
        self._broker, self._status, self._prefix = broker, status, broker.prefix
        self._overrides, self._settings, self._clock = overrides, settings, clock
        self._birth, self._presence = f"{broker.discovery_prefix}/status", f"{broker.prefix}/online"
        self._published: dict[str, str] = {}
        will = MqttMessage(self._presence, "offline", retained=True)
        topics = [self._birth, *(f"{broker.prefix}/{name}/set" for name in (*DURATIONS_H, *EDGES))]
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
        status, node = self._status(), _node(self._broker)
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
            topic = _config_topic(self._broker, component, name)
            self._connection.publish(MqttMessage(topic, json.dumps(config), retained=True))
        self._connection.publish(MqttMessage(self._presence, "online", retained=True))
        self._published = {}
        self.publish_state()

    def _on_message(self, message: MqttMessage) -> None:
        if message.topic == self._birth:
            if message.text == "online":
                self._announce()
        elif not message.retained:  # a retained command would come again with every reconnection
            try:
                self._obey(message)
            except HeatshiftError as error:
                _log.warning(
                    "A command for %s was ignored: %s.", message.topic.split("/")[-2], error
                )

    def _obey(self, message: MqttMessage) -> None:
        name, word = message.topic.split("/")[-2], message.text.strip().upper()
        if (number := number_in(word)) is None and (name in EDGES or word not in ("ON", "OFF")):
            raise HeatshiftError("send a number, or else ON or OFF to a switch")
        if name in EDGES:
            return self._settings.set_band(**{name: number})
        hours, kw = (number, None) if name in SWITCHES else (None, number)
        zone, hours = self._settings.scenario.site.zone, 0 if word == "OFF" else hours
        return self._overrides.set(requested(name, int(self._clock.now_s()), zone, hours, kw=kw))


def remove_topics(connection: BrokerConnection, broker: Broker) -> None:
    """Clear every retained topic, upon which Home Assistant removes the entities."""
    topics = [_config_topic(broker, kind, name) for kind, name, _ in _entities(broker.prefix, "")]
    topics += [
        f"{broker.prefix}/{n}" for n in ("online", "state", "plan", "load", "alarms", "trial")
    ]
    for topic in topics:
        connection.publish(MqttMessage(topic, "", retained=True), wait=True)


def _node(broker: Broker) -> str:
    return re.sub(r"[^a-zA-Z0-9_-]", "_", broker.prefix)


def _config_topic(broker: Broker, component: str, name: str) -> str:
    return f"{broker.discovery_prefix}/{component}/{_node(broker)}/{name}/config"


def _entities(prefix: str, currency: str) -> Iterator[tuple[str, str, dict[str, Any]]]:
    def amount(name: str, unit: str, **more: str) -> dict[str, Any]:
        return {"name": name, "unit_of_measurement": unit, **more}

    yield "sensor", "reason", {"name": "Reason"}
    yield "sensor", "mode", {"name": "Mode", "device_class": "enum", "options": list(MODES)}
    yield "sensor", "price", amount("Price", f"{currency}/kWh", state_class="measurement")
    for key, name in ("plan", "Planned heat"), ("load", "Planned electricity"):
        power = amount(name, "kW", device_class="power", state_class="measurement")
        yield "sensor", key, power | {"json_attributes_topic": f"{prefix}/{key}"}
    daily = {"state_class": "total", "last_reset_value_template": "{{ value_json.today }}"}
    yield "sensor", "cost_today", amount("Cost today", currency, device_class="monetary", **daily)
    yield (
        "sensor",
        "electricity_today",
        amount("Electricity today", "kWh", device_class="energy", **daily),
    )
    trial = {"state_class": "measurement", "json_attributes_topic": f"{prefix}/trial"}
    yield "sensor", "saving", amount("Measured saving", "%", **trial)
    slider = {"min": RANGE_C[0], "max": RANGE_C[1], "step": 0.1, "device_class": "temperature"}
    for edge, name in zip(
        EDGES, ("Lowest room temperature", "Highest room temperature"), strict=True
    ):
        yield "number", edge, amount(name, "°C", command_topic=f"{prefix}/{edge}/set") | slider
    yield "sensor", "alarms", {"name": "Alarms", "json_attributes_topic": f"{prefix}/alarms"}
    yield "binary_sensor", "problem", {"name": "Problem", "device_class": "problem"}
    limit = {"min": 0, "max": 100, "step": 0.1, "command_topic": f"{prefix}/power_limit/set"}
    yield "number", "power_limit", amount("Power limit", "kW", mode="box") | limit
    for kind in SWITCHES:
        name = kind.capitalize().replace("_", " ")
        yield "switch", kind, {"name": name, "command_topic": f"{prefix}/{kind}/set"}
        yield "sensor", f"{kind}_until", {"name": f"{name} ends", "device_class": "timestamp"}


def _states(status: Status) -> dict[str, Any]:
    alarms, overrides = status["alarms"], status["overrides"]
    local = datetime.fromisoformat(status["time"]).astimezone(ZoneInfo(status["timezone"]))
    state = {
        "reason": _shortened(status["reason"]),
        "mode": status["mode"],
        "price": status["price_per_kwh"],
        "plan": status["planned_heat_kw"],
        "load": next((step["electricity_kw"] for step in status["load"]["steps"]), None),
        "power_limit": overrides.get("power_limit", {}).get("kw"),
        "cost_today": status["costs"] and round(status["costs"]["today"]["cost"], 2),
        "electricity_today": status["costs"] and status["costs"]["today"]["electricity_kwh"],
        "today": local.replace(hour=0, minute=0, second=0).isoformat(),
        "saving": status["trial"] and status["trial"]["saving_pct"],
        **status["comfort"],
        "alarms": _shortened(" ".join(alarm["text"] for alarm in alarms) or "No alarms"),
        "problem": "ON" if alarms else "OFF",
    }
    for kind in SWITCHES:
        state[kind] = "ON" if kind in overrides else "OFF"
        state[f"{kind}_until"] = overrides.get(kind, {}).get("until")
    plan = status["plan"] | {"forecast": _rows(status["plan"])} if status["plan"] else {}
    return {
        "state": state,
        "plan": plan,
        "load": {key: value for key, value in status["load"].items() if key != "steps"},
        "alarms": {"alarms": alarms},
        "trial": status["trial"] or {},
    }


def _rows(plan: dict[str, Any]) -> list[dict[str, Any]]:
    """The plan with an object for each step, as chart cards take a price sensor's forecast."""
    return [
        {"start": start, "end": end}
        | {key: plan[key][step] for key in ("heat_kw", "price_per_kwh", "zone_temp_c")}
        for step, (start, end) in enumerate(pairwise(plan["times"][: _MAX_CHART_STEPS + 1]))
    ]


def _shortened(text: str) -> str:
    return text if len(text) <= _MAX_STATE_LENGTH else f"{text[: _MAX_STATE_LENGTH - 1]}…"
