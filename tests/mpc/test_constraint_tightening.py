"""The back-off against its formula."""

import math
from types import SimpleNamespace

import pytest

from building import Comfort, Emitter
from mpc.constraint_tightening import ComfortBackoff

ALLOWED_K = 0.6 * 20 / 8760


def backoff_after(hours, above_limit_k, rmse_k=0.0, is_paused=False):
    backoff = ComfortBackoff(Comfort(), Emitter(), SimpleNamespace(rmse_k=rmse_k))
    if is_paused:
        backoff.pause_violation_count()
    for _ in range(hours):
        backoff.observe(above_limit_k, 1.0)
    return backoff


@pytest.mark.parametrize(("rmse_k", "prior_k"), [(0, 0), (0.04, 0.1), (0.5, 0.3)])
def test_it_starts_from_the_prediction_error_and_a_part_that_fades(rmse_k, prior_k):
    backoff = backoff_after(72, -ALLOWED_K, rmse_k)
    assert backoff.backoff_k == pytest.approx(prior_k + 0.5 / math.e)


def test_it_integrates_the_cold_beyond_its_share_of_the_allowance_up_to_a_limit():
    assert backoff_after(1000, -0.005).backoff_k == pytest.approx(
        0.25 * 1000 * (0.005 - ALLOWED_K), abs=1e-4
    )
    assert backoff_after(1000, -1).backoff_k == pytest.approx(1.5, abs=1e-4)


def test_a_warm_summer_leaves_no_credit_that_would_delay_the_answer_to_cold():
    backoff = backoff_after(4000, 3, rmse_k=0.04)
    assert backoff.backoff_k == pytest.approx(0, abs=1e-9)
    backoff.observe(-0.4, 1.0)
    assert backoff.backoff_k == pytest.approx(0.25 * (0.4 - ALLOWED_K))


def test_cold_after_a_pause_counts_only_once_the_room_has_been_warm():
    backoff = backoff_after(1000, -1, is_paused=True)
    assert backoff.backoff_k < 1e-4
    backoff.observe(0.1, 1.0)
    backoff.observe(-1, 1.0)
    assert backoff.backoff_k == pytest.approx(0.25, abs=0.001)
