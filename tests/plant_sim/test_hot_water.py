import numpy as np
import pytest

from building import Home
from building.heat_pump import TYPICAL_STANDBY_KW as STANDBY_KW
from building.hot_water import HotWater
from building.onboard_control import OnboardControl

from physics_support import HOT_WATER_TANK, MODELS, simulate_ticks
from support import plant_spec, profile


def test_a_charge_takes_the_heat_and_the_electricity_of_the_closed_form():
    home = Home(hot_water=HotWater(volume_l=200, loss_kw_k=0))
    spec = plant_spec("matched", home=home, outdoor_c=7, hot_water_temp_c=30)
    trajectory = simulate_ticks(spec, 2, hp_heat_kw=0.0, hot_water_temp_c=50.0)
    assert trajectory["hot_water"][-1] == pytest.approx(50)
    assert trajectory["hot_water_kwh"][-1] == pytest.approx(200 * 4.186 * 20 / 3600)
    # The COP is taken at each tick's start, about 1.6 K below its mean.
    per_heat = home.heat_pump.electricity_per_heat(7, 40 + 5 - 1.6)
    assert trajectory["electricity_kwh"][-1] == pytest.approx(
        4.651 * per_heat + 2 * STANDBY_KW, rel=0.01
    )


@pytest.mark.parametrize(("start_c", "charges"), [(None, False), (48.0, True)])
def test_a_start_temperature_takes_the_place_of_the_hysteresis(start_c, charges):
    spec = plant_spec(home=Home(hot_water=HOT_WATER_TANK), hot_water_temp_c=47)
    trajectory = simulate_ticks(spec, 1, hot_water_temp_c=50.0, hot_water_start_c=start_c)
    assert (trajectory["hot_water_kwh"][-1] > 0) == charges


@MODELS
def test_left_alone_it_keeps_the_water_hot_and_disinfects_it(model):
    draws = {"hot_water": profile(np.resize([12.0] * 2 + [0] * 94, 288 * 16))}
    trajectory = simulate_ticks(
        plant_spec(model, 16, Home(hot_water=HOT_WATER_TANK), 5, profiles=draws), 24 * 16
    )
    assert trajectory["hot_water" if model == "matched" else "hot_water_0"].min() > 40
    assert np.flatnonzero(np.diff(trajectory["disinfections"])) / 288 == pytest.approx(
        [7.3, 14.6], abs=0.06
    )
    assert 2 < trajectory["heater_kwh"][-1] < 4  # twice 5.6 K of 200 l, and what is drawn meanwhile


def test_a_unit_with_only_sg_ready_disinfects_in_time():
    home = Home(hot_water=HOT_WATER_TANK, unit=OnboardControl(accepts="sg_ready"))
    (done,) = np.flatnonzero(np.diff(simulate_ticks(plant_spec(home=home), 200)["disinfections"]))
    assert 165 < done / 12 < 168
