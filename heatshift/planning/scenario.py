"""A planning study's scenario: its preset, with the user's file and settings laid over it."""

import re
from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from pydantic import BaseModel

from heatshift.data.text import read_text
from heatshift.scenario.loading import find, read_tree, validated
from heatshift.scenario.model import Scenario
from heatshift.scenario.sections import Data, Files, Name
from heatshift.toml_files import configs

COMMON = {"version", "name", "seed", "site", "data", "run", "tariff"}


class StudyData(Data):
    demand: Files = ()
    demand_column: Name = None
    demand_unit: Name = None
    wind: Files = ()
    wind_column: Name = None
    source: Files = ()
    source_column: Name = None
    source_unit: Name = None


class StudyScenario(Scenario):
    """The presets in configs/ explain the further keys, and give their defaults."""

    command: ClassVar[str]
    bases: ClassVar[tuple[str, ...]]
    """The presets in configs/studies that lie under the user's file."""

    data: StudyData = StudyData()

    @classmethod
    def presets(cls) -> dict[str, Path]:
        """The first is the default."""
        return {cls.command: configs("studies")[cls.command]}

    def unread_notices(self) -> list[str]:
        unread = [
            f"[{name}]"
            for name, part in self
            if name not in (self.read_sections or ()) and isinstance(part, BaseModel)
            if part != type(self).model_fields[name].default
        ]
        return [f"No effect on this study: {', '.join(unread)}."] * bool(unread)


Kind = TypeVar("Kind", bound=StudyScenario)


def _layers(kind: type[Kind], source: str | Path | None) -> list[Path]:
    known = kind.presets()
    top = find(source or next(iter(known)), known, f"heatshift study {kind.command} --preset")
    return list(dict.fromkeys([*(configs("studies")[name] for name in kind.bases), top]))


def preset_text(kind: type[Kind], source: str | Path | None) -> str:
    """With the presets that lie under it as comments."""
    *bases, top = map(read_text, _layers(kind, source))
    commented = (re.sub(r"(?m)^(?=[^#\n])", "# ", text) for text in bases)
    return "\n\n".join([top, *commented])


def load_study(
    kind: type[Kind], source: str | Path | None = None, settings: Mapping[str, Any] | None = None
) -> Kind:
    layers = _layers(kind, source)
    tree = reduce(_laid_over, (read_tree(path, kind) for path in layers))
    tree.setdefault("name", layers[-1].stem[:200])
    return validated(kind, tree, settings or {}, layers[-1])


def _laid_over(under: Any, over: Any) -> Any:
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    return under | {key: _laid_over(under.get(key), value) for key, value in over.items()}
