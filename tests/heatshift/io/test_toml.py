"""Oversized TOML is refused before it is parsed, by every reader of it."""

import pytest

from heatshift import HeatshiftError, load_scenario
from heatshift.io.device_profiles import load_profile
from heatshift.io.toml import parse_toml
from heatshift.scenario.loading import parse_settings

from support import run_command

DOTS = "a." * 20_000 + "a"


@pytest.mark.parametrize(
    "line",
    [
        f"{DOTS} = 1",
        f"[{DOTS}]",
        f"[[{DOTS}]]",
        f"b = {{ {DOTS} = 1 }}",
        '"a\\"" . \'\' .\t' * 10_000 + "a = 1",
    ],
    ids=["key", "table", "list of tables", "inline", "quoted"],
)
@pytest.mark.parametrize("load", [load_scenario, load_profile])
def test_a_key_with_thousands_of_dots_never_reaches_the_parser(line, load, tmp_path, monkeypatch):
    monkeypatch.delattr("tomllib.loads")
    (file := tmp_path / "long.toml").write_text(f"version = 1\n{line}\n")
    with pytest.raises(HeatshiftError, match=r"over 16 parts \(at line 2\)"):
        load(file)


def test_the_command_refuses_it_as_a_mistake(tmp_path):
    (file := tmp_path / "long.toml").write_text(f"{DOTS} = 1\n")
    done = run_command("study", "storage", file)
    assert (done.returncode, "over 16 parts" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    "setting",
    [
        f"name.{DOTS}=1",
        f"seed={{{DOTS} = 1}}",
        f"seed={'[' * 400}{']' * 400}",
        f"seed={'[' * 20_000}",
        f"tank.volume_l=0x{'f' * 20_000}",
        f"{'a' * 100_000}=1",
    ],
    ids=["key", "key in a value", "nested", "unclosed", "number", "name"],
)
def test_an_oversized_setting_is_refused_in_a_few_words(setting):
    with pytest.raises(HeatshiftError) as refusal:
        load_scenario(None, parse_settings([setting]))
    assert len(str(refusal.value)) < 300


def test_many_dots_that_are_no_key_are_read():
    tree = parse_toml(f"# {'.' * 80}\na.b.c = [{'1.5, ' * 99}]\n")
    assert tree == {"a": {"b": {"c": [1.5] * 99}}}
