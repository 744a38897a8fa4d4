"""The table reader from bytes to series, on files in many dialects and with many faults."""

import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from heatshift import HeatshiftError
from heatshift.inputs.inspection import inspect_file
from heatshift.io.options import ReadOptions
from heatshift.io.text import read_text

from data_files import CLEAN, HEAD, ROWS, prices
from support import START_S, a44, run_command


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


def test_options_meant_for_another_file_do_not_overrule_what_this_one_says(saved):
    text = "Time (UTC);Price EUR/MWh\n01/13/2023 00:00;11.125\n01/13/2023 01:00;2.5\n"
    others = {"timezone": "Asia/Tokyo", "date_order": "day-first", "decimal": "comma"}
    series = prices(saved(text), **others)
    assert (series.start_s, series.values.tolist()) == (START_S + 11 * 86_400, [0.011125, 0.0025])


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
        (a44({1: 5}).replace("2023-01-02T06", "2999-01-02T06"), "over 6,000,000 rows"),
        (a44({9: 5}), "a point lies outside its period"),
        (HEAD + "\n" * 6_100_000, "over 6,000,000 rows"),
        (HEAD.strip() + ",x" * 5000, "over 1,000 columns"),
    ],
    ids=range(8),
)
def test_what_exceeds_a_limit_is_refused(saved, content, message):
    with pytest.raises(HeatshiftError, match=message):
        prices(saved(content))


def test_a_file_over_the_size_limit_is_refused(saved):
    with pytest.raises(HeatshiftError, match="larger than the limit"):
        read_text(saved(CLEAN), max_bytes=10)


def test_a_files_text_reaches_neither_the_clean_copy_nor_the_terminals_controls(saved):
    done = run_command("data", saved(CLEAN.replace("price", "\x1b[2Jprice").replace("-2.25", "x")))
    assert "?[2Jprice_eur_mwh is 'x'" in done.stderr
    found = inspect_file(saved(CLEAN.replace("price_eur_mwh", "=cmd|x!A1")), ReadOptions())
    assert (found.facts["kind"], found.csv().splitlines()[0]) == ("other", "time,value")
