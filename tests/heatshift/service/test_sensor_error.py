"""Known errors are added to the readings of a simulated house, and must be found again."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from building import Setpoint
from building.identification.dataset import Dataset
from heatshift import load_scenario
from heatshift.inputs.loading import load_inputs
from heatshift.service.diagnosis.sensor_error import sensor_error
from heatshift.simulation.experiment import Experiment
from plant_sim.plant import SimulatedPlant

HOURS = np.arange(30 * 24)
SCENARIO = load_scenario(None, {"run": {"start": "2023-02-01", "days": 31}, "tank.volume_l": 0})
HOME = SCENARIO.home


@pytest.fixture(scope="module")
def sound():
    spec = Experiment(SCENARIO, load_inputs(SCENARIO)).plant_spec
    plant = SimulatedPlant(spec)
    rows = [plant.measure(), *(plant.apply(Setpoint(), 3600) for _ in HOURS)]
    log = pd.DataFrame([vars(reading.measurement) for reading in rows])
    return Dataset(
        start_s=spec.start_s,
        step_s=3600,
        **{n: log[n].to_numpy()[:-1] for n in ("zone_temp_c", "tank_temp_c", "outdoor_temp_c")},
        heat_kw=np.diff(log["heat_meter_kwh"]),
        ghi_w_m2=np.array(spec.weather.ghi_w_m2)[
            (spec.start_s - spec.weather.start_s) // 3600 + HOURS
        ],
    )


def misread(dataset, error_k):
    return replace(dataset, zone_temp_c=dataset.zone_temp_c + error_k)


@pytest.mark.parametrize("loss_kw_k", [0.13, 0.19, 0.26])
@pytest.mark.parametrize("drift_k", [0, 3])
def test_a_drift_is_found_and_a_wrong_heat_loss_is_not_taken_for_one(sound, loss_kw_k, drift_k):
    home = load_scenario(SCENARIO, {"house.heat_loss_kw_k": loss_kw_k}).home
    dataset = misread(sound, np.interp(HOURS, [660, 720], [0, drift_k]))[-408:]
    found = sensor_error(dataset, home)
    assert (found.drift_k, found.drift_std_k < 0.7) == (pytest.approx(drift_k, abs=0.5), True)


def test_a_lasting_offset_stays_visible_while_its_start_is_on_trial(sound):
    dataset = misread(sound, np.interp(HOURS, [350, 400], [0, 3]))
    assert sensor_error(dataset, HOME, 384).drift_k == pytest.approx(3, abs=0.6)
    assert sensor_error(dataset[-300:], HOME).drift_k == pytest.approx(0, abs=0.5)


def test_by_the_flow_a_stove_in_regular_use_is_not_taken_for_a_drift(sound):
    """The stove saves the unit 1.2 kW, and so some flow temperature, for two days at a time."""
    saved_kw = 1.2 * (HOURS // 48 % 2 == 0)
    cooler_k = HOME.emitter.resistance_k_kw * pd.Series(saved_kw).ewm(span=10).mean().to_numpy()
    lit = replace(sound, heat_kw=sound.heat_kw - saved_kw, tank_temp_c=sound.tank_temp_c - cooler_k)
    assert sensor_error(lit[-408:], HOME).drift_k == pytest.approx(0, abs=0.7)


@pytest.mark.parametrize("sun_k", [0, 8])
def test_sun_on_the_sensor_is_told_from_sun_that_the_room_stores(sound, sun_k):
    sun = (sound.ghi_w_m2 + np.roll(sound.ghi_w_m2, 1)) / 2000
    found = sensor_error(misread(sound, sun_k * sun * (HOURS >= 660))[-408:], HOME)
    assert (found.sun_k, found.drift_k) == pytest.approx((sun_k, 0), abs=0.8)


def test_sun_that_has_only_today_reached_the_sensor_shows_within_hours(sound):
    noon = 600 + int(sound.ghi_w_m2[600:700].argmax())
    sun = (sound.ghi_w_m2 + np.roll(sound.ghi_w_m2, 1)) / 2000
    found = sensor_error(misread(sound, 12 * sun * (noon - 6 < HOURS))[noon - 407 : noon + 1], HOME)
    assert (found.today_k, found.sun_k) == pytest.approx((12, 0), rel=0.25, abs=1.5)


def test_a_heat_meter_that_starts_to_count_too_much_is_not_taken_for_a_drift(sound):
    """The flow then seems too cool for the heat, but the house too warm."""
    found = sensor_error(
        replace(sound, heat_kw=sound.heat_kw * (1 + 0.5 * (HOURS > 660)))[-408:], HOME
    )
    assert found.drift_k < 2 * found.drift_std_k


def test_too_few_records_or_a_summer_tell_nothing(sound):
    assert sensor_error(sound[:20], HOME) is None
    assert sensor_error(sound.without(HOURS > 700), HOME) is None
    assert sensor_error(sound.without(HOURS >= 0), HOME) is None
    assert sensor_error(replace(sound, outdoor_temp_c=sound.zone_temp_c - 3), HOME) is None


def test_outages_that_take_a_third_of_the_readings_do_not_hide_a_drift(sound):
    dataset = misread(sound, np.interp(HOURS, [660, 720], [0, 3]))
    gaps = np.where(HOURS % 18 < 6, np.nan, 0)
    found = sensor_error(
        replace(misread(dataset, gaps), tank_temp_c=sound.tank_temp_c + gaps), HOME
    )
    assert (found.drift_k, found.drift_std_k < 0.7) == (pytest.approx(3, abs=0.6), True)
