"""The client, against a server on loopback that replays samples and errors."""

import logging
from dataclasses import replace

import pytest

from heatshift import HeatshiftError
from heatshift.errors import NoDataError

from mock_prices import a_day, energy_charts, seconds
from support import FRANKFURT, START_S, TOKEN, a44, sample

DAY_S = 86_400

NO_DATA = (
    "<Acknowledgement_MarketDocument><Reason><code>999</code><text>No matching data found"
    "</text></Reason></Acknowledgement_MarketDocument>"
)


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
def test_each_price_service_is_asked_for_the_period_and_its_reply_is_read(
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


def test_a_partial_reply_gives_a_notice_and_only_a_whole_old_one_is_cached(server, client, waits):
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
    server.replies["ENTSOE"], messages = [reply], ""
    with caplog.at_level(logging.DEBUG):
        try:
            client.prices("entsoe", "FR", START_S, START_S + 6 * 3600, [])
        except HeatshiftError as error:
            messages = str(error)
    kept = "".join(path.read_text() for path in tmp_path.rglob("*.json"))
    assert messages or kept
    assert TOKEN not in messages + kept + caplog.text
