"""The baseline's tuning, on a problem with a known optimum."""

import numpy as np
import pytest

from building import Comfort, Home
from mpc.baseline.tuning import Evaluation, tune_curve


def test_the_spare_temperature_is_the_shift_that_meets_the_limit():
    result = Evaluation(0.0, np.random.default_rng(0).normal(-0.5, 0.3, 5000), 0.25)
    for limit_kh in (0.5, 20, 300):
        shifted = Evaluation(0.0, result.shortfall_k + result.spare_k(limit_kh), 0.25)
        assert shifted.too_cold_kh == pytest.approx(limit_kh)


def toy_evaluation(curve, rules=None):
    """Cheapest at 31 °C, 22 °C and 20.6 °C, where the room is exactly warm enough."""
    cold_c, mild_c, room_c = curve.cold_tank_temp_c, curve.mild_tank_temp_c, curve.zone_temp_c
    off_k = 0.01 * (cold_c - mild_c - 9) ** 2 + 0.2 * (room_c - 20.6) ** 2
    return Evaluation(10 * (cold_c + mild_c), np.array([off_k - 0.2 * (cold_c + mild_c - 53)]), 1.0)


def test_it_finds_a_known_optimum_and_keeps_the_limit():
    tuning = tune_curve(Home(), Comfort(), 0.0, toy_evaluation)
    assert 530 <= tuning.net_cost < 530.5
    assert toy_evaluation(tuning.curve).too_cold_kh == 0


def test_cold_that_no_setting_avoids_is_added_to_the_limit():
    def with_a_cold_start(curve, rules):
        result = toy_evaluation(curve)
        return Evaluation(result.net_cost, np.append(result.shortfall_k, 7.0), 1.0)

    tuning = tune_curve(Home(), Comfort(), 1.0, with_a_cold_start)
    assert tuning.limit_kh == 8
    assert tuning.net_cost == pytest.approx(480, abs=1)
