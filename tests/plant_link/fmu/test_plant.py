"""An FMU behind the protocol's types, against the closed form of a house with one node."""

import tempfile
from datetime import UTC, datetime
from pathlib import Path

import pytest
from small_fmu import ERROR, NOT_A_NUMBER, room_c, write_fmu, write_map

from building import Setpoint
from heatshift.io.fmu_maps import load_map
from plant_link import PlantError, protocol
from plant_link.fmu.instance import Fmu, FmuError
from plant_link.fmu.plant import FmuRun

HOUR = 3600
DIRECT = 'unit = "kW", scale = 10, max = 10'
HEAT_LOOP = DIRECT, 'loop = { feedback = "Q", feed_forward = 0.05, integral_gain_per_h = 2 }'
FLOW_LOOP = (
    "[setpoint]",
    '[setpoint]\ntank_temp_c = { variable = "speed", activate = "speedOn", '
    'loop = { feedback = "TFlow", gain = 0.01, integral_gain_per_h = 1 } }',
)


@pytest.fixture
def start(tmp_path):
    def run(*replacements, fmu=None, **parameters):
        unpacked = Fmu(write_fmu(tmp_path, **fmu or {}), Path(tempfile.mkdtemp(dir=tmp_path)))
        return FmuRun(unpacked, load_map(write_map(tmp_path, *replacements, **parameters)))

    return run


def heat_kwh(run, setpoint, hours=1):
    before = run.measure().truth.heat_kwh
    return run.apply(setpoint, hours * HOUR).truth.heat_kwh - before


@pytest.mark.parametrize("version", [2, 3])
def test_room_and_meters_follow_the_closed_form(start, version):
    reading = start(fmu={"version": version}).apply(Setpoint(hp_heat_kw=6), 10 * HOUR)
    sensors, truth = reading.measurement, reading.truth
    assert sensors.time == datetime(2023, 1, 1, 10, tzinfo=UTC)
    assert sensors.zone_temp_c == pytest.approx(room_c(15, 6, 10))
    assert sensors.tank_temp_c == pytest.approx(room_c(15, 6, 10) + 12)
    assert sensors.outdoor_temp_c == pytest.approx(0)
    assert (sensors.heat_meter_kwh, sensors.electricity_meter_kwh) == pytest.approx((60, 16))
    assert truth.zone_path_c == pytest.approx([room_c(15, 6, m / 60) for m in range(1, 601)])
    assert truth.electricity_path_kwh == pytest.approx([1.6 / 60] * 600, abs=1e-7)
    assert truth.stored_kwh - 150 == pytest.approx(truth.heat_kwh - truth.losses_kwh)
    assert (truth.gains_kwh, truth.heater_kwh, truth.hot_water) == (None, None, None)


def test_the_warm_up_runs_under_own_control_and_the_meters_start_after_it(start):
    timing = "step_s = 60", "step_s = 600, warm_up_days = 2, start = 2023-01-10T01:00:00+01:00"
    ramp = 'heat_meter_kwh = "Q"', 'pv_meter_kwh = { variable = "PRamp", unit = "W" }'
    run = start(timing, ramp, **{"house.UA": 300})
    first = run.measure().measurement
    assert first.time == datetime(2023, 1, 10, tzinfo=UTC)
    assert first.zone_temp_c == pytest.approx(room_c(15, 6, 48, loss_kw_k=0.3))
    assert (first.electricity_meter_kwh, first.pv_meter_kwh, first.heat_meter_kwh) == (0, 0, None)
    # The ramp's power in W is the model's time in s, which the trapezoidal rule integrates exactly.
    assert run.apply(Setpoint(), HOUR).measurement.pv_meter_kwh == pytest.approx(9 * 86.4 + 1.8)


def test_a_field_that_is_left_out_goes_back_to_the_models_own_control(start):
    run = start()
    setpoints = [
        (Setpoint(), 4),
        (Setpoint(hp_heat_kw=7, zone_temp_c=22), 7),
        (Setpoint(zone_temp_c=22), 4.4),
        (Setpoint(sg_ready="forced"), 5),
        (Setpoint(), 4),
    ]
    assert [heat_kwh(run, s) for s, _ in setpoints] == pytest.approx([kwh for _, kwh in setpoints])


def test_an_input_without_a_flag_rests_at_its_normal_value(start):
    offset = 'curve_offset_k = { variable = "boost", unit = "K", normal = 2 } #'
    run = start(("sg_ready = ", offset))
    assert heat_kwh(run, Setpoint(curve_offset_k=-3.2)) == pytest.approx(
        0.2 * 17
    )  # the input is whole
    assert heat_kwh(run, Setpoint()) == pytest.approx(0.2 * 22)


def test_setpoints_are_clamped(start):
    run = start()
    assert heat_kwh(run, Setpoint(hp_heat_kw=50)) == pytest.approx(10)
    assert heat_kwh(run, Setpoint(zone_temp_c=-4)) == pytest.approx(1)


def test_starts_and_run_times_come_from_the_compressors_signal(start):
    run = start()
    states = [run.apply(Setpoint(hp_heat_kw=kw), 600) for kw in (0, 0, 3, 5, 0, 2)]
    assert [r.truth.starts for r in states] == [0, 0, 1, 1, 1, 2]
    assert [r.measurement.compressor_on_s for r in states] == [0, 0, 600, 1200, 0, 600]
    assert [r.measurement.compressor_off_s for r in states] == [600, 1200, 0, 0, 600, 0]


def test_the_truth_may_differ_from_the_sensor_and_hold_hot_water(start):
    water = (
        '[truth]\nzone_temp_c = "TRoom"\nhot_water_temp_c = "TFlow"\nhot_water_kwh = "Q"\n'
        'hot_water_drawn_kwh = "PCompressor"\nhot_water_unmet_kwh = "PFan"\ndisinfections = "boost"'
    )
    run = start(('"TRoom"', '{ variable = "TRoom", offset = 1.5 }'), ("[truth]", water))
    reading = run.apply(Setpoint(), HOUR)
    assert reading.measurement.zone_temp_c - reading.truth.zone_temp_c == pytest.approx(1.5)
    tank = reading.truth.hot_water
    assert (tank.heat_kwh, tank.drawn_kwh, tank.unmet_kwh) == pytest.approx((4, 1, 0.1))
    assert tank.path_c[-1] == pytest.approx(room_c(15, 4, 1) + 8, abs=1e-3)


def test_a_heat_loop_with_a_wrong_feed_forward_has_no_offset_and_does_not_wind_up(start):
    run = start(HEAT_LOOP)
    assert heat_kwh(run, Setpoint(hp_heat_kw=15), 10) == pytest.approx(100, rel=0.002)
    assert heat_kwh(run, Setpoint(hp_heat_kw=6)) == pytest.approx(6, abs=0.1)
    assert heat_kwh(run, Setpoint(hp_heat_kw=6)) == pytest.approx(6)
    assert heat_kwh(run, Setpoint(hp_heat_kw=0)) == 0


def test_below_its_least_output_the_unit_cycles_around_the_setpoint(start):
    run = start(HEAT_LOOP, QMin=3000)
    assert heat_kwh(run, Setpoint(hp_heat_kw=1), 10) == pytest.approx(10, rel=0.02)
    assert run.measure().truth.starts > 10


def test_a_flow_loop_holds_the_flow_and_yields_to_heat(start):
    run = start(FLOW_LOOP)
    sensors = run.apply(Setpoint(tank_temp_c=28), 2 * HOUR).measurement
    assert sensors.tank_temp_c == pytest.approx(28, abs=0.03)
    assert heat_kwh(run, Setpoint(tank_temp_c=28, hp_heat_kw=2)) == pytest.approx(2)


def test_a_hold_need_not_be_whole_steps_unless_the_fmu_needs_them(start):
    assert start().apply(Setpoint(), 90).truth.zone_path_c == pytest.approx(
        [room_c(15, 4, 45 / HOUR), room_c(15, 4, 90 / HOUR)]
    )
    with pytest.raises(PlantError, match="a multiple of 60"):
        start(fmu={"variable_steps": False}).apply(Setpoint(), 90)


def test_the_reply_to_the_longest_hold_fits_into_a_frame(start):
    reading = start(("step_s = 60", "step_s = 150")).apply(Setpoint(), protocol.MAX_HOLD_S)
    assert len(protocol.encode(protocol.reading_to_json(reading))) < protocol.MAX_MESSAGE_BYTES
    assert sum(reading.truth.electricity_path_kwh) == pytest.approx(1.1 * 168)
    assert reading.truth.zone_path_c[719] == pytest.approx(room_c(15, 4, 84))


def test_what_is_refused_leaves_the_plant_where_it_was(start):
    run = start(("step_s = 60", "days = 1"))
    with pytest.raises(PlantError, match="takes no tank_temp_c; send it only power"):
        run.apply(Setpoint(tank_temp_c=40, zone_temp_c=21), HOUR)
    with pytest.raises(PlantError, match="takes no heater_kw"):
        run.apply(Setpoint(heater_kw=1), HOUR)
    with pytest.raises(PlantError, match="stops at 2023-01-02 00:00 UTC") as refusal:
        run.apply(Setpoint(), 25 * HOUR)
    assert refusal.value.code == "out_of_weather"
    assert run.apply(Setpoint(hp_heat_kw=2, heater_kw=1), HOUR).truth.heat_kwh == pytest.approx(2)


@pytest.mark.parametrize(
    ("version", "fault", "message"),
    [
        (2, ERROR, "failed at its time 120 s: fmi2DoStep .* the pipe has frozen"),
        (3, ERROR, "failed at its time 120 s: fmi3DoStep .* the pipe has frozen"),
        (2, NOT_A_NUMBER, "could not give TRoom at its time 180 s: it is nan"),
    ],
)
def test_a_failure_names_the_time_and_the_fmus_own_message(start, version, fault, message):
    with pytest.raises(FmuError, match=message):
        start(fmu={"version": version}, fault=fault, faultTime=120).apply(Setpoint(), HOUR)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"TRoom"', '"troom"', "zone_temp_c: the FMU has no variable troom; the nearest are TRoom"),
        ('"TRoom"', '"Q"', "its unit, W, does not fit; set `unit` to one of degC, K, degF"),
        ('= "Q"', '= "PRamp"', "heat_meter_kwh: the FMU gives it no unit"),
        ('"PFan"', '"ELost"', "mixes the units J and W"),
        ('"TSet",', '"TOut",', "setpoint.zone_temp_c: TOut is no input; the nearest are TSet"),
        ('"speedOn"', '"speed_on"', "no variable speed_on; the nearest are speedOn"),
        ("name =", 'parameters = [{ variable = "Q", value = 1 }]\nname =', "Q is no parameter"),
        ("name =", 'parameters = [{ variable = "TOut", value = "1" }]\nname =', "without quotes"),
    ],
)
def test_a_map_that_does_not_fit_the_fmu_is_explained(start, old, new, message):
    with pytest.raises(FmuError, match=message) as error:
        start((old, new))
    assert "\n" not in str(error.value)


def test_a_file_that_cannot_be_run_is_explained(start, tmp_path):
    with pytest.raises(FmuError, match=r"model exchange by FMI 2\.0; export it for co-simulation"):
        start(fmu={"kind": "ModelExchange"})
    with pytest.raises(FmuError, match=r"no binary for .* \(it has win32\)"):
        Fmu(write_fmu(tmp_path, platform="win32"), tmp_path / "other")
    with pytest.raises(FmuError, match="not a valid FMU: it is no zip archive"):
        Fmu(write_map(tmp_path), tmp_path / "other")
    with pytest.raises(FmuError, match="no such file"):
        Fmu(tmp_path / "absent.fmu", tmp_path / "other")
