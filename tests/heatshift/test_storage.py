"""`heatshift study storage`."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from forecast.series import Series
from heatshift import HeatshiftError
from heatshift.inputs.builtin_year import SPAN_S, typical_weather
from heatshift.inputs.period import TimeRange
from heatshift.inputs.standard_profiles import heat_profile
from heatshift.scenario.model import Site
from heatshift.studies.energy_system.storage.model import (
    AnnualOptimum,
    Heating,
    SizesJob,
    StorageScenario,
    at_pv_share,
    rolling_heat_kwh,
)
from heatshift.studies.energy_system.storage.study import storage_study

from support import flags, planned, real_file, rendered, run_command, winter, write_csv

CHEAP_THEN_DEAR = np.array([1.0, 3.0])


@pytest.mark.parametrize(
    ("capacity", "flow", "kept", "size", "heat"),
    [
        (9, 9, 1.0, 9, [3, 0]),
        (9, 9, 0.5, 9, [5, 0]),
        (9, 9, 0.3, 9, [1, 2]),
        (9, 9, 1.0, 0.5, [1.5, 1.5]),
        (2.2, 9, 1.0, 9, [2.2, 0.8]),
        (9, 0.4, 1.0, 9, [1.4, 1.6]),
    ],
    ids=["all", "with losses", "losses too high", "size", "capacity", "flow"],
)
def test_two_hours_solved_by_hand(capacity, flow, kept, size, heat):
    heating = Heating(np.array([1.0, 2.0]), capacity, flow, kept)
    assert AnnualOptimum(heating, CHEAP_THEN_DEAR).heat_kwh(size) == pytest.approx(heat)


def test_a_negative_price_fills_the_store_and_throws_no_heat_away():
    optimum = AnnualOptimum(Heating(np.ones(2), 9, 9, 1.0), np.array([-1.0, -1.0]))
    assert optimum.heat_kwh(3).sum() == pytest.approx(5)


@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_the_thesis_own_variables_and_with_a_horizon_that_sees_all(seed):
    random, one = np.random.default_rng(seed), np.eye(30)
    demand, price, none = random.uniform(0, 1, 30), random.uniform(1, 3, 30), 0 * one
    # Direct heat, loading, unloading and the state of charge.
    balances = [[one, none, one, none], [none, -one, one, one - 0.98 * np.eye(30, k=-1)]]
    theirs = linprog(
        np.concatenate([price, price, np.zeros(60)]),
        np.hstack([one, one, none, none]),
        np.full(30, 1.1),
        np.block(balances),
        np.append(demand, np.zeros(30)),
        [(0, high) for high in (None, 0.6, 0.6, 2) for _ in range(30)],
    )
    heating = Heating(demand, 1.1, 0.6, 0.98)
    assert price @ AnnualOptimum(heating, price).heat_kwh(2) == pytest.approx(theirs.fun)
    costs = [price @ rolling_heat_kwh(heating, price, 2, steps) for steps in (1, 2, 30)]
    assert costs[0] == pytest.approx(price @ demand)
    assert costs[0] > costs[1] > costs[2] == pytest.approx(theirs.fun)


@pytest.mark.parametrize("sizes_h", [(0, 1, 2, 3), (0, 0.5)])
def test_enough_is_the_size_with_nearly_all_of_the_saving(sizes_h):
    heating, prices = Heating(np.array([0, 1.0, 1.0]), 9, 9, 1.0), {"": np.array([1.0, 3, 3])}
    found = SizesJob(heating, prices, sizes_h, 3)()["prices"][""]
    assert found["enough_h"] == pytest.approx(1.98, abs=0 if 2 in sizes_h else 0.35, rel=1e-6)
    assert found["costs"] == pytest.approx([6 - 2 * min(size, 2) for size in sizes_h])


def test_pv_moves_sunny_hours_down_the_merit_order_and_not_below_zero():
    spot = np.random.default_rng(0).normal(50, 10, 4000)
    sun = np.tile([0, 0, 0, 4.0], 1000)
    assert at_pv_share(spot, sun, 7, 7, 20) == pytest.approx(spot)
    change = at_pv_share(spot, sun, 0, 5, 20) - spot
    # Four times 5 % is one standard deviation of the residual load, and so of the price.
    assert np.median(change[sun > 0]) == pytest.approx(-10, abs=0.5)
    assert change[sun == 0] == pytest.approx(0)
    assert at_pv_share(spot - 45, sun, 0, 50, 20)[(spot > 45) & (sun > 0)].max() == 0


def test_a_profile_sums_to_its_year_follows_the_local_clock_and_a_week_gets_its_share():
    temp_c, year = typical_weather().temp_c, TimeRange(SPAN_S[0], 3600, 8760)
    kw = heat_profile("gba", temp_c, year, Site()).values
    assert kw.sum() == pytest.approx(1)
    week = heat_profile(
        "gba",
        temp_c.between(SPAN_S[0], SPAN_S[0] + 168 * 3600),
        TimeRange(SPAN_S[0], 3600, 168),
        Site(),
    )
    assert week.values[:167] == pytest.approx(kw[:167], rel=1e-3)
    days = heat_profile("efh", Series(0, 3600, np.zeros(10**6)), year, Site()).values
    assert days[:24].argmax() == days[24 * 180 :][:24].argmax() + 1


def test_the_thesis_case(tmp_path):
    prices = pd.read_csv(real_file("prices_de_2012.csv"), index_col=0).clip(lower=0)
    cold_k = (
        15 - pd.read_csv(real_file("weather_frankfurt_2012.csv"), index_col=0)["temp_c"]
    ).clip(0)
    prices.to_csv(tmp_path / "prices.csv")
    (50_000 * cold_k / cold_k.sum()).rename("heat_kw").to_csv(tmp_path / "demand.csv")
    words = "--prices=prices.csv --demand=demand.csv --hours=10 --set=storage.pv_shares_pct=[]"
    found = json.loads(
        run_command("study", "storage", *words.split(), "--json", cwd=tmp_path).stdout
    )
    assert (found["cost_without"], found["cost_with"]) == pytest.approx((1603.1, 1506.6), rel=1e-4)
    assert found["affordable_investment"] == pytest.approx(96.5 * 7.7217, rel=1e-3)


def test_a_file_of_ones_own_gives_tables_and_a_page(files, tmp_path):
    preset = run_command("study", "storage", "--preset").stdout
    (tmp_path / "mine.toml").write_text(preset.replace("Single-family", "=<b>Mine"))
    arguments = "mine.toml", *flags(files), "--set=storage.cop=Weather", "--jobs=1", "--out=out"
    done = run_command("study", "storage", *arguments, cwd=tmp_path)
    assert "scaled to a year" in done.stdout
    table = pd.read_csv(tmp_path / "out" / "storage.csv")
    assert (len(table), table["demand"][0]) == (50, "'=<b>Mine")
    assert table["annuity"][0] == pytest.approx(table["saving"][0] * 10 / 50 * 365 / 6)
    savings = pd.read_csv(tmp_path / "out" / "sizes.csv")["saving"].to_numpy().reshape(50, 11)
    assert np.diff(savings).min() > -1e-6
    assert np.diff(savings, 2).max() < 1e-6
    page = rendered(tmp_path / "out" / "report.html", tmp_path)
    assert page.count('class="plot-container') == 2
    assert "<b>Mine" not in page


@pytest.fixture
def study(files, tmp_path):
    def run(demand, **settings):
        demand = demand if isinstance(demand, str) else write_csv(demand, tmp_path / "demand.csv")
        data = files | {"demand": demand}
        settings = {"data": data, "storage.pv_shares_pct": []} | settings
        return planned(StorageScenario, storage_study, settings, tmp_path)

    return run


def demand_kw(days=6):
    return (20 - winter(days)["temp_c"]).rename("heat_kw")


def test_units_steps_and_spellings_give_one_result(study, tmp_path):
    clean, kw = study(demand_kw()).results, demand_kw()
    german = (kw / 1000).rename("Wärmebedarf [MW]").rename_axis("Zeit (UTC)").tz_localize(None)
    german.to_csv(path := tmp_path / "de.csv", sep=";", decimal=",", encoding="cp1252")
    quarters = kw.reindex(
        pd.date_range(kw.index[0], periods=576, freq="15min", name="time")
    ).ffill()
    for other in str(path), (quarters / 4).rename("demand_kwh"):
        assert study(other).results["cost_with"] == pytest.approx(clean["cost_with"])
    finer = study(kw, **{"run.step_minutes": 15}).results
    assert finer["cost_with"] == pytest.approx(clean["cost_with"], rel=0.003)
    assert study(kw[:48]).results["heat_mwh"] == pytest.approx(kw[:48].sum() / 1000)


@pytest.mark.parametrize(
    ("demand", "settings", "message"),
    [
        (demand_kw().shift(365, "D"), {}, "144 h of it have no match, the first at 2024-01-02"),
        (demand_kw(9), {}, "72 h of it have no match, the first at 2023-01-08"),
        (0 * demand_kw(), {}, "needs no heat"),
        (-demand_kw(), {}, "line 2: heat_kw is -"),
        (demand_kw().rename("demand"), {}, "--set data.demand_unit=kW"),
        (
            0 * demand_kw() + 10,
            {"storage.capacity_pct": 80},
            "first at 2023-01-02 00:00 UTC by 2 kW",
        ),
        (demand_kw(), {"storage.cop": "high"}, 'or "weather"'),
        (demand_kw(), {"storage.hour": 3}, "did you mean storage.hours?"),
        (demand_kw(), {"storage.categories.2.profile": "x"}, "storage.categories.2.profile = x"),
        (demand_kw(), {"storage.categories.10.name": "x"}, "categories is not a section"),
    ],
)
def test_a_mistake_is_named(study, demand, settings, message):
    with pytest.raises(HeatshiftError, match=re.escape(message)):
        study(demand, **settings)


def test_a_section_that_it_does_not_read_gets_a_notice(study):
    found = study(demand_kw(), **{"tank.volume_l": 300})
    assert found.notices == ["No effect on this study: [tank]."]
    assert "tank" not in found.to_dict()["scenario"]
