"""What the user docs of f451962 show is still there."""

import inspect
import pkgutil
import tomllib

import pandas as pd
import pytest
import typer
from release.harness import HERE, leaves, of_release, plant_of, printed, service_on

from heatshift.cli import app
from heatshift.scenario.error_messages import keys

DOCUMENTED = tomllib.loads((HERE / "f451962" / "documented.toml").read_text("utf-8"))


def missing(words, present):
    return [word for word in words.split() if word not in present]


def key_paths(content):
    ways = [path.split(".") for path in leaves(content)]
    return {".".join(way[:depth]) for way in ways for depth in range(1, len(way) + 1)}


def test_commands_keep_their_flags():
    for name, flags in DOCUMENTED["commands"].items():
        command = typer.main.get_command(app)
        for word in name.split():
            command = command.commands[word]
        present = {flag for one in command.params for flag in (*one.opts, *one.secondary_opts)}
        assert missing(flags, present) == [], name


def test_functions_take_their_arguments():
    for name, arguments in DOCUMENTED["functions"].items():
        first, later = map(str.split, arguments.split("*"))
        signature = inspect.signature(pkgutil.resolve_name(name))
        bound = signature.bind(*first, **{argument: argument for argument in later})
        assert bound.arguments == {argument: argument for argument in first + later}, name


def test_modules_and_classes_keep_their_attributes():
    for name, attributes in DOCUMENTED["attributes"].items():
        owner = pkgutil.resolve_name(name)
        present = {*dir(owner), *getattr(owner, "__dataclass_fields__", ())}
        assert missing(attributes, present) == [], name


def test_scenarios_keep_their_keys():
    for section, names in DOCUMENTED["scenario"].items():
        present = {key.rpartition(".")[2] for key in keys() if key.rpartition(".")[0] == section}
        assert missing(names, present) == [], section


@of_release("f451962")
def test_the_service_keeps_its_routes_and_the_keys_of_its_status(stored):
    with service_on(stored, "hybrid", plant_of(stored, "hybrid")) as service:
        routes = DOCUMENTED["service"]["routes"].split()
        assert [route for route in routes if service.get(route).status_code != 200] == []
        assert missing(DOCUMENTED["service"]["status"], key_paths(service.status)) == []


@of_release("f451962")
@pytest.mark.parametrize(
    "command",
    [
        pytest.param(command, marks=[] if command.startswith("simulate") else pytest.mark.long)
        for command in DOCUMENTED["outputs"]
    ],
)
def test_a_command_keeps_its_files_keys_and_columns(stored, command):
    shown, out = DOCUMENTED["outputs"][command], stored / "out"
    content = printed(*command.split(), "--out", out, cwd=stored)
    assert missing(shown.get("keys", ""), key_paths(content)) == []
    assert missing(shown.get("files", ""), [path.name for path in out.iterdir()]) == []
    if "columns" in shown:
        assert missing(shown["columns"], pd.read_csv(out / shown["files"].split()[0]).columns) == []
