"""Plans that can be solved by hand: one mass that loses nothing, and two prices."""

import numpy as np
import pytest

from building.cooling import SEASON_H
from heatshift import load_scenario
from mpc.interface import HorizonData
from mpc.ocp.cooling import COOLING
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import ocp_parameters
from mpc.ocp.planner import Planner
from mpc.season import Season

HORIZON, ONES = Horizon(1.0, (1.0,) * 8), np.ones(8)
SCENARIO = load_scenario(
    None,
    {
        "control.cold_penalty_kwh_per_kh": 10_000,
        "plant.model": "matched",
        "house": {"heat_loss_kw_k": 1e-3, "capacity_kwh_k": 2},
        "heat_pump": {"sink": "air", "cools": True, "part_load": "none"},
    },
)


def ahead_of(outdoor_c, steps=8):
    ones, price = np.ones(steps), np.repeat([0.1, 0.4], steps // 2)
    band = {"zone_min_c": 20 * ones, "zone_max_c": 23 * ones}
    return HorizonData(
        price_per_kwh=price, outdoor_temp_c=outdoor_c * ones, ghi_w_m2=0 * ones, **band
    )


def plan_of(start_c, gains_kw, outdoor_c, **cooling):
    home, settings = SCENARIO.home, SCENARIO.control
    parameters = ocp_parameters(home, settings, ahead_of(outdoor_c), HORIZON, 0.0)
    gains_kw += 1e-3 * (21.5 - outdoor_c)  # which makes up for the loss
    parameters |= {"start_c": np.array([start_c]), "gains_kw": gains_kw * ONES}
    parameters |= {name: value * ONES for name, value in cooling.items()}
    planner = Planner(home, settings, COOLING) if cooling else Planner(home, settings)
    return planner.solve(HORIZON, parameters, 0, 40)


@pytest.mark.parametrize(("load_kw", "peak_c", "dear_kwh"), [(1, 22, 0), (2, 23, 2)])
def test_preheating_stores_what_the_dear_hours_need_as_far_as_the_band_allows(
    load_kw, peak_c, dear_kwh
):
    plan = plan_of(20, -load_kw, 2)
    assert plan["zone_temp_c"][[3, 7]] == pytest.approx([peak_c, 20], abs=0.03)
    assert plan["hp_heat_kw"][4:].sum() == pytest.approx(dear_kwh, abs=0.06)


@pytest.mark.parametrize(("load_kw", "lowest_c", "dear_kwh"), [(1, 21, 0), (2, 20, 2)])
def test_precooling_is_its_mirror_and_never_heats(load_kw, lowest_c, dear_kwh):
    margins = dict.fromkeys(("warm_backoff_k", "warm_reserve_k", "warm_reserve_weight"), 0)
    plan = plan_of(23, load_kw, 30, cooled_max_c=23, cooled_temp_c=22, **margins)
    assert plan["zone_temp_c"][[3, 7]] == pytest.approx([lowest_c, 23], abs=0.03)
    assert plan["cooling_kw"][4:].sum() == pytest.approx(dear_kwh, abs=0.06)
    assert max(plan["hp_heat_kw"].max(), plan["heater_kw"].max()) < 1e-3


def test_the_mode_follows_the_weather_but_never_changes_twice_in_a_day():
    home = load_scenario("air-to-air").home
    season, modes, random = Season(home, 1.0), [], np.random.default_rng(0)
    for outdoor_c in random.choice([0.0, 35.0], 200):
        season.elapse(1)
        season.update({"zone": 21.5}, np.zeros(24), ahead_of(outdoor_c, 24))
        modes.append(season.cools)
    changes_h = np.flatnonzero(np.diff(modes))
    assert (len(changes_h) > 5, np.diff(changes_h).min()) == (True, SEASON_H)
