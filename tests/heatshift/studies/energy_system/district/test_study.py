"""`heatshift study district`."""

import json
import re
from dataclasses import replace
from itertools import product

import pandas as pd
import pytest

from heatshift import HeatshiftError
from heatshift.studies.energy_system.district.cases import DistrictVariant, build_cases, tree
from heatshift.studies.energy_system.district.settings import DistrictScenario
from heatshift.studies.energy_system.district.study import DispatchJob, district_study, tree_study
from heatshift.studies.energy_system.inputs import load_study, load_study_inputs
from heatshift.studies.runner import ResultCache, Runner, in_this_process

from energy_system_cases import solve_two_boilers
from support import flags, planned, rendered, run_command, winter, write_csv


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
        solve_two_boilers(demand, **given)


def test_a_value_smaller_than_its_optimality_gaps_gives_a_warning(tmp_path):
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
    now, later = build_cases(scenario, load_study_inputs(scenario, ("source",)), variants)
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
