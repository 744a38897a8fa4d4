from dataclasses import replace

import numpy as np
import pytest

from building import Home, House
from building.hydraulics import EmitterLoop
from heatshift import load_scenario
from heatshift.scenario.writing import scenario_toml


def test_area_age_and_construction_give_what_is_not_stated():
    house = House(floor_area_m2=100, year_built=1975, construction="heavy", solar_aperture_m2=1)
    assert (house.heat_loss_kw_k, house.capacity_kwh_k) == (0.25, 7.22)
    assert (house.internal_gains_kw, house.solar_aperture_m2) == (0.3, 1)
    assert House(floor_area_m2=150).model_dump() == House().model_dump() | {"floor_area_m2": 150}


def test_what_follows_from_the_area_follows_it_when_it_changes(tmp_path):
    small = load_scenario(None, {"house.floor_area_m2": 75})
    (file := tmp_path / "small.toml").write_text(scenario_toml(small), "utf-8")
    for source in small, file:
        assert load_scenario(source).house.heat_loss_kw_k == 0.095
        assert load_scenario(source, {"house.floor_area_m2": 300}).house.heat_loss_kw_k == 0.38


def test_quick_air_and_slow_mass_keep_the_heat_loss_and_the_capacity():
    network = (house := House().with_wall()).envelope()
    rates, by_input = network.state_space()
    steady_c = -np.linalg.solve(rates, by_input @ network.inputs(zone=1.9))
    assert (house.mass_kwh_k, steady_c[network.index("zone")]) == pytest.approx((6.9, 10))
    assert house.with_wall(0.5) is house


def test_sun_on_the_wall_warms_the_room_as_its_felt_gains_do():
    house, solar_kw = House().with_wall(), np.repeat([0.0, 2, 3, 0, 0, 0], 16)
    network, end = house.envelope(), house.envelope().discretise(0.25).end
    exact_c = felt_c = np.zeros(2)
    for kw, felt_kw in zip(solar_kw, house.felt_solar_kw(solar_kw, 0.25), strict=True):
        exact_c = end(exact_c, network.inputs(**house.by_node_kw(0, kw)))
        felt_c = end(felt_c, network.inputs(zone=felt_kw))
        assert felt_c[network.index("zone")] == pytest.approx(
            exact_c[network.index("zone")], abs=0.003
        )


def test_the_pumped_loop_does_not_depend_on_the_nodes_order():
    home, found = Home().with_wall(), []
    usual = home.network()
    for network in (
        usual,
        replace(usual, capacities_kwh_k=dict(reversed(usual.capacities_kwh_k.items()))),
    ):
        loop = EmitterLoop(home, network.discretise(1))
        start_c, inputs = network.state(home.settled_temps_c(20, 35, 0)), network.inputs(tank=4)
        end_c = loop.pumped(1.4)(start_c, inputs)
        pumped = loop.with_heat(inputs, loop.heat_kw(start_c, inputs, 1.4))
        assert end_c == pytest.approx(loop.step.end(start_c, pumped))
        found.append(dict(zip(network.nodes, end_c, strict=True)))
    assert found[1] == pytest.approx(found[0])
