"""Read prices, weather and power from files or pandas objects, as series without gaps.

Every function appends what it assumed or filled to its argument `notices`, and raises
`HeatshiftError` for data that cannot be used.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from forecast.calendar_features import Location
from forecast.series import HOUR_S, Series
from heatshift.errors import HeatshiftError
from heatshift.io.conversion import converted
from heatshift.io.format_detection import read_file
from heatshift.io.intervals import merge_intervals
from heatshift.io.layout import Readings
from heatshift.io.options import ReadOptions
from heatshift.io.pandas_input import DataSource
from heatshift.io.timestamps import utc_times
from heatshift.io.units import price_unit
from heatshift.io.weather import Weather, weather_of


@dataclass(frozen=True)
class Prices:
    """A series of electricity prices."""

    per_kwh: Series
    """In the tariff's currency [currency/kWh]."""
    all_in: bool = False
    """Whether fees and tax are in them."""


def read_prices(paths: Sequence[DataSource], options: ReadOptions, notices: list[str]) -> Prices:
    """Read price files and join them into one series."""
    files = read_all(paths, options, ("price",), notices)
    return merge_prices(*price_parts(files, options, notices), notices, options)


def read_price_changes(
    paths: Sequence[DataSource], options: ReadOptions, notices: list[str]
) -> Series:
    """Read prices that each hold until the next, however rare [currency/kWh].

    The series ends an hour after the last.
    """
    options = replace(options, stamps="change")
    files = read_all(paths, options, ("price",), notices)
    files.sort(key=lambda file: file.columns["price"].times_s[0])
    for file, later in zip_longest(files, files[1:]):
        column = file.columns["price"]
        end_s = max(later.columns["price"].times_s[0] if later else 0, column.times_s[-1] + HOUR_S)
        closed = pd.concat([column.known, column.known[-1:].set_axis(utc_times([end_s]))])
        file.columns["price"] = replace(column, rows=closed)
    return merge_prices(*price_parts(files, options, notices), notices, options).per_kwh


def merge_prices(
    parts: Sequence[pd.DataFrame],
    all_in: bool,
    notices: list[str],
    options: ReadOptions,
    keeps_gaps: bool = False,
) -> Prices:
    """Join intervals of prices per MWh into one series of prices per kWh.

    A gap beyond `options.price_gap_h` is an error, or stays NaN with `keeps_gaps`.
    """

    def how_to_allow(hours: str) -> str:  # a key alone, since the prices may come from Python
        return options.how_to_set("price_gap_h", hours).removeprefix("--set ")

    per_mwh = merge_intervals(
        parts, "prices", notices, options.price_gap_h, keeps_gaps, how_to_allow
    )
    return Prices(Series(per_mwh.start_s, per_mwh.step_s, per_mwh.values / 1000), all_in)


def price_parts(
    files: Sequence[Readings], options: ReadOptions, notices: list[str]
) -> tuple[list[pd.DataFrame], bool]:
    """Return each file's prices in `options.currency` per MWh, and whether all are all-in."""
    parts = [converted(file, "price", options, notices) for file in files]
    for file in files:
        unit = price_unit(file.columns["price"].unit or "")
        if unit and (theirs := unit.other_than(options.currency)):
            raise HeatshiftError(
                f"{file.origin} is in {theirs} and the tariff in {options.currency}; set "
                f"tariff.currency{f'={theirs}' * bool(unit.currency)}, with the tariff's amounts "
                "in that currency"
            )
        if not (unit and unit.currency):
            notices.append(
                f"{file.origin} names no currency, so it is taken as {options.currency}."
            )
    if len(kinds := {is_all_in(file, options) for file in files}) > 1:
        raise HeatshiftError(
            f"{', '.join(file.origin for file in files)}: some of these prices include fees and "
            "tax and some do not; give one kind"
        )
    return parts, kinds.pop()


def is_all_in(file: Readings, options: ReadOptions) -> bool:
    """Tell whether a file's prices include fees and tax. The user's word overrules the file's."""
    return file.layout.all_in if options.all_in is None else options.all_in


def read_weather(
    paths: Sequence[DataSource],
    options: ReadOptions,
    place: Location,
    span_s: tuple[int, int],
    notices: list[str],
) -> Weather:
    """Read weather files and join them. `place` and `span_s` are as for `weather_of`."""
    files = read_all(paths, options, ("temp", "ghi", "wind"), notices)
    return weather_of(files, options, place, span_s, notices)


def read_power(paths: Sequence[DataSource], options: ReadOptions, notices: list[str]) -> Series:
    """Read the mean power of PV, the household, hot water or a heat demand [kW]."""
    files = read_all(paths, options, ("power",), notices)
    for file in files:
        if file.columns["power"].unit == "l" and options.role != "hot_water":
            raise HeatshiftError(f"{file.origin} is in litres, which only hot water can be")
    parts = [converted(file, "power", options, notices) for file in files]
    kind, how_to_allow = str(options.role).replace("_", " "), "data.meter_gap_h={}".format
    return merge_intervals(parts, kind, notices, options.meter_gap_h, False, how_to_allow)


def read_inputs(paths: Sequence[DataSource], options: ReadOptions, notices: list[str]) -> Series:
    """Read further inputs of the price forecast: every column but the time and the price.

    The result has one column for each, over the period that they all cover.
    """
    files = [read_file(path, options) for path in paths]
    names = list(files[0].columns)
    if odd := [file for file in files if sorted(file.columns) != sorted(names)]:
        if any(file.layout.from_pandas for file in files):
            raise HeatshiftError(
                f"{odd[0].origin} has other columns than the rest of data.inputs; "
                "put all inputs in one DataFrame"
            )
        raise HeatshiftError(f"{odd[0].origin} needs the columns of the other files of --inputs")
    columns = [
        merge_intervals([converted(file, name, options, notices) for file in files], name, notices)
        for name in names
    ]
    start_s, step_s = max(c.start_s for c in columns), min(c.step_s for c in columns)
    steps = (min(column.end_s for column in columns) - start_s) // step_s
    if steps < 1:
        raise HeatshiftError(f"{files[0].origin}: its columns have no time in common")
    return Series(
        start_s, step_s, np.column_stack([c.means(start_s, step_s, steps) for c in columns])
    )


def read_all(
    paths: Sequence[DataSource],
    options: ReadOptions,
    quantities: tuple[str, ...],
    notices: list[str],
) -> list[Readings]:
    """Read each file, and check that it holds at least one of `quantities`."""
    files = [read_file(path, options) for path in paths]
    for file in files:
        if not file.columns.keys() & set(quantities):
            holds = "prices" if "price" in file.columns else "weather"
            raise HeatshiftError(
                f"{file.origin} holds {holds} ({file.layout.format}), and is given as "
                f"{str(options.role).replace('_', ' ')}; check which file goes with which option"
            )
        notices += file.notices
    return files
