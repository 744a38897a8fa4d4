from dataclasses import replace

import numpy as np
import pytest

from building import Comfort, HeatPump, Home, Measurement, Tank
from building.emitter import Radiators
from building.grid_limits import NO_LIMIT_KW, GridLimits
from building.hot_water import HotWater
from mpc import ControlSettings
from mpc.ocp.horizon import move_blocking
from mpc.strategies.receding_horizon import RecedingHorizonController

from support import START, outlook

IDEAL = HeatPump().idealised()
HOURS = np.arange(24)
NOON = (HOURS >= 10) & (HOURS < 14)


def planned(view, hot_water_c=None, zone_c=20.2, **parts):
    home = Home(heat_pump=IDEAL, **parts)
    control = RecedingHorizonController(home, Comfort(), ControlSettings(margin_factor=0), 1.0)
    measurement = Measurement(
        time=START,
        zone_temp_c=zone_c,
        tank_temp_c=27.0,
        outdoor_temp_c=float(view.outdoor_temp_c[0]),
        hot_water_temp_c=hot_water_c,
    )
    assert control.decide(measurement, view).fallback is None
    return control.schedule


def power_kw(schedule):
    return schedule["hp_heat_kw"] * schedule["electricity_per_heat"] + schedule["heater_kw"]


def with_pv(feed_in, surplus_kw=1.5, **more):
    return replace(
        outlook(0.3, 5, **more), pv_kw=surplus_kw * NOON, feed_in_per_kwh=np.full(24, feed_in)
    )


def test_a_horizon_is_fine_up_to_a_full_hour_and_pools_by_its_steps():
    horizon, quarters = move_blocking(0.25, 4, 1, steps_into_hour=2), np.arange(16.0)
    assert horizon.lengths == (1, 1, 4, 4, 4)
    assert horizon.mean(quarters).tolist() == [0, 1, 3.5, 7.5, 11.5]
    assert horizon.at_ends(quarters).tolist() == [1, 5, 9, 13, 13]
    assert move_blocking(0.25, 4, 1, 3).carried_from(horizon, 1).tolist() == [1, 2, 3, 4]
    assert move_blocking(0.5, 24, 72, 1).lengths == (1,) * 48


def test_a_surplus_goes_into_tank_and_floor_when_that_pays_and_no_more_than_the_surplus():
    schedule = planned(with_pv(0.08))
    assert power_kw(schedule)[NOON] == pytest.approx(1.5, abs=0.02)
    assert schedule["tank_temp_c"][13] > schedule["tank_temp_c"][9] + 5
    assert schedule["floor_temp_c"][13] > schedule["floor_temp_c"][9] + 1


def test_at_a_feed_in_equal_to_the_price_pv_changes_nothing():
    assert power_kw(planned(with_pv(0.3))) == pytest.approx(
        power_kw(planned(outlook(0.3, 5))), abs=0.01
    )


def test_where_feed_in_pays_more_the_plan_does_not_pretend_to_buy_while_it_sells():
    # A plan that could do both at once would see one price all day, and heat evenly.
    assert power_kw(planned(with_pv(0.6, surplus_kw=5)))[NOON].max() < 0.01


def test_hot_water_is_made_in_the_cheap_hours_and_shares_the_compressor():
    view = replace(
        outlook(np.where(NOON, 0.15, 0.3), -5),
        hot_water_min_c=np.full(24, 40.0),
        hot_water_kw=np.where(HOURS >= 18, 0.4, 0.0),
    )
    schedule = planned(view, 47.0, hot_water=HotWater(volume_l=300))
    assert schedule["hot_water_heat_kw"][~NOON].max() < 0.01
    assert 42.99 < schedule["hot_water_temp_c"].min() <= schedule["hot_water_temp_c"].max() < 55.01
    busy = schedule["hp_heat_kw"] / schedule["capacity_kw"] + schedule["hot_water_share"]
    assert busy.max() == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize("limit_kw", [0.0, 0.5])
def test_it_heats_ahead_of_a_block_or_a_dimming_and_keeps_to_it(limit_kw):
    view = replace(outlook(0.3, -5), unit_limit_kw=np.where(NOON, limit_kw, NO_LIMIT_KW))
    schedule = planned(view)
    assert power_kw(schedule)[NOON].max() <= limit_kw + 0.002
    assert power_kw(schedule)[9] > 1.2 * power_kw(planned(outlook(0.3, -5)))[9]
    assert schedule["zone_temp_c"].min() > 19.9


def test_the_import_limit_leaves_the_heating_what_the_household_does_not_take():
    view = replace(
        outlook(np.where(NOON, 0.05, 0.3), 0),
        unit_limit_kw=np.full(24, NO_LIMIT_KW),
        household_kw=np.where(HOURS == 11, 2.5, 1.0),
    )
    schedule = planned(view, grid=GridLimits(import_limit_kw=3))
    assert power_kw(schedule)[NOON] == pytest.approx([2, 0.5, 2, 2], abs=0.01)


def test_a_peak_charge_flattens_the_plan():
    view = outlook(np.where(NOON, 0.15, 0.3), 0)
    charged = replace(view, peak_per_kw=np.full(24, 2.0), month=np.zeros(24))
    assert power_kw(planned(view)).max() > 2.2
    assert power_kw(planned(charged)).max() < 1.0


def test_without_a_buffer_the_flow_is_always_full():
    view = outlook(0.3 + 0.1 * np.sin(HOURS / 2), 0)
    emitter = Radiators(rated_kw=16).as_emitter()
    schedule = planned(view, tank=Tank(volume_l=0), emitter=emitter)
    assert schedule["emitter_kw"] == pytest.approx(schedule["full_flow_kw"], abs=0.002)
    assert schedule["zone_temp_c"].min() > 19.9


@pytest.mark.parametrize("seed", range(15))
def test_any_whole_home_in_any_state_has_a_plan(seed):
    random = np.random.default_rng(seed)
    view = replace(
        outlook(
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
    schedule = planned(
        view,
        hot_water_c=random.uniform(8, 80),
        zone_c=random.uniform(8, 30),
        hot_water=HotWater(volume_l=random.uniform(60, 900), legionella_days=1),
        tank=Tank(volume_l=random.choice([0, 100, 2000])),
        grid=GridLimits(import_limit_kw=random.uniform(0.5, 10)),
    )
    assert power_kw(schedule)[view.unit_limit_kw == 0].sum() < 0.001
    assert (schedule["hp_heat_kw"] <= 1.02 * schedule["capacity_kw"]).all()
