"""Shortcuts that the tests of `forecast` share."""

from datetime import datetime

import numpy as np

from forecast import ForecastSettings
from forecast.backtest import backtest
from forecast.information_set import PublicationSchedule
from forecast.registry import make_forecaster, make_models
from forecast.settings import ForecastErrorSettings

from support import BERLIN, START_S, record_of

REAL_TIME = PublicationSchedule(BERLIN, None)


def seconds(text):
    return int(datetime.fromisoformat(text).timestamp())


def forecast_at(truth, hour, step_s=3600, error=None, **settings):
    error = ForecastErrorSettings(**error or {})
    forecaster = make_forecaster(ForecastSettings(**settings), error, truth, 24)
    info = truth.known_at(START_S + round(3600 * hour))
    return forecaster.forecast(info, step_s, 86_400 // step_s)


def rows(forecast):
    """By quantity, step, and expected, low or high."""
    return np.array(
        [forecast.spot_per_kwh.rows, forecast.outdoor_temp_c.rows, forecast.ghi_w_m2.rows]
    )


def backtested(table, first_day, inputs=None, **settings):
    truth = record_of(table, inputs=inputs)
    models = make_models(ForecastSettings(**settings), truth, 0)
    return backtest(truth, models, START_S + first_day * 86_400, truth.temp_c.end_s)


def sunny_days_are_cheap(table):
    """Give each day a sun of its own, which lowers the prices while it shines."""
    noon = np.maximum(np.cos(2 * np.pi * (table.index.hour - 11) / 24), 0)
    ghi_w_m2 = 600 * noon * np.repeat(np.random.default_rng(1).random(len(table) // 24), 24)
    return table.assign(
        ghi_w_m2=ghi_w_m2, price_eur_mwh=table["price_eur_mwh"] / 5 + 300 - ghi_w_m2 / 2
    )
