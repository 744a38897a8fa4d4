"""The entries of `data.prices` and the like: paths, or snapshots of pandas objects."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, cast

import numpy as np
import pandas as pd
from pydantic import PlainSerializer, PlainValidator, SerializationInfo, ValidationInfo

from heatshift.io.options import Role
from heatshift.io.pandas_input import DataSource, PandasSnapshot, snapshot

_PANDAS = pd.Series, pd.DataFrame
_ONE_SOURCE = str, PathLike, PandasSnapshot, *_PANDAS


def listed_sources(value: object, info: ValidationInfo) -> object:
    """List the files of a key in [data], with a snapshot in place of each pandas object."""
    role = cast(
        Role, "price" if info.field_name in ("prices", "feed_in", "fuel") else info.field_name
    )
    entries = [value] if isinstance(value, _ONE_SOURCE) else value
    if not isinstance(entries, Iterable):
        return value
    is_array = isinstance(entries, np.ndarray) and not (entries.ndim and entries.size)
    if is_array or isinstance(entries, Mapping):
        raise _no_data_source(value, role)
    sources: list[object] = []
    for entry in entries:
        if isinstance(entry, _PANDAS) and info.field_name in ("day_kinds", "forecasts"):
            raise ValueError("it takes only files; save the table as CSV")
        if isinstance(entry, _PANDAS):
            sources.append(snapshot(entry, role))
        elif isinstance(entry, dict) and entry.keys() == PandasSnapshot.__dataclass_fields__.keys():
            sources.append(PandasSnapshot(**entry))  # as model_dump gives it
        elif isinstance(entry, _ONE_SOURCE):
            sources.append(entry)
        else:
            raise _no_data_source(value, role)
    return sources


def _no_data_source(value: object, role: Role) -> ValueError:
    example = (
        'pd.DataFrame({"temp_c": ..., "ghi_w_m2": ...}, index=times)'
        if role == "weather"
        else "pd.Series(values, index=times)"
    )
    return ValueError(
        f"this {type(value).__name__} is neither files nor a pandas object; give the names of "
        f"files, or from Python {example}, where the times have a time zone"
    )


def _path_or_snapshot(entry: str | PathLike[str] | PandasSnapshot) -> DataSource:
    return entry if isinstance(entry, PandasSnapshot) else Path(entry)


def _dumped(source: DataSource, info: SerializationInfo) -> Any:
    """JSON gets only a snapshot's name. A dump in Python keeps its data."""
    return str(source) if info.mode_is_json() else source


_Source = Annotated[
    DataSource,
    PlainValidator(_path_or_snapshot, json_schema_input_type=Path),
    PlainSerializer(_dumped),
]
FileList = tuple[_Source, ...]
