"""The soak test's parts: killable processes, a wrong clock, a lossy link and mock services."""

import json
import random
import socket
import struct
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import zmq

from forecast.information_set import GroundTruth, PublicationSchedule
from forecast.weather_service import SUN_ERRORS, TEMP_ERRORS_K, possible_ghi_w_m2
from plant_link.protocol import setpoint_from_json, setpoint_to_json

from faults import Fault, followed, misread_c

# The command, on a computer whose clock is off by the number in a file.
ON_A_WRONG_CLOCK = """
import mmap, struct, sys, time
file = open(sys.argv.pop(1), "r+b")
offset, real = mmap.mmap(file.fileno(), 8), time.time
time.time = lambda: real() + struct.unpack_from("d", offset)[0]
import heatshift.cli
heatshift.cli.main()
"""


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Daemon:
    """A process that can be killed and started again, with its log in a file."""

    def __init__(self, folder: Path, name: str, command: list, environment: dict | None = None):
        self.log, self._environment = folder / f"{name}.log", environment
        self._command, self.process = list(map(str, command)), None

    def start(self, wait: bool = False) -> dict:
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                self._command,
                stdout=subprocess.PIPE if wait else subprocess.DEVNULL,
                stderr=log,
                env=self._environment,
            )
        return json.loads(self.process.stdout.readline()) if wait else {}

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None


class WrongClock:
    """Runs heatshift with an offset on `time.time`, which can be changed from outside."""

    def __init__(self, path: Path):
        path.write_bytes(bytes(8))
        self._path, self.command = path, [sys.executable, "-c", ON_A_WRONG_CLOCK, path]

    def set(self, real_s: float) -> None:
        with self._path.open("r+b") as file:
            file.write(struct.pack("d", real_s))


class LossyLink(threading.Thread):
    """A proxy that forwards every request, and drops a share of the replies.

    It fakes dead sensors, and `faults` that give no error. `now` returns the hours since the start
    and the true irradiance.
    """

    def __init__(self, plant: str, seed: int, faults: list[Fault], now: Callable[[], tuple]):
        super().__init__(daemon=True)
        self._faults, self._now = faults, now
        context, self._random = zmq.Context(), random.Random(seed)
        self._front, self._back = context.socket(zmq.ROUTER), context.socket(zmq.DEALER)
        self._front.bind("tcp://127.0.0.1:*")
        self._back.connect(plant)
        self.address = self._front.last_endpoint.decode()
        self.loss_share, self.loses_all, self.lost = 0.02, False, 0
        self.dead: dict[str, object] = {}

    def run(self) -> None:
        while True:
            readable = zmq.select([self._front, self._back], [], [])[0]
            hour, ghi_w_m2 = self._now()
            if self._front in readable:
                *route, request = self._front.recv_multipart()
                if "setpoint" in (message := json.loads(request)):
                    sent = setpoint_from_json(message["setpoint"])
                    message["setpoint"] = setpoint_to_json(followed(self._faults, hour, sent))
                with suppress(zmq.Again):
                    self._back.send_multipart([*route, json.dumps(message).encode()], zmq.NOBLOCK)
            if self._back in readable:
                *route, reply = self._back.recv_multipart()
                if self.loses_all or self._random.random() < self.loss_share:
                    self.lost += 1
                    continue
                message = json.loads(reply)
                readings = message.get("measurement", {})
                if self._faults and (zone_c := readings.get("zone_temp_c")):
                    readings["zone_temp_c"] = misread_c(self._faults, hour, zone_c, ghi_w_m2)
                readings.update(self.dead)
                self._front.send_multipart([*route, json.dumps(message).encode()])


class MockServices(ThreadingHTTPServer):
    """aWATTar with what is published by now, and Open-Meteo with a medium service's errors."""

    def __init__(self, truth: GroundTruth, now_s: Callable[[], float], seed: int):
        super().__init__(("127.0.0.1", 0), _Handler)
        self._truth, self._now_s, self._seed, self.down = truth, now_s, seed, set()
        url = f"http://127.0.0.1:{self.server_port}"
        self.environment = {
            "HEATSHIFT_AWATTAR_DE_URL": f"{url}/prices",
            "HEATSHIFT_OPEN_METEO_FORECAST_URL": f"{url}/weather",
        }
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def handle_error(self, *_: object) -> None:
        """The service is killed in the middle of requests."""

    def prices(self, query: dict) -> dict:
        known_s = PublicationSchedule(ZoneInfo("Europe/Berlin"), time(14)).known_until_s(
            int(self._now_s())
        )
        start_s, end_s = (int(query[edge]) // 1000 for edge in ("start", "end"))
        part = self._truth.price_per_kwh.between(start_s, min(end_s, known_s))
        rows = [
            {"start_timestamp": 1000 * s, "end_timestamp": 1000 * (s + part.step_s)}
            | {"marketprice": round(1000 * price, 2), "unit": "Eur/MWh"}
            for s, price in zip(part.times_s.tolist(), part.values.tolist(), strict=True)
        ]
        return {"object": "list", "data": rows}

    def weather(self, query: dict) -> dict:
        whole, now_s = self._truth.in_hindsight, int(self._now_s())
        past, ahead = 24 * int(query["past_days"]), 24 * int(query["forecast_days"]) - 24
        rows = (now_s - whole.start_s) // 3600 + np.arange(-past, ahead)
        temp_k, index = (
            np.pad(errors["medium"].draw(self._seed, stream, now_s, ahead), (past, 0))
            for stream, errors in ((10, TEMP_ERRORS_K), (12, SUN_ERRORS))
        )
        clear = whole.calendar.clear_ghi_w_m2[rows - 1]
        times = pd.to_datetime(whole.start_s + 3600 * rows, unit="s")
        hourly = {
            "time": times.strftime("%Y-%m-%dT%H:%M").tolist(),
            "temperature_2m": (whole.temp_c[rows] + temp_k).round(1).tolist(),
            "shortwave_radiation": possible_ghi_w_m2(whole.ghi_w_m2[rows - 1], index, clear)
            .round()
            .tolist(),
        }
        return {"utc_offset_seconds": 0, "hourly": hourly}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        address = urlsplit(self.path)
        if (name := address.path.strip("/")) in self.server.down:
            return self.send_error(503)
        self.send_response(200)
        self.end_headers()
        content = getattr(self.server, name)(dict(parse_qsl(address.query)))
        self.wfile.write(json.dumps(content).encode())
        return None

    def log_message(self, *_: object) -> None:
        pass
