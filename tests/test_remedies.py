"""Every key and flag that a message names exists."""

import ast
import re
from typing import get_args

import pytest
import typer

from heatshift import simulate
from heatshift.cli import app
from heatshift.io.options import ReadOptions, Role
from heatshift.scenario.error_messages import keys
from heatshift.scenario.model import Scenario
from heatshift.studies.energy_system.district.settings import DistrictScenario
from heatshift.studies.energy_system.fleet.settings import FleetScenario
from heatshift.studies.energy_system.power_to_heat.model import PowerToHeatScenario
from heatshift.studies.energy_system.storage.model import StorageScenario
from plant_link.bridge.profile import DeviceProfile

from support import ROOT, winter, write_csv

MODELS = Scenario, DistrictScenario, FleetScenario, PowerToHeatScenario, StorageScenario
KEYS = {key for model in (*MODELS, DeviceProfile) for key in keys(model)}
SECTIONS = {key.partition(".")[0] for key in KEYS if "." in key}


def texts():
    """Each text in the source that is no docstring, with its file."""
    for package in ("building", "forecast", "heatshift", "mpc", "plant_link", "plant_sim"):
        for path in (ROOT / package).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            for node in nodes:
                if (
                    isinstance(node, ast.Constant)
                    and isinstance(node.value, str)
                    and node not in docstrings
                ):
                    yield path.name, node.value


def flags(command):
    own = {name for p in command.params for name in p.opts + p.secondary_opts}
    return own.union(*map(flags, getattr(command, "commands", {}).values()))


FLAGS = flags(typer.main.get_command(app)) | {"--help"}


def test_keys_in_messages_exist():
    named = {
        (file, key)
        for file, text in texts()
        if " " in text
        for key in re.findall(r"(?<![\w./\\])([a-z_]+\.[a-z_]+[a-z])(?![\w*(/])", text)
        if key.partition(".")[0] in SECTIONS and not key.endswith((".csv", ".toml", ".json"))
    }
    assert len(named) > 100
    assert {pair for pair in named if pair[1] not in KEYS} == set()


def test_flags_in_messages_exist():
    named = {
        (f, flag)
        for f, text in texts()
        for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]*[a-z]", text)
    }
    assert len(named) > 50
    assert {pair for pair in named if pair[1] not in FLAGS} == set()


@pytest.mark.parametrize("role", [None, *get_args(Role)])
def test_each_option_that_the_reader_can_advise_exists(role):
    source = "\n".join(path.read_text("utf-8") for path in (ROOT / "heatshift").rglob("*.py"))
    options = set(re.findall(r"how_to_set\(\s*[\"'](\w+)", source)) | {"ghi_column"}
    assert len(options) > 6
    reading = DistrictScenario.model_construct().reading(role) if role else ReadOptions()
    for option in options:
        advice = reading.how_to_set(option, "x")
        if option not in reading.without_keys:
            assert re.split("[ =]", advice.removeprefix("--set "))[0] in (KEYS if role else FLAGS)
        else:
            assert "--" not in advice


def test_a_further_input_needs_no_unit_whatever_it_is_called(files, tmp_path):
    inputs = write_csv(winter(6)[[]].assign(wind=9000.0, temp=500.0, ghi=-40.0), tmp_path / "i.csv")
    run = simulate(**files, days=1, baseline=False, settings={"data.inputs": inputs})
    assert run.result.score.steps == 24
