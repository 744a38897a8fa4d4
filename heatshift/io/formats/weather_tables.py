"""Weather files in CSV and the like."""

import calendar
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from heatshift.errors import HeatshiftError
from heatshift.io.formats.columns import (
    named_column,
    optional_field,
    with_fields,
)
from heatshift.io.layout import Field, Layout
from heatshift.io.options import ReadOptions
from heatshift.io.table import Rows, Table, is_number, normalised_name
from heatshift.io.timestamps import TimestampParser, parse_date
from heatshift.io.units import unit_in

TYPICAL_YEAR = 2023
"""The year on which a typical one is laid, if it names none without a leap day."""


def _temperature(table: Table, options: ReadOptions, *patterns: str) -> Field | None:
    if not options.column:
        return optional_field(table, "temp", "degC", *patterns)
    place = named_column(table, options.column, options)
    return Field(place, unit_in(table.names[place], "temp") or "degC")


def open_meteo(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise Open-Meteo's hourly or quarter-hourly weather.

    One UTC offset holds for all timestamps, whatever zone is named. Irradiance is the mean over the
    interval before its timestamp.
    """
    time, units = table.first("time"), r"(_?\(.*)?"
    if time is None or not table.matching(f"(temperature_2m|shortwave_radiation){units}"):
        return None
    if len(table.head(2)) == 1 or len({row[time][:1].isdigit() for row in table.head(2)}) > 1:
        return None  # the block of current weather, above the hourly one
    parser = TimestampParser((time,), _open_meteo_offset_s(table, options))
    layout = Layout("Open-Meteo", table, parser, {}, zone_place=table.first("location_id"))
    return with_fields(
        replace(layout, ends=lambda row: len(row) > time and normalised_name(row[time]) == "time"),
        temp=_temperature(table, options, f"temperature_2m{units}"),
        ghi=optional_field(table, "ghi", "W/m²", f"shortwave_radiation{units}", ends_interval=True),
        wind=optional_field(table, "wind", "km/h", f"wind_?speed_10m{units}"),
    )


def _open_meteo_offset_s(table: Table, options: ReadOptions) -> int | None:
    for number, names in enumerate(table.above):
        if "utc_offset_seconds" in (keys := [normalised_name(name) for name in names]):
            place = keys.index("utc_offset_seconds")
            rows = [row for row in table.above[number + 1 :] if len(row) >= len(keys) - 2]
            by_location = [
                row for row in rows if keys[0] == "location_id" and row[0] == options.zone
            ]
            cell = "".join((by_location or rows or [[]])[0][place : place + 1])
            whole = re.sub(r"[.,]0{1,2}$|[.,\s]", "", cell)
            if re.fullmatch(r"-?\d{1,5}", whole):
                return int(whole)
    return None


def open_meteo_without_hours(table: Table, options: ReadOptions) -> Layout | None:
    """Refuse an Open-Meteo download that has only daily values."""
    if table.first("time") is not None and table.matching("temperature_2m_(max|min|mean).*"):
        raise HeatshiftError(
            f"{table.origin} has daily values only, and a plan needs hours; at open-meteo.com "
            "choose the hourly variables Temperature (2 m) and Shortwave Solar Radiation"
        )
    return None


def bright_sky(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise Bright Sky's weather, in its default or its SI units."""
    if (time := table.first("timestamp")) is None or table.first("source_id") is None:
        return None
    # In its SI units, temperatures are in kelvin, wind in m/s and the sun in J/m².
    place, rows = table.first("temperature"), table.head(50)
    is_si = place is not None and any(re.match(r"[23]\d\d\b", row[place]) for row in rows)
    return with_fields(
        Layout("Bright Sky", table, TimestampParser((time,)), {}),
        temp=optional_field(table, "temp", "K" if is_si else "degC", "temperature"),
        ghi=optional_field(
            table, "ghi", "J/m²" if is_si else "kWh/m²", "solar", ends_interval=True
        ),
        wind=optional_field(table, "wind", "m/s" if is_si else "km/h", "wind_speed"),
    )


def dwd(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise a DWD station's hourly or ten-minute readings, in UTC, one kind to a file."""
    if (time := table.first("mess_datum")) is None:
        return None
    if table.first("fg_lberg") is not None:  # its hours are of true solar time, ending at :17 or so
        table = _restamped(table, time, _nearest_hour)
    layout = Layout("DWD station", table, TimestampParser((time,), "UTC"), {}, missing=(-999,))
    return with_fields(
        replace(layout, zone_place=table.first("stations_id")),
        temp=_temperature(table, options, "tt_tu", "tt_10", "tt"),
        ghi=optional_field(table, "ghi", "J/cm²", "fg_lberg", "gs_10", ends_interval=True),
        wind=optional_field(table, "wind", "m/s", "f", "ff", "ff_10"),
    )


def _nearest_hour(row: Sequence[str], stamp: str) -> str:
    found = re.fullmatch(r"(\d{8})(\d\d):(\d\d)", stamp)
    return f"{found[1]} {int(found[2]) + (int(found[3]) >= 30)}:00" if found else stamp


def _restamped(table: Table, place: int, stamp: Callable[[Sequence[str], str], str]) -> Table:
    """Rewrite one column as timestamps, and leave out the rows that get none."""

    def rows() -> Rows:
        for line, row in table.rows():
            if len(row) > max(place, 3) and (text := stamp(row, row[place].strip())):
                yield line, [*row[:place], text, *row[place + 1 :]]

    return replace(table, rows=rows)


def _hour_ending(year: int, month: str, day: str, hour: str) -> str:
    is_leap_day = (month.strip().lstrip("0"), day.strip()) == ("2", "29")
    return "" if is_leap_day and not calendar.isleap(year) else f"{year}-{month}-{day} {hour}:00"


def _shown_year(text: str) -> int:
    is_usable = text.isdecimal() and 1971 <= int(text) <= 2100 and not calendar.isleap(int(text))
    return int(text) if is_usable else TYPICAL_YEAR


def reference_year(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise a DWD test reference year: hours 1 to 24 of UTC+1, direct and diffuse sun."""
    places = [table.first(name) for name in ("mm", "dd", "hh", "t", "b", "d")]
    if len(found := [place for place in places if place is not None]) < len(places):
        return None
    month, day, hour, temp, direct, diffuse = found
    table = _restamped(
        table, hour, lambda row, text: _hour_ending(TYPICAL_YEAR, row[month], row[day], text)
    )
    return with_fields(
        Layout("DWD test reference year", table, TimestampParser((hour,), 3600), {}, typical=True),
        temp=Field(temp, "degC"),
        ghi=Field(direct, "Wh/m²", ends_interval=True, plus=(Field(diffuse, "Wh/m²"),)),
        wind=optional_field(table, "wind", "m/s", "wg"),
    )


def epw(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise an EnergyPlus weather file.

    It has no column names. Its hours 1 to 24 label each interval's end, in local standard time.
    """
    if table.keys[0] != "location" or len(table.names) < 10 or not is_number(table.names[8]):
        return None
    names = [f"field {number}" for number in range(1, 36)]
    names[6], names[13], names[21] = "dry bulb", "global horizontal", "wind speed"
    located = table

    def rows() -> Rows:
        return ((n, row[:35]) for n, row in located.rows() if row and row[0].strip().isdecimal())

    years = list(dict.fromkeys(row[0].strip() for _, row in rows()))
    is_real = len(years) == 1 and not re.search("tmy|iwec|try|igdg|cwec", table.keys[4])
    year = int(years[0]) if is_real else _shown_year("".join(years[:1]))
    offset_s = round(3600 * float(table.names[8].replace(",", ".")))
    table = _restamped(
        replace(table, names=names, rows=rows), 3, lambda r, t: _hour_ending(year, r[1], r[2], t)
    )
    layout = Layout("EPW", table, TimestampParser((3,), offset_s), {}, missing=(99.9, 9999))
    return with_fields(
        replace(layout, typical=not is_real),
        temp=Field(6, "degC"),
        ghi=Field(13, "Wh/m²", ends_interval=True),
        wind=Field(21, "m/s"),
    )


def tmy3(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise a TMY3 file. Its hours end their interval, in the first line's standard time."""
    day, hour = table.first(r"date_\(mm/dd/yyyy\)"), table.first(r"time_\(hh:mm\)")
    station = next(iter(table.above), [])
    if day is None or hour is None or len(station) < 4 or not is_number(station[3]):
        return None

    def stamp(row: Sequence[str], text: str) -> str:
        month, _, rest = row[day].partition("/")
        return _hour_ending(TYPICAL_YEAR, month, rest.partition("/")[0], text.partition(":")[0])

    parser = TimestampParser((hour,), round(3600 * float(station[3].replace(",", "."))))
    table = _restamped(table, hour, stamp)
    return with_fields(
        Layout("TMY3", table, parser, {}, missing=(-9900,), typical=True),
        temp=_temperature(table, options, r"dry_bulb_\(c\)"),
        ghi=optional_field(table, "ghi", "W/m²", r"ghi_\(.*", ends_interval=True),
        wind=optional_field(table, "wind", "m/s", r"wspd_\(.*"),
    )


def pvgis(table: Table, options: ReadOptions) -> Layout | None:
    """Recognise a PVGIS download.

    Each month of its typical year comes from another real year. A legend follows the rows.
    """
    time, temp = table.first(r"time(_?\(utc\))?"), table.first("t2m")
    if time is None or temp is None or not (first := table.head(1)):
        return None
    typical, year = table.first(r"g\(h\)") is not None, _shown_year(first[0][time][:4])

    def stamp(row: Sequence[str], text: str) -> str:
        if found := re.fullmatch(r"(\d{4})(\d\d)(\d\d):(\d\d)\d\d", text):
            return _hour_ending(year if typical else int(found[1]), *found.group(2, 3, 4))
        return text if parse_date(text.split(" ")[0].split("T")[0]) != (None, None) else ""

    table = _restamped(table, time, stamp)
    return with_fields(
        Layout("PVGIS", table, TimestampParser((time,), "UTC"), {}, typical=typical),
        temp=Field(temp, "degC"),
        ghi=optional_field(table, "ghi", "W/m²", r"g\(h\)"),
        wind=optional_field(table, "wind", "m/s", "ws10m"),
    )


SOURCES = (open_meteo, open_meteo_without_hours, bright_sky, dwd, reference_year, epw, tmy3, pvgis)
