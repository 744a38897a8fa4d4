"""`heatshift identify` on real houses, on the detailed plant, and on files as users have them."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from building import Setpoint
from heatshift import HeatshiftError, compare, load_scenario, simulate
from heatshift.identification.datasets import DERIVED_NOTICE, dataset_of
from heatshift.identification.signals import Signal
from heatshift.identification.tables import parse_columns, read_signals
from heatshift.inputs.loading import load_inputs
from heatshift.io.options import ReadOptions
from heatshift.simulation.experiment import Experiment
from heatshift.studies.identify.study import identify_file
from mpc.settings import STRATEGIES
from plant_sim.mismatch import TruePlant
from plant_sim.plant import SimulatedPlant

from support import flags, real_file, real_files, rendered, run_command, winter, write_files

HOME = load_scenario().home
NAN = np.nan


def identified(*arguments, cwd):
    done = run_command("identify", *arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def under_its_own_curve(scenario):
    """A log of the detailed plant's sensors, and its true heat loss in W/K."""
    spec = Experiment(scenario, load_inputs(scenario)).plant_spec
    plant, rows = SimulatedPlant(spec), []
    for _ in range(24 * scenario.run.days):
        rows.append(vars(plant.measure().measurement))
        plant.apply(Setpoint(), 3600)
    sun = pd.Series(spec.weather.ghi_w_m2)
    log = pd.DataFrame(rows).dropna(axis=1, how="all")
    hours = (log["time"].map(pd.Timestamp.timestamp) - spec.weather.start_s) // spec.weather.step_s
    log["ghi_w_m2"] = sun[hours].to_numpy()
    return log, 1000 * TruePlant.of(spec).home.house.heat_loss_kw_k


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
    other_house = load_scenario("efficient-house")
    loss = identify_file(path, other_house, {}, ReadOptions()).parameters["heat_loss_w_k"]
    assert loss.value == pytest.approx(true_w_k, rel=0.1)
    assert loss.determined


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


def test_a_german_spreadsheet_gives_the_same_logbook(fortnight, tmp_path):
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
    for name, values in vars(clean).items():
        np.testing.assert_array_equal(getattr(other, name), values)
    assert np.nansum(clean.heat_kw) == pytest.approx(np.ptp(log["heat_meter_kwh"]))


def hourly(*values, is_state=False):
    return Signal(3600.0 * np.arange(len(values)), np.array(values, dtype=float), is_state)


@pytest.mark.parametrize(
    ("signal", "method", "expected"),
    [
        (hourly(100, 102, NAN, 108, 109), "rates", [2, 3, 3, 1]),
        (hourly(100, 102, 0, 103, 104), "rates", [2, NAN, NAN, 1]),
        (hourly(0, NAN, NAN, NAN, 9), "rates", [NAN] * 4),
        (hourly(5, NAN, NAN, NAN, 5), "rates", [0] * 4),
        (hourly(20, NAN, 22, 23), "at", [20, NAN, 22, 23]),
        (hourly(20, NAN, 22, is_state=True), "at", [20, NAN, 22, 22]),
        (hourly(1, NAN, 3), "means", [1, NAN, 3, NAN]),
        (hourly(0, 2, NAN, 6), "joined_means", [1, 3, 5, NAN]),
        (Signal(np.array([0.0, 900]), np.array([8.0, 0]), True), "means", [2, 0, 0, 0]),
    ],
)
def test_a_gap_stays_a_gap_and_a_meters_reset_is_no_heat(signal, method, expected):
    found = getattr(signal, method)(3600.0 * np.arange(5))
    assert found == pytest.approx(expected, nan_ok=True)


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
        (table(time=86_400 * np.arange(48)), "", "a row every 24 h"),
        (table(time=10**6 * np.arange(48)), "", "from half a day to 400"),
        (table(heat_kw=[3] * 5 + [NAN] * 43), "", "too few times"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, rows, columns, message):
    rows.to_csv(path := tmp_path / "log.csv", index=False)
    with pytest.raises(HeatshiftError, match=re.escape(message)):
        identify_file(path, load_scenario(), parse_columns([columns]), ReadOptions())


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


@pytest.mark.usefixtures("plant_in_process")
def test_a_simulation_that_refits_learns_the_plant_and_is_unchanged_until_then(tmp_path):
    settings = {"data": write_files(winter(12), tmp_path), "run.days": 11, "seed": 1}
    wrong = load_scenario(None, settings | {"plant.parameter_error": 0.4})
    learning = simulate(load_scenario(wrong, {"learning.refit_days": 10}), baseline=False)
    (refit,) = learning.to_dict()["refits"]
    true = TruePlant.of(Experiment(wrong, load_inputs(wrong)).plant_spec).home.house.heat_loss_kw_k
    assert refit["adopted"]
    assert refit["error_k"] < refit["earlier_error_k"]
    # It started 67 % too high, and a model is adopted once it is sure to ±25 %.
    assert refit["settings"]["house"]["heat_loss_kw_k"] == pytest.approx(true, rel=0.25)
    same = learning.trace["heat_kwh"] == simulate(wrong, baseline=False).trace["heat_kwh"]
    assert same[:240].all()
    assert not same[240:].all()
