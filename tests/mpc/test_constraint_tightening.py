"""The back-off against its formula."""

from dataclasses import replace

import numpy as np
import pytest

from building import Comfort, House
from mpc.constraint_tightening import ComfortBackoff

from support import horizon_data


def backoff_after(above_limit_k, model_error_k, ahead=None):
    backoff = ComfortBackoff(House(), Comfort(), 1.0, 24)
    for _ in range(2000):
        backoff.observe(above_limit_k, model_error_k)
    return backoff.backoff_k(ahead or horizon_data())[[0, 3]]


def test_the_backoff_grows_with_the_weathers_uncertainty():
    def uncertain(kelvin):
        return replace(
            horizon_data(), outdoor_low_c=np.full(24, -kelvin), ghi_low_w_m2=np.zeros(24)
        )

    # In the first hour 3 K take 0.57 kWh from 6.9 kWh/K. A third of that counts.
    assert backoff_after(0.1, 0.0, uncertain(3.0))[0] == pytest.approx(0.57 / 6.9 / 3)
    assert backoff_after(0.1, 0.0, uncertain(6.0)) == pytest.approx(
        2 * backoff_after(0.1, 0.0, uncertain(3.0))
    )


def test_the_backoff_grows_with_lead_time_model_error_and_past_violations():
    assert backoff_after(0.1, 0.0).max() < 0.001
    assert backoff_after(0.1, 0.05) == pytest.approx([0.05, 0.1], rel=0.001)
    assert backoff_after(-0.1, 0.05) == pytest.approx([1.0, 1.0], rel=0.001)
