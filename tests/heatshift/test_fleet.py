"""`heatshift study fleet` and `power-to-heat`, and the rule for one house."""

import json
import re
from datetime import time

import numpy as np
import pandas as pd
import pytest

from forecast.information_set import PublicationSchedule
from heatshift import HeatshiftError, simulate
from heatshift.studies.energy_system.fleet import simulation
from heatshift.studies.energy_system.fleet.households import (
    Group,
    Households,
    Needs,
    SharedInputs,
    Stores,
    mean_ahead,
)
from heatshift.studies.energy_system.fleet.optimum import best_course
from heatshift.studies.energy_system.fleet.settings import FleetScenario
from heatshift.studies.energy_system.fleet.simulation import (
    ChunkJob,
    FleetControl,
    is_sunny,
    room_for_pv,
)
from heatshift.studies.energy_system.fleet.study import fleet_study
from heatshift.studies.energy_system.inputs import load_study, load_study_inputs
from heatshift.studies.energy_system.power_to_heat.model import (
    PowerAbsorbed,
    PowerToHeatScenario,
    wind_factor,
)
from heatshift.studies.energy_system.power_to_heat.study import power_to_heat_study

from support import (
    BERLIN,
    START_S,
    planned,
    rendered,
    run_command,
    winter,
    write_csv,
    write_files,
)


def one_household(demand, residual=0.0, heating=0.0, heat_pump=False):
    """Two stores of 4 kWh without losses, empty at first, with 3 kWh a step of power."""
    stores = Stores(*(np.full((2, 1), v) for v in (4.0, 3.0, 0.0, 1.0, 0.0)), np.array([heat_pump]))
    water, heating, residual = (np.zeros(len(demand)) + v for v in (demand, heating, residual))
    demand_kwh = np.column_stack([water, heating])[..., None]
    return stores, Needs(residual[:, None], demand_kwh, np.ones_like(demand_kwh))


def heat(mode, stores, needs, cheap=()):
    sunny, tops_kwh = is_sunny(stores, needs, 0.25), room_for_pv(stores, needs, 0.25)
    is_cheap = np.isin(np.arange(len(sunny)), cheap)
    return (
        FleetControl(stores, mode).heat_kwh(needs.demand_kwh, sunny, tops_kwh, is_cheap)[..., 0].T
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


def test_one_heat_pump_serves_needs_before_it_stores():
    found = heat("rule", *one_household([1, 0, 0], heating=[1.5, 0, 0], heat_pump=True), [0, 1, 2])
    assert found.tolist() == [[1.5, 3, 0.5], [1.5, 0, 2.5]]


@pytest.mark.parametrize(
    ("household", "meter"),
    [
        (one_household([0, 0, 3, 1]), [3, 1, 0, 0]),
        (one_household([0, 0, 3, 1], residual=[0, -3, 0, 0]), [1, 0, 0, 0]),
        (one_household([0, 0, 2, 0], heating=[0, 0, 1, 1], heat_pump=True), [3, 1, 0, 0]),
        (one_household([5, 0, 0, 0]), [3, 2, 0, 0]),
    ],
    ids=["power", "own PV", "one heat pump", "lag"],
)
def test_the_optimum_by_hand(household, meter):
    _, net_kwh = best_course(*household, np.arange(1.0, 5), 5.0, np.zeros(2))
    assert net_kwh == pytest.approx(meter)


def test_the_mean_price_takes_in_tomorrows_only_once_they_are_out():
    spot, midnight_s = np.repeat([1.0, 25.0], 24), START_S - 3600
    means = mean_ahead(spot, midnight_s, 3600, PublicationSchedule(BERLIN, time(13)))
    assert list(means[[0, 12, 13, 23]]) == [1, 1, 14, 24]
    assert mean_ahead(spot, midnight_s, 3600, None)[12] == 13


def area_of(files, **settings):
    scenario = load_study(FleetScenario, None, {"data": files} | settings)
    return SharedInputs.of(scenario, load_study_inputs(scenario))


def test_the_rule_sees_nothing_of_later_days(tmp_path):
    table, loads = winter(5), []
    other = table.copy()
    other.iloc[84:, 0], other.iloc[84:, 2] = -50, 0  # prices out at hour 60, and the sun
    for name, data in ("one", table), ("other", other):
        area = area_of(write_files(data, tmp_path / name))
        job = ChunkJob(area, (Group(0, range(9), 5.0),), np.ones((1, 1)))
        loads.append(np.array(job()["load_w"]["rule"][0]))
    assert list(loads[0][: 4 * 60]) == list(loads[1][: 4 * 60])
    assert list(loads[0][: 4 * 84]) != list(loads[1][: 4 * 84])


def test_households_differ_and_have_their_types_needs_on_average():
    area = area_of({}, **{"run.step_minutes": 60})
    needs = Households(area, [Group(3, range(200), 0.0)]).needs(slice(None))
    yearly_kwh = np.vstack([needs.residual_kwh.sum(axis=0), needs.demand_kwh.sum(axis=0)])
    standby_kwh = 8.76 * 20 * 2 * (110 / 300) ** (2 / 3)
    assert yearly_kwh.mean(axis=1) == pytest.approx([1748, 1200 + standby_kwh, 101 * 75], rel=0.05)
    assert yearly_kwh[0].std() == pytest.approx(0.2 * 1748, rel=0.25)
    assert needs.residual_kwh.sum(axis=1).max() < 0.5 * needs.residual_kwh.max(axis=0).sum()


def test_the_preset_is_the_papers_fleet(files):
    area = area_of(files)
    counts = np.zeros((2, 3))
    for job in simulation.chunk_jobs(area):
        for group, weights in zip(job.groups, job.weights.T, strict=True):
            kinds = [1, group.pv_kwp == 5, group.pv_kwp == 2.5]
            counts += len(group.numbers) * np.outer(weights, kinds)
    assert counts.tolist() == [[3048, 43, 0], [3048, 83, 262]]


def test_the_accounts_add_up_whatever_the_chunks(files, tmp_path, monkeypatch):
    settings = {"data": files, "fleet.scale": 0.05}
    whole = planned(FleetScenario, fleet_study, settings, tmp_path / "whole")
    monkeypatch.setattr(simulation, "CHUNK", 50)
    parts = planned(FleetScenario, fleet_study, settings, tmp_path / "parts")
    types, load = whole.tables.values()
    pd.testing.assert_frame_equal(parts.tables["fleet.csv"], types, atol=1e-3)
    pd.testing.assert_frame_equal(parts.tables["load.csv"], load, atol=0.005)
    assert (types["sample_optimum_gain"] >= types["sample_rule_gain"].clip(0) - 1e-6).all()
    each = types["customer_surplus"] + types["supplier_surplus"]
    assert whole.results["surplus"] == pytest.approx(each @ types["households"])
    assert whole.results["target_cost_per_household"]["10"] == pytest.approx(
        8.1109 * whole.results["surplus_per_household"], rel=1e-4
    )
    assert whole.results["peak_kw"]["rule"] == load["base_rule_kw"].max()


def test_the_surpluses_by_hand():
    accounts = {"on_off": [100, 50, 2], "own_use": [80, 30, 3], "rule": [80, 20, 1]}
    found = simulation.surpluses(
        load_study(FleetScenario).fleet, {m: np.array(v) for m, v in accounts.items()}
    )
    assert found == pytest.approx((20 * 0.2008 - 30 * 0.06, 10 * 0.06 + 2))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"fleet.types.3.heating_kw": 0.3},
            r"DW-4 cannot meet .* 2023-01-02 .* heating is [\d.]+ kWh",
        ),
        ({"fleet.types.3.heating_kw": 0}, "DW-4 has no power"),
        ({"fleet.scale": 1000}, "more than 1,000,000"),
        ({"fleet.heater_water_c": [70, 40]}, "the empty and then the full"),
        ({"data.all_in": True}, "needs spot prices"),
    ],
)
def test_a_fleet_that_cannot_be_is_refused(files, tmp_path, settings, message):
    with pytest.raises(HeatshiftError, match=message):
        planned(
            FleetScenario, fleet_study, {"data": files, "fleet.scale": 0.01} | settings, tmp_path
        )


@pytest.mark.parametrize(("name", "plots"), [("fleet", 3), ("power-to-heat", 1)])
def test_the_commands_run_on_the_built_in_year_and_give_a_page(tmp_path, name, plots):
    words = "--start=2023-05-01 --days=3 --set=fleet.scale=0.02 --jobs=1 --out=out --json"
    found = json.loads(run_command("study", name, *words.split(), cwd=tmp_path).stdout)
    assert found["synthetic_prices"]
    assert found == json.loads((tmp_path / "out" / "summary.json").read_text())
    page = rendered(tmp_path / "out" / "report.html", tmp_path)
    assert page.count('class="plot-container') == plots
    assert "Prices are synthetic" in page


def test_power_to_heat_by_hand():
    """Limited by the wind, by the plant, and by the demand."""
    intake = PowerAbsorbed.of(
        np.array([0, 0, 1.0]), np.array([1.0, 9, 9]), np.array([6.0, 6, 4]), 2
    )
    assert (list(intake.pv_kwh), list(intake.wind_kwh)) == ([0, 0, 1], [1, 3, 1])
    price = np.array([1.0, 5, 2])
    assert intake.heat_and_saving(2, price, price - 0.5, False) == (12, 3.5 - 1.5 + 2.5 + 2)
    assert intake.heat_and_saving(2, price, price - 0.5, True) == (6, 3.5 + 2.5 + 2)


def test_the_wind_is_scaled_over_all_the_weather_so_that_days_differ(tmp_path):
    assert wind_factor(np.array([0, 1.0, 3, 30]), (1 + 189 / 1701) / 4) == pytest.approx(2)
    hours = []
    for day in "2023-01-03", "2023-07-03":
        settings = {"run.start": day, "run.days": 2, "power_to_heat.with_fleet": False}
        study = planned(PowerToHeatScenario, power_to_heat_study, settings, tmp_path)
        hours.append(study.results["full_load_hours"])
    assert max(hours) > 1.2 * min(hours)


@pytest.fixture
def steady(tmp_path):
    """Half of the wind's power at 29.36 €/MWh, and a demand of 400 kW."""
    table = winter(2).assign(price_eur_mwh=29.36, capacity_factor=0.5, heat_mw=0.4)
    names = {"wind": "capacity_factor", "demand": "heat_mw"}
    own = {role: write_csv(table[name], tmp_path / f"{role}.csv") for role, name in names.items()}
    return {"data": write_files(table, tmp_path) | own, "power_to_heat.with_fleet": False}


def test_savings_have_the_papers_margins(steady, tmp_path):
    cases = planned(PowerToHeatScenario, power_to_heat_study, steady, tmp_path).tables
    rows = cases["power-to-heat.csv"].query(
        "wind_mw == 1 and plant_kw == 500 and heat_cost_per_mwh == 40"
    )
    assert list(rows["heat_mwh"]) == pytest.approx([0.4 * 8760] * 8)
    # The first columns of Tables 6, 9, 7 and 10, and of 11 and 12, over their 1,040.5 MWh.
    theirs = np.array([11_071, -19_499, 16_117, -14_452, 11_060, 13_584]) / 1040.5
    ours = (rows["saving"] / rows["heat_mwh"]).iloc[[0, 1, 2, 3, 5, 7]]
    assert list(ours) == pytest.approx(theirs, abs=0.002)
    assert rows["target_cost_10_years"].iloc[0] == pytest.approx(8.1109 * 10.64 * 3504, rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"power_to_heat.wind_file_rating": 0.2},
            "has 0.5 at 2023-01-02 00:00 UTC, outside 0 to 0.2",
        ),
        ({"data.wind": []}, "add --wind FILE"),
    ],
)
def test_wind_that_is_missing_or_too_high_is_refused(steady, tmp_path, settings, message):
    with pytest.raises(HeatshiftError, match=re.escape(message)):
        planned(PowerToHeatScenario, power_to_heat_study, steady | settings, tmp_path)


@pytest.mark.usefixtures("plant_in_process")
def test_the_rule_for_one_house_fills_the_tank_in_cheap_hours_and_keeps_it_warm(tmp_path):
    table = winter(4)
    is_cheap = table.index.hour.isin([2, 3])
    files = write_files(table.assign(price_eur_mwh=np.where(is_cheap, 50, 100)), tmp_path)
    tanks_c = []
    for threshold in (0.7, 0.4):
        settings = {"control.price_threshold": threshold, "forecast.foresight": "perfect"}
        run = simulate(
            strategy="price-threshold", settings=settings, baseline=False, **files
        ).result
        assert (run.score.fallback_steps, run.score.too_cold_kh < 1) == (0, True)
        tanks_c.append(run.trace["tank_temp_c"][table.index.hour == 4][1:].mean())
    assert tanks_c[0] > tanks_c[1] + 5
