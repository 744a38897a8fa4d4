"""Say what is wrong with a scenario, where, and what would be right."""

import re
from collections.abc import Collection, Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from heatshift.data.text import read_text
from heatshift.scenario.model import Scenario

_MAX_FAULTS = 10


def section_model(field: FieldInfo) -> type[BaseModel] | None:
    kind = field.annotation
    return kind if isinstance(kind, type) and issubclass(kind, BaseModel) else None


def entry_model(field: FieldInfo) -> type[BaseModel] | None:
    """What the entries of a list of tables, such as comfort.schedule, should be."""
    kind = next(iter(get_args(field.annotation)), None)
    return kind if isinstance(kind, type) and issubclass(kind, BaseModel) else None


def keys(model: type[BaseModel] = Scenario, prefix: str = "") -> Iterator[str]:
    """Every section and key, with dots."""
    for name, field in model.model_fields.items():
        yield prefix + name
        if section := section_model(field):
            yield from keys(section, f"{prefix}{name}.")


def explain(
    model: type[Scenario], error: ValidationError, origin: Path | None, changed: Collection[str]
) -> str:
    lines = []
    faults = error.errors()
    if len(faults) > 1:  # a list is also reported as too short when its entries are at fault
        faults = [fault for fault in faults if fault["type"] != "too_short"] or faults
    for fault in faults[:_MAX_FAULTS]:
        key = ".".join(str(part) for part in fault["loc"])
        given = next((c for c in changed if f"{c}.".startswith(f"{key}.")), None)
        if fault["type"] == "extra_forbidden":
            key = given or key
        overridden = given or any(key.startswith(f"{c}.") for c in changed)
        place = "" if origin is None or overridden else f"{origin}{_line(origin, fault)}: "
        lines.append(place + _complaint(model, key, fault))
    return "\n".join(lines)


def _complaint(model: type[Scenario], key: str, fault: ErrorDetails) -> str:
    if fault["type"] == "extra_forbidden":
        return f"unknown key {key}; {_suggestion(model, key)}"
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
    wish = fault["msg"].replace("Input should", "it should").replace("Tuple", "the list")
    return f"{key} = {str(fault['input'])[:80]} is not allowed: {wish}"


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
    """For a key such as comfort.schedule.0."""
    if not (parts := re.fullmatch(r"(?:(\w+)\.)?(\w+)\.\d+", key)):
        return None
    section = section_model(model.model_fields[parts[1]]) if parts[1] else model
    return section and entry_model(section.model_fields[parts[2]])


def _line(path: Path, fault: ErrorDetails) -> str:
    """The line on which the fault's key, or failing that its section, is written."""
    wanted, found = [str(part) for part in fault["loc"][:2]], ""
    section: list[str] = []
    for number, line in enumerate(read_text(path).lower().splitlines(), start=1):
        if header := re.match(r"\s*\[+\s*([\w.]+)\s*\]", line):
            section = here = header[1].split(".")
        elif assignment := re.match(r"\s*([\w.-]+)\s*=", line):
            here = section + assignment[1].split(".")
        else:
            continue
        if here == wanted:
            return f", line {number}"
        if here == wanted[:1]:
            found = f", line {number}"
    return found
