"""Write a scenario as commented TOML, and its keys as a reference, from the parameter models."""

import json
import textwrap
from collections.abc import Iterator
from datetime import date, time
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from heatshift.scenario.model import Scenario

_EXAMPLES = {
    "timezone": '"Europe/Berlin"',
    "start": "2023-01-01",
    "days": "365",
    "zone_temp_c": "21.0",
}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def scenario_toml(scenario: Scenario) -> str:
    lines = ["# A heatshift scenario. Keys that are left out take their defaults."]
    for section, model in _sections(scenario):
        if section:
            lines += ["", f"[{section}]", *_comment(_summary(model))]
        for name, field in _values(model):
            value = getattr(model, name)
            lines += ["", *_comment(f"{field.description}")]
            if value is None:
                lines.append(f"# {name} = {_EXAMPLES.get(name, '')}")
            else:
                lines.append(f"{name} = {_toml(value)}")
    return "\n".join(lines) + "\n"


def reference_markdown() -> str:
    lines = []
    for section, model in _sections(Scenario()):
        lines += [f"### [{section}]" if section else "### Top level", "", _summary(model), ""]
        lines += ["| Key | Default | Allowed | Meaning |", "|---|---|---|---|"]
        for name, field in _values(model):
            value = getattr(model, name)
            default = "unset" if value is None else f"`{' '.join(_toml(value).split())}`"
            lines.append(f"| `{name}` | {default} | {_allowed(field)} | {field.description} |")
        lines.append("")
    return "\n".join(lines)


def _sections(scenario: Scenario) -> Iterator[tuple[str, BaseModel]]:
    yield "", scenario
    yield from ((name, part) for name, part in scenario if isinstance(part, BaseModel))


def _values(model: BaseModel) -> Iterator[tuple[str, FieldInfo]]:
    fields = type(model).model_fields.items()
    return ((name, field) for name, field in fields if not isinstance(field.default, BaseModel))


def _summary(model: BaseModel) -> str:
    return (type(model).__doc__ or "").splitlines()[0]


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="# ")


def _allowed(field: FieldInfo) -> str:
    if get_origin(field.annotation) is Literal:
        return ", ".join(f"`{choice}`" for choice in get_args(field.annotation))
    return ", ".join(
        f"{sign} {getattr(rule, name):g}"
        for rule in field.metadata
        for name, sign in _BOUNDS.items()
        if hasattr(rule, name)
    )


def _toml(value: object) -> str:
    if isinstance(value, BaseModel):
        return "{ " + ", ".join(f"{name} = {_toml(item)}" for name, item in value) + " }"
    if isinstance(value, tuple):
        if value and isinstance(value[0], BaseModel):
            return "[\n" + "".join(f"    {_toml(item)},\n" for item in value) + "]"
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Path):
        value = str(value.resolve())
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
