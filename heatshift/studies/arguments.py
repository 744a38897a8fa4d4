"""Check the arguments of a study's Python call, and turn them into plain Python values."""

import math
import reprlib
from collections.abc import Iterable, Mapping
from datetime import date
from os import PathLike, fspath
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from pydantic import BaseModel

from heatshift.errors import HeatshiftError

T = TypeVar("T")


def invalid(name: str, value: object, expected: str) -> HeatshiftError:
    """Return the error for an argument that is not of the `expected` kind."""
    shown = reprlib.repr(value) if len(repr(value)) < 200 else f"a {type(value).__name__}"
    return HeatshiftError(f"{name} is {shown}; give {expected}")


def plain(value: Any) -> Any:
    """Return a value as TOML would give it: with no tuples, paths, NumPy types or models.

    A Series or DataFrame stays as it is, since it may stand for a file.
    """
    if isinstance(value, np.datetime64):
        is_day = np.datetime_data(value.dtype)[0] in ("Y", "M", "W", "D")
        day: date = value.item()
        return day if is_day else plain(pd.Timestamp(value))
    if isinstance(value, pd.Timestamp):
        return value.to_pydatetime(warn=False)
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        return value.item()
    if isinstance(value, PathLike):
        return fspath(value)
    if isinstance(value, BaseModel):
        return plain(value.model_dump())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [plain(item) for item in value]
    return value


def checked(name: str, value: object, kind: type[T], expected: str) -> T:
    """Return an argument as a plain value of one type. True and False are not numbers."""
    found = plain(value)
    if not isinstance(found, kind) or (isinstance(found, bool) and kind is not bool):
        raise invalid(name, value, expected)
    return found


def flag(name: str, value: object) -> bool:
    """Return an argument that must be True or False."""
    return checked(name, value, bool, "True or False")


def number(name: str, value: object) -> float:
    """Return an argument that must be a number. It may be infinite or NaN."""
    found = plain(value)
    if isinstance(found, bool) or not isinstance(found, int | float):
        raise invalid(name, value, "a number")
    return float(found)


def listed(values: object) -> list[Any]:
    """Return the items of a collection. Any other value is a list of one."""
    is_single = isinstance(values, str | bytes | Mapping | BaseModel) or (
        isinstance(values, np.ndarray) and not values.ndim
    )
    return list(values) if isinstance(values, Iterable) and not is_single else [values]


def numbers(name: str, values: object) -> tuple[float, ...]:
    """Return an argument of one or more finite numbers, without repeats."""
    found = tuple(dict.fromkeys(number(f"one of {name}", item) for item in listed(values)))
    if not all(map(math.isfinite, found)):
        raise invalid(name, values, "finite numbers")
    return found


def names(name: str, values: object) -> tuple[str, ...]:
    """Return an argument of one or more names, in lower case and without repeats."""
    texts = (checked(f"one of {name}", item, str, "a name") for item in listed(values))
    return tuple(dict.fromkeys(text.lower() for text in texts))
