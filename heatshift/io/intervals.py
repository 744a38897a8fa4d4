"""Turn readings into a regular series: convert units, check ranges, join files and fill gaps.

`converted` makes `Intervals` of one file's column, and `merge_intervals` makes one series of any
number of those.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from building.symbolic import Array
from building.time_windows import DAY_S
from forecast.series import HOUR_S, Series
from heatshift.errors import HeatshiftError
from heatshift.io import spacing, units
from heatshift.io.layout import Column, Readings
from heatshift.io.options import ReadOptions, Stamps
from heatshift.io.spacing import Intervals
from heatshift.io.timestamps import utc_text

MAX_SPAN_S = 50 * 366 * 86_400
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
_LIKELIER = {
    ("temp", "degC"): "degF",
    **{("power", big): small for big, small in (("kW", "W"), ("kWh", "Wh"), ("MW", "kW"))},
}
"""The unit in which values that are too large have probably been written."""
_HOTTEST_MEAN_C, _HIGHEST_MEAN_KW = 30.0, 50.0
_COARSE_H = 6
_START = r"(.*[_(])?(start\w*|begin\w*|from|von|van|fra|från|d[ée]but|alku\w*)([_)].*)?"
_MIN_PEAK_KW = 0.03
"""Any home or PV system exceeds this, so less is a thousandth of what was meant."""
_LINEAR_GAP_H = 2
"""A longer gap takes its shape from the day before."""


def stamps_of(
    readings: Readings, quantity: str, options: ReadOptions, notices: list[str]
) -> Stamps:
    """Return what a quantity's stamps mean: as the user or the file says, or as it seems.

    Where the file leaves it open, a notice names both readings and the option that decides.
    """
    column, layout = readings.columns[quantity], readings.layout
    is_instant = quantity in ("temp", "wind")
    if options.stamps and not layout.from_pandas:
        return "start" if is_instant and options.stamps == "end" else options.stamps
    if layout.irregular:
        return "change"
    if column.ends_interval or (layout.timestamps.ends_interval and not is_instant):
        return "end"
    if not layout.series:  # a known source
        return "start"

    def tell(seen: str, taken: str, other: str, choice: Stamps) -> None:
        notices.append(
            f"{readings.origin}: {seen}, so {taken}. If {other}, say so with "
            f"{options.how_to_set('stamps', choice)}."
        )

    if quantity != "price" and spacing.is_written_on_change(column):
        taken = "each value is taken to hold until the next"
        tell("the rows are unevenly spaced", taken, "rows are missing instead", "start")
        return "change"
    names = [layout.table.keys[place] for place in layout.timestamps.places]
    is_open = not is_instant and not any(re.fullmatch(_START, name) for name in names)
    if is_open and spacing.seems_to_end_its_intervals(column):
        seen = "the rows run from one step after midnight to midnight"
        # Days of UTC that are written in central European time look the same.
        are_utc_days = column.times_s[0] % DAY_S == 0
        if quantity == "power" and not are_utc_days:
            tell(seen, "each stamp is taken as its interval's end", "it is the start", "start")
            return "end"
        if quantity == "power" or not are_utc_days:
            taken = "the stamps may end their intervals, but are taken as starts"
            tell(seen, taken, "they end them", "end")
    return "start"


def is_total(column: Column, is_a_state: bool) -> bool:
    """Tell whether a column of energy is a meter's count, and not each interval's amount."""
    unit = column.unit or ""
    if unit not in units.ENERGIES:
        return unit.endswith(units.TOTAL)
    return is_a_state or spacing.is_a_meters_count(column)


def raw_intervals(readings: Readings, quantity: str, stamps: Stamps) -> Intervals:
    """Return a quantity in the file's unit, with the interval for which each value holds."""
    column = readings.columns[quantity]
    if np.ptp(column.times_s) > MAX_SPAN_S:
        raise HeatshiftError(f"{readings.origin} spans over 50 years; check its dates, or split it")
    if column.lengths_s is not None and np.isin(column.lengths_s, spacing.STEPS_S).all():
        lengths_s = column.lengths_s
    elif not np.ptp(column.times_s):
        raise HeatshiftError(f"{readings.origin} has only one row, and needs two; give more")
    else:
        lengths_s = spacing.lengths_s(column.times_s, stamps)
    times_s = column.times_s - (stamps == "end") * lengths_s
    return Intervals(readings.origin, times_s, lengths_s, column.values)


def converted(
    readings: Readings, quantity: str, options: ReadOptions, notices: list[str]
) -> Intervals:
    """Return a quantity in its standard unit, checked against the range that is possible.

    The standard units are the currency per MWh, °C, W/m², m/s and kW. Energy in each interval and
    meter readings become mean power. Any but the usual spacings become quarter-hour means.

    Parameters
    ----------
    quantity
        A key of `readings.columns`. Any but price, temp, ghi, wind and power keeps its values.
    """
    column, said = readings.columns[quantity], list[str]()
    stamps = stamps_of(readings, quantity, options, said)
    if stamps == "change" and column.unit in units.ENERGIES and not readings.layout.irregular:
        stamps, said = "start", []  # an amount does not hold, and a count needs no hold
    rows, unit = raw_intervals(readings, quantity, stamps), column.unit
    if quantity in (*_RANGES, "price") and options.role != "inputs":
        unit = unit or _unstated_unit(readings, quantity, options, notices)
        if is_total(replace(column, unit=unit), readings.layout.irregular):
            rows, said = _rates(readings, quantity, unit, options)
        else:
            rows = replace(
                rows, values=_in_standard_unit(readings, quantity, unit, rows, options, said)
            )
    notices += said
    if (usual_h := float(np.median(rows.lengths_s)) / HOUR_S) > _COARSE_H and stamps != "change":
        if options.role == "weather":
            raise HeatshiftError(
                f"{readings.origin} has a row every {usual_h:g} h, and a plan needs one at least "
                f"every {_COARSE_H}; export it by the hour"
            )
        notices.append(
            f"{readings.origin} has a row every {usual_h:g} h, so each is spread evenly."
        )
    is_coarse = stamps != "change" and usual_h > 0.25
    rows = spacing.on_a_grid(rows, is_instant=quantity in ("temp", "wind") and is_coarse)
    if not len(rows.values):
        raise HeatshiftError(f"{rows.origin} covers less than a quarter hour; give more")
    return rows


def _in_standard_unit(
    readings: Readings,
    quantity: str,
    unit: str,
    rows: Intervals,
    options: ReadOptions,
    notices: list[str],
) -> Array:
    if quantity == "price":
        return _per_mwh(readings, unit, options)
    if quantity == "temp":
        values = units.celsius(rows.values, unit)
    else:
        unit = unit.removesuffix(units.EACH)
        values = rows.values * units.FACTORS[quantity][unit]
        if unit in units.AMOUNTS:
            values = values * HOUR_S / np.maximum(rows.lengths_s, 1)
    notices += _check_range(readings, quantity, values, options)
    return values if quantity == "temp" else np.maximum(values, 0)


def _rates(
    readings: Readings, quantity: str, unit: str, options: ReadOptions
) -> tuple[Intervals, list[str]]:
    """The mean power between a meter's readings [kW], and a notice if it only seems one."""
    column, plain = readings.columns[quantity], unit.removesuffix(units.TOTAL)
    times_s, counts = spacing.meter_readings(column)
    rows = spacing.rates_of_a_meter(
        readings.origin, times_s, counts * units.FACTORS[quantity][plain]
    )
    mean_kw = float(rows.values @ rows.lengths_s) / max(rows.lengths_s.sum(), 1)
    if mean_kw > _RANGES["power"][1] / 5 and options.role not in ("demand", None):
        raise HeatshiftError(
            f"{readings.origin}: {column.label} makes a mean of {mean_kw:,.0f} kW, unlike any "
            f"home; if it counts Wh, say so with {options.how_to_set('unit', 'Wh-total')}"
        )
    if unit != plain or readings.layout.irregular:
        return rows, []
    how = options.how_to_set("unit", f"{plain}-each")
    remedy = f" If it is each interval's energy, say so with {how}."
    notice = f"{readings.origin}: {column.label} keeps rising, so it is taken as a meter's count."
    return rows, [notice + remedy * (not readings.layout.from_pandas)]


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


def _check_range(
    readings: Readings, quantity: str, values: Array, options: ReadOptions
) -> list[str]:
    """Refuse values that are not possible, and return a notice of any that are unlikely."""
    low, high = _RANGES[quantity]
    is_in_megawatts = readings.columns[quantity].unit in ("MW", "MWh")
    if options.role == "demand" or (options.role is None and is_in_megawatts):
        high = _MAX_DEMAND_KW
    column, typical = readings.columns[quantity], float(np.quantile(values, 0.9))
    likelier = _LIKELIER.get((quantity, column.unit or "degC"))
    if quantity == "temp" and typical > 200:
        likelier = "K"
    how = options.how_to_set("unit", likelier or "UNIT")
    if (wrong := (values < low) | (values > high)).any():
        shown = low if quantity == "temp" else 0
        remedy = f"outside {shown:g} to {high:g} {_STANDARD_UNITS[quantity]}; correct it"
        if readings.layout.from_pandas:
            remedy += f", or convert the values to {_STANDARD_UNITS[quantity]}"
        elif quantity in ("temp", "power"):
            remedy += f", or state the file's unit with {how}"
        raise _out_of_range(readings, column, int(wrong.argmax()), remedy)
    if not (doubt := _doubt(quantity, values, options)):
        return []
    if quantity == "power":
        likelier = {"W": "kW", "Wh": "kWh"}.get(column.unit or "") if typical < 1 else likelier
    remedy = f" If it is in {likelier}, say so with {options.how_to_set('unit', str(likelier))}."
    is_settable = likelier and not readings.layout.from_pandas
    return [f"{readings.origin}: {column.label} {doubt}.{remedy * bool(is_settable)}"]


def _doubt(quantity: str, values: Array, options: ReadOptions) -> str | None:
    """Why values that are possible seem to be in another unit, if they do."""
    mean, peak = float(values.mean()), float(values.max())
    if quantity == "temp" and options.role in ("weather", None) and mean > _HOTTEST_MEAN_C:
        return f"has a mean of {mean:.0f} °C, unlike any weather that calls for heating"
    if quantity == "ghi" and 0 < peak < 2 and len(values) >= 24:
        return f"is at most {peak:g} W/m², which looks like kW/m²; multiply it by 1000"
    if quantity == "power" and options.role in ("household", "pv", "hot_water"):
        if 0 < peak < _MIN_PEAK_KW and len(values) >= 24:
            return f"is at most {1000 * peak:.3g} W, unlike any home's"
        if mean > _HIGHEST_MEAN_KW:
            return f"has a mean of {mean:.0f} kW, unlike any home's"
    return None


def _out_of_range(readings: Readings, column: Column, row: int, why: str) -> HeatshiftError:
    if readings.layout.from_pandas:
        where = f"{readings.origin} at {utc_text(column.times_s[row])}"
    else:
        where = f"{readings.origin}, {readings.layout.table.row_word} {column.lines[row]}"
    return HeatshiftError(f"{where}: {column.label} is {column.values[row]:g}, which is {why}")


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
        advice = "; another --source may have them" * (kind == "prices")
        notices.append(f"{found}. Those rows are left out{advice}.")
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
