"""Conversion between readings and messages."""

from dataclasses import fields

import pytest

from building import Measurement
from plant_link import Reading, protocol
from plant_link.protocol import HotWaterTruth, Truth

from support import START


def numbered(kind, **others):
    """An instance with a different number in each of its float fields."""
    names = [field.name for field in fields(kind) if field.type in (float, float | None)]
    return kind(**{name: float(n) for n, name in enumerate(names, start=1)}, **others)


def test_every_field_of_the_truth_survives_a_round_trip():
    hot_water = numbered(HotWaterTruth, path_c=[48.0])
    truth = numbered(Truth, zone_path_c=[20.5], electricity_path_kwh=[0.1], hot_water=hot_water)
    reading = Reading(Measurement(time=START, zone_temp_c=20.4), truth)
    frame = protocol.encode(protocol.reading_to_json(reading))
    assert protocol.reading_from_json(protocol.decode(frame)) == reading


def test_a_truth_needs_only_room_and_electricity_and_sensors_stand_in_for_what_they_can():
    measurement = {"time": "2023-01-01T00:00:00Z", "tank_temp_c": 31.0, "heat_meter_kwh": 9.0}
    given = {"zone_temp_c": 20.5, "electricity_kwh": 3, "starts": None}
    truth = protocol.reading_from_json({"measurement": measurement, "truth": given}).truth
    assert truth == Truth(
        zone_temp_c=20.5, electricity_kwh=3, tank_temp_c=31, heat_kwh=9, zone_path_c=[20.5]
    )
    with pytest.raises(ValueError, match="at least zone_temp_c and electricity_kwh"):
        protocol.reading_from_json({"measurement": measurement, "truth": {"zone_temp_c": 20.5}})
