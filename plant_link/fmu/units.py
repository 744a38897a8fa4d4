"""Conversions between the units of a model's variables and those of the protocol."""

from typing import NamedTuple

from plant_link import units

_TEMPERATURES, _POWERS = ("degC", "K", "degF"), ("kW", "W")
_UNITS_BY_SUFFIX = {
    "c": _TEMPERATURES,
    "k": ("K", "degC", "degF"),
    "kw": _POWERS,
    "kwh": ("kWh", "Wh", "J", "kJ", *_POWERS),
    "s": ("s", "min", "h"),
}
_SPELLINGS = {"°C": "degC", "C": "degC", "°F": "degF", "F": "degF", "kW.h": "kWh", "W.h": "Wh"}


class Conversion(NamedTuple):
    """From a model's unit to the protocol's. A rate [kW] is integrated to give an energy."""

    linear: units.Linear = units.Linear()
    is_rate: bool = False


def conversion(field: str, unit: str | None, scale: float = 1.0, offset: float = 0.0) -> Conversion:
    """Find how to convert a variable to a field of the protocol.

    Parameters
    ----------
    field
        The field's name, which ends in its unit. One with no such ending is a plain number.
    unit
        The unit of `scale` × variable + `offset`.

    Raises
    ------
    ValueError
        If the field has a unit, and `unit` is missing or cannot be converted to it.
    """
    suffix = field.rpartition("_")[2]
    if not (names := _UNITS_BY_SUFFIX.get(suffix)):
        return Conversion(units.Linear(scale, offset))
    if (known := _SPELLINGS.get(unit or "", unit)) not in names:
        cause = f"its unit, {unit}, does not fit" if unit else "the FMU gives it no unit"
        raise ValueError(f"{cause}; set `unit` to one of {', '.join(names)}")
    is_rate = suffix == "kwh" and known in _POWERS
    factor, zero = units.conversion(known, "kW" if is_rate else units.OF_SUFFIX[suffix])
    return Conversion(units.Linear(factor * scale, factor * offset + zero), is_rate)
