"""Read the signals of a fit from logs, in any form that `heatshift data` takes, or a DataFrame."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from forecast.series import HOUR_S
from heatshift.errors import HeatshiftError, NoDataError
from heatshift.identification.datasets import ROLES
from heatshift.identification.roles import TIMES, chosen_series, family, quantity_of
from heatshift.identification.signals import Signal
from heatshift.io import meters, units
from heatshift.io.conversion import converted, counted, is_total, raw_intervals, stamps_of
from heatshift.io.format_detection import logs_in, named_layout
from heatshift.io.formats.logs import Log, open_log
from heatshift.io.layout import Column, Readings, read_layout
from heatshift.io.options import ReadOptions, Stamps
from heatshift.io.pandas_input import utc_index
from heatshift.io.table import Table, normalised_name, sheets_in
from heatshift.io.text import read_bytes
from heatshift.io.timestamps import seconds, utc_text

FRAME_ORIGIN = "the log"
"""What messages call a DataFrame."""
_UNITS_OF_FORMS = {"meter_kwh": f"kWh{units.TOTAL}", "kwh": "kWh", "kw": "kW", "w": "W"}
_WEATHER_ROLES = {"temp": "outdoor_temp_c", "ghi": "ghi_w_m2"}
_ROOM_F = (50, 95)
_MOST_KW = 100


def read_signals(
    paths: Path | Sequence[Path],
    columns: Mapping[str, str],
    options: ReadOptions,
    notices: list[str],
    stated_units: Mapping[str, str] | None = None,
) -> dict[str, Signal]:
    """Read a signal for each role, in °C, kW and kWh, from one file or several.

    Parameters
    ----------
    paths
        Logs, which may each hold some quantities or some period, and weather files.
    columns
        The column or sensor for each role. A role that it leaves out is taken from a column of the
        role's own name.
    options
        What the files leave open, such as their time zone.
    notices
        It gets what was assumed.
    stated_units
        A role's unit, in place of the file's and the role's own.
    """
    logs, weather = [], dict[str, list[Signal]]()
    for path in [paths] if isinstance(paths, Path) else paths:
        if isinstance(found := _opened(path, columns, options), Log):
            logs.append(found)
            continue
        for quantity in found.columns.keys() & _WEATHER_ROLES.keys():
            rows = converted(found, quantity, options, notices)
            signal = Signal(seconds(rows.index).astype(float), rows["value"].to_numpy())
            weather.setdefault(_WEATHER_ROLES[quantity], []).append(signal)
    if not logs:
        raise HeatshiftError("these files have only weather or prices; add a log of the house")
    own = _signals(logs, columns, stated_units or {}, options, notices)
    return {role: _joined(parts) for role, parts in weather.items()} | own


def frame_signals(
    frame: pd.DataFrame,
    columns: Mapping[str, str],
    notices: list[str],
    stated_units: Mapping[str, str] | None = None,
) -> dict[str, Signal]:
    """Return a signal for each role from a DataFrame, whose index gives the times.

    Its cells go through the reader of files, and so through the same checks.
    """
    if columns.keys() & set(TIMES):
        raise HeatshiftError(
            f"{FRAME_ORIGIN} needs its times as a DatetimeIndex, and not as a column; "
            "use set_index and pandas.to_datetime"
        )
    times = utc_index(FRAME_ORIGIN, frame.index)
    frame = frame.loc[:, [normalised_name(str(name)) != "time" for name in frame.columns]]
    frame = frame.rename(columns=lambda name: f"column {name}" if str(name)[:1].isdigit() else name)
    frame.insert(0, "time", times.strftime("%Y-%m-%dT%H:%M:%SZ"))
    log = open_log(
        Table.of(FRAME_ORIGIN, frame), ReadOptions(), time="time", wanted=_wanted(columns)
    )
    assert log is not None
    return _signals([log], columns, stated_units or {}, ReadOptions(), notices)


def _wanted(columns: Mapping[str, str]) -> set[str]:
    return {*map(normalised_name, columns.values()), *ROLES}


def _opened(path: Path, columns: Mapping[str, str], options: ReadOptions) -> Log | Readings:
    origin, named = str(path), next((columns[role] for role in TIMES if role in columns), None)
    if layout := named_layout(origin, sheets := sheets_in(origin, read_bytes(path)), options):
        return read_layout(layout, options)
    for time in dict.fromkeys([named, None]):
        if log := next(logs_in(origin, sheets, options, time, _wanted(columns)), None):
            parser, keys = log.bare.timestamps, log.bare.table.keys
            in_hours = (time and "time_h" in columns) or keys[parser.places[0]] == "time_h"
            parser = replace(parser, elapsed_s=HOUR_S if in_hours else 1)
            return replace(log, bare=replace(log.bare, timestamps=parser))
    raise HeatshiftError(
        f"{origin}: found no table with times; it needs a row of names above its rows. If it has "
        "one, add --columns time=NAME"
    )


def _signals(
    logs: list[Log],
    columns: Mapping[str, str],
    stated_units: Mapping[str, str],
    options: ReadOptions,
    notices: list[str],
) -> dict[str, Signal]:
    chosen, parts = chosen_series(logs, columns, notices), dict[str, list[Signal]]()
    given = {family(role): _known_unit(role, unit) for role, unit in stated_units.items()}
    usual_temp_unit, said, hourly_meters = "degC", list[str](), set[str]()
    for role in sorted(chosen, key=lambda role: role != "zone_temp_c"):
        quantity = quantity_of(role)
        for log, series in chosen[role]:
            try:
                readings = read_layout(
                    log.layout((), **{quantity: log.field(series, quantity)}), options
                )
            except NoDataError:
                continue
            origin, column = readings.origin, readings.columns[quantity]
            said += readings.notices
            unit = given.get(family(role)) or column.unit
            if quantity == "temp" and normalised_name(column.label) == role:
                unit = given.get(family(role))  # a role's own name is often kept from a template
            is_warm = _ROOM_F[0] < np.median(column.values) < _ROOM_F[1]
            if role == "zone_temp_c" and not unit and is_warm:
                usual_temp_unit = "degF"
                said.append("The room reads like °F, so all temperatures without a unit are in °F.")
            stamps = "change" if column.is_state else stamps_of(readings, quantity, options, said)
            if quantity == "power":
                found, signal = _flow(role, replace(column, unit=unit), origin, stamps, said)
            else:
                if quantity == "temp":
                    column = _in_standard(column, unit or usual_temp_unit)
                found, signal = role, _signal(origin, column, stamps)
                if column.hourly_rows and role in ("zone_temp_c", "tank_temp_c"):
                    signal = _on_the_hour(signal, column.times_s[column.hourly_rows - 1])
            parts.setdefault(found, []).append(signal)
            hourly_meters |= {found} if column.hourly_rows and "meter" in found else set()
    notices += dict.fromkeys(said)
    return _with_statistics({role: _joined(part) for role, part in parts.items()}, hourly_meters)


def _with_statistics(signals: dict[str, Signal], roles: set[str]) -> dict[str, Signal]:
    """Give meters from Home Assistant's statistics the same period as the room.

    A meter's first row has the count at its hour's end, and its last holds to the end of the log.
    """
    if not (room := signals.get("zone_temp_c")):
        return signals
    for role in roles:
        meter = signals[role]
        end_s = max(room.times_s[-1] + room.spacing_s, meter.times_s[-1] + 1)
        signals[role] = Signal(
            np.append(meter.times_s, end_s), np.append(meter.values, meter.values[-1])
        )
        is_kept = room.times_s >= min(meter.times_s[0], room.times_s[0] + HOUR_S)
        room = replace(room, times_s=room.times_s[is_kept], values=room.values[is_kept])
    return signals | {"zone_temp_c": room}


def _known_unit(role: str, text: str) -> str:
    if not (unit := units.unit_in(text, quantity_of(role))) or quantity_of(role) == "ghi":
        raise HeatshiftError(
            f"--units {role}={text[:40]}: write one like {units.examples('temp')} for a "
            f"temperature, and like {units.examples('power')} for heat or electricity"
        )
    return unit


def _flow(
    role: str, column: Column, origin: str, stamps: Stamps, notices: list[str]
) -> tuple[str, Signal]:
    """A signal of heat or electricity, and the role that says its form: kW, kWh or a count."""
    flow = "hot_water" if family(role) == "hot" else family(role)
    own = _UNITS_OF_FORMS.get(role.removeprefix(f"{flow}_"))
    unit = column.unit or own
    if not unit:
        is_count, is_large = (
            meters.is_a_count(column.times_s, column.values),
            column.values.max() > _MOST_KW,
        )
        unit = f"kWh{units.TOTAL}" if is_count else "W" if is_large else "kW"
        notices.append(
            f"{column.label} states no unit, and is taken as {unit}. If it is not, say so as in "
            f"--units {flow}_kw=kWh."
        )
    elif own and own.endswith(units.TOTAL) and unit in units.ENERGIES:
        unit += units.TOTAL
    plain = unit.removesuffix(units.TOTAL).removesuffix(units.EACH)
    column = replace(_in_standard(column, plain), unit=unit)
    if own and plain != own.removesuffix(units.TOTAL):
        notices.append(f"{column.label} is in {plain}, and is converted.")
    if is_total(column):
        if unit == plain and not column.is_state:
            notices.append(
                f"{column.label} keeps rising, so it is taken as a meter's count. If it is each "
                f"row's energy, say so with --units {flow}_kwh={plain}-each."
            )
        times_s, counts = column.counts()
        counted(origin, column.label, times_s, counts, notices)
        return f"{flow}_meter_kwh", Signal(times_s.astype(float), counts)
    if plain not in units.ENERGIES:
        return f"{flow}_kw", _signal(origin, column, stamps)
    return f"{flow}_kwh", _signal(origin, column, "end" if stamps == "end" else "start")


def _in_standard(column: Column, unit: str) -> Column:
    values = units.in_standard(column.rows["value"].to_numpy(), unit)
    return replace(column, rows=column.rows.assign(value=values))


def _signal(origin: str, column: Column, stamps: Stamps) -> Signal:
    """A state keeps its rows without a value, which are gaps."""
    rows = (
        raw_intervals(origin, column, stamps)
        if stamps == "end"
        else column.rows
        if stamps == "change"
        else column.known
    )
    return _joined(
        [Signal(seconds(rows.index).astype(float), rows["value"].to_numpy(), stamps == "change")]
    )


def _on_the_hour(state: Signal, last_hourly_s: float) -> Signal:
    """Readings on each hour, from hourly means up to a time and from states after it."""
    edges_s = np.arange(state.times_s[0], state.times_s[-1] + 2 * HOUR_S, HOUR_S)
    means = state.means(edges_s)
    between = (means + np.append(means[:1], means[:-1])) / 2
    return Signal(edges_s[:-1], np.where(edges_s[:-1] <= last_hourly_s, between, state.at(edges_s)))


def _joined(parts: list[Signal]) -> Signal:
    """Sort by time. Of a state's rows with one time the last counts, and samples must agree."""
    rows = pd.concat([pd.Series(part.values, part.times_s) for part in parts]).groupby(level=0)
    if not parts[0].is_state and (differ := rows.max() - rows.min() > 1e-6).any():
        time = utc_text(differ.index[differ][0])
        raise HeatshiftError(f"the logs have two different values for {time}; leave one out")
    last = rows.last(skipna=False)
    return Signal(last.index.to_numpy(), np.asarray(last, float), parts[0].is_state)
