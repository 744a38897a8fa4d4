"""Turn readings into a regular series: convert units, check ranges, join files and fill gaps.

`converted` makes `Intervals` of one file's column, and `merge_intervals` makes one series of any
number of those.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from building.symbolic import Array
from building.time_windows import DAY_S
from forecast.series import HOUR_S, Integers, Series
from heatshift.errors import HeatshiftError
from heatshift.io import units
from heatshift.io.layout import Column, Readings
from heatshift.io.options import ReadOptions
from heatshift.io.timestamps import utc_text

STEPS_S = (300, 600, 900, 1800, 3600)
"""The resolutions that data may have [s]."""
STATE_STEP_S = 900
"""The step to which a sensor's irregular changes of state are resampled [s]."""
MAX_SPAN_S = 50 * 366 * 86_400
_MIN_ROWS_OF_A_COARSER_STEP = 3
# A pyranometer reads a few W/m² below zero at night, and an inverter draws a few watts.
_RANGES: dict[str, tuple[float, float]] = {
    "temp": (-70, 60),
    "ghi": (-20, 1500),
    "wind": (0, 120),
    "power": (-0.1, 500),
}
_MAX_DEMAND_KW = 10**8
_STANDARD_UNITS = {"temp": "°C", "ghi": "W/m²", "wind": "m/s", "power": "kW"}
LONGEST_GAP_H = {"prices": 6, "temperature": 24, "wind": 24, "irradiance": 48}
"""The longest gap that is filled, by kind of series [h]."""
DEFAULT_LONGEST_GAP_H = 6
_NEVER_NEGATIVE = ("irradiance", "wind", "pv", "household", "hot water", "demand")
_LINEAR_GAP_H = 2
"""A longer gap takes its shape from the day before."""


@dataclass(frozen=True)
class Intervals:
    """Values that each hold for an interval of time.

    Attributes
    ----------
    origin
        The source's name, for messages.
    times_s
        Each interval's start, in ascending order [s since 1970, UTC].
    lengths_s
        Each interval's length [s].
    values
        One for each interval.
    """

    origin: str
    times_s: Integers
    lengths_s: Integers
    values: Array


def raw_intervals(readings: Readings, quantity: str) -> Intervals:
    """Return a quantity in the file's unit, with the interval for which each value holds."""
    column = readings.columns[quantity]
    if np.ptp(column.times_s) > MAX_SPAN_S:
        raise HeatshiftError(f"{readings.origin} spans over 50 years; check its dates, or split it")
    if readings.layout.irregular:
        lengths_s = np.diff(column.times_s, append=column.times_s[-1])
    elif column.lengths_s is not None and np.isin(column.lengths_s, STEPS_S).all():
        lengths_s = column.lengths_s
    else:
        lengths_s = _lengths_s(readings, column.times_s)
    times_s = column.times_s - column.ends_interval * lengths_s
    return Intervals(readings.origin, times_s, lengths_s, column.values)


def _lengths_s(readings: Readings, times_s: Integers) -> Integers:
    stamps_s = times_s[np.append(True, np.diff(times_s) > 0)]
    gaps_s = np.diff(stamps_s)
    if not len(gaps_s) or gaps_s.min() not in STEPS_S or (stamps_s % STEPS_S[0]).any():
        found = f"rows {gaps_s.min() / 60:g} minutes apart" if len(gaps_s) else "only one row"
        remedy = (
            'bring it to such a resolution, as with .resample("h").mean()'
            if readings.layout.from_pandas
            else "export it at such a resolution"
        )
        raise HeatshiftError(
            f"{readings.origin} has {found}, and needs one every 5, 10, 15, 30 or 60 minutes, on a "
            f"full five minutes; {remedy}"
        )
    # A run of equal wider spacings is a coarser resolution. Anything else wider is a gap.
    run_starts = np.flatnonzero(np.diff(gaps_s, prepend=-1))
    run_lengths = np.diff(run_starts, append=len(gaps_s))
    regular = np.repeat(run_lengths >= _MIN_ROWS_OF_A_COARSER_STEP, run_lengths)
    regular = regular & np.isin(gaps_s, STEPS_S) | (gaps_s == gaps_s.min())
    last_regular = np.maximum.accumulate(
        np.where(regular, np.arange(len(gaps_s)), regular.argmax())
    )
    lengths_s = np.minimum(gaps_s[last_regular], gaps_s)
    return np.append(lengths_s, lengths_s[-1])[np.searchsorted(stamps_s, times_s)]


def converted(
    readings: Readings, quantity: str, options: ReadOptions, notices: list[str]
) -> Intervals:
    """Return a quantity in its standard unit, checked against the range that is possible.

    The standard units are the currency per MWh, °C, W/m², m/s and kW. Energy in each interval and
    meter readings become mean power. Irregular changes of state become quarter-hour means.

    Parameters
    ----------
    quantity
        A key of `readings.columns`. Any but price, temp, ghi, wind and power keeps its values.
    """
    column, rows = readings.columns[quantity], raw_intervals(readings, quantity)
    # A further input may happen to be named like a quantity, and needs no unit.
    is_free = (
        options.role == "inputs" and quantity in ("wind", "power", "price") and not column.unit
    )
    if is_free or quantity not in (*_RANGES, "price"):
        return _quarter_hour_means(rows, False) if readings.layout.irregular else rows
    unit = column.unit or _unstated_unit(readings, quantity, options, notices)
    is_total = unit.endswith("total") or (readings.layout.irregular and unit in units.AMOUNTS)
    if quantity == "price":
        values = _per_mwh(readings, unit, options)
    elif quantity == "temp":
        values = units.celsius(column.values, unit)
    else:
        values = column.values * units.FACTORS[quantity][unit]
    if is_total:
        return _quarter_hour_means(
            Intervals(rows.origin, rows.times_s, rows.lengths_s, values), True
        )
    if unit in units.AMOUNTS:
        _refuse_a_running_total(readings, column, options)
        values = values * HOUR_S / rows.lengths_s
    if quantity != "price":
        _check_range(readings, quantity, values, options)
        values = values if quantity == "temp" else np.maximum(values, 0)
    rows = Intervals(rows.origin, rows.times_s, rows.lengths_s, values)
    return _quarter_hour_means(rows, False) if readings.layout.irregular else rows


def _unstated_unit(
    readings: Readings, quantity: str, options: ReadOptions, notices: list[str]
) -> str:
    """Assume the usual unit for weather, which the range check then tests. Refuse all else."""
    what = f"{readings.origin} states no unit for {readings.columns[quantity].label}"
    if quantity in ("temp", "ghi"):
        notices.append(f"{what}, so it is taken as {_STANDARD_UNITS[quantity]}.")
        return "degC" if quantity == "temp" else "W/m²"
    first, *others = units.examples(quantity).split(", ")
    raise HeatshiftError(
        f"{what}; give it with {options.how_to_set('unit', first)} (or {', '.join(others)})"
    )


def _per_mwh(readings: Readings, name: str, options: ReadOptions) -> Array:
    unit, column = units.price_unit(name), readings.columns["price"]
    assert unit is not None
    # Rounding makes 12 ct/kWh and 120 EUR/MWh the very same number.
    values = np.round(column.values * unit.per_mwh, 7)
    if likelier := units.likelier_unit(values, unit, unit.currency or options.currency):
        remedy = (
            f"convert them to {unit.name}"
            if readings.layout.from_pandas
            else f"say so with {options.how_to_set('unit', likelier.split()[0])}"
        )
        raise HeatshiftError(
            f"{readings.origin}: {np.median(column.values):g} {unit.name} is no price of "
            f"electricity, and the values look like {likelier}; {remedy}"
        )
    if (
        wrong := np.abs(values) > (1e5 if unit.currency in ("EUR", "GBP", "CHF", "USD") else 1e8)
    ).any():
        raise _out_of_range(readings, column, int(wrong.argmax()), "no market's price; correct it")
    return values


def _check_range(readings: Readings, quantity: str, values: Array, options: ReadOptions) -> None:
    low, high = _RANGES[quantity]
    is_in_megawatts = readings.columns[quantity].unit in ("MW", "MWh")
    if options.role == "demand" or (options.role is None and is_in_megawatts):
        high = _MAX_DEMAND_KW
    if (wrong := (values < low) | (values > high)).any():
        shown = low if quantity == "temp" else 0
        remedy = f"outside {shown:g} to {high:g} {_STANDARD_UNITS[quantity]}; correct it"
        if readings.layout.from_pandas:
            remedy += f", or convert the values to {_STANDARD_UNITS[quantity]}"
        elif quantity in ("temp", "power"):
            remedy += f", or state the file's unit with {options.how_to_set('unit', 'UNIT')}"
        raise _out_of_range(readings, readings.columns[quantity], int(wrong.argmax()), remedy)


def _out_of_range(readings: Readings, column: Column, row: int, why: str) -> HeatshiftError:
    if readings.layout.from_pandas:
        where = f"{readings.origin} at {utc_text(column.times_s[row])}"
    else:
        where = f"{readings.origin}, {readings.layout.table.row_word} {column.lines[row]}"
    return HeatshiftError(f"{where}: {column.label} is {column.values[row]:g}, which is {why}")


def _refuse_a_running_total(readings: Readings, column: Column, options: ReadOptions) -> None:
    rises = np.diff(column.values)
    if len(rises) > 48 and rises.min() >= 0 and (rises > 0).sum() > 5:
        remedy = (
            "give each interval's energy, as with .diff().shift(-1)"
            if readings.layout.from_pandas
            else f"say so with {options.how_to_set('unit', 'kWh-total')}"
        )
        raise HeatshiftError(
            f"{readings.origin}: {column.label} never falls, like a meter's reading; if it is one, "
            f"{remedy}"
        )


def _quarter_hour_means(rows: Intervals, is_total: bool) -> Intervals:
    """Average a state that holds until it changes, or the rate at which a total rises."""
    first_s, last_s = -(-rows.times_s[0] // STATE_STEP_S), rows.times_s[-1] // STATE_STEP_S
    edges_s = STATE_STEP_S * np.arange(first_s, last_s + 1)
    if len(edges_s) < 2:
        raise HeatshiftError(f"{rows.origin} covers less than a quarter hour; export more")
    if is_total:  # a meter that falls by half has been reset, and a smaller fall is a glitch
        rises = np.where(rows.values[1:] < rows.values[:-1] / 2, 0, np.diff(rows.values))
        parts = np.diff(np.maximum.accumulate(np.append(0, np.cumsum(rises)))) * HOUR_S
    else:
        parts = rows.values[:-1] * np.diff(rows.times_s)
    summed = np.interp(edges_s, rows.times_s, np.append(0, np.cumsum(parts)))
    means = np.round(np.diff(summed) / STATE_STEP_S, 6)
    return Intervals(rows.origin, edges_s[:-1], np.full(len(means), STATE_STEP_S), means)


def merge_intervals(
    files: Sequence[Intervals],
    kind: str,
    notices: list[str],
    longest_h: float | None = None,
    keeps_gaps: bool = False,
    how_to_allow: Callable[[str], str] | None = None,
) -> Series:
    """Join intervals into one series at the finest resolution among them.

    Intervals may overlap where their values agree. Gaps up to `LONGEST_GAP_H` are filled.

    Parameters
    ----------
    files
        The intervals of each source.
    kind
        What the values are, such as "prices". It selects the gap limit and appears in messages.
    notices
        Receives a notice of the gaps that were filled.
    longest_h
        Another limit on the gaps that are filled [h].
    keeps_gaps
        Whether a longer gap stays NaN, with a notice, and is no error.
    how_to_allow
        Returns the option that sets that limit to a number of hours, if there is one.

    Raises
    ------
    HeatshiftError
        If one time has two different values, or a gap is too long.
    """
    start_s = min(int(file.times_s[0]) for file in files)
    if max(int(file.times_s[-1]) for file in files) - start_s > MAX_SPAN_S:
        raise HeatshiftError(f"the files of {kind} span over 50 years; give fewer")
    spans_s = np.concatenate([part for f in files for part in (f.lengths_s, f.times_s - start_s)])
    step_s = int(np.gcd.reduce(spans_s))
    slots, rows, origins = [], [], []
    for number, file in enumerate(files):
        counts = file.lengths_s // step_s
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        slots.append(np.repeat((file.times_s - start_s) // step_s, counts) + within)
        rows.append(np.repeat(file.values, counts))
        origins.append(np.full(counts.sum(), number))
    order = np.argsort(np.concatenate(slots), kind="stable")
    slot, values, origin = (np.concatenate(parts)[order] for parts in (slots, rows, origins))

    def where(at: int) -> str:
        return " and ".join(dict.fromkeys(files[i].origin for i in origin[at : at + 2]))

    def gap(at: int) -> str:
        edges = (utc_text(start_s + step_s * edge) for edge in (slot[at] + 1, slot[at + 1]))
        return "from {} to {}".format(*edges)

    advance = np.diff(slot)
    if (clash := (advance == 0) & ~np.isclose(values[1:], values[:-1], 1e-6, 1e-9)).any():
        at = int(clash.argmax())
        raise HeatshiftError(
            f"{where(at)}: two different values for {utc_text(start_s + slot[at] * step_s)}"
            f"{_more(clash.sum())}; remove one"
        )
    gaps_h = (advance - 1) * step_s / HOUR_S
    longest_h = LONGEST_GAP_H.get(kind, DEFAULT_LONGEST_GAP_H) if longest_h is None else longest_h
    if (long := gaps_h > longest_h).any():
        at = int(long.argmax())
        found = f"{where(at)}: a gap in the {kind} {gap(at)}{_more(long.sum())}"
        if not keeps_gaps:
            raise HeatshiftError(
                f"{found}, and at most {longest_h:g} hours are filled; add the missing rows, or "
                "leave out the data on one side"
                + (
                    f", or allow it with {how_to_allow(f'{gaps_h.max():g}')}"
                    if how_to_allow
                    else ""
                )
            )
        notices.append(f"{found}. Those rows are left out; another --source may have them.")
        gaps_h[long] = 0
    grid = np.full(slot[-1] + 1, np.nan)
    grid[slot.astype(int)] = values
    if len(gaps := np.flatnonzero(gaps_h > 0)):
        at, many = int(gaps_h.argmax()), len(gaps) > 1
        notices.append(
            f"{where(at)}: {f'{len(gaps)} gaps' if many else 'a gap'} in the {kind} "
            f"{'were' if many else 'was'} filled, {gaps_h[gaps].sum():g} h in all"
            f"{'; the longest is' if many else ','} {gap(at)}."
        )
        for first, end in zip(slot[gaps] + 1, slot[gaps + 1], strict=True):
            grid[first:end] = _interpolate_gap(grid, first, end, step_s, kind)
    return Series(start_s, step_s, grid)


def _more(count: int) -> str:
    return f" (and {count - 1} more)" if count > 1 else ""


def _interpolate_gap(grid: Array, first: int, end: int, step_s: int, kind: str) -> Array:
    """Fill a short gap linearly, and a longer one with the shape of the day before.

    A linear term is added to that shape so that it meets both ends, except for irradiance.
    """
    day, places = DAY_S // step_s, np.arange(first - 1, end + 1)
    shape = np.zeros(len(places))
    if (end - first) * step_s > _LINEAR_GAP_H * HOUR_S:
        if first > day:
            shape = grid[first - day + (places - first) % day]
            shape[0] = grid[first - 1 - day]
        elif np.isfinite(after := grid.take(end + (places - end) % day, mode="clip")).all():
            shape = after
        if kind == "irradiance" and shape.any():
            return shape[1:-1]
    filled = shape + np.linspace(grid[first - 1] - shape[0], grid[end] - shape[-1], len(places))
    return np.asarray(np.maximum(filled[1:-1], 0 if kind in _NEVER_NEGATIVE else -np.inf))
