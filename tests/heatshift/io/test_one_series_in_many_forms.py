"""One true series, written in many forms, gives that series or a message that names the cause."""

import io

import numpy as np
import pandas as pd
import pytest

from heatshift import HeatshiftError
from heatshift.identification.tables import read_signals
from heatshift.io.files import read_power
from heatshift.io.options import ReadOptions
from heatshift.io.text import decoded

from data_files import prices

ZONE = "Europe/Berlin"
LANGUAGES = [
    ("Date", "Hour", "Start", "End", "Consumption"),
    ("Datum", "Stunde", "Von", "Bis", "Verbrauch"),
    ("Den", "Hodina", "Od", "Do", "Spotřeba"),
    ("Päivä", "Tunti", "Alku", "Loppu", "Kulutus"),
    ("Ημέρα", "Ώρα", "Από", "Έως", "Κατανάλωση"),
]
STAMPS = ["offset", "local", "unix", "late", "numbered", "with its end", "range", "date and time"]


def stamp_columns(form, starts, ends, names):
    date, period, start, end, _ = names
    numbers = pd.Series(1, starts).groupby(starts.date).cumsum().to_numpy()
    return {
        "offset": {start: starts.map(pd.Timestamp.isoformat)},
        "local": {start: starts.strftime("%d.%m.%Y %H:%M")},
        "unix": {start: [int(time.timestamp()) for time in starts]},
        "late": {start: (starts + pd.Timedelta(seconds=1)).map(pd.Timestamp.isoformat)},
        "numbered": {date: starts.strftime("%Y-%m-%d"), period: numbers},
        "with its end": {start: starts.strftime("%F %H:%M"), end: ends.strftime("%F %H:%M")},
        "range": {
            date: starts.strftime("%F"),
            period: starts.strftime("%H:%M-") + ends.strftime("%H:%M"),
        },
        "date and time": {date: starts.strftime("%d/%m/%Y"), period: starts.strftime("%I:%M %p")},
    }[form]


@pytest.mark.parametrize("seed", range(150))
def test_a_households_load_comes_back_from_any_form(saved, seed):
    random = np.random.default_rng(seed)

    def any_of(*choices):
        return choices[random.integers(len(choices))]

    first = pd.Timestamp(any_of("2023-01-16", "2023-03-24", "2023-10-27"))
    days = pd.date_range(first, periods=5, freq="D", tz=ZONE)
    early, late = any_of((60, 60), (30, 30), (15, 15), (60, 15))
    edges = pd.date_range(days[0], days[1], freq=f"{early}min")
    edges = edges.union(pd.date_range(days[1], days[-1], freq=f"{late}min"))
    hours, kw = (
        np.diff(edges) / pd.Timedelta(hours=1),
        random.uniform(0.2, 3, len(edges) - 1).round(2),
    )
    hours, names, form = (
        hours.astype(float),
        any_of(*LANGUAGES),
        any_of("kW", "W", "kWh", "count", "today"),
    )
    count = 4000 + np.cumsum(kw * hours) - kw * hours
    today = count - pd.Series(count).groupby(edges[:-1].date).transform("first").to_numpy()
    values = {"kW": kw, "W": 1000 * kw, "kWh": kw * hours, "count": count, "today": today}[form]
    is_known = np.ones(len(kw), bool)
    if form in ("count", "today"):  # the hours beside a bad count, a reset and the end are not told
        bad = random.choice(np.flatnonzero((today > 3) & (edges[:-1].hour < 22)))
        values[bad] = any_of(0, values[bad] + 25, values[bad] + 9000)
        is_known[[bad - 1, bad, -1]] = False
        is_known[:-1] &= (today[1:] > 0) | (form == "count")
    table = pd.DataFrame(stamp_columns(any_of(*STAMPS), edges[:-1], edges[1:], names))
    table[f"{names[-1]} ({form if form in ('kW', 'W') else 'kWh'})"] = values.round(6)
    separator, decimal = any_of(",.", ";,", "\t.", "\t,", "|.")
    text = table.to_csv(sep=separator, decimal=decimal, index=False)
    path = saved(any_of("", "Export\n\n") + text, any_of("utf-8", "utf-8-sig", "utf-16"))
    series = read_power([path], ReadOptions(role="household", timezone=ZONE), notices := [])
    assert series.start_s == edges[0].timestamp()
    found = series.held(np.array([int(time.timestamp()) for time in edges[:-1]]))
    assert found[is_known] == pytest.approx(kw[is_known], abs=1e-4)
    assert is_known.all() or any("takes back" in text for text in notices)


@pytest.mark.parametrize("seed", range(20))
def test_rows_only_on_a_change_give_the_same_energy_to_a_run_and_to_a_fit(saved, seed):
    random = np.random.default_rng(seed)
    times = pd.date_range("2023-01-16", periods=288, freq="15min", tz="UTC")
    kw = np.repeat(random.choice([0.0, 0, 4, 6], 36), 8)
    kw[:2] = kw[-2:] = 4
    count = pd.Series(np.cumsum(kw / 4) - kw / 4 + 500, times + pd.Timedelta(milliseconds=250))
    rows = [f"sensor.heat,{v},{t.isoformat()}" for t, v in count[count.diff() != 0].items()]
    rows += [f"sensor.room,{20 + n % 2},{t.isoformat()}" for n, t in enumerate(count.index)]
    path = saved("\n".join(["entity_id,state,last_changed", *rows]))
    run = read_power([path], ReadOptions(role="demand", column="heat", unit="kWh"), [])
    roles = {"zone_temp_c": "room", "heat_meter_kwh": "heat"}
    fit = read_signals(path, roles, ReadOptions(), [])["heat_meter_kwh"]
    assert run.values == pytest.approx(kw[:-1])
    assert fit.rates(run.start_s + 900.0 * np.arange(288)) == pytest.approx(kw[:-1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "Day;Part;Price EUR/MWh\n" + "".join(f"2023-01-16;{n};{n}\n" for n in (90, 150, 70)),
            "two different values",
        ),
        (
            "time,price_eur_mwh\n2023-01-16T00:07Z,50\n2023-01-16T00:07Z,60\n2023-01-16T01:07Z,70",
            "two different values",
        ),
        ("time,price_eur_mwh\n01/01/2023,50\n01/02/2023,60\n01/03/2023,70", "date_order"),
        ("time,temp (°C)\n2023-01-16T00:00Z,50\n2023-01-16T01:00Z,60", "no column for the price"),
    ],
)
def test_what_cannot_be_decided_is_refused_with_its_cause(saved, text, message):
    with pytest.raises(HeatshiftError, match=message):
        prices(saved(text), timezone="UTC", column="price" if "Part" in text else None)


def test_a_row_without_a_time_and_a_sheet_of_other_columns_are_told_of(saved):
    times, raw = pd.date_range("2023-01-16", periods=24, freq="h"), io.BytesIO()
    table = pd.DataFrame({"time": times, "price_eur_mwh": np.arange(24.0) + 50})
    with pd.ExcelWriter(raw, engine="openpyxl") as book:
        total = pd.DataFrame({"time": ["Total"], "price_eur_mwh": [666]})
        pd.concat([table[:12], total]).to_excel(book, sheet_name="Morning", index=False)
        table[12:].to_excel(book, sheet_name="Evening", index=False, startrow=2)
        table.set_axis(["when", "load"], axis=1).to_excel(book, sheet_name="Load", index=False)
    series = prices(saved(raw.getvalue()), notices := [], timezone="UTC")
    assert 1000 * series.values == pytest.approx(table["price_eur_mwh"])
    said = " ".join(notices)
    assert all(
        part in said for part in ("Evening is joined", "Load has other", "line 14 has no time")
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "name", ["Määrä", "£/kWh", "Temp °F", "p€ss§wörd!", "Pris (øre/kWh)", "1\u00a0001"]
)
def test_text_with_few_letters_is_decoded_rightly(encoding, name):
    for rows in (0, 2000):
        text = f"time;{name}\n" + "2023-01-16 00:00;1,5\n" * rows
        assert decoded("", text.encode(encoding)) == text
