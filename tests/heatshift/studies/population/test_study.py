import json
import subprocess
import sys

import pytest

import heatshift
from heatshift import HeatshiftError
from heatshift.studies.jobs import RunJob


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("population")
    options = ["--homes=2", "--days=1", "--seeds=reporting", "--foresight=perfect", "--jobs=1"]
    command = [sys.executable, "-m", "heatshift", "population", *options, "--json", "--out", folder]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert json.loads(printed) == json.loads((folder / "summary.json").read_text())
    return folder


def test_a_written_home_gives_the_same_scores_when_it_is_run_alone(out):
    summary = json.loads((out / "summary.json").read_text())
    worst = summary["homes"][0]
    alone = heatshift.compare(
        out / f"home-{worst['home']:03}.toml", strategies=["economic", "curve", "left-alone"]
    )
    costs = {run.name: run.score.net_cost for run in alone.runs}
    assert worst["net_cost"] == pytest.approx(costs["economic"])
    for name in "curve", "left-alone":
        saving_pct = 100 * (1 - costs["economic"] / costs[name])
        assert worst[f"{name.replace('-', '_')}_saving_pct"] == pytest.approx(saving_pct)
    savings = [home["curve_saving_pct"] for home in summary["homes"]]
    assert summary["spread"]["curve_saving_pct"]["median"] == pytest.approx(sum(savings) / 2)


def test_one_homes_failure_spares_the_others_and_comes_first(out, monkeypatch):
    def fail(job):
        raise RuntimeError("no memory")

    monkeypatch.setattr(RunJob, "__call__", fail)
    shared = {"days": 1, "seeds": "reporting", "foresight": "perfect", "cache": out / "runs"}
    result = heatshift.population(homes=3, jobs=1, **shared)
    assert result.reused_runs == 6  # the first two homes are the same as in a population of two
    assert result.table["home"][0] == 3
    assert result.table["curve_saving_pct"].isna().tolist() == [True, False, False]
    assert result.failures[0].startswith("home 3: strategy: RuntimeError: no memory")
    result.save(out / "again")
    assert (out / "again" / "home-003.toml").exists()


def test_the_cold_come_before_the_dear_and_a_setting_holds_in_every_home(out, monkeypatch):
    finished = json.loads(next((out / "runs").glob("*.json")).read_text())["result"]
    # Net cost and cold of the strategy in homes 1 to 4. Left alone costs 10, and is cold in 4.
    figures = {2: (9, 0), 4: (12, 0), 6: (5, 30), 8: (8, 40)}

    def run(job):
        is_ours, seed = job.scenario.control.strategy == "economic", job.scenario.seed
        cost, cold_kh = figures[seed] if is_ours else (10, 50 * (seed == 8))
        score = {"cost": cost, "stored_heat_credit": 0, "too_cold_kh": cold_kh}
        return finished | {"score": finished["score"] | score}

    monkeypatch.setattr(RunJob, "__call__", run)
    settings = {"tank.volume_l": 0, "hot_water.volume_l": 0}
    result = heatshift.population(
        homes=4, days=1, interface="room", settings=settings, jobs=1, cache=out / "made-up"
    )
    assert result.table["home"].tolist() == [3, 2, 1, 4]
    assert result.table["left_alone_saving_pct"].tolist() == pytest.approx([50, -20, 10, 20])
    assert "left alone, economic is cheaper in 3 of 4 homes" in result.verdict[0]
    notices = " ".join(result.notices)
    assert ("Prices are synthetic" in notices, "No effect" in notices) == (True, False)
    for tariff, pct in result.table.groupby("tariff")["left_alone_saving_pct"].median().items():
        assert f"{pct:+.1f} % under {tariff}" in result.verdict[1]
    assert set(result.table["buffer"]) == {"none"}
    assert not any("The heat pump is" in notice for notice in result.notices)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"homes": 0}, "homes is 0; give a whole number from 1 to 999"),
        ({"seeds": "test"}, "give one of tuning, reporting"),
        ({"interface": "modbus"}, "give one of power, temperature, curve_offset"),
        ({"settings": {"seed": 1}}, "sets seed itself; choose its seeds"),
        ({"settings": {"tank.volume_l": 5}, "homes": 2}, "at least 20 litres"),
        ({"prices": "absent.csv", "weather": "absent.csv", "homes": 1}, "absent.csv"),
    ],
)
def test_bad_arguments_are_explained(arguments, message, tmp_path):
    with pytest.raises(HeatshiftError, match=message):
        heatshift.population(**arguments, cache=tmp_path)
