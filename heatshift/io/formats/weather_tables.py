"""Weather files in CSV and the like."""

import calendar
import io
import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from heatshift.errors import HeatshiftError
from heatshift.io.formats.columns import named_column
from heatshift.io.layout import Field, Layout
from heatshift.io.numbers import is_number
from heatshift.io.options import ReadOptions
from heatshift.io.table import Table, normalised_name
from heatshift.io.timestamps import TimestampParser
from heatshift.io.units import unit_in

TYPICAL_YEAR = 2023
"""The year on which a typical one is laid, if it names none without a leap day."""


def _fields(
    table: Table, options: ReadOptions, sun_ends: bool = True, **columns: Sequence[str]
) -> dict[str, Field]:
    """Each quantity has a usual unit, and patterns for its column. A+B is a sum of two columns."""
    fields = {}
    for quantity, (unit, *patterns) in columns.items():
        found = (
            [table.first(rf"(?:{part})(_?\(.*)?") for part in p.split(" + ")] for p in patterns
        )
        places = next((p for p in found if None not in p), [])
        if quantity == "temp" and options.column:
            places = [named_column(table, options.column, options)]
        if parts := [
            Field(p, unit_in(table.names[p], quantity) or unit) for p in places if p is not None
        ]:
            fields[quantity] = replace(
                parts[0], plus=tuple(parts[1:]), ends_interval=quantity == "ghi" and sun_ends
            )
    return fields


def open_meteo(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise Open-Meteo's weather. One UTC offset holds throughout, whatever zone is named."""
    if (time := table.first("time")) is None:
        return None
    if not table.matching(r"(temperature_2m|shortwave_radiation)(_?\(.*)?"):
        if table.matching("temperature_2m_(max|min|mean).*"):
            raise HeatshiftError(
                f"{table.origin} has daily values only, and a plan needs hours; at open-meteo.com "
                "choose the hourly variables Temperature (2 m) and Shortwave Solar Radiation"
            )
        return None
    if len(table.head) == 1 or len({row[time][:1].isdigit() for row in table.head[:2]}) > 1:
        return None  # the block of current weather, above the hourly one
    header = re.compile(r'^"?(location_id"?.)?"?time\b', re.IGNORECASE | re.MULTILINE)
    if isinstance(table.body, str) and (days := header.search(table.body, table.start)):
        is_other = table.names[-1] not in table.body[days.start() :].partition("\n")[0]
        table = replace(table, body=table.body[: days.start()]) if is_other else table
    fields = _fields(
        table,
        options,
        temp=("degC", "temperature_2m"),
        ghi=("W/m²", "shortwave_radiation", "direct_radiation + diffuse_radiation"),
        wind=("km/h", "wind_?speed_10m"),
    )
    parser = TimestampParser((time,), _open_meteo_offset_s(table, options))
    return Layout("Open-Meteo", table, parser, fields, table.first("location_id"))


def _open_meteo_offset_s(table: Table, options: ReadOptions) -> int | None:
    for number, names in enumerate(table.above):
        if "utc_offset_seconds" in (keys := [normalised_name(name) for name in names]):
            rows = [dict(zip(keys, row, strict=False)) for row in table.above[number + 1 :]]
            rows = [
                row for row in rows if row.get("location_id", options.zone) == options.zone
            ] or rows
            whole = re.sub(
                r"[.,]0{1,2}$|[.,\s]", "", rows[0].get("utc_offset_seconds", "") if rows else ""
            )
            return int(whole) if re.fullmatch(r"-?\d{1,5}", whole) else None
    return None


def bright_sky(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise Bright Sky's weather, in its default units or in K, J/m² and m/s."""
    if (time := table.first("timestamp")) is None or table.first("source_id") is None:
        return None
    is_si = any(
        re.match(r"[23]\d\d\b", row[p]) for p in table.matching("temperature") for row in table.head
    )
    temp, ghi, wind = ("K", "J/m²", "m/s") if is_si else ("degC", "kWh/m²", "km/h")
    fields = _fields(
        table, options, temp=(temp, "temperature"), ghi=(ghi, "solar"), wind=(wind, "wind_speed")
    )
    return Layout("Bright Sky", table, TimestampParser((time,)), fields)


def dwd(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise a DWD station's hourly or ten-minute readings, in UTC, one kind to a file."""
    if (time := table.first("mess_datum")) is None:
        return None
    if table.first("fg_lberg") is not None:  # its hours are of true solar time, ending at :17 or so
        cells = table.take()
        hours = pd.to_datetime(cells[time].str.strip(), format="%Y%m%d%H:%M", errors="coerce")
        cells[time] = hours.dt.round("h").dt.strftime("%Y-%m-%d %H:%M").fillna(cells[time])
        table = replace(table, body=cells)
    fields = _fields(
        table,
        options,
        temp=("degC", "tt_tu|tt_10|tt"),
        ghi=("J/cm²", "fg_lberg|gs_10"),
        wind=("m/s", "f|ff|ff_10"),
    )
    parser = TimestampParser((time,), "UTC")
    return Layout("DWD station", table, parser, fields, table.first("stations_id"), missing=(-999,))


def _in_one_year(table: Table, cells: pd.DataFrame, parts: pd.DataFrame, year: object) -> Table:
    """Stamp the rows in their first column, from their month, day and hour, all in one year."""
    month, day, hour = (parts.iloc[:, n].str.strip() for n in range(3))
    is_kept = hour.str.isdecimal() & (
        (month.str.lstrip("0") + day != "229") | calendar.isleap(int(str(year)))
    )
    cells[0] = f"{year}-" + month + "-" + day + " " + hour + ":00"
    return replace(table, body=cells[is_kept.fillna(False)])


def _shown_year(text: str) -> int:
    is_usable = text.isdecimal() and 1971 <= int(text) <= 2100 and not calendar.isleap(int(text))
    return int(text) if is_usable else TYPICAL_YEAR


def reference_year(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise a DWD test reference year: hours 1 to 24 of UTC+1, direct and diffuse sun."""
    if not {"mm", "dd", "hh", "t", "b", "d"} <= set(table.keys):
        return None
    fields = _fields(table, options, temp=("degC", "t"), ghi=("Wh/m²", "b + d"), wind=("m/s", "wg"))
    cells, when = table.take(), [table.keys.index(key) for key in ("mm", "dd", "hh")]
    table = _in_one_year(table, cells, cells[when], TYPICAL_YEAR)
    return Layout(
        "DWD test reference year", table, TimestampParser((0,), 3600), fields, typical=True
    )


def energy_plus(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise an EPW or a TMY3 file, whose hours 1 to 24 are ends, in standard time."""
    is_epw = table.keys[0] == "location" and len(table.names) >= 10 and is_number(table.names[8])
    if not isinstance(table.body, str) or not (
        is_epw or (table.above and table.keys[0] == "date_(mm/dd/yyyy)")
    ):
        return None
    from pvlib import iotools  # it takes a second to load

    name = "EPW" if is_epw else "TMY3"
    text = table.body[table.body.rfind("\n", 0, table.start - 1) + 1 if is_epw else 0 :]
    text = text if table.separator == "," else text.replace(",", ".").replace(table.separator, ",")
    try:
        data, about = (iotools.read_epw if is_epw else iotools.read_tmy3)(io.StringIO(text))
        starts = data.index if is_epw else data.index - pd.Timedelta(hours=1)
        table = Table.of(
            table.origin, data.assign(time="")[["time", "temp_air", "ghi", "wind_speed"]]
        )
    except (ValueError, LookupError, AttributeError, TypeError) as error:
        raise HeatshiftError(
            f"{table.origin} is a damaged {name} file ({str(error)[:100]}); download it again"
        ) from None
    if is_epw:
        is_typical = re.search("(?i)tmy|iwec|try|igdg|cwec", about["data_type"])
        is_real = starts.year.nunique() == 1 and not is_typical
        parts = data[["month", "day", "hour"]]
    else:
        stamps, is_real = data["Date (MM/DD/YYYY)"] + " " + data["Time (HH:MM)"], False
        parts = stamps.str.extract(r"(\d+)/(\d+)/\d+ +(\d+)")
    year = starts.year[0] if is_real else _shown_year(str(starts.year[0]) * is_epw)
    cells = table.take()
    table = _in_one_year(table, cells, parts.astype(str).set_axis(cells.index), year)
    fields = _fields(
        table, options, temp=("degC", "temp_air"), ghi=("Wh/m²", "ghi"), wind=("m/s", "wind_speed")
    )
    parser = TimestampParser((0,), round(3600 * about["TZ"]))
    return Layout(name, table, parser, fields, missing=(99.9, 9999, -9900), typical=not is_real)


def pvgis(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise a PVGIS download. Each month of its typical year comes from another real year."""
    if table.first(r"time(_?\(utc\))?") != 0 or table.first("t2m") is None or not table.head:
        return None
    fields = _fields(
        table, options, False, temp=("degC", "t2m"), ghi=("W/m²", r"g\(h\)"), wind=("m/s", "ws10m")
    )
    if isinstance(table.body, str):  # a legend follows the rows
        table = replace(table, body=re.split(r"(?im)^\"?T2m: ", table.body)[0])
    cells = table.take()
    cells[0] = cells[0].str.replace(r"^(\d{8}:\d\d)\d\d$", r"\g<1>00", regex=True)
    parts, table = cells[0].str.extract(r"\d{4}-?(\d\d)-?(\d\d).(\d\d)"), replace(table, body=cells)
    if "ghi" in fields and parts[0].notna().any():
        table = _in_one_year(table, cells, parts, _shown_year(cells[0].iloc[0][:4]))
    return Layout("PVGIS", table, TimestampParser((0,), "UTC"), fields, typical="ghi" in fields)


SOURCES = (open_meteo, bright_sky, dwd, reference_year, energy_plus, pvgis)
