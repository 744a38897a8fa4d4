"""A year of prices, weather, temperatures and energy by the quarter hour, in fixed memory."""

import threading
from itertools import groupby, repeat
from typing import Literal, get_args

import numpy as np

from building.devices import DEVICE_SENSORS
from building.symbolic import Array
from building.time_windows import DAY_S, Integers
from forecast.series import HOUR_S
from heatshift.control.billing import QUARTER_S
from heatshift.service.store.database import StateKey, Store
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
    "zone_min_c",
    "zone_max_c",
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
LOAD_AND_PV_SERIES: dict[str, SeriesName] = {"pv": "pv_kwh", "household": "household_kwh"}
"""The series behind each meter name that forecasts and bills use."""


class History:
    """Quarter-hourly series in ring buffers. Any thread may use them.

    Each slot carries its own time, so a jump of the clock cannot misplace a value. Every change
    also goes to the store. Times are seconds since the epoch, on the quarter hour.

    Attributes
    ----------
    price_revision
        A counter that rises whenever a price changes.
    tariff_data
        The tariff's own series, as their files last had them.
    predicted_per_kwh
        What the source of the prices last predicted, by time.
    """

    def __init__(self, store: Store):
        self._store, self._lock = store, threading.Lock()
        self._times_s = {name: np.full(_SLOTS, -1) for name in _NAMES}
        self._values = {name: np.zeros(_SLOTS) for name in _NAMES}
        self.prices_are_all_in: bool = store.stored(StateKey.PRICES_ARE_ALL_IN, False)
        self.price_revision = 0
        self.tariff_data, self.predicted_per_kwh = TariffData(), dict[int, float]()
        stored = store.rows("SELECT name, time_s, value FROM series ORDER BY name, time_s")
        for name, rows in groupby(stored, key=lambda row: row[0]):
            table = np.fromiter((cell for row in rows for cell in row[1:]), float).reshape(-1, 2)
            if name in self._values:
                self._keep(name, table[:, 0].astype(np.int64), table[:, 1])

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
        self._keep(name, times_s, values)
        self._store.add("series", *zip(repeat(name), times_s.tolist(), values.tolist()))
        return bool(is_new.any())

    def put_one(self, name: SeriesName, time_s: int, value: float) -> None:
        """Store one value."""
        self.put(name, np.array([time_s]), np.array([value]))

    def put_prices(self, times_s: Integers, per_kwh: Array, all_in: bool) -> bool:
        """Store spot or all-in prices [currency/kWh], and return whether any of them was new."""
        self.prices_are_all_in = all_in
        self._store.save_state(StateKey.PRICES_ARE_ALL_IN, all_in)
        is_new = self.put(self._price_name, times_s, per_kwh)
        self.price_revision += is_new
        return is_new

    def relabel_prices(self, start_s: int, end_s: int, all_in: bool) -> None:
        """Take a period's prices as all-in ones, or as spot prices, whatever they came as."""
        times_s = QUARTER_S * np.arange(
            max(start_s, end_s - HISTORY_S) // QUARTER_S, end_s // QUARTER_S
        )
        self.put_prices(times_s, self.get(self._price_name, times_s), all_in)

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

    def _keep(self, name: str, times_s: Integers, values: Array) -> None:
        slots = times_s // QUARTER_S % _SLOTS
        with self._lock:
            self._times_s[name][slots], self._values[name][slots] = times_s, values


def fill_gaps(values: Array, step_s: int, default: float) -> Array:
    """Replace NaN, for forecasts and estimates. The result is never recorded.

    A gap takes the value at the same time of an earlier day, or else of a later day. What is then
    left is interpolated linearly. A series with no value at all gets the `default`.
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
