import numpy as np
import pytest

from heatshift import load_scenario, simulate
from heatshift.simulation.saving_estimate import estimate_saving

from support import winter, write_files

CURVE = {"cold_tank_temp_c": 38, "mild_tank_temp_c": 27, "zone_temp_c": 21}


@pytest.fixture(scope="module", params=[0, 200], ids=["heating", "with hot water"])
def week(request, tmp_path_factory):
    """The last six of eight days in a house that is 10 % off its model, under each control.

    It has no buffer, so the trace's tank is what the flow's sensor reads.
    """
    files = write_files(winter(8), tmp_path_factory.mktemp("data"))
    scenario = load_scenario(
        None,
        {"data": files, "unit": CURVE, "tank.volume_l": 0, "hot_water.volume_l": request.param},
    )
    names = "economic", "left-alone"
    return scenario, {n: simulate(scenario, strategy=n, baseline=False).trace[48:] for n in names}


def test_it_is_near_the_true_saving(week):
    scenario, traces = week
    true_pct = 100 * (1 - traces["economic"]["cost"].sum() / traces["left-alone"]["cost"].sum())
    found = estimate_saving(scenario, traces["economic"])
    assert true_pct > 8
    assert found.saving_pct == pytest.approx(true_pct, abs=4)
    assert found.left_alone_zone_c == pytest.approx(
        traces["left-alone"]["zone_temp_c"].mean(), abs=0.3
    )
    assert "not a measurement" in found.sentence
    assert "assumed" not in found.sentence


@pytest.mark.parametrize(
    "error", [{}, {"house.heat_loss_kw_k": 0.25}, {"house.internal_gains_kw": 0}]
)
@pytest.mark.parametrize("meter_factor", [1, 1.3])
def test_no_error_of_heat_loss_or_cop_passes_for_a_saving(week, error, meter_factor):
    scenario, traces = week
    trace = traces["left-alone"].eval(f"electricity_kwh = electricity_kwh * {meter_factor}")
    assert abs(estimate_saving(load_scenario(scenario, error), trace).saving_pct) < 3.5


def test_it_works_without_heat_meter_or_flow_temperature_and_says_if_the_curve_is_assumed(week):
    scenario, traces = week
    trace = traces["economic"].assign(heat_kwh=np.nan, tank_temp_c=np.nan, hot_water_kwh=np.nan)
    found = estimate_saving(load_scenario(scenario, {"unit": {}}), trace)
    assert 0 < found.saving_pct < 30
    assert "only assumed" in found.sentence


def test_there_is_none_for_two_days_a_long_gap_or_an_unheated_house(week):
    scenario, trace = week[0], week[1]["economic"]
    blind = trace.assign(zone_temp_c=trace["zone_temp_c"][24:])
    unheated = trace.assign(heat_kwh=0.0, electricity_kwh=0.0)
    assert [estimate_saving(scenario, t) for t in (trace[:48], blind, unheated)] == [None] * 3
