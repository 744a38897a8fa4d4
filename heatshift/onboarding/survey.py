"""Find the entities of Home Assistant that may have each role in a heat pump's control."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from heatshift.io.units import price_unit

Attributes = Mapping[str, Any]
_TEMPERATURES = ("°C", "°F", "K")
_POWERS, _ENERGIES = ("W", "kW", "MW", "BTU/h"), ("Wh", "kWh", "MWh", "kJ", "MJ", "GJ")
_HEAT_PUMP = r"heat.?pump|w(ä|ae?)rmepumpe|warmtepomp|v(ä|a)rmepump|pompe.a.chaleur|compressor|hp\b"
_HOT_WATER = r"hot.?water|dhw|warmwasser|brauchwasser|tapwater|varmvatten|\becs\b"
_OUTDOOR = r"outdoor|outside|au(ß|ss)en|buiten|\bute|ext(é|e)rieur"
_FLOW = r"flow|supply|leaving|vorlauf|aanvoer|framledning|d(é|e)part"
_OFFSET = r"offset|shift|parallel|verschiebung|f(ö|o)rskjutning"
_HEAT = r"heat.(output|meter|generated|produced|delivered)|thermal|w(ä|ae?)rmemenge|heizleistung"


@dataclass(frozen=True)
class Role:
    """A part that an entity can play.

    Attributes
    ----------
    question
        What the owner is asked for.
    domains, units
        The entities that can play it. No units mean any.
    likely, unlikely
        Patterns in an entity's id or name that speak for it, and against it.
    """

    question: str
    domains: tuple[str, ...]
    units: tuple[str, ...]
    likely: str
    unlikely: str = "(?!)"


ROLES = {
    "room": Role(
        "the room's temperature",
        ("sensor", "climate"),
        _TEMPERATURES,
        r"room|living|indoor|wohn|raum|innen|woonkamer|\binne|salon|^climate",
        f"{_OUTDOOR}|{_FLOW}|{_HOT_WATER}",
    ),
    "outdoor": Role("the outdoor temperature", ("sensor",), _TEMPERATURES, _OUTDOOR),
    "flow": Role("the flow temperature", ("sensor",), _TEMPERATURES, _FLOW, "target|soll|setpoint"),
    "hot_water": Role(
        "the hot water's temperature",
        ("sensor", "water_heater"),
        _TEMPERATURES,
        f"{_HOT_WATER}|^water heater",
        "target|soll|setpoint",
    ),
    "electricity": Role(
        "the heat pump's electricity", ("sensor",), (*_ENERGIES, *_POWERS), _HEAT_PUMP, _HEAT
    ),
    "heat": Role("the heat that it delivers", ("sensor",), (*_ENERGIES, *_POWERS), _HEAT),
    "control": Role(
        "the setting that heatshift may change",
        ("number", "input_number", "select", "input_select", "climate"),
        (),
        f"{_OFFSET}|^climate",
        _HOT_WATER,
    ),
}


def candidates(role: Role, entities: Mapping[str, Attributes]) -> list[str]:
    """Return the entities whose kind and name fit a role, in alphabetical order."""
    found = []
    for entity, attributes in entities.items():
        domain, words = entity.partition(".")[0], _words(entity, attributes)
        has_unit = domain != "sensor" or attributes.get("unit_of_measurement") in role.units
        is_likely = re.search(role.likely, words) and not re.search(role.unlikely, words)
        found += [entity] * bool(domain in role.domains and has_unit and is_likely)
    return sorted(found)


def price_candidates(entities: Mapping[str, Attributes]) -> list[str]:
    """Return the sensors whose unit is a price of energy."""
    units = {entity: str(found.get("unit_of_measurement")) for entity, found in entities.items()}
    return sorted(e for e, unit in units.items() if "/" in unit and price_unit(unit))


def reading_of(role: str, attributes: Attributes) -> str:
    """Return a role's name in a profile's [read]. The entity's unit tells a power from a meter."""
    is_power = attributes.get("unit_of_measurement") in _POWERS
    return {
        "room": "zone_temp_c",
        "outdoor": "outdoor_temp_c",
        "flow": "tank_temp_c",
        "hot_water": "hot_water_temp_c",
        "electricity": "electric_power_kw" if is_power else "electricity_meter_kwh",
        "heat": "heat_kw" if is_power else "heat_meter_kwh",
    }[role]


def interface_of(entity: str, attributes: Attributes) -> str | None:
    """Return the interface that a setting evidently is, or None."""
    words = _words(entity, attributes)
    if re.search(_OFFSET, words) and not entity.startswith("climate."):
        return "curve_offset"
    return "room" if entity.startswith("climate.") and not re.search(_FLOW, words) else None


def _words(entity: str, attributes: Attributes) -> str:
    return re.sub("[._]", " ", f"{entity} {attributes.get('friendly_name', '')}").casefold()
