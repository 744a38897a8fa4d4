import signal
import threading
from contextlib import closing, nullcontext
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from heatshift.download import endpoints
from plant_sim.plant import SimulatedPlant

from browser import phone  # noqa: F401
from home_assistant import ha, instance  # noqa: F401
from peers import Peers
from support import TOKEN, FakeTime, winter, write_files

# A shell starts background jobs with Ctrl-C ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
    for name in endpoints._ADDRESSES:  # no test reaches a real service by mistake
        monkeypatch.setenv(f"HEATSHIFT_{name}_URL", "nowhere")


@pytest.fixture
def clock(monkeypatch):
    """The wall clock of every plant, bridge and service in this process."""
    monkeypatch.setattr("plant_link.clock.time", fake := FakeTime())
    return fake


@pytest.fixture
def files(tmp_path):
    """Six made-up winter days from 2 January 2023."""
    return write_files(winter(6), tmp_path / "data")


@pytest.fixture
def plant_in_process(monkeypatch):
    """For tests that are not about the link, which gives the same numbers more slowly."""
    monkeypatch.setattr(
        "heatshift.simulation.session.plant_process", lambda spec: nullcontext(SimulatedPlant(spec))
    )


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        self.server.asked.append(query := dict(parse_qsl(address.query)))
        replies = self.server.replies[address.path.strip("/")]
        reply = replies.pop(0) if len(replies) > 1 else replies[0]
        status, body, *headers = reply(query) if callable(reply) else reply
        if status is None:
            return  # the connection closes with no answer
        raw = body if isinstance(body, bytes) else body.encode()
        self.send_response(status)
        for name, value in ({"Content-Length": len(raw)} | dict(headers)).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(raw)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    """`replies` has a list for each service, whose last entry repeats."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.replies = [], {}
        server.url = f"http://127.0.0.1:{server.server_port}"
        for name in endpoints._ADDRESSES:
            monkeypatch.setenv(f"HEATSHIFT_{name}_URL", f"{server.url}/{name}")
        monkeypatch.setenv("ENTSOE_TOKEN", TOKEN)
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


@pytest.fixture
def peers(tmp_path):
    with closing(Peers(tmp_path)) as started:
        yield started
