"""Reading what a plant offers."""

import pytest

from building.onboard_control import OnboardControl
from building.signals import FieldLimits
from heatshift.control.negotiation import Offer


@pytest.mark.parametrize(
    ("description", "accepts", "takes"),
    [
        ({}, ("power", "temperature", "sg_ready"), None),
        ({"accepts": ["temperature", "room"]}, ("temperature",), None),
        ({"accepts": ["room"]}, ("room",), None),
        (
            {"accepts": ["power", "temperature"], "takes": ["tank_temp_c"]},
            ("temperature",),
            ("tank_temp_c",),
        ),
    ],
)
def test_the_controller_uses_what_both_have_or_else_the_plants_own(description, accepts, takes):
    settings = Offer.of(description).unit_settings(OnboardControl())
    assert settings == {"unit.accepts": accepts, "unit.takes": takes}


def test_limits_are_read_and_nonsense_among_them_counts_as_not_stated():
    limits = {
        "tank_temp_c": {"min": 20, "max": 55, "step": 0.5, "writes_per_day": 20},
        "zone_temp_c": {"min": 30, "max": 10, "step": -1, "writes_per_day": "many"},
        "curve_offset_k": [1, 2],
        "colour": {"min": 0},
    }
    assert Offer.of({"limits": limits}).limits == {
        "tank_temp_c": FieldLimits(20, 55, 0.5, 20),
        "zone_temp_c": FieldLimits(),
    }
