"""`heatshift identify` on real houses, on the detailed plant, and on files as users have them."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from plant_logs import plant_log

from heatshift import HeatshiftError, compare, identify, load_scenario
from heatshift.identification.datasets import DERIVED_NOTICE, dataset_of
from heatshift.identification.roles import parse_columns
from heatshift.identification.tables import frame_signals, read_signals
from heatshift.io.options import ReadOptions
from mpc.settings import STRATEGIES

from support import flags, real_file, real_files, rendered, run_command, winter, write_files

HOME = load_scenario().home
NAN = np.nan


def identified(*arguments, cwd):
    done = run_command("identify", *arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def under_its_own_curve(scenario):
    """A log of the detailed plant's sensors, and its true heat loss in W/K."""
    log, true = plant_log(scenario)
    return log, 1000 * true.house.heat_loss_kw_k


@pytest.fixture(scope="module")
def fortnight(tmp_path_factory):
    files = write_files(winter(15), tmp_path_factory.mktemp("fortnight"))
    settings = {"data": files, "run.days": 14, "house.heat_loss_kw_k": 0.25}
    return *under_its_own_curve(load_scenario(None, settings)), files


def test_armadillo_has_the_published_heat_loss_and_its_scenario_runs(tmp_path, files):
    columns = "time=Time,zone_temp_c=T_int,outdoor_temp_c=T_ext,heat_w=P_hea"
    (tmp_path / "identified.toml").write_text("mine")
    found = identified(real_file("house_armadillo.csv"), "--columns", columns, cwd=tmp_path)
    assert found["heat_loss_w_k"] == pytest.approx(51.1, rel=0.1)
    assert "solar_aperture_m2" in found["undetermined"]
    assert found["unlogged_heat"] is None
    assert found["provenance"]["emitter.max_flow_kw_k"]["status"] == "undetermined"
    assert (tmp_path / "identified.toml").read_text() == "mine"
    done = run_command(
        "simulate",
        found["scenario_file"],
        *flags(files),
        "--days=2",
        "--no-baseline",
        "--json",
        cwd=tmp_path,
    )
    assert json.loads(done.stdout)["result"]["fallback_steps"] == 0


@pytest.mark.long
def test_flexhouse_is_predicted_for_two_days_from_its_inputs_alone(tmp_path):
    columns = "time=TimeDate,zone_temp_c=yTi,outdoor_temp_c=Ta,heat_kw=Ph,ghi_kw_m2=Ps"
    path = tmp_path / "<b>flex.csv"
    path.write_bytes(real_file("house_flexhouse.csv").read_bytes())
    found = identified(path, "--columns", columns, "--fit-days=4", "--out=out", cwd=tmp_path)
    table = pd.read_csv(tmp_path / "out" / "predictions.csv").query("is_unseen")
    error_k = np.sqrt(np.mean((table["free_run_c"] - table["zone_temp_c"]) ** 2))
    assert error_k == pytest.approx(found["rmse_k"]["free_run"], abs=1e-3)
    assert error_k < 0.6
    assert found["unlogged_heat"] is None
    assert found["unseen_days"] > 1.8
    assert table["free_run_c"].notna().all()
    assert found["rmse_k"]["1h"] < found["rmse_k"]["24h"]
    page = rendered(tmp_path / "out" / "report.html", tmp_path)
    assert page.count('class="plot-container') == 3
    assert "<b>flex" not in page


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.long
def test_four_winter_weeks_of_the_plants_own_curve_tell_its_heat_loss(tmp_path, seed):
    settings = {"data": real_files(2023), "run.start": "2023-01-09", "run.days": 28, "seed": seed}
    log, true_w_k = under_its_own_curve(load_scenario(None, settings))
    log.to_csv(path := tmp_path / "log.csv", index=False)
    result = identify(path, "efficient-house")
    loss = result.table.loc["heat_loss_w_k"]
    assert result.results["unlogged_heat"] is None
    assert loss["value"] == pytest.approx(true_w_k, rel=0.15)  # wind and absences blur it by 7 %
    assert loss["low"] < true_w_k < loss["high"]
    assert loss["determined"]


def test_a_home_assistant_export_with_only_an_electricity_meter(fortnight, tmp_path):
    log, true_w_k, files = fortnight
    names = {"zone_temp_c": "room", "tank_temp_c": "tank", "electricity_meter_kwh": "energy"}
    random, lines = np.random.default_rng(0), ["entity_id,state,last_changed"]
    for role, name in names.items():
        changes = log[log[role].diff() != 0]
        for time, value in zip(changes["time"], changes[role], strict=True):
            stamp = time - pd.Timedelta(seconds=random.uniform(0, 50))
            state = "unavailable" if random.random() < 0.02 else value
            lines.append(f"sensor.{name},{state},{stamp:%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "Z")
    (tmp_path / "history.csv").write_text("\n".join(lines))
    columns = ",".join(f"{role}=sensor.{name}" for role, name in names.items())
    found = identified(
        "history.csv", "--columns", columns, "--weather", files["weather"], cwd=tmp_path
    )
    assert found["heat_loss_w_k"] == pytest.approx(true_w_k, rel=0.2)
    assert DERIVED_NOTICE in found["notices"]
    assert found["cop_correction"] is None
    assert "solar_aperture_m2" in found["parameters"]
    assert not load_scenario(tmp_path / found["scenario_file"]).data.weather


def test_a_german_spreadsheet_and_a_dataframe_give_the_same_data_set(fortnight, tmp_path):
    log = fortnight[0]
    log.to_csv(tmp_path / "clean.csv", index=False)
    german = log.rename(columns={"zone_temp_c": "Raum °C", "time": "Zeit"})[::-1]
    german["Zeit"] = german["Zeit"].dt.tz_convert("Europe/Berlin").dt.strftime("%d.%m.%Y %H:%M")
    german.to_csv(tmp_path / "german.csv", index=False, sep=";", decimal=",", encoding="cp1252")
    names, *rows = (tmp_path / "german.csv").read_bytes().splitlines()
    (tmp_path / "german.csv").write_bytes(b"\n".join([names, b";\xb0C", *rows, b"Summe;1,5"]))
    options = ReadOptions(timezone="Europe/Berlin")
    clean, other = (
        dataset_of("", read_signals(tmp_path / name, columns, options, []), HOME, [])
        for name, columns in (("clean.csv", {}), ("german.csv", {"zone_temp_c": "raum °c"}))
    )
    local = log.set_index("time").tz_convert("Europe/Berlin")[::-1]
    from_frame = dataset_of("", frame_signals(local, {}, []), HOME, [])
    for name, values in vars(clean).items():
        np.testing.assert_array_equal(getattr(from_frame, name), values)
        np.testing.assert_array_equal(getattr(other, name), values)
    assert np.nansum(clean.heat_kw) == pytest.approx(np.ptp(log["heat_meter_kwh"]))


def table(**changes):
    columns = {"time": 3600 * np.arange(48), "zone_temp_c": 20, "outdoor_temp_c": 5, "heat_kw": 3}
    return pd.DataFrame(columns | changes, range(48)).dropna(axis=1, how="all")


@pytest.mark.parametrize(
    ("rows", "columns", "message"),
    [
        (table(), "zone_temp=x", "did you mean zone_temp_c"),
        (table(), "zone_temp_c", "write each ROLE=NAME once"),
        (table(), "zone_temp_c=Room", "no column named Room"),
        (table(zone_temp_c=None), "", "is what? Say so"),
        (table(time=None), "", "--columns time=NAME"),
        (table(outdoor_temp_c=None), "", "or give --weather"),
        (table(heat_kw=None), "", "no values for heat_kw"),
        (table(zone_temp_c=293), "", "check the column and its unit"),
        (table(heat_kw=3000), "", "check W against kW"),
        (table(time=np.arange(48)), "", "elapsed hours are time_h"),
        (table(time=86_400 * np.arange(48))[:2], "", "only every 24 h"),
        (table(time=10**6 * np.arange(48)), "", "from half a day to 400"),
        (table(heat_kw=[3] * 5 + [NAN] * 43), "", "too few times"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, rows, columns, message):
    rows.to_csv(path := tmp_path / "log.csv", index=False)
    with pytest.raises(HeatshiftError, match=re.escape(message)):
        identify(path, columns=parse_columns([columns]))


FRAME = table(time=None).set_index(pd.date_range("2023-01-02", periods=48, freq="h", tz="UTC"))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (table(), "needs a DatetimeIndex"),
        (FRAME.tz_localize(None), "has no time zone"),
        (FRAME.set_index(FRAME.index.where(FRAME.index.hour > 0)), "has NaT"),
        (FRAME.iloc[:0], "no rows"),
        (FRAME.drop(columns="zone_temp_c"), "is what? Say so"),
        (pd.concat([FRAME, FRAME["heat_kw"]], axis=1), "several columns named heat_kw"),
        (FRAME.assign(heat_kw="on"), "heat_kw is 'on'"),
        (FRAME.assign(heat_kw=np.inf), "heat_kw is 'inf'"),
        (FRAME.assign(zone_temp_c=293), "check the column and its unit"),
    ],
)
def test_a_dataframe_is_checked_as_strictly_as_a_file(frame, message):
    with pytest.raises(HeatshiftError, match=re.escape(message)):
        identify(frame)


def test_a_dataframe_gives_a_fitted_scenario_without_the_fits_weather(
    fortnight, tmp_path, monkeypatch
):
    log, true_w_k, _ = fortnight
    monkeypatch.chdir(tmp_path)
    frame = log.set_index("time").rename(columns={"zone_temp_c": "Room"})[: 7 * 24]
    frame = frame.drop(columns=["outdoor_temp_c", "ghi_w_m2"])
    result = identify(frame, columns={"zone_temp_c": "Room"}, weather=winter(15))
    loss = result.table.loc["heat_loss_w_k"]
    assert loss["low"] < loss["value"] == pytest.approx(true_w_k, rel=0.2)
    assert 1000 * result.scenario.house.heat_loss_kw_k == pytest.approx(loss["value"], rel=0.01)
    assert not result.scenario.data.weather
    assert len(result.figures) == 3
    assert not list(tmp_path.iterdir())
    result.save("out")
    assert load_scenario("out/scenario.toml").house == result.scenario.house


def test_a_missing_file_ends_with_status_2_and_writes_nothing(tmp_path):
    done = run_command("identify", "nothing.csv", cwd=tmp_path)
    assert done.returncode == 2
    assert "nothing.csv" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("plant_in_process")
def test_every_strategy_runs_a_house_with_a_wall(files):
    settings = {"house.wall_capacity_kwh_k": 8, "plant.model": "matched", "run.days": 2}
    runs = compare(settings=settings, strategies=STRATEGIES, **files).to_dict()["strategies"]
    assert len(runs) > 5
    for score in runs.values():
        assert score["fallback_steps"] == 0
        assert score["too_cold_kh"] < 2
