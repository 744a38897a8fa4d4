"""Conversion between numbers and Modbus words."""

import pytest

from plant_link.bridge import registers
from plant_link.bridge.profile import Point


def test_registers_are_signed_and_one_code_stands_for_no_value():
    point = Point(address=0, scale=0.1)
    assert registers.decoded(point, [65486]) == -5.0
    assert registers.encoded(point, -2.0) == [65516]
    assert registers.decoded(point, [32768]) is None
    assert registers.decoded(Point(address=0, type="uint16"), [32768]) == 32768
    assert registers.decoded(Point(address=0, type="int32"), [1, 2]) == 65538
    assert registers.decoded(Point(address=0, type="int32", low_word_first=True), [1, 2]) == 131073
    assert registers.decoded(Point(address=0, type="float32"), [0x41A4, 0]) == 20.5
    assert registers.decoded(Point(address=0, type="float32"), [0x7FC0, 0]) is None
    assert registers.decoded(Point(address=0, missing=[-3000]), [62536]) is None
    with pytest.raises(ValueError, match="does not fit"):
        registers.encoded(point, 4000)
