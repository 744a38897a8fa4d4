"""Made-up files in the shapes that meters, portals and loggers export."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from heatshift import HeatshiftError
from heatshift.inputs.inspection import inspect_file
from heatshift.io.files import read_power
from heatshift.io.options import ReadOptions

from data_files import prices, weather
from support import DATA, real_file, run_command

# Two days in January, whose hours use 0.1 to 2.4 kWh in no order: 30 kWh a day.
HOURS = pd.date_range("2023-01-16", periods=48, freq="h", tz="Europe/Berlin")
KWH = (7 * HOURS.hour.to_numpy() % 24 + 1) / 10
HOUR = pd.Timedelta(hours=1)
COUNT = 5000 + np.append(0, np.cumsum(KWH))


def lines(head, row, reverse=False):
    rows = [row(time, kwh, count) for time, kwh, count in zip(HOURS, KWH, COUNT, strict=False)]
    return "\n".join([head, *rows[:: -1 if reverse else 1]]) + "\n"


def counts(head, row):
    return lines(head, lambda t, _, count: row(t, count)) + row(HOURS[-1] + HOUR, COUNT[-1])


def comma(value):
    return f"{value:.3f}".replace(".", ",")


def is_day(time):
    return 7 <= time.hour < 22


SHAPES = {
    "start and end after the value": lines(
        "Consumption (kWh), Start, End",
        lambda t, e, _: f"{e:.20f}, {t.isoformat()}, {(t + HOUR).isoformat()}",
    ),
    "the unit in a preamble, and stamps at the end": lines(
        "Identifiant;Date de debut;Date de fin;Unite\n1;16/01/2023;18/01/2023;W\nHorodate;Valeur",
        lambda t, e, _: "\n".join(
            f"{(t + part * HOUR).isoformat()};{1000 * e:.0f}" for part in (0.5, 1)
        ),
    ),
    "long, newest first, with an end time": lines(
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
        lambda t, e, _: "\n".join(
            f"1000,77,{value},Active {kind} Interval (kWh),{t + HOUR:%d-%m-%Y %H:%M}"
            for kind, value in (("Export", 9), ("Import", e))
        ),
        reverse=True,
    ),
    "a column of units": lines(
        "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Alkuaika;Määrä;Laatu",
        lambda t, e, _: f"0;0;PT1H;kWh;{t.tz_convert('UTC'):%Y-%m-%dT%H:%M:%SZ};{comma(e)};OK",
    ),
    "long, with a day and a night register": lines(
        "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Register;Volume;Eenheid;Status",
        lambda t, e, _: "\n".join(
            f"{t:%d-%m-%Y;%H:%M:%S};{t + HOUR:%d-%m-%Y;%H:%M:%S};5414;"
            f"{kind} {'Dag' if is_day(t) else 'Nacht'};{value};kWh;{status}"
            for kind, value, status in (
                ("Afname", comma(e), "Gevalideerd"),
                ("Injectie", "", "Geen verbruik"),
            )
        ),
    ),
    "wide, with empty cells in the idle register": lines(
        "datum_tijd;levering_normaal (kWh);levering_laag (kWh);teruglevering_laag (kWh);buiten",
        lambda t, e, _: (
            f"{t:%d-%m-%Y %H:%M:%S %z};{comma(e) * is_day(t)};{comma(e) * (not is_day(t))};0;7,5"
        ),
    ),
    "two counting registers": counts(
        "time,Import T1 kWh,Import T2 kWh,Export T1 kWh",
        lambda t, n: f"{t:%Y-%m-%d %H:%M},{0.75 * n:.4f},{0.25 * n:.4f},12",
    ),
    "a preamble, and a start and an end time": lines(
        "Name,A. Customer\nStart Date,01/16/2023\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST",
        lambda t, e, _: f"Electric usage,{t:%m/%d/%Y,%H:%M,%H}:59,{e:.2f},kWh,$0.12",
    ),
    "a space after the prefix": lines("time,Usage K Wh", lambda t, e, _: f"{t.isoformat()},{e}"),
    "therms": lines("time,Usage (therms)", lambda t, e, _: f"{t.isoformat()},{e / 29.30711:.9f}"),
    "BTU an hour": lines(
        "time,load (BTU/h)", lambda t, e, _: f"{t.isoformat()},{e * 3412.1416:.3f}"
    ),
    "a dashboard's count": counts(
        '"Time","kWh.first"', lambda t, n: f"{t:%Y-%m-%d %H:%M:%S},{n:.1f}"
    ),
    "units in cells that change their prefix": lines(
        "Time,House",
        lambda t, e, _: f"{t:%Y-%m-%d %H:%M:%S},{f'{e:.1f} kW' if e >= 1 else f'{1000 * e:.0f} W'}",
    ),
    "annotated, with its header repeated": "".join(
        lines(
            "#group,false,false,false,false,true\n,result,table,_time,_value,_field",
            lambda t, e, _, name=name, by=by: (
                f",,0,{t.tz_convert('UTC').isoformat()},{by * e:.1f},{name}"
            ),
        )
        for name, by in (("voltage", 1), ("consumption_w", 1000))
    ),
    "nanoseconds": lines("name,time,load_kw", lambda t, e, _: f"power,{t.value},{e:.1f}"),
    "a unit before the phase, twice over": 2
    * lines(
        "Date/time UTC,Active energy Wh (A),Returned energy Wh (A)",
        lambda t, e, _: f"{t.tz_convert('UTC'):%Y-%m-%d %H:%M},{1000 * e:.2f},0.00",
    ),
    "names above a row of units": counts(
        "sep=,\nVersion CSV3|Tool WebUI\n\n,Inverter,Inverter\n"
        ",Metering.TotWhIn,GridMs.Hz\nDD.MM.YYYY hh:mm:ss,[Wh],[Hz]",
        lambda t, n: f"{t:%d.%m.%Y %H:%M:%S},{1000 * n:.0f},NaN",
    ),
    "times along the header": "\n".join(
        ",".join(row)
        for row in (
            ["entity_id", "type", "unit", *(t.tz_convert("UTC").isoformat() for t in HOURS)],
            ["sensor.grid_import", "grid_consumption", "kWh", *(f"{e:.1f}" for e in KWH)],
            ["sensor.grid_export", "grid_return", "kWh", *["0"] * 48],
        )
    ),
    "a column for each hour": "\n".join(
        ["Values in,kWh", f"Date,{','.join(f'H{h}' for h in range(1, 25))},Total"]
        + [
            f"{day},{','.join(f'{e:.1f}' for e in KWH[:24])},30"
            for day in ("2023-01-16", "2023-01-17")
        ]
    ),
    "a column for each hour's end": "\n".join(
        [f"Date,Unit,{','.join(f'{h:02}:00' for h in range(1, 25))}"]
        + [
            f"{day},kWh,{','.join(f'{e:.1f}' for e in KWH[:24])}"
            for day in ("2023-01-16", "2023-01-17")
        ]
    ),
    "year, month, day and hour": lines(
        "Year;Month;Day;Hour;Verbrauch [kWh]",
        lambda t, e, _: f"{t.year};{t.month};{t.day};{t.hour};{comma(e)}",
    ),
    "an hour from 1 to 24": lines(
        "CUPS;Fecha;Hora;Consumo_kWh", lambda t, e, _: f"ES00;{t:%d/%m/%Y};{t.hour + 1};{comma(e)}"
    ),
    "every minute": "time,household_w\n"
    + "".join(
        f"{(t + pd.Timedelta(minutes=m)).isoformat()},{1000 * e + 10 * (m % 3 - 1):.0f}\n"
        for t, e in zip(HOURS, KWH, strict=True)
        for m in range(60)
    ),
}


def hourly_kw(path, notices=None, **options):
    options = ReadOptions(role="household", **{"timezone": "Europe/Berlin"} | options)
    series = read_power([path], options, [] if notices is None else notices)
    assert (series.start_s, series.end_s) == (HOURS[0].timestamp(), (HOURS[-1] + HOUR).timestamp())
    return series.means(series.start_s, 3600, 48)


@pytest.mark.parametrize("shape", SHAPES)
def test_an_export_gives_each_hours_energy(saved, shape):
    assert hourly_kw(saved(SHAPES[shape])) == pytest.approx(KWH, abs=0.003)


def test_a_feed_without_a_header_needs_its_unit(saved):
    path = saved(lines("", lambda t, e, _: f"{t.timestamp():.0f},{1000 * e:.0f}").lstrip())
    assert hourly_kw(path, unit="W") == pytest.approx(KWH)


def test_columns_that_are_named_with_a_plus_are_added(saved):
    path = saved(
        lines(
            "time,Oven kW,Rest kW,Car kW", lambda t, e, _: f"{t.isoformat()},0.1,{e - 0.1:.1f},11"
        )
    )
    assert hourly_kw(path, column="oven+rest") == pytest.approx(KWH)
    with pytest.raises(HeatshiftError, match=r"Oven kW, Rest kW, Car kW.*data.household_column"):
        hourly_kw(path)


@pytest.mark.parametrize(
    ("shape", "words", "option"),
    [
        (
            "the unit in a preamble, and stamps at the end",
            "interval's end",
            "household_stamps=start",
        ),
        ("a dashboard's count", "a meter's count", "household_unit=kWh-each"),
        ("two counting registers", "added up", "household_column=NAME"),
    ],
)
def test_where_two_readings_are_possible_it_names_the_option_that_decides(
    saved, shape, words, option
):
    hourly_kw(saved(SHAPES[shape]), notices := [])
    assert any(words in notice and f"--set data.{option}" in notice for notice in notices)


def test_the_option_overrules_what_the_file_suggests(saved):
    plain = saved(
        lines("time,load_kw", lambda t, e, _: f"{(t + HOUR).tz_convert('UTC').isoformat()},{e}")
    )
    assert hourly_kw(plain, stamps="end") == pytest.approx(KWH)
    rising = saved(
        "time,load_kwh\n" + "".join(f"{t.isoformat()},{n / 10}\n" for n, t in enumerate(HOURS))
    )
    assert hourly_kw(rising, unit="kWh-each") == pytest.approx(np.arange(48) / 10)


def test_rows_that_are_written_on_a_change_hold_until_the_next(saved):
    minutes = np.cumsum(np.random.default_rng(0).integers(1, 40, 60) * 5)
    kw = np.resize([0.0, 3.0], 60)
    times = HOURS[0] + pd.to_timedelta(minutes, "min")
    path = saved(
        "time,load_kw\n" + "".join(f"{t.isoformat()},{p}\n" for t, p in zip(times, kw, strict=True))
    )
    series = read_power([path], ReadOptions(role="household"), [])
    assert series.values.sum() / 4 == pytest.approx(kw[:-1] @ np.diff(minutes) / 60, abs=1.5)


def test_energy_by_the_day_is_spread_over_days_of_any_length(saved):
    days = pd.date_range("2023-03-24", periods=5)
    path = saved(
        "# All values are given in Watt hours (Wh)\nDateTime;Consumption\n"
        + "".join(f"{d};23000\n" for d in days)
    )
    series = read_power(
        [path], ReadOptions(role="household", timezone="Europe/Berlin"), notices := []
    )
    assert (series.values.sum() / 4, series.values.max()) == pytest.approx((115, 1))
    assert "spread evenly" in notices[0]


def test_home_assistants_statistics_have_the_count_at_the_end_of_their_hour(saved):
    rows = [
        ("09:00:00.000", 10),
        ("11:00:00.000", 14),
        ("12:00:00.000", 15),
        ("13:29:59.712", 15),
        ("14:00:00.250", 17),
    ]
    text = "".join(f"sensor.pv,{kwh},2023-06-02T{clock}Z\n" for clock, kwh in rows)
    series = read_power(
        [saved("entity_id,state,last_changed\n" + text)], ReadOptions(role="pv", unit="kWh"), []
    )
    assert series.start_s == pd.Timestamp("2023-06-02T10:00Z").timestamp()
    assert series.means(series.start_s, 3600, 4) == pytest.approx([0, 4, 1, 2], abs=0.01)


@pytest.mark.parametrize("day", ["2023-03-12", "2023-11-05"])
@pytest.mark.parametrize("style", ["counted", "by the clock", "stamped", "stamped as instants"])
def test_hours_that_are_named_by_their_end_cross_a_clock_change(saved, day, style):
    zone, first = "America/Chicago", pd.Timestamp(day) - pd.Timedelta(days=1)
    starts = pd.date_range(first, first + pd.Timedelta(days=3), freq="h", tz=zone, inclusive="left")
    numbers = (
        pd.Series(1, starts).groupby(starts.date).cumsum()
        if style == "counted"
        else starts.hour + 1
    )
    rows = [f"{t:%m/%d/%Y},{n}" for t, n in zip(starts, numbers, strict=True)]
    head = "Date,Hour Ending"
    if style.startswith("stamped"):
        head, rows = "Hour Ending", [f"{row.replace(',', ' ')}:00" for row in rows]
    if style == "stamped as instants":
        rows = [f"{t + HOUR:%m/%d/%Y %H:%M}" for t in starts]
    text = "".join(f"{row},{40 + n}\n" for n, row in enumerate(rows))
    series = prices(
        saved(f"{head},Price ($/MWh)\n{text}"),
        timezone=zone,
        currency="USD",
        date_order="month-first",
    )
    assert series.start_s == starts[0].timestamp()
    assert 1000 * series.values == pytest.approx(40 + np.arange(len(starts)))


def test_a_temperature_at_any_times_in_fahrenheit_with_a_stamp_from_a_browser(saved):
    text = (
        "timestamp;[Outdoor temperature][°F][40004];\n2023-01-16T00:00:00+00:00;32;\n"
        "2023-01-16T03:00:00+00:00;50;\n"
        "Mon Jan 16 2023 07:00:00 GMT+0100 (Central European Standard Time);41;\n"
    )
    assert weather(saved(text)).temp_c.values[:25:6] == pytest.approx([0, 5, 10, 7.5, 5])


def test_a_tmy3_file():
    facts = inspect_file(
        Path(pvlib.__file__).parent / "data" / "723170TYA.CSV", ReadOptions()
    ).facts
    assert (facts["mean"], facts["ghi_mean_w_m2"]) == pytest.approx((14.42, 178.8), abs=0.01)
    assert (facts["rows"], facts["typical_year"]) == (8760, True)


@pytest.mark.parametrize(
    ("head", "value", "words"),
    [
        ("load_kw", 850, "--set data.household_unit=W"),
        ("load_w", 0.85, "If it is in kW, say so with --set data.household_unit=kW"),
        ("load_kwh", 300, "If it is in Wh"),
    ],
)
def test_a_power_in_an_evidently_wrong_unit_is_refused_or_warned_of(saved, head, value, words):
    notices = []
    try:
        hourly_kw(saved(lines(f"time,{head}", lambda t, *_: f"{t.isoformat()},{value}")), notices)
    except HeatshiftError as error:
        notices.append(str(error))
    assert words in " ".join(notices)


def test_a_winter_in_fahrenheit_that_is_called_celsius_is_warned_of(saved):
    weather(
        saved(lines("time,temp_c", lambda t, e, _: f"{t.isoformat()},{35 + e}")),
        notices=(notices := []),
    )
    assert "If it is in degF, say so with --set data.weather_unit=degF" in notices[0]


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("log_ha_climate.csv", {}, {"first_value": 20.5}),
        ("log_date_and_time.csv", {}, {"first_value": 20.5}),
        ("log_nibe.log", {}, {"first_value": 20.5, "column": "BT50"}),
        ("log_influx.csv", {}, {"first_value": 20.5, "series": ["room", "out", "heat"]}),
        ("log_grafana.csv", {"column": "Heat"}, {"unit": "W"}),
        (
            "prices_hour_ending.csv",
            {"timezone": "America/Chicago"},
            {"start": "2023-01-16T06:00:00Z"},
        ),
        (
            "prices_hour_number.csv",
            {"timezone": "Europe/Madrid"},
            {"start": "2023-01-15T23:00:00Z", "rows": 48, "mean": 55},
        ),
        ("meter_minutes.csv", {}, {"mean": 500, "mean_kw": 0.5}),
        ("meter_two_registers.csv", {}, {"kwh_per_day": 12}),
        ("meter_long.csv", {}, {"column": "Import", "mean": 0.5}),
    ],
)
def test_the_known_hard_files(name, options, expected):
    path = real_file(DATA.parent / "cases" / name)
    facts = inspect_file(path, ReadOptions(**{"timezone": "UTC"} | options)).facts
    assert {key: facts[key] for key in expected} == expected


def test_the_sunniest_hour_of_home_assistants_statistics():
    path = real_file(DATA.parent / "cases" / "pv_ha_statistics.csv")
    series = read_power([path], ReadOptions(role="pv", unit="kWh"), [])
    assert series.means(int(pd.Timestamp("2023-06-02T11:00Z").timestamp()), 3600, 1) == [4]
    assert inspect_file(path, ReadOptions(unit="kWh")).series.values.max() == 4


def test_the_command_says_how_it_understood_a_file_and_draws_it(saved, tmp_path):
    path = saved(SHAPES["two counting registers"].replace("Export", "<b>Export"))
    done = run_command("data", path, "--timezone=Europe/Berlin", "--out", tmp_path / "out")
    assert re.search(r"values +a meter's count\n.*kwh per day +30\n", done.stdout, re.DOTALL)
    assert re.search(r"The mean day.*\n +2.4 .*█.*\n", done.stdout)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "&lt;b&gt;Export" in page
    assert "[0.1,0.8,1.5," in page


def test_a_header_that_says_start_overrules_the_look_of_the_rows(saved):
    times = pd.date_range("2023-01-16T00:30", periods=48, freq="30min")
    body = "".join(f"{time},{n % 5}\n" for n, time in enumerate(times))
    options = ReadOptions(role="household", timezone="UTC")
    starts = [
        read_power([saved(f"{name},load_kw\n{body}")], options, []).start_s
        for name in ("time", "start")
    ]
    assert starts == [1673827200, 1673829000]


def test_a_count_that_starts_again_each_day(saved):
    so_far = pd.Series(KWH, HOURS).groupby(HOURS.date).cumsum() - KWH
    path = saved("time,load_kwh\n" + "".join(f"{t},{n:.1f}\n" for t, n in so_far.items()))
    series = read_power([path], ReadOptions(role="household"), [])
    assert series.values[:23] == pytest.approx(KWH[:23])


@pytest.mark.parametrize(
    "text",
    [
        lines("Date;Time;Use kWh", lambda t, e, _: f"{t:%d.%m.%Y};{t.hour + 1:02}:00;{comma(e)}"),
        lines("Date;Heure;Conso kWh", lambda t, e, _: f"{t.day} janv. 2023;{t.hour}h00;{e}"),
        lines("Date,Slot,Use kWh", lambda t, e, _: f"{t:%F},{t.hour:02}-{t.hour + 1:02},{e}"),
        lines("Den;Hodina;Odběr kWh", lambda t, e, _: f"{t:%F};{t.hour + 1};{e}", reverse=True),
        counts("time,meter Wh", lambda t, n: f"{t},{1.2e9 + 1000 * n:.0f}"),
    ],
    ids=["up to 24:00", "French", "ranges of hours", "newest first", "a count like Unix time"],
)
def test_times_are_told_by_the_data(saved, text):
    assert hourly_kw(saved(text)) == pytest.approx(KWH)
