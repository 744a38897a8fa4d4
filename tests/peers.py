"""Real processes on loopback: heatshift's own commands, and a mosquitto broker."""

import json
import os
import shutil
import socket
import subprocess
from contextlib import contextmanager

import httpx

from support import COMMAND, eventually, lacking


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Daemon:
    """A child process, with its standard error in a log file."""

    def __init__(self, log, command, **options):
        self._log, self._first_line = log, None
        with log.open("a") as errors:
            self.process = subprocess.Popen(
                list(map(str, command)), stdout=subprocess.PIPE, stderr=errors, text=True, **options
            )

    @property
    def announcement(self):
        """The JSON object on the first line of its output. It waits for that line."""
        self._first_line = self._first_line or json.loads(self.process.stdout.readline() or "null")
        assert self._first_line, self.log
        return self._first_line

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path="status.json", **options):
        return httpx.get(self.announcement["status"] + path, trust_env=False, timeout=30, **options)

    def status_when(self, condition):
        return eventually(lambda: condition(status := self.get().json()) and status)

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()


class Peers:
    """The processes that one test starts. `close` kills them."""

    def __init__(self, folder):
        self.folder, self._started = folder, []

    def run(self, *command, **options):
        log = self.folder / f"{len(self._started)}.log"
        self._started.append(Daemon(log, command, **options))
        return self._started[-1]

    def heatshift(self, *arguments, **options):
        return self.run(*COMMAND, *arguments, "--json", **options)

    def serve(self, plant, *arguments, knows_house=True, **options):
        """By default it is told that the house is the standard one."""
        defaults = ["--plant", plant, "--state", self.folder / "state", "--http", 0]
        defaults += ["--set=house.heat_loss_kw_k=0.19"] * knows_house
        return self.heatshift("serve", *defaults, *arguments, **options)

    def mosquitto(self, port, *settings):
        path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
        if not (program := shutil.which("mosquitto", path=path)):
            lacking("needs mosquitto; on Debian, apt-get install mosquitto")
        lines = [f"listener {port} 127.0.0.1", *(settings or ["allow_anonymous true"])]
        lines += ["user root"] * (os.geteuid() == 0)  # or it could not read the test's files
        (config := self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        broker = self.run(program, "-c", config)
        eventually(lambda: " running" in broker.log or broker.process.poll() is not None)
        assert broker.process.poll() is None, broker.log
        return broker

    def close(self):
        for daemon in self._started:
            daemon.kill()


@contextmanager
def listening(broker):
    """Subscribe to every topic, and yield the last payload by topic and the connection."""
    from plant_link.bridge.mqtt import BrokerConnection

    payloads = {}
    connection = BrokerConnection(broker, ["#"], lambda m: payloads.update({m.topic: m.text}))
    connection.start(10)
    try:
        yield payloads, connection
    finally:
        connection.close()
