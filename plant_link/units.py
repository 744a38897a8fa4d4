"""Conversions between physical units, for plants and for files."""

from functools import cache
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from pint import UnitRegistry

OF_SUFFIX = {"c": "degC", "k": "delta_degC", "kw": "kW", "kwh": "kWh", "s": "s"}
"""The unit of a field, by the last part of its name."""


class Linear(NamedTuple):
    """The map `factor` × x + `offset` from another unit to ours."""

    factor: float = 1.0
    offset: float = 0.0

    def to_ours(self, value: float) -> float:
        """Convert a value from the other unit."""
        return self.factor * value + self.offset

    def from_ours(self, value: float) -> float:
        """Convert a value to the other unit."""
        return (value - self.offset) / self.factor


@cache
def conversion(unit: str, ours: str) -> Linear:
    """Return the map from a unit to ours. Pint evaluates both names, so no user may write them."""
    if unit.replace("°", "deg") == ours:
        return Linear()
    zero, one = (_registry().Quantity(x, unit.replace("BTU", "Btu_it")) for x in (0.0, 1.0))
    factor = (one - zero).m_as("delta_degC" if ours == "degC" else ours)
    return Linear(factor, round(zero.m_as(ours), 12) if ours == "degC" else 0.0)


@cache
def _registry() -> "UnitRegistry[float]":
    from pint import UnitRegistry  # it takes half a second, and most units are ours already

    return UnitRegistry()
