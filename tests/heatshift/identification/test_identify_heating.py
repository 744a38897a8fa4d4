"""What `identify` finds of the emitter, the heat pump and unlogged heat, and says of each value."""

import re

import pytest
from plant_logs import plant_log

from heatshift import HeatshiftError, identify, load_scenario
from heatshift.identification.refits import with_refit
from heatshift.studies.api import predict_electricity

from support import real_file, winter, write_files


def case(name):
    return real_file(f"../cases/{name}")


def with_one_cop(name):
    """The scenario without the typical part load, so that any must come from the log."""
    return load_scenario(case(name), {"heat_pump.part_load": "none"})


@pytest.mark.long
def test_the_radiators_of_an_i4b_house_are_measured():
    result = identify(real_file("house_i4b_1958.csv"), with_one_cop("i4b_1958_known.toml"))
    fitted = result.scenario
    assert 1 / fitted.emitter.resistance_k_kw == pytest.approx(0.35, rel=0.03)
    assert fitted.house.heat_loss_kw_k == pytest.approx(0.558, rel=0.05)
    assert fitted.emitter.exponent == 1
    assert fitted.heat_pump.part_load_values == (0, 0, 0, 0)
    assert result.results["unlogged_heat"] is None


@pytest.mark.long
def test_boptests_january_predicts_its_april():
    known = with_one_cop("boptest_known.toml")
    result = identify(real_file("house_boptest_january.csv"), known)
    pump, sheet = result.scenario.heat_pump, known.heat_pump
    trend = sheet.cop(10, 30) / sheet.cop(-7, 30)
    assert pump.cop(10, 30) / pump.cop(-7, 30) == pytest.approx(trend, rel=0.02)
    assert pump.running_kw == pytest.approx(1.3, abs=0.2)
    assert result.results["unlogged_heat"] is None
    april = predict_electricity(real_file("house_boptest_april.csv"), result.scenario).sum()
    assert april["predicted_kw"] == pytest.approx(april["electricity_kw"], rel=0.05)


@pytest.mark.long
def test_a_stove_is_warned_of_and_allowed_for():
    result = identify(case("log_stove.csv"))
    loss = result.table.loc["heat_loss_w_k"]
    assert loss["low"] < 200 < loss["high"]
    assert loss["value"] == pytest.approx(200, rel=0.1)
    assert re.search(r"unlogged heat.*--exclude \d\d:00-\d\d:00", result.warnings[0])


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    """The plant has a fan and a standing draw that the owner does not know of."""
    folder = tmp_path_factory.mktemp("own")
    known = {"tank.volume_l": 0, "heater.power_kw": 6.0}
    unknown = {"heat_pump.running_kw": 0.5, "heat_pump.standby_kw": 0.06}
    period = {"data": write_files(winter(13), folder), "run.days": 12}
    log, true = plant_log(load_scenario(None, known | unknown | period))
    log = log.set_index("time")
    log.loc["2023-01-05T00:00Z":"2023-01-05T20:00Z", "zone_temp_c"] += 2  # a lamp on the sensor
    result = identify(log, settings=known, exclude=["2023-01-05", "2020-01-01"])
    result.save(folder)
    return result, log, true, folder / "scenario.toml"


def test_the_plants_emitter_and_auxiliaries_are_recovered(own):
    result, log, true, file = own
    fitted = load_scenario(file)
    assert fitted == result.scenario
    assert fitted.emitter.resistance_k_kw == pytest.approx(true.emitter.resistance_k_kw, rel=0.06)
    assert fitted.heat_pump.running_kw == pytest.approx(0.5, abs=0.15)
    totals = predict_electricity(log, fitted).sum()
    assert totals["predicted_kw"] == pytest.approx(totals["electricity_kw"], rel=0.02)
    with pytest.raises(HeatshiftError, match="no heat to predict"):
        predict_electricity(log.drop(columns="heat_meter_kwh"), fitted)


def test_excluded_hours_do_not_enter_the_fit(own):
    result, _, true, _ = own
    loss = result.table.loc["heat_loss_w_k"]
    assert loss["low"] < 1000 * true.house.heat_loss_kw_k < loss["high"]
    assert result.results["excluded_h"] == 24
    assert result.tables["predictions.csv"]["zone_temp_c"].isna().sum() == 24
    assert any("Nothing of the log lies in 2020-01-01" in text for text in result.notices)


def test_every_written_value_says_what_it_rests_on(own):
    result, _, _, file = own
    lines = re.findall(r"^(?!version)\w+ = .*", file.read_text("utf-8"), re.MULTILINE)
    assert all(re.search(r"  # (measured|assumed|undetermined): \w", line) for line in lines)
    assert "volume_l = 0.0  # assumed: as given" in lines
    origins = result.to_dict()["provenance"]
    assert origins["heater.power_kw"] == {"status": "assumed", "note": "as given"}
    assert origins["heater.efficiency"] == {"status": "assumed", "note": "default"}
    page = file.with_name("report.html").read_text("utf-8")
    for key in ("house.heat_loss_kw_k", "emitter.water_to_floor_kw_k", "heat_pump.running_kw"):
        assert origins[key]["status"] == result.table.loc[key, "status"] == "measured"
        assert key in page


def test_a_refit_without_the_part_load_keys_still_loads():
    points = [{"source_c": 2, "sink_c": 35, "heat_kw": 9, "cop": 3.3}]
    stored = {"settings": {"radiators": {}, "heat_pump.points": points, "heat_pump.scale": 0.9}}
    assert with_refit(load_scenario(), stored).heat_pump.cop(2, 35) == pytest.approx(3.3, rel=0.01)


def test_a_room_that_a_thermostat_holds_still_is_not_given_a_huge_mass(tmp_path):
    known = {"radiators.rated_kw": 20, "tank.volume_l": 0}
    period = {"data": write_files(winter(22), tmp_path), "run.start": "2023-01-02", "run.days": 21}
    log, true = plant_log(load_scenario(None, known | period | {"house.solar_aperture_m2": 1}))
    result = identify(log.set_index("time"), settings=known)
    assert log["zone_temp_c"].std() < 0.2
    assert result.scenario.house.mass_kwh_k < 1.5 * true.house.mass_kwh_k
    assert result.table.loc["zone_capacity_kwh_k", "status"] == "undetermined"
