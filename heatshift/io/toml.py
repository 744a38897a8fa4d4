"""TOML files as users save them, and those that come with heatshift."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from heatshift.errors import HeatshiftError
from heatshift.io.text import read_text

MAX_BYTES = 1_000_000
MAX_KEY_PARTS = 16
_LONG_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+)"""
    f"{{{MAX_KEY_PARTS}}}"
)
_PACKAGE = Path(__file__).parents[1]
CONFIGS = (_PACKAGE if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent) / "configs"
"""The shipped files: inside the package once it is installed, and beside it in a checkout."""


def configs(kind: str = "") -> dict[str, Path]:
    """Return the shipped TOML files in the subfolder `kind` of configs, by name."""
    return {path.stem: path for path in sorted((CONFIGS / kind).glob("*.toml"))}


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML, or raise `ValueError` or `RecursionError`."""
    if re.search(r"\b0[xob][\da-fA-F_]{1000}", text):  # no message could print it
        raise ValueError("A number has over 1000 digits")
    if found := _LONG_KEY.search(text):  # tomllib's time grows with the square of the parts
        line = text.count("\n", 0, found.start()) + 1
        raise ValueError(f"A key has over {MAX_KEY_PARTS} parts (at line {line})")
    return tomllib.loads(text)


def read_toml(path: Path, latest_version: int) -> dict[str, Any]:
    """Read a TOML file, with its keys in lower case.

    Raises
    ------
    HeatshiftError
        If it is not valid TOML, or its key `version` is above `latest_version`.
    """
    try:
        # Text copied from a web page has no-break spaces, which TOML allows only within quotes.
        text = re.sub(
            r'("[^"\n]*"|\'[^\'\n]*\')|\xa0',
            lambda m: m[1] or " ",
            read_text(path, MAX_BYTES),
        )
        tree = _lower_keys(parse_toml(text), path)
    except (ValueError, RecursionError) as error:
        raise HeatshiftError(
            f"{path} is not valid TOML: {error}. Text goes in quotes, "
            "and numbers take a decimal point"
        ) from None
    version = tree.get("version", latest_version)
    if isinstance(version, int) and version > latest_version:
        raise HeatshiftError(
            f"{path} has format version {version}, and this heatshift reads up to "
            f"{latest_version}; upgrade heatshift"
        )
    return dict(tree)


def edited(text: str, changes: Mapping[str, Any]) -> str:
    """Set dotted keys in a file's text, or with None take them out. Its comments and order stay."""
    document: Any = tomlkit.parse(text.replace("\xa0", " "))
    for name, value in changes.items():
        table, (section, _, key) = document, name.rpartition(".")
        if section := section and _as_written(document, section):
            if value is None and section not in document:
                continue
            table = document.setdefault(section, {})
        if value is None:
            table.pop(_as_written(table, key), None)
        else:
            table[_as_written(table, key)] = (
                tomlkit.value(_inline(value)) if type(value) is dict else value
            )
    return tomlkit.dumps(document)


def differences(before: str, after: str) -> dict[str, Any]:
    """Return the changes for `edited` that lead from one text to another, with their comments."""

    def items(text: str) -> dict[str, Any]:
        document: Any = tomlkit.parse(text)
        tables: Any = {f"{n}.": t for n, t in document.items() if isinstance(t, dict)}
        tables[""] = document
        return {
            s + key: t.item(key)
            for s, t in tables.items()
            for key in t
            if f"{s}{key}." not in tables
        }

    old, new = items(before), items(after)
    return {
        n: new.get(n)
        for n in old | new
        if n not in old or n not in new or old[n].unwrap() != new[n].unwrap()
    }


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(item)}" for key, item in value.items()) + " }"
    return (
        f"[{', '.join(map(_inline, value))}]"
        if isinstance(value, list)
        else tomlkit.item(value).as_string()
    )


def _as_written(table: Mapping[str, Any], key: str) -> str:
    return next((written for written in table if written.lower() == key), key)


def _lower_keys(value: Any, path: Path) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item, path) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for key, item in value.items():
        if key.lower() in lowered:
            raise HeatshiftError(f"{path}: {key} is given twice, in different case; keep one")
        lowered[key.lower()] = _lower_keys(item, path)
    return lowered
