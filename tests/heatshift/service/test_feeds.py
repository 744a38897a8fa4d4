"""Prices and weather, from files and from web services that fail."""

import json
import logging
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecast import ForecastSettings
from forecast.forecaster import ModelForecaster
from forecast.registry import make_models
from heatshift import HeatshiftError
from heatshift.service.feeds.forecasts import ForecastWorker

from forecasting import sunny_days_are_cheap
from support import START_S, TOKEN, eventually, record_of, winter, write_csv, write_files

HOUR_S, DAY_S = 3600, 86_400

MIDNIGHT_S = START_S - HOUR_S

FETCHED = {"service.price_source": "awattar", "service.weather_source": "own", "data": {}}


def prices(*days):
    """aWATTar's reply. Each day is its number from 2 January, and its prices."""
    starts_s = {
        MIDNIGHT_S + DAY_S * n + HOUR_S * h: p for n, day in days for h, p in enumerate(day)
    }
    rows = [
        {"start_timestamp": 1000 * s, "end_timestamp": 1000 * (s + HOUR_S)}
        | {"marketprice": price, "unit": "Eur/MWh"}
        for s, price in starts_s.items()
    ]
    return 200, json.dumps({"object": "list", "data": rows})


def ordinary(level):
    return [level + hour for hour in range(24)]


def spot(plan):
    return [round(1000 * (price / 1.19 - 0.15)) for price in plan["price_per_kwh"]]


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr("heatshift.download.http.Http._wait", lambda *_: None)


def test_a_price_file_gives_nothing_away_before_its_publication(rig):
    rig.run(11.75)
    assert rig.column("SELECT max(time_s) FROM prices") == [START_S + 23 * 3600 - 900]
    assert rig.status["plan"]["is_published"] == [True] * 12 + [False] * 12
    rig.run(0.5)
    assert rig.status["plan"]["is_published"] == [True] * 24


def test_a_new_weather_file_is_noticed_at_once(rig, files):
    rig.run(0.25)
    write_files(winter(6).assign(temp_c=-9.0), files["weather"].parent)
    rig.step(60)
    assert rig.cycle.history.at("issued_temp_c", START_S + 7200) == -9


def test_failed_price_requests_back_off_until_the_real_prices_arrive(make, server, clock):
    today, times_s = (0, ordinary(100)), []

    def timed(reply):
        return lambda query: times_s.append(clock.time()) or reply

    failures = [prices(today, (-1, ordinary(300))), prices(), *[(503, "")] * 3]
    server.replies["AWATTAR_DE"] = list(map(timed, [*failures, prices(today, (1, ordinary(20)))]))
    clock.advance(17 * HOUR_S)
    rig = make().start(**FETCHED)
    rig.run(2, every_s=300)
    plan = rig.status["plan"]
    assert plan["is_published"] == [True] * 4 + [False] * 20
    assert spot(plan)[:4] == [120, 121, 122, 123]
    assert max(spot(plan)) < 200
    stored = rig.column(f"SELECT per_kwh FROM prices WHERE time_s = {MIDNIGHT_S - DAY_S}")
    assert stored == [0.3]
    assert list(rig.alarms) == ["price_service"]
    assert "503" in rig.alarms["price_service"]
    assert rig.status["mode"] == "controlling"

    rig.run(25 / 60, every_s=300)
    assert (np.diff(times_s[:6]) / 60).tolist() == [5, 10, 20, 40, 60]
    assert rig.column("SELECT cause FROM plans")[-1] == "new prices"
    assert rig.status["plan"]["is_published"] == [True] * 24
    assert spot(rig.status["plan"])[4:7] == [20, 21, 22]
    assert rig.alarms == {}
    asked = len(server.asked)
    rig.run(12)
    assert len(server.asked) == asked


def test_a_day_of_zeros_is_unpublished_and_three_zeros_are_prices(make, server, clock):
    today = ordinary(100)
    today[12:15] = [0, 0, 0]
    server.replies["AWATTAR_DE"] = [prices((0, today), (1, [0] * 24))]
    clock.advance(8.75 * HOUR_S)
    rig = make().start(**FETCHED)
    rig.run()
    assert "exactly zero" in rig.alarms["zero_prices"]
    assert spot(rig.status["plan"])[2:7] == [111, 0, 0, 0, 115]
    rig.run(4)
    assert rig.column("SELECT max(time_s) FROM prices") == [MIDNIGHT_S + DAY_S - 900]
    assert sum(rig.status["plan"]["is_published"]) == 11
    assert min(spot(rig.status["plan"])[11:20]) > 50


def test_a_service_that_asks_for_a_wait_gets_it(make, server):
    server.replies["AWATTAR_DE"] = [(429, "", ("Retry-After", "7200"))]
    make().start(**FETCHED).run(3.75)
    assert len(server.asked) == 2


def test_with_no_prices_and_no_forecast_at_all_the_house_stays_warm(make, server):
    server.replies |= {"AWATTAR_DE": [(None, "")], "OPEN_METEO_FORECAST": [(200, "<html>")]}
    rig = make().start(**FETCHED | {"service.weather_source": "open-meteo"})
    rig.run(30, every_s=3600)
    assert rig.alarms.keys() == {"price_service", "weather_service"}
    assert not any(rig.status["plan"]["is_published"])
    assert (rig.status["mode"], rig.status["costs"]) == ("controlling", None)
    assert min(rig.unit.zone_temps_c) > 19.8


def test_a_weather_forecast_is_corrected_by_the_sensor_and_serves_through_an_outage(make, server):
    times = pd.date_range("2023-01-01", periods=96, freq="h")
    hourly = {"time": times.strftime("%Y-%m-%dT%H:%M").tolist()}
    hourly |= {"temperature_2m": [-8.0] * 96, "shortwave_radiation": [0] * 96}
    reply = json.dumps({"utc_offset_seconds": 0, "hourly": hourly})
    server.replies["OPEN_METEO_FORECAST"] = [(200, reply), (503, "")]
    rig = make()
    rig.unit.false_readings = {"outdoor_temp_c": -2.0}
    rig.start(**{"service.weather_source": "open-meteo", "data.weather": []}).run(5)
    expected_c = -8 + 6 * np.exp(-(np.arange(24) + 0.5) / 12)
    assert rig.status["plan"]["outdoor_temp_c"] == pytest.approx(expected_c, abs=0.06)
    assert (list(rig.alarms), rig.status["forecasts"]["temperature"]) == (
        ["weather_service"],
        "service",
    )


def test_a_fetch_and_a_fit_that_hang_delay_no_setpoint(make, server, monkeypatch):
    over, hanging, quick = threading.Event(), [], ForecastWorker.__call__

    def hang(*_):
        hanging.append(threading.current_thread())
        over.wait()
        return 503, ""

    def fit(self, now_s):
        return quick(self, now_s) if threading.current_thread().name != "forecasts" else hang()

    server.replies["AWATTAR_DE"] = [hang]
    monkeypatch.setattr(ForecastWorker, "__call__", fit)
    rig = make().start(threaded=True, **FETCHED)
    try:
        rig.run()
        eventually(lambda: len(hanging) == 2)
        rig.run(20, every_s=3600)
        assert len(rig.unit.applied) == 21
        assert all(setpoint.hp_heat_kw is not None for _, setpoint, _ in rig.unit.applied)
    finally:
        rig.cycle.background.stop()
        over.set()
        for thread in hanging:
            thread.join()


def test_the_token_is_in_no_log_page_or_record(make, server, caplog):
    caplog.set_level(logging.DEBUG)
    server.replies["ENTSOE"] = [(400, f"<text>What is {TOKEN}?</text>"), (401, TOKEN), (None, "")]
    rig, shown = make().start(**FETCHED | {"service.price_source": "entsoe"}), ""
    for _ in range(3):
        rig.step(1200)
        shown += json.dumps(rig.status)
    assert server.asked[0]["securityToken"] == TOKEN
    assert "refused the token" in shown
    kept = b"".join(path.read_bytes() for path in rig.folder.iterdir())
    assert TOKEN not in shown + caplog.text + kept.decode("latin-1")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"site.country": "DK"}, "data.zone"),
        ({"data": {"zone": "FR"}}, "aWATTar has only"),
    ],
)
def test_a_source_that_cannot_work_is_refused_at_once(make, settings, words):
    with pytest.raises(HeatshiftError, match=words):
        make().start(**FETCHED | settings)


def test_own_models_take_over_when_files_end_and_forecast_as_in_a_simulation(make, clock, tmp_path):
    table = winter(70)
    clock.now_s = table.index[64 * 24].timestamp()
    rig = make({"run.start": "2023-03-07T00:00Z"}, files=write_files(table, tmp_path / "all"))
    rig.start(data=write_files(table[: 64 * 24 - 1], tmp_path / "old")).run()
    assert rig.status["forecasts"] == {
        "price": "combined",
        "temperature": "combined",
        "sun": "clear-sky index",
    }
    assert "Renew the price files" in rig.alarms["prices"]
    truth = record_of(table)
    info = truth.known_at(int(clock.time()))
    info = replace(info, price_per_kwh=info.price_per_kwh[: 64 * 24 - 1])
    models = make_models(ForecastSettings(), truth, 0)
    simulated = ModelForecaster(models.price, models.temperature, models.sun, 26)
    expected = 1000 * simulated.hourly(info, info.hour, 24)[0][:, 0]
    assert spot(rig.status["plan"]) == pytest.approx(expected, abs=3)


@pytest.mark.parametrize("timezone", ["Europe/Lisbon", "Europe/Helsinki"])
def test_the_markets_day_goes_by_central_european_time(make, server, clock, timezone):
    def published(query):
        days = (clock.time() - MIDNIGHT_S + 11 * HOUR_S) // DAY_S
        return prices(*((day, ordinary(100)) for day in range(-31, int(days) + 1)))

    server.replies["AWATTAR_DE"] = [published]
    rig = make(FETCHED | {"site.timezone": timezone, "data.zone": "DE-LU"}).start()
    rig.run(2)
    server.asked.clear()
    rig.run(24, every_s=1800)
    assert (len(server.asked), rig.column("SELECT name FROM alarms WHERE name = 'prices'")) == (
        1,
        [],
    )


def test_tomorrows_price_is_forecast_with_tomorrows_weather(make, clock, tmp_path):
    table, noons = sunny_days_are_cheap(winter(85)).assign(wind_m_s=3.0), []
    for ghi_w_m2 in (0, 500):
        table.loc[table.index[81 * 24 + 8 : 81 * 24 + 15], "ghi_w_m2"] = ghi_w_m2
        clock.now_s = table.index[80 * 24 + 11].timestamp() + ghi_w_m2
        files = write_files(table, tmp_path / f"files{ghi_w_m2}")
        write_csv(table.drop(columns="price_eur_mwh"), files["weather"])
        rig = make({"run.start": "2023-03-23T00:00Z"}, state=f"s{ghi_w_m2}", files=files).start()
        rig.run()
        noons.append(rig.status["plan"]["spot_per_kwh"][-1])
        assert rig.column("SELECT DISTINCT value FROM series WHERE name = 'issued_wind_m_s'") == [3]
    assert noons[1] < noons[0] - 0.1


def test_tomorrows_price_is_forecast_with_the_mean_weather_of_the_markets_places(
    make, server, clock, tmp_path
):
    table, noons = sunny_days_are_cheap(winter(85)), []
    files = write_files(table.assign(ghi_w_m2=0.0), tmp_path / "dark_at_the_site")

    def forecast(query):
        share = {"54.0": 0.5, "48.0": 1.5}[query["latitude"]]
        hourly = {
            "time": table.index.strftime("%Y-%m-%dT%H:%M").tolist(),
            "temperature_2m": table["temp_c"].tolist(),
            "shortwave_radiation": (share * table["ghi_w_m2"].shift(fill_value=0)).tolist(),
            "wind_speed_10m": [share * 18] * len(table),
        }
        return 200, json.dumps({"utc_offset_seconds": 0, "hourly": hourly})

    server.replies["OPEN_METEO_FORECAST"] = [forecast]
    settings = {"service.market_places": [[54, 9], [48, 11]]}
    for ghi_w_m2 in (0, 500):
        table.loc[table.index[81 * 24 + 8 : 81 * 24 + 15], "ghi_w_m2"] = ghi_w_m2
        clock.now_s = table.index[80 * 24 + 11].timestamp() + ghi_w_m2
        rig = make({"run.start": "2023-03-23T00:00Z"}, state=f"s{ghi_w_m2}", files=files)
        rig.start(**settings).run()
        noons.append(rig.status["plan"]["spot_per_kwh"][-1])
        stored = "SELECT DISTINCT round(value, 6) FROM series WHERE name = 'market_wind_m_s'"
        assert rig.column(stored) == [5]
    assert noons[1] < noons[0] - 0.1
    assert [query["past_days"] for query in server.asked] == ["92"] * 4

    server.replies["OPEN_METEO_FORECAST"] = [(503, "")]
    rig.run(7, every_s=1800)
    assert "service.market_places" in rig.alarms["market_weather"]
    assert rig.status["plan"]
