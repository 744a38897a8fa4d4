"""Each source's format, mostly on genuine downloads whose answers were worked out separately."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from heatshift import HeatshiftError, load_scenario, simulate
from heatshift.inputs.inspection import inspect_file
from heatshift.inputs.loading import load_inputs
from heatshift.io.files import read_power
from heatshift.io.options import ReadOptions

from data_files import prices, weather
from support import (
    FORMATS,
    START_S,
    a44,
    lacking,
    real_file,
    run_command,
    sample,
)

pytestmark = pytest.mark.usefixtures("plant_in_process")
EXPECTED = json.loads((FORMATS / "expected.json").read_text("utf-8")) if FORMATS.exists() else {}
UNUSABLE = {
    "nordpool_indices_not_published.json": "not published yet",
    "openmeteo_daily_only_unusable.csv": "daily values only",
}
ZONE_OF = {
    "energidataservice_elspot_dk1_dk2_2024_mar.csv": "DK1",
    "energidataservice_elspot_2024_dst.json": "dk1",
    "energidataservice_dayahead_15min_2025.json": "DK1",
    "smard_de_new_hour_2024_aug_thousands.csv": "SI",
}


def test_there_is_an_answer_for_every_sample():
    if not EXPECTED:
        lacking("needs the samples of downloads; set HEATSHIFT_DATA to the folder beside them")
    assert {path.name for path in FORMATS.iterdir()} == {*EXPECTED, "expected.json", "README.md"}


@pytest.mark.parametrize("name", [name for name in EXPECTED if name not in UNUSABLE])
def test_a_sample_gives_its_expected_values_and_so_does_its_clean_copy(name, tmp_path):
    expected, found = (
        EXPECTED[name],
        inspect_file(sample(name), ReadOptions(zone=ZONE_OF.get(name))),
    )
    facts = found.facts
    ours = {"first_utc": facts["start"], "last_utc": facts["last"]} | facts
    for key in ("kind", "first_utc", "last_utc", "rows", "missing", "unit", "first_value"):
        assert ours[key] == expected.get(key, ours[key]), key
    assert facts["step_minutes"] == expected.get(
        "value_step_minutes", expected.get("step_minutes", facts["step_minutes"])
    )
    if mean := expected.get("mean_time_weighted", expected.get("mean")):
        assert facts["mean"] == pytest.approx(mean, abs=1e-5)
    if "ghi_mean" in expected:
        assert facts["ghi_mean_w_m2"] == pytest.approx(expected["ghi_mean"], abs=1e-5)
    if facts["kind"] != "other":
        (tmp_path / "clean.csv").write_text(found.csv())
        again = inspect_file(tmp_path / "clean.csv", ReadOptions())
        assert again.csv() == found.csv()
        assert all(again.facts[k] == facts[k] for k in ("start", "end", "all_in", "typical_year"))


@pytest.mark.parametrize(("name", "reason"), UNUSABLE.items())
def test_a_sample_with_nothing_usable_says_why(name, reason):
    done = run_command("data", sample(name), "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert reason in done.stderr


def test_the_command_asks_for_a_zone_and_converts(tmp_path):
    path = sample("energidataservice_elspot_2024_dst.json")
    assert "choose one of DK1, DK2 with --zone DK1" in run_command("data", path).stderr
    done = run_command("data", path, "--zone=DK2", "--to", tmp_path / "dk2.csv", "--json")
    assert {"kind", "format", "start", "end", "mean", "unit"} <= set(json.loads(done.stdout))
    assert (tmp_path / "dk2.csv").read_text().splitlines()[:2] == [
        "time,price_eur_mwh",
        "2024-10-26T22:00:00Z,92.220001",
    ]


def inputs_of(**data):
    settings = data.pop("settings", {})
    files = {key: sample(value) if "." in value else value for key, value in data.items()}
    return load_inputs(load_scenario(None, {"data": files, **settings}))


def test_smard_gives_germany_with_a_notice_and_joins_its_two_zones_when_asked():
    name = "smard_en_old_2018_sep_oct.csv"
    plain, both = inputs_of(prices=name), inputs_of(prices=name, zone="DE")
    assert (plain.span.steps, both.span.steps) == (745, 745 + 96)
    assert both.truth.price_per_kwh.values[0] == pytest.approx(0.03299)
    assert "Germany's is used" in plain.notices[0]
    assert "Join both with --set data.zone=DE" in plain.notices[1]
    with pytest.raises(HeatshiftError, match=r"several zones; choose one of DE-LU, DK1.*data.zone"):
        inputs_of(prices=name, settings={"site.country": "AT"})


def test_the_tariffs_currency_is_taken_and_none_is_mixed_in():
    name = "energidataservice_elspot_dk2_2021_oct.csv"
    kroner = inputs_of(prices=name, settings={"tariff.currency": "DKK"}).truth.price_per_kwh
    assert kroner.values[-1] == pytest.approx(0.711719971)
    with pytest.raises(HeatshiftError, match="is in GBP and the tariff in EUR"):
        inputs_of(prices="octopus_agile_api_2020.json")


@pytest.mark.parametrize(
    ("name", "currency", "mean"),
    [("tibber_15min_2025.json", "EUR", 0.272952), ("octopus_agile_api_2020.json", "GBP", -0.0544)],
)
def test_a_retail_price_is_not_taxed_again(name, currency, mean):
    settings = {"tariff.currency": currency, "run.step_minutes": 30, "initial.zone_temp_c": 19}
    simulation = simulate(prices=sample(name), settings=settings, baseline=False)
    assert simulation.trace["price_per_kwh"].mean() == pytest.approx(mean, abs=1e-5)
    assert "includes fees and tax" in simulation.to_dict()["tariff"]


@pytest.mark.parametrize(
    ("name", "longitude_deg"),
    [
        ("openmeteo_forecast_berlin_tz.json", 10),
        ("dwd_try2015_aachen_mar.dat", 6),
        ("epw_aachen_tmyx_mar.epw", 6),
        ("pvgis_tmy_45n8e.csv", 8),
    ],
)
def test_the_sun_is_highest_at_noon_whichever_end_of_the_hour_a_source_stamps(name, longitude_deg):
    fixed = {"tariff": {"kind": "fixed", "price_per_kwh": 0.3}}
    sun = inputs_of(weather=name, settings=fixed).truth.ghi_w_m2
    noon_h = np.average(sun.times_s % 86_400 / 3600 + 0.5, weights=sun.values)
    assert noon_h == pytest.approx(12.1 - longitude_deg / 15, abs=0.4)


def test_a_typical_year_is_mapped_onto_the_prices_dates():
    year = inputs_of(prices="entsoe_old_fi_2021.csv", weather="pvgis_tmy_45n8e.csv")
    assert year.span.steps == 8760
    assert year.truth.temp_c.values[:2].tolist() == [2.1, 2.04]  # 31 December, and 1 January
    march = inputs_of(prices="entsoe_new_fi_15min_2026_mar.csv", weather="epw_aachen_tmyx_mar.epw")
    assert march.span.times[0] == pd.Timestamp("2026-03-01T00:00Z")
    assert march.truth.temp_c.values[0] == 1.7
    with pytest.raises(HeatshiftError, match="only part of a typical year"):
        inputs_of(prices="tibber_15min_2025.json", weather="epw_aachen_tmyx_mar.epw")


def test_the_test_reference_year_of_2010_reads_like_the_built_in_one():
    from importlib.metadata import distribution

    path = distribution("demandlib").locate_file("demandlib/vdi/resources_weather")
    facts = inspect_file(Path(path, "TRY2010_12_Jahr.dat"), ReadOptions()).facts
    assert (facts["rows"], facts["mean"]) == pytest.approx((8760, 11.13), abs=0.01)


def test_weather_without_sun_runs_and_says_what_was_assumed():
    simulation = simulate(
        prices=real_file("prices_de_2022.csv"),
        weather=sample("dwd_produkt_tu_stunde_04177_2022_oct.txt"),
        days=2,
        baseline=False,
    )
    assert "no irradiance, so the sun is taken as 50% of a clear sky's" in simulation.notices[0]
    assert 250 < simulation.trace["ghi_w_m2"].max() < 350


def test_a_meter_in_home_assistants_history_becomes_a_power():
    found = inspect_file(sample("homeassistant_history_energy_meter.csv"), ReadOptions(unit="kWh"))
    power_kw = np.array([line.split(",")[1] for line in found.csv().splitlines()[1:]], float)
    assert power_kw.sum() / 4 == pytest.approx(8888.216 - 8634.172, abs=0.02)


@pytest.mark.long
def test_potsdam_with_its_gaps_runs_a_year():
    simulation = simulate(
        prices=real_file("prices_de_2023.csv"),
        weather=real_file("weather_potsdam_2023.csv"),
        strategy="sc-mpc",
        settings={"plant.model": "matched", "forecast.foresight": "perfect"},
        baseline=False,
    )
    assert "4 gaps in the temperature were filled, 23 h in all" in simulation.notices[0]
    assert "5 gaps in the irradiance were filled, 45 h in all" in simulation.notices[1]
    assert (simulation.result.score.steps, simulation.result.score.fallback_steps) == (8760, 0)
    measured_c = pd.read_csv(real_file("weather_potsdam_2023.csv"))["temp_c"].to_numpy()
    used_c, gap = simulation.trace["outdoor_temp_c"].to_numpy(), np.isnan(measured_c)
    assert used_c[~gap] == pytest.approx(measured_c[~gap])
    assert np.abs(np.diff(used_c))[gap[1:] | gap[:-1]].max() < 4


def test_points_that_curve_a03_leaves_out_repeat_the_one_before(saved):
    series = prices(saved(a44({1: 50, 2: 40, 5: 70})))
    assert (1000 * series.values).tolist() == [50, 40, 40, 40, 70, 70]


def test_sequence_1_is_taken_and_sequence_2_alone_is_pointed_out(saved):
    notices = []
    assert prices(
        saved(a44({1: 80}, {1: 100}, sequences=(2, 1))), notices
    ).values.mean() == pytest.approx(0.1)
    assert notices == []
    assert prices(saved(a44({1: 80}, sequences=(2,))), notices).values.mean() == pytest.approx(0.08)
    assert "only sequence 2" in notices[0]


def test_dwds_products_each_bring_one_reading(saved):
    stamps = pd.date_range("2023-06-01 10:00", periods=19, freq="10min").strftime("%Y%m%d%H%M")
    air = "STATIONS_ID;MESS_DATUM;TT_TU;eor\n" + "".join(
        f"1420;20230601{hour};{temp};eor\n"
        for hour, temp in ((10, 20), (11, -999), (12, 22), (13, 23))
    )
    sun = "STATIONS_ID;MESS_DATUM;GS_10;eor\n" + "".join(f"1420;{s};  36.0;eor\n" for s in stamps)
    found = weather(saved(air, name="air.txt"), saved(sun, name="sun.txt"))
    assert found.temp_c.values.tolist() == [20, 21, 22, 23]
    assert found.ghi_w_m2.values[:3] == pytest.approx(600)  # 36 J/cm² in 600 s


def test_open_meteo_in_fahrenheit_between_its_other_blocks(saved):
    text = (
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        "40.7,-74.0,10.0,-18000,America/New_York,EST\n\n"
        "time,temperature_2m (°F)\n2023-01-01T19:15,99\n\n"
        "time,temperature_2m (°F),wind_speed_10m (mp/h),shortwave_radiation (W/m²)\n"
        "2023-01-01T19:00,32,10,1\n2023-01-01T20:00,50,10,2\n2023-01-01T21:00,14,10,3\n\n"
        "time,temperature_2m_max (°F)\n2023-01-01,50\n"
    )
    found = weather(saved(text))
    assert found.temp_c.start_s == START_S
    assert found.temp_c.values == pytest.approx([0, 10, -10])
    assert found.ghi_w_m2.values.tolist() == [2, 3, 0]
    assert found.wind_m_s.values == pytest.approx(4.4704)


def test_home_assistants_states_hold_until_they_change(saved):
    rows = [
        ("pv", 1000, "00:00"),
        ("out", 3, "00:05"),
        ("pv", "unavailable", "00:07"),
        ("pv", 4000, "00:10"),
        ("pv", 0, "00:30"),
    ]
    lines = (f"sensor.{name},{state},2023-01-02T{clock}:00.000Z" for name, state, clock in rows)
    path = saved("\n".join(["entity_id,state,last_changed", *lines]))
    with pytest.raises(HeatshiftError, match=r"sensor.pv, sensor.out.*--set data.demand_column"):
        read_power([path], ReadOptions(role="demand"), [])
    with pytest.raises(HeatshiftError, match=r"--set data.pv_unit=kW"):
        read_power([path], ReadOptions(role="pv", column="pv"), [])
    assert read_power(
        [path], ReadOptions(role="pv", column="pv", unit="w"), []
    ).values.tolist() == [
        2,
        4,
    ]
