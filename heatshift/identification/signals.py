"""Signals from measurements: those of a run, or those in the live service's records.

Logged values at any times, laid onto a regular grid. A gap stays a gap.
"""

import sqlite3
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Self

import numpy as np

from building.symbolic import Array
from building.time_windows import DAY_S
from forecast.series import HOUR_S
from heatshift.errors import HeatshiftError
from heatshift.io import records_db

LONGEST_BRIDGE_S = 3 * HOUR_S
"""The outdoor temperature and a meter's count are taken as straight between readings so close."""
_LONGEST_STATE_S = 12 * HOUR_S
_LEAST_COVER = 0.9
_IDLE_KWH = 1.0
_DEFROSTING_KWH = 2.0


@dataclass(frozen=True)
class Signal:
    """Times rise. NaN is a row that says that there is no value."""

    times_s: Array
    values: Array
    is_state: bool = False
    """Whether a value holds until the next row, as in Home Assistant, or was read just then."""

    @property
    def spacing_s(self) -> float:
        return float(np.median(np.diff(self.times_s))) if len(self.times_s) > 1 else 0.0

    def known(self) -> Self:
        there = np.isfinite(self.values)
        return replace(self, times_s=self.times_s[there], values=self.values[there])

    def at(self, edges_s: Array) -> Array:
        """At each step's start: the state then, or the nearest reading within half a step."""
        times_s = edges_s[:-1]
        if self.is_state:
            last = np.searchsorted(self.times_s, times_s, "right") - 1
            is_fresh = (last >= 0) & (times_s - self.times_s[last] <= _LONGEST_STATE_S)
            return np.where(is_fresh, self.values[last], np.nan)
        if not len((known := self.known()).values):
            return np.full(len(times_s), np.nan)
        nearest = np.searchsorted((known.times_s[1:] + known.times_s[:-1]) / 2, times_s)
        is_near = np.abs(known.times_s[nearest] - times_s) < (edges_s[1] - edges_s[0]) / 2
        return np.where(is_near, known.values[nearest], np.nan)

    def means(self, edges_s: Array) -> Array:
        """Of a value that holds from each row on."""
        lengths_s = np.diff(self.times_s, append=max(edges_s[-1], self.times_s[-1]))
        if not self.is_state:
            lengths_s = np.where(lengths_s > 1.5 * self.spacing_s, self.spacing_s, lengths_s)
            lengths_s[-1] = self.spacing_s
        return _means(self.times_s, lengths_s, self.values, edges_s)

    def joined_means(self, edges_s: Array) -> Array:
        """Of a quantity that changes slowly between its readings."""
        if self.is_state:
            return self.means(edges_s)
        known, middles_s = self.known(), (edges_s[1:] + edges_s[:-1]) / 2
        if len(known.values) < 2:
            return np.full(len(middles_s), np.nan)
        lengths_s = np.diff(known.times_s)
        close = np.where(lengths_s <= LONGEST_BRIDGE_S, 0.0, np.nan)
        if self.spacing_s < edges_s[1] - edges_s[0]:
            pairs = (known.values[1:] + known.values[:-1]) / 2
            return _means(known.times_s[:-1], lengths_s, pairs + close, edges_s)
        gaps = _means(known.times_s[:-1], lengths_s, close, edges_s)
        return np.asarray(np.interp(middles_s, known.times_s, known.values) + gaps)

    def rates(self, edges_s: Array) -> Array:
        """Of a meter, per hour. None is known across a reset, or a long gap in which it counted."""
        known = self.known()
        lengths_s, rises = np.diff(known.times_s), np.diff(known.values)
        is_usable = (lengths_s <= LONGEST_BRIDGE_S) | (np.abs(rises) <= _IDLE_KWH)
        was_reset = (rises < -_DEFROSTING_KWH) | (rises < -np.abs(known.values[:-1]) / 2 - 0.2)
        # A meter that shows 0 for a moment also leaps when it comes back.
        is_usable &= ~was_reset & ~np.append(False, was_reset[:-1])[: len(rises)]
        rates = np.where(is_usable, HOUR_S * rises / lengths_s, np.nan)
        return _means(known.times_s[:-1], lengths_s, rates, edges_s)


def _means(starts_s: Array, lengths_s: Array, values: Array, edges_s: Array) -> Array:
    if not len(values):
        return np.full(len(edges_s) - 1, np.nan)
    corners_s = np.column_stack([starts_s, starts_s + lengths_s]).ravel()

    def summed(per_s: Array) -> Array:
        totals = np.repeat(np.append(0, np.cumsum(per_s * lengths_s)), 2)[1:-1]
        return np.asarray(np.diff(np.interp(edges_s, corners_s, totals)))

    covered_s = summed(np.isfinite(values) * 1.0)
    means = summed(np.nan_to_num(values)) / np.maximum(covered_s, 1e-9)
    return np.where(covered_s >= _LEAST_COVER * np.diff(edges_s), means, np.nan)


LOGGED = (
    *("zone_temp_c", "outdoor_temp_c", "tank_temp_c"),
    *("heat_meter_kwh", "electricity_meter_kwh", "hot_water_meter_kwh"),
)
_GRAIN_S = 300


def signals_of(rows: Array) -> dict[str, Signal]:
    """Each row is a time, and then the readings of `LOGGED`."""
    return {name: Signal(rows[:, 0], rows[:, 1 + n]) for n, name in enumerate(LOGGED)}


def recorded_signals(folder: Path, days: int, until_s: float = np.inf) -> dict[str, Signal]:
    """The last days up to a time: the first reading of every five minutes, and the sun that the
    weather service has told."""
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
                f"GROUP BY time_s / {_GRAIN_S} ORDER BY 1",
                1 + len(LOGGED),
            )
            sun = table(
                f"SELECT time_s, value FROM series WHERE name = 'issued_ghi_w_m2' AND {within} "
                "ORDER BY 1",
                2,
            )
    except sqlite3.Error as error:
        raise HeatshiftError(
            f"{folder} cannot be read as a service's state ({error}); give the --state of "
            "`heatshift serve`"
        ) from None
    return signals_of(rows) | {"ghi_w_m2": Signal(*sun.T)}
