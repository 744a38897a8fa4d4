import json

import numpy as np
import pandas as pd
import pytest

from heatshift import sensitivity
from heatshift.studies.population.homes import draw_home
from heatshift.studies.sensitivity import bootstrap_total

from study_support import plot_count
from support import flags, run_command, winter, write_files


def test_the_bootstrap_interval_has_its_nominal_coverage():
    random = np.random.default_rng(0)
    intervals = [bootstrap_total(random.normal(1, 2, (1, 280))) for _ in range(200)]
    assert 0.89 < np.mean([low < 280 < high for _, low, high in intervals]) < 0.99
    assert bootstrap_total(np.zeros((3, 10))) == (0, 0, 0)
    by_seed = bootstrap_total(np.array([[1.0], [2.0], [3.0]]) * np.ones(70))
    assert by_seed.low < 100 < by_seed.mean == 140 < 180 < by_seed.high


def test_no_error_costs_nothing_and_a_large_one_costs_money(tmp_path):
    files, out = write_files(winter(10), tmp_path / "data"), tmp_path / "out"
    data = flags(files)
    grid = [
        "--kind",
        "temperature",
        "--sizes",
        "4",
        "--biases",
        "",
        "--scales",
        "0,1",
        "--seeds",
        2,
    ]
    done = run_command(
        "sensitivity", *data, "--plant-model", "matched", *grid, "--jobs=1", "--out", out, "--json"
    )
    summary = json.loads(done.stdout)
    points = {(point["varied"], point["level"]): point for point in summary["points"]}
    assert list(points) == [
        ("scale", 0),
        ("scale", 1),
        ("own", 1),
        ("size", 8),
        ("persistence_h", 2),
    ]
    assert set(points["scale", 0]["saving_share_pct"].values()) == {100}
    large = points["size", 8]
    assert large["runs"] == 2
    assert (
        0 < large["extra_cost"]["low"] < large["extra_cost"]["mean"] < large["extra_cost"]["high"]
    )
    perfect, curve = (
        s["cost"] - s["stored_heat_credit"] for s in (summary["perfect"], summary["baseline"])
    )
    share = 100 * (curve - large["net_cost"]["mean"]) / (curve - perfect)
    assert large["saving_share_pct"]["mean"] == pytest.approx(share)
    assert "Perfect foresight saves" in summary["verdict"]
    assert "100 %" in done.stderr
    assert len(pd.read_csv(out / "sensitivity.csv")) == 5
    assert plot_count(out, tmp_path) == 4

    result = sensitivity(
        **files,
        plant_model="matched",
        kinds="temperature",
        sizes=np.array([4]),
        biases=(),
        scales=range(2),
        seeds=np.int64(2),
        cache=out / "runs",
    )
    assert result.reused_runs == len(list((out / "runs").iterdir()))
    assert result.to_dict() == summary
    assert result.table["extra_cost_mean"][3] == large["extra_cost"]["mean"]
    assert len(result.figures) == 4


def test_over_drawn_homes_each_row_is_that_homes_own_study(files):
    grid = dict.fromkeys(("kinds", "sizes", "biases", "persistence_h"), ())
    options = {**files, **grid, "scales": [1], "days": 1, "jobs": 1}
    result = sensitivity(homes=2, **options)
    alone = sensitivity(draw_home(2, "reporting").scenario, **options)
    assert result.table["home"].tolist() == [1, 2]
    assert result.table["net_cost_mean"][1] == alone.table["net_cost_mean"][0]
    assert f"{result.table['extra_cost_mean'].mean() + 0:.2f} €".lstrip("-") in result.verdict[1]
