"""What `heatshift data` finds in a file."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from heatshift.io import write_csv
from heatshift.io.files import prices_of
from heatshift.io.format_detection import read_file
from heatshift.io.intervals import as_written, converted, merge_intervals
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
    facts: dict[str, Any]
    notices: list[str]
    csv: Callable[[], str]


def inspect_file(path: Path, options: ReadOptions) -> Inspection:
    """It makes every check that a run would. The facts are of the rows that have a value."""
    readings = read_file(path, options)
    quantity, column = next(iter(readings.columns.items()))
    notices, rows = list(readings.notices), as_written(readings, quantity)
    csv = _cleaned(readings, quantity, options, notices)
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


def _cleaned(
    readings: Readings, quantity: str, options: ReadOptions, notices: list[str]
) -> Callable[[], str]:
    if quantity == "price":
        unit = price_unit(readings.columns["price"].unit or "")
        currency = unit.currency if unit else None
        said: list[str] = []
        prices = prices_of([readings], replace(options, currency=currency or "EUR"), said)
        notices += [text for text in said if currency or "no currency" not in text]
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
