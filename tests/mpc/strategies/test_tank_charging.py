"""The merit order against an LP and a closed form."""

import numpy as np
import pytest
from scipy.optimize import linprog

from building import Tank
from mpc.strategies.tank_charging import merit_order

from mpc_support import HOURS, IDEAL_HOME, STEADY_KW, plan_of
from support import horizon_data


@pytest.mark.parametrize("seed", range(25))
def test_the_merit_order_solves_the_lp_and_its_marginal_price_is_the_multiplier(seed):
    random = np.random.default_rng(seed)
    price, cop = random.normal(0.2, 0.2, 24), random.uniform(2, 5, 24)
    prices = np.concatenate([price / cop, price / 0.98])
    amounts_kwh = np.concatenate([random.uniform(5, 10, 24), np.full(24, 6.0)])
    demand_kwh = random.uniform(0.02, 0.98) * amounts_kwh.sum()
    taken_kwh = merit_order(prices, amounts_kwh, demand_kwh)
    lp = linprog(
        prices, A_eq=np.ones((1, 48)), b_eq=[demand_kwh], bounds=[(0, a) for a in amounts_kwh]
    )
    assert taken_kwh == pytest.approx(lp.x, abs=1e-8)
    assert prices[taken_kwh > 0].max() == pytest.approx(lp.eqlin.marginals[0])


def test_a_demand_out_of_range_takes_nothing_or_everything():
    prices, amounts_kwh = np.array([3.0, 1, 2]), np.array([1.0, 2, 4])
    assert merit_order(prices, amounts_kwh, -5).tolist() == [0, 0, 0]
    assert merit_order(prices, amounts_kwh, 3).tolist() == [0, 2, 1]
    assert merit_order(prices, amounts_kwh, 99).tolist() == [1, 2, 4]


@pytest.mark.parametrize("losses", [False, True])
def test_sc_mpc_makes_the_days_demand_less_what_is_stored(losses):
    big = IDEAL_HOME.model_copy(update={"tank": Tank(volume_l=8600, loss_kw_k=0.02)})  # 10 kWh/K
    reference_c = 20 + STEADY_KW * IDEAL_HOME.emitter.resistance_k_kw + 1
    ahead = horizon_data(0.2 + 0.01 * HOURS)
    plan = plan_of("sc-mpc", ahead, reference_c + 2, home=big, tank_losses=losses)
    lost_kwh = losses * 0.02 * (reference_c - 15) * 24
    assert plan["hp_heat_kw"].sum() == pytest.approx(24 * STEADY_KW + lost_kwh - 20, rel=0.015)
    assert plan["hp_heat_kw"][16:].max() < 0.5 * STEADY_KW
