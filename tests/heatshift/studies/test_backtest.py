import json

import numpy as np
import pandas as pd
import pytest

from heatshift import backtest, load_scenario
from heatshift.io.files import read_inputs

from study_support import plot_count
from support import real_file, real_files, real_prices, run_command, winter


def test_the_scores_are_those_of_the_saved_forecasts(tmp_path):
    table, out, shares = winter(70), tmp_path / "out", []
    result = backtest(
        prices=table["price_eur_mwh"],
        weather=table,
        start="2023-03-01",
        progress=lambda task, share: shares.append(share),
    )
    result.save(out)
    summary = json.loads((out / "summary.json").read_text("utf-8"))
    forecasts = pd.read_csv(out / "forecasts.csv", index_col="time", parse_dates=True)
    assert list(forecasts.columns[:2]) == ["price_eur_mwh", "temp_c"]
    assert forecasts.index[0] == pd.Timestamp("2023-02-28T23:00Z")
    for name, column, lag in (("price", "price_eur_mwh", 168), ("temperature", "temp_c", 24)):
        errors = (forecasts[column] - table[column]).dropna()
        naive = table[column].diff(lag)[errors.index]
        assert summary[name]["mae"] == pytest.approx(errors.abs().mean())
        assert summary[name]["rmse"] == pytest.approx((errors**2).mean() ** 0.5)
        assert summary[name]["rmae"] == pytest.approx(errors.abs().mean() / naive.abs().mean())
        assert result.table.loc[name, "mae"] == summary[name]["mae"]
    assert list(result.table.index) == ["price", "temperature", "sun"]
    assert summary["varma"]["stable"]
    assert shares[-1] == 1
    assert plot_count(out, tmp_path) == len(result.figures) == 10


def test_the_command_works_with_no_history_and_with_no_weather(files):
    done = run_command("forecast", f"--prices={files['prices']}", "--json")
    summary = json.loads(done.stdout)
    assert summary["price"]["mae"] > 0
    assert summary["price"]["rmae"] is summary["temperature"] is None
    assert "eight weeks" in done.stderr


@pytest.mark.long
def test_the_forecasts_of_2023_are_as_good_as_stated():
    results = backtest(**real_files(2022, 2023)).results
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
