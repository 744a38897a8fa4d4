"""Validation of the plant's readings, by range and age."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from building.devices import DEVICE_SENSORS
from building.signals import RANGES, SENSORS, Measurement
from heatshift.scenario.operation import Service
from heatshift.service.alarms import Alarms
from heatshift.service.store.database import StateKey, Store

_COUNTER_RANGE = (0.0, 1e10)
_REMOVED_AFTER_S = 7 * 86_400
_ALARM_TEXTS = {
    "zone_temp_c": ("room temperature", "The estimate stands in for it, for a while"),
    "tank_temp_c": ("tank temperature", "The estimate stands in for it"),
    "outdoor_temp_c": ("outdoor temperature", "The forecast stands in for it"),
    **{name: (s.label, s.meanwhile) for name, s in DEVICE_SENSORS.items() if s.label},
    "electricity_meter_kwh": ("electricity meter", "Costs are counted when it is back"),
    "import_meter_kwh": ("grid meter", "Earlier days stand in for the PV's surplus"),
    "heat_meter_kwh": ("heat meter", "The planned heat stands in for it"),
}


class SensorValidator:
    """Discards implausible readings, and raises an alarm for each sensor that has failed.

    A sensor with no valid reading for a week counts as removed, unless it is the zone's.

    `sensor_fault` says why the readings are not enough to control by, and `is_silent` that the
    plant answers without any.
    """

    def __init__(self, settings: Service, alarms: Alarms, store: Store):
        self._settings, self._alarms, self._store = settings, alarms, store
        self._last_valid_s: dict[str, int] = dict(store.stored(StateKey.SENSORS))
        self.sensor_fault: str | None = None
        self.is_silent = False

    def validate(self, measurement: Measurement, now_s: int, reported: str) -> Measurement:
        """Stamp it with `now_s`, and drop invalid readings. The plant has `reported` its faults."""
        now, age_s = datetime.fromtimestamp(now_s, UTC), now_s - measurement.time.timestamp()
        self.is_silent = measurement == Measurement(time=measurement.time)
        if abs(age_s) > 60 * self._settings.max_reading_age_minutes:
            how = "old" if age_s > 0 else "ahead of this computer's clock"
            self.sensor_fault = (
                f"the plant's readings are {abs(age_s) / 3600:,.1f} h {how}; "
                "check the plant, and the clocks of both"
            )
            return Measurement(time=now)
        valid: dict[str, Any] = dict.fromkeys(SENSORS)
        for name in SENSORS:
            value, (low, high) = getattr(measurement, name), RANGES.get(name, _COUNTER_RANGE)
            silent_s = now_s - self._last_valid_s.get(name, now_s)
            if value is not None and low <= value <= high:
                valid[name], self._last_valid_s[name] = value, now_s
            elif name != "zone_temp_c" and silent_s > _REMOVED_AFTER_S:
                del self._last_valid_s[name]
            if name in _ALARM_TEXTS:
                (what, meanwhile), why = _ALARM_TEXTS[name], f" ({reported})" * bool(reported)
                fault = "is not available" if value is None else f"reads {value:g}, which cannot be"
                text = f"The {what} {fault}{why}; check its sensor. {meanwhile}."
                self._alarms.set(name, text * (valid[name] is None and name in self._last_valid_s))
        self.sensor_fault = self._zone_sensor_fault(now_s)
        self._store.save_state(StateKey.SENSORS, self._last_valid_s)
        return replace(measurement, time=now, **valid)

    def _zone_sensor_fault(self, now_s: int) -> str | None:
        if "zone_temp_c" not in self._last_valid_s:
            return "the plant has not told a usable room temperature yet; check that it has one"
        if abs(now_s - self._last_valid_s["zone_temp_c"]) >= 3600 * self._settings.blind_h:
            return f"there has been no room temperature for {self._settings.blind_h:g} h or more"
        return None
