"""Back-off and reserve against their formulas."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from building import Comfort, Home, Measurement
from mpc.constraint_tightening import ComfortBackoff
from mpc.estimator import DisturbanceKalmanFilter
from mpc.ocp.horizon import Horizon

from mpc_support import HOURS, planned
from support import START, horizon_data

ALLOWED_K = 0.65 * 20 / 8760
DAY, NONE = Horizon(1.0, (1,) * 24), np.zeros(24)


def backoff_of(std_k=0.0, rmse_k=1.0, hours=10_000):
    """On a house that is a single mass of 10 kWh/K without losses."""
    outlook = np.full(24, 0.1), np.full(24, std_k + 1e-12)
    estimator = SimpleNamespace(rmse_k=rmse_k, room_outlook=lambda *_: outlook)
    backoff = ComfortBackoff(Home(), Comfort(), estimator, 1.0)
    backoff.load_state_dict({"hours": hours})
    backoff.parameters(horizon_data(), DAY, NONE, NONE)
    return backoff


def after(hours, above_limit_k, backoff=None, below_mean_k=lambda hour: 0.0):
    backoff = backoff or backoff_of()
    for hour in range(hours):
        backoff.observe(above_limit_k, below_mean_k(hour), 1.0)
    return backoff


@pytest.mark.parametrize(
    ("std_k", "rmse_k", "backoff_k"), [(0.1, 1, 0.1), (0.5, 1, 0.3), (0.2, 0.02, 0.05), (0.2, 0, 0)]
)
def test_it_starts_from_the_fitted_noise_unless_the_model_proves_better(std_k, rmse_k, backoff_k):
    assert backoff_of(std_k, rmse_k).backoff_k == pytest.approx(backoff_k)


def test_a_floor_starts_with_a_further_margin_that_fades():
    assert backoff_of(hours=72).backoff_k == pytest.approx(0.5 / math.e)


def test_it_covers_the_swing_of_a_cycling_compressor_before_any_cold():
    backoff = after(1000, -ALLOWED_K, below_mean_k=lambda hour: 0.4 * math.sin(hour))
    assert backoff.backoff_k == pytest.approx(2.3 * 0.4 / math.sqrt(2), rel=0.03)


def test_it_integrates_the_cold_beyond_its_share_of_the_allowance_up_to_a_limit():
    grown_k = 0.15 * math.exp(0.7 * 400 * (0.005 - ALLOWED_K))
    assert after(400, -0.005, backoff_of(0.15)).backoff_k == pytest.approx(grown_k, rel=0.002)
    assert after(1, -1, after(1, -10, backoff_of(0))).backoff_k == pytest.approx(1.05, abs=0.001)
    assert after(1000, -1).backoff_k == pytest.approx(1.5, abs=1e-4)


def test_a_warm_summer_leaves_no_credit_that_would_delay_the_answer_to_cold():
    backoff = after(4000, 3, backoff_of(0.1))
    assert backoff.backoff_k == pytest.approx(0, abs=1e-9)
    assert after(1, -0.4, backoff).backoff_k == pytest.approx(0.07 * (0.4 - ALLOWED_K))


def test_cold_after_a_pause_counts_only_once_the_room_has_been_warm():
    (backoff := backoff_of()).pause_violation_count()
    assert after(1000, -1, backoff).backoff_k < 1e-4
    assert after(1, -1, after(1, 0.1, backoff)).backoff_k == pytest.approx(0.07, abs=0.001)


def test_back_off_and_reserve_grow_with_the_lead_to_the_fall_at_the_forecasts_quantiles():
    ahead = replace(horizon_data(outdoor_c=0), outdoor_low_c=np.full(24, -0.3 / 0.19))
    found = backoff_of().parameters(ahead, DAY, np.full(24, 0.4), NONE)
    fall_k = math.hypot(0.3, 0.4) * (HOURS + 1) / 10
    assert found["backoff_k"] + found["reserve_k"] == pytest.approx(fall_k, abs=1e-5)
    assert (np.diff(found["backoff_k"]) > 0).all()
    assert found["backoff_k"][-1] < fall_k[5]  # the inner loop answers what comes slowly


def test_the_outlook_of_the_estimator_ends_at_the_steady_state_and_its_error_grows():
    estimator = DisturbanceKalmanFilter(home := Home())
    estimator.update(Measurement(time=START, zone_temp_c=20, outdoor_temp_c=0), None, 0.0)
    response_k_kw, std_k = estimator.room_outlook(1.0, 1500)
    assert response_k_kw.sum() == pytest.approx(1 / (0.19 + home.tank.loss_kw_k), rel=0.01)
    assert (np.diff(std_k[:24]) > 0).all()


@pytest.mark.parametrize(("later_price", "keeps_more"), [(0.6, True), (0.15, False)])
def test_an_uncertain_forecast_makes_a_plan_keep_a_reserve_only_before_dear_hours(
    later_price, keeps_more
):
    def stored_kwh(error_k):
        ahead = horizon_data(np.where((HOURS < 6) | (HOURS > 17), 0.15, later_price), 8)
        ahead = replace(ahead, outdoor_low_c=8 - error_k * (HOURS >= 6))
        return planned(ahead)["hp_heat_kw"][:6].sum()

    assert (stored_kwh(6.0) > stored_kwh(0.0) + 3) == keeps_more
