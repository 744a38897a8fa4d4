import numpy as np
import pytest

from building import Heater, Home, House, Setpoint, Tank
from building.emitter import Radiators
from building.grid_limits import GridLimits
from building.heat_pump import TYPICAL_STANDBY_KW as STANDBY_KW
from building.hot_water import HotWater
from building.onboard_control import OnboardControl
from plant_sim.plant import SimulatedPlant

from physics_support import HOT_WATER_TANK, MODELS, hold, simulate_ticks
from support import plant_spec, profile


@MODELS
@pytest.mark.parametrize("outdoor_c", [-12, 0, 10])
def test_the_onboard_control_keeps_the_house_warm(model, outdoor_c):
    trajectory = hold(SimulatedPlant(plant_spec(model, outdoor_c=outdoor_c)), 200)
    assert (
        20 < min(t.zone_temp_c for t in trajectory) <= max(t.zone_temp_c for t in trajectory) < 22
    )


def test_setpoints_are_clamped_to_the_hardware():
    home = Home(heater=Heater(power_kw=2, efficiency=0.9))
    plant = SimulatedPlant(plant_spec("matched", home=home, outdoor_c=0, tank_temp_c=25))
    truth = plant.apply(Setpoint(hp_heat_kw=1e9, heater_kw=1e9), 300).truth
    assert truth.heater_kwh == pytest.approx(2 / 12)
    assert truth.heat_kwh == pytest.approx((9.5 + 1.8) / 12)  # 9 kW at W35, and 0.05 kW/K


def test_frost_protection_overrides_a_setpoint_to_stay_off():
    trajectory = hold(SimulatedPlant(plant_spec(outdoor_c=-15)), 200, hp_heat_kw=0.0)
    assert 5.5 < min(truth.zone_temp_c for truth in trajectory) < 7


def test_a_block_lasts_two_hours_at_most():
    trajectory = hold(SimulatedPlant(plant_spec(outdoor_c=-5)), 3, sg_ready="blocked")
    assert trajectory[1].electricity_kwh == pytest.approx(2 * STANDBY_KW)
    assert trajectory[1].heat_kwh == 0 < trajectory[2].heat_kwh


@MODELS
def test_a_tank_temperature_is_held(model):
    trajectory = hold(SimulatedPlant(plant_spec(model, outdoor_c=-3)), 24, tank_temp_c=42.0)
    assert np.mean([truth.tank_temp_c for truth in trajectory[4:]]) == pytest.approx(42, abs=2)


@MODELS
@pytest.mark.parametrize("radiators", [False, True])
def test_without_a_buffer_the_onboard_control_keeps_the_house_warm(model, radiators):
    emitter = Radiators(rated_kw=16).as_emitter() if radiators else Home().emitter
    house = House(wall_capacity_kwh_k=2)  # quicker air makes a thermostat switch more often
    home = Home(house=house, tank=Tank(volume_l=0), emitter=emitter)
    trajectory = simulate_ticks(plant_spec(model, home=home, outdoor_c=-5), 120)
    assert 20 < trajectory["zone"].min() <= trajectory["zone"].max() < 22
    assert trajectory["starts"][-1] < 120


def test_each_sg_ready_state_moves_both_tanks_and_the_room():
    tank = HotWater(volume_l=200, heat_pump_max_c=59)
    spec = plant_spec("matched", home=Home(hot_water=tank), outdoor_c=0)
    normal, raised, forced = (
        {name: values[-1] for name, values in simulate_ticks(spec, 100, sg_ready=state).items()}
        for state in ("normal", "recommended", "forced")
    )
    assert raised["tank"] - normal["tank"] == pytest.approx(5, abs=0.01)
    assert raised["zone"] - normal["zone"] == pytest.approx(1, abs=0.15)
    assert (forced["tank"], forced["heater_kwh"]) == pytest.approx((55, 0), abs=0.1)
    assert 45 <= normal["hot_water"] < 50 <= raised["hot_water"] < 55 < forced["hot_water"] <= 59
    cold = plant_spec(home=Home(hot_water=HOT_WATER_TANK), hot_water_temp_c=20)
    blocked = simulate_ticks(cold, 2, sg_ready="blocked")
    assert blocked["electricity_kwh"][-1] == pytest.approx(2 * STANDBY_KW)


@pytest.mark.parametrize(("set_c", "called"), [(22.4, False), (22.6, True)])
def test_a_room_setpoint_far_above_the_room_calls_the_element(set_c, called):
    spec = plant_spec(
        home=Home(unit=OnboardControl(heater_room_gap_k=1.5)), outdoor_c=5, tank_temp_c=35
    )
    assert (simulate_ticks(spec, 1, zone_temp_c=set_c)["heater_kwh"][-1] > 0) == called


def test_the_load_guard_is_overridden_before_the_house_goes_cold():
    home, load = (
        Home(grid=GridLimits(import_limit_kw=2)),
        {"household": profile(np.full(2880, 3.0))},
    )
    trajectory = simulate_ticks(plant_spec(home=home, outdoor_c=-5, profiles=load), 200)
    early = np.argmax(trajectory["zone"] < 19.2)
    assert trajectory["electricity_kwh"][early] == pytest.approx(STANDBY_KW * (early + 1) / 12)
    assert 18.3 < trajectory["zone"].min() < 19
