"""The optimal operation of one household's stores."""

import numpy as np
import pytest

from heatshift.studies.energy_system.fleet.optimum import optimal_dispatch

from energy_system_cases import one_household


@pytest.mark.parametrize(
    ("household", "meter"),
    [
        (one_household([0, 0, 3, 1]), [3, 1, 0, 0]),
        (one_household([0, 0, 3, 1], residual=[0, -3, 0, 0]), [1, 0, 0, 0]),
        (one_household([0, 0, 2, 0], heating=[0, 0, 1, 1], heat_pump=True), [3, 1, 0, 0]),
        (one_household([5, 0, 0, 0]), [3, 2, 0, 0]),
    ],
    ids=["power", "own PV", "one heat pump", "lag"],
)
def test_the_optimal_net_import_matches_a_solution_by_hand(household, meter):
    _, net_kwh = optimal_dispatch(*household, np.arange(1.0, 5), 5.0, np.zeros(2))
    assert net_kwh == pytest.approx(meter)
