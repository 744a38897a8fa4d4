"""Price and weather files, joined into series without gaps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from building.algebra import Array
from building.emitter import WATER_KWH_PER_L_K
from building.hot_water import COLD_WATER_C, TAP_C
from forecast.series import Integers, Series
from heatshift.data.stamps import read_stamps, utc_text, with_clock_changes
from heatshift.data.table import Table, read_table
from heatshift.errors import HeatshiftError

STEPS_S = (300, 600, 900, 1800, 3600)
MAX_PRICE_PER_KWH = 100.0
MAX_INPUTS = 8
MAX_POWER_KW = 500.0
_TAP_KWH_PER_L = WATER_KWH_PER_L_K * (TAP_C - COLD_WATER_C)
_NO_WIND = -1.0
_PRICE = re.compile(r"price_([a-z]{3})_([mk])wh")
_LEAST_ROWS_OF_A_COARSER_STEP = 20


@dataclass(frozen=True)
class Weather:
    temp_c: Series
    """Readings at each stamp."""
    ghi_w_m2: Series
    """Means over the interval from each stamp."""
    wind_m_s: Series | None = None
    """Readings, if every file has all of them. They help the temperature's forecast."""


@dataclass(frozen=True)
class _Rows:
    """One file's rows in order of time."""

    path: Path
    times_s: Integers
    lengths_s: Integers
    values: Array


def read_prices(
    paths: Sequence[Path], currency: str, timezone: str | None, local_zone: str = "UTC"
) -> Series:
    """Spot prices per kWh, from the columns time and price_eur_mwh or the like."""
    files = []
    for path in paths:
        table, zone = _read(path, f"time,price_{currency.lower()}_mwh", timezone, local_zone)
        files.append(_rows(table, _price_per_kwh(table, currency)[:, None], zone))
    start_s, step_s, values = _join(files, "prices")
    return Series(start_s, step_s, values[:, 0].copy())


def read_weather(paths: Sequence[Path], timezone: str | None, local_zone: str = "UTC") -> Weather:
    files, ranges = [], {"temp_c": (-70, 60), "ghi_w_m2": (-20, 1500)}
    for path in paths:
        table, zone = _read(path, "time,temp_c,ghi_w_m2", timezone, local_zone)
        if missing := [name for name in ranges if name not in table.cells]:
            raise _no_column(table, missing[0], "weather")
        columns = [table.numbers(name, *limits) for name, limits in ranges.items()]
        try:
            columns.append(table.numbers("wind_m_s", 0, 120))
        except (KeyError, HeatshiftError):
            columns.append(np.full(len(table.cells), _NO_WIND))
        files.append(_rows(table, np.column_stack(columns), zone))
    start_s, step_s, values = _join(files, "weather")
    # A pyranometer reads a few W/m² below zero at night.
    return Weather(
        Series(start_s, step_s, values[:, 0].copy()),
        Series(start_s, step_s, np.maximum(values[:, 1], 0)),
        None if (values[:, 2] == _NO_WIND).any() else Series(start_s, step_s, values[:, 2].copy()),
    )


def read_inputs(paths: Sequence[Path], timezone: str | None, local_zone: str) -> Series:
    """Every column but time and price, as further inputs of the price forecast."""
    files, names = [], None
    for path in paths:
        table, zone = _read(path, "time,load_forecast_mw,…", timezone, local_zone)
        own = [n for n in table.cells.columns if n not in ("", "time") and not _PRICE.fullmatch(n)]
        names = names or own
        if not own or sorted(own) != sorted(names) or len(own) > MAX_INPUTS:
            raise HeatshiftError(
                f"{path} should have from 1 to {MAX_INPUTS} columns beside time and price, "
                "and the same ones as the other files of --inputs"
            )
        files.append(
            _rows(table, np.column_stack([table.numbers(n, -1e12, 1e12) for n in names]), zone)
        )
    return Series(*_join(files, "inputs"))


def read_power(paths: Sequence[Path], name: str, timezone: str | None, local_zone: str) -> Series:
    """Mean kW from a column such as pv_kw or pv_w, or from each interval's kWh, Wh or litres."""
    files = []
    kwh_per_unit = {"kwh": 1.0, "wh": 1e-3} | ({"l": _TAP_KWH_PER_L} if name == "hot_water" else {})
    for path in paths:
        table, zone = _read(path, f"time,{name}_kw", timezone, local_zone)
        units = [unit for unit in ("kw", "w", *kwh_per_unit) if f"{name}_{unit}" in table.cells]
        if not units:
            raise _no_column(table, f"{name}_kw", name.replace("_", "-"))
        column, scale = f"{name}_{units[0]}", {"kw": 1.0, "w": 1e-3, **kwh_per_unit}[units[0]]
        # An inverter draws a few watts at night.
        values = table.numbers(column, -0.1 / scale if name == "pv" else 0, MAX_POWER_KW / scale)
        rows = _rows(table, np.maximum(values, 0)[:, None] * scale, zone)
        if units[0] in kwh_per_unit:
            if (
                len(values) > 48
                and (rises := np.diff(rows.values[:, 0])).min() >= 0
                and (rises > 0).sum() > 5
            ):
                raise HeatshiftError(
                    f"{path}: {column} never falls, like a meter's reading; "
                    "give what was counted in each interval"
                )
            rows = replace(rows, values=rows.values * 3600 / rows.lengths_s[:, None])
        files.append(rows)
    start_s, step_s, values = _join(files, f"{name.replace('_', '-')} series")
    return Series(start_s, step_s, values[:, 0].copy())


def _read(
    path: Path, example: str, timezone: str | None, local_zone: str
) -> tuple[Table, str | None]:
    """A table, and the zone of its stamps. A column named local_time is by the site's clock."""
    table = read_table(path, ("time", "local_time"), example)
    if "time" in table.cells:
        return table, timezone
    cells = table.cells.rename(columns={"local_time": "time"})
    return with_clock_changes(Table(path, cells), local_zone), local_zone


def _no_column(table: Table, name: str, kind: str) -> HeatshiftError:
    return HeatshiftError(
        f"{table.path} has no column {name}, only {', '.join(table.cells.columns)[:200]}; "
        f"check that it is the {kind} file, and name the column so"
    )


def _price_per_kwh(table: Table, currency: str) -> Array:
    matches = [_PRICE.fullmatch(name) for name in table.cells.columns]
    found = [match for match in matches if match]
    if not found:
        raise _no_column(table, f"price_{currency.lower()}_mwh", "price")
    ours = [match for match in found if match[1].upper() == currency]
    if not ours:
        theirs = found[0][1].upper()
        raise HeatshiftError(
            f"{table.path} is in {theirs} and the tariff in {currency}; "
            f"set tariff.currency={theirs}, and tariff.fee_per_kwh in that currency"
        )
    column, kwh_per_unit = ours[0][0], 1000 if ours[0][2] == "m" else 1
    values = table.numbers(column, -1e9, 1e9) / kwh_per_unit
    if currency in ("EUR", "GBP", "CHF", "USD"):
        if kwh_per_unit == 1 and np.median(values) > 2:
            raise HeatshiftError(
                f"{table.path}: {np.median(values):g} {currency}/kWh is no spot price; if it is "
                f"per MWh, name the column price_{currency.lower()}_mwh"
            )
        limit = MAX_PRICE_PER_KWH * kwh_per_unit
        if np.abs(values).max() > MAX_PRICE_PER_KWH:
            table.numbers(column, -limit, limit)
    return values


def _rows(table: Table, values: Array, timezone: str | None) -> _Rows:
    times_s = read_stamps(table, "time", timezone)
    order = np.argsort(times_s, kind="stable")
    stamps_s = np.unique(times_s)
    gaps_s = np.diff(stamps_s)
    if not len(gaps_s) or gaps_s.min() not in STEPS_S or stamps_s[0] % STEPS_S[0]:
        raise HeatshiftError(
            f"{table.path} needs a row every 5, 10, 15, 30 or 60 minutes, on the full minute; "
            "check its time column"
        )
    # A long run of equal wider spacings is a coarser resolution. Anything else wider is a gap.
    run_starts = np.flatnonzero(np.diff(gaps_s, prepend=-1))
    run_lengths = np.diff(run_starts, append=len(gaps_s))
    regular = np.repeat(run_lengths >= _LEAST_ROWS_OF_A_COARSER_STEP, run_lengths)
    regular = regular & np.isin(gaps_s, STEPS_S) | (gaps_s == gaps_s.min())
    last_regular = np.maximum.accumulate(
        np.where(regular, np.arange(len(gaps_s)), regular.argmax())
    )
    lengths_s = np.minimum(gaps_s[last_regular], gaps_s)
    lengths_s = np.append(lengths_s, lengths_s[-1])[np.searchsorted(stamps_s, times_s[order])]
    return _Rows(table.path, times_s[order], lengths_s, values[order])


def _join(files: list[_Rows], kind: str) -> tuple[int, int, Array]:
    """All rows on the finest grid among them: its start, its step, and a row of values a step."""
    start_s = min(int(file.times_s[0]) for file in files)
    spans_s = np.concatenate([part for f in files for part in (f.lengths_s, f.times_s - start_s)])
    step_s = int(np.gcd.reduce(spans_s))
    slots, rows, origins = [], [], []
    for number, file in enumerate(files):
        counts = file.lengths_s // step_s
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        slots.append(np.repeat((file.times_s - start_s) // step_s, counts) + within)
        rows.append(np.repeat(file.values, counts, axis=0))
        origins.append(np.full(counts.sum(), number))
    order = np.argsort(np.concatenate(slots), kind="stable")
    slot, values, origin = (np.concatenate(parts)[order] for parts in (slots, rows, origins))

    def where(at: int) -> str:
        return " and ".join(dict.fromkeys(str(files[i].path) for i in origin[at : at + 2]))

    advance = np.diff(slot)
    if (clash := (advance == 0) & (np.diff(values, axis=0) != 0).any(axis=1)).any():
        at = int(clash.argmax())
        raise HeatshiftError(
            f"{where(at)}: two different values for {utc_text(start_s + slot[at] * step_s)}; "
            "remove one"
        )
    if (gap := advance > 1).any():
        at = int(gap.argmax())
        others = f" (and {gap.sum() - 1} more)" if gap.sum() > 1 else ""
        raise HeatshiftError(
            f"{where(at)}: a gap in the {kind} from {utc_text(start_s + (slot[at] + 1) * step_s)} "
            f"to {utc_text(start_s + slot[at + 1] * step_s)}{others}; add the missing rows, "
            "or leave out the data on one side of it"
        )
    return start_s, step_s, values[np.append(True, advance > 0)]
