"""Who reaches the page of a real service. Other loopback addresses stand for other computers."""

import json
import os
import socket
import stat
import sys
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import httpx
import pytest
import yaml

from heatshift import HeatshiftError
from heatshift.service.ui.access import Access

from peers import Peers, free_port
from support import ROOT

OFFLINE = ["tariff.kind=fixed", "tariff.price_per_kwh=0.3", "service.weather_source=own"]
PRIVATE_ROUTES = "", "status.json", "metrics", "plotly.js"
# The command, but it takes 127.0.0.2 for an address on the network. So no test listens there.
ON_THE_NETWORK = (
    "import heatshift.cli, heatshift.service.ui.access as access;"
    "access.is_loopback = lambda host: host == '127.0.0.1'; heatshift.cli.main()"
)


def serve_on_the_network(peers):
    """A service whose plant is missing, so that it has an alarm to keep to itself."""
    options = ["--plant", f"ipc://{peers.folder}/none", "--state", peers.folder / "state"]
    options += [f"--set={setting}" for setting in [*OFFLINE, "service.timeout_s=0.1"]]
    return peers.run(
        sys.executable, "-c", ON_THE_NETWORK, "serve", *options, "--http=127.0.0.2:0", "--json"
    )


def visitor(page, address="127.0.0.3"):
    transport = httpx.HTTPTransport(local_address=address)
    return httpx.Client(base_url=page, transport=transport, trust_env=False, timeout=20)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with closing(Peers(tmp_path_factory.mktemp("access"))) as peers:
        service = serve_on_the_network(peers)
        service.page = service.announcement["status"]
        service.token_file = peers.folder / "state" / "api-token"
        service.token = service.token_file.read_text().strip()
        yield service


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Authorization": "Bearer"},
        {"Authorization": "Bearer wröng".encode()},
        {"Cookie": "heatshift=; ;"},
        {"Host": "localhost", "X-Forwarded-For": "127.0.0.1"},
    ],
)
def test_beyond_loopback_a_stranger_gets_only_the_login(service, headers):
    with visitor(service.page) as stranger:
        for route in PRIVATE_ROUTES:
            reply = stranger.get(route, headers=headers)
            assert (reply.status_code, 'name="token"' in reply.text) == (401, True)


def test_the_token_is_private_and_opens_every_route_as_a_bearer(service):
    assert stat.S_IMODE(service.token_file.stat().st_mode) == 0o600
    for route in PRIVATE_ROUTES:
        reply = service.get(route, headers={"Authorization": f"Bearer {service.token}"})
        assert (reply.status_code, service.token in reply.text) == (200, False)
    assert str(service.token_file) in service.log
    assert service.token not in service.log + json.dumps(service.announcement)


def test_a_login_sets_a_cookie_that_is_not_the_token(service):
    with visitor(service.page) as phone:
        wrong = phone.post("login", data={"token": service.token[:-1]})
        assert (wrong.status_code, "not the token" in wrong.text) == (401, True)
        assert not phone.cookies
        right = phone.post("login", data={"token": f"{service.token} "}, follow_redirects=True)
        assert "The plan" in right.text
        cookie = right.history[0].headers["Set-Cookie"]
        assert ("HttpOnly" in cookie, service.token in cookie) == (True, False)
        assert phone.get("status.json").json()["version"] == 1
    assert service.token not in service.log


def test_the_health_check_tells_a_stranger_whether_but_not_why(service):
    bearer = {"Authorization": f"Bearer {service.token}"}
    assert "plant" in " ".join(service.get("health", headers=bearer).json()["reasons"])
    reply = service.get("health")
    assert reply.status_code == 503
    assert reply.json() == {"ok": False, "reasons": ["Log in to see why."]}


@pytest.mark.parametrize(
    ("count", "sent"),
    [
        (60, ""),
        (300, "GET /health HTTP/1.1\r\nHost: sl"),
        (120, "POST /login HTTP/1.1\r\nContent-Length: 900\r\n\r\ntok"),
        (4, "GET /plotly.js HTTP/1.1\r\nAuthorization: Bearer {token}\r\n\r\n" * 20),
    ],
    ids=["idle", "slow headers", "slow bodies", "replies unread"],
)
def test_connections_that_stall_keep_nobody_else_waiting(service, count, sent):
    place = "127.0.0.2", urlsplit(service.page).port
    with ExitStack() as stack:
        other = stack.enter_context(socket.create_connection(place, 20, ("127.0.0.4", 0)))
        for _ in range(count):
            stalled = stack.enter_context(socket.create_connection(place, 20, ("127.0.0.3", 0)))
            stalled.sendall(sent.format(token=service.token).encode())
        checker = stack.enter_context(visitor(service.page))
        for _ in range(20):  # the connections take turns, so unread replies pile up meanwhile
            assert checker.get("health").json()["ok"] is False
        other.sendall(b"GET /health HTTP/1.1\r\n\r\n")
        assert other.recv(12) == b"HTTP/1.1 503"


def test_a_login_outlasts_a_restart_and_ends_when_the_token_is_removed(tmp_path):
    first, file = Access("0.0.0.0", tmp_path), tmp_path / "api-token"
    request = {"HTTP_COOKIE": f"other=1; {first.log_in(file.read_text()).partition(';')[0]}"}
    assert not Access("::", tmp_path).lacks_login(request)
    file.write_text("\n")
    renewed = Access("0.0.0.0", tmp_path)
    assert (renewed.lacks_login(request), renewed.log_in("")) == (True, None)
    assert renewed.log_in(file.read_text())


def test_a_token_that_cannot_be_stored_closes_the_page_and_stops_nothing(tmp_path, caplog):
    assert Access("0.0.0.0", tmp_path / "missing").lacks_login({})
    assert "Nobody can log in" in caplog.text


def test_an_ingress_is_an_ip_address(tmp_path):
    with pytest.raises(HeatshiftError, match="--ingress takes an IP address"):
        Access("0.0.0.0", tmp_path, "")


def test_the_add_on_admits_only_the_supervisor_and_keeps_its_files_private(ha, peers, tmp_path):
    add_on, data = ROOT / "deploy" / "add-on", tmp_path / "data"
    options = yaml.safe_load((add_on / "config.yaml").read_text())["options"]
    options |= (answers := {"safeguard": True, "heat_pump": "none", "buffer_l": 0})
    options["settings"] = [*OFFLINE, "service.home_assistant_url=http://me:hunter2@127.0.0.1:1"]
    options["notify"] = ["json://me:hunter2@127.0.0.1:1"]
    ha.report("sensor.room", 21, "°C")
    as_released = {
        "options.json": json.dumps(options),
        "answers.json": json.dumps(answers),
        "notify.txt": "",
        "home/house.toml": "",
        "home/unit.toml": f'[home_assistant]\nurl = "{ha.url}"\ntoken_file = "../token"\n'
        '[read]\nzone_temp_c = { entity = "sensor.room" }\n',
    }
    for name, text in as_released.items():
        (data / name).parent.mkdir(0o755, exist_ok=True)
        (data / name).write_text(text)
        (data / name).chmod(0o644)
    page, token = f"127.0.0.1:{free_port()}", ha.token_file.read_text().strip()
    arguments = add_on / "start.py", data, ha.url, page, "127.0.0.2"
    running = peers.run(sys.executable, *arguments, env=os.environ | {"SUPERVISOR_TOKEN": token})
    assert any("Its status is at" in line for line in running.process.stdout), running.log
    for address, status in ("127.0.0.2", 200), ("127.0.0.1", 403), ("127.0.0.3", 403):
        with visitor(f"http://{page}", address) as client:
            headers = {"Host": "homeassistant.local", "X-Forwarded-For": "127.0.0.2"}
            for sent in headers, {}:
                assert {client.get(r, headers=sent).status_code for r in PRIVATE_ROUTES} == {status}
    assert [path for path in (data, *data.rglob("*")) if path.stat().st_mode & 0o077] == []
    assert running.stop() == 0
    assert "Starting: heatshift serve" in running.log
    assert ("hunter2" in running.log, token in running.log) == (False, False)
