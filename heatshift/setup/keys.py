"""From answers to the keys of the scenario and of the profile, and back.

Only the keys of answers that have changed are given, so that the owner's own edits stay. A key's
value is None if it is to be taken out.
"""

from collections.abc import Set
from typing import Any

from building import Emitter, HeatPump, House
from building.house import STANDARD_AREA_M2
from building.onboard_control import INTERFACE_FIELDS
from building.seasonal import by_label
from heatshift.scenario.model import Scenario
from heatshift.scenario.sizing import DESIGN_OUTDOOR_C, radiators_kw
from heatshift.scenario.writing import scenario_values
from heatshift.setup.questions import NONE, OWN_PRICES, QUESTIONS, Answers, currency_of
from heatshift.setup.roles import OUTPUTS, ROLES, hot_water_part
from heatshift.setup.survey import ENERGIES, Entity, Survey
from plant_link.bridge.profile import ENTITY_RANGES, DeviceProfile, Point

Keys = dict[str, Any]
_CONTROLS = {INTERFACE_FIELDS[name][0]: name for name in ("temperature", "curve_offset", "room")}
_HEAT_PUMP = (
    *("model", "source", "points", "scale", "scop", "compressor", "min_modulation"),
    *("part_load", "part_load_gain", "running_kw", "standby_kw", "brine_mean_c", "brine_swing_k"),
)
_PUBLISHED_AT = {"octopus_energy": "16:00", "pvpc_hourly_pricing": "20:15"}
_PUBLISHED_AT |= dict.fromkeys(("energyzero", "easyenergy", "frank_energie"), "15:00")
_NIBE_STEP_K, _KWH_PER_PERSON, _HOUSEHOLD_KWH = 2.5, 1.5, 3000.0
_RADIATOR_FLOW_C = 50.0


def site_keys(home: Survey) -> Keys:
    """What Home Assistant tells by itself."""
    return {
        "name": home.config.get("location_name") or "My home",
        "site.latitude_deg": home.config["latitude"],
        "site.longitude_deg": home.config["longitude"],
        "site.timezone": home.config["time_zone"],
        "site.country": home.country,
    }


def house_keys(answers: Answers, changed: Set[str], home: Survey) -> Keys:
    """The keys of the scenario."""
    keys: Keys = {}
    for name in changed & QUESTIONS.keys():
        if key := QUESTIONS[name].key:
            text = answers.get(name, NONE)
            keys[key] = text if text != NONE or name == "room_control" else None
    if changed & {"control", "interface"}:
        is_nibe = any(
            word in home[answers["control"]].words
            for word in ("nibe", "myuplink", "climate system")
        )
        keys |= {"unit.accepts": answers["interface"], "unit.takes": None}
        keys["unit.offset_step_k"] = _NIBE_STEP_K if is_nibe else None
    if "heat" in changed:
        keys["unit.heat_meter"] = answers["heat"] != NONE
    if changed & {"heat_pump", "source", "rated_kw", "scop", "sink"}:
        keys |= {f"heat_pump.{key}": None for key in _HEAT_PUMP} | _heat_pump(answers)
    if "cools" in changed:
        keys["heat_pump.cools"] = answers.get("cools") == "yes" or None
    if "emitter" in changed:
        keys |= {"emitter": None, "radiators": None}
        keys |= _emitter(answers) if "emitter" in answers else {}
    if "people" in changed:
        keys["hot_water.kwh_per_day"] = _KWH_PER_PERSON * float(answers.get("people", 0)) or None
    if "grid_import" in changed:
        keys["household.kwh_per_year"] = _HOUSEHOLD_KWH if answers["grid_import"] != NONE else None
    if "weather" in changed:
        keys["service.weather_entity"] = answers["weather"] if "." in answers["weather"] else None
    if "peak_rule" in changed:
        rule = answers["peak_rule"].split("x") if "peak_rule" in answers else (None, None)
        keys |= dict(zip(("tariff.peak_minutes", "tariff.peak_count"), rule, strict=True))
    if changed & {"price", "currency", "all_in", "fixed_price", "night_price", "night"}:
        keys |= _prices(answers, home)
    if changed & {"all_in", "vat_pct"}:  # VAT that the prices have already is taken out again
        has_vat = answers.get("all_in") == "vat"
        keys["tariff.spot_factor"] = (
            round(100 / (100 + float(answers["vat_pct"])), 6) if has_vat else None
        )
    return keys


def _heat_pump(answers: Answers) -> Keys:
    if answers.get("heat_pump", NONE) != NONE:
        return {"heat_pump.model": answers["heat_pump"]}
    rated_kw, scop = (
        None if answers[n] == NONE else float(answers[n]) for n in ("rated_kw", "scop")
    )
    keys: Keys = {"heat_pump.source": answers["source"]}
    if answers.get("sink") == "air":
        size = rated_kw and round(rated_kw / HeatPump(sink="air").capacity_kw(-7.0, 20.0), 2)
        return keys | {"heat_pump.scale": size, "heat_pump.scop": scop}
    if rated_kw or scop:
        pump = by_label("air" if answers["source"] == "air" else "ground", rated_kw or 8, scop)
        keys["heat_pump.points"] = pump.model_dump(exclude_none=True)["points"]
    return keys


def _emitter(answers: Answers) -> Keys:
    """A first guess, by the house's size and age."""
    known = {QUESTIONS[n].key: answers[n] for n in ("area_m2", "year_built") if answers[n] != NONE}
    house = House.model_validate({key.partition(".")[2]: value for key, value in known.items()})
    if answers["emitter"] == "radiators":
        load_kw = house.heat_loss_kw_k * (20 - DESIGN_OUTDOOR_C)
        return {"radiators.rated_kw": round(radiators_kw(load_kw, _RADIATOR_FLOW_C, 20, 1.3), 1)}
    size = (house.floor_area_m2 or STANDARD_AREA_M2) / STANDARD_AREA_M2
    floor = {
        f"emitter.{key}": round(size * value, 3) for key, value in Emitter() if key != "exponent"
    }
    return floor if answers["emitter"] == "floor" else {}


def _prices(answers: Answers, home: Survey) -> Keys:
    price, entity = answers["price"], home[answers["price"]]
    start, _, end = answers.get("night", "").partition("-")
    return {
        "tariff.currency": currency_of(answers, home),
        "tariff.kind": {"fixed": "fixed", "two-rate": "time-of-use"}.get(price),
        "tariff.price_per_kwh": answers.get("fixed_price"),
        "tariff.periods": [{"start": start, "end": end, "price_per_kwh": answers["night_price"]}]
        if end
        else None,
        "tariff.publication_time": _PUBLISHED_AT.get(entity.platform),
        "service.price_entities": [price] if "." in price else None,
        "data.all_in": answers["all_in"] == "yes" if "all_in" in answers else None,
    }


def entities_of(role: str, answers: Answers, home: Survey) -> list[Entity]:
    """Those that were chosen for a role."""
    return [home[name] for name in answers.get(role, NONE).split(",") if "." in name]


def unit_keys(answers: Answers, changed: Set[str], home: Survey) -> Keys:
    """The entries of the profile's [read] and [write]."""
    keys: Keys = {}
    for name, role in ROLES.items():
        if name not in changed or not role.name:
            continue
        section, chosen = "write" if name in OUTPUTS else "read", entities_of(name, answers, home)
        keys |= {f"{section}.{reading}": None for reading in role.name}
        if chosen:
            more = {"also": [{"entity": e.id} for e in chosen[1:]], "combine": role.combine}
            reading = role.name[0 if chosen[0].unit in ENERGIES else -1]
            keys[f"{section}.{reading}"] = {"entity": chosen[0].id} | (more if chosen[1:] else {})
        if name == "heat":
            keys |= {"read.hot_water_meter_kwh": None, "read.hot_water_kw": None}
            if chosen[1:] and (part := hot_water_part(chosen)):
                reading = "hot_water_meter_kwh" if part.unit in ENERGIES else "hot_water_kw"
                keys[f"read.{reading}"] = {"entity": part.id}
    if changed & {"control", "interface", "cools"}:
        cools = answers.get("cools") == "yes"
        entity: Keys = {"entity": answers["control"]}
        keys["read.cooling_mode"] = entity | {"attribute": "state"} if cools else None
        entity |= {"max": ENTITY_RANGES["cooling_temp_c"][1]} if cools else {}
        for field, interface in _CONTROLS.items():
            keys[f"write.{field}"] = entity if interface == answers["interface"] else None
    return keys


def answers_in(scenario: Scenario, profile: DeviceProfile) -> dict[str, str]:
    """The answers that the files hold, as they may have been edited."""
    values, tariff, service = scenario_values(scenario), scenario.tariff, scenario.service

    def text(value: object) -> str:
        return NONE if value is None else f"{value:g}" if isinstance(value, float) else str(value)

    def names(*points: Point) -> str:
        return ",".join(point.entity for point in points if point.entity) or NONE

    answers = {name: text(values[q.key]) for name, q in QUESTIONS.items() if q.key}
    answers["cools"] = "yes" if scenario.heat_pump.cools else "no"
    answers["peak"] = text(tariff.peak_per_kw_month or None)
    for name, role in ROLES.items():
        if name in OUTPUTS:
            answers[name] = names(*(profile.write[n] for n in role.name if n in profile.write))
        elif role.name:
            answers[name] = names(
                *(p for n in role.name if n in profile.read for p in profile.read[n].parts)
            )
    for field in _CONTROLS.keys() & profile.write.keys():
        if "control" not in answers or _CONTROLS[field] == scenario.unit.interface:
            answers |= {"control": names(profile.write[field]), "interface": _CONTROLS[field]}
    if tariff.needs_spot:
        answers["price"] = next(iter(service.price_entities), "spot")
        answers["all_in"] = (
            "yes" if scenario.data.all_in else "vat" if tariff.spot_factor < 1 else "no"
        )
    else:
        answers |= {
            "price": [*OWN_PRICES][bool(tariff.periods)],
            "fixed_price": text(tariff.price_per_kwh),
        }
        for window in tariff.periods[:1]:
            answers["night"] = f"{window.start:%H:%M}-{window.end:%H:%M}"
            answers["night_price"] = text(window.price_per_kwh)
    answers |= {"weather": service.weather_entity or "open-meteo", "currency": tariff.currency}
    answers |= {"safeguard": "yes" if profile.timer else "no", "price_is_right": "yes"}
    # A tank or panels that the scenario lacks are asked for, once their entities are chosen.
    return {
        n: answer
        for n, answer in answers.items()
        if n not in ("hot_water_l", "pv_kwp") or answer != "0"
    }
