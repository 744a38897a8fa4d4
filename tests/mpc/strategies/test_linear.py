"""The linear strategies against another formulation, and in closed loop."""

import numpy as np
import pytest
from scipy.optimize import linprog

from building.hydraulics import EmitterLoop
from mpc.ocp.planner import Planner
from mpc.strategies import linear
from mpc.strategies.heat_demand import SEGMENTS

from mpc_support import CHEAP_NIGHT, HOURS, IDEAL_HOME, STEADY_KW, plan_of, three_days
from support import horizon_data


def test_tc_mpc_is_the_lp_on_the_tanks_free_response(monkeypatch):
    seen, solve = {}, Planner.solve

    def spy(self, horizon, parameters, *rest):
        seen.update(parameters)
        return solve(self, horizon, parameters, *rest)

    monkeypatch.setattr(linear.Planner, "solve", spy)
    plan = plan_of("tc-mpc", horizon_data(CHEAP_NIGHT + 0.002 * HOURS), tank_c=30)
    network = IDEAL_HOME.network()
    loop = EmitterLoop(IDEAL_HOME, network.discretise(1.0))

    def response(heat_kw):
        """The tank at each step's end, and the tank and the pipes during it."""
        temps_c, rows = seen["start_c"], []
        for kw, demand_kw in zip(heat_kw, seen["demand_kw"], strict=True):
            inputs = network.inputs(
                tank=kw - demand_kw, water=demand_kw, zone=0.45, surroundings=15
            )
            collocation_c, temps_c = (
                loop.collocation(temps_c, inputs),
                loop.step.end(temps_c, inputs),
            )
            rows.append((temps_c[0], collocation_c[0], collocation_c[1]))
        return np.array(rows).T

    free = response(np.zeros(24))
    end, tank, water = np.tile(np.stack([response(kw) - free for kw in np.eye(24)], 2), SEGMENTS)
    prices = np.concatenate([seen[f"heat_price_{number}"] for number in range(SEGMENTS)])
    value = seen["stored_heat_value"][-1] * IDEAL_HOME.tank.capacity_kwh_k
    lp = linprog(
        prices + seen["tank_price"] @ tank - value * end[-1],
        np.vstack([end, water - tank]),
        np.concatenate([55 - free[0], free[1] - free[2] - seen["demand_kw"] / 1.4]),
        bounds=[(0, kw / SEGMENTS) for kw in np.tile(seen["capacity_kw"], SEGMENTS)],
    )
    assert plan["hp_heat_kw"] == pytest.approx(lp.x.reshape(SEGMENTS, 24).sum(axis=0), abs=0.05)
    assert plan["hp_heat_kw"][3:6].min() > 2 * STEADY_KW


@pytest.mark.parametrize("lift_k", [0.3, 2.0])
def test_t_lift_raises_the_room_up_to_its_limit(lift_k):
    zone_c, set_c, _ = three_days("t-lift", max_lift_k=lift_k)
    assert min(lift_k, 0.5) - 0.05 < zone_c.max() - 20 < lift_k + 0.02
    assert set_c.max() <= 20.25 + lift_k
    assert zone_c.min() > 19.9


def test_least_price_ignores_the_cop_and_least_electricity_the_price():
    outdoor_c = np.where(CHEAP_NIGHT < 0.2, -8.0, 4.0)
    ahead = horizon_data(0.25 + 0.15 * CHEAP_NIGHT, outdoor_c)
    cold_kwh = [
        plan_of(name, ahead)["hp_heat_kw"][2:6].sum() for name in ("least-price", "economic")
    ]
    assert cold_kwh[0] > 28 > 14 > cold_kwh[1]
    flat, steep = (
        plan_of("least-electricity", horizon_data(p, outdoor_c)) for p in (0.3, CHEAP_NIGHT)
    )
    assert flat["hp_heat_kw"] == pytest.approx(steep["hp_heat_kw"], abs=1e-3)
