"""Every example in the docs works."""

import re
import shlex

import nbformat
import pytest
import typer
from nbclient import NotebookClient

from heatshift import load_scenario
from heatshift.cli import app
from heatshift.inputs.inspection import inspect_file
from heatshift.io.device_profiles import load_profile
from heatshift.io.fmu_maps import load_map
from heatshift.io.options import ReadOptions
from heatshift.scenario.error_messages import keys
from heatshift.scenario.writing import reference_markdown
from heatshift.studies.energy_system.district.settings import DistrictScenario
from heatshift.studies.energy_system.inputs import load_study
from plant_link.bridge.profile import DeviceProfile

from support import ROOT, run_command

PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
NOTEBOOK = ROOT / "examples" / "own_controller.ipynb"


def examples(language):
    return [
        pytest.param(block, id=f"{path.stem}-{number}")
        for path, text in sorted(PAGES.items())
        for number, block in enumerate(re.findall(f"```{language}\n(.*?)```", text, re.DOTALL))
    ]


@pytest.mark.parametrize("example", examples("toml"))
def test_a_scenario_or_a_profile_loads(example, tmp_path):
    (path := tmp_path / "example.toml").write_text(example, "utf-8")
    if re.search(r"^\[(read|write|broker)\b", example, re.MULTILINE):
        assert load_profile(path) != DeviceProfile()
    elif "[measurement]" in example:
        assert load_map(path).takes
    elif "[district" in example:
        assert load_study(DistrictScenario, path).district.units
    else:
        assert load_scenario(path) != load_scenario()


def all_commands():
    text = "\n".join([*PAGES.values(), *(p.read_text() for p in ROOT.glob("deploy/*.service"))])
    names = "|".join(typer.main.get_command(app).commands)
    pattern = rf"^(?:ExecStart=\S*/)?heatshift ((?:{names})\b.*)"
    return sorted(set(re.findall(pattern, text.replace("\\\n", ""), re.M)))


@pytest.mark.parametrize("line", all_commands())
def test_even_a_command_that_needs_a_peer_has_the_options_shown(line):
    command, words = typer.main.get_command(app), shlex.split(line, comments=True)
    while hasattr(command, "commands"):
        command = command.commands[words.pop(0)]
    assert command.make_context("heatshift", words).params


@pytest.mark.parametrize("example", examples("csv"))
def test_a_data_file_loads(example, tmp_path):
    (path := tmp_path / "example.csv").write_text(example)
    assert inspect_file(path, ReadOptions()).facts["rows"] == example.count("\n") - 1


@pytest.mark.parametrize("example", examples("python"))
def test_a_program_runs(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(example, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize(
    "example", [e for e in examples("sh") if e.values[0].startswith("heatshift")]
)
def test_commands_run(example, files):
    for line in example.splitlines():
        words = shlex.split(line, comments=True)[1:]
        words += ["--jobs=1"] * (words[0] in ("study", "sweep", "sensitivity"))  # it starts sooner
        done = run_command(*words, cwd=files["prices"].parent)
        assert done.returncode == 0, done.stderr


def test_the_notebook_is_stored_without_outputs():
    assert not any(cell.get("outputs") for cell in nbformat.read(NOTEBOOK, as_version=4).cells)


def test_the_notebook_runs_in_a_kernel_and_shows_its_comparison_and_plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    cells = NotebookClient(nbformat.read(NOTEBOOK, as_version=4), timeout=120).execute().cells
    outputs = [output for cell in cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []

    shown = {cell.source: cell.outputs[-1].data for cell in cells if cell.get("outputs")}
    (summary,) = (data["text/html"] for code, data in shown.items() if "compare(" in code)
    figure = shown["comparison.plot()"]["application/vnd.plotly.v1+json"]
    for run in ("cheap hours", "MPC, mean day"):
        assert run in summary
        assert any(run in line.get("name", "") for line in figure["data"])


def test_the_reference_is_current():
    page = PAGES[ROOT / "docs" / "configuration.md"]
    assert page.endswith(reference_markdown()), "run docs/make_reference.py"


def test_links_and_keys_exist():
    valid = set(keys())
    sections = {key.partition(".")[0] for key in valid if "." in key} - {"forecast"}
    for path, text in PAGES.items():
        for target in re.findall(r"\]\((?!https:)([^)#]+)", text):
            assert (path.parent / target).exists(), f"{path.name}: {target}"
        named = {key for key in re.findall(r"`(\w+\.\w+)`", text) if key.split(".")[0] in sections}
        assert {key for key in named if not key.endswith((".csv", ".toml"))} <= valid, path.name
