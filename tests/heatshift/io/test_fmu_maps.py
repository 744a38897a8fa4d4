import pytest
from small_fmu import write_map

from heatshift import HeatshiftError
from heatshift.io.fmu_maps import load_map

DAY_S = 86_400


def test_the_shipped_map_has_boptests_periods():
    peak, typical = load_map("boptest"), load_map("boptest", "2019-04-19", 14)
    assert (peak.time.start_s, peak.time.warm_up_s) == (16 * DAY_S, 7 * DAY_S)
    assert (typical.time.start_s, typical.time.stop_s) == (108 * DAY_S, 122 * DAY_S)
    assert peak.interfaces == ("power", "temperature", "room")
    assert peak.takes == ("hp_heat_kw", "zone_temp_c", "tank_temp_c")


def test_accepts_narrows_the_interfaces(tmp_path):
    assert load_map(write_map(tmp_path)).interfaces == ("power", "room", "sg_ready")
    narrowed = write_map(tmp_path, ("name =", 'accepts = ["room"]\nname ='))
    assert load_map(narrowed).interfaces == ("room",)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("name =", "version = 2\nname =", "format version 2.*upgrade heatshift"),
        ("step_s", "steps_s", "unknown key time.steps_s; did you mean step_s"),
        ("00:00Z", "00:00", "time.origin needs a time with its offset from UTC"),
        ("tank_temp_c", "tank_temp", "measurement.tank_temp is no field.*mean tank_temp_c"),
        ('zone_temp_c = "TRoom"', "", "measurement.zone_temp_c is missing"),
        ("{ sum", '{ variable = "Q", sum', "either a variable or a sum"),
        ("scale = 10", "scale = 0", "setpoint.hp_heat_kw: scale must not be 0"),
        ("min = 5", "min = 50", "min must not be above max"),
        ("blocked=-20, ", "", "sg_ready needs states for blocked"),
        ("max = 10", 'loop = { feedback = "Q", gain = 1 }', "remove its unit, scale and offset"),
        ("min = 5", 'loop = { feedback = "Q" }', "give it a feed_forward, a gain or"),
        ("stored_kwh", "hot_water_drawn_kwh", "all of hot water or none; add hot_water_temp_c"),
        ("name =", 'accepts = ["temperature"]\nname =', "needs setpoint.tank_temp_c"),
    ],
)
def test_a_mistake_is_explained(tmp_path, old, new, message):
    with pytest.raises(HeatshiftError, match=f"map.toml.*{message}"):
        load_map(write_map(tmp_path, (old, new)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bop.toml"], "no such map file or shipped map; those are boptest"),
        (["boptest", "17 January"], "--start 17 January is no date"),
        (["boptest", "2019-01-03"], r"start at 2019-01-08T00:00\+01:00 or later"),
        (["boptest", None, 0], "time.days: it should be greater than 0"),
    ],
)
def test_a_wrong_name_or_period_is_explained(arguments, message):
    with pytest.raises(HeatshiftError, match=message):
        load_map(*arguments)
