"""Case P9: every example in the docs works."""

import re
import shlex

import pytest

from heatshift import load_scenario
from heatshift.data.inspection import inspect_file
from heatshift.data.options import Options
from heatshift.scenario.explain import keys
from heatshift.scenario.writing import reference_markdown

from support import ROOT, run_command

PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


def examples(language):
    return [
        pytest.param(block, id=f"{path.stem}-{number}")
        for path, text in sorted(PAGES.items())
        for number, block in enumerate(re.findall(f"```{language}\n(.*?)```", text, re.DOTALL))
    ]


@pytest.mark.parametrize("example", examples("toml"))
def test_a_scenario_loads(example, tmp_path):
    (tmp_path / "example.toml").write_text(example, "utf-8")
    assert load_scenario(tmp_path / "example.toml") != load_scenario()


@pytest.mark.parametrize("example", examples("csv"))
def test_a_data_file_loads(example, tmp_path):
    (path := tmp_path / "example.csv").write_text(example)
    assert inspect_file(path, Options()).facts["rows"] == example.count("\n") - 1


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
        done = run_command(*shlex.split(line, comments=True)[1:], cwd=files["prices"].parent)
        assert done.returncode == 0, done.stderr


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
        assert {key for key in named if not key.endswith(".csv")} <= valid, path.name
