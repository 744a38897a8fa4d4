"""Reading what a plant offers."""

import pytest

from building import Home
from building.onboard_control import DEFAULT_INTERFACES, INTERFACES, OnboardControl
from building.signals import FieldLimits
from heatshift import load_scenario
from heatshift.control.negotiation import Offer

from mpc_support import CHEAP_NIGHT, planned
from support import horizon_data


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


def test_a_plants_delay_and_its_sg_ready_states_reach_the_plan():
    offer = Offer.of({"accepts": ["sg_ready"], "delay_s": 880, "sg_states": ["normal", "blocked"]})
    scenario = load_scenario(None, offer.unit_settings(OnboardControl()))
    assert (scenario.unit.delay_minutes, scenario.unit.sg_states) == (15, ("blocked", "normal"))
    free = planned(
        horizon_data(5 * CHEAP_NIGHT - 0.7), home=Home(unit=OnboardControl(accepts="sg_ready"))
    )
    barred = planned(horizon_data(5 * CHEAP_NIGHT - 0.7), home=scenario.home)
    assert (free["state"].max() > 1, barred["state"].max()) == (True, 1)


@pytest.mark.parametrize(
    ("unit", "listed", "sent"),
    [
        # As `heatshift setup` writes it, with outputs that were added to the profile later.
        (("curve_offset", "curve_offset_k"), "curve_offset_k,hot_water_temp_c", None),
        (("room", "zone_temp_c"), "zone_temp_c,curve_offset_k,boiler_released", None),
        (("sg_ready", "sg_ready"), "tank_temp_c,hot_water_temp_c,sg_ready", None),
        ((DEFAULT_INTERFACES, None), "curve_offset_k,sg_ready", None),
        # The owner has chosen the coarser one.
        (("sg_ready", None), "curve_offset_k,sg_ready", "sg_ready"),
        (("room", "zone_temp_c,curve_offset_k"), "zone_temp_c,curve_offset_k", "zone_temp_c"),
    ],
)
def test_a_live_plant_gets_all_that_it_lists_unless_an_interface_was_chosen(unit, listed, sent):
    scenario = load_scenario("hybrid-house", {"unit.accepts": unit[0], "unit.takes": unit[1]})
    offer = Offer.of({"clock": "wall", "accepts": list(INTERFACES), "takes": listed.split(",")})
    settings = offer.unit_settings(scenario.unit, scenario.home.offered_orders)
    assert {*load_scenario(scenario, settings).home.taken_fields} == {*(sent or listed).split(",")}
