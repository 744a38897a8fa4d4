"""Check each reading for range and age."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from building.signals import RANGES, SENSORS, Measurement
from heatshift.scenario.model import Service
from heatshift.service.alarms import Alarms

_COUNTER_RANGE = (0.0, 1e10)
_GONE_S = 7 * 86_400
_WATCHED = {
    "zone_temp_c": ("room temperature", "The estimate stands in for it, for a while"),
    "tank_temp_c": ("tank temperature", "The estimate stands in for it"),
    "outdoor_temp_c": ("outdoor temperature", "The forecast stands in for it"),
    "hot_water_temp_c": ("hot water's temperature", "The unit keeps the hot water by itself"),
    "electricity_meter_kwh": ("electricity meter", "Costs are counted when it is back"),
    "heat_meter_kwh": ("heat meter", "The planned heat stands in for it"),
}


class Sensors:
    """A sensor that the plant has not had for a week raises no alarm, unless it is the room's."""

    def __init__(self, settings: Service, alarms: Alarms, memory: dict[str, Any]):
        self._settings, self._alarms = settings, alarms
        self._good_s: dict[str, int] = dict(memory)
        """When each was last good."""
        self.why_blind: str | None = None
        """Why there is too little to control by, if so."""

    def state_dict(self) -> dict[str, Any]:
        return dict(self._good_s)

    def checked(self, measurement: Measurement, now_s: int) -> Measurement:
        """At our own time, and with None for whatever cannot be trusted."""
        now, age_s = datetime.fromtimestamp(now_s, UTC), now_s - measurement.time.timestamp()
        if abs(age_s) > 60 * self._settings.max_reading_age_minutes:
            how = "old" if age_s > 0 else "ahead of this computer's clock"
            self.why_blind = (
                f"the plant's readings are {abs(age_s) / 3600:,.1f} h {how}; "
                "check the plant, and the clocks of both"
            )
            return Measurement(time=now)
        good: dict[str, Any] = dict.fromkeys(SENSORS)
        for name in SENSORS:
            value, (low, high) = getattr(measurement, name), RANGES.get(name, _COUNTER_RANGE)
            if value is not None and low <= value <= high:
                good[name], self._good_s[name] = value, now_s
            elif name != "zone_temp_c" and now_s - self._good_s.get(name, now_s) > _GONE_S:
                del self._good_s[name]
                self._alarms.set(name, None)
            if name in _WATCHED and name in self._good_s:
                what, meanwhile = _WATCHED[name]
                fault = "is not available" if value is None else f"reads {value:g}, which cannot be"
                text = f"The {what} {fault}; check its sensor. {meanwhile}."
                self._alarms.set(name, text if good[name] is None else None)
        self.why_blind = self._why_no_room(now_s)
        return replace(measurement, time=now, **good)

    def _why_no_room(self, now_s: int) -> str | None:
        if "zone_temp_c" not in self._good_s:
            return "the plant has not told a usable room temperature yet; check that it has one"
        if abs(now_s - self._good_s["zone_temp_c"]) >= 3600 * self._settings.blind_h:
            return f"there has been no room temperature for {self._settings.blind_h:g} h or more"
        return None
