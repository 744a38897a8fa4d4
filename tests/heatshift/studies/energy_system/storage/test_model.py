"""The storage study's linear program and PV price scenarios."""

import numpy as np
import pytest
from scipy.optimize import linprog

from heatshift.studies.energy_system.storage.model import (
    AnnualOptimum,
    Heating,
    SizesJob,
    prices_at_pv_share,
    rolling_heat_kwh,
)

CHEAP_THEN_DEAR = np.array([1.0, 3.0])


@pytest.mark.parametrize(
    ("capacity", "flow", "retention", "size", "heat"),
    [
        (9, 9, 1.0, 9, [3, 0]),
        (9, 9, 0.5, 9, [5, 0]),
        (9, 9, 0.3, 9, [1, 2]),
        (9, 9, 1.0, 0.5, [1.5, 1.5]),
        (2.2, 9, 1.0, 9, [2.2, 0.8]),
        (9, 0.4, 1.0, 9, [1.4, 1.6]),
    ],
    ids=["all", "with losses", "losses too high", "size", "capacity", "flow"],
)
def test_two_hours_solved_by_hand(capacity, flow, retention, size, heat):
    heating = Heating(np.array([1.0, 2.0]), capacity, flow, retention)
    assert AnnualOptimum(heating, CHEAP_THEN_DEAR).heat_kwh(size) == pytest.approx(heat)


def test_a_negative_price_fills_the_store_and_throws_no_heat_away():
    optimum = AnnualOptimum(Heating(np.ones(2), 9, 9, 1.0), np.array([-1.0, -1.0]))
    assert optimum.heat_kwh(3).sum() == pytest.approx(5)


@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_matches_the_thesis_formulation_and_a_full_length_horizon(seed):
    random, one = np.random.default_rng(seed), np.eye(30)
    demand, price, none = random.uniform(0, 1, 30), random.uniform(1, 3, 30), 0 * one
    # Direct heat, loading, unloading and the state of charge.
    balances = [[one, none, one, none], [none, -one, one, one - 0.98 * np.eye(30, k=-1)]]
    theirs = linprog(
        np.concatenate([price, price, np.zeros(60)]),
        np.hstack([one, one, none, none]),
        np.full(30, 1.1),
        np.block(balances),
        np.append(demand, np.zeros(30)),
        [(0, high) for high in (None, 0.6, 0.6, 2) for _ in range(30)],
    )
    heating = Heating(demand, 1.1, 0.6, 0.98)
    assert price @ AnnualOptimum(heating, price).heat_kwh(2) == pytest.approx(theirs.fun)
    costs = [price @ rolling_heat_kwh(heating, price, 2, steps) for steps in (1, 2, 30)]
    assert costs[0] == pytest.approx(price @ demand)
    assert costs[0] > costs[1] > costs[2] == pytest.approx(theirs.fun)


@pytest.mark.parametrize("sizes_h", [(0, 1, 2, 3), (0, 0.5)])
def test_enough_is_the_size_with_nearly_all_of_the_saving(sizes_h):
    heating, prices = Heating(np.array([0, 1.0, 1.0]), 9, 9, 1.0), {"": np.array([1.0, 3, 3])}
    found = SizesJob(heating, prices, sizes_h, 3)()["prices"][""]
    assert found["enough_h"] == pytest.approx(1.98, abs=0 if 2 in sizes_h else 0.35, rel=1e-6)
    assert found["costs"] == pytest.approx([6 - 2 * min(size, 2) for size in sizes_h])


def test_pv_moves_sunny_hours_down_the_merit_order_and_not_below_zero():
    spot = np.random.default_rng(0).normal(50, 10, 4000)
    sun = np.tile([0, 0, 0, 4.0], 1000)
    assert prices_at_pv_share(spot, sun, 7, 7, 20) == pytest.approx(spot)
    change = prices_at_pv_share(spot, sun, 0, 5, 20) - spot
    # Four times 5 % is one standard deviation of the residual load, and so of the price.
    assert np.median(change[sun > 0]) == pytest.approx(-10, abs=0.5)
    assert change[sun == 0] == pytest.approx(0)
    assert prices_at_pv_share(spot - 45, sun, 0, 50, 20)[(spot > 45) & (sun > 0)].max() == 0
