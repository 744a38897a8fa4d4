"""Conversions between the units of a model's variables and those of the protocol."""

from typing import NamedTuple

from building.data_sheet import KELVIN

_TEMPERATURE = {"degC": (1.0, 0.0), "K": (1.0, -KELVIN), "degF": (1 / 1.8, -32 / 1.8)}
_POWER = {"kW": (1.0, 0.0), "W": (1e-3, 0.0)}
_ENERGY = {"kWh": (1.0, 0.0), "Wh": (1e-3, 0.0), "J": (1 / 3.6e6, 0.0), "kJ": (1 / 3600, 0.0)}
_UNITS_BY_SUFFIX = {
    "c": _TEMPERATURE,
    "k": {"K": (1.0, 0.0), "degC": (1.0, 0.0), "degF": (1 / 1.8, 0.0)},
    "kw": _POWER,
    "kwh": _ENERGY | _POWER,
    "s": {"s": (1.0, 0.0), "min": (60.0, 0.0), "h": (3600.0, 0.0)},
}
"""The factor and offset of each unit that can be converted, by the suffix of a field's name."""
_SPELLINGS = {"°C": "degC", "C": "degC", "°F": "degF", "F": "degF", "kW.h": "kWh", "W.h": "Wh"}


class Conversion(NamedTuple):
    """The linear map `factor` × x + `offset` from a model's unit to the protocol's.

    Attributes
    ----------
    is_rate
        Whether the result is a power [kW], which must be integrated to give the field's energy.
    """

    factor: float
    offset: float
    is_rate: bool = False

    def to_protocol(self, value: float) -> float:
        """Convert a value of the model."""
        return self.factor * value + self.offset

    def to_model(self, value: float) -> float:
        """Convert a value of the protocol."""
        return (value - self.offset) / self.factor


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
    if not (units := _UNITS_BY_SUFFIX.get(suffix)):
        return Conversion(scale, offset)
    if (known := _SPELLINGS.get(unit or "", unit)) not in units:
        cause = f"its unit, {unit}, does not fit" if unit else "the FMU gives it no unit"
        raise ValueError(f"{cause}; set `unit` to one of {', '.join(units)}")
    factor, zero = units[known]
    return Conversion(factor * scale, factor * offset + zero, suffix == "kwh" and known in _POWER)
