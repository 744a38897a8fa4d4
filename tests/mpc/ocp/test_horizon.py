"""Move blocking."""

import numpy as np

from mpc.ocp.horizon import move_blocking


def test_move_blocking_keeps_control_steps_up_to_a_full_hour_and_aggregates_beyond():
    horizon, quarters = move_blocking(0.25, 4, 1, steps_into_hour=2), np.arange(16.0)
    assert horizon.lengths == (1, 1, 4, 4, 4)
    assert horizon.mean(quarters).tolist() == [0, 1, 3.5, 7.5, 11.5]
    assert horizon.lower_bound_at_ends(quarters).tolist() == [1, 5, 9, 13, 13]
    assert move_blocking(0.25, 4, 1, 3).warm_start_indices(horizon, 1).tolist() == [1, 2, 3, 4]
    assert move_blocking(0.5, 24, 72, 1).lengths == (1,) * 48
