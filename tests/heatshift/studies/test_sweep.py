import json
import subprocess
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from building import Tank
from heatshift import HeatshiftError, sweep
from heatshift.studies.sweep import Level, combinations_of, parse_variations

from study_support import plot_count
from support import flags, run_command, winter


def test_a_failed_run_is_reported_and_text_stays_text(files, tmp_path):
    vary = ["--vary", "tank.volume_l=500,-5", "--vary", "name==1+1"]
    done = run_command(
        "sweep", *flags(files), "--days", 1, *vary, "--jobs", 1, "--out", tmp_path / "out"
    )
    assert done.returncode == 1
    assert "Failed: tank.volume_l=-5, name==1+1: tank.volume_l = -5 is not allowed" in done.stderr
    table = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert table["cost"].notna().tolist() == [True, False]
    assert set(table["name"]) == {"'=1+1"}
    assert plot_count(tmp_path / "out", tmp_path) == 1
    typo = run_command("sweep", "--vary", "tank.volume=1,2")
    assert (typo.returncode, "did you mean tank.volume_l" in typo.stderr) == (2, True)


def test_variations_as_typed():
    assert parse_variations(['Control.Solvers=["piqp","daqp"], ["ipopt"]']) == {
        "control.solvers": [
            Level(["piqp", "daqp"], '["piqp","daqp"]'),
            Level(["ipopt"], '["ipopt"]'),
        ]
    }
    many = [f"key{n}=1,2,3,4,5" for n in range(9)]
    for texts, message in [([], "what to vary"), (["seed"], "KEY=A,B,C"), (many, "at most")]:
        with pytest.raises(HeatshiftError, match=message):
            combinations_of(parse_variations(texts))


@pytest.mark.parametrize(
    ("values", "expected", "cells"),
    [
        (range(2), [0, 1], [0, 1]),
        (np.array([0.5, 1.5, 0.5]), [0.5, 1.5], [0.5, 1.5]),
        (pd.Series([True, False]), [True, False], [True, False]),
        (np.array(["2023-01-03"], "datetime64[D]"), [date(2023, 1, 3)], ["2023-01-03"]),
        ([("piqp", "daqp")], [["piqp", "daqp"]], ['["piqp", "daqp"]']),
        (({"volume_l": np.int64(300)},), [{"volume_l": 300}], ['{"volume_l": 300}']),
        ([Path("a.csv"), None], ["a.csv", None], ["a.csv", None]),
    ],
)
def test_python_values_become_a_keys_values_and_cells_that_json_can_hold(values, expected, cells):
    levels = [combination["key"] for combination in combinations_of({"Key": values})]
    assert [level.value for level in levels] == expected
    assert json.dumps([level.cell for level in levels]) == json.dumps(cells)


def test_dates_sections_and_series_are_swept_into_a_table_of_numbers(tmp_path):
    data = winter(6)
    vary = {
        "data.prices": [data["price_eur_mwh"], data["price_eur_mwh"] + 100],
        "run.start": pd.date_range("2023-01-03", periods=1, tz="UTC"),
        "tank": [Tank(volume_l=300)],
        "seed": np.arange(1),
    }
    shared = {"weather": data, "days": 1, "foresight": "perfect", "plant_model": "matched"}
    result = sweep(vary, **shared, settings={"name": "<b>mine"}, baseline=False, jobs=1)
    table = result.table
    assert table["data.prices"].tolist() == ["Series 1", "Series 2"]
    assert table["net_cost"].tolist() == table.eval("cost - stored_heat_credit").tolist()
    assert table["cost"][1] > table["cost"][0]
    assert table.dtypes[["seed", "cost", "saving_pct"]].tolist() == [int, float, float]
    assert list(result.figures[0].data[0].y) == table["net_cost"].round(2).tolist()
    assert "2 rows" in repr(result)
    assert len(repr(result)) < 100
    html = result._repr_html_()
    assert "The cheapest is data.prices=Series 1" in html
    assert "&lt;b&gt;mine" in html
    result.save(tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text("utf-8")) == result.to_dict()


def test_a_script_without_a_main_guard_runs_once_and_sweeps_on_workers(files, tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import os, resource, sys\n"
        "import heatshift\n"
        "print('started')\n"
        "os.sched_getaffinity = lambda _: {0, 1}  # two workers on any computer\n"
        "result = heatshift.sweep({'seed': [1, 2]}, prices=sys.argv[1], weather=sys.argv[2],\n"
        "    days=1, foresight='perfect', plant_model='matched', baseline=False)\n"
        "print(result.failures, result.table['cost'].gt(0).sum())\n"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime > 0.2)\n"
    )
    command = [sys.executable, script, files["prices"], files["weather"]]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180)
    assert (done.stdout, done.stderr) == ("started\n[] 2\nTrue\n", "")
