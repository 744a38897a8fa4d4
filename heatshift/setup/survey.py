"""What Home Assistant knows of a home: its place, and its entities with their areas and values."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from heatshift.errors import HeatshiftError
from plant_link import LinkError
from plant_link.bridge.entities import EntityTransport
from plant_link.bridge.home_assistant_api import EntityState
from plant_link.bridge.profile import HomeAssistant, Input
from plant_link.bridge.transport import DeviceError

TEMPERATURES = ("°C", "°F", "K")
POWERS, ENERGIES = ("W", "kW", "MW", "BTU/h"), ("Wh", "kWh", "MWh", "kJ", "MJ", "GJ")
_MEASURED = {"climate": "current_temperature", "water_heater": "current_temperature"}
_MEASURED |= {"weather": "temperature"}
STILL_DAYS = 3
_DASHBOARD = {
    ("grid", "stat_energy_from"): "grid_import",
    ("grid", "stat_energy_to"): "grid_export",
    ("grid", "entity_energy_price"): "price",
    ("solar", "stat_energy_from"): "pv",
}
"""The role of each entry in the settings of the energy dashboard."""


@dataclass(frozen=True)
class Entity:
    """An entity, with its `temp_c` if it reads a temperature.

    `platform` is its integration. It `is_still` if its value has not moved for `STILL_DAYS`.
    """

    id: str
    state: str = "unknown"
    attributes: dict[str, Any] = field(default_factory=dict)
    area: str = ""
    platform: str = ""
    device: str = ""
    temp_c: float | None = None
    is_still: bool = False
    dashboard_role: str = ""

    @property
    def domain(self) -> str:
        """Such as climate."""
        return self.id.partition(".")[0]

    @property
    def name(self) -> str:
        """What Home Assistant calls it."""
        return str(self.attributes.get("friendly_name") or self.id)

    @property
    def unit(self) -> str:
        """That of its state, if any."""
        return str(self.attributes.get("unit_of_measurement") or "")

    @property
    def words(self) -> str:
        """Its id, name, area, integration and device, to search in."""
        text = " ".join([self.id, self.name, self.area, self.platform, self.device])
        return re.sub("[._-]", " ", text).casefold()

    @property
    def value(self) -> str:
        """Its present reading, as a text."""
        if self.domain in _MEASURED and self.temp_c is not None:
            return f"{self.temp_c:.1f} °C"
        return f"{self.state} {self.unit}".strip()[:40]


@dataclass(frozen=True)
class Survey:
    """Home Assistant's `config`, its entities by id, and those that are disabled."""

    config: dict[str, Any]
    entities: dict[str, Entity]
    disabled: list[Entity] = field(default_factory=list)

    def __getitem__(self, entity: str) -> Entity:
        return self.entities.get(entity) or Entity(entity)

    @property
    def country(self) -> str:
        """Its code, if it is set."""
        return str(self.config.get("country") or "")


@contextmanager
def connected(login: HomeAssistant) -> Iterator[EntityTransport]:
    """Open a connection, whose errors become the user's."""
    try:
        with closing(EntityTransport(login)) as link:
            yield link
    except LinkError as error:
        raise HeatshiftError(str(error)) from None


def survey(login: HomeAssistant) -> Survey:
    """Ask Home Assistant. Nothing is changed there."""
    with connected(login) as link:
        client = link.client
        config, states = client.request("get_config"), client.request("get_states")
        areas, devices, entries = (
            {row[key]: row for row in client.listed(f"config/{kind}_registry/list")}
            for kind, key in (("area", "area_id"), ("device", "id"), ("entity", "entity_id"))
        )
        sources = dict(client.listed("energy/get_prefs")).get("energy_sources", ())
        roles = {
            s.get(k): role for s in sources for (t, k), role in _DASHBOARD.items() if s["type"] == t
        }
        still = _still_meters(link, states)

        def entity(name: str, state: str, attributes: dict[str, Any]) -> Entity:
            entry = entries.get(name, {})
            device = devices.get(entry.get("device_id"), {})
            area = areas.get(entry.get("area_id") or device.get("area_id"), {}).get("name", "")
            words = " ".join(str(device.get(key) or "") for key in ("manufacturer", "name"))
            temp_c = _temp_c(link, name, EntityState(state, attributes))
            facts = (
                area,
                entry.get("platform", ""),
                words,
                temp_c,
                name in still,
                roles.get(name, ""),
            )
            return Entity(name, state, attributes, *facts)

        found = (entity(s["entity_id"], s["state"], s["attributes"]) for s in states)
        disabled = [entity(name, "", {}) for name, e in entries.items() if e["disabled_by"]]
        return Survey(config, {e.id: e for e in found if "heatshift" not in e.words}, disabled)


def _temp_c(link: EntityTransport, name: str, state: EntityState) -> float | None:
    unit = state.attributes.get("unit_of_measurement")
    if name.partition(".")[0] in _MEASURED or unit in TEMPERATURES:
        with suppress(DeviceError):
            return link.value_of(Input(entity=name, suffix="c"), state)
    return None


def _still_meters(link: EntityTransport, states: list[dict[str, Any]]) -> set[str]:
    """The meters and powers that stand still, by their statistics or else their last change."""
    since = (datetime.now(UTC) - timedelta(days=STILL_DAYS)).isoformat()
    changed = {
        state["entity_id"]: state.get("last_changed", since)
        for state in states
        if state["attributes"].get("unit_of_measurement") in (*POWERS, *ENERGIES)
    }
    asked = {"start_time": since, "statistic_ids": [*changed], "types": ["mean", "sum"]}
    statistics = link.client.listed("recorder/statistics_during_period", **asked, period="hour")
    still = {name for name, time in changed.items() if time < since}
    for name, rows in dict(statistics).items():
        values = {(row.get("mean"), row.get("sum")) for row in rows}
        still |= {name} if len(rows) > 12 * STILL_DAYS and len(values) == 1 else set()
    return still
