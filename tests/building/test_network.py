import math

import casadi
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from building import Home, House, Tank
from building.hydraulics import EmitterLoop
from building.rc_network import Link, RCNetwork


def test_one_node_cools_along_an_exponential():
    network = RCNetwork({"zone": 6.9}, (Link("zone", "outdoor", 0.19),))
    step, tau_h = network.discretise(10), 6.9 / 0.19
    start, inputs = np.array([20.0]), network.inputs(zone=1.9, outdoor=-5)
    assert step.end(start, inputs)[0] == pytest.approx(5 + 15 * math.exp(-10 / tau_h))
    mean_c = 5 + 15 * tau_h / 10 * (1 - math.exp(-10 / tau_h))
    assert step.mean(start, inputs)[0] == pytest.approx(mean_c)


def test_an_insulated_node_integrates_its_heat():
    step = RCNetwork({"tank": 0.5}, ()).discretise(2)
    assert step.end(np.array([30.0]), np.array([3.0]))[0] == pytest.approx(42)
    assert step.mean(np.array([30.0]), np.array([3.0]))[0] == pytest.approx(36)


def test_steady_heat_equals_envelope_loss():
    house = House(internal_gains_kw=0)
    assert house.steady_heat_kw(zone_temp_c=20, outdoor_temp_c=-10) == pytest.approx(0.19 * 30)
    assert House().gains_kw(ghi_w_m2=500) == pytest.approx(0.45 + 3.0)
    assert Tank().capacity_kwh_k == pytest.approx(0.93, abs=0.001)


def test_steady_temperatures_follow_the_resistances_in_series():
    network = Home().network()
    inputs = network.inputs(water=5.7, outdoor=-10, surroundings=15)
    steady_c = network.discretise(5000).end(np.zeros(4), inputs)
    assert steady_c == pytest.approx(
        [15, 20 + 5.7 / 1.05 + 5.7 / 2.5, 20 + 5.7 / 1.05, 20], abs=1e-4
    )


def written_out(hp_kw, floor_kw):
    """The four equations of docs/model.md, by hand."""

    def slopes(_, temps_c):
        tank, water, floor, zone = temps_c
        pumped_kw = floor_kw(tank, water)
        return [
            (hp_kw - pumped_kw - 0.003 * (tank - 15)) / Tank().capacity_kwh_k,
            (pumped_kw - 2.5 * (water - floor)) / 0.13,
            (2.5 * (water - floor) - 1.05 * (floor - zone)) / 5.4,
            (1.05 * (floor - zone) - 0.19 * (zone + 3) + 0.8) / 6.9,
        ]

    return slopes


def test_a_step_equals_a_stiff_ode_solver():
    network, start = Home().network(), np.array([40.0, 22.0, 23.0, 20.0])
    inputs = network.inputs(tank=5 - 3, water=3, zone=0.8, outdoor=-3, surroundings=15)
    solved = solve_ivp(written_out(5, lambda *_: 3), (0, 1), start, "Radau", rtol=1e-10, atol=1e-10)
    assert network.discretise(1).end(start, inputs) == pytest.approx(solved.y[:, -1], abs=1e-7)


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


@pytest.mark.parametrize("seed", range(20))
def test_any_network_conserves_energy_and_composes_its_steps(seed):
    random = np.random.default_rng(seed)
    names = [f"n{i}" for i in range(random.integers(1, 7))]
    ends = [(a, b) for i, a in enumerate(names) for b in [*names[i + 1 :], "outdoor"]]
    network = RCNetwork(
        {name: 10 ** random.uniform(-2, 1.5) for name in names},
        tuple(Link(a, b, random.uniform(0, 3)) for a, b in ends if random.random() < 0.7),
    )
    start, inputs = random.uniform(0, 50, len(names)), random.uniform(-5, 9, len(network.ports))
    whole, half = network.discretise(1), network.discretise(0.5)
    end = whole.end(start, inputs)
    net_kw = inputs[: len(names)].sum() - network.loss_kw(whole.mean(start, inputs), inputs)
    assert network.stored_kwh(end - start) == pytest.approx(net_kw, abs=1e-8)
    assert half.end(half.end(start, inputs), inputs) == pytest.approx(end)


def test_symbols_give_what_numbers_give():
    step, symbol = Home().network().discretise(1), casadi.SX.sym("t", 4)
    start, inputs = np.array([40.0, 22.0, 23.0, 20.0]), np.arange(6.0)
    function = casadi.Function("f", [symbol], [step.end(symbol, inputs)])
    assert function(start).full().ravel() == pytest.approx(step.end(start, inputs))
