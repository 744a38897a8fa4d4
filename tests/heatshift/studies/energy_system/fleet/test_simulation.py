"""On/off control and Puchegger's rule, and the fleet's chunks and surpluses."""

import numpy as np
import pytest

from heatshift.studies.energy_system.fleet import simulation
from heatshift.studies.energy_system.fleet.households import Group
from heatshift.studies.energy_system.fleet.settings import FleetScenario
from heatshift.studies.energy_system.fleet.simulation import (
    ChunkJob,
    FleetControl,
    has_pv_surplus,
    max_levels_for_pv,
)
from heatshift.studies.energy_system.inputs import load_study

from energy_system_cases import one_household, shared_inputs_of
from support import winter, write_files


def heat(mode, stores, loads, cheap=()):
    sunny, max_levels_kwh = (
        has_pv_surplus(stores, loads, 0.25),
        max_levels_for_pv(stores, loads, 0.25),
    )
    is_cheap = np.isin(np.arange(len(sunny)), cheap)
    return (
        FleetControl(stores, mode)
        .heat_kwh(loads.demand_kwh, sunny, max_levels_kwh, is_cheap)[..., 0]
        .T
    )


def test_on_off_fills_an_empty_store_and_rests_until_it_is_empty():
    assert list(heat("on_off", *one_household([1] * 8))[0]) == [3, 3, 0, 0, 0, 0, 3, 3]


def test_supplier_fills_when_it_is_cheap_and_otherwise_gives_only_what_is_needed():
    assert list(heat("rule", *one_household([1] * 6), cheap=[1])[0]) == [1, 3, 0, 0, 1, 1]
    assert list(heat("rule", *one_household([7, 0, 0, 0]))[0]) == [3, 3, 1, 0]


def test_consumer_starts_at_a_quarter_of_its_power():
    assert list(heat("rule", *one_household([0, 0], residual=[-0.74, -0.75]))[0]) == [0, 3]


@pytest.mark.parametrize(("mode", "cheap"), [("rule", [0, 1]), ("own_use", [])])
def test_locked_leaves_room_for_the_sun(mode, cheap):
    """The sun brings 3 kWh while 1 is drawn, so the store holds at most 2 before it."""
    household = one_household([1] * 8, residual=[0, 0, -3, 0, 0, 0, 0, 0])
    assert list(heat(mode, *household, cheap)[0][:7]) == [3, 1, 3, 0, 0, 0, 0]


def test_one_heat_pump_serves_both_demands_before_it_charges():
    found = heat("rule", *one_household([1, 0, 0], heating=[1.5, 0, 0], heat_pump=True), [0, 1, 2])
    assert found.tolist() == [[1.5, 3, 0.5], [1.5, 0, 2.5]]


def test_the_rule_sees_nothing_of_later_days(tmp_path):
    table, loads_w = winter(5), []
    other = table.copy()
    other.iloc[84:, 0], other.iloc[84:, 2] = -50, 0  # prices out at hour 60, and the sun
    for name, data in ("one", table), ("other", other):
        shared = shared_inputs_of(write_files(data, tmp_path / name))
        job = ChunkJob(shared, (Group(0, range(9), 5.0),), np.ones((1, 1)))
        loads_w.append(np.array(job()["load_w"]["rule"][0]))
    assert list(loads_w[0][: 4 * 60]) == list(loads_w[1][: 4 * 60])
    assert list(loads_w[0][: 4 * 84]) != list(loads_w[1][: 4 * 84])


def test_the_preset_is_the_papers_fleet(files):
    shared = shared_inputs_of(files)
    counts = np.zeros((2, 3))
    for job in simulation.chunk_jobs(shared):
        for group, weights in zip(job.groups, job.weights.T, strict=True):
            kinds = [1, group.pv_kwp == 5, group.pv_kwp == 2.5]
            counts += len(group.numbers) * np.outer(weights, kinds)
    assert counts.tolist() == [[3048, 43, 0], [3048, 83, 262]]


def test_the_surpluses_by_hand():
    accounts = {"on_off": [100, 50, 2], "own_use": [80, 30, 3], "rule": [80, 20, 1]}
    found = simulation.surpluses(
        load_study(FleetScenario).fleet, {m: np.array(v) for m, v in accounts.items()}
    )
    assert found == pytest.approx((20 * 0.2008 - 30 * 0.06, 10 * 0.06 + 2))
