"""Air-to-air units and cooling in closed loop, on the built-in year."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from building import Setpoint
from heatshift import HeatshiftError, identify, load_scenario, simulate
from heatshift.inputs.loading import load_inputs
from heatshift.simulation.experiment import Experiment
from heatshift.studies.population.homes import draw_home
from plant_sim.plant import SimulatedPlant

TARIFF = {"kind": "time-of-use", "price_per_kwh": 0.15}
TARIFF["periods"] = [{"start": "16:00", "end": "21:00", "price_per_kwh": 0.45}]
WATER = {"heat_pump.cools": True, "comfort.max_temp_c": 24}
CASES = {
    "air in winter": ("air-to-air", {"run.start": "2023-01-10"}),
    "air in summer": ("air-to-air", {"run.start": "2023-07-01"}),
    "water in summer": (None, {"run.start": "2023-07-01", **WATER}),
}


def scenario_of(case, **more):
    return load_scenario(CASES[case][0], {"tariff": TARIFF, "run.days": 6} | CASES[case][1] | more)


@cache
def simulated(case):
    return simulate(scenario_of(case))


def plant_of(scenario):
    return SimulatedPlant(Experiment(scenario, load_inputs(scenario)).plant_spec)


@pytest.mark.parametrize("case", CASES)
def test_the_energy_balance_closes_in_every_step(case):
    for run in simulated(case).result, simulated(case).baseline:
        t = run.trace
        net_kwh = t["heat_kwh"] - t["cooling_kwh"] + t["gains_kwh"] - t["losses_kwh"]
        assert t["stored_kwh"].to_numpy() == pytest.approx(net_kwh.to_numpy(), abs=1e-6)
        assert (run.score.cooling_kwh > 10) == case.endswith("summer")


@pytest.mark.parametrize("case", CASES)
def test_it_keeps_the_band_for_less_than_the_unit_left_alone(case):
    found = simulated(case)
    score, trace = found.result.score, found.result.trace
    assert score.net_cost < 0.9 * found.left_alone.score.net_cost
    assert max(score.too_cold_kh, score.too_warm_kh * case.endswith("summer")) < 1
    assert (score.fallback_steps, score.heater_kwh) == (0, 0)
    assert not ((trace["heat_kwh"] > 0.3) & (trace["cooling_kwh"] > 0.3)).any()
    changes_h = np.flatnonzero(np.diff(trace["set_cooling_temp_c"].isna()))
    assert np.diff(changes_h).min(initial=24) >= 24


def test_a_cooled_floor_gets_no_water_below_the_safe_flow():
    assert 17.7 < simulated("water in summer").result.trace["tank_temp_c"].min() < 20


def test_by_a_humidity_sensor_the_flow_stays_above_the_dew_point():
    class Humid(SimulatedPlant):
        def measure(self):
            reading = super().measure()
            return replace(reading, measurement=replace(reading.measurement, humidity_pct=75.0))

    scenario = scenario_of("water in summer", **{"run.days": 3})
    plant = Humid(Experiment(scenario, load_inputs(scenario)).plant_spec)
    trace = simulate(scenario, plant=plant, baseline=False).result.trace
    cooled = trace[trace["cooling_kwh"] > 0.1]
    assert len(cooled) > 5
    assert (cooled["tank_temp_c"] > cooled["zone_temp_c"] - 4.7 + 1.5).all()  # 75 % is 4.7 K


def test_a_home_that_may_not_cool_does_not():
    run = simulate(
        scenario_of("air in summer", **{"heat_pump.cools": False}), baseline=False
    ).result
    assert (run.score.cooling_kwh, run.score.too_warm_kh > 5) == (0, True)


@pytest.mark.parametrize("sensor_k", [-1.5, 3])
def test_the_offset_of_the_units_sensor_is_learnt_within_a_day(sensor_k):
    settings = {"plant.unit_sensor_k": sensor_k, "run.days": 3, "tariff.periods": []}
    settings |= {"tariff.kind": "fixed"}
    trace = simulate(scenario_of("air in winter", **settings), baseline=False).result.trace
    assert trace["too_cold_kh"][24:].sum() < 1
    assert trace["zone_temp_c"][24:].median() < 21.2


@pytest.mark.parametrize(("rise_k", "has_elements"), [(1, False), (4, True)])
def test_a_large_rise_of_the_setpoint_calls_up_the_elements(rise_k, has_elements):
    plant = plant_of(scenario_of("air in winter"))
    plant.apply(Setpoint(zone_temp_c=21), 12 * 3600)
    truth = plant.apply(Setpoint(zone_temp_c=21 + rise_k), 3600).truth
    assert (truth.heater_kwh > 0) == has_elements


@pytest.mark.parametrize("case", ["air in winter", "air in summer"])
def test_room_outdoor_air_and_electricity_give_the_heat_loss(case):
    true = {"house.heat_loss_kw_k": 0.25, "plant.parameter_error": 0, "run.days": 15}
    plant, random = plant_of(scenario := scenario_of(case, **true)), np.random.default_rng(1)
    field = "zone_temp_c" if case.endswith("winter") else "cooling_temp_c"
    setpoints = (Setpoint(**{field: c}) for c in random.uniform(20, 21.5, 56).repeat(12))
    rows = [vars(plant.apply(setpoint, 1800).measurement) for setpoint in setpoints]
    log = pd.DataFrame(rows).set_index("time")
    log = log[["zone_temp_c", "outdoor_temp_c", "electricity_meter_kwh"]]
    weather = load_inputs(scenario).weather.ghi_w_m2
    log["ghi_w_m2"] = weather.held(log.index.as_unit("s").asi8)
    told = load_scenario("air-to-air", {"heat_pump.scale": 1, "cooling.above_c": 10})
    found = identify(log, told).scenario
    assert found.house.heat_loss_kw_k == pytest.approx(0.25, rel=0.2)


def test_the_population_has_such_homes():
    home = draw_home(1, base=scenario_of("air in winter"), devices=["air-to-air"])
    assert (home.features["emitter"], home.scenario.heat_pump.cools) == ("air", True)
    assert simulate(home.scenario, days=3, baseline=False).result.score.too_cold_kh < 1.5


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"hot_water.volume_l": 200}, "has no water"),
        ({"control.strategy": "t-lift"}, "plans only for heating by water"),
        ({"unit.accepts": "temperature"}, "needs a room setpoint"),
    ],
)
def test_what_needs_water_is_refused(settings, words):
    with pytest.raises(HeatshiftError, match=words):
        load_scenario("air-to-air", settings)
