import sys
from dataclasses import replace

import pandas as pd
import psutil
import pytest

import heatshift
from heatshift import HeatshiftError, compare, load_scenario, simulate
from heatshift.inputs.loading import load_inputs
from heatshift.simulation.baseline import baseline_tuning, tune_baseline
from heatshift.simulation.experiment import Experiment
from plant_link import Reading
from plant_sim.plant import SimulatedPlant
from plant_sim.wall_clock import WallClockPlant

from support import real_files, serving, winter, write_files

PERFECT = {"plant.model": "matched", "forecast.foresight": "perfect"}


def experiment_of(files, **settings):
    scenario = load_scenario(None, {"data": files, **settings})
    return Experiment(scenario, load_inputs(scenario))


def test_the_public_names_exist():
    assert all(getattr(heatshift, name).__name__ == name for name in heatshift.__all__)


def test_two_runs_agree_exactly_and_the_score_is_the_trace(files):
    first, second = simulate(**files), simulate(**files)
    pd.testing.assert_frame_equal(first.trace, second.trace, check_exact=True)
    assert first.to_dict() == second.to_dict()
    assert first.warnings == ()
    for run in (first.result, first.baseline):
        trace, score = run.trace, run.score
        assert trace["price_per_kwh"].to_numpy() == pytest.approx(
            (winter(6)["price_eur_mwh"] / 1000 + 0.15) * 1.19
        )
        assert score.cost == pytest.approx(trace["price_per_kwh"] @ trace["electricity_kwh"])
        assert run.monthly["cost"].sum() == pytest.approx(score.cost)
        assert score.spf == pytest.approx(score.heat_kwh / score.electricity_kwh)
        assert trace[["zone_temp_c", "tank_temp_c"]].iloc[0].tolist() == [21, 30]
        unexplained_kwh = trace.eval("heat_kwh + gains_kwh - losses_kwh - stored_kwh")
        assert unexplained_kwh.abs().sum() < 0.001 * score.heat_kwh
        assert 0.04 < score.stored_heat_credit / trace["stored_kwh"].sum() < 0.12
    net = [s.cost - s.stored_heat_credit for s in (first.result.score, first.baseline.score)]
    assert first.saving_pct == pytest.approx(100 * (net[1] - net[0]) / net[1])
    assert (
        simulate(**files, settings={"seed": 1}, baseline=False).result.score != first.result.score
    )


@pytest.mark.parametrize(
    ("settings", "local_hour", "prices_known_h"),
    [
        ({}, 12, 12),
        ({}, 13, 35),
        ({"tariff.pricing": "real-time"}, 7, 1),
        ({"run.step_minutes": 15, "plant.model": "matched"}, 12, 12),
    ],
)
@pytest.mark.usefixtures("plant_in_process")
def test_what_is_not_yet_known_changes_no_setpoint(tmp_path, settings, local_hour, prices_known_h):
    table, now = winter(64), 24 * 61 + local_hour - 1
    changed = table.copy()
    changed.iloc[now + prices_known_h :, 0] = 900.0
    changed.iloc[now + 1 :, 1] -= 12
    changed.iloc[now:, 2] += 300
    options = {"start": table.index[24 * 60], "days": 3, "baseline": False, "settings": settings}
    before, after = (
        simulate(**write_files(data, tmp_path / name), **options).trace.filter(like="set_")
        for name, data in (("before", table), ("after", changed))
    )
    time = table.index[now]
    pd.testing.assert_frame_equal(before[:time], after[:time], check_exact=True)
    assert not before[: table.index[now + 3]].equals(after[: table.index[now + 3]])


def test_the_tuned_curve_uses_its_allowance_and_the_link_gives_what_tuning_saw(files):
    experiment = experiment_of(files)
    score = simulate(experiment.scenario, strategy="curve").result.score
    assert score.net_cost == pytest.approx(tune_baseline(experiment).net_cost, rel=1e-9)
    assert 0.5 * experiment.limit_kh < score.too_cold_kh <= experiment.limit_kh + 1e-4
    assert experiment.limit_kh == pytest.approx(20 * 6 / 365)


@pytest.mark.parametrize("is_killed", [False, True])
def test_tuning_in_another_process_finds_the_same_curve_even_if_that_dies(
    files, monkeypatch, is_killed
):
    monkeypatch.setattr("heatshift.simulation.baseline.WORTH_A_PROCESS_H", 0)
    experiment, shares = experiment_of(files, **{"run.days": 2}), []
    children = set(psutil.Process().children())
    with baseline_tuning(experiment, shares.append, in_advance=True) as tuning:
        (worker,) = set(psutil.Process().children()) - children
        if is_killed:
            worker.kill()
        assert tuning() == tune_baseline(experiment)
    assert 0 < shares[0] < shares[10] < shares[-1] == 1
    assert not worker.is_running()


@pytest.mark.usefixtures("plant_in_process")
def test_each_strategy_is_best_at_its_own_objective_and_the_bound_below_all(tmp_path):
    one_cop = {"heat_pump.part_load": "none"}  # which the linear strategies assume
    comparison = compare(**write_files(winter(14), tmp_path), settings=PERFECT | one_cop)
    table = comparison.table.eval("net = cost - stored_heat_credit")
    assert list(table["net"].sort_values().index[:3]) == ["bound", "economic", "t-lift"]
    bound, economic, curve = table["net"][["bound", "economic", "curve"]]
    assert bound < economic < 1.015 * bound < 0.97 * curve
    assert table["net"]["tc-mpc"] < table["net"]["sc-mpc"]
    assert table["electricity_kwh"].idxmin() == "least-electricity"
    assert table.eval("cost / electricity_kwh").idxmin() == "least-price"
    assert table["too_cold_kh"].max() <= 20 * 14 / 365 + 1e-4
    assert len(table) == 10


def test_the_bound_moves_to_the_matched_plant_and_says_so(files):
    comparison = compare(**files, days=2, strategies=["bound", "economic"])
    assert [run.scenario.plant.model for run in comparison.strategies.values()] == [
        "matched",
        "detailed",
    ]
    assert "matched plant" in comparison.notices[-1]


@pytest.mark.usefixtures("plant_in_process")
def test_the_same_house_at_15_and_60_minutes_uses_the_same_energy(files):
    hourly, quarterly = (
        simulate(**files, settings=PERFECT | {"run.step_minutes": n}, baseline=False).result.score
        for n in (60, 15)
    )
    assert quarterly.steps == 4 * hourly.steps
    assert quarterly.heat_kwh == pytest.approx(hourly.heat_kwh, rel=0.005)
    # Four decisions an hour can do all that one can, and a little more.
    assert 0.985 * hourly.net_cost < quarterly.net_cost <= hourly.net_cost


@pytest.mark.usefixtures("plant_in_process")
def test_zero_error_gives_the_perfect_foresight_result_exactly(files):
    zero = {"forecast_error": {"price_scale": 0, "temp_scale": 0, "sun_scale": 0}}
    scaled, perfect = (
        simulate(**files, settings=settings, baseline=False).trace
        for settings in (zero, {"forecast.foresight": "perfect"})
    )
    pd.testing.assert_frame_equal(scaled, perfect, check_exact=True)


@pytest.mark.usefixtures("plant_in_process")
def test_a_heat_pump_too_small_gives_a_cold_house_and_a_warning(files):
    simulation = simulate(**files, settings={"heat_pump.scale": 0.15, "heater.power_kw": 0})
    assert simulation.result.score.too_cold_kh > 100
    assert simulation.result.score.fallback_steps == 0
    assert simulation.trace["set_hp_heat_kw"].min() > 1
    assert any("too small" in warning for warning in simulation.warnings)
    assert any("too cold" in warning for warning in simulation.warnings)


@pytest.mark.usefixtures("plant_in_process")
def test_the_house_recovers_from_a_cold_start(files):
    trace = simulate(**files, settings={"initial.zone_temp_c": 12}, baseline=False).trace
    assert trace["zone_temp_c"].iloc[0] == 12
    assert 19.7 < trace["zone_temp_c"][24:].min() <= trace["zone_temp_c"].max() < 22.2


def test_summer_has_no_saving_to_state():
    simulation = simulate(start="2023-07-10", days=3, settings={"comfort.min_temp_c": 19})
    score = simulation.result.score
    assert (score.heat_kwh, score.electricity_kwh) == (0, pytest.approx(72 * 0.025))  # on standby
    assert simulation.result.score.spf is simulation.saving_pct is None


def test_a_running_plant_gives_the_same_results_again_and_again(files):
    own = simulate(**files, days=2).to_dict()
    with serving(SimulatedPlant(experiment_of(files).plant_spec)) as address:
        assert [simulate(**files, days=2, plant=address).to_dict() for _ in range(2)] == [own] * 2
        with pytest.raises(HeatshiftError, match="clock is at 2023-01-02 00:00 UTC"):
            simulate(**files, start="2023-01-04", plant=address)
        with pytest.raises(HeatshiftError, match="same --plant-model"):
            simulate(**files, settings=PERFECT, plant=address)
        other = simulate("efficient-house", **files, days=2, plant=address)
        assert any("not the one" in warning for warning in other.warnings)


class Bare(SimulatedPlant):
    """A plant that knows only the core of the protocol."""

    def describe(self):
        return {"clock": "simulated", "accepts": ["power"]}

    def measure(self):
        return Reading(super().measure().measurement)

    def apply(self, setpoint, hold_s):
        return super().apply(replace(setpoint, emitter_kw=None), hold_s)


def test_a_bare_plant_is_kept_warm_and_scored_from_its_sensors(files):
    with serving(Bare(experiment_of(files).plant_spec)) as address:
        simulation = simulate(**files, plant=address)
    assert simulation.baseline is simulation.result.score.starts is None
    assert simulation.trace["zone_temp_c"].min() >= 19.7
    assert simulation.result.score.cost == pytest.approx(
        simulate(**files).result.score.cost, rel=0.03
    )
    assert len(simulation.notices) == 2


def test_a_plant_on_the_wall_clock_is_refused(files):
    with (
        serving(WallClockPlant(experiment_of(files).plant_spec)) as address,
        pytest.raises(HeatshiftError, match="--clock simulated"),
    ):
        simulate(**files, plant=address)


def test_the_run_says_which_solver_stood_in(files, monkeypatch):
    monkeypatch.setitem(sys.modules, "piqp", None)
    simulation = simulate(**files, days=1, baseline=False)
    assert simulation.notices == ("The solver piqp does not load here, so ipopt is used.",)
    assert simulation.result.score.fallback_steps == 0


@pytest.mark.long
def test_2023_on_the_detailed_plant_beats_the_time_switch_within_the_comfort_limit():
    simulation = simulate(**real_files(2022, 2023))
    result, baseline = simulation.result.score, simulation.baseline.score
    assert result.steps == 8760
    assert simulation.saving_pct >= 2.5  # docs/results.md has the measured figure
    assert result.too_cold_kh <= 20
    assert 19 < baseline.too_cold_kh <= 20.001
    assert result.fallback_steps < 0.001 * result.steps
    assert list(simulation.result.monthly.index.month) == list(range(1, 13))


@pytest.mark.usefixtures("plant_in_process")
@pytest.mark.long
def test_2023_with_perfect_foresight_is_close_to_the_bound():
    comparison = compare(**real_files(2023), settings=PERFECT, strategies=["economic", "bound"])
    economic, bound = (run.score for run in comparison.strategies.values())
    assert bound.net_cost < economic.net_cost <= 1.015 * bound.net_cost
    assert economic.too_cold_kh < 5
    assert 15 < bound.too_cold_kh <= 20  # it uses its allowance
    assert economic.heat_kwh == pytest.approx(9000, rel=0.15)
