"""A pandas Series or DataFrame in place of a file.

`snapshot` checks the object's form and copies its numbers. `read_snapshot` turns the copy into the
same `Readings` that a file gives, so ranges, duplicates and gaps are checked by the same code.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from building.symbolic import Array
from forecast.series import Integers
from heatshift.errors import HeatshiftError
from heatshift.io.dates import FIRST_YEAR, LAST_YEAR
from heatshift.io.formats import generic
from heatshift.io.layout import Field, Layout, Readings, column_of, readings_of
from heatshift.io.numbers import MAX_MAGNITUDE
from heatshift.io.options import ReadOptions, Role
from heatshift.io.table import MAX_ROWS, Table, normalised_name
from heatshift.io.timestamps import TimestampParser, utc_text
from heatshift.io.units import price_unit, unit_in

_WEATHER_COLUMNS = {
    "temp_c": ("temp", "degC"),
    "ghi_w_m2": ("ghi", "W/m²"),
    "wind_m_s": ("wind", "m/s"),
}
_CONTENTS: dict[Role, str] = {
    "price": "prices",
    "weather": "weather",
    "pv": "PV power",
    "household": "household load",
    "hot_water": "hot water",
    "inputs": "further inputs",
    "demand": "heat demand",
    "wind": "wind power",
    "source": "source temperatures",
}
_NUMERIC = ("floating", "integer", "mixed-integer-float", "decimal", "empty")


@dataclass(frozen=True)
class PandasSnapshot:
    """An immutable copy of a Series or DataFrame, which can be hashed, compared and pickled."""

    role: Role
    is_series: bool
    labels: tuple[str, ...]
    times: bytes = field(repr=False)
    """The index as 64-bit integers [s since 1970, UTC]."""
    values: bytes = field(repr=False)
    """The columns one after the other, as 64-bit floats."""
    notices: tuple[str, ...] = field(default=(), repr=False)

    @property
    def name(self) -> str:
        """What messages and reports call it, in place of a file's name."""
        return _name(self.role, self.is_series)

    @property
    def stem(self) -> str:
        """The name, which has no suffix to remove."""
        return self.name

    def __str__(self) -> str:
        return self.name


DataSource = Path | PandasSnapshot
"""An entry of `data.prices`, `data.weather` and the like."""


def _name(role: Role, is_series: bool) -> str:
    return f"the {'Series' if is_series else 'DataFrame'} of {_CONTENTS[role]}"


def names_a_snapshot(path: Path) -> bool:
    """Tell whether a path is only the name that a saved scenario has for a pandas object."""
    names = (_name(role, is_series) for role in _CONTENTS for is_series in (True, False))
    return path.name in names and not path.exists()


def snapshot(data: "pd.Series[Any] | pd.DataFrame", role: Role) -> PandasSnapshot:
    """Check the index, columns and types of a pandas object, and copy what its role needs."""
    is_series = isinstance(data, pd.Series)
    name, notices = _name(role, is_series), list[str]()
    if is_series and role == "weather":
        raise HeatshiftError(
            "the weather is a Series; give a DataFrame with the columns temp_c and ghi_w_m2"
        )
    if data.empty:
        raise HeatshiftError(f"{name} is empty; check how it was selected")
    times_s = _times_s(name, data.index)
    if isinstance(data, pd.Series):
        columns = {"value" if data.name is None else str(data.name): data}
    else:
        columns = _chosen_columns(name, data, role, notices)
    values: list[Array] = []
    for label, column in columns.items():
        where = name if is_series else f"the column {label} of {name}"
        numbers = _numbers(where, column)
        if (wrong := np.abs(numbers) >= MAX_MAGNITUDE).any():
            row = int(wrong.argmax())
            problem = (
                f"{where} is {numbers[row]:g} at {utc_text(times_s[row])}; "
                "put in a number, or NaN to have a short gap filled"
            )
            if (role, label) != ("weather", "wind_m_s"):
                raise HeatshiftError(problem)
            notices.append(f"The wind is left out, because {problem}.")
            numbers = np.full(len(numbers), np.nan)
        if not values and np.isnan(numbers).all():
            raise HeatshiftError(f"{where} has only NaN; check how it was selected or reindexed")
        values.append(numbers)
    copy = times_s.tobytes(), np.array(values).tobytes()
    return PandasSnapshot(role, is_series, tuple(columns), *copy, tuple(notices))


def utc_index(name: str, index: "pd.Index[Any]") -> pd.DatetimeIndex:
    """Check the index of the pandas object called `name`, and return it in UTC without a zone."""
    if not isinstance(index, pd.DatetimeIndex):
        remedy = (
            'convert it with .to_timestamp().tz_localize("Europe/Berlin")'
            if isinstance(index, pd.PeriodIndex)
            else 'make the times its index, as in .set_index("time"), and convert text with '
            "pd.to_datetime(index, utc=True)"
        )
        raise HeatshiftError(
            f"{name} needs a DatetimeIndex with a time zone, and its index is of type "
            f"{type(index).__name__}; {remedy}"
        )
    if index.tz is None:
        raise HeatshiftError(
            f'the index of {name} has no time zone; name it with .tz_localize("UTC"), or with '
            '.tz_localize("Europe/Berlin", ambiguous="infer") for a local clock'
        )
    if index.hasnans:
        raise HeatshiftError(f"the index of {name} has NaT; keep the rows where .index.notna()")
    if len(index) > MAX_ROWS:
        raise HeatshiftError(f"{name} has over {MAX_ROWS:,} rows; select a shorter period")
    utc = index.tz_convert(None)
    if (wrong := (utc.year < FIRST_YEAR) | (utc.year > LAST_YEAR)).any():
        raise HeatshiftError(
            f"the index of {name} has a time in the year {utc.year[wrong][0]}; correct it to one "
            f"from {FIRST_YEAR} to {LAST_YEAR}"
        )
    return utc


def _times_s(name: str, index: "pd.Index[Any]") -> Integers:
    utc = utc_index(name, index)
    seconds = utc.to_numpy().astype("datetime64[s]")
    if (seconds != utc.to_numpy()).any():
        raise HeatshiftError(
            f"the index of {name} has fractions of a second; round it, as in "
            '.index.round("5min"), or check the unit given to pd.to_datetime'
        )
    return seconds.astype(np.int64)


def _chosen_columns(
    name: str, frame: pd.DataFrame, role: Role, notices: list[str]
) -> dict[str, "pd.Series[Any]"]:
    table = Table(name, [str(label) for label in frame.columns])
    if role == "weather":
        places = _weather_places(table, notices)
    elif role == "inputs":
        places = generic.input_places(table)
    else:
        places = [_single_place(table, role)]
    if twice := [place for place in places if table.keys.count(table.keys[place]) > 1]:
        raise HeatshiftError(f"{name} has two columns named {table.names[twice[0]]}; drop one")
    labels = table.keys if role == "weather" else table.names
    return {labels[place]: frame.iloc[:, place] for place in places}


def _weather_places(table: Table, notices: list[str]) -> list[int]:
    if lacking := [key for key in ("temp_c", "ghi_w_m2") if key not in table.keys]:
        without_sun = "; without data on the sun, .assign(ghi_w_m2=np.nan) has it estimated"
        raise HeatshiftError(
            f"{table.origin} has no column {' or '.join(lacking)}, only {table.listing()}. It "
            "needs temp_c [°C] and ghi_w_m2 [W/m²]; name them with .rename(columns=...)"
            + without_sun
            * (lacking == ["ghi_w_m2"])
        )
    if "wind_m_s" not in table.keys and (wind := table.first(generic.WIND_SPEED)) is not None:
        notices.append(
            f"The column {table.names[wind]} of {table.origin} is left out. A wind speed [m/s] "
            "goes in a column named wind_m_s."
        )
    return [table.keys.index(key) for key in _WEATHER_COLUMNS if key in table.keys]


def _single_place(table: Table, role: Role) -> int:
    named = generic.columns_by_role(table, role=role)
    places = named[role]
    if role == "price":
        places = [place for place in places if price_unit(table.names[place])] or places
    if len(table.names) == 1 and not any(named.values()):
        return 0
    if len(places) != 1:
        problem = "several columns" if places else "no column named"
        raise HeatshiftError(
            f"{table.origin} has {problem} for {_CONTENTS[role]}: {table.listing(places or None)}; "
            'give the right one as a Series, as in frame["name"]'
        )
    return places[0]


def _numbers(where: str, column: "pd.Series[Any]") -> Array:
    if (kind := pd.api.types.infer_dtype(column, skipna=True)) not in _NUMERIC:
        raise HeatshiftError(
            f"{where} holds {kind} values, not numbers; convert them with pd.to_numeric"
        )
    if str(column.dtype).lower() == "float32":  # as to_csv writes them: 0.1, not 0.10000000149
        numbers = column.to_numpy(np.float32, na_value=np.nan).astype(str).astype(float)
    else:
        numbers = column.to_numpy(float, na_value=np.nan)
    return np.where(np.isnan(numbers), np.nan, numbers)  # one bit pattern, for equality


def read_snapshot(data: PandasSnapshot, options: ReadOptions) -> Readings:
    """Turn a snapshot into readings.

    A Series is in the tariff's currency per MWh, in kW or in °C, whatever its name: pandas keeps a
    name through arithmetic, so a unit in it proves nothing. A DataFrame's column may state another
    unit, as a file's may. The options that pick a file's zone, column or unit do not apply.
    """
    table, notices = Table(data.name, list(data.labels)), list(data.notices)
    if data.role == "weather":
        columns = map(_WEATHER_COLUMNS.__getitem__, data.labels)
        fields = {quantity: Field(place, unit) for place, (quantity, unit) in enumerate(columns)}
    elif data.role == "inputs":
        keys = ["input"] if data.is_series else table.keys
        fields = {key: Field(place, None) for place, key in enumerate(keys)}
    else:
        quantity = generic.QUANTITIES.get(data.role, "other")
        fields = {quantity: Field(0, _unit(data, quantity, options, notices))}
    all_in = data.role == "price" and bool(
        re.search(generic.ALL_IN, normalised_name(data.labels[0]))
    )
    if all_in and data.is_series and options.all_in is None:
        notices.append(
            f"The name {data.labels[0]} of {data} is ignored. If the prices include fees and tax, "
            "set data.all_in to True."
        )
    unused = ("zone", "column", "unit", *["ghi_column"] * (data.role == "weather"))
    if keys := [options.key(option) for option in unused if getattr(options, option)]:
        notices.append(f"No effect on {data}, because it is no file: {', '.join(keys)}.")
    layout = Layout(
        "pandas", table, TimestampParser(()), fields, all_in=all_in and not data.is_series
    )
    times_s, found = np.frombuffer(data.times, np.int64), {}
    for (name, f), values in zip(
        fields.items(), np.frombuffer(data.values).reshape(len(fields), -1), strict=True
    ):
        rows = pd.DataFrame({"time_s": times_s, "value": values})
        found[name] = column_of(layout, f, rows, data.labels[f.place], notices)
    return readings_of(layout, ReadOptions(role=options.role), found, notices)


def _unit(
    data: PandasSnapshot, quantity: str, options: ReadOptions, notices: list[str]
) -> str | None:
    usual = {"price": f"{options.currency}/MWh", "power": "kW", "temp": "degC"}.get(quantity)
    stated = unit_in(data.labels[0], quantity)
    if stated in (None, usual, "per MWh"):
        return usual
    if not data.is_series:
        return stated
    notices.append(
        f"The name {data.labels[0]} of {data} suggests {stated}, but a Series is taken as {usual}."
    )
    return usual
