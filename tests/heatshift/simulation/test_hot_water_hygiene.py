"""Hot water in simulations: never lukewarm, and disinfected, or else a warning."""

import re

import numpy as np
import pytest

from heatshift import load_scenario, simulate
from heatshift.inputs.loading import load_inputs
from heatshift.simulation.experiment import Experiment
from plant_sim.plant import SimulatedPlant

from support import BERLIN, serving, winter, write_files

pytestmark = pytest.mark.usefixtures("plant_in_process")


@pytest.mark.parametrize(
    ("start", "end", "days"),
    [("2023-01-04 08:00", "2023-01-05 18:00", 5), ("2023-01-03 00:00", "2023-01-12 14:00", 12)],
)
def test_in_a_holiday_the_tank_stays_hot_and_is_disinfected_on_the_last_day(
    tmp_path, start, end, days
):
    settings = {"comfort.holidays": [{"start": start, "end": end}], "hot_water.volume_l": 200}
    simulation = simulate(**write_files(winter(days), tmp_path), settings=settings)
    for run in (simulation.result, simulation.baseline):
        away = run.trace.tz_convert(BERLIN)[start:end][:-1]
        assert away["hot_water_temp_c"].min() > 49.5
        assert away["disinfections"][-27:].sum() == 1
        assert run.score.disinfections == 1 + days // 7


@pytest.mark.parametrize("strategy", ["economic", "curve", "left-alone"])
def test_a_low_minimum_does_not_keep_the_tank_where_legionella_grows(files, strategy):
    night = [{"start": "20:00", "end": "08:00", "min_temp_c": 20}]
    tank = {"volume_l": 200, "kwh_per_day": 2, "min_temp_c": 35, "schedule": night}
    run = simulate(**files, days=3, settings={"hot_water": tank}, strategy=strategy, baseline=False)
    assert run.trace["hot_water_temp_c"].min() > 44.5


def test_a_unit_that_stops_at_58_is_asked_for_hours_only_and_the_run_warns(tmp_path):
    files, tank = write_files(winter(10), tmp_path), {"volume_l": 200, "legionella_days": 4}
    weak = tank | {"max_temp_c": 58, "legionella_days": 0}
    unit = load_scenario(None, {"data": files, "hot_water": weak})
    with serving(SimulatedPlant(Experiment(unit, load_inputs(unit)).plant_spec)) as address:
        simulation = simulate(**files, settings={"hot_water": tank}, plant=address, baseline=False)
    asks = np.diff((simulation.trace["set_hot_water_temp_c"] >= 60).astype(int), append=0)
    begun, ended = np.flatnonzero(asks > 0), np.flatnonzero(asks < 0)
    assert (ended - begun).max() <= 6
    first_wait_h, second_wait_h = (begun[1:] - ended[:-1])[:2]
    assert 20 <= first_wait_h <= 48 < second_wait_h <= 96
    assert re.search(r"given up at 5[78]\.\d °C, short of 60 °C", " ".join(simulation.warnings))


def test_a_large_tank_with_a_small_element_gets_the_time_that_it_needs(files):
    tank = {"volume_l": 800, "kwh_per_day": 2, "heater_kw": 1, "legionella_days": 4}
    simulation = simulate(**files, settings={"hot_water": tank}, baseline=False)
    assert (simulation.trace["set_hot_water_temp_c"] >= 60).sum() > 5
    assert simulation.result.score.disinfections == 1
    assert simulation.trace["failed_disinfection_c"].isna().all()


def test_a_unit_that_is_left_alone_is_still_disinfected_before_a_return(files, monkeypatch):
    monkeypatch.setattr("mpc.constants.MIN_GAIN", np.inf)
    settings = {
        "comfort.holidays": [{"start": "2023-01-03", "end": "2023-01-05"}],
        "hot_water.volume_l": 200,
        "unit": {"cold_tank_temp_c": 40, "mild_tank_temp_c": 30},
    }
    trace = simulate(**files, days=4, settings=settings, baseline=False).trace.tz_convert(BERLIN)
    away = trace["2023-01-03":"2023-01-04"]
    assert away["set_hp_heat_kw"].isna().all()
    assert away["disinfections"].sum() == 1
