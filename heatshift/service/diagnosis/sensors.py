"""Validation of the plant's readings, by range and age."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from building.devices import DEVICE_SENSORS
from building.signals import RANGES, SENSORS, Measurement
from heatshift.scenario.operation import Service
from heatshift.service.alarms import Alarms

_COUNTER_RANGE = (0.0, 1e10)
_REMOVED_AFTER_S = 7 * 86_400
_ALARM_TEXTS = {
    "zone_temp_c": ("room temperature", "The estimate stands in for it, for a while"),
    "tank_temp_c": ("tank temperature", "The estimate stands in for it"),
    "outdoor_temp_c": ("outdoor temperature", "The forecast stands in for it"),
    **{name: (s.label, s.meanwhile) for name, s in DEVICE_SENSORS.items() if s.label},
    "electricity_meter_kwh": ("electricity meter", "Costs are counted when it is back"),
    "heat_meter_kwh": ("heat meter", "The planned heat stands in for it"),
}


class SensorValidator:
    """Discards implausible readings, and raises an alarm for each sensor that has failed.

    A sensor with no valid reading for a week counts as removed, unless it is the zone's.

    Parameters
    ----------
    settings
        The limits on a reading's age, and on the time without a zone temperature.
    alarms
        Receives the alarms.
    state
        An earlier `state_dict`.
    """

    def __init__(self, settings: Service, alarms: Alarms, state: dict[str, Any]):
        self._settings, self._alarms = settings, alarms
        self._last_valid_s: dict[str, int] = dict(state)
        """When each sensor last gave a valid reading."""
        self.sensor_fault: str | None = None
        """Why the readings are not enough to control by, or None."""

    def state_dict(self) -> dict[str, Any]:
        """The state, in types that JSON can hold."""
        return dict(self._last_valid_s)

    def validate(self, measurement: Measurement, now_s: int) -> Measurement:
        """The measurement stamped with `now_s`, and with None for each invalid reading."""
        now, age_s = datetime.fromtimestamp(now_s, UTC), now_s - measurement.time.timestamp()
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
            if value is not None and low <= value <= high:
                valid[name], self._last_valid_s[name] = value, now_s
            elif (
                name != "zone_temp_c"
                and now_s - self._last_valid_s.get(name, now_s) > _REMOVED_AFTER_S
            ):
                del self._last_valid_s[name]
                self._alarms.set(name, None)
            if name in _ALARM_TEXTS and name in self._last_valid_s:
                what, meanwhile = _ALARM_TEXTS[name]
                fault = "is not available" if value is None else f"reads {value:g}, which cannot be"
                text = f"The {what} {fault}; check its sensor. {meanwhile}."
                self._alarms.set(name, text if valid[name] is None else None)
        self.sensor_fault = self._zone_sensor_fault(now_s)
        return replace(measurement, time=now, **valid)

    def _zone_sensor_fault(self, now_s: int) -> str | None:
        if "zone_temp_c" not in self._last_valid_s:
            return "the plant has not told a usable room temperature yet; check that it has one"
        if abs(now_s - self._last_valid_s["zone_temp_c"]) >= 3600 * self._settings.blind_h:
            return f"there has been no room temperature for {self._settings.blind_h:g} h or more"
        return None
