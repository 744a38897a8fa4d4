"""Logged signals with irregular times, their resampling, and those in a service's records."""

import json
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Self

import numpy as np

from building import Setpoint
from building.symbolic import Array
from building.time_windows import DAY_S
from forecast.series import HOUR_S
from heatshift.errors import HeatshiftError
from heatshift.io import intervals, meters, records_db
from plant_link.protocol import setpoint_from_json

LOGGED = (
    *("zone_temp_c", "outdoor_temp_c", "tank_temp_c", "hot_water_temp_c"),
    *("heat_meter_kwh", "electricity_meter_kwh", "hot_water_meter_kwh"),
)
"""The fields of a measurement that a refit uses."""
COMMANDED = ("curve_offset_k", "set_zone_temp_c", "overruled", "cooled")
"""What a refit uses of the setpoints. `building.identification.dataset.Dataset` describes each."""
MAX_GAP_S = 3 * HOUR_S
"""The longest gap [s] over which the outdoor temperature and a meter's count are interpolated."""
_MAX_STATE_AGE_S = 12 * HOUR_S
_MIN_COVERAGE = 0.9
_IDLE_KWH = 1.0
_RECORD_STEP_S = 300


@dataclass(frozen=True)
class Signal:
    """A quantity logged at any times.

    The methods resample it to the steps between `edges_s` [s]. A step that the log does not cover
    is NaN.

    Attributes
    ----------
    times_s
        Increasing times [s].
    values
        NaN marks a row that has no value.
    is_state
        Whether a value holds until the next row, as in Home Assistant, or is a sample.
    """

    times_s: Array
    values: Array
    is_state: bool = False

    @property
    def spacing_s(self) -> float:
        """The median time between rows [s]."""
        return float(np.median(np.diff(self.times_s))) if len(self.times_s) > 1 else 0.0

    @property
    def lengths_s(self) -> Array:
        """The time for which each sample stands [s]."""
        return np.asarray(
            intervals.lengths_s(self.times_s) if len(self.times_s) > 1 else np.ones(1)
        )

    def known(self) -> Self:
        """Return the signal without its NaN rows."""
        is_known = np.isfinite(self.values)
        return replace(self, times_s=self.times_s[is_known], values=self.values[is_known])

    def at(self, edges_s: Array) -> Array:
        """Return the value at each step's start: the state, or a sample within half a step."""
        times_s = edges_s[:-1]
        if self.is_state:
            last = np.searchsorted(self.times_s, times_s, "right") - 1
            is_fresh = (last >= 0) & (times_s - self.times_s[last] <= _MAX_STATE_AGE_S)
            return np.where(is_fresh, self.values[last], np.nan)
        if not len((known := self.known()).values):
            return np.full(len(times_s), np.nan)
        nearest = np.searchsorted((known.times_s[1:] + known.times_s[:-1]) / 2, times_s)
        is_near = np.abs(known.times_s[nearest] - times_s) < (edges_s[1] - edges_s[0]) / 2
        return np.where(is_near, known.values[nearest], np.nan)

    def means(self, edges_s: Array) -> Array:
        """Return each step's mean, with each value held from its row on (zero-order hold)."""
        lengths_s = np.diff(self.times_s, append=max(edges_s[-1], self.times_s[-1]))
        return _means(
            self.times_s, lengths_s if self.is_state else self.lengths_s, self.values, edges_s
        )

    def interpolated_means(self, edges_s: Array) -> Array:
        """Return each step's mean, with linear interpolation between samples."""
        if self.is_state:
            return self.means(edges_s)
        known, middles_s = self.known(), (edges_s[1:] + edges_s[:-1]) / 2
        if len(known.values) < 2:
            return np.full(len(middles_s), np.nan)
        lengths_s = np.diff(known.times_s)
        close = np.where(lengths_s <= MAX_GAP_S, 0.0, np.nan)
        if self.spacing_s < edges_s[1] - edges_s[0]:
            pairs = (known.values[1:] + known.values[:-1]) / 2
            return _means(known.times_s[:-1], lengths_s, pairs + close, edges_s)
        gaps = _means(known.times_s[:-1], lengths_s, close, edges_s)
        return np.asarray(np.interp(middles_s, known.times_s, known.values) + gaps)

    def rates(self, edges_s: Array) -> Array:
        """Return a meter's rate in each step [1/h].

        It is unknown across a break in the count, and across a long gap in which it rose.
        """
        known = self.known()
        rows, kwh, *_ = meters.rises(known.times_s, known.values)
        lengths_s = np.diff(known.times_s[rows])
        is_usable = (lengths_s <= MAX_GAP_S) | (np.abs(kwh) <= _IDLE_KWH)
        rates = np.where(is_usable, HOUR_S * kwh / lengths_s, np.nan)
        return _means(known.times_s[rows[:-1]], lengths_s, rates, edges_s)


def _means(starts_s: Array, lengths_s: Array, values: Array, edges_s: Array) -> Array:
    return intervals.means(starts_s, lengths_s, values, edges_s, _MIN_COVERAGE)


def signals_of(rows: Array) -> dict[str, Signal]:
    """Return signals from rows that each hold a time [s] and then the readings of `LOGGED`."""
    return {name: Signal(rows[:, 0], rows[:, 1 + n]) for n, name in enumerate(LOGGED)}


def commanded(time_s: float, setpoint: Setpoint) -> list[float | None]:
    """Return a row for `command_signals`."""
    is_overruled = setpoint.tank_temp_c is not None or setpoint.hp_heat_kw is not None
    is_overruled |= setpoint.sg_ready not in (None, "normal")
    cools = vars(setpoint)["cooling_temp_c"] is not None and setpoint.zone_temp_c is None
    return [time_s, setpoint.curve_offset_k or 0.0, setpoint.zone_temp_c, is_overruled, cools]


def command_signals(rows: Sequence[Sequence[float | None]]) -> dict[str, Signal]:
    """Return signals from rows that each hold a time [s] and then the values of `COMMANDED`."""
    times_s, *columns = np.array([commanded(0, Setpoint()), *rows], dtype=float).T
    return {n: Signal(times_s, v, is_state=True) for n, v in zip(COMMANDED, columns, strict=True)}


def recorded_signals(folder: Path, days: int, until_s: float = np.inf) -> dict[str, Signal]:
    """Read the signals in a service's records.

    They are the first reading of every five minutes, the setpoints that the plant took, and the
    irradiance that the weather service issued.

    Parameters
    ----------
    folder
        The service's state folder.
    days
        How far to go back from the last reading [d].
    until_s
        Later readings are ignored [s since 1970].
    """
    within = f"time_s <= :until AND time_s >= :until - {days * DAY_S}"
    try:
        with closing(records_db.open_for_reading(folder)) as records:
            query = "SELECT max(time_s) FROM measurements WHERE time_s <= ?"
            span = {"until": records.execute(query, [until_s]).fetchone()[0] or 0}

            def table(query: str, width: int) -> Array:
                cells = chain.from_iterable(records.execute(query, span))
                return np.fromiter((np.nan if c is None else c for c in cells), float).reshape(
                    -1, width
                )

            rows = table(
                f"SELECT min(time_s), {', '.join(LOGGED)} FROM measurements WHERE {within} "
                f"GROUP BY time_s / {_RECORD_STEP_S} ORDER BY 1",
                1 + len(LOGGED),
            )
            for start_s, end_s in records_db.misread_spans_s(records.execute):
                is_misread = (start_s <= rows[:, 0]) & (rows[:, 0] < end_s)
                rows[is_misread, 1 + LOGGED.index("zone_temp_c")] = np.nan
            sun = table(
                f"SELECT time_s, value FROM series WHERE name = 'issued_ghi_w_m2' AND {within} "
                "ORDER BY 1",
                2,
            )
            sent = records.execute(
                f"SELECT time_s, coalesce(setpoint, '{{}}') FROM setpoints WHERE {within} "
                "AND outcome IN ('applied', 'released') ORDER BY 1",
                span,
            )
            commands = [
                commanded(time_s, setpoint_from_json(json.loads(text))) for time_s, text in sent
            ]
    except sqlite3.Error as error:
        raise HeatshiftError(
            f"{folder} cannot be read as a service's state ({error}); give the --state of "
            "`heatshift serve`"
        ) from None
    return signals_of(rows) | command_signals(commands) | {"ghi_w_m2": Signal(*sun.T)}
