"""The bridge as a plant: readings, limits, and the release of the unit."""

import pytest

from building import Home, Setpoint
from building.onboard_control import INTERFACES, OnboardControl
from heatshift.io.device_profiles import load_profile
from plant_link import PlantError


@pytest.mark.parametrize(
    ("name", "setpoint", "written"),
    [
        ("stiebel", Setpoint(sg_ready="blocked"), {"input_2": 1, "sg_ready_enabled": 1}),
        ("stiebel", Setpoint(sg_ready="recommended"), {"input_1": 1, "sg_ready_enabled": 1}),
        ("sg-ready-relays", Setpoint(sg_ready="blocked"), {"contact_1": 1}),
        ("nibe-s-series-sg-ready", Setpoint(sg_ready="blocked"), {"state": 0}),
        ("daikin-altherma-sg-ready", Setpoint(sg_ready="blocked"), {"state": 1}),
        ("nibe-s-series", Setpoint(curve_offset_k=-2.5), {"curve_offset_k": -2.5}),
        ("daikin-altherma", Setpoint(curve_offset_k=3.0), {"curve_offset_k": 3}),
        ("lambda-offset", Setpoint(curve_offset_k=-1.5), {"curve_offset_k": -1.5}),
        (
            "luxtronik-offset",
            Setpoint(curve_offset_k=-2.0),
            {"curve_offset_k": -2, "heating_mode": 2},
        ),
        ("lambda", Setpoint(tank_temp_c=33.0), {"tank_temp_c": 33}),
        ("luxtronik", Setpoint(tank_temp_c=33.0), {"tank_temp_c": 33, "heating_mode": 1}),
        ("virtual", Setpoint(tank_temp_c=33.0), {"tank_temp_c": 33}),
    ],
)
def test_each_profile_moves_the_unit_until_setpoints_stop(bench, name, setpoint, written):
    b = bench(name, home=Home(unit=OnboardControl(accepts=INTERFACES)))
    b.wait(120)
    assert (b.writes, b.profile.tried_on_hardware) == ([], False)
    b.bridge.apply(setpoint, 900)
    assert dict(b.writes) == written
    b.wait(870)
    assert (b.setpoint, b.bridge.describe()["faults"]) == (setpoint, [])
    b.wait(330 if name == "lambda" else 30)
    assert b.setpoint == Setpoint()
    assert b.bridge.is_released


def test_readings_arrive_and_powers_add_up_to_the_plants_own_meters(bench):
    b = bench("lambda")
    b.wait(7200, every_s=60)
    measured = b.bridge.measure().measurement
    assert (measured.outdoor_temp_c, measured.hot_water_temp_c) == (-5.0, None)
    assert measured.heat_meter_kwh == pytest.approx(b.unit.readings["heat_meter_kwh"], rel=0.03)


def test_setpoints_and_holds_are_clamped_to_the_bridges_own_limits(bench):
    b = bench("luxtronik")
    b.bridge.apply(Setpoint(tank_temp_c=90.0, hot_water_temp_c=-3.0, zone_temp_c=21.0), 600_000)
    assert b.setpoint == Setpoint(tank_temp_c=45.0, hot_water_temp_c=35.0)
    b.wait(7200, every_s=600)
    assert (b.setpoint, b.bridge.describe()["holding"]) == (Setpoint(), False)
    with pytest.raises(PlantError, match="takes no hp_heat_kw"):
        b.bridge.apply(Setpoint(hp_heat_kw=1.0), 60)


def test_a_cold_room_is_left_to_the_unit_whatever_is_sent(bench):
    b = bench("virtual", zone_temp_c=9)
    with pytest.raises(PlantError, match="min_room_c"):
        b.bridge.apply(Setpoint(tank_temp_c=15.0), 900)
    assert b.writes == []


def test_a_unit_that_is_unreachable_when_a_hold_ends_is_released_on_its_return(bench):
    b = bench("sg-ready-relays")
    b.bridge.apply(Setpoint(sg_ready="blocked"), 60)
    b.device.close()
    b.wait(120)
    assert "not handed back yet" in b.bridge.describe()["faults"][-1]
    assert b.bridge.describe()["stuck"]
    b.plug_in()
    b.wait(30)
    assert (b.setpoint, b.bridge.is_released) == (Setpoint(), True)


def test_swapped_sg_ready_inputs_are_noticed_and_undone(bench):
    tree = load_profile("stiebel").model_dump(exclude_unset=True)
    tree["write"]["input_1"]["address"], tree["write"]["input_2"]["address"] = 4002, 4001
    b = bench(tree, device=load_profile("stiebel"))
    b.bridge.apply(Setpoint(sg_ready="recommended"), 3600)
    assert b.setpoint.sg_ready == "blocked"
    b.wait(360)
    assert b.setpoint == Setpoint()
    assert "order of the SG-Ready inputs" in b.bridge.describe()["faults"][0]


def test_a_negative_curve_offset_reaches_the_unit_and_its_limits_are_described(bench):
    offset = {"address": 40, "min": -5, "max": 5, "dead_band": 0.5}
    room = {"table": "input", "address": 12, "scale": 0.1}
    profile = {"read": {"zone_temp_c": room}, "write": {"curve_offset_k": offset}}
    b = bench(profile, home=Home(unit=OnboardControl(accepts="curve_offset")))
    b.bridge.apply(Setpoint(curve_offset_k=-8), 900)
    b.wait(60)
    assert b.setpoint == Setpoint(curve_offset_k=-5)
    described = b.bridge.describe()
    assert described["accepts"] == ["curve_offset"]
    limits = {"min": -5, "max": 5, "step": 1, "writes_per_day": 20}
    assert described["limits"] == {"curve_offset_k": limits}


@pytest.mark.parametrize(
    ("settings", "state", "closed"),
    [
        ({"contacts": "1.0"}, "forced", {"contact_2"}),
        ({"contacts": "1.0", "allow_forced": True}, "forced", {"contact_1", "contact_2"}),
        ({"contacts": "1.1", "allow_forced": True}, "forced", {"contact_2"}),
        ({"contacts": "daikin"}, "blocked", {"contact_2"}),
    ],
)
def test_contacts_follow_their_table_and_forced_needs_leave(bench, settings, state, closed):
    coils = {f"contact_{n}": {"table": "coil", "address": n, "contact": n} for n in (1, 2)}
    b = bench({"sg_ready": settings, "write": coils})
    b.bridge.apply(Setpoint(sg_ready=state), 900)
    assert dict(b.writes) == dict.fromkeys(closed, 1)
    assert ("forced" in b.bridge.describe()["sg_states"]) == (len(closed) == 2)


@pytest.mark.parametrize(
    ("rule", "all_c", "left_c"),
    [("mean", 21.0, 21.5), ("median", 20.5, 21.5), ("coldest", 20.0, 20.5), ("sum", None, None)],
)
def test_several_room_sensors_make_one_reading_and_one_may_fail(bench, rule, all_c, left_c):
    first, *others = ({"table": "input", "address": n, "scale": 0.1} for n in range(3))
    b = bench({"read": {"zone_temp_c": first | {"also": others, "combine": rule}}})
    parts = b.profile.read["zone_temp_c"].parts

    def reading(*temps_c):
        b.unit.shown = lambda: list(zip(parts, temps_c, strict=True))
        b.wait(30)
        return b.bridge.measure().measurement.zone_temp_c, b.bridge.describe()["faults"]

    assert reading(20.0, 20.5, 22.5) == (all_c or 63.0, [])
    for dead in (None, 85.0):
        value_c, [fault] = reading(dead, 20.5, 22.5)
        assert (value_c, fault[:27]) == (left_c, "input 0 has no usable value")
