"""Rolling-origin backtests and their error measures."""

import pandas as pd
import pytest

from forecast.backtest import accuracy

from forecasting import backtested
from support import winter


def test_a_backtest_sees_nothing_of_the_day_it_forecasts():
    table = winter(66)
    changed = table.copy()
    changed.iloc[24 * 64 - 1 :] += 20
    before, after = backtested(table, 62), backtested(changed, 62)
    for name in before:
        forecasts = [t[name][["expected", "low", "high"]] for t in (before, after)]
        pd.testing.assert_frame_equal(
            *(f[:"2023-03-07 22:00"] for f in forecasts), check_exact=True
        )
        assert not forecasts[0].equals(forecasts[1])


def test_error_measures_match_a_calculation_by_hand():
    columns = {
        "expected": [1, 6],
        "actual": [4, 2],
        "reference": [0, 12],
        "low": [0, 3],
        "high": [5, 9],
    }
    found = accuracy(pd.DataFrame(columns))
    assert (found.mae, found.rmae, found.bias, found.coverage_pct) == (3.5, 0.5, 0.5, 50)
    assert found.rmse == pytest.approx(12.5**0.5)
