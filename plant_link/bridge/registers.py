"""Conversion between numbers and Modbus's 16-bit words."""

import math
import struct
from collections.abc import Sequence

from plant_link.bridge.profile import Point

_CODES = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}


def is_bit(point: Point) -> bool:
    """Return whether a point is a single bit: a coil or a discrete input."""
    return point.table in ("coil", "discrete")


def width(point: Point) -> int:
    """Return the number of registers or bits that a point occupies."""
    return 1 if is_bit(point) else struct.calcsize(_CODES[point.type]) // 2


def decoded(point: Point, words: Sequence[int]) -> float | None:
    """Convert words to a value in heatshift's unit, or to None if they stand for no value."""
    if is_bit(point):
        return float(words[0])
    raw = struct.pack(f">{len(words)}H", *(words[::-1] if point.low_word_first else words))
    if int.from_bytes(raw) in _missing(point):
        return None
    value = float(struct.unpack(_CODES[point.type], raw)[0]) * point.scale
    return round(value, 6) if math.isfinite(value) else None


def encoded(point: Point, value: float | None) -> list[int]:
    """Convert a value in heatshift's unit to words. None gives the code for no value.

    Raises
    ------
    ValueError
        If the value does not fit the register's type.
    """
    if is_bit(point):
        return [int(bool(value))]
    if value is None:
        raw = next(iter(_missing(point)), 0).to_bytes(2 * width(point))
    else:
        number = value / point.scale
        try:
            raw = struct.pack(
                _CODES[point.type], number if "float" in point.type else round(number)
            )
        except (struct.error, OverflowError):
            raise ValueError(f"{value:g} does not fit {point.type} at {point.place}") from None
    words = list(struct.unpack(f">{width(point)}H", raw))
    return words[::-1] if point.low_word_first else words


def _missing(point: Point) -> list[int]:
    """List the codes for no value. By default only signed integers have one: their lowest."""
    if point.missing is not None:
        return [word % 2 ** (16 * width(point)) for word in point.missing]
    return [2 ** (16 * width(point) - 1)] if point.type.startswith("int") else []
