"""Find figures in a scenario that are evidently in another unit than their key's."""

import re
from collections.abc import Callable, Iterator

from pydantic import BaseModel

from heatshift.io.units import PER_EURO
from plant_link.units import conversion

_Conversion = tuple[str, Callable[[float], float]]
_THOUSANDTH: Callable[[float], float] = lambda value: value / 1000  # noqa: E731
_OTHER_UNITS: dict[str, tuple[_Conversion, ...]] = {
    "_per_kwh|standing_per_day": (
        ("hundredths, such as cents", lambda value: value / 100),
        ("a price for a MWh", _THOUSANDTH),
    ),
    "_kw_k": (("W/K", _THOUSANDTH),),
    "_kwh_k": (("Wh/K", _THOUSANDTH), ("J/K", lambda value: value / 3.6e6)),
    "capacity_kwh": (("Wh", _THOUSANDTH),),
    "_kw|kwp": (
        ("W", _THOUSANDTH),
        ("BTU/h", lambda x: conversion("BTU/h", "kW").to_ours(x)),
    ),
    "_c": (("°F", lambda value: (value - 32) / 1.8), ("K", lambda value: value - 273.15)),
    "_l": (("m³", lambda value: 1000 * value),),
    "_pct": (("a share of 1", lambda value: 100 * value),),
    "_share|efficiency|min_modulation|parameter_error|scale|spot_factor": (
        ("per cent", lambda value: value / 100),
    ),
    "kwh_per_year": (("MWh", lambda value: 1000 * value),),
    "kwh_per_day": (("kWh a year", lambda value: value / 365),),
    "_minutes": (("seconds", lambda value: value / 60),),
    "_h": (("minutes", lambda value: value / 60),),
}
"""The units in which a figure may have been meant, by the end of its key."""
_USUAL = {
    r"tariff\..*(price|above)_per_kwh": (-1, 2),
    r"tariff\..*_per_kwh|value\.levy_per_kwh": (-0.6, 0.6),
    r"boiler\.fuel_per_kwh|battery\.wear_per_kwh": (0, 0.6),
    r"battery\.reserve_pct": (1, 100),
    r"tariff\..*standing_per_day": (0, 8),
    r"tariff\..*(vat|subsidy)_pct|pv\.losses_pct": (1, 100),
    r"tariff\..*spot_factor": (0, 10),
    r"house\.internal_gains_kw": (0, 20),
    r"house\.capacity_kwh_k": (0, 1000),
    r"tank\.loss_kw_k|hot_water\.loss_kw_k": (0, 0.3),
    r"heat_pump\.scale": (0, 30),
    r"heat_pump\.running_kw": (0, 10),
    r"heat_pump\.standby_kw": (0, 1),
    r"heater\.power_kw": (0, 300),
    r"grid\.import_limit_kw": (0, 1000),
    r"household\.kwh_per_year": (100, 1e6),
    r"hot_water\.kwh_per_day": (0, 300),
    r"unit\.cold_tank_temp_c|initial\.tank_temp_c": (0, 80),
    r"unit\.mild_tank_temp_c": (0, 65),
}
"""Where a key allows more, what any home has. Money is in euros. Zero is always usual."""


def likely_meaning(key: str, value: object, fits: Callable[[float], bool]) -> str:
    """Return a sentence that names a figure's likely unit and its value in the key's, or ""."""
    if isinstance(value, bool) or not isinstance(value, int | float) or abs(value) > 1e15:
        return ""
    for ending, conversions in _OTHER_UNITS.items():
        if re.search(f"({ending})$", key):
            for unit, convert in conversions:
                if fits(converted := convert(value)):
                    return f"If it is in {unit}, write {float(f'{converted:.4g}'):g}."
            break
    return ""


def unit_warnings(scenario: BaseModel, currency: str) -> list[str]:
    """Return a warning for each allowed figure that no home has, with its likely unit."""
    warnings = []
    for key, value in _figures(scenario, ""):
        pattern = next((pattern for pattern in _USUAL if re.fullmatch(pattern, key)), None)
        is_money = key.endswith(("_per_kwh", "standing_per_day"))
        if not (pattern and value) or (is_money and currency not in PER_EURO):
            continue
        low, high = (edge * (PER_EURO[currency] if is_money else 1) for edge in _USUAL[pattern])
        if not low <= value <= high:
            likely = likely_meaning(key, value, lambda v, a=low, b=high: a <= v <= b)  # type: ignore[misc]
            unit = f" {currency}" * is_money
            warnings.append(
                f"{key} is {value:g}{unit}, which is unlike any home's. {likely}".strip()
            )
    return warnings


def _figures(value: object, key: str) -> Iterator[tuple[str, float]]:
    if isinstance(value, BaseModel):
        for name in type(value).model_fields:
            yield from _figures(getattr(value, name), f"{key}.{name}".lstrip("."))
    elif isinstance(value, tuple):
        for number, part in enumerate(value):
            yield from _figures(part, f"{key}.{number}")
    elif isinstance(value, float):
        yield key, value
