"""Read archives of forecasts: tables by issue time and valid time, and a service's records."""

import json
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from building.symbolic import Array
from forecast.archive import LOW, Archive, IssuedValues
from forecast.series import HOUR_S, Integers
from heatshift.errors import HeatshiftError
from heatshift.inputs.period import TimeRange
from heatshift.io import records_db, units
from heatshift.io.conversion import RANGES, STANDARD_UNITS
from heatshift.io.formats.columns import zone_in
from heatshift.io.numbers import read_numbers
from heatshift.io.options import ReadOptions
from heatshift.io.table import Table, sheets_in, tables_in
from heatshift.io.text import read_bytes
from heatshift.io.timestamps import TimestampParser, in_utc, utc_text, with_clock
from heatshift.scenario.model import Scenario

_ISSUE = r"(.*_)?(issued?|run|init\w*|reference|ref|created|published|origin)([_(\[].*)?"
_VALID = (
    r"(.*_)?(valid|target|delivery)([_(\[].*)?",
    r"(forecast_)?(time|timestamp|datetime)([_(\[].*)?",
)
_NAMES = {
    "price": r".*(price|preis|spot).*",
    "temp": r".*(temp|t2m).*",
    "ghi": r".*(ghi|irradia|radiation|strahlung|sun).*",
}
_WORDS = {"price": "price", "temp": "temperature", "ghi": "sun"}
_GRID_S = 300
_COVERED_LEAD_S = 12 * HOUR_S


class _Rows(NamedTuple):
    quantity: str
    issue_s: Integers
    valid_s: Integers
    values: Array


def load_archive(scenario: Scenario, span: TimeRange, notices: list[str]) -> Archive:
    """Read `data.forecasts`, and say how much of the run they cover.

    Raises
    ------
    HeatshiftError
        If a file is faulty, or none of it is for the run.
    """
    parts: list[_Rows] = []
    for path in (Path(str(source)).expanduser() for source in scenario.data.forecasts):
        is_state = (path / records_db.FILE_NAME).is_file()
        parts += (
            _recorded(path) if is_state else _read(path, scenario.reading("forecasts"), notices)
        )
    archive, times_s = {}, np.arange(span.start_s, span.end_s, HOUR_S)
    for quantity in dict.fromkeys(part.quantity for part in parts if len(part.values)):
        columns = zip(*(part[1:] for part in parts if part.quantity == quantity), strict=True)
        issue_s, valid_s, values = map(np.concatenate, columns)
        archive[quantity] = issued = IssuedValues.of(issue_s, valid_s, values, "temp" in quantity)
        if quantity.endswith(LOW):
            continue
        is_twice = (np.diff(issued.keys) == 0) & (np.diff(issued.values) != 0)
        if is_twice.any():
            raise HeatshiftError(
                f"data.forecasts has two {_WORDS[quantity]} forecasts of the same issue time and "
                "valid time; keep one model and one place"
            )
        share = np.isfinite(issued.latest(times_s + _COVERED_LEAD_S, times_s)).mean()
        if not np.isfinite(issued.latest(times_s, times_s)).any():
            raise HeatshiftError(
                f"data.forecasts has the {_WORDS[quantity]} from {utc_text(valid_s.min())} to "
                f"{utc_text(valid_s.max())}, and none that was issued in time for this run; check "
                "run.start, and which column is the issue time"
            )
        notices.append(
            f"The archive has the {_WORDS[quantity]} 12 hours ahead in {share:.0%} of the run's "
            "hours." + " Our own forecasts fill in the rest." * bool(share < 0.995)
        )
    if scenario.data.forecasts and not archive:
        raise HeatshiftError("data.forecasts holds no forecast; give files with values")
    return archive


def _read(path: Path, options: ReadOptions, notices: list[str]) -> list[_Rows]:
    for table in tables_in(str(path), sheets_in(str(path), read_bytes(path))):
        issue = table.first(_ISSUE)
        valid = [place for pattern in _VALID for place in table.matching(pattern) if place != issue]
        if issue is not None and valid:
            notices += table.notices
            return list(_rows_of(table, issue, valid[0], options, notices))
    raise HeatshiftError(
        f"{path}: found no columns of issue time and valid time; name them like "
        "issue_time,valid_time,temp_c,ghi_w_m2,price_eur_mwh"
    )


def _rows_of(
    table: Table, issue: int, valid: int, options: ReadOptions, notices: list[str]
) -> Iterator[_Rows]:
    """The table has a column for each quantity, or one that names each row's."""
    kind, value = table.first("variable|quantity|series|parameter|name"), table.first(r"value.*")
    cells = table.take()
    if kind is not None and value is not None:
        series = [(str(n), value, rows) for n, rows in cells.groupby(cells[kind].str.strip())]
    else:
        series = [(n, p, cells) for p, n in enumerate(table.names) if n and p not in (issue, valid)]
    found = [
        (quantity + LOW * bool(re.search(r"[qp]10(?!\d)", one[0].casefold())), *one)
        for one in series
        for quantity, pattern in _NAMES.items()
        if re.fullmatch(pattern, one[0].casefold())
    ]
    if not found or len({quantity for quantity, *_ in found}) < len(found):
        raise HeatshiftError(
            f"{table.origin}: which of {', '.join(name for name, *_ in series)[:200]} is what? "
            "Name one series for each quantity, like temp_c, ghi_w_m2 and price_eur_mwh"
        )
    for quantity, name, place, rows in found:
        rows = rows.assign(value=read_numbers(table, rows, place, options)).dropna(subset="value")
        if rows.empty:
            continue
        for key, column in (("issue_s", issue), ("valid_s", valid)):
            parser = TimestampParser((column,), zone_in(table.names[column]))
            rows = in_utc(
                table, with_clock(table, rows, parser, options, notices), parser, options, [place]
            )
            rows[key] = rows["time_s"].astype(np.int64)
        if (off_grid := rows["valid_s"] % _GRID_S != 0).any():
            raise table.fault(off_grid.idxmax(), "the valid time must be on five minutes")
        values = _converted(quantity.removesuffix(LOW), name, table, rows, options, notices)
        yield _Rows(quantity, rows["issue_s"].to_numpy(), rows["valid_s"].to_numpy(), values)


def _converted(
    quantity: str,
    name: str,
    table: Table,
    rows: pd.DataFrame,
    options: ReadOptions,
    notices: list[str],
) -> Array:
    unit, origin, values = units.unit_in(name, quantity), table.origin, rows["value"].to_numpy()
    if quantity == "price":
        price = units.price_unit(name)
        if not price or price.currency not in (None, "", options.currency):
            raise HeatshiftError(
                f"{origin}: {name[:60]} needs a unit in the tariff's currency; name it like "
                f"price_{options.currency.lower()}_mwh"
            )
        if likelier := units.likelier_unit(values * price.per_mwh, price, options.currency):
            raise HeatshiftError(f"{origin}: {name[:60]} looks like {likelier}; correct its name")
        values = values * (price.per_mwh / 1000)
    elif unit is None:
        usual = STANDARD_UNITS[quantity]
        notices.append(f"{origin} states no unit for {name[:60]}, so it is taken as {usual}.")
    else:
        values = units.in_standard(values, unit)
    low, high = RANGES.get(quantity, (-1e5, 1e5))
    if (wrong := (values < low) | (values > high)).any():
        raise table.fault(rows.index[wrong][0], f"{name[:60]} is out of range; check its unit")
    return values


def _recorded(folder: Path) -> Iterator[_Rows]:
    """The forecasts behind a service's plans, which are means over each plan's steps."""
    keys = {"price": "spot_per_kwh", "temp": "outdoor_temp_c", "ghi": "ghi_w_m2"}
    try:
        with closing(records_db.open_for_reading(folder)) as records:
            query = "SELECT time_s, plan FROM plans GROUP BY time_s / 3600"
            for issue_s, text in records.execute(query):
                plan = json.loads(text)
                edges_s = np.array(plan["times_s"], dtype=float)
                valid_s = np.arange(issue_s // HOUR_S * HOUR_S, int(edges_s[-1]), HOUR_S)
                middles_s = (edges_s[1:] + edges_s[:-1]) / 2
                for quantity, key in keys.items():
                    if plan.get(key):
                        at_s = valid_s + (quantity != "temp") * HOUR_S / 2
                        values = np.interp(at_s, middles_s, plan[key])
                        yield _Rows(quantity, np.full(len(valid_s), issue_s), valid_s, values)
    except (sqlite3.Error, ValueError, KeyError) as error:
        raise HeatshiftError(
            f"{folder} cannot be read as a service's state ({error}); give the --state of "
            "`heatshift serve`"
        ) from None
