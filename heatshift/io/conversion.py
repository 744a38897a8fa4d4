"""Work out what a column's stamps and values mean, and convert it to a standard unit."""

import re

import numpy as np
import pandas as pd

from building.symbolic import Array
from building.time_windows import DAY_S
from forecast.series import HOUR_S, Integers
from heatshift.errors import HeatshiftError
from heatshift.io import meters, units
from heatshift.io.intervals import MAX_SPAN_S, intervals, lengths_s, on_a_grid
from heatshift.io.layout import Column, Readings
from heatshift.io.options import ReadOptions, Stamps
from heatshift.io.timestamps import and_more, utc_text

# A pyranometer reads a few W/m² below zero at night, and an inverter draws a few watts.
RANGES = {"temp": (-70, 60), "ghi": (-20, 1500), "wind": (0, 120), "power": (-0.1, 500)}
STANDARD_UNITS = {"temp": "°C", "ghi": "W/m²", "wind": "m/s", "power": "kW"}
_SMALLER = {"degC": "degF", "kW": "W", "kWh": "Wh", "MW": "kW"}
"""The unit in which values that are too large have probably been written."""
_HOTTEST_MEAN_C, _HIGHEST_MEAN_KW, _LOWEST_PEAK_KW = 30.0, 50.0, 0.03
_COARSE_H = 6
_START = r"(.*[_(])?(start\w*|begin\w*|from|von|van|fra|från|d[ée]but|alku\w*)([_)].*)?"


def stamps_of(
    readings: Readings, quantity: str, options: ReadOptions, notices: list[str]
) -> Stamps:
    """Return what a quantity's stamps mean: as the user or the file says, or as it seems.

    Where the file leaves it open, a notice names both readings and the option that decides.
    """
    column, layout = readings.columns[quantity], readings.layout
    is_instant, gaps_s = quantity in ("temp", "wind"), np.diff(column.times_s)
    if options.stamps and not layout.from_pandas:
        return "start" if is_instant and options.stamps == "end" else options.stamps
    if layout.irregular:
        return "change"
    if column.ends_interval or (layout.timestamps.ends_interval and not is_instant):
        return "end"
    if not layout.series or "length_s" in column.rows or len(gaps_s) < 3:
        return "start"

    def tell(taken: str, other: str, choice: Stamps) -> None:
        how = options.how_to_set("stamps", choice)
        notices.append(f"{readings.origin}: the rows {taken}. If {other}, say so with {how}.")

    # An amount does not hold, and a count needs no hold.
    if quantity != "price" and column.unit not in units.ENERGIES and _is_written_on_change(column):
        taken = "are unevenly spaced, so each value is taken to hold until the next"
        tell(taken, "rows are missing instead", "start")
        return "change"
    is_named = any(re.fullmatch(_START, layout.table.keys[p]) for p in layout.timestamps.places)
    first_s, last_s = column.rows["clock_s"].iloc[[0, -1]] % DAY_S
    if not (is_instant or is_named or last_s) and first_s == gaps_s[0] <= HOUR_S:
        seen = "run from one step after midnight to midnight, so"
        are_utc_days = column.times_s[0] % DAY_S == 0  # in central European time they look alike
        if quantity == "power" and not are_utc_days:
            tell(f"{seen} each stamp is taken as its interval's end", "it is the start", "start")
            return "end"
        if quantity == "power" or not are_utc_days:
            taken = f"{seen} the stamps may end their intervals, but are taken as starts"
            tell(taken, "they end them", "end")
    return "start"


def _is_written_on_change(column: Column) -> bool:
    """Then the spacing is uneven. Or it has many gaps, and values recur but never in a row."""
    gaps_s, values = np.diff(column.times_s), column.values
    if len(gaps_s) < 20 or np.median(gaps_s) >= DAY_S:
        return False
    is_uneven = np.abs(np.diff(gaps_s)) > 0.2 * gaps_s[1:]
    if is_uneven.mean() > 0.36:
        return len(values) == len(column.rows) or is_uneven.mean() > 0.5
    recur = len(np.unique(values[:10_000])) < len(values[:10_000]) / 4
    return bool(is_uneven.sum() > 10 and recur and np.diff(values).all())


def is_total(column: Column) -> bool:
    """Tell whether a column of energy is a meter's count, and not each interval's amount."""
    if column.unit not in units.ENERGIES:
        return (column.unit or "").endswith(units.TOTAL)
    return column.is_state or meters.is_a_count(column.times_s, column.values)


def raw_intervals(origin: str, column: Column, stamps: Stamps) -> pd.DataFrame:
    """Return a column in its own unit, with the interval for which each value holds.

    A stated end is believed, unless most rows are empty: an hour's value may stand in its first.
    """
    times_s, stated_s = column.times_s, np.full(1, np.nan)
    if np.ptp(times_s) > MAX_SPAN_S:
        raise HeatshiftError(f"{origin} spans over 50 years; check its dates, or split it")
    if stamps == "start" and "length_s" in column.rows and not _is_sparse(column):
        stated_s = np.minimum(column.known["length_s"].to_numpy(), MAX_SPAN_S)
    if np.ptp(times_s) and stamps == "change":
        found_s = np.diff(times_s, append=times_s[-1])
    elif np.ptp(times_s):
        found_s = lengths_s(-times_s[::-1])[::-1] if stamps == "end" else lengths_s(times_s)
    elif np.isnan(found_s := stated_s).any():
        raise HeatshiftError(f"{origin} has only one row, and needs two; give more")
    found_s = np.where(np.isnan(stated_s), found_s, stated_s).astype(np.int64)
    return intervals(origin, times_s - (stamps == "end") * found_s, found_s, column.values)


def _is_sparse(column: Column) -> bool:
    has_value = column.rows["value"].notna().to_numpy()
    return bool((has_value[:-1] & ~has_value[1:]).sum() > max(has_value.sum() / 10, 1))


def converted(
    readings: Readings, quantity: str, options: ReadOptions, notices: list[str]
) -> pd.DataFrame:
    """Return intervals in the currency per MWh, °C, W/m², m/s or kW, in a range that is possible.

    Amounts and counts become mean power, and unusual spacings quarter hours. Other quantities
    than price, temp, ghi, wind and power keep their values.
    """
    origin, column = readings.origin, readings.columns[quantity]
    is_count = quantity == "power" and is_total(column)
    stamps = stamps_of(readings, quantity, options, [] if is_count else notices)
    rows = raw_intervals(origin, column, stamps)
    if is_count:
        rows = _rates(readings, options, notices)
    elif quantity == "price" and options.role != "inputs":
        rows["value"] = _per_mwh(readings, options)
    elif quantity in RANGES and options.role != "inputs":
        rows["value"] = _in_standard_unit(readings, quantity, rows, options, notices)
    usual_h = 0 if stamps == "change" else float(rows["length_s"].median()) / HOUR_S
    if usual_h > _COARSE_H and options.role == "weather":
        raise HeatshiftError(
            f"{origin} has a row every {usual_h:g} h, and a plan needs one at least every "
            f"{_COARSE_H}; export it by the hour"
        )
    if usual_h > _COARSE_H and not (quantity == "price" and "length_s" in column.rows):
        notices.append(f"{origin} has a row every {usual_h:g} h, so each is spread evenly.")
    if (rows := on_a_grid(rows, quantity in ("temp", "wind") and usual_h > 0.25)).empty:
        raise HeatshiftError(f"{origin} covers less than a quarter hour; give more")
    return rows


def counted(
    origin: str, label: str, times_s: Integers, counts_kwh: Array, notices: list[str]
) -> meters.Rises:
    """Apply the rule for a meter's count, and tell what it has found."""
    found = meters.rises(times_s, counts_kwh)
    for rows, what in (
        (found.bad_rows, "has a count that the next one takes back, which is left out,"),
        (found.rows[1:][found.is_break], "starts again or jumps, which is not counted as energy,"),
    ):
        if len(rows):
            notices.append(
                f"{origin}: {label} {what} at {utc_text(times_s[rows[0]])}{and_more(len(rows))}."
            )
    return found


def _rates(readings: Readings, options: ReadOptions, notices: list[str]) -> pd.DataFrame:
    """The mean power between a meter's readings [kW]. Across a break it is interpolated."""
    origin, column = readings.origin, readings.columns["power"]
    (times_s, counts), plain = column.counts(), str(column.unit).removesuffix(units.TOTAL)
    if plain == column.unit and not column.is_state:
        how = options.how_to_set("unit", f"{plain}-each")
        notices.append(
            f"{origin}: {column.label} keeps rising, so it is taken as a meter's count."
            + f" If it is each interval's energy, say so with {how}."
            * (not readings.layout.from_pandas)
        )
    found = counted(origin, column.label, times_s, units.in_standard(counts, plain), notices)
    hours = np.diff(times_s := times_s[found.rows]) / HOUR_S
    kw = pd.Series(found.kwh / hours).interpolate(limit_direction="both").to_numpy()
    kwh = np.diff(np.maximum.accumulate(np.append(0, np.cumsum(kw * hours))))  # it never falls
    mean_kw = np.nan_to_num(kwh.sum(), nan=np.ptp(counts)) / hours.sum()
    if mean_kw > 2 * _HIGHEST_MEAN_KW and options.role not in ("demand", None):
        raise HeatshiftError(
            f"{origin}: {column.label} makes a mean of {mean_kw:,.0f} kW, unlike any "
            f"home; if it counts Wh, say so with {options.how_to_set('unit', 'Wh-total')}"
        )
    return intervals(origin, times_s[:-1], np.diff(times_s), kwh / hours)


def _no_unit(readings: Readings, quantity: str, options: ReadOptions) -> HeatshiftError:
    column, (first, *others) = readings.columns[quantity], units.examples(quantity).split(", ")
    if quantity == "price" and re.search(r"(?i)(/|per|pro)[ _]?(m[3³]|l\b|lit)", column.label):
        usual = np.median(column.values)
        return HeatshiftError(
            f"{readings.origin}: {column.label} is by volume. A m³ of gas or a litre of oil has "
            f"about 10 kWh, so {usual:g} is about {usual / 10:.2g} a kWh; divide by the figure on "
            "your bill, and name it like price_eur_kwh"
        )
    how = options.how_to_set("unit", first)
    return HeatshiftError(
        f"{readings.origin} states no unit for {column.label}; give it with {how} (or "
        f"{', '.join(others)})"
    )


def _per_mwh(readings: Readings, options: ReadOptions) -> Array:
    column = readings.columns["price"]
    if not (unit := units.price_unit(column.unit or "")):
        raise _no_unit(readings, "price", options)
    values = np.round(column.values * unit.per_mwh, 7)  # so 12 ct/kWh is the very 120 EUR/MWh
    if likelier := units.likelier_unit(values, unit, unit.currency or options.currency):
        remedy = f"say so with {options.how_to_set('unit', likelier.split()[0])}"
        remedy = f"convert them to {unit.name}" if readings.layout.from_pandas else remedy
        raise HeatshiftError(
            f"{readings.origin}: {np.median(column.values):g} {unit.name} is no price of "
            f"electricity, and the values look like {likelier}; {remedy}"
        )
    highest = 1e5 if units.PER_EURO.get(unit.currency or "") == 1 else 1e8
    if (wrong := np.abs(values) > highest).any():
        raise _out_of_range(readings, column, int(wrong.argmax()), "no market's price; correct it")
    return values


def _in_standard_unit(
    readings: Readings, quantity: str, rows: pd.DataFrame, options: ReadOptions, notices: list[str]
) -> Array:
    """Convert values. Refuse any that are not possible, and tell of unlikely ones."""
    column, standard = readings.columns[quantity], STANDARD_UNITS[quantity]
    low, high = RANGES[quantity]
    if not column.unit and quantity not in ("temp", "ghi"):
        raise _no_unit(readings, quantity, options)
    if not column.unit:
        notices.append(
            f"{readings.origin} states no unit for {column.label}, so it is taken as {standard}."
        )
    unit = (column.unit or standard.replace("°", "deg")).removesuffix(units.EACH)
    values = units.in_standard(column.values, unit)
    if unit in units.AMOUNTS:
        values = values * HOUR_S / np.maximum(rows["length_s"].to_numpy(), 1)
    if options.role == "demand" or (options.role is None and unit.startswith("MW")):
        high = 10**8
    typical, is_file = float(np.quantile(values, 0.9)), not readings.layout.from_pandas
    likelier = "K" if quantity == "temp" and typical > 200 else _SMALLER.get(unit)
    if (wrong := (values < low) | (values > high)).any():
        remedy = f"outside {low if quantity == 'temp' else 0:g} to {high:g} {standard}; correct it"
        if quantity == "power" and values[wrong.argmax()] < 0:
            remedy = (
                "below 0, as if it were net of PV or a battery, or had the other sign; give the "
                "load itself"
            )
            remedy += f", as in {options.how_to_set('column', 'NET+PV')}" * is_file
        elif not is_file:
            remedy += f", or convert the values to {standard}"
        elif quantity in ("temp", "power"):
            how = options.how_to_set("unit", likelier or "UNIT")
            remedy += f", or state the file's unit with {how}"
        raise _out_of_range(readings, column, int(wrong.argmax()), remedy)
    if doubt := _doubt(quantity, values, options):
        likelier = {"W": "kW", "Wh": "kWh"}.get(unit) if typical < 1 else likelier
        how = options.how_to_set("unit", str(likelier))
        remedy = f" If it is in {likelier}, say so with {how}." * bool(likelier and is_file)
        notices.append(f"{readings.origin}: {column.label} {doubt}.{remedy}")
    return values if quantity == "temp" else np.maximum(values, 0)


def _doubt(quantity: str, values: Array, options: ReadOptions) -> str | None:
    """Why values that are possible seem to be in another unit, if they do."""
    mean, peak = float(values.mean()), float(values.max())
    if quantity == "temp" and options.role in ("weather", None) and mean > _HOTTEST_MEAN_C:
        return f"has a mean of {mean:.0f} °C, unlike any weather that calls for heating"
    if quantity == "ghi" and 0 < peak < 2 and len(values) >= 24:
        return f"is at most {peak:g} W/m², which looks like kW/m²; multiply it by 1000"
    if quantity == "power" and options.role in ("household", "pv", "hot_water"):
        if 0 < peak < _LOWEST_PEAK_KW and len(values) >= 24:
            return f"is at most {1000 * peak:.3g} W, unlike any home's"
        if mean > _HIGHEST_MEAN_KW:
            return f"has a mean of {mean:.0f} kW, unlike any home's"
    return None


def _out_of_range(readings: Readings, column: Column, row: int, why: str) -> HeatshiftError:
    problem = f"{column.label} is {column.values[row]:g}, which is {why}"
    if readings.layout.from_pandas:
        return HeatshiftError(f"{readings.origin} at {utc_text(column.times_s[row])}: {problem}")
    return readings.layout.table.fault(column.known["line"].iloc[row], problem)
