"""The effect of each component of the OCP on a single plan."""

from dataclasses import replace

import numpy as np
import pytest

from building import Comfort, Heater, HeatPump, Home, House, Measurement, Tank
from building.emitter import Radiators
from building.grid_limits import NO_LIMIT_KW, GridLimits
from building.hot_water import HotWater
from mpc import ControlSettings
from mpc.strategies.cascade import CascadeController

from mpc_support import HOURS, measured, plan_of, planned
from support import START, horizon_data

IDEAL = HeatPump().idealised()
NOON = (HOURS >= 10) & (HOURS < 14)


def whole_home_plan(ahead, hot_water_c=None, zone_c=20.2, **parts):
    home = Home(**{"heat_pump": IDEAL} | parts)
    control = CascadeController(home, Comfort(), ControlSettings(margin_factor=0), 1.0)
    measurement = Measurement(
        time=START,
        zone_temp_c=zone_c,
        tank_temp_c=27.0,
        outdoor_temp_c=float(ahead.outdoor_temp_c[0]),
        hot_water_temp_c=hot_water_c,
    )
    assert control.decide(measurement, ahead).fallback is None
    return control.plan


def power_kw(plan):
    return plan["hp_heat_kw"] * plan["electricity_per_heat"] + plan["heater_kw"]


def with_pv(feed_in, surplus_kw=1.5, **more):
    return replace(
        horizon_data(0.3, 5, **more), pv_kw=surplus_kw * NOON, feed_in_per_kwh=np.full(24, feed_in)
    )


def test_with_the_terminal_cost_the_horizons_end_neither_drains_the_house_nor_moves_the_start():
    day, state = np.where(HOURS >= 21, 0.1, 0.3), measured(20.5, 50)
    # With one COP at any load, nothing speaks against full load in the cheap hours.
    home = Home(heat_pump=HeatPump(part_load="none", min_modulation=0, spread_k=0))
    short = planned(horizon_data(day), state, home)
    long = planned(horizon_data(np.tile(day, 2), steps=48), state, home, horizon_h=48)
    assert short["hp_heat_kw"][21:].min() > 8
    assert short["tank_temp_c"][-1] > 33
    assert short["hp_heat_kw"][0] == pytest.approx(long["hp_heat_kw"][0], abs=0.3)


@pytest.mark.parametrize(
    ("price", "allowed", "runs"),
    [(0.05, True, False), (0, False, False), (-0.2, False, False), (-0.2, True, True)],
)
def test_the_element_runs_for_a_negative_price_only_if_allowed(price, allowed, runs):
    prices = np.where(HOURS < 2, price, max(price, 0.05))
    plan = planned(horizon_data(prices), measured(20.5, 40), heater_at_negative_prices=allowed)
    assert (plan["heater_kw"].max() > 0.005) == runs


def test_the_element_helps_a_heat_pump_that_is_too_small():
    plan = planned(
        horizon_data(0.3, -15), measured(20, 33, -15), Home(heat_pump=HeatPump(scale=0.4))
    )
    assert plan["heater_kw"][:12].mean() > 2
    assert plan["zone_temp_c"].min() > 19.7


@pytest.mark.parametrize("seed", range(30))
def test_any_home_in_any_state_has_a_plan_within_physics(seed):
    random = np.random.default_rng(seed)
    home = Home(
        house=House(heat_loss_kw_k=random.uniform(0.03, 0.6), capacity_kwh_k=random.uniform(1, 40)),
        tank=Tank(volume_l=10 ** random.uniform(1.4, 3.7)),
        heat_pump=HeatPump(scale=random.uniform(0.1, 3)),
        heater=Heater(power_kw=random.choice([0, 6])),
    )
    outdoor_c, tank_c = random.uniform(-25, 30), random.uniform(5, 75)
    prices = random.choice([1e-4, 1, 400]) * random.normal(0.2, 0.3, 24)
    ahead = horizon_data(
        prices, outdoor_c + random.normal(0, 2, 24), ghi=random.uniform(0, 400, 24)
    )
    plan = planned(ahead, measured(random.uniform(5, 32), tank_c, outdoor_c), home)
    assert (plan["hp_heat_kw"] <= plan["capacity_kw"] + 0.01).all()
    assert (plan["emitter_kw"] <= plan["full_flow_kw"] + 0.01).all()
    assert plan["tank_temp_c"].max() <= max(55, tank_c) + 0.01


def test_a_surplus_goes_into_tank_and_floor_when_that_pays_and_no_more_than_the_surplus():
    plan = whole_home_plan(with_pv(0.08))
    assert power_kw(plan)[NOON] == pytest.approx(1.5, abs=0.02)
    assert plan["tank_temp_c"][13] > plan["tank_temp_c"][9] + 5
    assert plan["floor_temp_c"][13] > plan["floor_temp_c"][9] + 1


def test_at_a_feed_in_equal_to_the_price_pv_changes_nothing():
    assert power_kw(whole_home_plan(with_pv(0.3))) == pytest.approx(
        power_kw(whole_home_plan(horizon_data(0.3, 5))), abs=0.01
    )


def test_where_feed_in_pays_more_the_plan_does_not_pretend_to_buy_while_it_sells():
    # A plan that could do both at once would see one price all day, and heat evenly.
    assert power_kw(whole_home_plan(with_pv(0.6, surplus_kw=5)))[NOON].max() < 0.01


def test_hot_water_is_made_in_the_cheap_hours_and_shares_the_compressor():
    ahead = replace(
        horizon_data(np.where(NOON, 0.15, 0.3), -5),
        hot_water_min_c=np.full(24, 40.0),
        hot_water_kw=np.where(HOURS >= 18, 0.4, 0.0),
    )
    plan = whole_home_plan(ahead, 47.0, hot_water=HotWater(volume_l=300))
    assert plan["hot_water_heat_kw"][~NOON].max() < 0.01
    assert 42.99 < plan["hot_water_temp_c"].min() <= plan["hot_water_temp_c"].max() < 55.01
    busy = plan["hp_heat_kw"] / plan["capacity_kw"] + plan["hot_water_share"]
    assert busy.max() == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize("limit_kw", [0.0, 0.5])
def test_it_heats_ahead_of_a_block_or_a_dimming_and_keeps_to_it(limit_kw):
    ahead = replace(horizon_data(0.3, -5), unit_limit_kw=np.where(NOON, limit_kw, NO_LIMIT_KW))
    plan = whole_home_plan(ahead)
    assert power_kw(plan)[NOON].max() <= limit_kw + 0.002
    assert power_kw(plan)[9] > 1.2 * power_kw(whole_home_plan(horizon_data(0.3, -5)))[9]
    assert plan["zone_temp_c"].min() > 19.9


def test_the_import_limit_leaves_the_heating_what_the_household_does_not_take():
    ahead = replace(
        horizon_data(np.where(NOON, 0.05, 0.3), 0),
        unit_limit_kw=np.full(24, NO_LIMIT_KW),
        household_kw=np.where(HOURS == 11, 2.5, 1.0),
    )
    plan = whole_home_plan(ahead, grid=GridLimits(import_limit_kw=3))
    assert power_kw(plan)[NOON] == pytest.approx([2, 0.5, 2, 2], abs=0.01)


def test_a_peak_charge_flattens_the_plan():
    ahead = horizon_data(np.where(NOON, 0.15, 0.3), 0)
    charged = replace(ahead, peak_per_kw=np.full(24, 2.0), month=np.zeros(24))
    assert power_kw(whole_home_plan(ahead)).max() > 2.2
    assert power_kw(whole_home_plan(charged)).max() < 1.0


def test_without_a_buffer_the_flow_is_always_full():
    ahead = horizon_data(0.3 + 0.1 * np.sin(HOURS / 2), 0)
    emitter = Radiators(rated_kw=16).as_emitter()
    plan = whole_home_plan(ahead, tank=Tank(volume_l=0), emitter=emitter)
    assert plan["emitter_kw"] == pytest.approx(plan["full_flow_kw"], abs=0.002)
    assert plan["zone_temp_c"].min() > 19.9


@pytest.mark.parametrize("seed", range(15))
def test_any_whole_home_in_any_state_has_a_plan(seed):
    random = np.random.default_rng(seed)
    ahead = replace(
        horizon_data(
            random.normal(0.2, 0.3, 24), random.uniform(-20, 28), ghi=random.uniform(0, 300, 24)
        ),
        hot_water_min_c=random.choice([10.0, 45.0, 62.0], 24),
        hot_water_kw=random.exponential(1, 24) ** 2,
        pv_kw=random.uniform(0, 9, 24) * NOON,
        feed_in_per_kwh=random.normal(0.1, 0.3, 24),
        household_kw=random.exponential(1.5, 24),
        unit_limit_kw=random.choice([0, 1, 4.2, NO_LIMIT_KW], 24),
        peak_per_kw=np.full(24, random.uniform(0, 10)),
        month=np.zeros(24),
    )
    plan = whole_home_plan(
        ahead,
        hot_water_c=random.uniform(8, 80),
        zone_c=random.uniform(8, 30),
        hot_water=HotWater(volume_l=random.uniform(60, 900), legionella_days=1),
        tank=Tank(volume_l=random.choice([0, 100, 2000])),
        grid=GridLimits(import_limit_kw=random.uniform(0.5, 10)),
        heat_pump=HeatPump(part_load="none").idealised(),
    )
    assert power_kw(plan)[ahead.unit_limit_kw == 0].sum() < 0.001
    assert (plan["hp_heat_kw"] <= 1.02 * plan["capacity_kw"]).all()


def test_a_plan_runs_steadily_where_part_load_pays_and_in_cheap_hours_where_it_does_not():
    def heat_kw(**keys):
        home = Home(heat_pump=HeatPump(**keys).idealised())
        return planned(horizon_data(np.where(HOURS % 6 < 2, 0.28, 0.32)), home=home)["hp_heat_kw"]

    steady, plain = heat_kw(part_load_gain=0.4), heat_kw(part_load="none")
    assert steady.sum() == pytest.approx(plain.sum(), rel=0.25)
    assert steady[2:18].std() < 0.6 * plain[2:18].std()


@pytest.mark.parametrize("strategy", ["economic", "tc-mpc", "sc-mpc"])
def test_no_plan_counts_on_the_compressor_below_its_least_source_temperature(strategy):
    home = Home(heat_pump=HeatPump(min_source_c=-5).idealised())
    outdoor_c = np.where((HOURS >= 4) & (HOURS < 20), -8.0, -2.0)
    plan = plan_of(strategy, horizon_data(outdoor_c=outdoor_c), home=home)
    assert plan["hp_heat_kw"][4:20].max() < 1e-3 < plan["hp_heat_kw"][:4].max()


@pytest.mark.parametrize("outdoor_c", [-10.0, 10.0])
def test_a_plans_radiators_give_what_their_en_442_rating_says(outdoor_c):
    emitter = Radiators(rated_kw=14).as_emitter()
    home = Home(emitter=emitter, tank=Tank(max_temp_c=70), heat_pump=HeatPump().idealised())
    ahead = horizon_data(outdoor_c=outdoor_c, band=(20.0, 20.05))
    plan = plan_of("economic", ahead, tank_c=40, home=home)
    heat_kw = plan.at("emitter_kw", 12)
    mean_water_c = plan.at("water_temp_c", 12) + heat_kw / emitter.max_flow_kw_k / 2
    assert heat_kw == pytest.approx(0.19 * (20 - outdoor_c) - 0.45, rel=0.05)
    rated_kw = 14 * ((mean_water_c - plan.at("zone_temp_c", 12)) / 50) ** 1.3
    assert heat_kw == pytest.approx(rated_kw, rel=0.04)
