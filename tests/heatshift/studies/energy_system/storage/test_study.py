"""`heatshift study storage`."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from heatshift import HeatshiftError
from heatshift.studies.energy_system.storage.model import StorageScenario
from heatshift.studies.energy_system.storage.study import storage_study

from support import flags, planned, real_file, rendered, run_command, winter, write_csv


def test_the_single_family_case_of_2012_saves_six_percent(tmp_path):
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


def test_units_steps_and_csv_dialects_give_the_same_result(study, tmp_path):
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


def test_an_unused_section_gets_a_notice(study):
    found = study(demand_kw(), **{"tank.volume_l": 300})
    assert found.notices == ["No effect on this study: [tank]."]
    assert "tank" not in found.to_dict()["scenario"]
