"""The compressor's runs and rests."""

import math
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
import pytest

from building import HeatPump, Home, Measurement, Setpoint
from mpc.actuators.cycling import CompressorCycling
from plant_sim.plant import SimulatedPlant

from mpc_support import controller, drive
from support import START, horizon_data, plant_spec

SILENT = Measurement(time=START)


def home_with(**pump):
    return Home(heat_pump=HeatPump(**{"min_run_minutes": 30, "min_rest_minutes": 20} | pump))


def cycled(home, wanted_kw, minutes=5, start_kwh=0.0, soon_kw=0.0):
    """The heat asked of a 10 kW unit that does as it is told."""
    cycling, heats_kw = CompressorCycling(home), []
    for kw in wanted_kw:
        heats_kw.append(cycling.heat_kw(kw, soon_kw, 10.0, start_kwh, minutes / 60))
        cycling.observe(SILENT, minutes / 60, kw - heats_kw[-1])
    return np.array(heats_kw)


def spells(heats_kw):
    """The lengths of the runs and of the rests, but for the first and the last."""
    found = [(on, len(list(steps))) for on, steps in groupby(heats_kw, bool)][1:-1]
    return [n for on, n in found if on], [n for on, n in found if not on]


@pytest.mark.parametrize("start_kwh", [0, 2])
def test_the_mean_heat_is_the_wanted_one_and_a_run_has_the_length_of_least_cost(start_kwh):
    heats_kw = cycled(home_with(compressor="on-off"), np.full(6000, 4.0), 1, start_kwh)
    circuit_kwh_k = 800 * 4.186 / 3600 + 0.13 + 5.4
    per_kwh = 0.005 / circuit_kwh_k + 0.15 / (circuit_kwh_k + 6.9)
    band_kwh = math.sqrt((10 * 140 / 3600 + start_kwh) * 0.6 / per_kwh)
    assert set(heats_kw) == {0, 10}
    assert heats_kw.mean() == pytest.approx(4, abs=0.11)
    assert np.mean(spells(heats_kw)[0]) == pytest.approx(60 * band_kwh / 6, abs=1.5)


def test_no_heat_is_owed_when_the_coming_hours_take_all_the_capacity():
    def owed_kwh(soon_kw):
        heats_kw = cycled(home_with(compressor="on-off"), np.full(2000, 4.0), 1, 2, soon_kw)
        return np.cumsum(4 - heats_kw).max() / 60

    assert owed_kwh(4) == pytest.approx(0.6 * (10 - 4), abs=0.1)
    assert owed_kwh(10) < 0.1


@pytest.mark.parametrize(("running_kw", "on_kw"), [(0, 2.5), (1.4, 10)])
def test_it_runs_at_the_least_load_or_at_full_load_if_the_fan_is_dear(running_kw, on_kw):
    home = home_with(running_kw=running_kw)
    assert set(cycled(home, np.full(400, 1.5))) == {0, on_kw}
    assert set(cycled(home, np.full(400, 6.0))) == ({0, 10} if running_kw else {6})


@pytest.mark.parametrize("seed", range(8))
def test_any_demand_becomes_runs_that_keep_their_times_and_the_least_output(seed):
    random = np.random.default_rng(seed)
    run, rest = random.integers(0, 130, 2).tolist()
    wanted_kw = random.uniform(0, 9, 1500) * (random.random(1500) < 0.5)
    heats_kw = cycled(home_with(min_run_minutes=run, min_rest_minutes=rest), wanted_kw)
    runs, rests = spells(heats_kw)
    assert min(runs) * 5 >= run
    assert min(rests) * 5 >= rest
    assert min(filter(None, heats_kw)) >= 2.5


@pytest.mark.parametrize(("on_s", "off_s", "heat_kw"), [(0, 300, 0), (0, 1300, 6), (300, 0, 6)])
def test_the_units_own_word_on_its_compressor_overrules_the_last_order(on_s, off_s, heat_kw):
    cycling = CompressorCycling(home_with())
    assert cycling.heat_kw(6, 6, 10, 0, 1 / 12) == 6
    cycling.observe(replace(SILENT, compressor_on_s=on_s, compressor_off_s=off_s), 0.5, 0)
    assert cycling.heat_kw(6, 6, 10, 0, 1 / 12) == heat_kw


@pytest.mark.parametrize("compressor", ["modulating", "on-off"])
def test_the_setpoints_keep_the_minimum_run_time_rest_time_and_output(compressor):
    home = home_with(compressor=compressor)
    plant = SimulatedPlant(plant_spec(home=home, outdoor_c=12, zone_temp_c=20.3))
    rows = drive(controller(home), plant, lambda _: horizon_data(0.2, 12), 72)
    orders = [(at_s, decision.setpoint.hp_heat_kw) for at_s, decision, _ in rows]
    switches = [next(spell) for _, spell in groupby(orders, lambda order: order[1] > 0)][1:]
    assert len(switches) >= 6
    for (at_s, kw), (next_s, _) in pairwise(switches):
        assert next_s - at_s >= (1800 if kw else 1200)
    assert min(kw for _, kw in orders if kw) > home.heat_pump.least_share * 9.4
    assert min(truth.zone_temp_c for *_, truth in rows) > 19.8


def test_a_controller_that_starts_ten_minutes_into_a_run_completes_it():
    home = home_with()
    plant = SimulatedPlant(plant_spec(home=home, outdoor_c=8, zone_temp_c=23, tank_temp_c=24))
    plant.apply(Setpoint(hp_heat_kw=0.0, emitter_kw=3.0), 1200)
    plant.apply(Setpoint(hp_heat_kw=3.0), 600)
    control, heats_kw = controller(home, 0.25), []
    for _ in range(3):
        ahead = horizon_data(0.2, 8, steps=96)
        setpoint = control.decide(plant.measure().measurement, ahead).setpoint
        plant.apply(setpoint, 900)
        heats_kw.append(setpoint.hp_heat_kw)
    assert [bool(kw) for kw in heats_kw] == [True, True, False]


def test_a_cost_for_each_start_means_fewer_of_them():
    def starts(cost):
        home = Home(heat_pump=HeatPump(start_cost=cost, compressor="on-off"))
        plant = SimulatedPlant(plant_spec(home=home, outdoor_c=3, zone_temp_c=20.3))
        return drive(controller(home), plant, lambda _: horizon_data(0.3, 3), 96)[-1][2].starts

    assert starts(0.3) < 0.7 * starts(0.0)
