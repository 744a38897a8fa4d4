"""Conversion between readings and messages."""

from dataclasses import fields

from building import Measurement
from plant_link import Reading, protocol
from plant_link.protocol import HotWaterTruth, Truth

from support import START


def numbered(kind, **others):
    """An instance with a different number in each of its float fields."""
    names = [field.name for field in fields(kind) if field.type is float]
    return kind(**{name: float(n) for n, name in enumerate(names, start=1)}, **others)


def test_every_field_of_the_truth_survives_a_round_trip():
    hot_water = numbered(HotWaterTruth, path_c=[48.0])
    truth = numbered(Truth, zone_path_c=[20.5], electricity_path_kwh=[0.1], hot_water=hot_water)
    reading = Reading(Measurement(time=START, zone_temp_c=20.4), truth)
    frame = protocol.encode(protocol.reading_to_json(reading))
    assert protocol.reading_from_json(protocol.decode(frame)) == reading
