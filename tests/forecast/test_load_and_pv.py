"""Forecasts of the household load, hot water and PV."""

import numpy as np
import pytest

from forecast.forecaster import PerfectForesight
from forecast.load_and_pv import LoadAndPvForecaster, Priors
from forecast.series import Series

from support import START_S, record_of, winter

DAYS = 50


HOURS = np.arange(24 * DAYS)


LAST_DAY_S = START_S + (DAYS - 2) * 86_400


def forecast_kw(name, actual_kw, priors, now_s=LAST_DAY_S, step_s=3600):
    """With the true weather, so that only the meter's own model can be wrong."""
    series = Series(START_S, 3600 * len(HOURS) // len(actual_kw), actual_kw)
    truth = record_of(winter(DAYS), meters={name: series})
    forecaster = LoadAndPvForecaster(PerfectForesight(truth), priors)
    return forecaster.forecast(truth.known_at(now_s), step_s, 24).meters_kw[name]


def priors_with(name, values):
    return Priors({name: Series(START_S, 3600, values)})


def test_a_load_forecast_starts_at_the_standard_profile_and_converges_to_the_meter():
    own_kw, priors = (
        0.2 + 1.0 * (HOURS % 24 == 2),
        priors_with("household", np.full(len(HOURS), 0.5)),
    )
    assert forecast_kw("household", own_kw, priors, START_S) == pytest.approx(0.5)
    assert forecast_kw("household", own_kw, priors) == pytest.approx(own_kw[:24], abs=0.06)


def test_no_load_is_expected_or_learnt_during_an_absence():
    away = HOURS < 24 * (DAYS - 2) + 12
    priors = priors_with("hot_water", np.where(away, np.nan, 0.25))
    assert forecast_kw("hot_water", 0.0 * HOURS, priors).tolist() == [0] * 12 + [0.25] * 12


def test_pv_is_learnt_from_its_meter_whatever_its_direction():
    ghi = winter(DAYS)["ghi_w_m2"].to_numpy()
    facing_east_kw = ghi * np.where(HOURS % 24 < 11, 0.012, 0.003)
    expected_kw = forecast_kw("pv", facing_east_kw, Priors({}))
    assert expected_kw == pytest.approx(facing_east_kw[-48:-24], rel=0.2, abs=0.1)
    first_kw = forecast_kw("pv", facing_east_kw, Priors({}, pv_kwp=10), START_S)
    assert first_kw == pytest.approx(ghi[:24] * 10 * 0.85 / 1000)


def test_the_last_quarter_hour_moves_the_next_and_nothing_later_is_seen():
    now_s, quarter = LAST_DAY_S + 11 * 3600 + 900, 96 * (DAYS - 2) + 45
    actual_kw = np.repeat(winter(DAYS)["ghi_w_m2"].to_numpy() / 200, 4)
    cloud, later = actual_kw.copy(), actual_kw.copy()
    cloud[quarter - 1], later[quarter:] = 0, 99
    plain_kw, cloud_kw, later_kw = (
        forecast_kw("pv", kw, Priors({}), now_s, 900) for kw in (actual_kw, cloud, later)
    )
    assert (later_kw == plain_kw).all()
    assert cloud_kw[0] < 0.2 * plain_kw[0]
    assert cloud_kw[10] == pytest.approx(plain_kw[10], rel=0.1)
