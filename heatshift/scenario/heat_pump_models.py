"""Fill in [heat_pump] from `heat_pump.model`, and search the models."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any

import pandas as pd
from pydantic import TypeAdapter, ValidationError

from building import HeatPump
from building.data_sheet import DataSheetPoint
from heatshift.errors import HeatshiftError
from heatshift.io.keymark import REFERENCE, KeymarkUnit, keymark_units
from heatshift.io.keymark_names import Entry, find_entry, matching, nearest

CRANKCASE_HEATER_KW = 0.01
"""Added to the certified standby power, as in `building.heat_pump.TYPICAL_STANDBY_KW`."""
_UNIT_KEYS = ("source", "points", "compressor", "standby_kw", "brine_mean_c", "brine_swing_k")
"""The keys that a model may fill in."""
_POINTS = TypeAdapter(tuple[DataSheetPoint, ...])


def heat_pumps(words: str = "", limit: int | None = 20) -> pd.DataFrame:
    """Search the heat pumps that `heat_pump.model` can name.

    They are the units of the Heat Pump Keymark data (CC BY 4.0) as of March 2021, through hplib.

    Parameters
    ----------
    words
        A maker, a model or a part of its name, such as "Vaillant VWL 75". By default all units.
    limit
        The greatest number of rows, or None for all. `attrs["total"]` is the number without it.

    Returns
    -------
    pandas.DataFrame
        A row for each unit, best match first. `model` is the value for `heat_pump.model`. `source`
        is air, brine or water, and `compressor` modulating or on-off. `capacity_kw` and `cop` hold
        at full load and at `point`: A-7/W35, B0/W35 or W10/W35. They are NaN where the data are
        implausible, and `problem` says why. `standby_kw` includes the crankcase heater. If no name
        has all the words, the rows are the nearest names and `is_match` is False.

    Raises
    ------
    HeatshiftError
        If the limit is less than 1.
    """
    if limit is not None and limit < 1:
        raise HeatshiftError(f"a limit of {limit} leaves nothing to show; give 1 or more")
    matches = matching(words)
    found = matches or nearest(words)
    columns = ["model", "source", "compressor", "point", "capacity_kw", "cop", "standby_kw"]
    table = pd.DataFrame(map(_row, found[:limit]), columns=[*columns, "problem"])
    table["is_match"] = bool(matches)
    table.attrs["total"] = len(found)
    return table


def _row(entry: Entry) -> dict[str, Any]:
    unit, keys = entry.unit, _keys_of(entry.unit)
    source_c = unit.points[REFERENCE].source_c
    row = keys | {"model": entry.name, "source": unit.fits.source, "problem": ""}
    row["point"] = f"{unit.fits.source[0].upper()}{source_c:g}/W35"
    try:
        pump = _checked(entry)
    except ValueError as error:
        return row | {"problem": str(error)}
    capacity_kw, cop = pump.capacity_kw(source_c, 35.0), pump.cop(source_c, 35.0, 1.0)
    return row | {"capacity_kw": round(float(capacity_kw), 1), "cop": round(float(cop), 2)}


def with_model_filled_in(section: object) -> object:
    """Return the keys of [heat_pump] with those that its model supplies. Given keys win.

    A saved scenario lists every key. If its points are the defaults or another model's, the model
    was changed since, and the keys that came with those points are replaced too.

    Raises
    ------
    ValueError
        If the model is unknown, ambiguous or implausible, or the other keys contradict it.
    """
    if isinstance(section, HeatPump) and section.model is not None:
        section = section.model_dump(exclude_unset=True)
    if not isinstance(section, dict) or not isinstance(name := section.get("model"), str):
        return section
    if not name.strip():
        return section | {"model": None}
    if len(name) > 200:  # which the field itself refuses
        return section
    entry = find_entry(name)
    own = _checked(entry).model_dump(include=set(_keys_of(entry.unit)))
    if "points" in section and not _are_points_of(entry.unit, section["points"]):
        if (earlier := _keys_that_came_with(section["points"])) is None:
            raise ValueError(
                "model and points both describe the unit; leave out points to take "
                f'{entry.name} from the Keymark data, or set model = "" to keep your own points'
            )
        section = _without(section, earlier)
    if section.get("source", own["source"]) != own["source"]:
        raise ValueError(
            f"{entry.name} takes its heat from {entry.unit.fits.source}, which contradicts "
            f'source = "{section["source"]}"; leave source out'
        )
    return own | {key: value for key, value in section.items() if value is not None}


def forget_replaced_unit(tree: dict[str, Any], settings: Mapping[str, Any]) -> None:
    """Remove from a scenario's tree, in place, what describes a unit that the settings replace.

    Keys whose values differ from that unit's are the user's, and stay. Settings that drop the name
    and give points are a correction of the same unit, which keeps all else.
    """
    section = tree.get("heat_pump")
    if "heat_pump.model" not in settings or not isinstance(section, dict):
        return
    name, earlier_name = settings["heat_pump.model"], section.get("model")
    if name == earlier_name or not (name or earlier_name):
        return
    earlier = _defaults()
    with suppress(ValueError):  # the settings may be there to put a wrong name right
        if isinstance(earlier_name, str) and earlier_name:
            unit = find_entry(earlier_name).unit
            earlier |= _keys_of(unit)
            if not name and "heat_pump.points" in settings:
                tree["heat_pump"] = _unnamed(_keys_of(unit) | section)
                return
    if "points" not in section:  # so it was not filled in, and every key is the user's
        earlier = {}
    if name or _keys_that_came_with(section.get("points")):
        tree["heat_pump"] = _without(section, earlier | {"source": section.get("source")})


def model_notices(pump: HeatPump) -> list[str]:
    """Return which unit a model's name was taken for, and what is reconstructed and assumed."""
    if not pump.model:
        return []
    entry = find_entry(pump.model)
    unit, own = entry.unit, _keys_of(entry.unit)
    exact = unit.points[REFERENCE]
    given = [key for key in own if key != "points" and getattr(pump, key) != own[key]]
    given += ["scale"] * (pump.scale != 1)
    sentences = [
        f"The heat pump is {entry.name}, from the Heat Pump Keymark data through hplib "
        f"(CC BY 4.0). Certified: {exact.heat_kw:g} kW and a COP of {exact.cop:g} at "
        f"{exact.source_c:g}/{exact.sink_c:g} °C, and {1000 * unit.standby_kw:g} W on standby. "
        "Its other seven test points are reconstructed from hplib's fits.",
        f"Assumed: its compressor is {own['compressor']}"
        + ", and the coldest tests show its full output" * (not unit.fits.is_on_off)
        + ".",
        f"Its crankcase heater is taken to draw {1000 * CRANKCASE_HEATER_KW:g} W."
        * ("standby_kw" not in given),
        f"It was tested only with its source at {exact.source_c:g} °C, so its capacity is taken "
        "as no higher with a warmer one." * (unit.fits.source != "air"),
        "Its groundwater is modelled as a ground source." * (unit.fits.source == "water"),
        f"Your own values hold for {', '.join(f'heat_pump.{key}' for key in given)}." * bool(given),
    ]
    return [" ".join(filter(None, sentences))]


def _keys_of(unit: KeymarkUnit) -> dict[str, Any]:
    keys = {
        "source": "air" if unit.fits.source == "air" else "ground",
        "points": [point._asdict() for point in unit.points],
        "compressor": "on-off" if unit.fits.is_on_off else "modulating",
        "standby_kw": round(unit.standby_kw + CRANKCASE_HEATER_KW, 4),
    }
    if unit.fits.source == "water":
        keys |= {"brine_mean_c": unit.points[REFERENCE].source_c, "brine_swing_k": 0.0}
    return keys


@cache
def _heat_pump_of(unit: KeymarkUnit) -> HeatPump:
    return HeatPump(**_keys_of(unit))


def _checked(entry: Entry) -> HeatPump:
    try:
        return _heat_pump_of(entry.unit)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ").partition(";")[0]
        raise ValueError(
            f"the Keymark data of {entry.name} are implausible ({reason}); give heat_pump.points "
            "from its data sheet in place of a model"
        ) from None


def _defaults() -> dict[str, Any]:
    return {key: HeatPump.model_fields[key].default for key in _UNIT_KEYS}


def _parsed(points: object) -> tuple[DataSheetPoint, ...]:
    try:
        return _POINTS.validate_python(points)
    except ValidationError:
        return ()


def _are_points_of(unit: KeymarkUnit, points: object) -> bool:
    return tuple(tuple(dict(point).values()) for point in _parsed(points)) == unit.points


def _keys_that_came_with(points: object) -> dict[str, Any] | None:
    """Return the defaults or a model's keys, if these are their points."""
    parsed, defaults = _parsed(points), _defaults()
    if parsed == defaults["points"]:
        return defaults
    heats_kw = {point.heat_kw for point in parsed}
    for unit in keymark_units():
        is_near = any(abs(unit.fits.heat_kw - heat_kw) < 0.011 for heat_kw in heats_kw)
        if is_near and _are_points_of(unit, parsed):
            return defaults | _keys_of(unit)
    return None


def _without(section: dict[str, Any], earlier: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the points, and the keys that have an earlier unit's values."""
    return {
        key: value
        for key, value in section.items()
        if key != "points" and not (key in earlier and value == earlier[key])
    }


def _unnamed(keys: dict[str, Any]) -> dict[str, Any]:
    """Drop the model, but keep the typical part-load values that it implied."""
    part_load = keys.get("part_load", "auto")
    return keys | {"model": None, "part_load": "typical" if part_load == "auto" else part_load}
