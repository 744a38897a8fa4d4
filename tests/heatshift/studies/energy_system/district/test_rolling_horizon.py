"""The rolling-horizon solution and its lower bound."""

import numpy as np
import pytest

from heatshift.studies.energy_system.district.cases import build_cases, chosen_variants
from heatshift.studies.energy_system.district.model import DispatchModel
from heatshift.studies.energy_system.district.settings import DistrictScenario
from heatshift.studies.energy_system.district.study import DispatchJob, district_study
from heatshift.studies.energy_system.district.unit_limits import unit_limits_of
from heatshift.studies.energy_system.inputs import load_study, load_study_inputs

from energy_system_cases import CHP, solve_two_boilers
from support import planned, real_file, real_files


def test_windows_carry_the_state_and_fill_the_store_for_a_peak_beyond_them():
    days = {"solver.window_days": 1, "solver.kept_days": 1}
    found = solve_two_boilers([19.5] * 95 + [60], {"start_cost": 100}, {"capacity_mwh": 50}, **days)
    assert found["units"]["cheap"]["starts"] == 1
    assert found["cost"] == pytest.approx(100 + 960 * 10 + (95 * 19.5 + 60 - 960) * 50)


def test_a_window_leaves_no_more_in_the_store_than_can_be_discharged():
    days, store = {"solver.window_days": 1, "solver.kept_days": 1}, {"efficiency": 0.9}
    found = solve_two_boilers([5] * 24 + [0.1] * 24, CHP, store, spot=[99] * 24 + [0] * 24, **days)
    assert found["hourly"]["store"]["level_mwh"][-1] == 0


@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_of_all_on_and_off_patterns_lies_between_bound_and_cost(seed):
    random = np.random.default_rng(seed)
    demand, spot = random.uniform(3, 10, 72), random.normal(-20, 30, 72)
    solver = {"window_days": 1, "kept_days": 1, "window_gap_pct": 0, "wanted_gap_pct": 0}
    unit = CHP | {"min_load": 0.3, "start_cost": 150}
    found, best = solve_two_boilers(demand, unit, spot=spot, solver=solver), [0, np.inf]
    for mw, price in zip(demand, 20 - 0.8 * spot, strict=True):
        running = min(price * mw, 3 * price + 50 * (mw - 3))
        best = [min(best) + 50 * mw, min(best[0] + 150, best[1]) + running]
    assert found["bound"] - 1e-6 <= min(best) <= found["cost"] + 1e-6
    assert found["gap_pct"] < 1.5


def two_weeks(name, start, **settings):
    data = real_files(2016) | {"demand": real_file("district_heat_flensburg_2016.csv")}
    period = {"data": data, "run.start": start, "run.days": 14, "district.scale_demand": True}
    scenario = load_study(DistrictScenario, name, period | settings)
    inputs = load_study_inputs(scenario, ("demand",))
    return build_cases(scenario, inputs, chosen_variants(scenario.district))[0]


@pytest.mark.parametrize(("name", "start"), [("city-1", "2016-03-14"), ("city-2", "2016-10-03")])
@pytest.mark.long
def test_on_two_weeks_the_windows_come_within_half_a_percent_of_a_single_milp(name, start):
    limits = unit_limits_of(case := two_weeks(name, start))
    highs_mwh = np.append(np.full(len(case.demand_mw) - 1, limits.store.capacity_mwh), 0)
    whole = DispatchModel(limits, slice(0, None), (0 * highs_mwh, highs_mwh), mip_rel_gap=0.001)
    whole.lp.set_bounds(whole.state(0), 0, 0)
    best, found = whole.lp.solve(), DispatchJob(case)()
    # Even without the fixed costs, which no schedule changes.
    assert best.bound - 1 <= found["cost"] - limits.fixed_cost <= 1.005 * best.bound
    assert found["bound"] - limits.fixed_cost <= best.cost + 1


def test_a_time_limit_gives_a_schedule_and_its_gap(files, tmp_path):
    settings = {"data": files, "district.solver.time_limit_s": 1e-6, "district.mode": "flexible"}
    study = planned(DistrictScenario, district_study, settings, tmp_path)
    assert 0 <= study.results["flexible"]["gap_pct"] < 10
    assert "The time limit was reached" in study.warnings[-1]
