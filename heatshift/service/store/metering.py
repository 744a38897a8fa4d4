"""Enter the plant's readings into the history."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from building import Measurement
from building.devices import DEVICE_SENSORS
from building.signals import change_of
from forecast.series import HOUR_S
from heatshift.control.billing import QUARTER_S
from heatshift.io.meters import rises
from heatshift.io.records_db import MEASUREMENT_COLUMNS
from heatshift.service.store.database import StateKey, Store
from heatshift.service.store.history import HISTORY_S, History, SeriesName
from heatshift.service.store.meter_lags import PROMPT_S, MeterLags

_LEVELS = {
    name: sensor.column
    for name, sensor in DEVICE_SENSORS.items()
    if not sensor.is_meter and name not in MEASUREMENT_COLUMNS
}
_METER_SERIES: dict[str, SeriesName] = {
    "electricity_meter_kwh": "electricity_kwh",
    "heat_meter_kwh": "heat_kwh",
    "household_meter_kwh": "household_kwh",
    **{name: sensor.column for name, sensor in DEVICE_SENSORS.items() if sensor.is_meter},
}
_MAX_POWER_KW = 300.0
_GRID_SIGNS = {"import_meter_kwh": 1, "export_meter_kwh": -1, "electricity_meter_kwh": -1}
_GRID_SIGNS |= {name: -s.grid_sign for name, s in DEVICE_SENSORS.items() if s.grid_sign}
"""By these the meters add up to the household's load."""
_POWER_WINDOW_S, _ENOUGH_KWH = (120, 600), 0.2
"""The present power is a mean over the first, and up to the second until so much is counted."""


class Metering:
    """Records temperatures and meters. The energy between two readings is spread evenly."""

    def __init__(self, store: Store, history: History):
        self._store, self._history, self._ordered_s = store, history, 0
        self._last: dict[str, list[float]] = dict(store.stored(StateKey.METERING))
        self._grid: dict[str, float] = store.stored(StateKey.GRID_METER)
        self._recent: deque[Measurement] = deque(maxlen=_POWER_WINDOW_S[1] // 10 + 1)
        self.lags = MeterLags(store.stored(StateKey.METER_LAGS))

    @property
    def present(self) -> tuple[Measurement, Measurement] | None:
        """The two readings between which the unit's present power shows, if there are such."""
        name = "electricity_meter_kwh"
        for before in reversed(self._recent if not self.lags.lags(name, PROMPT_S) else ()):
            now, seconds = self._recent[-1], (self._recent[-1].time - before.time).total_seconds()
            if (kwh := change_of(name, before, now)) is None or kwh < 0 or seconds > HOUR_S:
                return None
            if seconds >= _POWER_WINDOW_S[kwh < _ENOUGH_KWH]:
                return before, now
        return None

    def with_grid_meter(self, measurement: Measurement) -> Measurement:
        """Add the household's meter, and the PV's if there is none, as the grid's meter gives them.

        They move once a quarter hour, in which the meters' steps and delays even out. Without its
        own meter, the PV counts only with what the household leaves of it.
        """
        counts = {n: kwh for n in _GRID_SIGNS if (kwh := getattr(measurement, n)) is not None}
        has_grid = counts.keys() >= {"import_meter_kwh", "electricity_meter_kwh"}
        quarter, last = int(measurement.time.timestamp()) // QUARTER_S, self._grid
        if not has_grid or measurement.household_meter_kwh or quarter == last.get("quarter"):
            return measurement
        added = {name: kwh - last.get(name, math.inf) for name, kwh in counts.items()}
        is_sound = min(added.values()) >= 0 and counts.keys() == last.keys() & _GRID_SIGNS.keys()
        net_kwh = sum(_GRID_SIGNS[name] * kwh for name, kwh in added.items()) if is_sound else 0
        load_kwh = last.get("load", 0) + max(net_kwh, 0)
        pv_kwh = last.get("pv", 0) - min(net_kwh, 0)
        self._grid = counts | {"quarter": quarter, "load": load_kwh, "pv": pv_kwh}
        self._store.save_state(StateKey.GRID_METER, self._grid)
        pv_kwh = counts.get("pv_meter_kwh", pv_kwh)
        return replace(measurement, household_meter_kwh=load_kwh, pv_meter_kwh=pv_kwh)

    def record(self, measurement: Measurement, band_c: tuple[float, float], has_room: bool) -> None:
        """Enter a validated measurement. Of temperatures, the first in each interval is kept."""
        now_s, recent = int(measurement.time.timestamp()), self._recent
        self._store.add(
            "measurements", (now_s, *(getattr(measurement, n) for n in MEASUREMENT_COLUMNS))
        )
        if not recent or abs(now_s - recent[-1].time.timestamp()) >= 10:
            recent.append(measurement)
        levels = {name: getattr(measurement, sensor) for sensor, name in _LEVELS.items()}
        levels |= {"zone_temp_c": measurement.zone_temp_c} if has_room else {}
        levels |= {"tank_temp_c": measurement.tank_temp_c}
        for name, value in (levels | {"zone_min_c": band_c[0], "zone_max_c": band_c[1]}).items():
            self._record_first(name, value, now_s // QUARTER_S * QUARTER_S)
        self._record_first("outdoor_temp_c", measurement.outdoor_temp_c, now_s // HOUR_S * HOUR_S)
        counted = self.lags.update(measurement)
        for meter, name in _METER_SERIES.items():
            if (kwh := getattr(counted, meter)) is not None:
                self._record_counter(meter, name, now_s, kwh)
        self._store.save_state(StateKey.METERING, self._last)
        self._store.save_state(StateKey.METER_LAGS, self.lags.state_dict())

    def record_order(self, now_s: int, heat_kw: float | None, side: float | None) -> None:
        """Enter the heat that was ordered since the last call [kW], and a trial's present side.

        The side is 1 for heatshift, 0 for the unit, and −1 for a time that counts for neither.
        """
        if heat_kw is not None and 0 < (seconds := now_s - self._ordered_s) <= HOUR_S + QUARTER_S:
            self._spread("ordered_kwh", self._ordered_s, now_s, heat_kw * seconds / HOUR_S)
        self._ordered_s = now_s
        self._record_first("trial_side", side, now_s // QUARTER_S * QUARTER_S)

    def _record_counter(self, meter: str, name: SeriesName, now_s: int, kwh: float) -> None:
        """Count a meter's increase. After a break, the next reading tells whether it was one."""
        last = self._last.get(meter, [now_s, kwh])
        times_s, counts = np.reshape([*last, now_s, kwh], (-1, 2)).T
        found = rises(times_s, counts, _MAX_POWER_KW)
        if found.is_break[-1] or (len(last) > 2 and kwh == last[3]):
            self._last[meter] = [*last[:2], now_s, kwh]
        elif found.kwh[-1] >= 0 or name == "heat_kwh":  # only defrosting takes energy back
            self._last[meter] = [now_s, kwh]
            self._spread(name, int(times_s[found.rows[-2]]), now_s, found.kwh[-1])

    def _record_first(self, name: SeriesName, value: float | None, time_s: int) -> None:
        if value is not None and math.isnan(self._history.at(name, time_s)):
            self._history.put_one(name, time_s, value)

    def _spread(self, name: SeriesName, start_s: int, end_s: int, kwh: float) -> None:
        if not 0 < end_s - start_s < HISTORY_S:
            start_s = end_s - 1
        times_s = np.arange(start_s // QUARTER_S * QUARTER_S, end_s, QUARTER_S)
        within_s = np.minimum(times_s + QUARTER_S, end_s) - np.maximum(times_s, start_s)
        before_kwh = np.nan_to_num(self._history.get(name, times_s))
        self._history.put(name, times_s, before_kwh + kwh * within_s / (end_s - start_s))
