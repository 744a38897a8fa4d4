"""The demand for heat against its steady state."""

import numpy as np
import pytest

from mpc.ocp.horizon import move_blocking
from mpc.strategies.heat_demand import FreeResponse

from mpc_support import IDEAL_HOME, STEADY_KW


def test_the_pump_holds_a_settled_room_with_the_steady_heat_at_any_step():
    settled_c = IDEAL_HOME.settled_temps_c(20, 30, 0)
    for horizon in (move_blocking(1.0, 24, 2, 0), move_blocking(0.25, 24, 2, 1)):
        ones = np.ones(len(horizon))
        demand = FreeResponse(IDEAL_HOME, horizon).demand(
            {
                "start_c": np.array([settled_c[node] for node in IDEAL_HOME.network().nodes]),
                "outdoor_temp_c": 0 * ones,
                "gains_kw": 0.45 * ones,
                "zone_min_c": 19.5 * ones,
                "backoff_k": 0.5 * ones,
            }
        )
        assert demand.emitter_kw == pytest.approx(STEADY_KW)
        assert demand.zone_temp_c == pytest.approx(20)
        assert demand.needed_tank_c == pytest.approx(IDEAL_HOME.steady_tank_temp_c(20, STEADY_KW))
