"""Prices from Home Assistant, wherever an integration keeps them."""

import re
import time
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from building.time_windows import DAY_S, TICK_S
from forecast.series import HOUR_S
from heatshift.control.billing import QUARTER_S
from heatshift.errors import HeatshiftError
from heatshift.io.intervals import intervals
from heatshift.io.units import price_unit
from heatshift.scenario.model import Scenario
from heatshift.service.feeds.entity_source import EntitySource, time_s
from heatshift.service.feeds.sources import QuarterHourPrices, quarter_hour_prices
from plant_link.bridge.home_assistant_api import EntityState
from plant_link.bridge.transport import DeviceError, UnreachableError, number_in

_STARTS = ("start", "start_time", "startsAt", "from", "time", "hour", "datetime", "timestamp")
_ENDS = ("end", "end_time", "till", "to")
_PRICES = ("value_inc_vat", "price_per_kwh", "per_kwh", "price", "value", "total")
"""The keys under which integrations list a time's price, each in order of preference."""
_PREDICTED = re.compile("forecast|predict", re.IGNORECASE)
_HOLDERS = {
    "entsoe": "avg_price|average",
    "octopus_energy": "(current|next)_day_rates",
    "amberelectric": "-(current|forecasts)-{channel}$",
}
"""The integrations whose lists are on other entities of the same device, and those entities."""
_ACTIONS = {
    "nordpool": "get_prices_for_date",
    "tibber": "get_prices",
    "energyzero": "get_energy_prices",
    "easyenergy": "get_energy_usage_prices",
}
"""Those that give their lists only through an action. It may call a cloud, so it is used rarely."""
_ACTION_RETRY_S = 900

Rows = list[tuple[int, int, float]]
"""Each interval's start, its end or 0 [s since 1970], and its price."""


class EntityPrices(EntitySource):
    """A `PriceSource` for `service.price_entities`. It is asked only for what is published."""

    def __init__(self, scenario: Scenario):
        super().__init__(scenario)
        if scenario.data.all_in is None:
            raise HeatshiftError(
                "an entity does not say whether its prices include fees and tax; "
                "set data.all_in to true or false"
            )
        self._entries: dict[str, list[dict[str, Any]]] = {}
        """For each entity, its entry in the registry, and those of its lists' holders."""
        self._days: dict[tuple[str, date], tuple[float, Rows]] = {}
        """When each day's action was called, and what it answered."""
        self._recent: dict[int, tuple[int, float]] = {}
        """Where only the present price is told, the last hour's. They make up a quarter's mean."""

    def __call__(self, start_s: int, end_s: int) -> QuarterHourPrices:
        """Return all the prices that the entities have now, with their predictions apart."""
        parts: dict[bool, list[pd.DataFrame]] = {False: [], True: []}
        entities, all_in = self._scenario.service.price_entities, bool(self._scenario.data.all_in)
        for entity in entities:
            with self._state(entity) as found:
                lists, unit = self._lists(entity, found, end_s)
            for is_predicted, rows in lists:
                parts[is_predicted].append(_intervals(entity, rows, self._per_mwh(entity, unit)))
        if not parts[False]:
            raise HeatshiftError(
                f"{', '.join(entities)} has no price, in its state or "
                "in a list with a start and a price for each time; check service.price_entities"
            )
        predicted = quarter_hour_prices(parts[True], all_in)[:2] if parts[True] else None
        return quarter_hour_prices(parts[False], all_in)._replace(predicted=predicted)

    def _lists(
        self, entity: str, found: EntityState, end_s: int
    ) -> tuple[list[tuple[bool, Rows]], dict[str, Any]]:
        """Each list with whether it is a prediction, and the attributes that tell their unit."""
        entry, *holders = self._registered(entity, found)
        states = [found, *(self._client.state(holder["entity_id"]) for holder in holders)]
        attributes = [(key, value) for state in states for key, value in state.attributes.items()]
        lists = [(bool(_PREDICTED.search(key)), _rows(value)) for key, value in attributes]
        lists.append((False, _flat_rows(found, self._scenario.site.zone)))
        if entry.get("platform") in _ACTIONS and not any(rows for _, rows in lists):
            lists += [(False, self._of_day(entry, found, day)) for day in self._dates(end_s)]
        if not any(rows for is_predicted, rows in lists if not is_predicted):
            lists.append((False, self._present(states)))
        is_in_pounds = "value_inc_vat" in str(attributes)  # Octopus's events have no unit
        unit = {"unit_of_measurement": "GBP/kWh"} if is_in_pounds else {}
        return [each for each in lists if each[1]], unit | found.attributes

    def _registered(self, entity: str, found: EntityState) -> list[dict[str, Any]]:
        if entity not in self._entries:
            entries = self._client.listed("config/entity_registry/list")
            own: dict[str, Any] = next((e for e in entries if e["entity_id"] == entity), {})
            pattern = _HOLDERS.get(own.get("platform", ""), "(?!)")
            pattern = pattern.format(channel=re.escape(str(found.attributes.get("channel_type"))))
            self._entries[entity] = [own] + [
                entry
                for entry in entries
                if all(entry[key] == own.get(key) for key in ("config_entry_id", "device_id"))
                and re.search(pattern, f"{entry['entity_id']} {entry['unique_id']}")
                and not (entry is own or entry["disabled_by"])
            ]
        return self._entries[entity]

    def _dates(self, end_s: int) -> list[date]:
        """The market's present day, and the next if `end_s` lies in it."""
        zone = self._scenario.tariff.publication(self._scenario.site.zone).zone
        today = datetime.fromtimestamp(time.time(), zone).date()
        self._days = {key: found for key, found in self._days.items() if key[1] >= today}
        has_next = datetime.fromtimestamp(max(end_s - 1, 0), zone).date() > today
        return [today, *[today + timedelta(days=1)] * has_next]

    def _of_day(self, entry: dict[str, Any], found: EntityState, day: date) -> Rows:
        asked_s, rows = self._days.get(key := (entry["entity_id"], day), (0.0, []))
        if not rows and abs(time.time() - asked_s) >= _ACTION_RETRY_S:
            try:
                rows = self._called(entry, found, day)
            except UnreachableError:
                raise
            except DeviceError:  # so some say that a day is not out yet; the feed notices a gap
                rows = []
            self._days[key] = time.time(), rows
        return rows

    def _called(self, entry: dict[str, Any], found: EntityState, day: date) -> Rows:
        """A day's prices in the entity's own terms, from its integration's action."""
        platform, own, text = entry["platform"], entry["unique_id"], day.isoformat()
        data, action = (
            {"config_entry": entry["config_entry_id"]},
            f"{platform}.{_ACTIONS[platform]}",
        )
        if platform == "nordpool":
            reply = self._response(action, data | {"date": text})
            per_mwh = next((_rows(rows) for area, rows in reply.items() if f"{area}-" in own), [])
            return [(start_s, end_s, price / 1000) for start_s, end_s, price in per_mwh]
        if platform == "tibber":
            span = {"start": f"{day} 00:00", "end": f"{day + timedelta(days=2)} 00:00"}
            homes = self._response(action, span)["prices"]
            only = next(iter(homes.values())) if len(homes) == 1 else None
            return _rows(homes.get(found.attributes.get("app_nickname"), only))
        data |= {"incl_vat": True, "start": text, "end": text}
        data |= {"interval" if platform == "energyzero" else "granularity": "quarter"}
        data |= {"price_type": "all_in"} if "all_in" in own else {}
        return _rows(self._response(action, data)["prices"])

    def _present(self, states: list[EntityState]) -> Rows:
        """The interval that an entity's attributes describe, or else this quarter hour."""
        now_s, rows = int(time.time()), _rows([state.attributes for state in states])
        if not rows and (price := number_in(states[0].state)) is not None:
            rows = [
                (now_s // QUARTER_S * QUARTER_S, now_s // QUARTER_S * QUARTER_S + QUARTER_S, price)
            ]
        if not rows or len(self._scenario.service.price_entities) > 1:
            return rows
        self._recent = {s: row for s, row in self._recent.items() if 0 < rows[0][0] - s < HOUR_S}
        self._recent[rows[0][0]] = rows[0][1:]
        return [(start_s, *rest) for start_s, rest in self._recent.items()]

    def _per_mwh(self, entity: str, attributes: dict[str, Any]) -> float:
        currency = self._scenario.tariff.currency
        unit = price_unit(self._scenario.data.unit or str(attributes.get("unit_of_measurement")))
        if unit is None:
            raise HeatshiftError(f"{entity} has no unit of a price; set data.unit, as to EUR/kWh")
        stated = re.fullmatch("[A-Z]{3}", str(attributes.get("currency")))
        if other := stated[0] if stated and stated[0] != currency else unit.other_than(currency):
            raise HeatshiftError(
                f"{entity} is in {other} and the tariff in {currency}; "
                "set tariff.currency, and the tariff's amounts in it"
            )
        return unit.per_mwh


def _intervals(entity: str, rows: Rows, per_mwh: float) -> pd.DataFrame:
    starts_s, ends_s, prices = np.array(sorted(rows), dtype=float).T
    lengths_s = np.where(
        ends_s > starts_s, ends_s - starts_s, np.diff(starts_s).min(initial=HOUR_S)
    )
    lengths_s = TICK_S * np.round(np.minimum(lengths_s, DAY_S) / TICK_S)
    return intervals(entity, starts_s.astype(int), lengths_s.astype(int), per_mwh * prices)


def _rows(value: object) -> Rows:
    """Those items of a list that have a start and a price."""
    rows = []
    for item in value if isinstance(value, list) else ():
        with suppress(TypeError):
            start, end, price = (
                next((item[key] for key in keys if key in item), None)
                for keys in (_STARTS, _ENDS, _PRICES)
            )
            if (start_s := time_s(start)) and (number := number_in(str(price))) is not None:
                rows.append((start_s, time_s(end), number))
    return rows


def _flat_rows(found: EntityState, zone: ZoneInfo) -> Rows:
    """PVPC's attribute for each local hour. They have no date, so it is that of their update."""
    rows, day = [], datetime.fromtimestamp(found.updated_s, zone).date()
    first, end = (pd.Timestamp(day + timedelta(days=days), tz=zone) for days in (0, 2))
    for hour in pd.date_range(first, end, freq="h", inclusive="left").to_pydatetime():
        name = f"price{'_next_day' * (hour.date() > day)}_{hour:%H}h{'_d' * hour.fold}"
        if (price := number_in(str(found.attributes.get(name)))) is not None:
            rows.append((int(hour.timestamp()), int(hour.timestamp()) + HOUR_S, price))
    return rows
