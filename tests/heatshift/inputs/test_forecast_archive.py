"""Archives of forecasts, from the file to the closed loop."""

import numpy as np
import pandas as pd
import pytest

from forecast.archive import IssuedValues
from heatshift import HeatshiftError, backtest, load_scenario, sensitivity, simulate
from heatshift.inputs.loading import load_inputs

from rig import Rig
from support import START, START_S, winter

pytestmark = pytest.mark.usefixtures("plant_in_process")

HOUR = 3600
RUN = {"start": "2023-01-03T00:00Z", "days": 2, "baseline": False}


def archive_of(tmp_path, files, text):
    (path := tmp_path / "archive.csv").write_text(text, "utf-8")
    return load_inputs(load_scenario(None, {"data": files | {"forecasts": path}})).archive


def truth_archive(files, path, **errors):
    table = pd.read_csv(files["weather"], index_col=0).join(
        pd.read_csv(files["prices"], index_col=0)
    )
    table = table.assign(**{name: table[name] + error for name, error in errors.items()})
    table.rename_axis("valid_time").assign(issue_time="2023-01-01T00:00Z").to_csv(path)
    return {"data.forecasts": path}


def test_an_archive_of_the_truth_reproduces_perfect_foresight(files, tmp_path):
    replayed = simulate(**files, **RUN, settings=truth_archive(files, tmp_path / "a.csv"))
    perfect, own = (
        simulate(**files, **RUN, settings={"forecast.foresight": kind})
        for kind in ("perfect", "forecast")
    )
    assert replayed.result.score.net_cost == pytest.approx(perfect.result.score.net_cost, 1e-7)
    assert replayed.result.score.net_cost != pytest.approx(own.result.score.net_cost, 1e-4)


def test_an_archive_of_our_own_forecasts_reproduces_the_default_run(files, tmp_path):
    backtest(**files, start=RUN["start"], days=2, archive=tmp_path / "own.csv")
    # Were the archive not used, these models would give another result.
    others = {"forecast.price_model": "persistence", "forecast.weather_model": "persistence"}
    replayed = simulate(**files, **RUN, settings=others | {"data.forecasts": tmp_path / "own.csv"})
    own = simulate(**files, **RUN)
    assert replayed.result.score.net_cost == pytest.approx(own.result.score.net_cost, 1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_each_time_gets_the_latest_issue_that_has_it_and_never_a_later_one(seed):
    random = np.random.default_rng(seed)
    issue_s = START_S + 600 * random.choice(3000, 200, replace=False)
    valid_s = issue_s // HOUR * HOUR + HOUR * random.integers(0, 30, 200)
    issued = IssuedValues.of(issue_s, valid_s, issue_s.astype(float), is_instant=True)
    times_s = np.arange(START_S, START_S + 530 * HOUR, HOUR)
    for now_s in random.choice(issue_s, 10):
        known = [issue_s[(valid_s == t) & (issue_s <= now_s)] for t in times_s]
        expected = [k.max() if len(k) else np.nan for k in known]
        np.testing.assert_array_equal(issued.latest(times_s, now_s), expected)


@pytest.mark.parametrize(
    "text",
    [
        "issue_time,valid_time,temp_c,ghi_w_m2\n{0},{0},0,100\n{0},{1},6,400\n",
        "Time;Run;Temperature (°F);Radiation (W/m²)\n{1};{0};42,8;400\n{0};{0};32,0;100\n",
        "issued,valid,variable,value\n{0},{0},temp_c,0\n{0},{1},temp_c,6\n"
        "{0},{0},ghi_w_m2,100\n{0},{1},ghi_w_m2,400\n",
    ],
)
def test_values_three_hours_apart_are_interpolated_or_held(tmp_path, files, text):
    archive = archive_of(tmp_path, files, text.format(START.isoformat(), "2023-01-02T03:00Z"))
    times_s, nan = START_S + HOUR * np.arange(7), np.nan
    np.testing.assert_allclose(
        archive["temp"].latest(times_s, START_S), [0, 2, 4, 6, nan, nan, nan], atol=1e-9
    )
    np.testing.assert_allclose(
        archive["ghi"].latest(times_s, START_S), [100] * 3 + [400] * 3 + [nan]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,temp_c\n{0},1\n", "no columns of issue time and valid time"),
        ("issue_time,valid_time,value\n{0},{1},1\n", "which of value is what"),
        ("issue_time,valid_time,price\n{0},{1},90\n", "name it like price_eur_mwh"),
        ("issue_time,valid_time,price_dkk_mwh\n{0},{1},900\n", "in the tariff's currency"),
        ("issue_time,valid_time,temp_c\n{0},{1},275\n", "line 2: temp_c is out of range"),
        ("issue_time,valid_time,temp_c\n{0},{1},1\n{0},{1},2\n", "two temperature forecasts"),
        ("issue_time,valid_time,temp_c\n{1},{0},1\n", "which column is the issue time"),
        ("issue_time,valid_time,temp_c\n{0},{1},\n", "holds no forecast"),
        ("issue_time,valid_time,temp_c\n{0},2023-01-02 03:00,1\n", "data.timezone"),
    ],
)
def test_a_faulty_archive_is_refused_with_its_cause(tmp_path, files, text, message):
    with pytest.raises(HeatshiftError, match=message):
        archive_of(tmp_path, files, text.format(START.isoformat(), "2023-01-02T03:00Z"))


def test_a_services_records_are_an_archive(tmp_path, clock, files):
    rig = Rig(tmp_path / "state", clock, files, {}).start()
    rig.run(3)
    rig.close()
    archive = load_inputs(load_scenario(None, {"data": files | {"forecasts": rig.folder}})).archive
    times_s, table = START_S + HOUR * np.arange(4, 20), winter(6)[4:20]
    # The service had the weather file as its forecast, and the day's prices were published.
    found = {name: issued.latest(times_s, START_S + 2 * HOUR) for name, issued in archive.items()}
    assert found["ghi"] == pytest.approx(table["ghi_w_m2"].to_numpy(), abs=1)
    assert found["price"] == pytest.approx(table["price_eur_mwh"].to_numpy() / 1000, abs=1e-5)
    assert found["temp"] == pytest.approx(table["temp_c"].to_numpy(), abs=0.7)


def test_the_study_says_what_the_archives_errors_cost_and_what_halving_is_worth(files, tmp_path):
    settings = truth_archive(files, tmp_path / "a.csv", temp_c=-12)
    grid = dict.fromkeys(("sizes", "biases", "persistence_h", "scales"), ())
    result = sensitivity(**files, **grid, kinds=["temperature", "sun"], days=4, settings=settings)
    extra = result.table.set_index(["kind", "varied"])["extra_cost_mean"]
    assert extra["sun", "own"] == pytest.approx(0, abs=1e-5)
    assert extra["sun", "halved"] == pytest.approx(extra["all", "scale"], abs=1e-5)
    assert abs(extra["temperature", "halved"]) < extra["all", "scale"]
    assert "Halving one would be worth" in " ".join(result.verdict)
