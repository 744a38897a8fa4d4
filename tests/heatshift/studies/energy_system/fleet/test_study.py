"""`heatshift study fleet`, and the report of `power-to-heat`, which runs the same fleet."""

import json

import pandas as pd
import pytest

from heatshift import HeatshiftError
from heatshift.studies.energy_system.fleet import simulation
from heatshift.studies.energy_system.fleet.settings import FleetScenario
from heatshift.studies.energy_system.fleet.study import fleet_study

from support import planned, rendered, run_command


def test_the_accounts_add_up_whatever_the_chunks(files, tmp_path, monkeypatch):
    settings = {"data": files, "fleet.scale": 0.05}
    whole = planned(FleetScenario, fleet_study, settings, tmp_path / "whole")
    monkeypatch.setattr(simulation, "CHUNK_SIZE", 50)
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
def test_an_infeasible_fleet_is_refused(files, tmp_path, settings, message):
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
