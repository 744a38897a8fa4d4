import numpy as np
import pytest
from scipy.integrate import solve_ivp

from building import HeatPump, Home, House, Tank

from physics_support import written_out


def test_steady_heat_equals_envelope_loss():
    house = House(internal_gains_kw=0)
    assert house.steady_heat_kw(zone_temp_c=20, outdoor_temp_c=-10) == pytest.approx(0.19 * 30)
    assert House().mean_gains_kw(500) == pytest.approx(0.45 + 3.0)
    assert Tank().capacity_kwh_k == pytest.approx(0.93, abs=0.001)


def test_steady_temperatures_follow_the_resistances_in_series():
    network = Home().network()
    inputs = network.inputs(water=5.7, outdoor=-10, surroundings=15)
    steady_c = network.discretise(5000).end(np.zeros(4), inputs)
    assert steady_c == pytest.approx(
        [15, 20 + 5.7 / 1.05 + 5.7 / 2.5, 20 + 5.7 / 1.05, 20], abs=1e-4
    )


def test_a_step_equals_a_stiff_ode_solver():
    network, start = Home().network(), np.array([40.0, 22.0, 23.0, 20.0])
    inputs = network.inputs(tank=5 - 3, water=3, zone=0.8, outdoor=-3, surroundings=15)
    solved = solve_ivp(written_out(5, lambda *_: 3), (0, 1), start, "Radau", rtol=1e-10, atol=1e-10)
    assert network.discretise(1).end(start, inputs) == pytest.approx(solved.y[:, -1], abs=1e-7)


def test_a_small_part_load_loss_does_not_make_full_load_best_where_it_lifts_the_flow():
    pump = HeatPump(part_load_gain=-0.1, min_modulation=0.3)
    assert (pump.best_load, Home(heat_pump=pump).best_load) == (1, 0.3)
    assert Home(heat_pump=HeatPump(running_kw=1.4)).best_load == 1
