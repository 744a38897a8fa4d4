"""TOML files as users save them, and those that come with heatshift."""

import re
import tomllib
from pathlib import Path
from typing import Any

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
