import json
import re
import signal
import subprocess
import sys
from importlib.metadata import version

import pandas as pd
import psutil
import pytest

from heatshift import HeatshiftError, Scenario, load_scenario
from heatshift.io.atomic_write import write_files

from support import COMMAND, flags, has_ended, rendered, run_command, run_fresh

SCORE = {
    *("cost", "currency", "stored_heat_credit", "electricity_kwh", "heat_kwh", "heater_kwh", "spf"),
    *("too_cold_kh", "too_warm_kh", "peak_kw", "starts", "steps", "fallback_steps"),
}
NAME = "</script><b>[bold]Müller & Söhne"


def test_the_built_in_year_says_in_every_output_that_it_is_synthetic(tmp_path):
    done = run_fresh("simulate", "--days", 3, "--set", f"name={NAME}", "--out", tmp_path / "out")
    assert done.returncode == 0
    for text in (
        NAME,
        "The house stays warm",
        "(spot + 0.15 EUR/kWh) × 1.19",
        "synthetic",
        "--prices",
    ):
        assert text in done.stdout
    written = {path.name: path.read_text() for path in (tmp_path / "out").iterdir()}
    assert written.keys() == {"trace.csv", "summary.json", "report.html"}
    assert all("synthetic" in text for text in written.values())
    summary = json.loads(written["summary.json"])
    assert summary["result"].keys() == summary["baseline"].keys() >= SCORE
    assert Scenario(**summary["scenario"]).name == NAME
    trace = pd.read_csv(tmp_path / "out" / "trace.csv")
    assert trace["time"][0] == "2023-01-01T00:00:00Z"
    assert trace["price_per_kwh"] @ trace["electricity_kwh"] == pytest.approx(
        summary["result"]["cost"]
    )

    page = rendered(tmp_path / "out" / "report.html", tmp_path)
    body = re.sub(r"<script>.*?</script>", "", page, flags=re.DOTALL)
    assert "<h1>&lt;/script&gt;&lt;b&gt;[bold]Müller &amp; Söhne</h1>" in body
    assert body.count('class="js-plotly-plot"') == 5
    assert body.count('class="half js-plotly-plot"') == 3
    timeline, heat_pump = (
        part.count('class="js-line"') for part in body.split("<h2>The heat pump")
    )
    assert timeline == 13 + 4  # the chart's lines, and the legend's
    assert heat_pump == 2 * (4 + 4 + 3)
    assert not re.search(r'(src|href)="(https?:)?//', body)


def test_compare_prints_and_saves_each_strategy(files, tmp_path):
    strategies = ["--strategy", "curve", "--strategy", "economic"]
    done = run_command("compare", *flags(files), *strategies, "--json", "--out", tmp_path / "out")
    scores = json.loads(done.stdout)["strategies"]
    assert list(scores) == ["curve", "economic"]
    assert all(score.keys() >= SCORE for score in scores.values())
    assert len(list((tmp_path / "out").iterdir())) == 4


NOISY_FAILURE = """
import ctypes, itertools, heatshift.cli, mpc.ocp.solvers as solvers
solve, calls = solvers.SequentialQp.solve, itertools.count()
def once_failing(*arguments):
    if next(calls) != 5:
        return solve(*arguments)
    print("a banner from Python")
    ctypes.CDLL(None).puts(b"a banner from C")
solvers.SequentialQp.solve = once_failing
heatshift.cli.main()
"""


def test_json_stays_alone_on_stdout_when_a_solve_fails(files):
    command = [
        sys.executable,
        "-c",
        NOISY_FAILURE,
        "simulate",
        *flags(files),
        "--no-baseline",
        "--json",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    summary = json.loads(done.stdout)
    assert summary["result"]["fallback_steps"] == 1
    assert summary["baseline"] is summary["saving_pct"] is None
    assert "a banner from C" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--prices", "nowhere.csv"], "nowhere.csv: no such file"),
        (["nowhere.toml"], "standard-house"),
        (["--set", "tank.volume=5"], "did you mean tank.volume_l?"),
        (["--set", "tank.volume_l=-5"], "tank.volume_l = -5"),
        (["--strategy", "magic"], "'economic'"),
        (["--days", "400"], "--days 365 at most"),
        (["--plant", "5555"], "not an address"),
    ],
)
def test_a_mistake_ends_with_status_two_and_no_result(tmp_path, arguments, message):
    done = run_command("simulate", *arguments, "--json", "--out", "out", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_results_are_written_whole_or_not_at_all(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(HeatshiftError, match="cannot write"):
        write_files(tmp_path, {"a": "new", "no/folder": "new"})
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]
    assert "cannot write" in run_command("simulate", "--out", tmp_path / "a" / "out").stderr


@pytest.mark.parametrize(
    ("victim", "number", "status"),
    [
        ("plant", signal.SIGKILL, 2),
        ("command", signal.SIGINT, 130),
        ("command", signal.SIGTERM, 143),
        ("command", signal.SIGKILL, -9),
    ],
)
def test_whatever_ends_a_run_leaves_no_process_and_no_result(tmp_path, victim, number, status):
    command = [*COMMAND, "simulate", "--out", str(tmp_path / "out")]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        assert any(line.startswith("Running") for line in run.stderr)
        children = psutil.Process(run.pid).children()
        (plant,) = (child for child in children if "plant_sim" in child.cmdline())
        (plant if victim == "plant" else run).send_signal(number)
        errors = run.stderr.read()
    assert run.returncode == status
    assert len(children) == 3  # the others forecast, and tune the baseline
    assert all(map(has_ended, children))
    assert "Traceback" not in errors
    assert ("the plant process was ended by signal 9" in errors) == (victim == "plant")
    assert list(tmp_path.iterdir()) == []


def test_the_plant_command_serves_a_simulation_and_holds_its_address(files):
    command = [*COMMAND, "plant", f"--weather={files['weather']}", "--json", "--bind"]
    with subprocess.Popen([*command, "tcp://127.0.0.1:*"], stdout=subprocess.PIPE) as plant:
        try:
            address = json.loads(plant.stdout.readline())["address"]
            done = run_command("simulate", *flags(files), "--days", 1, "--plant", address, "--json")
            second = subprocess.run([*command, address], capture_output=True, text=True, timeout=60)
        finally:
            plant.terminate()
    assert plant.returncode == 0
    assert json.loads(done.stdout)["result"]["steps"] == 24
    assert second.returncode == 2
    assert f"{address} is already in use" in second.stderr


def test_init_writes_a_file_that_loads_and_replaces_nothing_unasked(tmp_path):
    path = tmp_path / "my house.toml"
    assert run_command("init", path, "--from", "efficient-house").returncode == 0
    assert run_command("init", path).returncode == 2
    assert load_scenario(path) == load_scenario("efficient-house")
    assert "# Volume of water; 0 for no buffer.\nvolume_l = 800.0" in run_command("init").stdout


def test_help_loads_no_numerical_library():
    script = "import sys, heatshift.cli; sys.exit(bool({'numpy', 'casadi'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_version_is_that_of_the_installed_package():
    assert run_command("--version").stdout == f"heatshift {version('heatshift')}\n"
