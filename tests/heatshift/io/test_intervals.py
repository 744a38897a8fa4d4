import numpy as np
import pandas as pd
import pytest

from heatshift.io.files import read_power
from heatshift.io.options import ReadOptions

from data_files import prices, weather
from support import run_command, winter, write_csv


def test_hours_and_quarter_hours_join_and_a_missing_quarter_is_filled_and_reported(tmp_path):
    hourly, notices = winter(2)[["price_eur_mwh"]], []
    mixed = pd.concat([hourly[:24], hourly[24:].resample("15min").ffill()])
    series = prices(write_csv(mixed.drop(mixed.index[30]), tmp_path / "p.csv"), notices)
    assert series.step_s == 900
    assert series.values == pytest.approx(np.repeat(hourly["price_eur_mwh"], 4)[:-3] / 1000)
    assert notices[0].endswith(
        "was filled, 0.25 h in all, from 2023-01-03 01:30 UTC to 2023-01-03 01:45 UTC."
    )


@pytest.mark.parametrize("first", [5, 54])
def test_a_gap_of_hours_takes_the_days_shape(tmp_path, first):
    table = winter(4)
    table["temp_c"] = 5 * np.cos(np.arange(96) * np.pi / 12) + 0.1 * np.arange(96)
    table["ghi_w_m2"] = np.resize(table["ghi_w_m2"][:24], 96)
    holed = table.copy()
    holed.iloc[first : first + 14, 1:] = np.nan
    found = weather(write_csv(holed, tmp_path / "w.csv"))
    assert found.temp_c.values == pytest.approx(table["temp_c"], abs=1e-6 if first > 24 else 2.4)
    assert found.ghi_w_m2.values == pytest.approx(table["ghi_w_m2"])


def test_a_running_total_is_read_as_one_when_declared_to_be(tmp_path):
    path = write_csv(winter(3).assign(pv_kwh=0.5 * np.arange(72)), tmp_path / "pv.csv")
    assert read_power([path], ReadOptions(role="pv", unit="kWh-total"), []).values == pytest.approx(
        0.5
    )


def test_the_data_command_fills_a_missing_day_of_prices_by_the_flag_that_it_names(tmp_path):
    table = winter(4)[["price_eur_mwh"]]
    path = write_csv(table.drop(table.index[48:72]), tmp_path / "p.csv")
    refused = run_command("data", path)
    assert (refused.returncode, "--price-gap-h 24" in refused.stderr) == (2, True)
    filled = run_command("data", path, "--price-gap-h", 24)
    assert (filled.returncode, "filled, 24 h in all" in filled.stderr) == (0, True)
