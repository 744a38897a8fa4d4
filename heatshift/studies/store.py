"""Finished runs on disk, filed under everything that went into them."""

import hashlib
import json
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from heatshift.report.folder import write_files

FORMAT_VERSION = 1

_PACKAGES = ("building", "forecast", "heatshift", "mpc", "plant_link", "plant_sim")
_LIBRARIES = ("casadi", "demandlib", "highspy", "holidays", "numpy", "pandas", "pvlib", "scipy")


@cache
def code_fingerprint() -> str:
    """Changes with any line of heatshift, and with the libraries that compute its results."""
    digest, root = hashlib.sha256(), Path(__file__).parents[2]
    for package in _PACKAGES:
        for path in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_text(encoding="utf-8").encode())
    digest.update(repr([version(name) for name in _LIBRARIES]).encode())
    return digest.hexdigest()


def key_of(job: Any) -> str:
    """For a job that is a dataclass of numbers, arrays, parameters and more of its like."""
    digest = hashlib.sha256(code_fingerprint().encode())

    def take(value: Any) -> None:
        if is_dataclass(value):
            take([type(value).__name__, *(getattr(value, field.name) for field in fields(value))])
        elif isinstance(value, list | tuple | dict):
            digest.update(b"(%d" % len(value))
            for item in value.items() if isinstance(value, dict) else value:
                take(item)
        elif isinstance(value, np.ndarray):
            digest.update(repr((value.dtype, value.shape)).encode() + value.tobytes())
        else:
            digest.update(f"{value!r},".encode())

    take(job)
    return digest.hexdigest()[:32]


class Store:
    """One JSON file a run. A file that cannot be read counts as a run that was not made."""

    def __init__(self, folder: Path):
        self.folder = folder

    def get(self, key: str) -> dict[str, Any] | None:
        try:
            stored = json.loads((self.folder / f"{key}.json").read_text(encoding="utf-8"))
            whole = stored["format_version"] == FORMAT_VERSION and stored["key"] == key
            return dict(stored["result"]) if whole else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def put(self, key: str, result: dict[str, Any]) -> None:
        stored = {"format_version": FORMAT_VERSION, "key": key, "result": result}
        write_files(self.folder, {f"{key}.json": json.dumps(stored)})
