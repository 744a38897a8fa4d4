"""Turn checked readings into the history's quarter hours.

Prices, weather, temperatures and energy by the quarter hour, in a fixed amount of memory.
"""

import math
import threading
from itertools import groupby, repeat
from typing import Any, Literal, get_args

import numpy as np

from building import Measurement
from building.symbolic import Array
from building.time_windows import DAY_S, Integers
from forecast.series import HOUR_S
from heatshift.control.billing import QUARTER_S
from heatshift.service.journal import Journal
from heatshift.tariff import Tariff

HISTORY_S = 364 * DAY_S
"""How far back forecasts and costs look."""
_SLOTS = (HISTORY_S + 21 * DAY_S) // QUARTER_S

Name = Literal[
    "spot_per_kwh",
    "all_in_per_kwh",
    "issued_temp_c",
    "issued_ghi_w_m2",
    "outdoor_temp_c",
    "zone_temp_c",
    "predicted_zone_temp_c",
    "electricity_kwh",
    "heat_kwh",
    "pv_kwh",
    "household_kwh",
]


class History:
    """Each series is a ring whose places know their time, so no jump of the clock confuses it.

    Whatever changes is also recorded. What is not known is NaN.
    """

    def __init__(self, journal: Journal, prices_are_all_in: bool):
        self._journal, self._lock = journal, threading.Lock()
        self._times_s = {name: np.full(_SLOTS, -1) for name in get_args(Name)}
        self._values = {name: np.zeros(_SLOTS) for name in get_args(Name)}
        self.prices_are_all_in, self.price_changes = prices_are_all_in, 0
        stored = journal.rows("SELECT name, time_s, value FROM series ORDER BY name, time_s")
        for name, rows in groupby(stored, key=lambda row: row[0]):
            table = np.fromiter((cell for row in rows for cell in row[1:]), float).reshape(-1, 2)
            if name in self._values:
                self._store(name, table[:, 0].astype(np.int64), table[:, 1])

    def get(self, name: Name, times_s: Integers) -> Array:
        places = times_s // QUARTER_S % _SLOTS
        with self._lock:
            is_there = self._times_s[name][places] == times_s
            return np.where(is_there, self._values[name][places], np.nan)

    def at(self, name: Name, time_s: int) -> float:
        return float(self.get(name, np.array([time_s]))[0])

    def put(self, name: Name, times_s: Integers, values: Array) -> bool:
        """Times are on the quarter hour. Returns whether anything was new."""
        is_new = np.isfinite(values) & (self.get(name, times_s) != values)
        times_s, values = times_s[is_new], values[is_new]
        self._store(name, times_s, values)
        self._journal.add("series", *zip(repeat(name), times_s.tolist(), values.tolist()))
        return bool(is_new.any())

    def put_one(self, name: Name, time_s: int, value: float) -> None:
        self.put(name, np.array([time_s]), np.array([value]))

    def put_prices(self, times_s: Integers, per_kwh: Array, all_in: bool) -> bool:
        self.prices_are_all_in = all_in
        is_new = self.put(self._price_name, times_s, per_kwh)
        self.price_changes += is_new
        return is_new

    def prices(self, start_s: int, end_s: int, tariff: Tariff) -> Array:
        """As they are billed, for each quarter hour of a span."""
        first_s, last_s = start_s // HOUR_S * HOUR_S, -(-end_s // HOUR_S) * HOUR_S
        times_s = np.arange(first_s, last_s, QUARTER_S)
        is_needed = tariff.needs_spot
        prices = self.get(self._price_name, times_s) if is_needed else np.zeros(len(times_s))
        if tariff.billing == "hourly":
            prices = np.repeat(prices.reshape(-1, 4).mean(axis=1), 4)
        return prices[(times_s >= start_s) & (times_s < end_s)]

    @property
    def _price_name(self) -> Name:
        return "all_in_per_kwh" if self.prices_are_all_in else "spot_per_kwh"

    def _store(self, name: str, times_s: Integers, values: Array) -> None:
        places = times_s // QUARTER_S % _SLOTS
        with self._lock:
            self._times_s[name][places], self._values[name][places] = times_s, values


def filled(values: Array, step_s: int, otherwise: float) -> Array:
    """For forecasts and estimates, never for the records: a gap takes the same time of the day
    before, or else of the day after, or else the nearest value."""
    if not (lacking := np.isnan(values)).any():
        return values
    if lacking.all():
        return np.full(len(values), otherwise)
    per_day = DAY_S // step_s
    days = np.append(values, np.full(-len(values) % per_day, np.nan)).reshape(-1, per_day)
    is_there, rows = np.isfinite(days), np.arange(len(days))[:, None]
    source = np.maximum.accumulate(np.where(is_there, rows, is_there.argmax(axis=0)), axis=0)
    by_day = np.take_along_axis(days, source, axis=0).ravel()[: len(values)]
    if len(known := np.flatnonzero(np.isfinite(by_day))) == len(values):
        return by_day
    return np.asarray(np.interp(np.arange(len(values)), known, by_day[known]))


METERS: dict[str, Name] = {
    "electricity_meter_kwh": "electricity_kwh",
    "heat_meter_kwh": "heat_kwh",
    "pv_meter_kwh": "pv_kwh",
    "household_meter_kwh": "household_kwh",
}
_MOST_KW = 300.0
_COARSEST_KWH = 1.0
_DEFROSTING_KWH = 2.0


class Metering:
    """What a meter has counted while nobody looked is spread evenly over that time."""

    def __init__(self, history: History, memory: dict[str, Any]):
        self._history = history
        self._last: dict[str, list[float]] = dict(memory)

    def state_dict(self) -> dict[str, Any]:
        return dict(self._last)

    def take(self, measurement: Measurement) -> None:
        now_s = int(measurement.time.timestamp())
        self._first_of("zone_temp_c", measurement.zone_temp_c, now_s // QUARTER_S * QUARTER_S)
        self._first_of("outdoor_temp_c", measurement.outdoor_temp_c, now_s // HOUR_S * HOUR_S)
        for meter, name in METERS.items():
            if (kwh := getattr(measurement, meter)) is not None:
                self._count(meter, name, now_s, kwh)

    def _count(self, meter: str, name: Name, now_s: int, kwh: float) -> None:
        """A meter that falls has been reset only if it then counts on from there."""
        then_s, then_kwh, *fallen = self._last.get(meter, [now_s, kwh])
        if kwh < then_kwh - (_DEFROSTING_KWH if name == "heat_kwh" and kwh else 0.0):
            if not fallen or kwh <= fallen[1]:
                self._last[meter] = [then_s, then_kwh, now_s, kwh]
                return
            then_s, then_kwh = fallen
        self._last[meter] = [now_s, kwh]
        self._spread(name, int(then_s), now_s, kwh - then_kwh)

    def _first_of(self, name: Name, value: float | None, time_s: int) -> None:
        if value is not None and math.isnan(self._history.at(name, time_s)):
            self._history.put_one(name, time_s, value)

    def _spread(self, name: Name, start_s: int, end_s: int, kwh: float) -> None:
        if not 0 < end_s - start_s < HISTORY_S:
            start_s = end_s - 1
        if kwh > _COARSEST_KWH + _MOST_KW * (end_s - start_s) / HOUR_S:
            return  # the meter has been replaced
        times_s = np.arange(start_s // QUARTER_S * QUARTER_S, end_s, QUARTER_S)
        within_s = np.minimum(times_s + QUARTER_S, end_s) - np.maximum(times_s, start_s)
        before_kwh = np.nan_to_num(self._history.get(name, times_s))
        self._history.put(name, times_s, before_kwh + kwh * within_s / (end_s - start_s))
