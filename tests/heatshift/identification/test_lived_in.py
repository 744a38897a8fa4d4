"""What `identify` makes of the logs that owners have, and the model that it writes."""

import numpy as np
import pandas as pd
import pytest
from plant_logs import plant_log

from building import Measurement, Setpoint
from heatshift import HeatshiftError, identify, load_scenario, simulate
from heatshift.service.loop.identification import states_house
from mpc.estimator import DisturbanceKalmanFilter

from support import real_file, real_files, winter, write_files


def case(name):
    return real_file(f"../cases/log_{name}.csv")


def frame(path):
    return pd.read_csv(path, index_col=0, parse_dates=True)


@pytest.mark.parametrize(("name", "fault"), [("frozen", "stands still"), ("sun", "in the sun")])
def test_a_faulty_outdoor_sensor_is_named_and_widens_the_intervals(name, fault):
    result = identify(frame(case(f"outdoor_{name}"))[: 48 * 12])
    assert any("The outdoor sensor" in text and fault in text for text in result.warnings)
    assert (
        result.table.loc["heat_loss_w_k", "low"] < 200 < result.table.loc["heat_loss_w_k", "high"]
    )
    assert result.table.loc["solar_aperture_m2", "status"] == "undetermined"


@pytest.mark.parametrize("role", ["electricity_kw", "heat_kw"])
def test_a_meter_that_counts_the_other_way_is_named(role):
    log = frame(case("electricity_negative")).rename(columns={"electricity_kw": role})
    with pytest.raises(HeatshiftError, match=rf"{role} is negative.*reverse its sign"):
        identify(log)


def test_two_fortnights_five_weeks_apart_give_the_sun_and_assume_no_buffer():
    result = identify(case("two_periods"))
    assert result.table.loc["solar_aperture_m2", "value"] == pytest.approx(4, rel=0.1)
    assert result.scenario.house.heat_loss_kw_k == pytest.approx(0.2, rel=0.03)
    assert result.scenario.tank.volume_l == 0
    assert result.verdict[0] == "The model is good enough to control by."
    assert not result.warnings
    assert len(result.scenario_text().splitlines()) < 45


def test_a_stated_buffer_stays():
    log = frame(case("two_periods"))[:72]
    assert identify(log, "efficient-house").scenario.tank.volume_l == 800
    assert identify(log, settings={"tank.volume_l": 200}).scenario.tank.volume_l == 200


@pytest.mark.parametrize("meter", ["heat_meter_kwh", "electricity_meter_kwh"])
def test_a_unit_far_larger_than_the_default_is_sized_from_the_log(tmp_path, meter):
    large = {"house.heat_loss_kw_k": 0.7, "heat_pump.scale": 3, "radiators.rated_kw": 60}
    period = {"data": write_files(winter(11), tmp_path), "run.days": 10, "tank.volume_l": 0}
    log, true = plant_log(load_scenario(None, large | period | {"unit.room_control": "none"}))
    log = log.set_index("time").filter(["zone_temp_c", "outdoor_temp_c", "tank_temp_c", meter])
    fitted = identify(log).scenario
    assert fitted.house.heat_loss_kw_k == pytest.approx(true.house.heat_loss_kw_k, rel=0.2)
    assert fitted.heat_pump.full_load_kw(-10, 35) > 0.99 * fitted.house.steady_heat_kw(20, -10)
    assert fitted.heat_pump.scale == pytest.approx(3, rel=0.3)


def test_three_weeks_of_july_leave_the_house_as_it_was_to_be_learnt_later(tmp_path):
    july = {"data": real_files(2023), "run.start": "2023-07-03", "run.days": 21}
    result = identify(plant_log(load_scenario("old-house", july))[0].set_index("time"))
    result.save(tmp_path)
    written = load_scenario(tmp_path / "scenario.toml")
    assert "not good enough to control by: the log does not tell the heat loss" in result.verdict[0]
    assert (written.house, written.emitter) == (load_scenario().house, load_scenario().emitter)
    assert written.learning.refit_days
    assert not states_house(written)


@pytest.mark.parametrize(
    ("control", "keys"),
    [
        ("none", {"tank.volume_l": 0, "unit.cold_tank_temp_c": 33, "unit.mild_tank_temp_c": 22}),
        ("thermostat", {"tank.volume_l": 400}),
        ("valves", {"tank.volume_l": 0, "radiators.rated_kw": 16, "unit.valve_temp_c": 21}),
    ],
)
def test_the_plants_room_control_and_curve_are_learnt_from_hourly_rows(tmp_path, control, keys):
    curve = {"unit.cold_tank_temp_c": 48, "unit.mild_tank_temp_c": 30} | keys
    period = {"data": write_files(winter(15), tmp_path), "run.days": 14}
    log, true = plant_log(load_scenario(None, curve | period | {"unit.room_control": control}))
    fitted = identify(
        log.set_index("time"), settings={"tank.volume_l": keys["tank.volume_l"]}
    ).scenario
    assert fitted.unit.room_control == control
    found_c = fitted.unit.cold_tank_temp_c, fitted.unit.mild_tank_temp_c
    assert np.mean(found_c) == pytest.approx(
        (true.unit.cold_tank_temp_c + true.unit.mild_tank_temp_c) / 2, abs=1.5
    )
    assert fitted.house.heat_loss_kw_k == pytest.approx(true.house.heat_loss_kw_k, rel=0.2)
    assert fitted.house.mass_kwh_k < 2 * true.house.mass_kwh_k


@pytest.mark.usefixtures("plant_in_process")
def test_a_run_by_curve_offset_learns_the_step_that_it_is_not_told(tmp_path):
    unit = {"accepts": "curve_offset", "offset_step_k": 2.5, "room_control": "none", "step_k": 1}
    unit |= {"cold_tank_temp_c": 34, "mild_tank_temp_c": 23}
    settings = {
        "unit": unit,
        "tank.volume_l": 0,
        "plant.hides_unit": True,
        "learning.refit_days": 7,
    }
    run = simulate(settings=settings, days=8, baseline=False, **write_files(winter(10), tmp_path))
    (refit,) = run.result.refits
    assert refit["adopted"]
    assert 1.6 < refit["settings"]["unit.offset_step_k"] < 3  # a first week finds too little


def six_hour_error_k(log, scenario):
    """By the controller's own filter, run on without sensors from every seventh row."""
    log, errors_k = log.iloc[::2], []
    sun, home = log["ghi_w_m2"].to_numpy(), scenario.controller_home
    rows = [
        Measurement(time=t, **row)
        for t, row in log.drop(columns="ghi_w_m2").to_dict("index").items()
    ]
    estimator, ahead = DisturbanceKalmanFilter(home), DisturbanceKalmanFilter(home)
    for row in range(1, len(rows) - 12):
        estimator.update(rows[row], Setpoint(), sun[row - 1])
        if row % 7 == 0:
            ahead.load_state_dict(estimator.state_dict())
            for later in range(row + 1, row + 13):
                blind = vars(rows[later]) | {"zone_temp_c": None, "tank_temp_c": None}
                ahead.update(Measurement(**blind), Setpoint(), sun[later - 1])
            errors_k.append(ahead.zone_temp_c - rows[row + 12].zone_temp_c)
    return np.sqrt(np.mean(np.square(errors_k)))


@pytest.mark.long
@pytest.mark.parametrize(
    ("log", "known", "most_k"),
    [("boptest_january", "boptest", 0.2), ("i4b_1958", "i4b_1958", 0.38)],
)
def test_the_printed_error_is_that_of_the_written_model_in_the_controller(
    tmp_path, log, known, most_k
):
    result = identify(real_file(f"house_{log}.csv"), real_file(f"../cases/{known}_known.toml"))
    result.save(tmp_path)
    error_k = six_hour_error_k(
        frame(real_file(f"house_{log}.csv")), load_scenario(tmp_path / "scenario.toml")
    )
    assert max(error_k, result.results["rmse_k"]["6h"]) <= most_k
    assert result.results["rmse_k"]["6h"] == pytest.approx(error_k, abs=0.04)
