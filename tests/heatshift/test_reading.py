"""The one table reader, on files made here."""

import io
import re
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from heatshift import HeatshiftError, load_scenario, simulate
from heatshift.inputs.inspection import inspect_file
from heatshift.inputs.loading import load_inputs
from heatshift.io import table as tables
from heatshift.io.files import read_power, read_prices, read_weather
from heatshift.io.options import ReadOptions
from heatshift.io.text import read_text

from support import FRANKFURT, START_S, a44, run_command, winter, write_csv

HEAD = "time,price_eur_mwh\n"
ROWS = ["2023-01-02T00:00:00Z,1001.5\n", "2023-01-02T01:00:00Z,-2.25\n", "2023-01-02T02:00:00Z,3\n"]
CLEAN = HEAD + "".join(ROWS)


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8", name="p.csv"):
        raw = content if isinstance(content, bytes) else content.encode(encoding)
        (tmp_path / name).write_bytes(raw)
        return tmp_path / name

    return save


def prices(path, notices=None, **options):
    said = [] if notices is None else notices
    return read_prices([path], ReadOptions(role="price", **options), said).per_kwh


def weather(*paths, notices=None, **options):
    said = [] if notices is None else notices
    return read_weather(paths, ReadOptions(role="weather", **options), FRANKFURT, (0, 0), said)


def restamped(*stamps):
    return HEAD + "".join(f"{s},{row.split(',')[1]}" for s, row in zip(stamps, ROWS, strict=True))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        ("Preise für Börsenstrom in €\nStand, 2023-01-05\n\n" + CLEAN + "\n,\n", "cp1252"),
        ("sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1001", "1.001"), "utf-8"),
        (CLEAN.replace("1001.5", '"1,001.5"'), "utf-8"),
        (CLEAN.replace("1001.5", "1 001.5 €").replace("-2.25", "−2.25"), "utf-8"),
        (CLEAN.upper().replace(",", "\t"), "utf-8"),
        (HEAD + "".join(reversed(ROWS)), "utf-8"),
        (CLEAN + ROWS[1], "utf-8"),
        (CLEAN + "Total,1002.25\nSource: me", "utf-8"),
        (CLEAN.replace("-2.25", "(2.25)"), "utf-8"),
        (CLEAN.replace(HEAD, "Time,Price\nUTC,€/MWh\n"), "utf-8"),
        (CLEAN.replace(HEAD, "Date,today\n" + HEAD), "utf-8"),
        (CLEAN.replace("2023-01-02T", "02.01.2023 ").replace(":00Z", " UTC"), "utf-8"),
        (CLEAN.replace("T00:00:00Z", " 01:00:00+01:00"), "utf-8"),
        (CLEAN.replace(HEAD, "Zeitraum,Börsenpreis [€/MWh]\n"), "cp1252"),
        (
            CLEAN.replace("time,", "Datum,Uhrzeit (UTC),").replace("T0", ",0").replace("Z,", ","),
            "utf-8",
        ),
        (restamped(START_S, START_S + 3600, START_S + 7200), "utf-8"),
        (restamped(*(1000 * (START_S + 3600 * hour) for hour in range(3))), "utf-8"),
        (
            restamped('"Mon, 02 Jan 2023 00:00:00 GMT"', "2. Jan. 23 2:00 MEZ", "20230102T0200Z"),
            "utf-8",
        ),
        (
            restamped(
                '"January 1st, 2023 7:00\u202fPM -05:00"',
                "2023/01/02 1:00 am UTC",
                "2023-01-01 24:00 GMT-2",
            ),
            "utf-8",
        ),
    ],
)
def test_an_ordinary_variant_reads_like_the_clean_file(saved, text, encoding):
    series = prices(saved(text, encoding))
    assert (series.start_s, series.step_s) == (START_S, 3600)
    assert series.values == pytest.approx([1.0015, -0.00225, 0.003])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found no header"),
        ("".join(ROWS), "found no header"),
        (HEAD, "no rows"),
        (CLEAN.replace("price_eur_mwh", "temp_c"), "no column for the price"),
        (CLEAN.replace("-2.25", "cheap"), "line 3: price_eur_mwh is 'cheap'"),
        (CLEAN.replace("-2.25", "inf"), "line 3"),
        (CLEAN.replace("-2.25", "-2,25"), "line 3: 3 cells under 2"),
        (CLEAN.replace("-2.25", '"-2,25"'), "mixes decimal points and commas"),
        (CLEAN.replace("T01:", "T25:"), "line 3: '2023-01-02T25:00:00Z' is not a time"),
        (CLEAN.replace("Z", ""), "--set data.timezone"),
        (CLEAN.replace("2023-01-02T", "02/01/2023 "), "--set data.date_order=day-first"),
        (CLEAN.replace("_eur_mwh", ""), "states no unit for price; give it with --set data.unit"),
        (CLEAN.replace(",", ";").replace("1001.5", "1.001").replace("2.25", "225"), "data.decimal"),
        (CLEAN + "2023-01-02T10:00:00Z,3", "from 2023-01-02 03:00 UTC to 2023-01-02 10:00"),
        (CLEAN + "2023-01-02T01:00:00Z,3", "two different values for 2023-01-02 01:00 UTC"),
        (CLEAN.replace("eur", "dkk"), "is in DKK and the tariff in EUR"),
        (CLEAN.replace(",", ",1,").replace(",1,", ",spot_eur_mwh,", 1), "several columns"),
        (CLEAN.replace("2023-01-02T02", "2123-01-02T02"), "over 50 years"),
        ("PK\x03\x04\0\0", "no xlsx workbook"),
        ("\x1f\0\0\0abc\0", "not a text file"),
        ("<!DOCTYPE html><html>Log in</html>", "if it is a web page"),
        ('{"hello": 1}', "no reply of a known service"),
        ('{"unix_seconds": [1, 2], "price": [1]}', "lists differ in length"),
        ('{"error": true, "reason": "No such place"}', "error reply: No such place"),
    ],
)
def test_a_fault_is_named_with_its_file(saved, text, message):
    with pytest.raises(HeatshiftError, match=r"p\.csv.*" + re.escape(message)):
        prices(saved(text))


DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%b %d, %Y", "%d-%b-%Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S.000"]


@pytest.mark.parametrize("seed", range(120))
def test_a_series_in_a_random_dialect_reads_back_across_a_clock_change(saved, seed):
    random = np.random.default_rng(seed)

    def any_of(*choices):
        return choices[random.integers(len(choices))]

    zone, day = any_of(
        *(("Europe/Berlin", day) for day in ("2023-03-25", "2023-10-28")),
        ("America/New_York", "2024-11-02"),
        ("Australia/Sydney", "2025-04-05"),
    )
    minutes, (separator, decimal, group) = (
        any_of(15, 30, 60),
        any_of(";,.", ";, ", "\t.,", ",.'", ",.,", "|,."),
    )
    times = pd.date_range(day, periods=3 * 1440 // minutes, freq=f"{minutes}min", tz=zone)
    values = random.normal(100, 600, len(times)).round(2)
    stamp, has_offset = any_of(*DATES) + any_of(" ", separator), random.random() < 0.3
    head = separator.join([*["Date"] * (stamp[-1] == separator), "Time", "Price [EUR/MWh]"])
    clock, marks = any_of(*CLOCKS) + "%z" * has_offset, str.maketrans({".": decimal, ",": group})
    rows = [
        [*(f"{t:{stamp[:-1]}}", f"{t:{clock}}"), f"{v:,.2f}".translate(marks)]
        for t, v in zip(times, values, strict=True)
    ]
    rows = rows if stamp[-1] == separator else [[f"{a} {b}", v] for a, b, v in rows]
    lines = [separator.join(f'"{c}"' if separator in c else c for c in row) for row in rows]
    lines.insert(random.integers(len(lines)), any_of("", separator))
    title = any_of([], ["Börsenpreise", ""], [f"Exported{separator}today"])
    text = any_of("\n", "\r\n").join(
        [*title, any_of(str, str.upper)(head), *lines[:: any_of(1, -1)]]
    )
    path = saved(text, any_of("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    series = prices(path, timezone=None if has_offset else zone)
    assert (series.start_s, series.step_s) == (times[0].timestamp(), 60 * minutes)
    assert 1000 * series.values == pytest.approx(values)


def test_a_workbook_reads_like_its_csv_whichever_sheet_has_the_table(saved):
    book, raw = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes", "=1+1"])
    sheet = book.create_sheet()
    for row in [["Spot prices"], [], ["Zeit", "Preis (ct/kWh)"]]:
        sheet.append(row)
    for hour, value in enumerate([1.125, 125, 12.125], start=1):
        sheet.append([datetime.fromisoformat(f"2023-01-02T0{hour}:00"), value])
    book.save(raw)
    series = prices(saved(raw.getvalue(), name="p.xlsx"), timezone="Europe/Berlin")
    assert (series.start_s, series.values.tolist()) == (START_S, [0.01125, 1.25, 0.12125])


def test_t4_a_day_in_any_unit_gives_the_same_plan_and_a_wrong_unit_is_named(tmp_path):
    per_mwh = winter(1)["price_eur_mwh"].round(1) + 20
    columns = {"EUR/MWh": per_mwh, "ct/kWh": per_mwh / 10, "€/kWh": per_mwh / 1000}
    path = write_csv(pd.DataFrame(columns).round(4).add_prefix("Price in "), tmp_path / "p.csv")
    first, *others = (
        simulate(prices=path, settings={"data.column": unit}, baseline=False).trace
        for unit in columns
    )
    assert all(first.equals(other) for other in others)
    with pytest.raises(HeatshiftError, match=r"look like EUR/MWh.*--set data.unit=EUR/MWh"):
        prices(path, column="MWh", unit="€/kWh")
    with pytest.raises(HeatshiftError, match="look like EUR/kWh"):
        prices(path, column="€/kWh", unit="EUR/MWh")


def test_t5_points_that_curve_a03_leaves_out_repeat_the_one_before(saved):
    series = prices(saved(a44({1: 50, 2: 40, 5: 70})))
    assert (1000 * series.values).tolist() == [50, 40, 40, 40, 70, 70]


def test_t6_sequence_1_is_taken_and_sequence_2_alone_is_pointed_out(saved):
    notices = []
    assert prices(
        saved(a44({1: 80}, {1: 100}, sequences=(2, 1))), notices
    ).values.mean() == pytest.approx(0.1)
    assert notices == []
    assert prices(saved(a44({1: 80}, sequences=(2,))), notices).values.mean() == pytest.approx(0.08)
    assert "only sequence 2" in notices[0]


def test_hours_and_quarter_hours_join_and_a_missing_quarter_is_filled_and_reported(tmp_path):
    hourly, notices = winter(2)[["price_eur_mwh"]], []
    mixed = pd.concat([hourly[:24], hourly[24:].resample("15min").ffill()])
    series = prices(write_csv(mixed.drop(mixed.index[30]), tmp_path / "p.csv"), notices)
    assert series.step_s == 900
    assert series.values == pytest.approx(np.repeat(hourly["price_eur_mwh"], 4)[:-3] / 1000)
    assert notices[0].endswith(
        "was filled, 0.25 h in all, from 2023-01-03 01:30 UTC to 2023-01-03 01:45 UTC."
    )


@pytest.mark.parametrize("first", [5, 54])
def test_a_gap_of_hours_takes_the_days_shape(tmp_path, first):
    table = winter(4)
    table["temp_c"] = 5 * np.cos(np.arange(96) * np.pi / 12) + 0.1 * np.arange(96)
    table["ghi_w_m2"] = np.resize(table["ghi_w_m2"][:24], 96)
    holed = table.copy()
    holed.iloc[first : first + 14, 1:] = np.nan
    found = weather(write_csv(holed, tmp_path / "w.csv"))
    assert found.temp_c.values == pytest.approx(table["temp_c"], abs=1e-6 if first > 24 else 2.4)
    assert found.ghi_w_m2.values == pytest.approx(table["ghi_w_m2"])


@pytest.mark.parametrize(("name", "speed"), [("wind_m_s", 3.6), ("wind", None)])
def test_wind_is_read_in_the_unit_of_its_name_or_said_to_be_left_out(saved, name, speed):
    rows, notices = "".join(f"{row[:20]},50,0,3.6\n" for row in ROWS), []
    found = weather(saved(f"time,temp,ghi_w_m2,{name}\n-,°F,-,speed\n{rows}"), notices=notices)
    assert found.temp_c.values == pytest.approx(10)
    assert (found.wind_m_s and found.wind_m_s.values[0]) == speed
    assert len(notices) == (speed is None)


def test_dwds_products_each_bring_one_reading(saved):
    stamps = pd.date_range("2023-06-01 10:00", periods=19, freq="10min").strftime("%Y%m%d%H%M")
    air = "STATIONS_ID;MESS_DATUM;TT_TU;eor\n" + "".join(
        f"1420;20230601{hour};{temp};eor\n"
        for hour, temp in ((10, 20), (11, -999), (12, 22), (13, 23))
    )
    sun = "STATIONS_ID;MESS_DATUM;GS_10;eor\n" + "".join(f"1420;{s};  36.0;eor\n" for s in stamps)
    found = weather(saved(air, name="air.txt"), saved(sun, name="sun.txt"))
    assert found.temp_c.values.tolist() == [20, 21, 22, 23]
    assert found.ghi_w_m2.values[:3] == pytest.approx(600)  # 36 J/cm² in 600 s


def test_open_meteo_in_fahrenheit_between_its_other_blocks(saved):
    text = (
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        "40.7,-74.0,10.0,-18000,America/New_York,EST\n\n"
        "time,temperature_2m (°F)\n2023-01-01T19:15,99\n\n"
        "time,temperature_2m (°F),wind_speed_10m (mp/h),shortwave_radiation (W/m²)\n"
        "2023-01-01T19:00,32,10,1\n2023-01-01T20:00,50,10,2\n2023-01-01T21:00,14,10,3\n\n"
        "time,temperature_2m_max (°F)\n2023-01-01,50\n"
    )
    found = weather(saved(text))
    assert found.temp_c.start_s == START_S
    assert found.temp_c.values == pytest.approx([0, 10, -10])
    assert found.ghi_w_m2.values.tolist() == [2, 3, 0]
    assert found.wind_m_s.values == pytest.approx(4.4704)


def test_home_assistants_states_hold_until_they_change(saved):
    rows = [
        ("pv", 1000, "00:00"),
        ("out", 3, "00:05"),
        ("pv", "unavailable", "00:07"),
        ("pv", 4000, "00:10"),
        ("pv", 0, "00:30"),
    ]
    lines = (f"sensor.{name},{state},2023-01-02T{clock}:00.000Z" for name, state, clock in rows)
    path = saved("\n".join(["entity_id,state,last_changed", *lines]))
    with pytest.raises(HeatshiftError, match=r"sensor.pv, sensor.out.*--set data.pv_column"):
        read_power([path], ReadOptions(role="pv"), [])
    with pytest.raises(HeatshiftError, match=r"--set data.pv_unit=kW"):
        read_power([path], ReadOptions(role="pv", column="pv"), [])
    assert read_power(
        [path], ReadOptions(role="pv", column="pv", unit="w"), []
    ).values.tolist() == [
        2,
        4,
    ]


def test_a_running_total_is_read_as_one_when_said_to_be(tmp_path):
    path = write_csv(winter(3).assign(pv_kwh=0.5 * np.arange(72)), tmp_path / "pv.csv")
    assert read_power([path], ReadOptions(role="pv", unit="kWh-total"), []).values == pytest.approx(
        0.5
    )


def test_a_file_given_for_the_wrong_thing_or_in_the_wrong_unit_is_refused(saved, tmp_path):
    path = write_csv(winter(1).assign(temp_c=275.0), tmp_path / "w.csv")
    with pytest.raises(HeatshiftError, match=r"line 2: temp_c is 275.*data.weather_unit"):
        weather(path)
    assert weather(path, unit="K").temp_c.values == pytest.approx(1.85)
    with pytest.raises(
        HeatshiftError, match=r"holds prices \(ENTSO-E XML\), and is given as weather"
    ):
        weather(saved(a44({1: 50})))


def test_prices_with_and_without_tax_do_not_join(saved):
    later = CLEAN.replace("price", "all_in_price").replace("01-02", "01-03")
    data = {"prices": [saved(CLEAN), saved(later, name="later.csv")]}
    with pytest.raises(HeatshiftError, match="some of these prices include fees and tax"):
        load_inputs(load_scenario(None, {"data": data}))


def test_options_meant_for_another_file_do_not_overrule_what_this_one_says(saved):
    text = "Time (UTC);Price EUR/MWh\n01/13/2023 00:00;11.125\n01/13/2023 01:00;2.5\n"
    others = {"timezone": "Asia/Tokyo", "date_order": "day-first", "decimal": "comma"}
    series = prices(saved(text), **others)
    assert (series.start_s, series.values.tolist()) == (START_S + 11 * 86_400, [0.011125, 0.0025])


def test_the_user_has_the_last_word_on_whether_tax_is_included(saved):
    data = {"prices": saved(CLEAN.replace("price", "price_incl_vat"))}
    assert load_inputs(load_scenario(None, {"data": data})).all_in
    assert not load_inputs(load_scenario(None, {"data": data | {"all_in": False}})).all_in


def zipped(content):
    raw = io.BytesIO()
    with zipfile.ZipFile(raw, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", content)
    return raw.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
        (zipped('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'), "entities"),
        ("<a>" * 100_000, "nested too deeply"),
        ("[" * 100_000, "nested too deeply"),
        (a44({1: 5}).replace("2023-01-02T06", "2999-01-02T06"), "over 2,000,000 rows"),
        (a44({9: 5}), "a point lies outside its period"),
        (HEAD + "\n" * 2_100_000, "over 2,000,000 rows"),
        (HEAD.strip() + ",x" * 5000, "over 1,000 columns"),
    ],
    ids=range(8),
)
def test_what_is_past_a_limit_is_refused(saved, content, message):
    with pytest.raises(HeatshiftError, match=message):
        prices(saved(content))


def test_a_file_past_the_size_limit_is_refused_and_a_long_one_is_read_across_blocks(saved):
    with pytest.raises(HeatshiftError, match="larger than the limit"):
        read_text(saved(CLEAN), max_bytes=10)
    assert "".join(tables._lines(CLEAN, block=5)) == CLEAN


def test_a_files_text_reaches_neither_the_clean_copy_nor_the_terminals_controls(saved):
    done = run_command("data", saved(CLEAN.replace("price", "\x1b[2Jprice").replace("-2.25", "x")))
    assert "?[2Jprice_eur_mwh is 'x'" in done.stderr
    found = inspect_file(saved(CLEAN.replace("price_eur_mwh", "=cmd|x!A1")), ReadOptions())
    assert (found.facts["kind"], found.csv().splitlines()[0]) == ("other", "time,value")
