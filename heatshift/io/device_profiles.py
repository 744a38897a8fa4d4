"""Read a device profile from a file, or take one that comes with heatshift."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from heatshift.errors import HeatshiftError
from heatshift.io.toml import CONFIGS, configs, read_toml
from heatshift.io.validation import describe_error
from plant_link.bridge import profile as models
from plant_link.bridge.profile import FORMAT_VERSION, DeviceProfile
from plant_link.bridge.registers import encoded

_MAX_ERRORS = 10
_KEYS = sorted(
    {
        key
        for model in (
            DeviceProfile,
            models.Input,
            models.Output,
            models.Modbus,
            models.SgReadySettings,
            models.Broker,
            models.HomeAssistant,
            models.WriteLimits,
        )
        for key in model.model_fields
    }
)


def load_profile(
    source: str | Path | None, sections: Mapping[str, Any] | None = None
) -> DeviceProfile:
    """Read and check a device profile.

    A profile's key `extends` names a shipped profile to start from. Each entry then replaces the
    one of the same name, or removes it if its value is `false`.

    Parameters
    ----------
    source
        A TOML file, or the beginning of a shipped profile's name.
    sections
        Further entries by section, which replace the profile's in the same way.
    """
    path = Path("the options") if source is None else _find(source)
    tree = {} if source is None else _extended(path)
    for name in ("read", "show", "require", "write"):
        if isinstance(entries := tree.get(name), dict):
            tree[name] = {key: entry for key, entry in entries.items() if entry is not False}
    logins = [tree.get("broker"), tree.get("home_assistant")]
    for login in (login for login in logins if isinstance(login, dict)):
        for key, file in login.items():
            if key.endswith("_file") and isinstance(file, str):
                login[key] = path.parent / Path(file).expanduser()
    try:
        profile = DeviceProfile.model_validate(_merged(tree, sections or {}))
    except ValidationError as error:
        faults = error.errors()[:_MAX_ERRORS]
        raise HeatshiftError("\n".join(f"{path}: {_message(f)}" for f in faults)) from None
    for name, output in profile.write.items():
        for value in output.extremes if output.kind == "address" else ():
            try:
                encoded(output, float(value))
            except ValueError as error:
                raise HeatshiftError(f"{path}: write.{name}: {error}; check its scale") from None
    return profile


def blueprint() -> str:
    """Return the text of the blueprint by which Home Assistant hands a unit back."""
    return (CONFIGS / "home-assistant" / "hand-back.yaml").read_text("utf-8")


def _extended(path: Path) -> dict[str, Any]:
    tree = read_toml(path, FORMAT_VERSION)
    if "extends" not in tree:
        return tree
    return _merged(_extended(_shipped(str(tree.pop("extends")))), tree)


def _merged(base: dict[str, Any], tree: Mapping[str, Any]) -> dict[str, Any]:
    for name, section in tree.items():
        both = isinstance(section, dict) and isinstance(base.get(name), dict)
        base[name] = base[name] | section if both else section
    return base


def _find(source: str | Path) -> Path:
    path = Path(source).expanduser()
    return path if path.is_file() else _shipped(str(source))


def _shipped(name: str) -> Path:
    known, wanted = configs("devices"), re.sub(r"[ _]", "-", name.lower())
    # A variant's name is that of its profile and a suffix, as in lambda-offset.
    found = sorted(n for n in known if n.startswith(wanted))
    if not found or not all(n.startswith(found[0]) for n in found):
        raise HeatshiftError(
            f"{name}: no such profile file or shipped profile; those are {', '.join(known)}"
        )
    return known[found[0]]


def _message(fault: ErrorDetails) -> str:
    if fault["loc"] == ("broker", "password"):
        return "a password does not belong in this file; use password_file or password_env"
    if fault["loc"] == ("home_assistant", "token"):
        return "a token does not belong in this file; use token_file or token_env"
    if fault["loc"] == ("home_assistant", "url"):  # it is not shown, in case it holds a login
        return "home_assistant.url: write it like http://homeassistant.local:8123, with no login"
    return describe_error(fault, _KEYS, "docs/bridges.md")
