"""Say what is wrong with a scenario, where, and what would be right."""

import re
from collections.abc import Collection, Iterable, Iterator
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from types import UnionType
from typing import Annotated, get_args, get_origin

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from heatshift.errors import without_secrets
from heatshift.io.text import read_text
from heatshift.scenario.model import Scenario
from heatshift.scenario.plausibility import likely_meaning

_MAX_ERRORS = 10


def section_model(field: FieldInfo) -> type[BaseModel] | None:
    """Return a field's model if it is a section, such as [tank]."""
    is_optional = get_origin(field.annotation) is UnionType
    return _first_model(get_args(field.annotation) if is_optional else [field.annotation])


def entry_model(field: FieldInfo) -> type[BaseModel] | None:
    """Return the model of a field's entries if it is a list or a table of tables."""
    return _first_model(get_args(field.annotation))


def _first_model(kinds: Iterable[object]) -> type[BaseModel] | None:
    return next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)


def keys(model: type[BaseModel] = Scenario, prefix: str = "") -> Iterator[str]:
    """Yield the dotted name of every section and key."""
    for name in model.field_names() if issubclass(model, Scenario) else model.model_fields:
        yield prefix + name
        if section := section_model(model.model_fields[name]):
            yield from keys(section, f"{prefix}{name}.")


def explain(
    model: type[Scenario], error: ValidationError, origin: Path | None, changed: Collection[str]
) -> str:
    """Turn pydantic's errors into messages, one a line.

    Parameters
    ----------
    model, error
        The scenario class, and what validating it raised.
    origin
        The scenario file, in which the line of each error is looked up.
    changed
        The keys that settings have overridden, whose errors are not the file's.
    """
    lines = []
    faults = error.errors()
    if len(faults) > 1:  # a list is also reported as too short when its entries are at fault
        faults = [fault for fault in faults if fault["type"] != "too_short"] or faults
    for fault in faults[:_MAX_ERRORS]:
        key = ".".join(str(part) for part in fault["loc"])
        given = next((c for c in changed if f"{c}.".startswith(f"{key}.")), None)
        if fault["type"] == "extra_forbidden":
            key = given or key
        overridden = given or any(key.startswith(f"{c}.") for c in changed)
        place = "" if origin is None or overridden else f"{origin}{_line(origin, fault)}: "
        lines.append(place + _message(model, key, fault))
    return "\n".join(lines)


def _message(model: type[Scenario], key: str, fault: ErrorDetails) -> str:
    if fault["type"] == "extra_forbidden":
        return f"unknown key {key[:120]}; {_suggestion(model, key)}"
    if fault["type"] == "value_error":
        return f"{key}: ".removeprefix(": ") + fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "missing":
        return f"{key} is missing; add it"
    if fault["type"] == "model_type" and (entry := _entry_model(model, key)):
        return f"{key} should be a table in braces, with the keys {', '.join(entry.model_fields)}"
    if fault["type"] == "tuple_type":
        return f"{key} should be a list in square brackets; docs/home.md has examples"
    if fault["type"] == "model_type":
        return f"{key} is a section; set the keys inside it, which `heatshift init` lists"
    requirement = fault["msg"].replace("Input should", "it should").replace("Tuple", "the list")
    message = f"{key} = {without_secrets(str(fault['input']))[:80]} is not allowed: {requirement}"
    if fault["type"].startswith(("less_than", "greater_than")) and (field := _field(model, key)):
        adapter: TypeAdapter[object] = TypeAdapter(Annotated[float, *field.metadata])
        if likely := likely_meaning(key, fault["input"], partial(_is_valid, adapter)):
            return f"{message}. {likely}"
    return message


def _field(model: type[BaseModel] | None, key: str) -> FieldInfo | None:
    field = None
    for name in (part for part in key.split(".") if not part.isdecimal()):
        field = model.model_fields.get(name) if model else None
        model = field and (section_model(field) or entry_model(field))
    return field


def _is_valid(adapter: TypeAdapter[object], value: float) -> bool:
    try:
        adapter.validate_python(value)
    except ValidationError:
        return False
    return True


def _suggestion(model: type[Scenario], key: str) -> str:
    parent, _, name = key.rpartition(".")
    valid = list(keys(model))
    if entry := _entry_model(model, parent):
        valid = [f"{parent}.{field}" for field in entry.model_fields]
        nearest = get_close_matches(key, valid, 1, cutoff=0.95)
        fields = ", ".join(entry.model_fields)
        return f"did you mean {nearest[0]}?" if nearest else f"an entry's keys are {fields}"
    elsewhere = [other for other in valid if other.rpartition(".")[2] == name]
    nearest = get_close_matches(key, valid, 1, cutoff=0.9) or elsewhere
    nearest = nearest or get_close_matches(key, valid, 1, cutoff=0.5)
    return f"did you mean {nearest[0]}?" if nearest else "`heatshift init` lists all keys"


def _entry_model(model: type[Scenario], key: str) -> type[BaseModel] | None:
    """Return the model of a list's entry, for a key such as comfort.schedule.0."""
    if not (parts := re.fullmatch(r"(\w+)\.(\w+)\.[^.]+", key)):
        return None
    outer = model.model_fields.get(parts[1])
    section = section_model(outer) if outer else None
    inner = section.model_fields.get(parts[2]) if section else None
    return entry_model(inner) if inner else None


def _line(path: Path, fault: ErrorDetails) -> str:
    """Find the line on which the error's key, or else its section, is written."""
    wanted, found, depth = [str(part) for part in fault["loc"]], "", 0
    section: list[str] = []
    for number, line in enumerate(read_text(path).lower().splitlines(), start=1):
        if header := re.match(r"\s*\[+\s*([\w.-]+)\s*\]", line):
            section = here = header[1].split(".")
        elif assignment := re.match(r"\s*([\w.-]+)\s*=", line):
            here = section + assignment[1].split(".")
        else:
            continue
        if here == wanted[: len(here)] and len(here) > depth:
            found, depth = f", line {number}", len(here)
    return found
