"""Make a log for identification from Home Assistant's statistics and history."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from plant_link.bridge.entities import EntityTransport
from plant_link.bridge.home_assistant_api import EntityState, HomeAssistantClient
from plant_link.bridge.profile import Input

_ROLES = {"electric_power_kw": "electricity_kw"}
"""The role in a log for a reading, where the two differ."""
_LOGGED = (
    *("zone_temp_c", "outdoor_temp_c", "tank_temp_c", "hot_water_temp_c"),
    *("electric_power_kw", "electricity_meter_kwh", "heat_kw", "heat_meter_kwh"),
)
_UNITS = {"temperature": "°C", "energy": "kWh", "power": "kW"}
_HOUR = pd.Timedelta(hours=1)


def recorded_log(
    client: HomeAssistantClient, entities: EntityTransport, read: Mapping[str, Input], days: int
) -> pd.DataFrame:
    """Return the last days of a profile's readings, hourly, as `heatshift.identify` takes them.

    An entity without long-term statistics, such as a thermostat, has only its history, which Home
    Assistant usually keeps for ten days. The log covers the time in which all that a fit needs have
    a record.
    """
    end = pd.Timestamp.now("UTC").floor("h")
    hours = pd.date_range(end - pd.Timedelta(days=days), end, freq="h")
    period = {"start_time": hours[0].isoformat(), "end_time": end.isoformat()}
    points = {name: point for name, point in read.items() if name in _LOGGED}
    statistics = client.request(
        "recorder/statistics_during_period",
        **period,
        statistic_ids=[point.entity for point in points.values()],
        period="hour",
        types=["mean", "sum"],
        units=_UNITS,
    )
    log = pd.DataFrame(index=hours)
    for name, point in points.items():
        if rows := statistics.get(point.entity):
            values = _from_statistics(name, rows)
        else:
            history = client.request(
                "history/history_during_period",
                **period,
                entity_ids=[point.entity],
                significant_changes_only=False,
            )
            values = _from_history(name, point, history.get(point.entity, []), entities, hours)
        log[_ROLES.get(name, name)] = values
    log = log.dropna(axis=1, how="all")
    whole = log.drop(columns="hot_water_temp_c", errors="ignore").dropna().index
    return log.loc[whole[0] : whole[-1]] if len(whole) else log[:0]


def _from_statistics(name: str, rows: list[dict[str, Any]]) -> "pd.Series[float]":
    """A row has a mean over its hour, or a meter's count at its hour's end."""
    table = pd.DataFrame(rows).reindex(columns=["start", "mean", "sum"]).astype(float)
    table = table.set_axis(pd.to_datetime(table["start"].round(), unit="ms", utc=True)).asfreq("h")
    if name.endswith("_kwh"):
        return table["sum"].shift(freq=_HOUR)
    # The temperature at an hour's start lies between the means on either side.
    return table["mean"].rolling(2).mean() if name.endswith("_c") else table["mean"]


def _from_history(
    name: str,
    point: Input,
    rows: list[dict[str, Any]],
    entities: EntityTransport,
    hours: pd.DatetimeIndex,
) -> "pd.Series[float]":
    """A state holds until the next one, and one that is no number is a gap."""
    values = {}
    attributes: dict[str, Any] = {}
    for row in rows:
        attributes = row.get("a", attributes)
        value = entities.value_of(point, EntityState(row["s"], attributes))
        values[pd.Timestamp(row["lu"], unit="s", tz="UTC")] = value
    if not values:
        return pd.Series(index=hours, dtype=float)
    minutes = pd.date_range(hours[0], hours[-1], freq="min")
    held = pd.Series(values, dtype=float).sort_index().reindex(minutes, method="ffill")
    return held.resample("h").mean() if name.endswith("_kw") else held.reindex(hours)
