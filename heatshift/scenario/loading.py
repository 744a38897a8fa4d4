"""Read a scenario from a file or a preset, and apply changes to it."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from copy import deepcopy
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from heatshift.errors import HeatshiftError
from heatshift.scenario.explain import explain
from heatshift.scenario.model import FORMAT_VERSION, Scenario
from heatshift.scenario.writing import literals
from heatshift.toml_files import configs, read_toml

Source = Scenario | str | Path | None


def presets() -> dict[str, Path]:
    """The scenarios that come with heatshift."""
    return configs()


def load_scenario(source: Source = None, settings: Mapping[str, Any] | None = None) -> Scenario:
    """A scenario from a TOML file, a preset's name or another scenario, or the Standard House.

    `settings` changes it key by key, as in {"tank.volume_l": 500}.
    """
    if isinstance(source, Scenario):
        tree, origin = source.model_dump(), None
    elif source is None:
        tree, origin = {}, None
    else:
        origin = _find(source)
        tree = _read(origin)
    changes = {key.strip().lower(): value for key, value in (settings or {}).items()}
    for key, value in changes.items():
        _assign(tree, key, deepcopy(value))
    try:
        return Scenario.model_validate(_tidied(tree, Scenario))
    except ValidationError as error:
        raise HeatshiftError(explain(error, origin, changes)) from None


def parse_settings(assignments: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE pairs as typed. A value is read as TOML where it is that, and as text otherwise."""
    settings = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise HeatshiftError(f"--set {assignment}: write KEY=VALUE, as in tank.volume_l=500")
        settings[key] = text.strip() if key.strip() == "name" else parse_value(text)
    return settings


def parse_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def _find(source: str | Path) -> Path:
    path, known = Path(source).expanduser(), presets()
    name = re.sub(r"[ _]", "-", str(source).lower())
    if not path.is_file() and (preset := known.get(name) or known.get(f"{name}-house")):
        return preset
    if not path.exists():
        nearest = "".join(f"did you mean {n}? " for n in get_close_matches(name, known, 1))
        raise HeatshiftError(
            f"{source}: no such scenario file or preset; {nearest}The presets are "
            f"{', '.join(known)}, and `heatshift init` writes a file to start from"
        )
    return path


def _read(path: Path) -> dict[str, Any]:
    tree = read_toml(path, FORMAT_VERSION)
    if isinstance(data := tree.get("data"), dict):
        for key in data.keys() & {"prices", "weather", "inputs", "pv", "household", "hot_water"}:
            data[key] = _beside(path, data[key])
    return tree


def _tidied(tree: Any, model: type[BaseModel]) -> Any:
    """Choices may be in any case. True and false are no numbers, which pydantic would allow."""
    if not isinstance(tree, dict):
        return tree
    tidy = dict(tree)
    for name in tree.keys() & model.model_fields.keys():
        field, value = model.model_fields[name], tree[name]
        if isinstance(field.default, BaseModel):
            tidy[name] = _tidied(value, type(field.default))
        elif isinstance(value, bool) and field.annotation not in (bool, bool | None):
            tidy[name] = str(value).lower()
        elif isinstance(value, str) and (allowed := literals(field.annotation)):
            choices = {str(choice): choice for choice in allowed}
            tidy[name] = choices.get(re.sub("[_ /]", "-", value.strip().lower()), value)
    return tidy


def _beside(scenario_path: Path, files: Any) -> Any:
    if isinstance(files, list):
        return [_beside(scenario_path, file) for file in files]
    return scenario_path.parent / Path(files).expanduser() if isinstance(files, str) else files


def _assign(tree: dict[str, Any], key: str, value: Any) -> None:
    *sections, name = key.split(".")
    for section in sections:
        tree = tree.setdefault(section, {})
        if not isinstance(tree, dict):
            raise HeatshiftError(f"{key}: {section} is not a section; set it as a whole")
    tree[name] = value
