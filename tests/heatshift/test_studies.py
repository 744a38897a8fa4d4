import json
import re

import numpy as np
import pandas as pd
import pytest

from heatshift import HeatshiftError, load_scenario
from heatshift.io.files import read_inputs
from heatshift.studies.backtest import backtest_study
from heatshift.studies.sensitivity import bootstrap_total
from heatshift.studies.sweep import parse_variations

from support import (
    flags,
    real_file,
    real_files,
    real_prices,
    rendered,
    run_command,
    winter,
    write_files,
)


def plots(out, tmp_path):
    body = re.sub(r"<script>.*?</script>", "", rendered(out / "report.html", tmp_path), flags=re.S)
    return body.count('class="js-plotly-plot"')


def test_forecast_reports_what_its_file_holds(tmp_path):
    table, out = winter(70), tmp_path / "out"
    data = flags(write_files(table, tmp_path / "data"))
    summary = json.loads(
        run_command("forecast", *data, "--start", "2023-03-01", "--out", out, "--json").stdout
    )
    forecasts = pd.read_csv(out / "forecasts.csv", index_col="time", parse_dates=True)
    assert list(forecasts.columns[:2]) == ["price_eur_mwh", "temp_c"]
    assert forecasts.index[0] == pd.Timestamp("2023-02-28T23:00Z")
    for name, column, lag in (("price", "price_eur_mwh", 168), ("temperature", "temp_c", 24)):
        errors = (forecasts[column] - table[column]).dropna()
        naive = table[column].diff(lag)[errors.index]
        assert summary[name]["mae"] == pytest.approx(errors.abs().mean())
        assert summary[name]["rmse"] == pytest.approx((errors**2).mean() ** 0.5)
        assert summary[name]["rmae"] == pytest.approx(errors.abs().mean() / naive.abs().mean())
    assert summary["varma"]["stable"]
    assert plots(out, tmp_path) == 10


def test_forecast_works_with_no_history_and_with_no_weather(files):
    done = run_command("forecast", f"--prices={files['prices']}", "--json")
    summary = json.loads(done.stdout)
    assert summary["price"]["mae"] > 0
    assert summary["price"]["rmae"] is summary["temperature"] is None
    assert "eight weeks" in done.stderr


@pytest.mark.long
def test_the_forecasts_of_2023_are_as_good_as_stated():
    results = backtest_study(
        load_scenario(None, {"data": real_files(2022, 2023)}), lambda *_: None
    ).results
    assert results["price"]["rmae"] <= 0.54
    assert results["temperature"]["mae"] <= 1.8
    assert all(
        75 <= results[name]["coverage_pct"] <= 85 for name in ("price", "temperature", "sun")
    )


def test_a_table_with_24_local_hours_a_day_is_laid_onto_real_time():
    path = real_file("benchmark_inputs_de_2012_2017.csv")
    local = real_prices(path)
    utc = real_prices("prices_de_2016.csv")
    assert (np.abs(local.held(utc.times_s) - utc.values) > 1e-9).sum() <= 2  # autumn's two hours
    assert read_inputs([path], load_scenario().reading("inputs"), []).values.shape == (
        len(local.values),
        2,
    )


def test_an_interval_covers_as_often_as_it_says():
    random = np.random.default_rng(0)
    intervals = [bootstrap_total(random.normal(1, 2, (1, 280))) for _ in range(200)]
    assert 0.89 < np.mean([low < 280 < high for _, low, high in intervals]) < 0.99
    assert bootstrap_total(np.zeros((3, 10))) == (0, 0, 0)
    by_seed = bootstrap_total(np.array([[1.0], [2.0], [3.0]]) * np.ones(70))
    assert by_seed.low < 100 < by_seed.mean == 140 < 180 < by_seed.high


def test_sensitivity_finds_zero_error_free_and_a_large_one_dear(tmp_path):
    data, out = flags(write_files(winter(10), tmp_path / "data")), tmp_path / "out"
    grid = [
        "--kind",
        "temperature",
        "--sizes",
        "4",
        "--biases",
        "",
        "--scales",
        "0,1",
        "--seeds",
        2,
    ]
    done = run_command(
        "sensitivity", *data, "--plant-model", "matched", *grid, "--jobs=1", "--out", out, "--json"
    )
    summary = json.loads(done.stdout)
    points = {(point["varied"], point["level"]): point for point in summary["points"]}
    assert list(points) == [
        ("scale", 0),
        ("scale", 1),
        ("own", 1),
        ("size", 8),
        ("persistence_h", 2),
    ]
    assert set(points["scale", 0]["saving_share_pct"].values()) == {100}
    large = points["size", 8]
    assert large["runs"] == 2
    assert (
        0 < large["extra_cost"]["low"] < large["extra_cost"]["mean"] < large["extra_cost"]["high"]
    )
    perfect, curve = (
        s["cost"] - s["stored_heat_credit"] for s in (summary["perfect"], summary["baseline"])
    )
    share = 100 * (curve - large["net_cost"]["mean"]) / (curve - perfect)
    assert large["saving_share_pct"]["mean"] == pytest.approx(share)
    assert "Perfect foresight saves" in summary["verdict"]
    assert "100 %" in done.stderr
    assert len(pd.read_csv(out / "sensitivity.csv")) == 5
    assert plots(out, tmp_path) == 4


def test_a_failed_run_is_reported_and_text_stays_text(files, tmp_path):
    vary = ["--vary", "tank.volume_l=500,-5", "--vary", "name==1+1"]
    done = run_command(
        "sweep", *flags(files), "--days", 1, *vary, "--jobs", 1, "--out", tmp_path / "out"
    )
    assert done.returncode == 1
    assert "Failed: tank.volume_l=-5, name==1+1: tank.volume_l = -5 is not allowed" in done.stderr
    table = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert table["cost"].notna().tolist() == [True, False]
    assert set(table["name"]) == {"'=1+1"}
    assert plots(tmp_path / "out", tmp_path) == 1
    typo = run_command("sweep", "--vary", "tank.volume=1,2")
    assert (typo.returncode, "did you mean tank.volume_l" in typo.stderr) == (2, True)


def test_variations_as_typed():
    assert parse_variations(['Control.Solvers=["piqp","daqp"], ["ipopt"]']) == {
        "control.solvers": ['["piqp","daqp"]', '["ipopt"]']
    }
    many = [f"key{n}=1,2,3,4,5" for n in range(9)]
    for texts, message in [([], "what to vary"), (["seed"], "KEY=A,B,C"), (many, "at most")]:
        with pytest.raises(HeatshiftError, match=message):
            parse_variations(texts)
