from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from forecast import ForecastSettings
from forecast.backtest import accuracy, backtest
from forecast.information_set import PublicationSchedule
from forecast.models.base import TEMPERATURE
from forecast.models.ensemble import Ensemble
from forecast.models.felten_weber import FeltenWeber
from forecast.registry import make_models
from forecast.series import Series
from forecast.weather_service import ServiceTemperature, SimulatedService

from support import BERLIN, START_S, record_of, winter

REAL_TIME = PublicationSchedule(BERLIN, None)


def backtested(table, first_day, inputs=None, **settings):
    record = record_of(table, inputs=inputs)
    models = make_models(ForecastSettings(**settings), record, 0)
    return backtest(record, models, START_S + first_day * 86_400, record.temp_c.end_s)


def by_the_clock(days):
    """Prices that depend only on the local hour and on whether it is a day off."""
    table = winter(days)
    almanac = record_of(table).in_hindsight.almanac
    hour, weekday = almanac.local_hour[: len(table)], almanac.weekday[: len(table)]
    return table.assign(price_eur_mwh=60 + 3.0 * hour - 90 * (weekday == 6))


@pytest.mark.parametrize("model", ["varma", "felten-weber", "day-ahead"])
def test_a_weekly_pattern_is_followed_through_the_clock_change_and_easter(model):
    price = backtested(by_the_clock(105), 75, price_model=model, weather_model="persistence")[
        "price"
    ]
    assert price["lead_h"][price.index.strftime("%m-%d") == "03-26"].max() == 23
    assert price["actual"].min() < 0
    # A profile learns the pattern exactly. The regression is shrunk, and has seen seven Sundays.
    assert accuracy(price).mae < (0.01 if model == "day-ahead" else 1e-9)
    good_friday = price.loc["2023-04-07 06:00":"2023-04-07 18:00"]
    assert (good_friday["expected"] - good_friday["actual"]).abs().max() < 0.09 / 2


@pytest.mark.parametrize("model", ["varma", "day-ahead", "combined"])
def test_one_spike_does_not_spoil_the_next_weeks(model):
    table = winter(100)
    spiked = table.copy()
    spiked.iloc[24 * 80 + 17 : 24 * 80 + 19, 0] = 4000.0
    calm, after = (
        accuracy(backtested(data, 83, price_model=model, weather_model="persistence")["price"]).mae
        for data in (table, spiked)
    )
    assert after < 1.15 * calm


def test_further_inputs_are_used_once_known_and_done_without_where_missing():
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


def test_felten_weber_finds_the_weights_of_a_first_order_error():
    random, errors = np.random.default_rng(0), np.zeros(24 * 300)
    for hour in range(1, len(errors)):
        errors[hour] = 0.9 * errors[hour - 1] + random.normal()
    record = record_of(winter(300).assign(price_eur_mwh=50 + errors), REAL_TIME)
    model = FeltenWeber(7)
    model.predict(record.known_at(START_S + 3600 * 7000), 12)
    assert model.alpha == 1
    assert model.betas == pytest.approx(0.9 ** np.arange(1, 13), abs=0.06)


@dataclass
class Off:
    """The truth, off by an amount for each lead."""

    truth: np.ndarray
    amounts: np.ndarray
    name = "off"

    def predict(self, known, leads):
        return self.truth[len(known.temp_c) :][:leads] + self.amounts


def test_a_combination_trusts_each_model_where_it_has_been_better():
    record = record_of(winter(20))
    truth, early = record.in_hindsight.temp_c, np.repeat([1.0, 3.0], 10)
    combination = Ensemble(TEMPERATURE, [Off(truth, early), Off(truth, -early[::-1])])
    for hour in range(0, 400, 6):
        errors = (
            combination.predict(record.known_at(START_S + 3600 * hour), 20) - truth[hour + 1 :][:20]
        )
    assert errors[[0, -1]] == pytest.approx([1, -1], abs=0.01)


def test_the_simulated_service_errs_as_stated_and_the_sensor_corrects_it():
    record = record_of(winter(500))
    service, truth = SimulatedService(record, "medium", 0), record.in_hindsight
    knowns = [record.known_at(START_S + 3600 * hour) for hour in range(0, 24 * 498, 7)]
    true_c = np.array([truth.temp_c[known.hour :][:25] for known in knowns])
    raw = np.array([service.temp_c(known, 25) for known in knowns]) - true_c
    kept = 0.93 ** np.arange(25)
    spread = np.sqrt(1.2**2 * kept**2 + 0.6**2 * (1 - kept**2) / (1 - 0.93**2))
    assert raw.std(axis=0) == pytest.approx(spread, rel=0.08)
    assert raw[:, 0].mean() == pytest.approx(0.15, abs=0.08)
    corrected = (
        np.array([ServiceTemperature(service).predict(k, 24) for k in knowns]) - true_c[:, 1:]
    )
    assert corrected[:, 0].std() == pytest.approx(0.6, rel=0.08)
    ghi = service.ghi_w_m2(knowns[0], 24)
    assert ghi.min() == ghi[0] == 0
    assert (ghi != truth.ghi_w_m2[:24]).sum() > 3


def test_the_likelihood_option_forecasts():
    settings = {"price_model": "varma", "weather_model": "varma", "refit_days": 365}
    exact = backtested(winter(30), 20, varma_fit="likelihood", **settings)["temperature"]
    quick = backtested(winter(30), 20, **settings)["temperature"]
    assert not exact["expected"].equals(quick["expected"])
    assert accuracy(exact).mae < 1.3 * accuracy(quick).mae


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


def test_accuracy_by_hand():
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
