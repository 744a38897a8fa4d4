"""The JSON replies of price and weather services, each turned into a table."""

import json
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from heatshift.errors import HeatshiftError, NoDataError, printable
from heatshift.io.bidding_zones import chosen_zone
from heatshift.io.formats import price_tables, weather_tables
from heatshift.io.formats.generic import layout_of
from heatshift.io.formats.logs import open_log
from heatshift.io.layout import Field, Layout
from heatshift.io.options import ReadOptions
from heatshift.io.table import MAX_ROWS, Table, too_many_rows
from heatshift.io.timestamps import TimestampParser
from heatshift.io.units import unit_in


def json_layout(origin: str, text: str, options: ReadOptions) -> Layout:
    """Recognise a service's reply by its keys. One without values raises `NoDataError`."""
    if text.count(",") > 10 * MAX_ROWS:
        raise too_many_rows(origin)
    try:
        document = json.loads(text)
    except RecursionError:
        raise HeatshiftError(f"{origin} is nested too deeply for a file of data") from None
    except ValueError as error:
        raise HeatshiftError(f"{origin} is not valid JSON ({error}); download it again") from None
    try:
        layout = _recognised(origin, document, options)
    except (AttributeError, IndexError, KeyError, TypeError):
        layout = None
    if layout is None:
        raise HeatshiftError(
            f"{origin} is JSON, but no reply of a known service; docs/data.md lists them"
        )
    return layout


def _recognised(origin: str, document: Any, options: ReadOptions) -> Layout | None:
    if isinstance(document, list):
        if document and "utc_offset_seconds" in document[0]:  # one for each location
            numbers = [str(number) for number in range(len(document))]
            document = document[int(chosen_zone(origin, numbers, options))]
            options = replace(options, zone=None)
        else:
            return _by_its_columns(_records(origin, document), options)
    document = {key.casefold(): value for key, value in document.items()}
    if document.get("error") or document.get("errors"):
        reason = document.get("reason") or document.get("errors") or document["error"]
        raise HeatshiftError(f"{origin} is an error reply: {str(reason)[:200]}")
    if "unix_seconds" in document:
        table = _table(origin, {"time": document["unix_seconds"], "price": document["price"]})
        # Its prices are always in EUR/MWh, and it has been seen to send "No Unit".
        unit = unit_in(str(document.get("unit")), "price") or "EUR/MWh"
        licence = " ".join(printable(str(document.get("license_info") or "")[:400]).split())
        return replace(_prices("Energy-Charts JSON", table, unit), licence=licence or None)
    if "utc_offset_seconds" in document:
        return _open_meteo(origin, document, options)
    if "deliverydatecet" in document:
        return _nord_pool(origin, document, options)
    data = document.get("data")
    if isinstance(data, dict) and "viewer" in data:
        return price_tables.tibber(_records(origin, _tibber(data["viewer"])), options)
    if isinstance(data, list) and (not data or "marketprice" in data[0]):
        rows = ({"time": row["start_timestamp"], "price": row["marketprice"]} for row in data)
        return _prices("aWATTar", _records(origin, rows), data[0].get("unit"))
    records = document.get("outputs", {}).get("tmy_hourly")
    for key in ("records", "results", "weather", "data"):
        records = document.get(key) if records is None else records
    return _by_its_columns(_records(origin, records), options)


def known_source(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise a source of prices or weather by its columns."""
    sources = (*price_tables.SOURCES, *weather_tables.SOURCES)
    return next(filter(None, (source(table, options) for source in sources)), None)


def _by_its_columns(table: Table, options: ReadOptions) -> Layout | None:
    if layout := known_source(table, options):
        return layout
    return layout_of(log, options) if (log := open_log(table, options)) else None


def _table(origin: str, columns: dict[str, Any]) -> Table:
    if not any(columns.values()):
        raise NoDataError(
            f"{origin} holds no values: the period is not published yet, or the source lacks it. "
            "Tomorrow's prices come out at about 13:00 CET"
        )
    if len(set(map(len, columns.values()))) > 1:
        raise HeatshiftError(f"{origin}: its lists differ in length; download it again")
    return Table.of(origin, pd.DataFrame(columns, dtype=object))


def _records(origin: str, records: Iterable[dict[str, Any]]) -> Table:
    rows = list(records)
    plain = (k for row in rows[:100] for k, v in row.items() if not isinstance(v, dict | list))
    if len(names := dict.fromkeys(plain)) * len(rows) > 20 * MAX_ROWS:
        raise too_many_rows(origin)
    return _table(origin, {name: [row.get(name) for row in rows] for name in names})


def _prices(name: str, table: Table, unit: object) -> Layout:
    """Describe a table of two columns: UTC times and prices."""
    return Layout(
        name, table, TimestampParser((0,), "UTC"), {"price": Field(1, unit_in(str(unit), "price"))}
    )


def _open_meteo(origin: str, document: dict[str, Any], options: ReadOptions) -> Layout | None:
    blocks = [name for name in ("hourly", "minutely_15", "daily") if name in document]
    block = next((b for b in blocks if "temperature_2m" in document[b]), blocks[0])
    units = document.get(f"{block}_units", {})
    columns = {
        name if name == "time" or name not in units else f"{name} ({units[name]})": values
        for name, values in document[block].items()
    }
    above = [["utc_offset_seconds"], [str(document["utc_offset_seconds"])]]
    return _by_its_columns(replace(_table(origin, columns), above=above), options)


def _nord_pool(origin: str, document: dict[str, Any], options: ReadOptions) -> Layout:
    entries = document.get("multiareaentries") or document.get("multiindexentries") or []
    areas = list(dict.fromkeys(area for entry in entries for area in entry["entryPerArea"]))
    area = chosen_zone(origin, areas, options) if areas else ""
    rows = ({"time": e["deliveryStart"], area: e["entryPerArea"].get(area)} for e in entries)
    return _prices("Nord Pool", _records(origin, rows), f"{document.get('currency', '')}/MWh")


def _tibber(viewer: dict[str, Any]) -> Iterable[dict[str, Any]]:
    for number, home in enumerate(viewer.get("homes") or [viewer["home"]]):
        subscription = home.get("currentSubscription") or {}
        info = subscription.get("priceInfo") or {}
        pages = [
            page.get("nodes")
            for page in (info.get("range"), subscription.get("priceInfoRange"))
            if page
        ]
        for rows in (info.get("today"), info.get("tomorrow"), *pages):
            yield from (row | {"home": home.get("appNickname") or number} for row in rows or [])
