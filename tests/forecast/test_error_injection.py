"""Scaled and added forecast errors."""

import numpy as np
import pytest

from forecast import ForecastSettings
from forecast.registry import make_forecaster
from forecast.settings import ForecastErrorSettings

from forecasting import forecast_at, rows
from support import START_S, record_of, winter


def test_scaling_moves_the_forecast_along_its_own_error():
    truth, keys = record_of(winter(30)), ("price_scale", "temp_scale", "sun_scale")
    true, base = (rows(forecast_at(truth, 600, foresight=f)) for f in ("perfect", "forecast"))
    none, double = (rows(forecast_at(truth, 600, error=dict.fromkeys(keys, s))) for s in (0, 2))
    assert (none == true).all()
    assert double[:2] - true[:2] == pytest.approx(2 * (base - true)[:2])
    assert double[2].min() >= 0


def test_added_errors_have_their_size_bias_and_persistence_and_share_random_numbers():
    truth = record_of(winter(400))

    def errors(**error):
        settings = ForecastSettings(foresight="perfect")
        pair = [
            make_forecaster(settings, ForecastErrorSettings(**e), truth, 24) for e in (error, {})
        ]
        infos = (truth.known_at(START_S + 3600 * hour) for hour in range(0, 24 * 398, 24))
        return np.array(
            [np.subtract(*(rows(f.forecast(k, 3600, 24)) for f in pair)) for k in infos]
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
