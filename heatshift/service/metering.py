"""Turn checked readings into the history's quarter hours."""

import math
from typing import Any

import numpy as np

from building import Measurement
from forecast.series import HOUR_S
from heatshift.service.history import HISTORY_S, History, Name
from heatshift.simulation.bill import QUARTER_S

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

    def memory(self) -> dict[str, Any]:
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
