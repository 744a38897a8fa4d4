"""What `heatshift data` finds in a file."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from heatshift.io import write_csv
from heatshift.io.files import is_all_in, merge_prices
from heatshift.io.format_detection import read_file
from heatshift.io.intervals import converted, merge_intervals, raw_intervals
from heatshift.io.layout import Readings
from heatshift.io.options import ReadOptions
from heatshift.io.timestamps import iso_text
from heatshift.io.units import price_unit
from heatshift.io.weather import weather_of
from heatshift.scenario.model import Site

_KINDS = {"price": "price", "temp": "weather", "ghi": "weather", "wind": "weather"}
_NAMES = {"ghi": "ghi_w_m2", "wind": "wind_m_s", "power": "power_kw", "other": "value"}


@dataclass(frozen=True)
class Inspection:
    """The result of `inspect_file`.

    Attributes
    ----------
    facts
        Format, period, resolution, unit and mean, of the rows that have a value.
    notices
        What was assumed, filled or left out.
    csv
        Returns the data as clean CSV.
    """

    facts: dict[str, Any]
    notices: list[str]
    csv: Callable[[], str]


def inspect_file(path: Path, options: ReadOptions) -> Inspection:
    """Read a file with every check that a run would make, and summarise it."""
    readings = read_file(path, options)
    quantity, column = next(iter(readings.columns.items()))
    notices, rows = list(readings.notices), raw_intervals(readings, quantity)
    csv = _csv_writer(readings, quantity, options, notices)
    once = np.unique(rows.times_s, return_index=True)[1]
    weights = rows.lengths_s[once] if rows.lengths_s[once].any() else None
    facts = {
        "kind": _KINDS.get(quantity, "other"),
        "format": readings.layout.format,
        "column": column.label,
        "start": iso_text(rows.times_s[0]),
        "end": iso_text(rows.times_s[-1] + rows.lengths_s[-1]),
        "last": iso_text(rows.times_s[-1]),
        "step_minutes": None if readings.layout.irregular else int(rows.lengths_s.min()) // 60,
        "rows": len(column.values) if readings.layout.irregular else len(once),
        "missing": column.missing,
        "first_value": float(column.values[0]),
        "mean": float(np.average(rows.values[once], weights=weights)),
        "unit": column.unit,
        "all_in": readings.layout.all_in,
        "typical_year": readings.layout.typical,
    }
    if quantity == "temp" and "ghi" in readings.columns:
        sun = converted(readings, "ghi", options, [])
        facts["ghi_mean_w_m2"] = float(np.average(sun.values, weights=sun.lengths_s))
    return Inspection(facts, notices, csv)


def _csv_writer(
    readings: Readings, quantity: str, options: ReadOptions, notices: list[str]
) -> Callable[[], str]:
    """Check and convert the readings now, and return a function that formats them."""
    if quantity == "price":
        unit = price_unit(readings.columns["price"].unit or "")
        currency = unit.currency if unit else None
        part = converted(readings, "price", replace(options, currency=currency or "EUR"), notices)
        prices = merge_prices([part], is_all_in(readings, options), notices, options)
        if prices.all_in:
            notices.append("These prices include fees and tax, so a run adds none.")
        return lambda: write_csv.prices_csv(prices, currency)
    if quantity == "temp":
        real = replace(readings, layout=replace(readings.layout, typical=False))
        weather = weather_of([real], options, Site().place, (0, 0), notices)
        if readings.layout.typical:
            notices.append("It is a typical year: a run lays it onto the prices' dates.")
        return lambda: write_csv.weather_csv(
            weather, "ghi" in readings.columns, readings.layout.typical
        )
    series = merge_intervals([converted(readings, quantity, options, notices)], "values", notices)
    return lambda: write_csv.series_csv(series, {_NAMES[quantity]: series.values})
