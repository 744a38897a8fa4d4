"""The clients, against a server on loopback that replays samples and errors."""

import json
import logging
import shlex
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import numpy as np
import pandas as pd
import pytest

from heatshift import HeatshiftError
from heatshift.download import http
from heatshift.download.client import Client, DownloadCache
from heatshift.download.http import Http, Request, ServiceError
from heatshift.errors import NoDataError

from support import FRANKFURT, START_S, TOKEN, a44, run_command, sample

DAY_S = 86_400
NO_DATA = (
    "<Acknowledgement_MarketDocument><Reason><code>999</code><text>No matching data found"
    "</text></Reason></Acknowledgement_MarketDocument>"
)


@pytest.fixture
def waits():
    return []


@pytest.fixture
def client(waits, tmp_path):
    return Client(Http(sleep=waits.append), DownloadCache(tmp_path / "cache"))


def seconds(text):
    return int(pd.Timestamp(text).timestamp())


def energy_charts(query, hours=None):
    times = list(range(seconds(query["start"]), seconds(query["end"]) + 1, 3600))[:hours]
    prices = [80 + 40 * np.sin(time / 6875) for time in times]
    return 200, json.dumps({"unix_seconds": times, "price": prices, "unit": "EUR / MWh"})


def open_meteo(query):
    times = pd.date_range(query["start_date"], f"{query['end_date']} 23:00", freq="h")
    hourly = {
        "time": times.strftime("%Y-%m-%dT%H:%M").tolist(),
        "temperature_2m": [3.0] * len(times),
        "shortwave_radiation": times.hour.tolist(),
    }
    return 200, json.dumps({"utc_offset_seconds": 0, "hourly": hourly})


def a_day(client, source="energy-charts", notices=None):
    said = [] if notices is None else notices
    return client.prices(source, "DE-LU", START_S, START_S + DAY_S, said)[0].per_kwh


@pytest.mark.parametrize(
    ("source", "service", "zone", "name", "start", "hours", "first", "asked"),
    [
        (
            "energy-charts",
            "ENERGY_CHARTS",
            "DE-LU",
            "energycharts_api_price_2024.json",
            "2024-12-09T23:00Z",
            48,
            92.85,
            {"bzn": "DE-LU", "end": "2024-12-11T23:00Z"},
        ),
        (
            "awattar",
            "AWATTAR_AT",
            "AT",
            "awattar_at_2025-03-30.json",
            "2025-03-29T23:00Z",
            23,
            46.22,
            {"end": "1743372000000"},
        ),
        (
            "entsoe",
            "ENTSOE",
            "DE-LU",
            "entsoe_a44_delu_15min_two_sequences_2026.xml",
            "2026-02-01T23:00Z",
            48,
            100.41,
            {"securityToken": TOKEN, "periodEnd": "202602032300"},
        ),
    ],
)
def test_each_price_service(
    server, client, source, service, zone, name, start, hours, first, asked
):
    server.replies[service], notices = [(200, sample(name).read_bytes())], []
    span_s = seconds(start), seconds(start) + 3600 * hours
    prices, currency = client.prices(source, zone, *span_s, notices)
    assert (prices.per_kwh.start_s, prices.per_kwh.end_s) == span_s
    assert (1000 * prices.per_kwh.values[0], currency, notices) == (pytest.approx(first), "EUR", [])
    assert asked.items() <= server.asked[0].items()


def test_the_weather_forecast_is_never_cached(server, client):
    body = sample("openmeteo_forecast_berlin_tz.json").read_bytes()
    server.replies["OPEN_METEO_FORECAST"] = [(200, body)]
    for _ in range(2):
        assert client.weather_forecast(FRANKFURT, 1, 2, []).temp_c.values[0] == 3.2
    assert [query["forecast_days"] for query in server.asked] == ["2", "2"]


def test_passing_faults_are_retried_with_doubling_waits(server, client, waits):
    cut_short = (200, "{", ("Content-Length", 500))
    server.replies["ENERGY_CHARTS"] = [(503, ""), (None, ""), cut_short, (502, ""), energy_charts]
    assert len(a_day(client).values) == 24
    assert waits == [1, 2, 4, 8]


def test_retry_after_is_kept_as_seconds_or_a_date_and_a_long_one_ends_it(server, client, waits):
    soon = format_datetime(datetime.now(UTC) + timedelta(seconds=100), usegmt=True)
    limited = [(429, "", ("Retry-After", value)) for value in ("7", soon, "later", "600")]
    server.replies["ENERGY_CHARTS"] = limited
    with pytest.raises(ServiceError, match="HTTP 429, and asks for a wait of 10 minutes"):
        a_day(client)
    assert waits == pytest.approx([7, 90, 30], abs=10)
    assert waits[0] == 7


def test_a_service_that_hangs_is_given_up(server, waits):
    server.replies["slow"] = [lambda query: (time.sleep(0.3), "")]
    with pytest.raises(ServiceError, match=r"did not answer within 0.05 s, 5 times"):
        Http(sleep=waits.append).get(Request("It", f"{server.url}/slow", {}, timeout_s=0.05))


def test_a_reply_without_end_is_cut_off(server, client, monkeypatch):
    monkeypatch.setattr(http, "MAX_REPLY_BYTES", 100)
    server.replies["ENERGY_CHARTS"] = [energy_charts]
    with pytest.raises(ServiceError, match="sent over"):
        a_day(client)


@pytest.mark.parametrize(
    ("source", "service", "reply"),
    [
        ("energy-charts", "ENERGY_CHARTS", (404, "no content available")),
        ("energy-charts", "ENERGY_CHARTS", (200, '{"unix_seconds": [], "price": []}')),
        (
            "energy-charts",
            "ENERGY_CHARTS",
            (200, '{"unix_seconds": [1672617600], "price": [null]}'),
        ),
        ("energy-charts", "ENERGY_CHARTS", (200, "")),
        ("awattar", "AWATTAR_DE", (200, '{"object": "list", "data": []}')),
        ("entsoe", "ENTSOE", (200, NO_DATA)),
        ("entsoe", "ENTSOE", (400, NO_DATA)),
    ],
)
def test_an_empty_reply_is_no_data(server, client, source, service, reply):
    server.replies[service] = [reply]
    with pytest.raises(NoDataError, match="has no prices of DE-LU from 2023-01-02"):
        a_day(client, source)
    assert len(server.asked) == 1


def test_a_partial_reply_is_said_to_be_so_and_only_a_whole_old_one_is_cached(server, client, waits):
    server.replies["ENERGY_CHARTS"], notices = [lambda q: energy_charts(q, 10), energy_charts], []
    assert len(a_day(client, notices=notices).values) == 10
    assert notices[0].endswith("only from 2023-01-02 00:00 UTC to 2023-01-02 10:00 UTC.")
    a_day(replace(client, clock=lambda: START_S + 2 * DAY_S))
    assert [len(a_day(client).values) for _ in range(3)] == [24] * 3
    assert len(server.asked) == 3
    assert waits == pytest.approx([30, 30], abs=10)  # two requests a minute


def test_a_damaged_cache_costs_only_a_download(server, client, tmp_path):
    server.replies["ENERGY_CHARTS"] = [energy_charts]
    a_day(client)
    (stored,) = (tmp_path / "cache").iterdir()
    for damage in ("{", '{"format_version": 1, "body": "{"}'):
        stored.write_text(damage)
        assert len(a_day(client).values) == 24
    assert len(server.asked) == 3


def test_entsoe_is_asked_for_a_year_in_parts(server, client):
    server.replies["ENTSOE"] = [(200, a44({1: 50})), (200, NO_DATA)]
    client.prices("entsoe", "FR", START_S, START_S + 365 * DAY_S, [])
    starts, ends = ([query[key] for query in server.asked] for key in ("periodStart", "periodEnd"))
    assert (len(starts), starts[1:], ends[-1]) == (8, ends[:-1], "202401020000")


@pytest.mark.parametrize(
    "reply",
    [
        (401, f"bad token {TOKEN}"),
        (400, f"<Reason><text>Bad request: securityToken={TOKEN}</text></Reason>"),
        (302, "", ("Location", "/elsewhere")),
        (None, ""),
        (200, a44({1: 50}).replace("<curveType>", f"<mRID>{TOKEN}</mRID><curveType>")),
    ],
)
def test_the_token_is_in_no_message_log_or_cache(server, client, caplog, tmp_path, reply):
    server.replies["ENTSOE"], said = [reply], ""
    with caplog.at_level(logging.DEBUG):
        try:
            client.prices("entsoe", "FR", START_S, START_S + 6 * 3600, [])
        except HeatshiftError as error:
            said = str(error)
    kept = "".join(path.read_text() for path in tmp_path.rglob("*.json"))
    assert said or kept
    assert TOKEN not in said + kept + caplog.text


def test_from_nothing_to_a_run_in_two_commands(server, tmp_path):
    server.replies = {"ENERGY_CHARTS": [energy_charts], "OPEN_METEO_ARCHIVE": [open_meteo]}
    order = ["fetch", "--zone", "at", "--lat", "48.2", "--lon", "16.4", "--year", "2023"]
    done = run_command(*order, "--out", "my data", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "SMARD.de, CC BY 4.0" in done.stdout
    assert "Open-Meteo.com, CC BY 4.0" in done.stdout
    prices, weather = (pd.read_csv(path) for path in sorted((tmp_path / "my data").iterdir()))
    assert len(prices) == len(weather) == 8760
    assert weather["ghi_w_m2"].tolist()[-3:] == [22, 23, 0]  # each is for the hour before
    command = shlex.split(done.stdout.splitlines()[-1])
    run = run_command(*command[1:], "--days=1", "--no-baseline", "--json", cwd=tmp_path)
    site = json.loads(run.stdout)["scenario"]["site"]
    assert list(site.values()) == [48.2, 16.4, "Europe/Vienna", "AT"]
    assert (
        json.loads(run_command(*order, "--json", cwd=tmp_path).stdout)["prices"]
        == "prices_AT_2023.csv"
    )
    assert len(server.asked) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--lat=1", "--lon=1"], "HTTP 400 (Latitude is wet)"),
        (["--lat=95", "--lon=1"], "give both --lat"),
        (["--zone=DE-LU&x=1"], "is not known; choose from AT"),
        (["--source=entsoe"], "environment variable ENTSOE_TOKEN"),
    ],
)
def test_a_fetch_that_fails_says_why_and_writes_nothing(
    server, tmp_path, monkeypatch, options, message
):
    monkeypatch.delenv("ENTSOE_TOKEN")
    refusal = 400, '{"error": true, "reason": "Latitude is wet"}'
    server.replies = {"ENERGY_CHARTS": [energy_charts], "OPEN_METEO_ARCHIVE": [refusal]}
    done = run_command("fetch", "--year=2023", *options, cwd=tmp_path)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert message in done.stderr
