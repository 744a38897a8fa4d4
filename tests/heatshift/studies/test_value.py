import json
import re

import numpy as np
import pandas as pd
import pytest

from heatshift import HeatshiftError, load_scenario, value_study
from heatshift.inputs.loading import load_inputs
from heatshift.simulation.experiment import Experiment
from heatshift.simulation.metrics import Score
from heatshift.studies.value.appraisal import VariantResult
from heatshift.studies.value.design import Choices, Design, Variant
from heatshift.studies.value.report import verdict

from support import flags, rendered, run_command, winter


def design_of(settings, **choices):
    scenario = load_scenario(None, settings)
    return scenario, Design(scenario, load_inputs(scenario), Choices(**choices))


def test_by_default_one_thing_changes_at_a_time_but_strategy_and_foresight_together(files):
    _, design = design_of({"data": files})
    reference, *others = design.variants
    assert reference == Variant("own", 800, "economic", "forecast", "vat")
    changes = pd.Series([" ".join(sorted(v.differs_in(reference))) for v in others])
    assert changes.value_counts().to_dict() == {
        "strategy": 5,
        "foresight strategy": 5,
        "tariff": 5,
        "tank_l": 2,
        "devices": 2,
        "foresight": 1,
        "house": 1,
    }
    assert len(design_of({"data": files}, full=True)[1].variants) == 2 * 3 * 6 * 2 * 6
    bigger = design.settings(Variant("own", 6400, "economic", "forecast", "vat"))
    assert bigger["tank.loss_kw_k"] == pytest.approx(4 * 0.003)


def test_the_tariffs_are_made_from_the_users_own(files):
    scenario, design = design_of({"data": files}, strategies=(), tanks_l=(), houses={})
    prices = {}
    for variant in design.variants:
        changed = load_scenario(scenario, design.settings(variant))
        prices[variant.tariff] = Experiment(changed, load_inputs(changed)).truth.price_per_kwh
    spot = winter(6)["price_eur_mwh"].to_numpy() / 1000
    assert prices["spot"] == pytest.approx(spot)
    assert prices["charges"] == pytest.approx(spot + 0.09)
    assert prices["fixed-levy"] == pytest.approx(spot + 0.15)
    assert prices["dynamic-levy"] == pytest.approx(spot + 0.09 + 0.06 * spot / spot.mean())
    assert prices["vat"] == pytest.approx(1.19 * (spot + 0.15))
    assert len(np.unique(prices["time-of-use"].round(8))) == 2
    assert prices["time-of-use"].mean() == pytest.approx(prices["vat"].mean(), rel=1e-4)


def test_without_spot_prices_only_the_users_tariff_is_studied(files):
    settings = {"data.weather": files["weather"], "tariff": {"kind": "fixed", "price_per_kwh": 1}}
    _, design = design_of(settings)
    assert {variant.tariff for variant in design.variants} == {"own"}
    assert "Only your own tariff" in design.notices[0]
    with pytest.raises(HeatshiftError, match="add --prices"):
        design_of(settings, tariffs=("spot",))
    with pytest.raises(HeatshiftError, match="--strategies: 'mpc' is not one of sc-mpc, tc-mpc"):
        design_of(settings, strategies=("mpc",))


def variant_result(tank_l, cost, too_cold_kh=10.0):
    def score(cost, cold_kh=10.0):
        zero = dict.fromkeys(Score.__dataclass_fields__, 0)
        return Score(**zero | {"cost": cost, "currency": "EUR", "too_cold_kh": cold_kh})

    variant = Variant("own", tank_l, "economic", "forecast", "own")
    return VariantResult(variant, score(cost, too_cold_kh), score(700), score(660), 1.0, 20.0)


@pytest.mark.parametrize(
    ("own", "larger", "sentence"),
    [
        (600, 601, "The controller pays back in 5 years; a larger tank never pays back."),
        (
            650,
            400,
            "The controller does not pay back in its 10 years of life; "
            "a larger tank (2,000 l) pays back in 7 years.",
        ),
        (
            690,
            600,
            "The controller never pays back; "
            "a larger tank does not pay back in its 20 years of life.",
        ),
    ],
)
def test_the_verdict_says_whether_controls_and_a_larger_tank_pay_back(own, larger, sentence):
    results = [variant_result(800, own), variant_result(200, 500), variant_result(2000, larger)]
    assert verdict(results, load_scenario().value)[0] == sentence


def test_a_saving_bought_with_a_cold_house_is_called_so():
    assert (
        "too cold" in verdict([variant_result(800, 500, too_cold_kh=25)], load_scenario().value)[1]
    )


def test_the_study_adds_up_resumes_and_draws_its_page(files, tmp_path):
    out = tmp_path / "value"
    lists = ["--houses=", "--tanks=2000", "--strategies=sc-mpc", "--foresights=", "--tariffs=spot"]
    command = [
        "study",
        "value",
        *flags(files),
        "--days=3",
        "--jobs=1",
        *lists,
        "--out",
        out,
        "--json",
    ]
    done = run_command(*command, "--set=name=<b>mine")
    assert done.returncode == 0, done.stderr
    summary, table = json.loads(done.stdout), pd.read_csv(out / "value.csv")
    assert len(table) == len(summary["variants"]) == 4
    assert "scaled to a year" in summary["warnings"][0]
    assert table.eval("curve_cost - cost - saving").abs().max() < 1e-6
    assert table.eval("efficiency + price_response - saving").abs().max() < 1e-6
    assert table["net_present_value"].tolist() == pytest.approx(
        7.7217 * table["saving"] - 400, rel=1e-4
    )
    alone = json.loads(run_command("simulate", *flags(files), "--days=3", "--json").stdout)
    assert table["saving_pct"][0] == pytest.approx(alone["saving_pct"])
    (tank,) = summary["tanks"]
    assert tank["investment"] == 1.2 * 1200
    assert tank["saving"] == pytest.approx(
        table["cost"][0] - table.query("tank_l == 2000")["cost"].item()
    )
    page = rendered(out / "report.html", tmp_path)
    assert re.search('<p class="verdict">The controller [^<]*; a larger tank', page)
    assert re.search("<text [^>]*>Price response</text>", page)
    assert "<b>mine" not in page

    runs = sorted((out / "runs").iterdir())
    runs[0].unlink()
    again = run_command(*command, "--set=value.controls_cost=100")
    assert f"{len(runs) - 1} finished runs were taken" in again.stderr
    cheaper = json.loads(again.stdout)["variants"][0]
    assert cheaper["net_present_value"] == pytest.approx(table["net_present_value"][0] + 300)

    lists = {"tanks_l": np.array([2000]), "strategies": "sc-mpc", "tariffs": ["spot"]}
    result = value_study(**files, days=3, houses=[], foresights=(), **lists, cache=out / "runs")
    assert result.reused_runs == len(runs)
    assert result.table["saving"].tolist() == [row["saving"] for row in summary["variants"]]
    assert result.table["payback_years"].dtype == float
    assert len(result.figures) == page.count('class="plot-container')
