import math

import casadi
import numpy as np
import pytest

from building import Home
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
