import numpy as np
import pytest
from scipy.integrate import solve_ivp

from building import Home
from building.hydraulics import EmitterLoop

from physics_support import written_out


@pytest.mark.parametrize("hours", [1, 0.25, 1 / 12])
def test_the_loop_moves_the_true_heat_whatever_the_step(hours):
    home, temps_c = Home(), np.array([32.0, 26.5, 23.0, 20.0])
    slopes = written_out(6, lambda tank, water: 1.4 * (tank - water))
    true_c = solve_ivp(slopes, (0, 3), temps_c, "Radau", rtol=1e-9).y[:, -1]
    loop = EmitterLoop(home, home.network().discretise(hours))
    inputs = home.network().inputs(tank=6, zone=0.8, outdoor=-3, surroundings=15)
    for _ in range(round(3 / hours)):
        temps_c = loop.step.end(temps_c, loop.with_heat(inputs, loop.heat_kw(temps_c, inputs, 1.4)))
    assert temps_c[[2, 3]] == pytest.approx(true_c[[2, 3]], abs=0.02)
    assert temps_c[0] == pytest.approx(true_c[0], abs=0.1)
