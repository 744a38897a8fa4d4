"""The battery, in the plant, the plan and the bill."""

from dataclasses import replace

import numpy as np
import pytest

from building import Home, Setpoint
from building.battery import Battery
from building.grid_limits import GridLimits
from heatshift import HeatshiftError, load_scenario, simulate
from heatshift.simulation.wording import verdict
from plant_sim.plant import SimulatedPlant

from mpc_support import HOURS, IDEAL_HOME, controller_for, measured
from support import horizon_data, plant_spec, profile

pytestmark = pytest.mark.usefixtures("plant_in_process")

BATTERY = {"capacity_kwh": 4, "power_kw": 2, "efficiency": 0.81, "reserve_pct": 0}
FREE = {"takes_orders": True, "charges_from_grid": True, "exports": True}
ONES = np.ones(24)


def decided(price, outdoor_c=21, soc_pct=0, feed_in=0.0, pv_kw=0, load_kw=1, solves=1, **keys):
    home = IDEAL_HOME.model_copy(update={"battery": Battery(**BATTERY | keys)})
    ahead = replace(
        horizon_data(price, outdoor_c),
        pv_kw=pv_kw * ONES,
        household_kw=load_kw * ONES,
        feed_in_per_kwh=feed_in * ONES,
    )
    control = controller_for("economic", home)
    for _ in range(solves):
        control.replace_last_decision(1.0)
        state = replace(measured(20.2, 27, outdoor_c), battery_soc_pct=soc_pct)
        decision = control.decide(state, ahead)
    assert decision.fallback is None
    return control.plan, decision.setpoint


@pytest.mark.parametrize(("high", "kwh"), [(0.29, 0), (0.31, 3.6)])
def test_a_cycle_pays_from_the_low_price_over_the_efficiency_plus_the_wear(high, kwh):
    # 0.2 / 0.81 + 0.05 = 0.297, and 4 kWh in the battery deliver 3.6.
    price = np.where((HOURS >= 3) & (HOURS < 8), high, 0.2)
    plan, setpoint = decided(price, wear_per_kwh=0.05, **FREE)
    assert plan["battery_discharge_kw"].sum() == pytest.approx(kwh, abs=0.02)
    assert plan["battery_charge_kw"].sum() == pytest.approx(kwh / 0.81, abs=0.02)
    assert setpoint.battery_min_kw == pytest.approx(plan["battery_charge_kw"][0], abs=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_no_plan_charges_and_discharges_at_once_even_at_negative_prices(seed):
    price = np.random.default_rng(seed).uniform(-1, 0.2, 24)
    plan, _ = decided(price, soc_pct=100, feed_in=price - 0.1, wear_per_kwh=0, **FREE)
    assert np.minimum(plan["battery_charge_kw"], plan["battery_discharge_kw"]).max() < 0.02
    assert plan["battery_charge_kw"].sum() > 4


def test_the_grid_is_used_in_each_direction_only_if_that_is_allowed():
    price, feed_in = np.where(HOURS < 12, 0.1, 0.6), np.where(HOURS < 12, 0.0, 0.5)
    for keys, charged_kwh, delivered_kwh in (
        ({}, 0, 1.2),
        ({"charges_from_grid": True}, 0, 1.2),
        ({"exports": True}, 0, 1.8),
        (FREE, 2 / 0.9, 3.6),
    ):
        plan, _ = decided(price, 21, 50, feed_in, load_kw=0.1, **{"takes_orders": True} | keys)
        if keys != {"charges_from_grid": True}:  # which also fills it for the day after
            assert plan["battery_charge_kw"].sum() == pytest.approx(charged_kwh, abs=0.03)
        assert plan["battery_discharge_kw"][12:].sum() == pytest.approx(delivered_kwh, abs=0.03)


def test_the_heat_plan_foresees_that_its_own_rule_cannot_hold_charge_back():
    # Heat in the cheap hours would empty the battery before the dear ones, and so is not cheap.
    price, keys = np.where(HOURS < 2, 0.2, 0.4), {"capacity_kwh": 12, "power_kw": 6, "solves": 3}
    by_rule, setpoint = decided(price, 0, 100, load_kw=0.5, **keys)
    told, orders = decided(price, 0, 100, load_kw=0.5, takes_orders=True, **keys)
    assert by_rule["hp_heat_kw"][:2].sum() < told["hp_heat_kw"][:2].sum() - 5
    assert (setpoint.battery_min_kw, setpoint.battery_max_kw, orders.battery_min_kw) == (
        None,
        None,
        0,
    )


def test_without_a_reading_of_its_charge_it_gets_no_orders():
    _, setpoint = decided(np.where(HOURS < 3, 0.1, 0.6), soc_pct=None, **FREE)
    assert (setpoint.battery_min_kw, setpoint.battery_max_kw) == (None, None)


@pytest.mark.parametrize("keys", [{}, {"takes_orders": True}, FREE])
def test_under_any_orders_it_keeps_its_limits_and_its_balance(keys):
    random, battery = np.random.default_rng(1), Battery(**BATTERY | {"reserve_pct": 20} | keys)
    pv_kw, load_kw = np.repeat(random.uniform(0, [[6], [3]], (2, 100)), 6, axis=1)
    home = Home(battery=battery, grid=GridLimits(import_limit_kw=4))
    profiles = {"pv": profile(pv_kw), "household": profile(load_kw)}
    plant, truths = SimulatedPlant(plant_spec(home=home, profiles=profiles)), []
    for low, high in np.sort(random.uniform(-3, 4, (100, 2))):
        orders = {"battery_min_kw": low, "battery_max_kw": high} if keys else {}
        truths.append(plant.apply(Setpoint(**orders), 1800).truth)
    into, out = (
        12 * np.concatenate([t.device_paths_kwh[f"battery_{way}_kwh"] for t in truths])
        for way in ("charge", "discharge")
    )
    net_kw = load_kw - pv_kw + 12 * np.concatenate([t.electricity_path_kwh for t in truths])
    soc_pct = np.array([truth.devices["battery_soc_pct"] for truth in truths])
    assert (0.9 * into - out / 0.9).sum() / 12 == pytest.approx(0.04 * (soc_pct[-1] - 20), abs=1e-4)
    assert (soc_pct.min(), soc_pct.max(), into.max(), out.max()) == pytest.approx(
        (20, 100, 2, 2), 1e-3
    )
    assert not (into * out).any()
    assert (net_kw + into)[into > 0].max() < (4 if battery.charges_from_grid else 0) + 1e-4
    assert ((net_kw - out)[out > 0].min() < -0.1) == battery.exports
    if not keys:
        assert battery.own_flows(net_kw, 1 / 12)["battery_charge_kwh"] == pytest.approx(
            into / 12, abs=1e-5
        )


def test_the_bill_and_the_savings_follow_from_the_meters(files, tmp_path):
    night = {"start": "00:00", "end": "06:00", "price_per_kwh": 0.1}
    tariff = {"kind": "time-of-use", "price_per_kwh": 0.4, "periods": [night]}
    battery = BATTERY | {"takes_orders": True, "charges_from_grid": True}
    settings = {"tariff": tariff, "battery": battery, "household.kwh_per_year": 5000}
    run = simulate(**files, days=2, settings=settings)
    score, trace = run.result.score, run.trace
    drawn_kwh = trace["battery_charge_kwh"] - trace["battery_discharge_kwh"]
    bought_kwh = trace["electricity_kwh"] + trace["household_kwh"] + drawn_kwh
    assert score.cost == pytest.approx(bought_kwh @ trace["price_per_kwh"])
    assert score.wear_cost == pytest.approx(0.03 * 3.6 * score.battery_cycles)
    assert score.battery_cycles == pytest.approx(2, abs=0.05)
    saving = -drawn_kwh @ trace["price_per_kwh"] - score.wear_cost + trace["device_credit"].sum()
    # Without PV its own rule does nothing, so all that it saves is by orders.
    assert (score.battery_saving, score.order_saving) == pytest.approx((saving, saving))
    assert (run.baseline.score.battery_cycles, saving > 1.5) == (0, True)
    saved = run.baseline.score.net_cost - score.net_cost
    words = f"battery saves {saving:.2f} €, and planning the heating {saved - saving:z.2f} €"
    assert words in verdict(run.result, run.baseline)[0]


def test_what_its_own_rule_cannot_do_is_refused():
    with pytest.raises(HeatshiftError, match="set takes_orders = true"):
        load_scenario("battery-home", {"battery.exports": True})
