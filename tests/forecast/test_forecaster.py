from datetime import datetime

import numpy as np
import pytest

from forecast import ForecastSettings
from forecast.calendar_features import CalendarFeatures
from forecast.information_set import PublicationSchedule
from forecast.models.base import PRICE, Persistence
from forecast.registry import make_forecaster
from forecast.series import Series
from forecast.settings import ForecastErrorSettings

from support import BERLIN, FRANKFURT, START_S, record_of, winter


def seconds(text):
    return int(datetime.fromisoformat(text).timestamp())


def forecast_at(record, hour, step_s=3600, error=None, **settings):
    error = ForecastErrorSettings(**error or {})
    forecaster = make_forecaster(ForecastSettings(**settings), error, record, 24)
    known = record.known_at(START_S + round(3600 * hour))
    return forecaster.forecast(known, step_s, 86_400 // step_s)


def rows(forecast):
    """By quantity, step, and expected, low or high."""
    return np.array(
        [forecast.spot_per_kwh.rows, forecast.outdoor_temp_c.rows, forecast.ghi_w_m2.rows]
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
    assert PublicationSchedule(BERLIN).known_until_s(seconds(now)) == seconds(until)


def test_what_is_known_ends_at_the_news():
    table = winter(5)
    day_ahead = record_of(table).known_at(START_S + 30 * 3600 + 900)
    assert (len(day_ahead.price_per_kwh), len(day_ahead.temp_c), len(day_ahead.ghi_w_m2)) == (
        47,
        31,
        30,
    )
    real_time = record_of(table, PublicationSchedule(BERLIN, None)).known_at(START_S + 30 * 3600)
    assert len(real_time.price_per_kwh) == 31
    assert real_time.published.end_s == START_S + 31 * 3600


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
def test_t9_ten_rows_or_none_give_a_finite_forecast_from_a_named_fallback(
    hour, step_s, publication
):
    table = winter(1)[:11]
    forecast = forecast_at(record_of(table, publication), hour, step_s)
    assert forecast.sources[0] == "persistence"
    assert (
        0.02 < forecast.spot_per_kwh.expected.min() <= forecast.spot_per_kwh.expected.max() < 0.25
    )
    assert np.abs(forecast.outdoor_temp_c.expected - table["temp_c"].mean()).max() < 6
    assert 0 <= forecast.ghi_w_m2.expected.min() < forecast.ghi_w_m2.expected.max() < 400


@pytest.mark.parametrize("value", [0.0, 7.0])
def test_t9_a_constant_series_is_forecast_as_that_constant(value):
    table = winter(70).assign(price_eur_mwh=value, temp_c=value, ghi_w_m2=0.0)
    forecast = forecast_at(record_of(table), 24 * 65)
    assert forecast.sources[0] == "persistence"
    assert forecast.spot_per_kwh.expected == pytest.approx(value / 1000)
    assert forecast.outdoor_temp_c.expected == pytest.approx(value)
    assert forecast.ghi_w_m2.expected.max() < 10


def test_it_starts_with_no_history_and_comes_to_beat_persistence():
    record = record_of(winter(100), PublicationSchedule(BERLIN, None))
    naive = ForecastSettings(price_model="persistence", weather_model="persistence")
    forecasters = [
        make_forecaster(settings, ForecastErrorSettings(), record, 24)
        for settings in (ForecastSettings(), naive, ForecastSettings(foresight="perfect"))
    ]
    sources, errors = [], []
    for hour in range(0, 24 * 98, 5):
        ours, *others = (
            f.forecast(record.known_at(START_S + 3600 * hour), 3600, 24) for f in forecasters
        )
        sources.append(ours.sources[:2])
        errors.append(np.abs([rows(ours), rows(others[0])] - rows(others[1]))[..., 0].mean(axis=2))
    (price, temp, _), (naive_price, naive_temp, _) = np.mean(errors[200:], axis=0)
    assert (sources[0], sources[-1]) == (("persistence",) * 2, ("combined",) * 2)
    assert price < 0.95 * naive_price
    assert temp < 0.85 * naive_temp


def test_persistence_repeats_the_last_known_day():
    table = winter(2).assign(price_eur_mwh=1000.0 * np.arange(48))
    known = record_of(table, PublicationSchedule(BERLIN, None)).known_at(START_S + 29 * 3600)
    assert list(Persistence(PRICE).predict(known, 26)) == [*range(6, 30), 6, 7]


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


def test_scaling_moves_the_forecast_along_its_own_error():
    record, keys = record_of(winter(30)), ("price_scale", "temp_scale", "sun_scale")
    true, own = (rows(forecast_at(record, 600, foresight=f)) for f in ("perfect", "forecast"))
    none, double = (rows(forecast_at(record, 600, error=dict.fromkeys(keys, s))) for s in (0, 2))
    assert (none == true).all()
    assert double[:2] - true[:2] == pytest.approx(2 * (own - true)[:2])
    assert double[2].min() >= 0


def test_added_errors_have_their_size_bias_and_persistence_and_share_random_numbers():
    record = record_of(winter(400))

    def errors(**error):
        settings = ForecastSettings(foresight="perfect")
        pair = [
            make_forecaster(settings, ForecastErrorSettings(**e), record, 24) for e in (error, {})
        ]
        knowns = (record.known_at(START_S + 3600 * hour) for hour in range(0, 24 * 398, 24))
        return np.array(
            [np.subtract(*(rows(f.forecast(k, 3600, 24)) for f in pair)) for k in knowns]
        )

    small, large = errors(temp_size_k=1), errors(temp_size_k=3)
    assert large == pytest.approx(3 * small, abs=1e-9)
    assert not small[:, [0, 2]].any()
    last = small[:, 1, -1]
    assert last[:, 0].std() == pytest.approx((1 - np.exp(-2 * 23.5 / 12)) ** 0.5, rel=0.1)
    assert 0.74 < ((last[:, 1] < 0) & (last[:, 2] > 0)).mean() < 0.86
    assert np.corrcoef(small[:, 1, [17, 23], 0].T)[0, 1] == pytest.approx(np.exp(-6 / 12), abs=0.1)
    price = errors(price_bias_per_kwh=0.1, persistence_h=1e-3)[0, 0, :, 0]
    assert price == pytest.approx([0] * 23 + [0.1])  # the local day is published


def test_series_are_averaged_onto_other_grids():
    quarters = Series(0, 900, np.array([0.1, 0.2, 0.3, 0.4, 1, 1, 1, 1]))
    assert quarters.means(0, 3600, 2) == pytest.approx([0.25, 1])
    readings = Series(0, 3600, np.array([0.0, 8.0]))
    assert readings.interpolated_means(0, 900, 5) == pytest.approx([1, 3, 5, 7, 8])


def test_the_almanac_knows_holidays_and_the_sun():
    almanac = CalendarFeatures.of(FRANKFURT, seconds("2023-10-02T10:00Z"), 49)
    assert list(almanac.weekday[::24]) == [0, 6, 2]  # 3 October is German Unity Day
    assert almanac.local_hour[0] == 12
    june = CalendarFeatures.of(FRANKFURT, seconds("2023-06-21T00:00Z"), 24).clear_ghi_w_m2
    cos_zenith = np.cos(np.radians(50.03 - 23.44))
    assert june.argmax() == 11
    assert june[11] == pytest.approx(1098 * cos_zenith * np.exp(-0.059 / cos_zenith), rel=0.005)
    assert june[[0, 22]].max() == 0
