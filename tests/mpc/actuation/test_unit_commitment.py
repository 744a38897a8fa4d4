"""The compressor's runs and rests."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from building import Comfort, HeatPump, Home, Measurement, Setpoint
from mpc import ControlSettings
from mpc.actuation.unit_commitment import UnitCommitment
from mpc.strategies.receding_horizon import RecedingHorizonController
from plant_sim.plant import SimulatedPlant

from support import START, horizon_data, plant_spec


def home_with(**pump):
    return Home(heat_pump=HeatPump(min_run_minutes=30, min_rest_minutes=20, **pump))


def quarter_hour_controller(home):
    return RecedingHorizonController(home, Comfort(), ControlSettings(), 0.25)


def run_closed_loop(plant, control, prices, outdoor_c=8):
    """The heat requested in each quarter hour. The prices repeat beyond their end."""
    future, requested_kw = np.resize(prices, len(prices) + 96), []
    for step in range(len(prices)):
        ahead = horizon_data(future[step : step + 96], outdoor_c, steps=96)
        setpoint = control.decide(plant.measure().measurement, ahead).setpoint
        assert plant.apply(setpoint, 900).truth.zone_temp_c > 19.8
        requested_kw.append(setpoint.hp_heat_kw)
    return requested_kw


def spells(requested_kw):
    """The lengths in steps of the runs and of the rests, but for the first and the last."""
    found = [(on, len(list(steps))) for on, steps in groupby(requested_kw, bool)][1:-1]
    return [n for on, n in found if on], [n for on, n in found if not on]


@pytest.mark.parametrize("compressor", ["modulating", "on-off"])
def test_the_setpoints_keep_the_minimum_run_time_rest_time_and_output(compressor):
    home = home_with(compressor=compressor)
    plant = SimulatedPlant(plant_spec(home=home, outdoor_c=12, zone_temp_c=20.3))
    prices = np.concatenate([np.resize([0.200, 0.201], 144), np.zeros(96)])
    requested_kw = run_closed_loop(plant, quarter_hour_controller(home), prices, 12)
    runs, rests = spells(requested_kw)
    assert len(runs) >= 3
    assert min(runs) * 15 >= 30
    assert min(rests) * 15 >= 20
    assert min(filter(None, requested_kw)) > home.heat_pump.least_share * 9.4


@pytest.mark.parametrize(("running", "zone_c", "kept"), [(True, 23, 2), (False, 19.9, 1)])
def test_a_controller_that_restarts_ten_minutes_into_a_run_or_rest_completes_it(
    running, zone_c, kept
):
    home = home_with()
    plant = SimulatedPlant(plant_spec(home=home, outdoor_c=8, zone_temp_c=zone_c, tank_temp_c=24))
    plant.apply(Setpoint(hp_heat_kw=0.0 if running else 3.0, emitter_kw=3.0), 1800)
    plant.apply(Setpoint(hp_heat_kw=3.0 if running else 0.0), 600)
    requested_kw = run_closed_loop(
        plant, quarter_hour_controller(home), np.resize([0.200, 0.201], 4)
    )
    # Left to itself, the plan would do the opposite at once.
    assert [bool(kw) for kw in requested_kw[: kept + 1]] == [running] * kept + [not running]


def test_a_unit_that_reports_no_compressor_state_controls_the_first_step_itself():
    home = home_with()
    plant, control = (
        SimulatedPlant(plant_spec(home=home, zone_temp_c=23)),
        quarter_hour_controller(home),
    )
    requested_kw = []
    for heat_kw in [3.0, None, None, None]:
        measurement = replace(
            plant.measure().measurement, compressor_on_s=None, compressor_off_s=None
        )
        setpoint = control.decide(measurement, horizon_data(0.2, 8, steps=96)).setpoint
        requested_kw.append(setpoint.hp_heat_kw)
        plant.apply(Setpoint(hp_heat_kw=heat_kw) if heat_kw else setpoint, 900)
    assert requested_kw[0] is None
    assert [bool(kw) for kw in requested_kw[1:]] == [True, True, False]


def test_a_cost_for_each_start_means_fewer_of_them():
    def starts(cost):
        home = Home(heat_pump=HeatPump(start_cost=cost, compressor="on-off"))
        plant = SimulatedPlant(plant_spec(home=home, outdoor_c=3, zone_temp_c=20.3))
        run_closed_loop(plant, quarter_hour_controller(home), np.full(192, 0.3), 3)
        return plant.measure().truth.starts

    assert starts(0.3) < 0.7 * starts(0.0)


@pytest.mark.parametrize("seed", range(12))
def test_any_plan_becomes_runs_that_keep_their_times_and_stay_out_of_blocks(seed):
    random, step_h = np.random.default_rng(seed), [0.25, 0.5, 1.0][seed % 3]
    run, rest = random.integers(0, 130, 2).tolist()
    commitment = UnitCommitment(HeatPump(min_run_minutes=run, min_rest_minutes=rest), step_h)
    commitment.observe(Measurement(time=START, compressor_on_s=0, compressor_off_s=1e6))
    count, powered, requested_kw = commitment.steps, 1.0 * (np.arange(400) % 37 > 2), []
    for step in range(300):
        planned_kw = random.uniform(0, 9, count) * (random.random(count) < 0.5)
        future = powered[step : step + count]
        cost = random.uniform(0.2, 0.3, count)
        requested_kw.append(
            commitment.heat_kw(planned_kw * future, np.full(count, 2.5), future, cost, 0)
        )
    runs, rests = spells(requested_kw)
    assert min(runs) * step_h * 60 >= run
    assert min(rests) * step_h * 60 >= rest
    assert min(filter(None, requested_kw)) >= 2.5
    assert not np.array(requested_kw) @ (1 - powered[:300])
