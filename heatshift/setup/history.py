"""Learn the house, and predict the saving, from Home Assistant's statistics and history."""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from heatshift.errors import HeatshiftError
from heatshift.identification.report import IdentificationResult
from heatshift.io.units import price_unit
from heatshift.scenario.model import Scenario
from heatshift.scenario.writing import short_toml
from heatshift.service.accounting.prediction import predicted_saving
from heatshift.service.feeds import sources
from heatshift.studies.api import identify
from plant_link.bridge.entities import EntityTransport
from plant_link.bridge.home_assistant_api import EntityState
from plant_link.bridge.profile import DeviceProfile, Input

_ROLES = {"electric_power_kw": "electricity_kw"}
"""The role in a log for a reading, where the two differ."""
_LOGGED = (
    *("zone_temp_c", "outdoor_temp_c", "tank_temp_c", "hot_water_temp_c"),
    *("electric_power_kw", "electricity_meter_kwh", "heat_kw", "heat_meter_kwh"),
    *("hot_water_kw", "hot_water_meter_kwh"),
)
_UNITS = {"temperature": "°C", "energy": "kWh", "power": "kW"}
_HOUR = pd.Timedelta(hours=1)
_LOG_DAYS = 42


def learn_from_history(
    link: EntityTransport, profile: DeviceProfile, scenario: Scenario, simulated_days: int
) -> tuple[str, list[str], list[str]]:
    """Return the scenario's text with the fitted house, what was found, and warnings."""
    end = pd.Timestamp(time.time(), unit="s", tz="UTC").floor("h").as_unit("us")
    hours = pd.date_range(end - pd.Timedelta(days=_LOG_DAYS), end, freq="h")
    try:
        if (log := recorded_log(link, profile.read, hours)).empty:
            raise HeatshiftError("Home Assistant has no history of all these entities")
        log = log.assign(**_sun(scenario, hours))
        result = identify(log, scenario)
        if not result.results.get("is_good_enough", True):
            raise HeatshiftError(result.verdict[0].partition(": ")[2].removesuffix("."))
    except HeatshiftError as error:
        warning = (
            f"The house cannot be identified yet: {error}. heatshift will only observe until it "
            "has learnt the house from its own records, which takes about a week of heating."
        )
        return short_toml(scenario), [], [warning]
    assert isinstance(result, IdentificationResult)
    loss, days = result.table.loc["heat_loss_w_k"], len(log) / 24
    found = [
        f"By {days:.0f} days of history, the house loses {loss['value']:.0f} W/K "
        f"({loss['low']:.0f} to {loss['high']:.0f})."
    ]
    if simulated_days:
        past = log.rename(columns={"outdoor_temp_c": "temp_c"}).filter(["temp_c", "ghi_w_m2"])
        writes = profile.limits.writes_per_day
        limits = {
            name: out.limits._replace(writes_per_day=writes) for name, out in profile.write.items()
        }
        with suppress(HeatshiftError):  # nothing is said without the owner's prices
            past = past.assign(**_prices(link, scenario, hours))[-24 * simulated_days :]
            found += filter(None, [predicted_saving(result.scenario, past, limits)])
    return result.scenario_text(), found, list(result.warnings)


def _sun(scenario: Scenario, hours: pd.DatetimeIndex) -> dict[str, "pd.Series[float]"]:
    """The irradiance from Open-Meteo, if the owner has chosen that, and it answers."""
    if not (scenario.service.weather_entity or scenario.service.weather_source == "own"):
        with suppress(HeatshiftError):
            end_s = int(hours[-1].timestamp()) + 86_400 * sources.FORECAST_DAYS
            sun = sources.weather_service(scenario)(int(hours[0].timestamp()), end_s).ghi_w_m2
            return {
                "ghi_w_m2": pd.Series(sun.values, pd.to_datetime(sun.times_s, unit="s", utc=True))
            }
    return {}


def _prices(
    link: EntityTransport, scenario: Scenario, hours: pd.DatetimeIndex
) -> dict[str, "pd.Series[float]"]:
    if not scenario.tariff.needs_spot:
        return {}
    for entity in scenario.service.price_entities[:1]:
        unit = price_unit(str(link.client.state(entity).attributes.get("unit_of_measurement")))
        return (
            {
                "price_per_kwh": _recorded(link, "price", Input(entity=entity, scale=1), hours)
                * unit.per_mwh
                / 1000
            }
            if unit
            else {}
        )
    found = sources.price_service(scenario)(*(int(hours[n].timestamp()) for n in (0, -1)))
    quarters = pd.Series(found.per_kwh, pd.to_datetime(found.times_s, unit="s", utc=True))
    return {"price_per_kwh": quarters.resample("h").mean()}


def recorded_log(
    link: EntityTransport, read: Mapping[str, Input], hours: pd.DatetimeIndex
) -> pd.DataFrame:
    """Return a profile's readings for `heatshift.identify`, where a fit has all that it needs."""
    log = pd.DataFrame(index=hours)
    for name in read.keys() & _LOGGED:
        parts = pd.concat([_recorded(link, name, part, hours) for part in read[name].parts], axis=1)
        rule = read[name].combine or "sum"
        log[_ROLES.get(name, name)] = parts.agg(
            rule.replace("coldest", "min"), axis=1, skipna=rule != "sum"
        )
    log = log.dropna(axis=1, how="all")
    whole = log.drop(columns="hot_water_temp_c", errors="ignore").dropna().index
    return log.loc[whole[0] : whole[-1]] if len(whole) else log[:0]


def _recorded(
    link: EntityTransport, name: str, point: Input, hours: pd.DatetimeIndex
) -> "pd.Series[float]":
    """An entity without long-term statistics has only its history, usually of ten days."""
    client, period = (
        link.client,
        {"start_time": hours[0].isoformat(), "end_time": hours[-1].isoformat()},
    )
    asked: dict[str, Any] = {
        "statistic_ids": [point.entity],
        "period": "hour",
        "types": ["mean", "sum"],
        "units": _UNITS,
    }
    if rows := dict(client.listed("recorder/statistics_during_period", **period, **asked)).get(
        point.entity
    ):
        return _from_statistics(name, rows).reindex(hours)
    asked = {"entity_ids": [point.entity], "significant_changes_only": False}
    history = dict(client.listed("history/history_during_period", **period, **asked))
    return _from_history(name, point, history.get(point.entity, []), link, hours)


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
    return held.resample("h").mean() if name.endswith(("_kw", "price")) else held.reindex(hours)
