"""The trial's schedule, and its analysis on made-up houses whose saving is known."""

import json

import numpy as np
import pandas as pd
import pytest

from heatshift import load_scenario, simulate
from heatshift.control.trial import evaluate, has_control

from support import run_command

SCENARIO = load_scenario(None, {"trial.block_days": 3})


def hours(days):
    return pd.date_range("2023-01-02", periods=24 * days, freq="h", tz="Europe/Berlin").tz_convert(
        "UTC"
    )


def sides(scenario, times):
    return np.array([has_control(scenario, time.timestamp()) for time in times], dtype=float)


def house(days, seed=0, saving=0.1, noise=0.05, stored_kwh=0.0, block_days=3):
    """It uses a kWh for each 10 K·h of heating, and its weather and prices drift over days.

    With `stored_kwh`, the unit keeps the room 1 K warmer, which takes that much after a change.
    """
    scenario, times = (
        load_scenario(None, {"seed": seed, "trial.block_days": block_days}),
        hours(days),
    )
    draw, side = np.random.default_rng(seed), sides(scenario, times[::24]).repeat(24)
    weather, price, gains = (
        np.convolve(draw.standard_normal(days + 3), np.ones(4) / 2, "valid").repeat(24)
        for _ in range(3)
    )
    outdoor_c, price = 2 + 4 * weather, 0.3 * np.exp(0.2 * price)
    zone_c = (
        21
        - bool(stored_kwh)
        * pd.Series(side).rolling(12, min_periods=1).mean().shift(fill_value=side[0]).to_numpy()
    )
    kwh = (16 - outdoor_c).clip(0) / 10 * (1 - saving * side) + 1.4 * noise * gains
    kwh += stored_kwh * np.diff(zone_c, append=zone_c[-1])
    columns = {
        "side": side,
        "cost": price * kwh,
        "price_per_kwh": price,
        "outdoor_temp_c": outdoor_c,
    }
    steps = pd.DataFrame(
        columns | {"ghi_w_m2": 0.0, "zone_temp_c": zone_c, "zone_min_c": 20.5}, times
    )
    return scenario, steps


def test_each_side_has_one_block_of_every_pair_and_the_seed_draws_the_order():
    days = hours(243)[12::24][3:]  # the first pair begins on the fourth day
    drawn = sides(SCENARIO, days).reshape(-1, 2, 3)
    assert (drawn.std(axis=2) == 0).all()
    assert (drawn[:, 0] + drawn[:, 1] == 1).all()
    assert 10 < drawn[:, 0, 0].sum() < 30
    assert (sides(load_scenario(SCENARIO, {"seed": 1}), days) != drawn.ravel()).any()
    assert sides(load_scenario(), days).all()


def test_control_changes_hands_at_local_midnight_in_summer_time_too():
    times = hours(150)
    changes = times[1:][np.diff(sides(SCENARIO, times)) != 0]
    assert set(changes.tz_convert("Europe/Berlin").hour) == {0}


def test_the_interval_holds_the_true_saving_nineteen_times_in_twenty():
    results = [evaluate(*house(60, seed)) for seed in range(100)]
    assert 90 <= sum(r.low_pct < 10 < r.high_pct for r in results) < 100
    assert np.mean([r.saving_pct for r in results]) == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize("block_days", [1, 3])
def test_heat_that_the_other_side_has_stored_is_no_saving(block_days):
    scenario, steps = house(60, saving=0, noise=0, stored_kwh=8, block_days=block_days)
    ours, theirs = (steps["cost"][steps["side"] == side].mean() for side in (1, 0))
    result = evaluate(scenario, steps)
    assert (ours < 0.95 * theirs, result.saving_pct) == (True, pytest.approx(0, abs=0.1))


def test_comfort_is_told_for_both_sides():
    result = evaluate(*house(60, stored_kwh=8))
    assert (result.heatshift.mean_zone_c, result.heatshift.too_cold_kh_per_day) == (20, 12)
    assert (result.unit.mean_zone_c, result.unit.too_cold_kh_per_day) == (21, 0)


def test_a_day_without_its_meter_or_with_a_holiday_does_not_count():
    scenario, steps = house(60, noise=0)
    whole, day = evaluate(scenario, steps), slice(24 * 5, 24 * 6)
    for column in ("cost", "side"):
        broken = steps.copy()
        broken.iloc[day, broken.columns.get_loc("cost")] = 0
        broken.iloc[24 * 5 + 3 : 24 * 5 + 9, broken.columns.get_loc(column)] = np.nan
        result = evaluate(scenario, broken)
        assert (
            result.heatshift.days + result.unit.days == whole.heatshift.days + whole.unit.days - 1
        )
        assert result.saving_pct == pytest.approx(whole.saving_pct, abs=0.3)


def test_until_the_data_suffice_it_says_so_and_how_long_that_may_take():
    early, unclear = evaluate(*house(10)), evaluate(*house(30, saving=0.03, noise=0.1))
    assert (early.saving_pct, early.low_pct, early.days_to_go) == (None, None, 18)
    assert "needs about 18 more" in early.sentence
    assert unclear.low_pct < 0 < unclear.high_pct
    assert "cannot yet tell" in unclear.sentence
    assert "% more" in evaluate(*house(90, saving=-0.2, noise=0)).sentence


def test_a_simulated_trial_sends_nothing_on_the_units_days(files, plant_in_process):
    run = simulate(settings={"data": files, "trial.block_days": 1}, days=4, baseline=False)
    is_ours = run.trace["trial_side"] == 1
    assert 24 <= is_ours.sum() <= 72
    assert (run.trace["set_hp_heat_kw"].notna() == is_ours).all()
    assert "too few days" in run.verdict[0]


def test_the_command_reports_a_trial_in_its_json():
    done = run_command(
        "simulate",
        "--strategy=left-alone",
        "--days=40",
        "--no-baseline",
        "--set=trial.block_days=2",
        "--json",
    )
    trial = json.loads(done.stdout)["trial"]
    assert trial["low_pct"] < 0 < trial["high_pct"]
    assert trial["low_pct"] < trial["saving_pct"] < trial["high_pct"]
