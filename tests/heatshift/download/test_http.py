"""Retries, waits and limits, against a server on loopback."""

import time
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest

from heatshift.download import http
from heatshift.download.http import Http, Request, ServiceError

from mock_prices import a_day, energy_charts


def test_transient_faults_are_retried_with_doubling_waits(server, client, waits):
    cut_short = (200, "{", ("Content-Length", 500))
    server.replies["ENERGY_CHARTS"] = [(503, ""), (None, ""), cut_short, (502, ""), energy_charts]
    assert len(a_day(client).values) == 24
    assert waits == [1, 2, 4, 8]


def test_retry_after_is_obeyed_as_seconds_or_a_date_and_a_long_one_ends_it(server, client, waits):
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
    ("limit", "waited", "words"),
    [
        ("Minutely", [60] * 4, "it limits requests"),
        ("Hourly", [], "wait of 60 minutes"),
        ("Daily", [], "wait of 1,440 minutes"),
    ],
)
def test_a_limit_that_only_the_text_names_is_waited_for(server, waits, limit, waited, words):
    server.replies["it"] = [(429, f'{{"error": true, "reason": "{limit} limit exceeded"}}')]
    with pytest.raises(ServiceError, match=words):
        Http(sleep=waits.append).get(Request("It", f"{server.url}/it", {}))
    assert waits == waited
