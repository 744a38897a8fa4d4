from datetime import datetime

import numpy as np
import pytest

from forecast import ForecastSettings
from forecast.almanac import Almanac
from forecast.forecaster import make_forecaster
from forecast.persistence import persist
from forecast.publication import Publication
from forecast.series import Series

from support import BERLIN, FRANKFURT, START_S, record_of, winter


def seconds(text):
    return int(datetime.fromisoformat(text).timestamp())


def forecast_at(record, hour, step_s=3600, **settings):
    forecaster = make_forecaster(ForecastSettings(**settings), record, 24)
    return forecaster.forecast(
        record.known_at(START_S + round(3600 * hour)), step_s, 86_400 // step_s
    )


@pytest.mark.parametrize(
    ("now", "until"),
    [
        ("2023-01-10T12:59+01:00", "2023-01-11T00:00+01:00"),
        ("2023-01-10T13:00+01:00", "2023-01-12T00:00+01:00"),
        ("2023-03-25T13:00+01:00", "2023-03-27T00:00+02:00"),
        ("2023-10-29T00:30+02:00", "2023-10-30T00:00+01:00"),
    ],
)
def test_prices_come_out_at_one_for_the_next_local_day(now, until):
    assert Publication(BERLIN).known_until_s(seconds(now)) == seconds(until)


def test_what_is_known_ends_at_the_news():
    table = winter(5)
    day_ahead = record_of(table).known_at(START_S + 30 * 3600 + 900)
    assert (len(day_ahead.price_per_kwh), len(day_ahead.temp_c), len(day_ahead.ghi_w_m2)) == (
        47,
        31,
        30,
    )
    real_time = record_of(table, Publication(BERLIN, None)).known_at(START_S + 30 * 3600)
    assert len(real_time.price_per_kwh) == 31
    assert list(real_time.published.values) == [table["price_eur_mwh"].iloc[30] / 1000]


def test_published_prices_are_used_as_they_are_and_the_rest_is_forecast():
    table = winter(30)
    spot = forecast_at(record_of(table), 24 * 25 + 5).spot_per_kwh
    true = table["price_eur_mwh"].to_numpy()[24 * 25 + 5 :][:24] / 1000
    assert list(spot[:18]) == list(true[:18])
    assert (spot[18:] != true[18:]).all()


def test_perfect_foresight_is_the_truth():
    table = winter(3)
    forecast = forecast_at(record_of(table), 7, foresight="perfect")
    assert forecast.spot_per_kwh == pytest.approx(table["price_eur_mwh"].iloc[7:31] / 1000)
    assert forecast.outdoor_temp_c == pytest.approx(table["temp_c"].rolling(2).mean().iloc[8:32])
    assert forecast.ghi_w_m2 == pytest.approx(table["ghi_w_m2"].iloc[7:31])


@pytest.mark.parametrize("publication", [Publication(BERLIN), Publication(BERLIN, None)])
@pytest.mark.parametrize("step_s", [3600, 900])
@pytest.mark.parametrize("hour", [0, 10])
def test_t9_ten_rows_or_none_give_a_finite_forecast_from_a_named_fallback(
    hour, step_s, publication
):
    table = winter(1)[:11]
    forecast = forecast_at(record_of(table, publication), hour, step_s)
    assert forecast.source == "persistence"
    assert 0.02 < forecast.spot_per_kwh.min() <= forecast.spot_per_kwh.max() < 0.25
    assert np.abs(forecast.outdoor_temp_c - table["temp_c"].mean()).max() < 6
    assert 0 <= forecast.ghi_w_m2.min() < forecast.ghi_w_m2.max() < 400


@pytest.mark.parametrize("value", [0.0, 7.0])
def test_t9_a_constant_series_is_forecast_as_that_constant(value):
    table = winter(70).assign(price_eur_mwh=value, temp_c=value, ghi_w_m2=0.0)
    forecast = forecast_at(record_of(table), 24 * 65)
    assert forecast.source == "persistence"
    assert forecast.spot_per_kwh == pytest.approx(value / 1000)
    assert forecast.outdoor_temp_c == pytest.approx(value)
    assert forecast.ghi_w_m2.max() < 10


def test_it_starts_with_no_history_and_comes_to_beat_persistence():
    record = record_of(winter(100), Publication(BERLIN, None))
    forecaster, sources, errors = make_forecaster(ForecastSettings(), record, 24), [], []
    perfect = make_forecaster(ForecastSettings(foresight="perfect"), record, 24)
    for hour in range(0, 24 * 98, 5):
        known = record.known_at(START_S + 3600 * hour)
        ours, true = (f.forecast(known, 3600, 24) for f in (forecaster, perfect))
        naive_c = persist(known.temp_c, hour, 25)
        sources.append(ours.source)
        misses = [
            ours.spot_per_kwh - true.spot_per_kwh,
            persist(known.price_per_kwh, hour, 24) - true.spot_per_kwh,
            ours.outdoor_temp_c - true.outdoor_temp_c,
            (naive_c[1:] + naive_c[:-1]) / 2 - true.outdoor_temp_c,
        ]
        errors.append(np.abs(misses).mean(axis=1))
    price, naive_price, temp, naive_temp = np.mean(errors[200:], axis=0)
    assert sources[0] == "persistence" != sources[-1]
    assert price < 0.95 * naive_price
    assert temp < 0.85 * naive_temp


def test_persistence_repeats_the_last_known_day():
    assert list(persist(np.arange(30.0), 28, 28)) == [28, 29, *range(6, 30), 6, 7]


def test_series_are_averaged_onto_other_grids():
    quarters = Series(0, 900, np.array([0.1, 0.2, 0.3, 0.4, 1, 1, 1, 1]))
    assert quarters.means(0, 3600, 2) == pytest.approx([0.25, 1])
    readings = Series(0, 3600, np.array([0.0, 8.0]))
    assert readings.interpolated_means(0, 900, 5) == pytest.approx([1, 3, 5, 7, 8])


def test_the_almanac_knows_holidays_and_the_sun():
    almanac = Almanac.of(FRANKFURT, seconds("2023-10-02T10:00Z"), 49)
    assert list(almanac.weekday[::24]) == [0, 6, 2]  # 3 October is German Unity Day
    assert almanac.local_hour[0] == 12
    june = Almanac.of(FRANKFURT, seconds("2023-06-21T00:00Z"), 24).clear_ghi_w_m2
    cos_zenith = np.cos(np.radians(50.03 - 23.44))
    assert june.argmax() == 11
    assert june[11] == pytest.approx(1098 * cos_zenith * np.exp(-0.059 / cos_zenith), rel=0.005)
    assert june[[0, 22]].max() == 0
