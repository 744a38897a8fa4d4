"""The day-ahead price regression."""

import numpy as np
import pytest

from forecast.backtest import accuracy
from forecast.series import Series

from forecasting import backtested
from support import START_S, winter


def test_exogenous_inputs_are_used_once_known_and_left_out_where_missing():
    table = winter(120)
    wind = np.repeat(np.random.default_rng(1).normal(0, 1, 24 * 120 // 6), 6)
    table["price_eur_mwh"] -= 60 * wind

    def price(values):
        inputs = None if values is None else Series(START_S, 3600, 5000 * values[:, None])
        return backtested(table, 90, inputs, price_model="day-ahead", weather_model="persistence")[
            "price"
        ]

    blind, informed, ending = price(None), price(wind), price(wind[: 24 * 100 - 1])
    assert accuracy(informed).mae < 0.5 * accuracy(blind).mae
    assert ending["expected"][:"2023-04-11 21:00"].equals(informed["expected"][:"2023-04-11 21:00"])
    late = [accuracy(forecast["2023-04-14":]).mae for forecast in (ending, blind)]
    assert late[0] == pytest.approx(late[1], rel=0.05)
