"""Whole forecasters: published prices, fallbacks, causality and quantiles."""

import numpy as np
import pytest

from forecast import ForecastSettings
from forecast.backtest import accuracy
from forecast.information_set import PublicationSchedule
from forecast.registry import make_forecaster
from forecast.settings import ForecastErrorSettings

from forecasting import backtested, forecast_at, rows, sunny_days_are_cheap
from support import BERLIN, START_S, record_of, winter


def test_published_prices_are_used_as_they_are_and_the_rest_is_forecast():
    table = winter(30)
    spot = forecast_at(record_of(table), 24 * 25 + 5).spot_per_kwh.expected
    true = table["price_eur_mwh"].to_numpy()[24 * 25 + 5 :][:24] / 1000
    assert list(spot[:18]) == list(true[:18])
    assert (spot[18:] != true[18:]).all()


def test_perfect_foresight_is_the_truth():
    table = winter(3)
    forecast = forecast_at(record_of(table), 7, foresight="perfect")
    assert forecast.spot_per_kwh.expected == pytest.approx(table["price_eur_mwh"].iloc[7:31] / 1000)
    assert forecast.outdoor_temp_c.expected == pytest.approx(
        table["temp_c"].rolling(2).mean().iloc[8:32]
    )
    assert forecast.ghi_w_m2.expected == pytest.approx(table["ghi_w_m2"].iloc[7:31])


@pytest.mark.parametrize(
    "publication", [PublicationSchedule(BERLIN), PublicationSchedule(BERLIN, None)]
)
@pytest.mark.parametrize("step_s", [3600, 900])
@pytest.mark.parametrize("hour", [0, 10])
def test_ten_rows_or_none_give_a_finite_forecast_from_a_named_fallback(hour, step_s, publication):
    table = winter(1)[:11]
    forecast = forecast_at(record_of(table, publication), hour, step_s)
    assert forecast.sources[0] == "persistence"
    assert (
        0.02 < forecast.spot_per_kwh.expected.min() <= forecast.spot_per_kwh.expected.max() < 0.25
    )
    assert np.abs(forecast.outdoor_temp_c.expected - table["temp_c"].mean()).max() < 6
    assert 0 <= forecast.ghi_w_m2.expected.min() < forecast.ghi_w_m2.expected.max() < 400


@pytest.mark.parametrize("value", [0.0, 7.0])
def test_a_constant_series_is_forecast_as_that_constant(value):
    table = winter(70).assign(price_eur_mwh=value, temp_c=value, ghi_w_m2=0.0)
    forecast = forecast_at(record_of(table), 24 * 65)
    assert forecast.sources[0] == "persistence"
    assert forecast.spot_per_kwh.expected == pytest.approx(value / 1000)
    assert forecast.outdoor_temp_c.expected == pytest.approx(value)
    assert forecast.ghi_w_m2.expected.max() < 10


def test_the_forecaster_starts_without_history_and_later_beats_persistence():
    truth = record_of(winter(100), PublicationSchedule(BERLIN, None))
    naive = ForecastSettings(price_model="persistence", weather_model="persistence")
    forecasters = [
        make_forecaster(settings, ForecastErrorSettings(), truth, 24)
        for settings in (ForecastSettings(), naive, ForecastSettings(foresight="perfect"))
    ]
    sources, errors = [], []
    for hour in range(0, 24 * 98, 5):
        ours, *others = (
            f.forecast(truth.known_at(START_S + 3600 * hour), 3600, 24) for f in forecasters
        )
        sources.append(ours.sources[:2])
        errors.append(np.abs([rows(ours), rows(others[0])] - rows(others[1]))[..., 0].mean(axis=2))
    (price, temp, _), (naive_price, naive_temp, _) = np.mean(errors[200:], axis=0)
    assert (sources[0], sources[-1]) == (("persistence",) * 2, ("combined",) * 2)
    assert price < 0.95 * naive_price
    assert temp < 0.85 * naive_temp


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"price_model": "felten-weber", "weather_model": "varma"},
        {"price_model": "day-ahead", "weather_model": "regression"},
        {"price_model": "varma", "weather_model": "persistence"},
    ],
)
def test_no_model_sees_ahead(settings):
    table, hour = winter(70), 24 * 65 + 4
    changed = table.copy()
    changed.iloc[24 * 66 - 1 :, 0] = -300.0
    changed.iloc[hour + 1 :, 1] += 9
    changed.iloc[hour:, 2] = 0.0
    before, after = (forecast_at(record_of(data), hour, **settings) for data in (table, changed))
    assert before.sources[0] == settings.get("price_model", "combined")
    assert (rows(before) == rows(after)).all()


def test_quantiles_widen_with_the_lead_and_published_prices_have_none():
    forecast = forecast_at(record_of(winter(80)), 24 * 75 + 5)
    spot_width, temp_width, _ = rows(forecast)[..., 2] - rows(forecast)[..., 1]
    assert spot_width[:18].max() == 0 < spot_width[18:].min()
    assert 0 < 3 * temp_width[0] < temp_width[-1]


def test_with_a_weather_service_the_price_model_foresees_what_the_sun_does_to_prices():
    table = sunny_days_are_cheap(winter(100))
    settings = {"price_model": "day-ahead", "service_error": "low"}
    errors = [
        accuracy(backtested(table, 80, **settings, weather_model=name)["price"]).mae
        for name in ("service", "persistence")
    ]
    assert errors[0] < 0.7 * errors[1]
