"""The studies' Python calls: their arguments, and the planning studies from pandas objects."""

import re

import pandas as pd
import pytest

import heatshift
from heatshift import HeatshiftError, StudyResult, load_scenario

from support import winter

SEEDS = {"seed": [1, 2]}
TWO_HOUSES = [load_scenario(), load_scenario(None, {"house.heat_loss_kw_k": 0.3})]


@pytest.mark.parametrize(
    ("call", "arguments", "message"),
    [
        ("sweep", {"vary": "efficient-house"}, "vary is 'efficient-house'; give keys and"),
        ("sweep", {"vary": {}}, "give keys and their values"),
        ("sweep", {"vary": {"seed": 1}}, "vary['seed'] is 1; give a list"),
        ("sweep", {"vary": {"name": "abc"}}, "give a list"),
        ("sweep", {"vary": {"seed": []}}, "one or more values"),
        ("sweep", {"vary": {"seed": [1], "Seed": [2]}}, "names seed twice"),
        ("sweep", {"vary": {"tank.volume": [1]}}, "did you mean tank.volume_l"),
        ("sweep", {"vary": SEEDS, "scenario": 5}, "scenario is 5"),
        ("sweep", {"vary": SEEDS, "settings": ["seed=1"]}, "settings is"),
        ("sweep", {"vary": SEEDS, "strategy": print}, "your own controller runs in compare"),
        ("sweep", {"vary": SEEDS, "baseline": "no"}, "True or False"),
        ("sweep", {"vary": SEEDS, "jobs": 1.5}, "a whole number of processes"),
        ("sweep", {"vary": SEEDS, "jobs": 0}, "give 1 or more"),
        ("sweep", {"vary": SEEDS, "cache": False}, "cache is False; give a path"),
        ("sensitivity", {"kinds": ["wind"]}, "wind is not known"),
        ("sensitivity", {"sizes": "1,2"}, "one of sizes is '1,2'; give a number"),
        ("sensitivity", {"scales": [float("nan")]}, "finite numbers"),
        ("sensitivity", {"seeds": [1, 2]}, "a whole number from 1 to 100"),
        ("backtest", {"progress": True}, "progress is True"),
        ("identify", {"log": [20, 21]}, "files, a service's folder or a DataFrame"),
        ("identify", {"log": "log.csv", "columns": "time=Date"}, "a dictionary of roles"),
        ("identify", {"log": "log.csv", "fit_days": "4"}, "fit_days is '4'"),
        ("value_study", {"strategies": [print]}, "give a name"),
        ("value_study", {"houses": TWO_HOUSES}, "two houses are called"),
        ("storage_study", {"scenario": load_scenario()}, "not a scenario of the storage study"),
        ("fleet_study", {"scale": -1}, "fleet.scale"),
        ("district_study", {"tree": True, "store": False}, "tries every store"),
        ("district_study", {"tree": True, "extension": "river"}, "tries every extension"),
    ],
)
def test_a_bad_argument_is_named_with_its_remedy(call, arguments, message):
    with pytest.raises(HeatshiftError, match=re.escape(message)):
        getattr(heatshift, call)(**arguments)


@pytest.fixture
def data():
    table = winter(2)
    return {"prices": table["price_eur_mwh"], "weather": table, "jobs": 1}


def constant(value, data):
    return pd.Series(value, data["prices"].index)


def assert_shows_itself(result):
    assert isinstance(result, StudyResult)
    assert result.figures
    assert "<table" in result._repr_html_()


def test_the_storage_study_takes_a_demand_and_its_own_scenario(data):
    result = heatshift.storage_study(demand=constant(10.0, data), hours=3, **data)
    assert result.table.loc[0, ["heat_mwh", "size_kwh"]].tolist() == pytest.approx([0.48, 30])
    assert_shows_itself(result)
    again = heatshift.storage_study(result.scenario)
    assert again.reused_runs == 1
    pd.testing.assert_frame_equal(again.table, result.table)


def test_the_fleet_study_has_a_row_for_each_type(data):
    result = heatshift.fleet_study(scale=0.01, foresight="perfect", **data)
    fleet = result.scenario.fleet
    assert fleet.scale == 0.01
    assert result.table["households"].tolist() == [fleet.count(kind) for kind in fleet.types]
    assert_shows_itself(result)


def test_the_power_to_heat_study_takes_wind_and_demand(data):
    series = {"wind": constant(0.5, data), "demand": constant(500.0, data)}
    settings = {"fleet.scale": 0.01, "forecast.foresight": "perfect"}
    result = heatshift.power_to_heat_study(**series, settings=settings, **data)
    assert result.results["full_load_hours"] == pytest.approx(0.5 * 8760)
    assert result.table["covered_pct"].between(0, 100 + 1e-9).all()
    assert_shows_itself(result)


def test_the_district_study_solves_a_pair_with_the_given_source(data):
    source = constant(9.0, data)
    result = heatshift.district_study(
        "city-1", extension="river", source_temp=source, year=2030, store=False, days=1, **data
    )
    assert set(result.table["mode"]) == {"flexible", "inflexible"}
    assert set(result.table["year"]) == {"2030"}
    assert set(result.tables["dispatch-flexible.csv"]["source_temp_c"]) == {9.5}  # 2030 is warmer
    assert_shows_itself(result)


def test_the_district_tree_has_both_years_of_one_portfolio(data):
    result = heatshift.district_study("village-1", tree=True, days=1, **data)
    assert set(result.table["year"]) == {"2016", "2030"}
    assert len(result.table) == len(result.to_dict()["scenarios"]) > 2
    assert "<table" in result._repr_html_()
