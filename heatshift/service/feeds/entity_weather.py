"""A weather forecast from an entity of Home Assistant."""

from typing import Any

import numpy as np

from building.signals import is_finite_number
from forecast.calendar_features import clear_ghi_w_m2
from forecast.series import HOUR_S, Series
from heatshift.errors import HeatshiftError
from heatshift.io.units import in_standard
from heatshift.io.weather import ASSUMED_SHARE_OF_CLEAR_SKY, Weather
from heatshift.service.feeds.entity_source import EntitySource, time_s

_CLOUD_COVER = {"sunny": 0.0, "clear-night": 0.0, "partlycloudy": 0.5, "windy": 0.5}
"""By a forecast's condition, if it has no cloud cover. Every other condition is overcast."""


class EntityWeather(EntitySource):
    """A `WeatherSource` for the hourly forecast of `service.weather_entity`.

    Such a forecast has no irradiance. That is a clear sky's times 1 − 0.75 N^3.4, for the cloud
    cover N (Kasten and Czeplak's relation).
    """

    def __call__(self, start_s: int, end_s: int) -> Weather:
        """Return the forecast that the entity has now."""
        entity = str(self._scenario.service.weather_entity)
        with self._state(entity) as found:
            target = {"entity_id": entity}
            reply = self._response("weather.get_forecasts", {"type": "hourly"}, target=target)
        rows = sorted(
            (time_s(item.get("datetime")), item["temperature"], _share_of_clear_sky(item))
            for item in reply.get(entity, {}).get("forecast") or ()
            if time_s(item.get("datetime")) and is_finite_number(item.get("temperature"))
        )
        if len(rows) < 2:
            raise HeatshiftError(f"{entity} has no hourly forecast; choose another weather entity")
        times_s, temps, shares = np.array(rows).T
        first_s = int(-(-times_s[0] // HOUR_S) * HOUR_S)
        hours_s = np.arange(first_s, min(times_s[-1], end_s) + 1, HOUR_S)
        unit = "degF" if found.attributes.get("temperature_unit") == "°F" else "degC"
        clear_w_m2 = clear_ghi_w_m2(self._scenario.site.place, first_s, len(hours_s))
        return Weather(
            Series(first_s, HOUR_S, in_standard(np.interp(hours_s, times_s, temps), unit)),
            Series(first_s, HOUR_S, clear_w_m2 * np.interp(hours_s, times_s, shares)),
        )


def _share_of_clear_sky(item: dict[str, Any]) -> float:
    if is_finite_number(percent := item.get("cloud_coverage")):
        cover = min(max(float(percent or 0) / 100, 0), 1)
    elif item.get("condition"):
        cover = _CLOUD_COVER.get(item["condition"], 1.0)
    else:
        return ASSUMED_SHARE_OF_CLEAR_SKY
    return float(1 - 0.75 * cover**3.4)
