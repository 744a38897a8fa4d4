import casadi
import numpy as np
import pytest
from pydantic import ValidationError

from building import DataSheetPoint, HeatPump

from physics_support import seconds


def pump(*points):
    names = ("source_c", "sink_c", "heat_kw", "cop")
    return HeatPump(points=[DataSheetPoint(**dict(zip(names, p, strict=True))) for p in points])


PUMPS = [
    HeatPump(),
    pump((7, 35, 8, 4.8)),
    pump((-7, 35, 7, 2.8), (7, 35, 9, 4.9)),
    # Inverter units are often rated at part load at A2.
    pump((-7, 35, 8.2, 3.0), (2, 35, 3.1, 4.1), (7, 35, 4.1, 5.2), (7, 55, 4, 3), (-7, 55, 7, 2)),
]


@pytest.mark.parametrize("unit", PUMPS)
def test_the_curves_pass_through_the_data_sheet(unit):
    for point, load in zip(unit.points, unit.performance_map.loads, strict=True):
        assert unit.cop(point.source_c, point.sink_c) == pytest.approx(point.cop, rel=0.01)
        assert load * unit.capacity_kw(point.source_c, point.sink_c) == pytest.approx(point.heat_kw)
        assert (load < 1) == (point.heat_kw < 5)


def test_the_standard_unit_gives_nine_kilowatts_at_freezing():
    assert HeatPump().capacity_kw(0, 35) == pytest.approx(9.0)
    assert HeatPump(scale=0.5).capacity_kw(0, 35) == pytest.approx(4.5)


@pytest.mark.parametrize("unit", PUMPS)
def test_cop_and_capacity_stay_physical_far_from_the_points(unit):
    source_c, sink_c = np.meshgrid(np.arange(-40.0, 46), np.arange(5.0, 91))
    cop, capacity_kw = unit.cop(source_c, sink_c), unit.capacity_kw(source_c, sink_c)
    lifting = sink_c > source_c
    assert (cop[lifting] < (sink_c[lifting] + 273.15) / (sink_c - source_c)[lifting]).all()
    assert 1 <= cop.min() <= cop.max() <= 1.6 * max(point.cop for point in unit.points)
    assert (np.diff(cop, axis=0) <= 0).all()
    assert 0 < capacity_kw.min() <= capacity_kw.max() < 2 * max(p.heat_kw for p in unit.points)


def test_symbols_give_what_numbers_give():
    unit, x = HeatPump(), casadi.SX.sym("x", 2)
    function = casadi.Function("f", [x], [unit.cop(x[0], x[1]), unit.capacity_kw(x[0], x[1])])
    for at in [(-20, 50), (3, 28), (25, 22)]:
        assert list(map(float, function(at))) == pytest.approx(
            [unit.cop(*at), unit.capacity_kw(*at)]
        )


@pytest.mark.parametrize(
    ("points", "complaint"),
    [
        ([(-7, 55, 8, 5.5)], "beyond any real machine"),
        ([(35, 30, 8, 4)], "swapped"),
        ([(7, 35, 8, 2.8), (7, 55, 8, 4.3)], "rise with the flow temperature"),
    ],
)
def test_impossible_points_are_refused(points, complaint):
    with pytest.raises(ValidationError, match=complaint):
        pump(*points)


def test_a_ground_source_has_a_data_sheet_and_a_season_of_its_own():
    pump = HeatPump(source="ground")
    assert (pump.cop(0, 35), pump.cop(0, 55)) == pytest.approx((4.5, 2.8), rel=0.001)
    brine_c = pump.brine_temp_c(np.array([seconds("2023-02-15"), seconds("2023-08-16")]))
    assert brine_c == pytest.approx([2, 10], abs=0.01)
    own = HeatPump(source="ground", points=[{"source_c": 0, "sink_c": 35, "heat_kw": 5, "cop": 5}])
    assert own.cop(0, 35) == pytest.approx(5, rel=0.005)


@pytest.mark.parametrize(
    "keys",
    [{}, {"source": "ground"}, {"points": [{"source_c": 7, "sink_c": 35, "heat_kw": 6, "cop": 4}]}],
)
def test_a_unit_of_which_no_part_load_is_stated_has_the_typical_one(keys):
    unit = HeatPump(**keys)
    heat_kw = np.array([0.02, 0.4, 1]) * unit.capacity_kw(7, 35)
    trickle, part, full = heat_kw / unit.power_kw(7, 35, heat_kw)
    assert trickle < 0.8 * full
    assert 1.04 * full < part < 1.1 * full
    assert unit.cop(7, 21) == unit.cop(7, 23)
    assert unit.start_kwh(7, 35) > 0


@pytest.mark.parametrize("part_load", ["none", "auto"])
def test_full_load_points_can_be_stated_to_mean_one_cop_at_any_load_and_no_auxiliaries(part_load):
    unit = HeatPump(part_load=part_load)
    heat_kw = np.array([0, 1, 5, 10.0])
    assert unit.power_kw(7, 35, heat_kw) == pytest.approx(heat_kw / 4.3, rel=0.005)
    assert unit.start_kwh(7, 35) == 0


def test_power_while_running_at_rest_and_for_a_start_by_hand():
    unit = HeatPump(part_load_gain=0.2, running_kw=0.1, standby_kw=0.03, start_up_s=180)
    per_heat = 1 / HeatPump().cop(7, 35)
    assert unit.power_kw(7, 35, 0) == 0.03
    assert unit.power_kw(7, 35, 10.4) == pytest.approx(0.1 + 10.4 * per_heat)
    assert unit.power_kw(7, 35, 5.2) == pytest.approx(0.1 + 5.2 * per_heat * 0.9)
    least_kw = 0.1 + 2.6 * per_heat * 0.85
    assert unit.power_kw(7, 35, 2.6, min_load=0) == pytest.approx(least_kw)
    assert unit.start_kwh(7, 35) == pytest.approx(least_kw / 20)


@pytest.mark.parametrize(
    "keys",
    [
        {"part_load": "typical"},
        {"part_load_gain": 0.3, "running_kw": 0.2},
        {"running_kw": 1.3},
        {"part_load_gain": -0.2},
        {"part_load": "typical", "compressor": "on-off"},
    ],
)
def test_mean_power_is_that_of_the_best_mix_of_running_and_resting(keys):
    unit = HeatPump(**keys)
    running_kw = np.linspace(unit.least_share, 1, 2000) * unit.rated_kw
    drawn_kw, resting_kw = unit.power_kw(2, 35, running_kw, min_load=0), unit.power_kw(2, 35, 0)
    for heat_kw in (0.5, 2.5, 5, 9):
        duty = heat_kw / running_kw
        mixes_kw = (duty * drawn_kw + (1 - duty) * resting_kw)[duty <= 1]
        assert unit.power_kw(2, 35, heat_kw) == pytest.approx(mixes_kw.min(), rel=2e-4)


def test_water_cooler_than_the_least_flow_temperature_gains_nothing():
    unit = HeatPump(min_flow_c=30)
    assert unit.cop(2, 22) == pytest.approx(HeatPump().cop(2, 30), rel=1e-3)
    assert unit.cop(2, 40) == pytest.approx(HeatPump().cop(2, 40), rel=1e-3)


def test_it_has_no_capacity_below_its_least_source_temperature():
    unit = HeatPump(min_source_c=-7)
    assert unit.capacity_kw(np.array([-7.1, -7]), 35) == pytest.approx([0, 7.6])


def test_auxiliary_power_in_watts_is_refused():
    with pytest.raises(ValidationError, match=r"if it is in watts, write 0\.06"):
        HeatPump(running_kw=60)


def test_a_copy_with_other_values_derives_everything_anew():
    unit, other = HeatPump(), pump((7, 35, 8, 5.0))
    assert unit.rated_kw == pytest.approx(9.4)
    copy = unit.model_copy(update={"points": other.points, "scale": 2})
    assert copy.cop(7, 35) == pytest.approx(5.0, rel=0.005)
    assert copy.rated_kw == 2 * other.rated_kw


@pytest.mark.parametrize("running_kw", [0.0, 0.02, 0.1, 1.0])
def test_the_first_watts_of_heat_are_not_free_and_power_is_convex(running_kw):
    unit = HeatPump(part_load="typical", running_kw=running_kw).idealised()
    slopes = np.diff(unit.power_kw(2, 35, np.linspace(0, 9, 901))) / 0.01
    assert slopes[0] > 0.85 / 3.5
    assert np.diff(slopes).min() > -1e-9
