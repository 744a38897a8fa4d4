"""The strategies after Felten and Weber, against other implementations and closed forms."""

from datetime import timedelta

import numpy as np
import pytest
from scipy.optimize import linprog

from building import Comfort, HeatPump, Home, Measurement, Tank
from building.hydraulics import EmitterLoop
from mpc import ControlSettings
from mpc.ocp.horizon import move_blocking
from mpc.ocp.parameters import HeatPriceTracker
from mpc.ocp.planner import Planner
from mpc.strategies import linear
from mpc.strategies.heat_demand import SLICES, FreeResponse
from mpc.strategies.receding_horizon import RecedingHorizonController
from mpc.strategies.tank_charging import merit_order
from plant_sim.plant import SimulatedPlant

from support import START, outlook, plant_spec

HOME = Home(heat_pump=HeatPump().idealised())
HOURS = np.arange(24)
CHEAP_NIGHT = np.where((HOURS >= 2) & (HOURS < 6), 0.15, 0.35)
STEADY_KW = 0.19 * 20 - 0.45


def controller(strategy, home=HOME, step_h=1.0, **settings):
    chosen = ControlSettings(strategy=strategy, margin_factor=0, **settings)
    return RecedingHorizonController(home, Comfort(), chosen, step_h)


def planned(strategy, view, tank_c=28.0, zone_c=20.0, home=HOME, **settings):
    control, outdoor_c = controller(strategy, home, **settings), float(view.outdoor_temp_c[0])
    state = Measurement(
        time=START, zone_temp_c=zone_c, tank_temp_c=tank_c, outdoor_temp_c=outdoor_c
    )
    assert control.decide(state, view).fallback is None
    return control.schedule


def three_days(strategy, **settings):
    """Room temperatures and setpoints on the matched plant."""
    plant = SimulatedPlant(plant_spec("matched", outdoor_c=0, zone_temp_c=20))
    control, rows = controller(strategy, **settings), []
    for hour in range(72):
        decision = control.decide(plant.measure().measurement, outlook(np.roll(CHEAP_NIGHT, -hour)))
        assert decision.fallback is None
        truth = plant.apply(decision.setpoint, 3600).truth
        rows.append((truth.zone_temp_c, decision.setpoint.zone_temp_c, truth.tank_temp_c))
    return np.array(rows).T


@pytest.mark.parametrize("seed", range(25))
def test_the_merit_order_solves_the_lp_and_its_threshold_is_the_multiplier(seed):
    random = np.random.default_rng(seed)
    price, cop = random.normal(0.2, 0.2, 24), random.uniform(2, 5, 24)
    prices = np.concatenate([price / cop, price / 0.98])
    amounts_kwh = np.concatenate([random.uniform(5, 10, 24), np.full(24, 6.0)])
    demand_kwh = random.uniform(0.02, 0.98) * amounts_kwh.sum()
    taken_kwh, threshold = merit_order(prices, amounts_kwh, demand_kwh)
    lp = linprog(
        prices, A_eq=np.ones((1, 48)), b_eq=[demand_kwh], bounds=[(0, a) for a in amounts_kwh]
    )
    assert taken_kwh == pytest.approx(lp.x, abs=1e-8)
    assert threshold == pytest.approx(lp.eqlin.marginals[0])


def test_a_demand_out_of_range_takes_nothing_or_everything():
    prices, amounts_kwh = np.array([3.0, 1, 2]), np.array([1.0, 2, 4])
    assert merit_order(prices, amounts_kwh, -5)[0].tolist() == [0, 0, 0]
    assert merit_order(prices, amounts_kwh, 3)[0].tolist() == [0, 2, 1]
    assert merit_order(prices, amounts_kwh, 99)[0].tolist() == [1, 2, 4]


@pytest.mark.parametrize("losses", [False, True])
def test_sc_mpc_makes_the_days_demand_less_what_is_stored(losses):
    big = HOME.model_copy(update={"tank": Tank(volume_l=8600, loss_kw_k=0.02)})  # 10 kWh/K
    reference_c = 20 + STEADY_KW * HOME.emitter.resistance_k_kw + 1
    view = outlook(0.2 + 0.01 * HOURS)
    schedule = planned("sc-mpc", view, reference_c + 2, home=big, tank_losses=losses)
    lost_kwh = losses * 0.02 * (reference_c - 15) * 24
    assert schedule["hp_heat_kw"].sum() == pytest.approx(24 * STEADY_KW + lost_kwh - 20, rel=0.015)
    assert schedule["hp_heat_kw"][16:].max() < 0.5 * STEADY_KW


def test_the_pump_holds_a_settled_room_with_the_steady_heat_at_any_step():
    settled_c = HOME.settled_temps_c(20, 30, 0)
    for horizon in (move_blocking(1.0, 24, 2, 0), move_blocking(0.25, 24, 2, 1)):
        ones = np.ones(len(horizon))
        course = FreeResponse(HOME, horizon).holding(
            {
                "start_c": np.array([settled_c[node] for node in HOME.network().nodes]),
                "outdoor_temp_c": 0 * ones,
                "gains_kw": 0.45 * ones,
                "zone_min_c": 19.5 * ones,
                "margin_k": 0.5 * ones,
            }
        )
        assert course.emitter_kw == pytest.approx(STEADY_KW)
        assert course.zone_temp_c == pytest.approx(20)
        assert course.needed_tank_c == pytest.approx(HOME.steady_tank_temp_c(20, STEADY_KW))


def test_tc_mpc_is_the_lp_on_the_tanks_free_response(monkeypatch):
    seen, solve = {}, Planner.solve

    def watched(self, horizon, inputs, *rest):
        seen.update(inputs)
        return solve(self, horizon, inputs, *rest)

    monkeypatch.setattr(linear.Planner, "solve", watched)
    schedule = planned("tc-mpc", outlook(CHEAP_NIGHT + 0.002 * HOURS), tank_c=30)
    network = HOME.network()
    loop = EmitterLoop(HOME, network.discretise(1.0))

    def response(heat_kw):
        """The tank at each step's end, and the tank and the pipes during it."""
        temps_c, rows = seen["start_c"], []
        for kw, sent_kw in zip(heat_kw, seen["sent_kw"], strict=True):
            inputs = network.inputs(tank=kw - sent_kw, water=sent_kw, zone=0.45, surroundings=15)
            typical_c, temps_c = loop.typical(temps_c, inputs), loop.step.end(temps_c, inputs)
            rows.append((temps_c[0], typical_c[0], typical_c[1]))
        return np.array(rows).T

    free = response(np.zeros(24))
    end, tank, water = np.tile(np.stack([response(kw) - free for kw in np.eye(24)], 2), SLICES)
    prices = np.concatenate([seen[f"heat_price_{number}"] for number in range(SLICES)])
    value = seen["stored_heat_value"][-1] * HOME.tank.capacity_kwh_k
    lp = linprog(
        prices + seen["tank_price"] @ tank - value * end[-1],
        np.vstack([end, water - tank]),
        np.concatenate([55 - free[0], free[1] - free[2] - seen["sent_kw"] / 1.4]),
        bounds=[(0, kw / SLICES) for kw in np.tile(seen["capacity_kw"], SLICES)],
    )
    assert schedule["hp_heat_kw"] == pytest.approx(lp.x.reshape(SLICES, 24).sum(axis=0), abs=0.05)
    assert schedule["hp_heat_kw"][3:6].min() > 2 * STEADY_KW


@pytest.mark.parametrize("strategy", ["sc-mpc", "tc-mpc"])
def test_the_room_stays_at_a_fixed_setting_and_only_the_tank_stores(strategy):
    zone_c, set_c, tank_c = three_days(strategy)
    assert set(set_c) == {20.25}
    assert zone_c == pytest.approx(20, abs=0.06)
    assert np.ptp(tank_c[24:]) > 10


@pytest.mark.parametrize("lift_k", [0.3, 2.0])
def test_t_lift_raises_the_room_up_to_its_limit(lift_k):
    zone_c, set_c, _ = three_days("t-lift", max_lift_k=lift_k)
    assert min(lift_k, 0.5) - 0.05 < zone_c.max() - 20 < lift_k + 0.02
    assert set_c.max() <= 20.25 + lift_k
    assert zone_c.min() > 19.9


def test_least_price_ignores_the_cop_and_least_electricity_the_price():
    outdoor_c = np.where(CHEAP_NIGHT < 0.2, -8.0, 4.0)
    view = outlook(0.25 + 0.15 * CHEAP_NIGHT, outdoor_c)
    cold_kwh = [
        planned(name, view)["hp_heat_kw"][2:6].sum() for name in ("least-price", "economic")
    ]
    assert cold_kwh[0] > 28 > 14 > cold_kwh[1]
    flat, steep = (planned("least-electricity", outlook(p, outdoor_c)) for p in (0.3, CHEAP_NIGHT))
    assert flat["hp_heat_kw"] == pytest.approx(steep["hp_heat_kw"], abs=1e-3)


@pytest.mark.parametrize("strategy", ["tc-mpc", "t-lift", "economic"])
def test_a_plan_that_leaves_out_tank_losses_makes_that_much_less_heat(strategy):
    leaky = HOME.model_copy(update={"tank": Tank(loss_kw_k=0.02)})
    counted, ignored = (
        planned(strategy, outlook(), 27, home=leaky, tank_losses=losses)["hp_heat_kw"][3:15].mean()
        for losses in (True, False)
    )
    assert counted - ignored == pytest.approx(0.02 * (27 - 15), abs=0.1)


def test_the_heat_price_is_weighted_by_supply_and_forgets_after_a_day():
    price, found = HeatPriceTracker(1.0), []
    meters = [(0, 0), (1, 4), (4, 10), *[(4, 10)] * 25]
    for hour, (electricity_kwh, heat_kwh) in enumerate(meters):
        time = START + timedelta(hours=hour)
        reading = Measurement(
            time=time, electricity_meter_kwh=electricity_kwh, heat_meter_kwh=heat_kwh
        )
        price.observe(reading, 0.2 if hour == 0 else 0.4)
        found.append(price.per_kwh)
    assert found[:3] == pytest.approx([None, 0.05, (0.2 + 1.2) / 10])
    assert found[24:] == pytest.approx([0.14, 0.2, None, None])


@pytest.mark.parametrize("strategy", ["sc-mpc", "tc-mpc", "t-lift", "least-price"])
@pytest.mark.parametrize(("zone_c", "tank_c", "heats"), [(12, 20, True), (27, 70, False)])
def test_p1_holds_for_each(strategy, zone_c, tank_c, heats):
    schedule = planned(strategy, outlook(np.where(HOURS == 0, 0.9, -0.1), -5), tank_c, zone_c)
    assert (schedule["hp_heat_kw"][0] + schedule["heater_kw"][0] > 2) == heats
