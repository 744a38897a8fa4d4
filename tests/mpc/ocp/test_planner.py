"""A component of one's own, and the errors that a mistake in one raises."""

from dataclasses import replace

import numpy as np
import pytest

from building import Home, Tank
from building.emitter import Radiators
from building.grid_limits import NO_LIMIT_KW
from mpc import ControlSettings
from mpc.ocp.components import ECONOMIC
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import ocp_parameters
from mpc.ocp.planner import Planner

from mpc_support import STEADY_KW
from support import horizon_data


def boiler(ocp):
    heat_kw = ocp.variable("boiler_kw", upper=10.0)
    ocp.add_heat("tank", heat_kw)
    ocp.add_cost(ocp.parameter("boiler_price") * heat_kw)


def solve_with(component, **extra):
    """A day at 0 °C. The scaled price of electricity is 1, and stored heat has no value."""
    home, settings, horizon = Home(), ControlSettings(), Horizon(1.0, (1,) * 24)
    start_c = home.settled_temps_c(20, 27, 0)
    parameters = ocp_parameters(home, settings, horizon_data(), horizon, 0.0) | {
        "start_c": np.array([start_c[node] for node in home.network().nodes]),
        "gains_kw": np.full(24, 0.45),
        "cold_penalty": np.full(24, 6000.0),
    }
    return Planner(home, settings, [*ECONOMIC, component]).solve(horizon, parameters | extra, 0, 1)


@pytest.mark.parametrize(
    ("price", "used", "unused"),
    [(0.05, "boiler_kw", "hp_heat_kw"), (0.9, "hp_heat_kw", "boiler_kw")],
)
def test_the_cheaper_of_two_heat_sources_heats_the_house_alone(price, used, unused):
    plan = solve_with(boiler, boiler_price=np.full(24, price))
    assert plan[used].mean() > STEADY_KW / 2  # the rest may come out of storage
    assert plan["zone_temp_c"].min() > 19.99
    assert plan[unused].max() < 0.005


def test_a_parameter_without_values_is_named():
    with pytest.raises(ValueError, match=r"'boiler_price'.*ocp_parameters"):
        solve_with(boiler)


def test_a_parameter_of_the_wrong_length_is_named():
    with pytest.raises(ValueError, match=r"'boiler_price'.*24 values"):
        solve_with(boiler, boiler_price=np.ones(96))


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (lambda ocp: ocp.add_heat("pool", 1.0), r"node 'pool'.*tank.*Home\.network"),
        (lambda ocp: ocp.add_heat("outdoor", 1.0), r"node 'outdoor'"),
        (lambda ocp: ocp.add_disturbance("pool", 1.0), r"'pool'.*outdoor.*Home\.network"),
        (lambda ocp: ocp.temp_c("pool"), r"node 'pool'"),
        (lambda ocp: ocp.collocation_temp_c("pool"), r"node 'pool'"),
        (lambda ocp: ocp.get_variable("fan_kw"), r"variable 'fan_kw'.*before"),
        (lambda ocp: ocp.tighten_upper_bound("fan_kw", 1.0), r"variable 'fan_kw'"),
        (lambda ocp: ocp.variable("heater_kw"), r"'heater_kw' already"),
    ],
)
def test_an_unknown_or_repeated_name_in_a_component_is_refused(component, message):
    with pytest.raises(ValueError, match=message):
        solve_with(component)


def test_radiators_that_are_warmer_than_tank_and_room_have_a_plan_even_in_a_block():
    home = Home(emitter=Radiators(rated_kw=24).as_emitter(), tank=Tank(volume_l=300))
    settings, horizon = ControlSettings(), Horizon(1.0, (1,) * 24)
    ahead = replace(horizon_data(0.3, 22), unit_limit_kw=np.where(np.arange(24), NO_LIMIT_KW, 0))
    parameters = ocp_parameters(home, settings, ahead, horizon, 0.0) | {
        "start_c": np.array([21.9, 22.0, 22.0, 21.8]),
        "gains_kw": np.zeros(24),
    }
    plan = Planner(home, settings).solve(horizon, parameters, 0, 1)
    assert (plan.fallback, plan["hp_heat_kw"][0]) == (None, pytest.approx(0, abs=1e-3))
