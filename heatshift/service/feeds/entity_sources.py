"""Prices and a weather forecast from Home Assistant's entities."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from building.signals import is_finite_number
from building.time_windows import DAY_S, TICK_S
from forecast.calendar_features import clear_ghi_w_m2
from forecast.series import HOUR_S, Series
from heatshift.control.billing import QUARTER_S
from heatshift.errors import HeatshiftError
from heatshift.io.spacing import Intervals
from heatshift.io.units import celsius, price_unit
from heatshift.io.weather import ASSUMED_SHARE_OF_CLEAR_SKY, Weather
from heatshift.scenario.model import Scenario
from heatshift.service.feeds.sources import QuarterHourPrices, quarter_hour_prices
from plant_link import LinkError
from plant_link.bridge.home_assistant_api import EntityState, HomeAssistantClient
from plant_link.bridge.profile import HomeAssistant
from plant_link.bridge.transport import number_in

_STARTS = ("start", "start_time", "startsAt", "from", "time", "hour", "datetime")
_ENDS = ("end", "end_time", "till", "to")
_PRICES = ("value_inc_vat", "price_per_kwh", "per_kwh", "price", "value", "total")
"""The keys under which integrations list a time's price, each in order of preference."""
_CLOUD_COVER = {"sunny": 0.0, "clear-night": 0.0, "partlycloudy": 0.5, "windy": 0.5}
"""By a forecast's condition, if it has no cloud cover. Every other condition is overcast."""


class _EntitySource:
    def __init__(self, scenario: Scenario):
        self._scenario, service = scenario, scenario.service
        file = Path(service.token_file).expanduser() if service.token_file else None
        if file and not file.is_absolute():
            raise HeatshiftError("service.token_file: give its whole path, from / or ~")
        try:
            settings = HomeAssistant(url=service.home_assistant_url, token_file=file)
        except ValidationError:
            raise HeatshiftError(
                "service.home_assistant_url: write it like http://homeassistant.local:8123"
            ) from None
        self._client = HomeAssistantClient(settings)

    def close(self) -> None:
        """Close the connection."""
        self._client.close()

    @contextmanager
    def _state(self, entity: str) -> Iterator[EntityState]:
        """An entity that is available. The link's errors in this context become the user's."""
        try:
            if (found := self._client.state(entity)).state == "unavailable":
                raise HeatshiftError(f"{entity} is unavailable; check it in Home Assistant")
            yield found
        except LinkError as error:
            raise HeatshiftError(str(error)) from None


class EntityPrices(_EntitySource):
    """A `PriceSource` for `service.price_entities`.

    It takes every list of times and prices among their attributes. An entity without one gives its
    state as the price of the present quarter hour.
    """

    def __init__(self, scenario: Scenario):
        super().__init__(scenario)
        if scenario.data.all_in is None:
            raise HeatshiftError(
                "an entity does not say whether its prices include fees and tax; "
                "set data.all_in to true or false"
            )

    def __call__(self, start_s: int, end_s: int) -> QuarterHourPrices:
        """Return all the prices that the entities have now."""
        parts = []
        for entity in self._scenario.service.price_entities:
            with self._state(entity) as found:
                parts += self._intervals(entity, found)
        if not parts:
            raise HeatshiftError(
                f"{', '.join(self._scenario.service.price_entities)} has no price, in its state or "
                "in a list with a start and a price for each time; check service.price_entities"
            )
        return quarter_hour_prices(parts, bool(self._scenario.data.all_in))

    def _intervals(self, entity: str, found: EntityState) -> list[Intervals]:
        lists = [rows for value in found.attributes.values() if (rows := _priced_rows(value))]
        if not lists and (price := number_in(found.state)) is not None:
            now_s = int(time.time()) // QUARTER_S * QUARTER_S
            lists = [[(now_s, now_s + QUARTER_S, price)]]
        per_mwh, parts = self._per_mwh(entity, found) if lists else 1.0, []
        for rows in lists:
            starts_s, ends_s, prices = np.array(sorted(rows), dtype=float).T
            step_s = np.diff(starts_s).min(initial=HOUR_S)
            lengths_s = np.where(ends_s > starts_s, ends_s - starts_s, step_s)
            lengths_s = TICK_S * np.round(np.minimum(lengths_s, DAY_S) / TICK_S)
            parts.append(
                Intervals(entity, starts_s.astype(int), lengths_s.astype(int), per_mwh * prices)
            )
        return parts

    def _per_mwh(self, entity: str, found: EntityState) -> float:
        scenario = self._scenario
        unit = price_unit(scenario.data.unit or str(found.attributes.get("unit_of_measurement")))
        if unit is None:
            raise HeatshiftError(f"{entity} has no unit of a price; set data.unit, as to EUR/kWh")
        if unit.currency not in (None, scenario.tariff.currency):
            raise HeatshiftError(
                f"{entity} is in {unit.currency} and the tariff in {scenario.tariff.currency}; "
                "set tariff.currency, and the tariff's amounts in it"
            )
        return unit.per_mwh


def _priced_rows(value: object) -> list[tuple[int, int, float]]:
    """The start, the end or 0, and the price of each item of an attribute that has them."""
    rows = []
    for item in (
        (item for item in value if isinstance(item, dict)) if isinstance(value, list) else ()
    ):
        start, end, price = (
            next((item[key] for key in keys if key in item), None)
            for keys in (_STARTS, _ENDS, _PRICES)
        )
        if (start_s := _time_s(start)) and (number := number_in(str(price))) is not None:
            rows.append((start_s, _time_s(end), number))
    return rows


def _time_s(text: object) -> int:
    """An ISO time with its offset [s since 1970], or 0 for anything else."""
    with suppress(TypeError, ValueError):
        if (moment := datetime.fromisoformat(str(text))).tzinfo:
            return 60 * round(moment.timestamp() / 60)
    return 0


class EntityWeather(_EntitySource):
    """A `WeatherSource` for the hourly forecast of `service.weather_entity`.

    Such a forecast has no irradiance. That is a clear sky's times 1 − 0.75 N^3.4, for the cloud
    cover N (Kasten and Czeplak's relation).
    """

    def __call__(self, start_s: int, end_s: int) -> Weather:
        """Return the forecast that the entity has now."""
        entity = str(self._scenario.service.weather_entity)
        with self._state(entity) as found:
            reply = self._client.request(
                "call_service",
                domain="weather",
                service="get_forecasts",
                target={"entity_id": entity},
                service_data={"type": "hourly"},
                return_response=True,
            )
        rows = sorted(
            (_time_s(item.get("datetime")), item["temperature"], _share_of_clear_sky(item))
            for item in reply["response"].get(entity, {}).get("forecast") or ()
            if _time_s(item.get("datetime")) and is_finite_number(item.get("temperature"))
        )
        if len(rows) < 2:
            raise HeatshiftError(f"{entity} has no hourly forecast; choose another weather entity")
        times_s, temps, shares = np.array(rows).T
        first_s = int(-(-times_s[0] // HOUR_S) * HOUR_S)
        hours_s = np.arange(first_s, min(times_s[-1], end_s) + 1, HOUR_S)
        unit = "degF" if found.attributes.get("temperature_unit") == "°F" else "degC"
        clear_w_m2 = clear_ghi_w_m2(self._scenario.site.place, first_s, len(hours_s))
        return Weather(
            Series(first_s, HOUR_S, celsius(np.interp(hours_s, times_s, temps), unit)),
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
