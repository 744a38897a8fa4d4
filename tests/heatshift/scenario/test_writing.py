from heatshift import Scenario, load_scenario
from heatshift.scenario.writing import scenario_toml

from data_files import loaded
from support import run_command


def test_a_written_scenario_loads_as_it_was(tmp_path):
    changes = {"name": 'a "b"\n\\ é 🔥', "run.start": "2023-02-01T06:00Z", "data.prices": tmp_path}
    for scenario in (Scenario(), load_scenario("efficient-house", changes)):
        assert loaded(tmp_path, scenario_toml(scenario)) == scenario


def test_init_writes_relative_paths_for_files_in_or_below_the_scenarios_folder(tmp_path):
    flags = ["--prices=home/data/p.csv", "--prices=elsewhere.csv", "--weather=home/w.csv"]
    assert run_command("init", "home/my.toml", *flags, cwd=tmp_path).returncode == 0
    moved = (tmp_path / "home").rename(tmp_path / "moved")
    assert 'weather = ["w.csv"]' in (moved / "my.toml").read_text("utf-8")
    prices = load_scenario(moved / "my.toml").data.prices
    assert prices == (moved / "data" / "p.csv", tmp_path.resolve() / "elsewhere.csv")
