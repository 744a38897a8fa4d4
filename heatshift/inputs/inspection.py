"""What `heatshift data` finds in a file."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from forecast.series import Series
from heatshift.io import units, write_csv
from heatshift.io.conversion import STANDARD_UNITS, converted, is_total, raw_intervals, stamps_of
from heatshift.io.files import is_all_in, merge_prices
from heatshift.io.format_detection import read_file
from heatshift.io.intervals import is_on_grid, merge_intervals
from heatshift.io.layout import Readings
from heatshift.io.options import ReadOptions
from heatshift.io.timestamps import iso_text, seconds
from heatshift.io.weather import weather_of
from heatshift.scenario.model import Site

_KINDS = {"price": "price", "temp": "weather", "ghi": "weather", "wind": "weather"}
_NAMES = {"ghi": "ghi_w_m2", "wind": "wind_m_s", "power": "power_kw", "other": "value"}
_STAMPS = {
    "start": "the start of an interval",
    "end": "the end of an interval",
    "change": "a change; each value holds until the next",
}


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
    series, unit
        The main quantity as a run would take it.
    """

    facts: dict[str, Any]
    notices: list[str]
    csv: Callable[[], str]
    series: Series
    unit: str


def inspect_file(path: Path, options: ReadOptions) -> Inspection:
    """Read a file with every check that a run would make, and summarise it."""
    readings = read_file(path, options)
    (quantity, column), layout = next(iter(readings.columns.items())), readings.layout
    notices, stamps = list(readings.notices), stamps_of(readings, quantity, options, [])
    is_count = is_total(column)
    stamps = "start" if is_count and stamps == "end" else stamps
    series, unit, csv = _converted(readings, quantity, options, notices)
    rows = raw_intervals(readings.origin, column, stamps)
    times_s, lengths_s = seconds(rows.index), rows["length_s"].to_numpy()
    step_minutes = (lengths_s.min() if is_on_grid(rows) else np.median(lengths_s)) / 60
    facts = {
        "kind": _KINDS.get(quantity, "other"),
        "format": layout.format,
        "column": column.label,
        "start": iso_text(times_s[0]),
        "end": iso_text(times_s[-1] + lengths_s[-1]),
        "last": iso_text(times_s[-1]),
        "step_minutes": None if stamps == "change" else _tidy(step_minutes),
        "rows": len(rows),
        "missing": len(column.rows) - len(rows),
        "first_value": float(column.values[0]),
        "mean": float(np.average(column.values, weights=lengths_s)),
        "unit": column.unit,
        "all_in": layout.all_in,
        "typical_year": layout.typical,
        "stamps": "the time of a reading"
        if is_count or (quantity == "temp" and stamps == "start")
        else _STAMPS[stamps],
        "hourly_statistics": column.hourly_rows or None,
        "series": list(layout.series) if len(layout.series) > 1 else None,
    }
    if quantity == "power":
        is_amount = (column.unit or "").removesuffix(units.EACH) in units.ENERGIES
        facts["values"] = (
            "a meter's count"
            if is_count
            else "each interval's energy"
            if is_amount
            else "mean power"
        )
        facts["mean_kw"] = mean_kw = float(np.nanmean(series.values))
        facts["kwh_per_day"] = 24 * mean_kw
    if quantity == "temp" and "ghi" in readings.columns:
        sun = converted(readings, "ghi", options, [])
        facts["ghi_mean_w_m2"] = float(np.average(sun["value"], weights=sun["length_s"]))
    return Inspection(facts, list(dict.fromkeys(notices)), csv, series, unit)


def _tidy(number: float) -> float:
    return int(number) if number == int(number) else round(float(number), 3)


def _converted(
    readings: Readings, quantity: str, options: ReadOptions, notices: list[str]
) -> tuple[Series, str, Callable[[], str]]:
    """Check and convert the readings. Return them, their unit, and a function for the CSV."""
    if quantity == "price":
        unit = units.price_unit(readings.columns["price"].unit or "")
        currency = unit.currency if unit else None
        part = converted(readings, "price", replace(options, currency=currency or "EUR"), notices)
        prices = merge_prices([part], is_all_in(readings, options), notices, options)
        if prices.all_in:
            notices.append("These prices include fees and tax, so a run adds none.")
        per_kwh = f"{currency}/kWh" if currency else "per kWh"
        return prices.per_kwh, per_kwh, lambda: write_csv.prices_csv(prices, currency)
    if quantity == "temp":
        real = replace(readings, layout=replace(readings.layout, typical=False))
        weather = weather_of([real], options, Site().place, (0, 0), notices)
        if is_typical := readings.layout.typical:
            notices.append("It is a typical year: a run lays it onto the prices' dates.")
        has_sun = "ghi" in readings.columns
        return weather.temp_c, "°C", lambda: write_csv.weather_csv(weather, has_sun, is_typical)
    parts = [converted(readings, quantity, options, notices)]
    series = merge_intervals(parts, "values", notices, options.meter_gap_h, keeps_gaps=True)
    name = STANDARD_UNITS.get(quantity, readings.columns[quantity].unit or "")
    return series, name, lambda: write_csv.series_csv(series, {_NAMES[quantity]: series.values})
