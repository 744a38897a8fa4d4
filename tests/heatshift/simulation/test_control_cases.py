"""Homes and settings on which a controller is apt to lose money or to leave the house cold."""

from unittest.mock import patch

import numpy as np
import pytest

from forecast.forecaster import PerfectForesight
from heatshift import compare, load_scenario, simulate
from heatshift.control.step import HorizonDataBuilder
from heatshift.inputs.loading import load_inputs
from mpc.estimator import DisturbanceKalmanFilter

from support import DATA, real_file, real_files, winter, write_csv, write_files

pytestmark = pytest.mark.usefixtures("plant_in_process")


@pytest.mark.long
def test_an_on_off_unit_on_radiators_without_a_buffer_is_level_with_the_curve():
    """There is about 1 % to gain from prices here, and the back-off costs as much.

    The file puts a price on each start, so longer runs are bought with a higher bill.
    """
    scenario = real_file(DATA.parent / "cases" / "radiators_on_off.toml")
    simulation = simulate(scenario, **real_files(2022, 2023), start="2023-01-09", days=42)
    ours, curve = (
        run.score.net_cost + run.scenario.heat_pump.start_cost * run.score.starts
        for run in (simulation.result, simulation.baseline)
    )
    assert ours < 1.01 * curve
    assert simulation.result.score.too_cold_kh <= 20 * 42 / 365


@pytest.mark.long
def test_three_free_hours_a_day_cost_no_more_than_by_the_time_switch():
    scenario = real_file(DATA.parent / "cases" / "tariff_free_window.toml")
    simulation = simulate(scenario, **real_files(2022, 2023), start="2023-01-16", days=14)
    assert simulation.result.score.net_cost <= simulation.baseline.score.net_cost
    assert simulation.result.score.too_cold_kh <= 20 * 14 / 365


@pytest.mark.long
def test_a_small_heat_pump_saves_without_the_element():
    period, settings = {"start": "2023-01-18", "days": 21}, {"heat_pump.scale": 0.45}
    simulation = simulate(**real_files(2022, 2023), **period, settings=settings)
    assert simulation.result.score.heater_kwh < 3
    assert simulation.saving_pct > 0


@pytest.mark.long
def test_hot_water_alone_costs_less_than_by_the_time_switch():
    """Standby is over a quarter of this bill, and no control changes it."""
    settings = {"hot_water.volume_l": 200, "heat_pump.part_load": "none"}
    period = {"start": "2023-06-01", "days": 92}
    simulation = simulate(**real_files(2022, 2023), **period, settings=settings)
    ours, theirs = simulation.result.score, simulation.baseline.score
    assert ours.net_cost < 0.99 * theirs.net_cost
    assert ours.hot_water_short_kh <= theirs.hot_water_short_kh + 1


@pytest.mark.parametrize("strategy", ["sc-mpc", "price-threshold", "tc-mpc"])
@pytest.mark.parametrize("zone_c", [None, 15])
def test_no_strategy_leaves_a_cold_house_unheated(strategy, zone_c):
    settings = {
        "run.step_minutes": 30,
        "unit.accepts": "temperature",
        "initial.zone_temp_c": zone_c,
    }
    period = {"start": "2023-03-25", "days": 2}
    trace = simulate(
        "old-house", **period, strategy=strategy, settings=settings, baseline=False
    ).trace
    assert (trace["zone_temp_c"] - trace["zone_min_c"])[48:].min() > -0.5


def test_the_estimator_never_restarts_for_a_flow_that_jumps(files):
    settings = {"tank.volume_l": 0, "run.step_minutes": 15}
    real = DisturbanceKalmanFilter._restart
    with patch.object(DisturbanceKalmanFilter, "_restart", autospec=True, side_effect=real) as spy:
        simulate("old-house", **files, days=2, strategy="sc-mpc", settings=settings, baseline=False)
    assert spy.call_count == 1


def test_a_step_has_the_strictest_upper_limit_of_its_minutes(files):
    window = {"start": "22:30", "end": "23:30", "max_temp_c": 20.5}
    scenario = load_scenario(None, {"data": files, "comfort.schedule": [window]})
    truth = load_inputs(scenario).truth
    info = truth.known_at(load_inputs(scenario).span.start_s)  # at 01:00 local time
    ahead = HorizonDataBuilder(scenario)(
        PerfectForesight(truth).forecast(info, 3600, 24), info.now_s
    )
    assert np.flatnonzero(ahead.zone_max_c == 20.5).tolist() == [21, 22]


def test_the_bound_may_use_a_large_allowance_and_is_not_undercut(files):
    settings = {
        "plant.model": "matched",
        "forecast.foresight": "perfect",
        "comfort.too_cold_kh_per_year": 2000,
    }
    runs = compare(**files, settings=settings, strategies=["bound", "economic"]).strategies
    bound, economic = (runs[name].score for name in ("bound", "economic"))
    assert bound.net_cost < economic.net_cost
    assert 0.5 < bound.too_cold_kh / (2000 * 6 / 365) <= 1


def test_a_run_says_when_the_unit_was_left_alone():
    curve = {"cold_tank_temp_c": 33, "mild_tank_temp_c": 23, "accepts": "curve_offset"}
    settings = {"unit": curve, "comfort.min_temp_c": 19}  # so that the house needs no heat
    simulation = simulate(start="2023-07-10", days=2, settings=settings, baseline=False)
    assert simulation.trace["is_left_alone"].all()
    assert simulation.trace["set_curve_offset_k"].isna().all()
    assert any("In 48 of 48 steps economic left the unit alone" in n for n in simulation.notices)


@pytest.mark.parametrize(
    ("price_minutes", "settings", "step_minutes"),
    [
        (15, {}, 15),
        (30, {}, 30),
        (60, {}, 60),
        (15, {"run.step_minutes": 60}, 60),
        (15, {"tariff.billing": "hourly"}, 60),
        (60, {"tariff.grid_fees": [{"start": "00:30", "end": "05:30", "price_per_kwh": 0.01}]}, 30),
    ],
)
def test_the_step_is_the_tariffs_unless_it_is_set(tmp_path, price_minutes, settings, step_minutes):
    files, hourly = write_files(winter(3), tmp_path), winter(3)["price_eur_mwh"]
    prices = hourly.resample("15min").ffill()
    prices += prices.index.minute // price_minutes
    files["prices"] = write_csv(prices.to_frame(), tmp_path / "quarters.csv")
    simulation = simulate(**files, days=1, settings=settings, baseline=False)
    assert len(simulation.trace) == 24 * 60 / step_minutes
    assert simulation.result.scenario.step_s == 60 * step_minutes
