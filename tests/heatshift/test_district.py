"""`heatshift study district`."""

import json
import re
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

from heatshift import HeatshiftError
from heatshift.studies.energy_system.district.cases import (
    DistrictCase,
    DistrictVariant,
    cases_of,
    chosen_variants,
    tree,
)
from heatshift.studies.energy_system.district.model import DispatchModel
from heatshift.studies.energy_system.district.settings import DistrictScenario
from heatshift.studies.energy_system.district.study import DispatchJob, district_study, tree_study
from heatshift.studies.energy_system.district.unit_limits import unit_limits_of
from heatshift.studies.energy_system.district.verification import faults
from heatshift.studies.energy_system.inputs import load_study, load_study_inputs
from heatshift.studies.runner import ResultCache, Runner, in_this_process

from support import (
    START_S,
    flags,
    planned,
    real_file,
    real_files,
    rendered,
    run_command,
    winter,
    write_csv,
)

FUELS = {"cheap": {"price_per_mwh": 10}, "dear": {"price_per_mwh": 50}}
STORE = {"capacity_mwh": 100, "loading_mw": 100, "unloading_mw": 100}
PUMP = {
    "source": "river",
    "compressor_mw": 2,
    "cop": 3,
    "rated_c": [10, 90, 55],
    "refrigerant": "butane",
}


def tiny(demand, cheap=None, store=None, mode=None, spot=0, temps_c=(10, 90, 55), **settings):
    """Two boilers of 10 MW, whose heat costs 10 and 50. Electricity costs 30 more than spot."""
    boiler = {"capacity_mw": 10, "efficiency": 1}
    units = {"cheap": boiler | {"fuel": "cheap"} | (cheap or {}), "dear": boiler | {"fuel": "dear"}}
    parts = {"units": units, "fuels": FUELS, "heat_pumps": {"river": PUMP}}
    parts |= {"years": {"2016": {"co2_per_t": 0}}, "store": store and STORE | store}
    changes = {f"district.{key}": value for key, value in (parts | settings).items()}
    district, spot = (
        load_study(DistrictScenario, None, changes).district,
        np.zeros(len(demand)) + spot,
    )
    variant = DistrictVariant("2016", bool(store), "river" if mode else "none", mode)
    temps_c = np.array([0 * spot + row for row in temps_c])
    return DistrictCase(
        district, variant, START_S, 1.0, np.array(demand, float), spot + 30, spot, temps_c
    )


def solved(*arguments, **more):
    return DispatchJob(tiny(*arguments, **more))()


CHP = {"efficiency": 0.5, "electric_efficiency": 0.4}
DEARER = {"variable_per_mwh": 60}


@pytest.mark.parametrize(
    ("demand", "given", "cheap_mw", "cost"),
    [
        pytest.param([4, 12], {}, [4, 10], 240, id="balance and capacity"),
        pytest.param(
            [4, 6],
            {"cheap": {"min_load": 0.5}, "cycle_below_minimum": False},
            [0, 6],
            260,
            id="least load",
        ),
        pytest.param([4, 6], {"cheap": {"min_load": 0.5}}, [4, 6], 100, id="a demand below it"),
        pytest.param([2, 8], {"cheap": DEARER | {"must_run": 0.3}}, [2, 3], 600, id="must run"),
        pytest.param(
            [8],
            {"cheap": DEARER | {"must_run": 0.3, "min_load": 0.4}},
            [0],
            400,
            id="must run below the least load",
        ),
        pytest.param(
            [2, 0, 5],
            {"cheap": {"start_cost": 250, "min_load": 0.1}, "cycle_below_minimum": False},
            [0, 0, 0],
            350,
            id="starts",
        ),
        pytest.param(
            [2, 0, 5],
            {"cheap": {"start_cost": 100, "min_load": 0.1}, "cycle_below_minimum": False},
            [0, 0, 5],
            250,
            id="one start",
        ),
        pytest.param([2, 5, 4], {"cheap": {"ramp_per_mw": 60}}, [2, 4, 4], 270, id="ramps"),
        pytest.param([5, 5], {"cheap": CHP, "spot": [-40, 50]}, [0, 5], 150, id="revenue"),
        pytest.param(
            [5],
            {"cheap": {"fixed_per_mw": 7}, "store": {"fixed_per_mwh": 2}},
            [5],
            320,
            id="fixed costs",
        ),
        pytest.param(
            [0, 14], {"store": {"efficiency": 0.8}}, [6.25, 10], 162.5, id="both efficiencies"
        ),
        pytest.param([0, 14], {"store": {"loss_pct_per_h": 50}}, [8, 10], 180, id="losses"),
        pytest.param(
            [9, 14],
            {"store": {"capacity_mwh": 0.5, "loss_pct_per_h": 2}},
            [9.5, 10],
            370.5,
            id="size",
        ),
        pytest.param([0, 14], {"store": {"loading_mw": 3}}, [3, 10], 180, id="loading"),
        pytest.param(
            [0, 14],
            {"store": {"unloading_mw": 2, "efficiency": 0.8}},
            [3.125, 10],
            231.25,
            id="unloading",
        ),
        pytest.param([14, 0], {"store": {"capacity_mwh": 9}}, [10, 0], 300, id="it starts empty"),
        pytest.param(
            [1],
            {"store": {"capacity_mwh": 9}, "cheap": CHP, "spot": 50},
            [1],
            -20,
            id="and ends so",
        ),
        pytest.param(
            [2, 3],
            {
                "store": {"capacity_mwh": 9},
                "cheap": {"min_load": 0.5},
                "cycle_below_minimum": False,
            },
            [5, 0],
            50,
            id="a store for the least load",
        ),
    ],
)
def test_by_hand(demand, given, cheap_mw, cost):
    found = solved(demand, **given)
    assert found["hourly"]["heat_mw"]["cheap"] == pytest.approx(cheap_mw, abs=1e-6)
    assert found["bound"] <= found["cost"] == pytest.approx(cost)


def test_fuel_tax_and_emissions_by_hand():
    gas = {"price_per_mwh": 20, "fee_per_mwh": 1, "tax_per_mwh": 3, "co2_t_mwh": 0.2}
    years = {"2016": {"co2_per_t": 10, "fuel_per_mwh": {"cheap": 9}}}
    given = {"fuels": FUELS | {"cheap": gas}, "years": years}
    assert solved([9], {"efficiency": 0.9}, **given)["cost"] == pytest.approx(10 * (13 + 2))
    chp = solved([9], CHP, **given)
    assert (chp["cost"], chp["co2_t"], chp["heat_co2_t"]) == pytest.approx((18 * 12, 3.6, 2))


@pytest.mark.parametrize(
    ("mode", "demand", "given", "pump_mw"),
    [
        ("flexible", [20, 20], {"spot": [0, 121]}, [6, 0]),
        ("inflexible", [8, 5], {"spot": 999}, [6, 5]),
        ("flexible", [19], {"temps_c": (20, 100, 65)}, [2 * (3 + 0.387 - 0.159 - 0.046)]),
        ("flexible", [19] * 4, {"temps_c": ([2, 3.4, 4.5, 6], 90, 55)}, [0, 0, 2.78715, 5.6904]),
        ("inflexible", [19] * 2, {"temps_c": ([5.9, 6], 90, 55)}, [0, 5.66]),
        ("inflexible", [9, 10], {"cheap": {"must_run": 0.5}, "spot": 999}, [0, 5]),
        (
            "inflexible",
            [6.5],
            {"cheap": {"min_load": 0.2}, "units.dear.min_load": 0.2, "spot": 999},
            [4.5],
        ),
    ],
    ids=["price", "must run", "COP", "fade-out", "cut-off", "after the waste", "it makes way"],
)
def test_the_heat_pump_by_hand(mode, demand, given, pump_mw):
    found = solved(demand, mode=mode, **given)
    assert found["hourly"]["heat_mw"]["river"] == pytest.approx(pump_mw)


@pytest.mark.parametrize(
    ("demand", "given", "message"),
    [
        ([5, 23, 21], {}, "in 2 h, by 4.0 MWh in all. It is short by 3 MW at 2023-01-02 01:00 UTC"),
        ([19, 23], {"store": {"capacity_mwh": 9}}, "in 1 h, by 2.0 MWh"),
        (
            [1],
            {"cheap": {"min_load": 0.5}, "units.dear.min_load": 0.5, "cycle_below_minimum": False},
            "cannot run so low",
        ),
    ],
)
def test_a_demand_that_cannot_be_met_gets_its_hours_and_shortfall(demand, given, message):
    with pytest.raises(HeatshiftError, match=re.escape(message)):
        solved(demand, **given)


def boilers(*units):
    """Each by its capacity, least load and must-run. The earlier ones are dearer."""
    return {
        f"u{n}": {"fuel": "dear", "efficiency": 1, "variable_per_mwh": -n}
        | dict(zip(("capacity_mw", "min_load", "must_run"), unit, strict=True))
        for n, unit in enumerate(units)
    }


@pytest.mark.parametrize(
    ("demand", "units", "heat_mw"),
    [
        (10.5, [(10, 0.2, 1), (10, 0.3, 0.5)], [7.5, 3]),
        (10.5, [(10, 0, 1), (5, 0.6, 0), (0.2, 0, 0)], [7.5, 3, 0]),
        (7, [(5, 0.3, 1), (5, 0.1, 0.5), (10, 0.6, 0)], [5, 2, 0]),
    ],
)
def test_must_run_gives_way_only_as_far_as_it_has_to(demand, units, heat_mw):
    found = solved([demand], units=boilers(*units))["hourly"]["heat_mw"]
    assert [mw for (mw,) in found.values()] == pytest.approx(heat_mw)


def test_must_run_never_makes_a_portfolio_fail_or_disagree_with_the_check():
    random, count = np.random.default_rng(0), 0
    for _ in range(40):
        units = [(random.uniform(2, 10), *random.choice([0, 0.3, 0.6, 1], 2)) for _ in range(3)]
        units, demand = np.array(units).tolist(), random.uniform(1, 12, 2)
        try:
            solved(demand, units=boilers(*((mw, least, 0) for mw, least, _ in units)))
        except HeatshiftError:
            continue
        count += solved(demand, units=boilers(*units), mode="inflexible")["cost"] > 0
    assert count > 25


def test_windows_carry_the_state_and_fill_the_store_for_a_peak_beyond_them():
    days = {"solver.window_days": 1, "solver.kept_days": 1}
    found = solved([19.5] * 95 + [60], {"start_cost": 100}, {"capacity_mwh": 50}, **days)
    assert found["units"]["cheap"]["starts"] == 1
    assert found["cost"] == pytest.approx(100 + 960 * 10 + (95 * 19.5 + 60 - 960) * 50)


def test_a_window_leaves_no_more_in_the_store_than_can_be_given_off():
    days, store = {"solver.window_days": 1, "solver.kept_days": 1}, {"efficiency": 0.9}
    found = solved([5] * 24 + [0.1] * 24, CHP, store, spot=[99] * 24 + [0] * 24, **days)
    assert found["hourly"]["store"]["level_mwh"][-1] == 0


@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_of_all_on_and_off_patterns_lies_between_bound_and_cost(seed):
    random = np.random.default_rng(seed)
    demand, spot = random.uniform(3, 10, 72), random.normal(-20, 30, 72)
    solver = {"window_days": 1, "kept_days": 1, "window_gap_pct": 0, "wanted_gap_pct": 0}
    unit = CHP | {"min_load": 0.3, "start_cost": 150}
    found, best = solved(demand, unit, spot=spot, solver=solver), [0, np.inf]
    for mw, price in zip(demand, 20 - 0.8 * spot, strict=True):
        running = min(price * mw, 3 * price + 50 * (mw - 3))
        best = [min(best) + 50 * mw, min(best[0] + 150, best[1]) + running]
    assert found["bound"] - 1e-6 <= min(best) <= found["cost"] + 1e-6
    assert found["gap_pct"] < 1.5


@pytest.mark.parametrize(
    ("part", "name", "change", "message"),
    [
        ("heat_mw", "dear", 0.1, "does not balance"),
        ("heat_mw", "cheap", 9, "cheap is outside"),
        ("is_on", "cheap", -1, "cheap is outside"),
        ("heat_mw", "river", -1, "river gives less than it must"),
        ("store", "level_mwh", 1, "does not follow"),
        ("store", "loading_mw", 200, "store is outside"),
        ("store", "level_mwh", 1, "not empty"),
        ("is_on", "dear", 1, "it costs"),
    ],
)
def test_the_check_finds_each_kind_of_fault(part, name, change, message):
    case = tiny(
        [9, 9], store={"loss_pct_per_h": 1}, mode="inflexible", **{"units.dear.start_cost": 5}
    )
    found = DispatchJob(case)()
    found["hourly"][part][name][1] += change
    assert any(message in text for text in faults(case, cost=found["cost"], **found["hourly"]))


def two_weeks(name, start, **settings):
    data = real_files(2016) | {"demand": real_file("district_heat_flensburg_2016.csv")}
    period = {"data": data, "run.start": start, "run.days": 14, "district.scale_demand": True}
    scenario = load_study(DistrictScenario, name, period | settings)
    setting = load_study_inputs(scenario, ("demand",))
    return cases_of(scenario, setting, chosen_variants(scenario.district))[0]


@pytest.mark.parametrize(("name", "start"), [("city-1", "2016-03-14"), ("city-2", "2016-10-03")])
@pytest.mark.long
def test_on_two_weeks_the_windows_come_within_half_a_percent_of_one_programme(name, start):
    works = unit_limits_of(case := two_weeks(name, start))
    highs_mwh = np.append(np.full(len(case.demand_mw) - 1, works.store.capacity_mwh), 0)
    whole = DispatchModel(works, slice(0, None), (0 * highs_mwh, highs_mwh), mip_rel_gap=0.001)
    whole.programme.set_bounds(whole.state(0), 0, 0)
    best, found = whole.programme.solve(), DispatchJob(case)()
    # Even without the fixed costs, which no schedule changes.
    assert best.bound - 1 <= found["cost"] - works.fixed_cost <= 1.005 * best.bound
    assert found["bound"] - works.fixed_cost <= best.cost + 1


def test_a_time_limit_gives_a_schedule_and_its_gap(files, tmp_path):
    settings = {"data": files, "district.solver.time_limit_s": 1e-6, "district.mode": "flexible"}
    study = planned(DistrictScenario, district_study, settings, tmp_path)
    assert 0 <= study.results["flexible"]["gap_pct"] < 10
    assert "The time limit was reached" in study.warnings[-1]


def test_a_value_smaller_than_its_gaps_is_called_so(tmp_path):
    same = load_study(DistrictScenario).district.flexible.model_dump()
    settings = {"district.inflexible": same, "run.start": "2023-03-01", "run.days": 2}
    study = planned(DistrictScenario, district_study, settings, tmp_path, "city-2")
    assert not study.results["value"]["is_proven"]
    assert "smaller than the gaps" in study.warnings[-1]


@pytest.mark.long
def test_the_tree_has_108_scenarios_and_40_pairs(tmp_path):
    day = {"run.start": "2023-07-03", "run.days": 1}
    scenarios = [load_study(DistrictScenario, name, day) for name in DistrictScenario.presets()]
    study = tree_study(scenarios, Runner(in_this_process, ResultCache(tmp_path)))
    assert study.failures == []
    assert [len(table) for table in study.tables.values()] == [108, 40]
    assert [len(tree(one.district)) for one in scenarios] == [32, 32, 32, 12]
    for value in study.results["values"]:
        assert sum(value["from"].values()) == pytest.approx(value["value"])
        assert value["low"] <= value["value"] <= value["high"]


def test_2030_stretches_the_prices_and_a_file_stands_for_the_river(files, tmp_path):
    river = write_csv(winter(6)["temp_c"].rename("river_degC") + 8, tmp_path / "river.csv")
    scenario = load_study(DistrictScenario, None, {"data": files | {"source": river}})
    variants = [
        DistrictVariant(*given, "flexible")
        for given in product(("2016", "2030"), [True], ["river"])
    ]
    now, later = cases_of(scenario, load_study_inputs(scenario, ("source",)), variants)
    assert now.spot_per_mwh == pytest.approx(winter(6)["price_eur_mwh"].to_numpy())
    assert now.buying_per_mwh == pytest.approx(now.spot_per_mwh + 27.19)
    assert (later.spot_per_mwh.mean(), later.spot_per_mwh.std()) == pytest.approx((60, 30))
    assert later.temps_c[0] == pytest.approx(winter(6)["temp_c"].to_numpy() + 8.5)
    assert (set(now.temps_c[2]), set(later.temps_c[2])) == ({60}, {55})
    assert DispatchJob(now).key != DispatchJob(replace(now, temps_c=later.temps_c)).key


def test_a_portfolio_of_ones_own_gives_a_pair_tables_and_a_page(files, tmp_path):
    text = run_command("study", "district", "city-3", "--preset").stdout
    (tmp_path / "mine.toml").write_text(text.replace("Gas CHP", "<b>Ours"), "utf-8")
    write_csv((30 - winter(6)["temp_c"]).rename("heat_mw"), tmp_path / "demand.csv")
    words = "mine.toml --demand=demand.csv --extension=Wastewater --jobs=1 --out=out --json"
    found = json.loads(
        run_command("study", "district", *words.split(), *flags(files), cwd=tmp_path).stdout
    )
    assert found["inflexible"]["cost"] - found["flexible"]["cost"] == found["value"]["value"] > 0
    assert found["flexible"]["gap_pct"] < 1
    table = pd.read_csv(tmp_path / "out" / "dispatch-flexible.csv")
    made_mw = table.filter(like="heat_").sum(axis=1) + table["store_unloading_mw"]
    assert list(made_mw - table["store_loading_mw"]) == pytest.approx(list(table["demand_mw"]))
    page = rendered(tmp_path / "out" / "report.html", tmp_path)
    assert page.count('class="plot-container') == 4
    assert "<b>Ours" not in page


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "capacity_mw = 70",
            "capacity_mv = 70",
            "line 16: unknown key district.units.gas-chp.capacity_mv",
        ),
        ("min_load = 0.15", "min_load = 15", "line 19: district.units.gas-chp.min_load = 15"),
        ('"gas"', '"oil"', "the fuel of gas-chp is oil, which is not defined; take gas, biomass"),
        ('extension = "river"', 'extension = "air"', "take river, wastewater"),
        ("efficiency = 0.5", "efficiency = 0.91", "add up to over"),
        ("capacity_mwh", "size_mwh", "district.store.capacity_mwh is missing"),
        ("demand_mwh = 180_000", "", "add it, or --demand FILE"),
    ],
)
def test_a_mistake_in_a_portfolio_is_named(tmp_path, old, new, message):
    text = DistrictScenario.presets()["city-3"].read_text("utf-8")
    (path := tmp_path / "mine.toml").write_text(text.replace(old, new, 1), "utf-8")
    with pytest.raises(HeatshiftError, match=re.escape(message)):
        planned(DistrictScenario, district_study, {}, tmp_path, path)
