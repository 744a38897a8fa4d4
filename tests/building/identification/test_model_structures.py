import casadi
import numpy as np
import pytest

from building import Home
from building.identification.model_structures import FLOOR_AND_WALL, STRUCTURES

HOME = Home()


@pytest.mark.parametrize("structure", STRUCTURES, ids=lambda s: s.name)
def test_every_structure_has_the_homes_mass_and_heat_loss(structure):
    network = structure.network(structure.values_of(HOME))
    assert sum(network.capacities_kwh_k.values()) == pytest.approx(6.9 + 5.4 + 0.13)
    rates, by_input = network.state_space()
    steady_c = -np.linalg.solve(rates, by_input @ network.inputs(zone=1.9, outdoor=0.0))
    assert steady_c[network.index("zone")] == pytest.approx(10)


@pytest.mark.parametrize("hours", [1 / 12, 1, 2])
def test_symbols_are_discretised_as_numbers_are(hours):
    values, symbol = FLOOR_AND_WALL.values_of(HOME), casadi.SX.sym("zone_h")
    symbolic = FLOOR_AND_WALL.network(values | {"zone_h": symbol}).discretise(hours).end
    function = casadi.Function("f", [symbol], [symbolic.to_temps, symbolic.to_inputs])
    for zone_h in (0.2, 15, 1000):
        numeric = FLOOR_AND_WALL.network(values | {"zone_h": zone_h}).discretise(hours).end
        expected = np.hstack([numeric.to_temps, numeric.to_inputs])
        assert casadi.horzcat(*function(zone_h)).full() == pytest.approx(expected, abs=1e-7)
