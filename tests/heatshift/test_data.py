import re

import numpy as np
import pandas as pd
import pytest

from heatshift import HeatshiftError, load_scenario
from heatshift.data import builtin
from heatshift.data.files import read_prices, read_weather
from heatshift.data.inputs import load_inputs
from heatshift.data.span import choose_span
from heatshift.data.text import read_text

from support import START_S, real_file, real_files, winter, write_csv

HEAD = "time,price_eur_mwh\n"
ROWS = ["2023-01-02T00:00:00Z,1001.5\n", "2023-01-02T01:00:00Z,-2.25\n", "2023-01-02T02:00:00Z,3\n"]
CLEAN = HEAD + "".join(ROWS)


def prices(tmp_path, text, encoding="utf-8", timezone=None):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    return read_prices([tmp_path / "p.csv"], "EUR", timezone)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        ("Preise für Börsenstrom in €\n\n" + CLEAN + "\n,\n", "cp1252"),
        (CLEAN.replace(",", ";").replace(".", ",").replace("1001", "1.001"), "utf-8"),
        (CLEAN.replace("1001.5", '"1,001.5"'), "utf-8"),
        (CLEAN.upper().replace(",", "\t"), "utf-8"),
        (HEAD + "".join(reversed(ROWS)), "utf-8"),
        (CLEAN + ROWS[1], "utf-8"),
        (CLEAN.replace("2023-01-02T", "02.01.2023 ").replace(":00Z", " UTC"), "utf-8"),
        (CLEAN.replace("T00:00:00Z", " 01:00:00+01:00"), "utf-8"),
        (
            "time,price_eur_kwh\n"
            + "".join(ROWS)
            .replace("1001.5", "1.0015")
            .replace("2.25", "0.00225")
            .replace(",3", ",.003"),
            "utf-8",
        ),
    ],
)
def test_an_ordinary_variant_reads_like_the_clean_file(tmp_path, text, encoding):
    series = prices(tmp_path, text, encoding)
    assert (series.start_s, series.step_s) == (START_S, 3600)
    assert series.values == pytest.approx([1.0015, -0.00225, 0.003])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found no header"),
        (HEAD, "no rows"),
        (CLEAN.replace("price_eur_mwh", "temp_c"), "no column price_eur_mwh"),
        (CLEAN.replace("-2.25", "n/a"), "line 3: price_eur_mwh is 'n/a'"),
        (CLEAN.replace("-2.25", ""), "line 3: price_eur_mwh is empty"),
        (CLEAN.replace("-2.25", "inf"), "line 3"),
        (CLEAN.replace("-2.25", "-2,25"), "line 3: 3 cells under 2"),
        (CLEAN.replace("-2.25", '"-2,25"'), "mixes decimal points and commas"),
        (CLEAN.replace("T01:", "T25:"), "line 3: '2023-01-02T25:00:00Z' is not a time"),
        (CLEAN.replace("Z", ""), "data.timezone"),
        (CLEAN.replace("2023-01-02T", "02/01/2023 "), "the day or the month"),
        (
            CLEAN + "2023-01-02T06:00:00Z,3",
            "gap in the prices from 2023-01-02 03:00 UTC to 2023-01-02 06:00",
        ),
        (CLEAN + "2023-01-02T01:00:00Z,3", "two different values for 2023-01-02 01:00 UTC"),
        (CLEAN.replace("_mwh", "_kwh"), "name the column price_eur_mwh"),
        (CLEAN.replace("eur", "dkk"), "is in DKK and the tariff in EUR"),
        ("PK\x03\x04\0\0", "not a text file"),
    ],
)
def test_a_fault_is_named_with_its_file(tmp_path, text, message):
    with pytest.raises(HeatshiftError, match=r"p\.csv.*" + re.escape(message)):
        prices(tmp_path, text)


@pytest.mark.parametrize("order", [1, -1])
def test_local_stamps_keep_both_autumn_hours(tmp_path, order):
    rows = [f"2023-10-29 0{hour}:00,{n}\n" for n, hour in enumerate([1, 2, 2, 3])]
    series = prices(tmp_path, HEAD + "".join(rows[::order]), timezone="Europe/Berlin")
    assert series.start_s == pd.Timestamp("2023-10-28T23:00Z").timestamp()
    assert list(series.values * 1000) == [0, 1, 2, 3]


def test_hours_and_quarter_hours_join_but_one_missing_quarter_is_a_gap(tmp_path):
    hourly = winter(2)[["price_eur_mwh"]]
    mixed = pd.concat([hourly[:24], hourly[24:].resample("15min").ffill()])
    series = read_prices([write_csv(mixed, tmp_path / "p.csv")], "EUR", None)
    assert series.step_s == 900
    assert series.values == pytest.approx(np.repeat(hourly["price_eur_mwh"], 4)[:-3] / 1000)
    with pytest.raises(HeatshiftError, match="gap in the prices from 2023-01-03 01:30"):
        read_prices([write_csv(mixed.drop(mixed.index[30]), tmp_path / "p.csv")], "EUR", None)


def test_weather_in_the_wrong_unit_and_a_file_past_the_limit_are_refused(tmp_path):
    path = write_csv(winter(1).assign(temp_c=275.0), tmp_path / "w.csv")
    with pytest.raises(HeatshiftError, match="line 2: temp_c is '275"):
        read_weather([path], None)
    with pytest.raises(HeatshiftError, match="larger than the limit"):
        read_text(path, max_bytes=100)


def test_files_that_do_not_overlap_are_refused_with_their_spans(tmp_path, files):
    late = write_csv(winter(20)[240:], tmp_path / "late.csv")
    with pytest.raises(HeatshiftError, match=r"do not overlap.*2023-01-08.*late\.csv.*2023-01-12"):
        load_inputs(load_scenario(None, {"data.prices": files["prices"], "data.weather": late}))


def span_of(first, last, **run):
    scenario, notices = load_scenario(None, {"run": run}), []
    span = choose_span(
        scenario, *(int(pd.Timestamp(t).timestamp()) for t in (first, last)), notices
    )
    return f"{span.times[0]:%Y-%m-%d %H}", span.steps, len(notices)


def test_the_period():
    years = "2022-01-01T00:00Z", "2024-01-01T00:00Z"
    assert span_of(*years) == ("2023-01-01 00", 8760, 0)
    assert span_of(years[0], "2023-06-01T00:00Z") == ("2022-01-01 00", 8760, 0)
    assert span_of("2021-12-31T23:00Z", "2023-12-31T23:00Z") == ("2022-12-31 23", 8760, 0)
    assert span_of("2023-03-01T00:00Z", "2023-03-03T00:00Z") == ("2023-03-01 00", 48, 0)
    assert span_of(*years, days=3) == ("2023-01-01 00", 72, 0)
    assert span_of(*years, start="2023-03-26", days=1, step_minutes=15) == ("2023-03-25 23", 92, 0)
    assert span_of(*years, start="2023-12-31T12:00Z") == ("2023-12-31 12", 12, 0)
    assert span_of(*years, start="2022-01-01", days=2) == ("2022-01-01 00", 48, 1)
    for run, message in [
        ({"start": "2021-05-01"}, "outside the data"),
        ({"start": "2023-12-25", "days": 30}, "--days 7 at most"),
        ({"start": "2023-05-01T10:20Z"}, "inside a step"),
    ]:
        with pytest.raises(HeatshiftError, match=message):
            span_of(*years, **run)


def test_real_files_have_their_published_means():
    series = read_prices(real_files(2023, 2022)["prices"], "EUR", None)
    assert 1000 * series.values.reshape(2, -1).mean(axis=1) == pytest.approx(
        [235.44, 95.18], abs=0.01
    )


def test_the_built_in_year_is_seeded_and_follows_its_weather():
    weather = builtin.typical_weather()
    first, again, other = (builtin.synthetic_prices(weather, seed).values for seed in (0, 0, 1))
    assert (first == again).all()
    assert (first != other).mean() > 0.9
    assert weather.temp_c.values.mean() == pytest.approx(11.13, abs=0.01)
    sun = weather.ghi_w_m2.values.reshape(365, 24)
    assert np.average(np.arange(24) + 0.5, weights=sun.sum(axis=0)) == pytest.approx(
        11.43, abs=0.05
    )
    noon_less_night = np.subtract(*first.reshape(365, 24).T[[11, 2]])
    assert np.corrcoef(sun[:, 11], noon_less_night)[0, 1] < -0.3


@pytest.mark.parametrize("seed", [0, 1])
def test_synthetic_prices_resemble_the_real_2023(seed):
    real = read_prices([real_file("prices_de_2023.csv")], "EUR", None).values.reshape(365, 24)
    made = builtin.synthetic_prices(builtin.typical_weather(), seed).values.reshape(365, 24)
    assert made.mean() == pytest.approx(real.mean(), rel=0.02)
    assert made.std() == pytest.approx(real.std(), rel=0.05)
    assert (made < 0).sum() == pytest.approx((real < 0).sum(), rel=0.05)
    assert np.ptp(made, axis=1).mean() == pytest.approx(np.ptp(real, axis=1).mean(), rel=0.15)
    assert np.corrcoef(made.mean(axis=0), real.mean(axis=0))[0, 1] > 0.95
