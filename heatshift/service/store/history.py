"""A year of prices, weather, temperatures and energy, by the quarter hour.

`History` holds the series in a fixed amount of memory, and `Metering` enters the plant's readings
into it.
"""

import math
import threading
from itertools import groupby, repeat
from typing import Any, Literal, get_args

import numpy as np

from building import Measurement
from building.devices import DEVICE_SENSORS
from building.symbolic import Array
from building.time_windows import DAY_S, Integers
from forecast.series import HOUR_S
from heatshift.control.billing import QUARTER_S
from heatshift.io.records_db import MEASUREMENT_COLUMNS
from heatshift.service.store.database import Store
from heatshift.tariff import Tariff
from heatshift.tariff.schedule import TariffData

HISTORY_S = 364 * DAY_S
"""How far back forecasts and costs look."""
_SLOTS = (HISTORY_S + 21 * DAY_S) // QUARTER_S

_OwnSeries = Literal[
    "spot_per_kwh",
    "all_in_per_kwh",
    "issued_temp_c",
    "issued_ghi_w_m2",
    "issued_wind_m_s",
    "market_ghi_w_m2",
    "market_wind_m_s",
    "outdoor_temp_c",
    "zone_temp_c",
    "predicted_zone_temp_c",
    "tank_temp_c",
    "electricity_kwh",
    "heat_kwh",
    "ordered_kwh",
    "trial_side",
    "household_kwh",
]
SeriesName = str
"""One of those, or the column of a device's sensor."""
_NAMES = (*get_args(_OwnSeries), *(sensor.column for sensor in DEVICE_SENSORS.values()))
_LEVELS = {
    name: sensor.column
    for name, sensor in DEVICE_SENSORS.items()
    if not sensor.is_meter and name not in MEASUREMENT_COLUMNS
}
LOAD_AND_PV_SERIES: dict[str, SeriesName] = {"pv": "pv_kwh", "household": "household_kwh"}
"""The series behind each meter name that forecasts and bills use."""
_METER_SERIES: dict[str, SeriesName] = {
    "electricity_meter_kwh": "electricity_kwh",
    "heat_meter_kwh": "heat_kwh",
    "household_meter_kwh": "household_kwh",
    **{name: sensor.column for name, sensor in DEVICE_SENSORS.items() if sensor.is_meter},
}
_MAX_POWER_KW = 300.0
_METER_RESOLUTION_KWH = 1.0
_DEFROSTING_KWH = 2.0


class History:
    """Quarter-hourly series in ring buffers. Any thread may use them.

    Each slot carries its own time, so a jump of the clock cannot misplace a value. Every change
    also goes to the store. Times are seconds since the epoch, on the quarter hour.

    Parameters
    ----------
    store
        The database from which the series are restored.
    prices_are_all_in
        Whether the latest prices were all-in prices rather than spot prices.

    Attributes
    ----------
    price_revision
        A counter that rises whenever a price changes.
    tariff_data
        The tariff's own series, as their files last had them.
    """

    def __init__(self, store: Store, prices_are_all_in: bool):
        self._store, self._lock = store, threading.Lock()
        self._times_s = {name: np.full(_SLOTS, -1) for name in _NAMES}
        self._values = {name: np.zeros(_SLOTS) for name in _NAMES}
        self.prices_are_all_in, self.price_revision = prices_are_all_in, 0
        self.tariff_data = TariffData()
        stored = store.rows("SELECT name, time_s, value FROM series ORDER BY name, time_s")
        for name, rows in groupby(stored, key=lambda row: row[0]):
            table = np.fromiter((cell for row in rows for cell in row[1:]), float).reshape(-1, 2)
            if name in self._values:
                self._store(name, table[:, 0].astype(np.int64), table[:, 1])

    def get(self, name: SeriesName, times_s: Integers) -> Array:
        """The values of a series at these times; NaN where they are not known."""
        slots = times_s // QUARTER_S % _SLOTS
        with self._lock:
            is_valid = self._times_s[name][slots] == times_s
            return np.where(is_valid, self._values[name][slots], np.nan)

    def at(self, name: SeriesName, time_s: int) -> float:
        """The value of a series at one time, or NaN."""
        return float(self.get(name, np.array([time_s]))[0])

    def put(self, name: SeriesName, times_s: Integers, values: Array) -> bool:
        """Store the finite values, and return whether any of them was new."""
        is_new = np.isfinite(values) & (self.get(name, times_s) != values)
        times_s, values = times_s[is_new], values[is_new]
        self._store(name, times_s, values)
        self._store.add("series", *zip(repeat(name), times_s.tolist(), values.tolist()))
        return bool(is_new.any())

    def put_one(self, name: SeriesName, time_s: int, value: float) -> None:
        """Store one value."""
        self.put(name, np.array([time_s]), np.array([value]))

    def put_prices(self, times_s: Integers, per_kwh: Array, all_in: bool) -> bool:
        """Store spot or all-in prices [currency/kWh], and return whether any of them was new."""
        self.prices_are_all_in = all_in
        is_new = self.put(self._price_name, times_s, per_kwh)
        self.price_revision += is_new
        return is_new

    def prices(self, start_s: int, end_s: int, tariff: Tariff) -> Array:
        """The price of each quarter hour [currency/kWh]; hourly means if the tariff bills so."""
        first_s, last_s = start_s // HOUR_S * HOUR_S, -(-end_s // HOUR_S) * HOUR_S
        times_s = np.arange(first_s, last_s, QUARTER_S)
        is_needed = tariff.needs_spot
        prices = self.get(self._price_name, times_s) if is_needed else np.zeros(len(times_s))
        if tariff.billing == "hourly":
            prices = np.repeat(prices.reshape(-1, 4).mean(axis=1), 4)
        return prices[(times_s >= start_s) & (times_s < end_s)]

    @property
    def _price_name(self) -> SeriesName:
        return "all_in_per_kwh" if self.prices_are_all_in else "spot_per_kwh"

    def _store(self, name: str, times_s: Integers, values: Array) -> None:
        slots = times_s // QUARTER_S % _SLOTS
        with self._lock:
            self._times_s[name][slots], self._values[name][slots] = times_s, values


class Metering:
    """Enters temperatures and meter readings into the history.

    The energy between two readings is spread evenly over the time between them.

    Parameters
    ----------
    history
        Receives the values.
    state
        An earlier `state_dict`, which holds each meter's last reading.
    """

    def __init__(self, history: History, state: dict[str, Any]):
        self._history, self._ordered_s = history, 0
        self._last: dict[str, list[float]] = dict(state)

    def state_dict(self) -> dict[str, Any]:
        """The state, in types that JSON can hold."""
        return dict(self._last)

    def record(self, measurement: Measurement) -> None:
        """Enter a validated measurement. Of temperatures, the first in each interval is kept."""
        now_s = int(measurement.time.timestamp())
        self._record_first("zone_temp_c", measurement.zone_temp_c, now_s // QUARTER_S * QUARTER_S)
        self._record_first("tank_temp_c", measurement.tank_temp_c, now_s // QUARTER_S * QUARTER_S)
        self._record_first("outdoor_temp_c", measurement.outdoor_temp_c, now_s // HOUR_S * HOUR_S)
        for sensor, name in _LEVELS.items():
            self._record_first(name, getattr(measurement, sensor), now_s // QUARTER_S * QUARTER_S)
        for meter, name in _METER_SERIES.items():
            if (kwh := getattr(measurement, meter)) is not None:
                self._record_counter(meter, name, now_s, kwh)

    def record_order(self, now_s: int, heat_kw: float | None, side: float | None) -> None:
        """Enter the heat that was ordered since the last call [kW], and a trial's present side.

        The side is 1 for heatshift, 0 for the unit, and −1 for a time that counts for neither.
        """
        if heat_kw is not None and 0 < (seconds := now_s - self._ordered_s) <= HOUR_S + QUARTER_S:
            self._spread("ordered_kwh", self._ordered_s, now_s, heat_kw * seconds / HOUR_S)
        self._ordered_s = now_s
        self._record_first("trial_side", side, now_s // QUARTER_S * QUARTER_S)

    def _record_counter(self, meter: str, name: SeriesName, now_s: int, kwh: float) -> None:
        """Count a meter's increase. A fall is a reset only if the meter counts on from there."""
        then_s, then_kwh, *fallen = self._last.get(meter, [now_s, kwh])
        if kwh < then_kwh - (_DEFROSTING_KWH if name == "heat_kwh" and kwh else 0.0):
            if not fallen or kwh <= fallen[1]:
                self._last[meter] = [then_s, then_kwh, now_s, kwh]
                return
            then_s, then_kwh = fallen
        self._last[meter] = [now_s, kwh]
        self._spread(name, int(then_s), now_s, kwh - then_kwh)

    def _record_first(self, name: SeriesName, value: float | None, time_s: int) -> None:
        if value is not None and math.isnan(self._history.at(name, time_s)):
            self._history.put_one(name, time_s, value)

    def _spread(self, name: SeriesName, start_s: int, end_s: int, kwh: float) -> None:
        if not 0 < end_s - start_s < HISTORY_S:
            start_s = end_s - 1
        if kwh > _METER_RESOLUTION_KWH + _MAX_POWER_KW * (end_s - start_s) / HOUR_S:
            return  # the meter has been replaced
        times_s = np.arange(start_s // QUARTER_S * QUARTER_S, end_s, QUARTER_S)
        within_s = np.minimum(times_s + QUARTER_S, end_s) - np.maximum(times_s, start_s)
        before_kwh = np.nan_to_num(self._history.get(name, times_s))
        self._history.put(name, times_s, before_kwh + kwh * within_s / (end_s - start_s))


def fill_gaps(values: Array, step_s: int, default: float) -> Array:
    """Replace NaN, for forecasts and estimates. The result is never recorded.

    A gap takes the value at the same time of an earlier day, or else of a later day. What is then
    left is interpolated linearly.

    Parameters
    ----------
    values
        An evenly spaced series.
    step_s
        Its spacing [s].
    default
        The value to use if the series has none at all.
    """
    if not (missing := np.isnan(values)).any():
        return values
    if missing.all():
        return np.full(len(values), default)
    per_day = DAY_S // step_s
    days = np.append(values, np.full(-len(values) % per_day, np.nan)).reshape(-1, per_day)
    is_valid, rows = np.isfinite(days), np.arange(len(days))[:, None]
    source = np.maximum.accumulate(np.where(is_valid, rows, is_valid.argmax(axis=0)), axis=0)
    by_day = np.take_along_axis(days, source, axis=0).ravel()[: len(values)]
    if len(known := np.flatnonzero(np.isfinite(by_day))) == len(values):
        return by_day
    return np.asarray(np.interp(np.arange(len(values)), known, by_day[known]))
