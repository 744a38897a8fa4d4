"""The parts that entities play in a heat pump's control, and how likely each entity is for one."""

import re
from dataclasses import dataclass

from heatshift.io.units import price_unit
from heatshift.setup.survey import ENERGIES, POWERS, STILL_DAYS, TEMPERATURES, Entity, Survey

_UNIT = (
    r"heat ?pump|w(ä|ae?)rmepumpe|warmtepomp|v(ä|a)rmepump|pompe a chaleur|compressor|\b[hwv]p\b"
    "|nibe|myuplink|vicare|daikin|pyllant|vaillant|melcloud|luxtronik|stiebel|heishamon|ems esp"
)
_HOT_WATER = (
    r"hot ?water|dhw|\bww\b|warmwasser|brauchwasser|tapwater|varmvatten|\becs\b|water heater"
)
_OUTDOOR = r"outdoor|outside|au(ß|ss)en|buiten|\bute|ext(é|e)rieur"
_FLOW = r"flow|supply|leaving|vorlauf|aanvoer|framledning|d(é|e)part"
_RETURN = r"return|flow out|r(ü|ue?)cklauf|retour|retur"
_TARGET = r"target|soll|set ?point|calculated|ber(ä|a)knad|b(ö|o)rv(ä|a)rde"
_OFFSET = r"offset|shift|parallel|verschiebung|f(ö|o)rskjutning|correction|korrektur"
_HEAT = (
    r"heat (output|meter|amount|generated|produced|delivered)|thermal|production|producer|nrgtotal"
    r"|w(ä|ae?)rmemenge|heizleistung|avgiven"
)
_LIVING = r"living|lounge|indoor|wohn|innen|woonkamer|vardagsrum|\binne|\bstue|salon|s(é|e)jour"
_NO_ROOM = (
    r"floor|golv|boden|vloer|\bbad|bath|garage|cellar|keller|k(ä|a)llare|attic|fridge|freez|frys|kyl"
    r"|cpu|processor|batter|brine|k(ö|o)ldb(ä|a)rare"
)
_SOLAR = r"\bpv\b|solar|solcell|photovolta|zonnepane|inverter|wechselrichter|v(ä|a)xelriktare"
_EXPORT = r"export|feed ?in|einspeis|teruglever|s(å|a)ld|inmatning|returned"
_GRID = r"grid|\bp1\b|\bhan\b|smart ?meter|netz|eln(ä|a)t|elm(ä|a)tare|\bimport|bezug"
_NO_METER = (
    r"forecast|predict|estimat|rated|nominal|vicare.*compressor power|compressor power.*vicare"
)
_START = r"start|einschalt|\bon\b"
_SETTINGS = ("number", "input_number", "select", "input_select")
_METERS = (*ENERGIES, *POWERS)


@dataclass(frozen=True)
class Role:
    """A part that an entity can play.

    Attributes
    ----------
    domains, units
        The entities that can play it. A sensor or a number must have one of any units given.
    likely, unlikely
        Patterns in an entity's words that speak for it, and one that rules it out.
    name
        Its name in a profile's [read] or [write], if it has one. A power has a second.
    range_c
        What it may read [°C].
    combine
        How several entities make one reading, if they may.
    """

    domains: tuple[str, ...]
    units: tuple[str, ...]
    likely: tuple[str, ...]
    unlikely: str
    name: tuple[str, ...] = ()
    range_c: tuple[float, float] | None = None
    combine: str = ""


ROLES = {
    "room": Role(
        ("sensor", "climate"),
        TEMPERATURES,
        (rf"{_LIVING}|room|rum\b|raum|zimmer|kamer|^climate", _LIVING),
        f"{_OUTDOOR}|{_FLOW}|{_RETURN}|{_HOT_WATER}|{_TARGET}|{_NO_ROOM}",
        ("zone_temp_c",),
        (10, 30),
        "mean",
    ),
    "outdoor": Role(
        ("sensor", "weather"),
        TEMPERATURES,
        (f"{_OUTDOOR}|^weather", _OUTDOOR, _UNIT),
        f"{_FLOW}|{_TARGET}|average|mean|medel|mittel",
        ("outdoor_temp_c",),
        (-45, 45),
    ),
    "flow": Role(
        ("sensor",),
        TEMPERATURES,
        (_FLOW, _UNIT),
        f"{_TARGET}|{_RETURN}",
        ("tank_temp_c",),
        (10, 80),
    ),
    "electricity": Role(
        ("sensor",),
        _METERS,
        (_UNIT, "consum|verbrauch|f(ö|o)rbruk|electric|input|metertotal"),
        f"{_HEAT}|{_NO_METER}|{_SOLAR}",
        ("electricity_meter_kwh", "electric_power_kw"),
        combine="sum",
    ),
    "heat": Role(
        ("sensor",),
        _METERS,
        (_HEAT, _UNIT),
        f"{_NO_METER}|{_SOLAR}|{_GRID}",
        ("heat_meter_kwh", "heat_kw"),
        combine="sum",
    ),
    "control": Role(
        (*_SETTINGS, "climate"),
        (),
        (f"{_OFFSET}|^climate", _OFFSET, _UNIT),
        f"{_HOT_WATER}|{_NO_ROOM}|cool",
    ),
    "hot_water": Role(
        ("sensor", "water_heater"),
        TEMPERATURES,
        (_HOT_WATER, "^sensor"),
        _TARGET,
        ("hot_water_temp_c",),
        (10, 90),
    ),
    "hot_water_target": Role(
        (*_SETTINGS[:2], "water_heater"),
        TEMPERATURES,
        (_HOT_WATER, f"{_TARGET}|stop"),
        f"{_START}|hyster|periodic|legionell|time|{_OFFSET}",
        ("hot_water_temp_c",),
    ),
    "hot_water_start": Role(
        _SETTINGS[:2],
        TEMPERATURES,
        (f"(?=.*({_HOT_WATER})).*({_START})",),
        "time|periodic",
        ("hot_water_start_c",),
    ),
    "grid_import": Role(
        ("sensor",),
        _METERS,
        (_GRID,),
        f"{_EXPORT}|{_UNIT}",
        ("import_meter_kwh", "import_kw"),
        combine="sum",
    ),
    "grid_export": Role(
        ("sensor",), _METERS, (_EXPORT,), _UNIT, ("export_meter_kwh", "export_kw"), combine="sum"
    ),
    "pv": Role(
        ("sensor",),
        _METERS,
        (_SOLAR,),
        f"{_NO_METER}|{_EXPORT}|{_GRID}|batter",
        ("pv_meter_kwh", "pv_kw"),
        combine="sum",
    ),
    "price": Role(
        ("sensor", "event"),
        (),
        ("", "current|now|aktuel|general|total|all in"),
        rf"gas|next|last|previous|lowest|highest|\b(min|max)|aver|avg|peak|forecast|{_EXPORT}",
    ),
    "weather": Role(("weather",), (), ("(?!)",), "(?!)"),
}
OUTPUTS = ("hot_water_target", "hot_water_start")


def can_play(role: str, entity: Entity) -> bool:
    """Whether an entity is of the right kind and unit."""
    if role == "price":
        return bool("/" in entity.unit and price_unit(entity.unit)) or "rates" in entity.attributes
    has_unit = bool(ROLES[role].units) and entity.domain.endswith(("sensor", "number"))
    return entity.domain in ROLES[role].domains and (
        not has_unit or entity.unit in ROLES[role].units
    )


def doubt(role: str, entity: Entity, home: Survey) -> str | None:
    """Why its present value does not fit the role, or None."""
    low_c, high_c = ROLES[role].range_c or (None, None)
    if entity.state == "unavailable" or (low_c and entity.temp_c is None):
        return "has no value now"
    if low_c and high_c and entity.temp_c is not None and not low_c <= entity.temp_c <= high_c:
        return f"reads {entity.temp_c:.1f} °C, where {low_c:g} to {high_c:g} is expected"
    if role == "room" and entity.domain == "climate":
        flows = (e for e in home.entities.values() if e is not entity and re.search(_FLOW, e.words))
        if any((e.platform, e.temp_c) == (entity.platform, entity.temp_c) for e in flows):
            return "reads the same as the flow, as a thermostat without a room sensor does"
    if role == "control" and re.search(_OFFSET, entity.words) and not interface_of(entity):
        return "cannot go below zero, so it is no offset"
    is_still = entity.is_still and role in ("electricity", "heat", "grid_import")
    return f"has not moved for {STILL_DAYS} days" if is_still else None


def score(role: str, entity: Entity, home: Survey) -> int:
    """How much speaks for an entity. From 1 on it is likely, and below 0 it is ruled out."""
    kind, words = ROLES[role], entity.words
    if entity.dashboard_role == role:
        return 9
    if re.search(kind.unlikely, words) or doubt(role, entity, home):
        return -1
    if not re.search(kind.likely[0], words):
        return 0
    is_part = kind.combine == "sum" and _part(entity)  # a total is better, and so is a count
    bonus = (kind.combine == "sum") * ((not is_part) + (entity.unit in ENERGIES))
    return sum(2 * bool(re.search(pattern, words)) for pattern in kind.likely) + bonus


def candidates(role: str, home: Survey) -> list[Entity]:
    """Every entity that can play the role, the likeliest first."""
    found = (entity for entity in home.entities.values() if can_play(role, entity))
    return sorted(found, key=lambda entity: (-score(role, entity, home), entity.id))


def evident(role: str, home: Survey) -> list[str] | None:
    """The entities that evidently play the role. It is empty for none, and None for a tie."""
    scores = {e.id: n for e in candidates(role, home) if (n := score(role, e, home)) > 0}
    best = [name for name, n in scores.items() if n == max(scores.values())]
    are_parts = ROLES[role].combine == "sum" and sorted(_part(home[n]) for n in best) == [1, 2]
    return best if len(best) < 2 or are_parts or scores[best[0]] == 9 else None


def disabled(role: str, home: Survey) -> list[str]:
    """The heat pump's entities that might play the role if they were enabled."""
    found = (
        e for e in home.disabled if e.domain in ROLES[role].domains and re.search(_UNIT, e.words)
    )
    scores = {
        e.id: score(role, Entity(e.id, temp_c=20.0, platform=e.platform), home) for e in found
    }
    return sorted((name for name in scores if scores[name] > 0), key=lambda n: -scores[n])[:3]


def _part(entity: Entity) -> int:
    """1 for a meter of the heating alone, 2 for one of the hot water, and else 0."""
    if re.search(_HOT_WATER, entity.words):
        return 2
    return int(bool(re.search(r"heating|heizen|heizung|verwarming|uppv(ä|a)rmning", entity.words)))


def hot_water_part(entities: list[Entity]) -> Entity | None:
    """The one of several heat meters that counts the hot water."""
    return next((entity for entity in entities if _part(entity) == 2), None)


def interface_of(entity: Entity) -> str | None:
    """The interface that a setting evidently is, or None."""
    lowest = entity.attributes.get("min", -1)
    if re.search(_OFFSET, entity.words):
        return "curve_offset" if isinstance(lowest, int | float) and lowest < 0 else None
    return "room" if entity.domain == "climate" and not re.search(_FLOW, entity.words) else None
