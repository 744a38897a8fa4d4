"""A service that is down is not taken for one that has no data."""

import pytest

from heatshift.download.http import ServiceError

from mock_prices import a_day
from support import FRANKFURT, START_S, a44, run_command

DAY = START_S, START_S + 86_400
OUTAGES = [
    (404, ""),
    (404, '{"detail": "Not Found"}'),
    (302, ""),
    (200, "<!DOCTYPE html><html><body>Back soon</body></html>"),
]
ASKED = {
    "ENTSOE": lambda client: a_day(client, "entsoe"),
    "ENERGY_CHARTS": a_day,
    "AWATTAR_DE": lambda client: a_day(client, "awattar"),
    "OPEN_METEO_ARCHIVE": lambda client: client.weather(FRANKFURT, *DAY, []),
    "OPEN_METEO_FORECAST": lambda client: client.weather_forecast(FRANKFURT, 1, 2, []),
    "OPEN_METEO_PREVIOUS_RUNS": lambda client: client.earlier_runs(FRANKFURT, *DAY),
}


@pytest.mark.parametrize("service", ASKED)
def test_a_reply_that_does_not_say_no_data_is_an_outage(server, client, service):
    empty = [(200, ""), (204, "")] * (service not in ("ENERGY_CHARTS", "AWATTAR_DE"))
    for reply in OUTAGES + empty:
        server.replies[service] = [reply]
        with pytest.raises(ServiceError, match=f"an outage: it answered with HTTP {reply[0]}"):
            ASKED[service](client)


def test_a_fault_of_a_gateway_is_tried_again(server, client):
    server.replies["ENTSOE"] = [(522, ""), (200, a44({1: 50}))]
    assert a_day(client, "entsoe").values[0] == 0.05


@pytest.mark.parametrize("before", [[], [(200, a44({1: 50}))]], ids=["whole", "midway"])
def test_fetch_names_an_outage_of_entsoe_and_saves_nothing(server, tmp_path, before):
    server.replies["ENTSOE"] = [*before, (404, "")]
    done = run_command("fetch", "--zone=DE-LU", "--year=2023", "--source=entsoe", cwd=tmp_path)
    assert (done.returncode, "ENTSO-E seems to have an outage" in done.stderr) == (2, True)
    assert ("zone" in done.stderr, list(tmp_path.iterdir())) == (False, [])


def test_the_service_names_an_outage_of_entsoe(server, peers, tmp_path):
    server.replies["ENTSOE"] = [(404, "")]
    plant = peers.heatshift("plant", "--bind", "tcp://127.0.0.1:*", "--start", "2023-01-09")
    sources = "--set=service.price_source=entsoe", "--set=service.weather_source=own"
    service = peers.serve(plant.announcement["address"], *sources, "--set=service.poll_s=0.2")
    status = service.status_when(lambda s: "price_service" in [a["name"] for a in s["alarms"]])
    assert "ENTSO-E seems to have an outage" in str(status["alarms"])
