"""Load a scenario from a file or a preset, and apply settings."""

import re
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import pandas as pd
from pydantic import BaseModel, ValidationError

from heatshift.errors import HeatshiftError
from heatshift.io.toml import MAX_KEY_PARTS, configs, parse_toml, read_toml
from heatshift.scenario.data_sources import FileList
from heatshift.scenario.error_messages import entry_model, explain, section_model
from heatshift.scenario.heat_pump_models import forget_replaced_unit
from heatshift.scenario.model import FORMAT_VERSION, Scenario
from heatshift.scenario.writing import literals

Source = Scenario | str | Path | None
Kind = TypeVar("Kind", bound=Scenario)
TimeSeriesSource: TypeAlias = str | Path | Sequence[str | Path] | pd.Series | pd.DataFrame | None
"""A file, several files, or a pandas object in their place."""

ARGUMENT_KEYS = {
    "prices": "data.prices",
    "weather": "data.weather",
    "inputs": "data.inputs",
    "demand": "data.demand",
    "wind": "data.wind",
    "source_temp": "data.source",
    "strategy": "control.strategy",
    "start": "run.start",
    "days": "run.days",
    "step_minutes": "run.step_minutes",
    "foresight": "forecast.foresight",
    "plant_model": "plant.model",
}
"""The scenario key that each argument of a Python call or a command stands for."""


def presets() -> dict[str, Path]:
    """Return the files of the scenarios that come with heatshift, by name."""
    return configs()


def load_scenario(source: Source = None, settings: Mapping[str, Any] | None = None) -> Scenario:
    """Load a scenario and change any of its keys.

    Parameters
    ----------
    source
        A TOML file, a preset's name or another scenario. By default the Standard House.
    settings
        New values by dotted key, as in ``{"tank.volume_l": 500}``. A key that takes files, such as
        `data.prices`, also takes a pandas Series or DataFrame whose index has a time zone. The
        scenario keeps a copy of it.

    Returns
    -------
    Scenario
        Checked and immutable. Its data files are not read yet.

    Raises
    ------
    HeatshiftError
        If the source cannot be read, a key is unknown or a value is not allowed.
    """
    if isinstance(source, Scenario):
        return validated(type(source), source.model_dump(exclude_unset=True), settings or {}, None)
    origin = None if source is None else find(source, presets() | configs("countries"))
    return validated(
        Scenario, read_tree(origin, Scenario) if origin else {}, settings or {}, origin
    )


def scenario_with(
    source: Source,
    settings: Mapping[str, Any] | None = None,
    *,
    prices: TimeSeriesSource = None,
    weather: TimeSeriesSource = None,
    start: str | date | None = None,
    days: int | None = None,
    strategy: object = None,
) -> Scenario:
    """Load a scenario with `settings`, then with the arguments that stand for a key."""
    given = {
        "prices": prices,
        "weather": weather,
        "start": start,
        "days": days,
        "strategy": strategy,
    }
    keys = {ARGUMENT_KEYS[name]: value for name, value in given.items()}
    return load_scenario(source, {**(settings or {}), **given_keys(keys)})


def given_keys(values: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the values that were given: neither None nor an empty list of files."""

    def is_given(key: str, value: Any) -> bool:
        is_files = key.startswith("data.") and isinstance(value, str | list | tuple)
        return bool(value) if is_files else value is not None

    return {key: value for key, value in values.items() if is_given(key, value)}


def validated(
    kind: type[Kind], tree: dict[str, Any], settings: Mapping[str, Any], origin: Path | None
) -> Kind:
    """Apply settings to a tree of keys, which is changed in place, and validate it.

    Parameters
    ----------
    kind
        The scenario class to build.
    tree
        Nested dictionaries, as read from TOML.
    settings
        New values by dotted key.
    origin
        The file that the tree came from, so that errors can name a line.
    """
    changes = {key.strip().lower(): value for key, value in settings.items()}
    forget_replaced_unit(tree, changes)
    for key, value in changes.items():
        _assign(tree, key, deepcopy(value))
    try:
        return kind.model_validate(_normalised(tree, kind))
    except ValidationError as error:
        raise HeatshiftError(explain(kind, error, origin, changes)) from None


def parse_settings(assignments: Iterable[str]) -> dict[str, Any]:
    """Parse the KEY=VALUE pairs of `--set`."""
    settings = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise HeatshiftError(f"--set {assignment}: write KEY=VALUE, as in tank.volume_l=500")
        value = parse_value(text)
        is_name = key.strip().lower() == "name" and not isinstance(value, str)
        settings[key] = text.strip() if is_name else value
    return settings


def parse_value(text: str) -> Any:
    """Parse a value as TOML, or else take it as text."""
    try:
        return parse_toml(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def find(source: str | Path, known: Mapping[str, Path], start: str = "heatshift init") -> Path:
    """Return the path of a scenario file, or of the preset in `known` that has this name.

    `start` is the command that the error message recommends for writing a file.
    """
    path = Path(source).expanduser()
    name = re.sub(r"[ _]", "-", str(source).lower())
    if not path.is_file() and (preset := known.get(name) or known.get(f"{name}-house")):
        return preset
    if not path.exists():
        nearest = "".join(f"did you mean {n}? " for n in get_close_matches(name, known, 1))
        raise HeatshiftError(
            f"{source}: no such scenario file or preset; {nearest}The presets are "
            f"{', '.join(known)}, and `{start}` writes a file to start from"
        )
    return path


def read_tree(path: Path, kind: type[Scenario]) -> dict[str, Any]:
    """Read a scenario file as nested dictionaries, with data paths resolved against its folder."""
    tree, section = read_toml(path, FORMAT_VERSION), section_model(kind.model_fields["data"])
    if isinstance(data := tree.get("data"), dict) and section:
        for key in data.keys() & section.model_fields.keys():
            if section.model_fields[key].annotation == FileList:
                data[key] = _relative_to(path, data[key])
    return tree


def _normalised(tree: Any, model: type[BaseModel]) -> Any:
    """Accept choices in any case, and keep pydantic from taking true and false as numbers."""
    if not isinstance(tree, dict):
        return tree
    tidy = dict(tree)
    for name in tree.keys() & model.model_fields.keys():
        field, value = model.model_fields[name], tree[name]
        if section := section_model(field):
            tidy[name] = _normalised(value, section)
        elif isinstance(value, list) and (entry := entry_model(field)):
            tidy[name] = [_normalised(item, entry) for item in value]
        elif isinstance(value, dict) and (entry := entry_model(field)):
            tidy[name] = {key: _normalised(item, entry) for key, item in value.items()}
        elif isinstance(value, bool) and field.annotation not in (bool, bool | None):
            tidy[name] = str(value).lower()
        elif isinstance(value, str) and (allowed := literals(field.annotation)):
            choices = {str(choice): choice for choice in allowed}
            tidy[name] = choices.get(re.sub("[_ /]", "-", value.strip().lower()), value)
    return tidy


def _relative_to(scenario_path: Path, files: Any) -> Any:
    if isinstance(files, list):
        return [_relative_to(scenario_path, file) for file in files]
    return scenario_path.parent / Path(files).expanduser() if isinstance(files, str) else files


def _assign(tree: Any, key: str, value: Any) -> None:
    """Set a dotted key. An entry of a list is addressed by its index, from 0."""
    *sections, name = key.split(".")
    if len(sections) >= MAX_KEY_PARTS:
        raise HeatshiftError(
            f"{key[:40]}… has over {MAX_KEY_PARTS} parts; `heatshift init` lists all keys"
        )
    for section, below in zip(sections, [*sections, name][1:], strict=True):
        tree = tree.setdefault(section, {}) if isinstance(tree, dict) else tree[int(section)]
        is_entry = isinstance(tree, list | tuple) and below in map(str, range(len(tree)))
        if not (isinstance(tree, dict) or (is_entry and below != name)):
            raise HeatshiftError(f"{key}: {section} is not a section; set it as a whole")
    tree[name] = value
