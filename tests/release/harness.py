"""Run heatshift on a release's files, through the command line, sockets and the public API."""

import json
import lzma
import multiprocessing
import os
import shutil
import sqlite3
import sys
import tempfile
import threading
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import pytest
import zmq

from building import Measurement
from heatshift.cli import main
from plant_link import Reading

from support import eventually, run_command, serving

HERE = Path(__file__).parent
ANY_PORT = "tcp://127.0.0.1:*"
FILES = ("--prices=prices.csv", "--weather=weather.csv")


def of_release(commit):
    """Marks a test whose `stored` files are those of this release."""
    return pytest.mark.parametrize("release", [commit])


def read_json(path):
    return json.loads(path.read_text("utf-8"))


def write_json(path, content):
    path.write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", "utf-8")


def unpacked(release, folder):
    """A copy of a release's files, as that release left them."""
    shutil.copytree(release, folder, dirs_exist_ok=True)
    for packed in folder.rglob("*.xz"):
        packed.with_suffix("").write_bytes(lzma.decompress(packed.read_bytes()))
        packed.unlink()
    return folder


def leaves(tree, path=""):
    """Nested objects as one, with dots in its keys."""
    if not isinstance(tree, dict) or not tree:
        return {path: tree}
    found = {}
    for key, value in tree.items():
        found |= leaves(value, f"{path}.{key}" if path else key)
    return found


def lost(old, new, path=""):
    """The places at which `new` lacks something of `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        pairs = [(key, value, new.get(key, "lost")) for key, value in old.items()]
    elif isinstance(old, list) and isinstance(new, list | tuple) and len(old) == len(new):
        pairs = zip(range(len(old)), old, new, strict=True)
    else:
        return [] if old == new else [f"{path}: {old!r} became {new!r}"]
    return [text for key, a, b in pairs for text in lost(a, b, f"{path}.{key}")]


def printed(*words, cwd, env=None):
    """The JSON of a command that succeeds."""
    done = run_command(*words, "--json", cwd=cwd, env=env)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@cache
def _fork_server():
    run_command("--help")  # it starts the server, with the slow imports done
    return multiprocessing.get_context("forkserver")


def _run(words, folder, environment, streams):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(streams, start=1):
        os.dup2(os.open(path, os.O_WRONLY), number)
    sys.argv = ["heatshift", *words]
    main()


@contextmanager
def daemon(*words, cwd, kill=False):
    """Yields the JSON with which a command announces itself, and then stops or kills it."""
    with tempfile.TemporaryDirectory() as folder:
        out, errors = streams = [Path(folder, name) for name in ("stdout", "stderr")]
        for stream in streams:
            stream.touch()
        given = [*map(str, words), "--json"], cwd, dict(os.environ), streams
        (process := _fork_server().Process(target=_run, args=given)).start()
        try:
            eventually(lambda: out.read_text().endswith("\n") or not process.is_alive())
            assert out.read_text(), errors.read_text()
            yield read_json(out)
        finally:
            if not kill:
                process.terminate()
                process.join(40)
            process.kill()
            process.join()


def exchange(address, requests):
    """The replies to requests that a plain REQ socket sends."""
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.connect(address)
        replies = []
        for request in requests:
            socket.send_json(request)
            replies.append(socket.recv_json())
        return replies


def rows(state, query):
    with closing(sqlite3.connect(state / "heatshift.db")) as connection:
        return connection.execute(query).fetchall()


def memory(state):
    return {name: json.loads(text) for name, text in rows(state, "SELECT name, value FROM memory")}


class StillPlant:
    """A plant whose simulated clock stands still, so that the service's cycles can be counted."""

    def __init__(self, description, measurement):
        self.description, self.measurement = description, measurement
        self.applied, self.releases = [], 0

    def describe(self):
        return self.description

    def measure(self):
        return Reading(self.measurement)

    def apply(self, setpoint, hold_s):
        self.applied.append({k: v for k, v in vars(setpoint).items() if v is not None})
        return self.measure()

    def release(self):
        self.releases += 1


def plant_of(folder, home, moment="at_the_stop", later_s=0, **readings):
    """The plant of a stored service, `at_the_stop` or `an_hour_later`."""
    stored = read_json(folder / "service" / home / "readings.json")
    time = datetime.fromisoformat(stored[moment]["time"]) + timedelta(seconds=later_s)
    measurement = Measurement(**stored[moment] | {"time": time})
    return StillPlant(stored["description"], replace(measurement, **readings))


class Service:
    def __init__(self, state):
        self.state, self.announced = state, None

    def get(self, route):
        address = self.announced["status"].rstrip("/") + route
        return httpx.get(address, trust_env=False, timeout=30)

    @property
    def status(self):
        return self.get("/status.json").json()

    def count(self, table):
        return rows(self.state, f"SELECT count(*) FROM {table}")[0][0]

    def wait_for_a_cycle(self):
        """Each cycle records a reading. Of three, the second is one that began and ended now."""
        before = self.count("measurements")
        eventually(lambda: self.count("measurements") >= before + 3)


@contextmanager
def service_on(folder, home, plant, *words):
    """`heatshift serve` on a home's state, from its first cycle until it is killed."""
    service = Service(folder / "service" / home)
    with serving(plant) as address:
        options = "--plant", address, "--state", home, "--http", 0, "--set=service.poll_s=0.1"
        words = "serve", f"{home}.toml", *FILES, *options, *words
        with daemon(*words, cwd=folder / "service", kill=True) as service.announced:
            service.wait_for_a_cycle()
            yield service


class _Prices(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        self.send_response(200 if self.server.body else 404)
        self.send_header("Content-Length", len(self.server.body))
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *_):
        pass


def fetched(folder, body=b""):
    """What `heatshift fetch` prints, and the requests that it made of a mock that serves `body`.

    The cache's key holds the service's address, which must not change with the mock's port. So the
    address is a reserved name, and the mock is the proxy for it.
    """
    with ThreadingHTTPServer(("127.0.0.1", 0), _Prices) as mock:
        mock.asked, mock.body = [], body
        env = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")} | {
            "http_proxy": f"http://127.0.0.1:{mock.server_port}",
            "HEATSHIFT_ENERGY_CHARTS_URL": "http://prices.invalid/price",
            "XDG_CACHE_HOME": str(folder / "cache"),
        }
        (thread := threading.Thread(target=mock.serve_forever, args=(0.01,))).start()
        try:
            return printed("fetch", "--year=2023", "--out=fetched", cwd=folder, env=env), mock.asked
        finally:
            mock.shutdown()
            thread.join()
