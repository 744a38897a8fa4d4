"""The price model of Felten and Weber."""

import numpy as np
import pytest

from forecast.models.felten_weber import FeltenWeber

from forecasting import REAL_TIME
from support import START_S, record_of, winter


def test_felten_weber_finds_the_weights_of_a_first_order_error():
    random, errors = np.random.default_rng(0), np.zeros(24 * 300)
    for hour in range(1, len(errors)):
        errors[hour] = 0.9 * errors[hour - 1] + random.normal()
    truth = record_of(winter(300).assign(price_eur_mwh=50 + errors), REAL_TIME)
    model = FeltenWeber(7)
    model.predict(truth.known_at(START_S + 3600 * 7000), 12)
    assert model.alpha == 1
    assert model.betas == pytest.approx(0.9 ** np.arange(1, 13), abs=0.06)
