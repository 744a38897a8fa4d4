"""Read an FMU's map from a file, or take one that comes with heatshift."""

from datetime import datetime
from pathlib import Path

from pydantic import ValidationError

from heatshift.errors import HeatshiftError
from heatshift.io.toml import configs, read_toml
from heatshift.io.validation import describe_error
from plant_link.fmu import variable_map as models
from plant_link.fmu.variable_map import FORMAT_VERSION, FmuMap

_MAX_ERRORS = 10
_MODELS = (
    FmuMap,
    models.Time,
    models.Compressor,
    models.Target,
    models.InnerLoop,
    models.Parameter,
)
_KEYS = sorted({key for model in _MODELS for key in model.model_fields})


def load_map(source: str | Path, start: str | None = None, days: float | None = None) -> FmuMap:
    """Read and check a map.

    Parameters
    ----------
    source
        A TOML file, or a shipped map's name.
    start
        A date or an ISO time in place of the map's start. Without an offset from UTC, it has that
        of the map's origin.
    days
        In place of the map's own.
    """
    path, shipped = Path(source).expanduser(), configs("fmu")
    if not path.is_file():
        if str(source).lower() not in shipped:
            raise HeatshiftError(
                f"{source}: no such map file or shipped map; those are {', '.join(shipped)}"
            )
        path = shipped[str(source).lower()]
    tree = read_toml(path, FORMAT_VERSION)
    fmu_map = _validated(tree, str(path))
    if start is None and days is None:
        return fmu_map
    if start is not None:
        tree["time"]["start"] = _instant(start, fmu_map.time.origin)
    if days is not None:
        tree["time"]["days"] = days
    return _validated(tree, f"{path}, with --start and --days as given")


def _validated(tree: dict[str, object], place: str) -> FmuMap:
    try:
        return FmuMap.model_validate(tree)
    except ValidationError as error:
        lines = (describe_error(f, _KEYS, "docs/fmu.md") for f in error.errors()[:_MAX_ERRORS])
        raise HeatshiftError("\n".join(f"{place}: {line}" for line in lines)) from None


def _instant(text: str, origin: datetime) -> datetime:
    try:
        instant = datetime.fromisoformat(text)
    except ValueError:
        raise HeatshiftError(
            f"--start {text} is no date; write it like 2019-01-17 or 2019-01-17T06:00Z"
        ) from None
    return instant if instant.tzinfo else instant.replace(tzinfo=origin.tzinfo)
