"""A scenario's files as series without gaps. Whatever was assumed or filled goes to `notices`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forecast.calendar_features import Location
from forecast.series import Series
from heatshift.errors import HeatshiftError
from heatshift.io.format_detection import read_file
from heatshift.io.intervals import Intervals, converted, merge_intervals
from heatshift.io.layout import Readings
from heatshift.io.options import ReadOptions
from heatshift.io.pandas_input import DataSource
from heatshift.io.units import price_unit
from heatshift.io.weather import Weather, weather_of


@dataclass(frozen=True)
class Prices:
    per_kwh: Series
    all_in: bool = False
    """Whether fees and tax are in them."""


def read_prices(paths: Sequence[DataSource], options: ReadOptions, notices: list[str]) -> Prices:
    return prices_of(read_all(paths, options, ("price",), notices), options, notices)


def prices_of(files: Sequence[Readings], options: ReadOptions, notices: list[str]) -> Prices:
    parts, all_in = price_parts(files, options, notices)
    per_mwh = merge_intervals(parts, "prices", notices)
    return Prices(Series(per_mwh.start_s, per_mwh.step_s, per_mwh.values / 1000), all_in)


def price_parts(
    files: Sequence[Readings], options: ReadOptions, notices: list[str]
) -> tuple[list[Intervals], bool]:
    """Each file's prices per MWh, and whether they all include fees and tax."""
    parts = [converted(file, "price", options, notices) for file in files]
    for file in files:
        unit = price_unit(file.columns["price"].unit or "")
        if not (theirs := unit and unit.currency):
            notices.append(
                f"{file.origin} names no currency, so it is taken as {options.currency}."
            )
        elif theirs != options.currency:
            raise HeatshiftError(
                f"{file.origin} is in {theirs} and the tariff in {options.currency}; set "
                f"tariff.currency={theirs}, with the tariff's amounts in that currency"
            )
    if (
        len(kinds := {f.layout.all_in if options.all_in is None else options.all_in for f in files})
        > 1
    ):
        raise HeatshiftError(
            f"{', '.join(file.origin for file in files)}: some of these prices include fees and "
            "tax and some do not; give one kind"
        )
    return parts, kinds.pop()


def read_weather(
    paths: Sequence[DataSource],
    options: ReadOptions,
    place: Location,
    span_s: tuple[int, int],
    notices: list[str],
) -> Weather:
    """`span_s` is where a typical year is laid."""
    files = read_all(paths, options, ("temp", "ghi", "wind"), notices)
    return weather_of(files, options, place, span_s, notices)


def read_power(paths: Sequence[DataSource], options: ReadOptions, notices: list[str]) -> Series:
    """Mean kW of PV, household or hot water."""
    files = read_all(paths, options, ("power",), notices)
    for file in files:
        if file.columns["power"].unit == "l" and options.role != "hot_water":
            raise HeatshiftError(f"{file.origin} is in litres, which only hot water can be")
    parts = [converted(file, "power", options, notices) for file in files]
    return merge_intervals(parts, str(options.role).replace("_", " "), notices)


def read_inputs(paths: Sequence[DataSource], options: ReadOptions, notices: list[str]) -> Series:
    """Every column but time and price, as further inputs of the price forecast."""
    files = [read_file(path, options) for path in paths]
    names = list(files[0].columns)
    if odd := [file for file in files if sorted(file.columns) != sorted(names)]:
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
