"""The read-only web server: the status page, status.json, a health check and metrics."""

import gzip
import json
import logging
import socket
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any
from urllib.parse import parse_qs
from wsgiref.types import StartResponse, WSGIEnvironment

from plotly.offline import get_plotlyjs
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.process_collector import ProcessCollector
from prometheus_client.registry import Collector
from waitress import wasyncore
from waitress.channel import HTTPChannel
from waitress.server import create_server

from building.signals import SENSORS
from heatshift.errors import HeatshiftError
from heatshift.report.templating import filled_in
from heatshift.service.owner.overrides import KINDS
from heatshift.service.ui.access import Access
from heatshift.service.ui.page import status_html
from heatshift.service.ui.status import MODES, Status

DEFAULT_PORT = 8765
_MAX_CONNECTIONS = 50
_PERIODS = ("today", "month", "total")
_PROCESS = ProcessCollector(registry=None)
_TEXT, _JSON = "text/plain; charset=utf-8", "application/json"
_HTML = "text/html; charset=utf-8"
_CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self' 'unsafe-inline'; style-src 'unsafe-inline'; "
    "img-src data:"
)

_log = logging.getLogger(__name__)
logging.getLogger("waitress.queue").setLevel(logging.ERROR)


class Routes:
    """The WSGI application.

    Parameters
    ----------
    status
        Returns the service's current status.
    health_problems
        Returns why the service is not healthy, or an empty list.
    access
        Decides who is answered.
    """

    def __init__(
        self, status: Callable[[], Status], health_problems: Callable[[], list[str]], access: Access
    ):
        self._status, self._health_problems, self._access = status, health_problems, access

    def __call__(self, request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        """Answer one request."""
        headers = {
            "Cache-Control": "no-store",
            "Content-Security-Policy": _CONTENT_SECURITY_POLICY,
            "X-Content-Type-Options": "nosniff",
        }
        outcome, kind, content = self._answer(request, headers)
        body = content.encode() if isinstance(content, str) else content
        headers |= {"Content-Type": kind, "Content-Length": str(len(body))}
        start(outcome, list(headers.items()))
        return [] if request["REQUEST_METHOD"] == "HEAD" else [body]

    def _answer(
        self, request: WSGIEnvironment, headers: dict[str, str]
    ) -> tuple[str, str, str | bytes]:
        if refusal := self._access.refusal(request):
            return "403 Forbidden", _TEXT, f"{refusal}\n"
        path, is_stranger = request["PATH_INFO"], self._access.lacks_login(request)
        if (request["REQUEST_METHOD"], path) == ("POST", "/login"):
            form = parse_qs(request["wsgi.input"].read().decode(errors="replace"))
            if cookie := self._access.log_in(form.get("token", [""])[0]):
                headers["Set-Cookie"] = cookie
            elif is_stranger:
                return _login_page(headers, is_wrong=True)
        elif request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            headers["Allow"] = "GET, HEAD"
            return "405 Method Not Allowed", _TEXT, "This page is read-only.\n"
        elif is_stranger and path not in ("/health", "/healthz"):
            return _login_page(headers, is_wrong=False)
        match path:
            case "/":
                return "200 OK", _HTML, status_html(self._status())
            case "/login":
                headers["Location"] = "./"
                return "303 See Other", _TEXT, ""
            case "/status.json":
                return "200 OK", _JSON, json.dumps(self._status(), allow_nan=False)
            case "/health" | "/healthz":
                if (reasons := self._health_problems()) and is_stranger:
                    reasons = ["Log in to see why."]
                outcome = "503 Service Unavailable" if reasons else "200 OK"
                return outcome, _JSON, json.dumps({"ok": not reasons, "reasons": reasons})
            case "/metrics":
                text = metrics_text(self._status(), not self._health_problems())
                return "200 OK", CONTENT_TYPE_LATEST, text
            case "/plotly.js":
                headers |= {"Cache-Control": "max-age=86400", "Vary": "Accept-Encoding"}
                if "gzip" not in request.get("HTTP_ACCEPT_ENCODING", ""):
                    return "200 OK", "text/javascript", get_plotlyjs()
                headers["Content-Encoding"] = "gzip"
                return "200 OK", "text/javascript", _gzipped_plotly()
        return "404 Not Found", _TEXT, "There are /, /status.json, /health and /metrics.\n"


def _login_page(headers: dict[str, str], is_wrong: bool) -> tuple[str, str, str]:
    headers["WWW-Authenticate"] = "Bearer"
    return "401 Unauthorized", _HTML, filled_in("login.html", name="Log in", is_wrong=is_wrong)


class _Connection(HTTPChannel):
    """A connection that cannot keep others waiting, however slowly its client sends or reads."""

    def __init__(self, server: Any, *arguments: Any, **options: Any):
        # At its limit waitress stops accepting. So the peer with most gives up its oldest.
        waiting = [c for c in server.active_channels.values() if not c.requests]
        if len(waiting) >= _MAX_CONNECTIONS:
            counts = Counter(c.addr[0] for c in waiting)
            max(waiting, key=lambda c: (counts[c.addr[0]], -c.creation_time)).handle_close()
        super().__init__(server, *arguments, **options)

    def service(self) -> None:
        """Answer one request only, since replies that pile up unread would block a thread."""
        request: Any = self.requests[0]
        request.headers["CONNECTION"] = "close"
        super().service()


@cache
def _gzipped_plotly() -> bytes:
    return gzip.compress(get_plotlyjs().encode(), compresslevel=4)


def listening(place: tuple[str, int] | None) -> socket.socket:
    """Open the server's socket, on a host and port or else on the default ones.

    If the default port is taken, a free one is used, so that the page cannot keep the heating from
    starting.

    Raises
    ------
    HeatshiftError
        If the given host and port cannot be used.
    """
    host, port = place or ("127.0.0.1", DEFAULT_PORT)
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        if place is None:
            _log.warning("Port %d is taken, so the status page takes another.", port)
            return socket.create_server((host, 0))
        raise HeatshiftError(
            f"--http: cannot listen on {host}:{port} ({error.strerror}); choose another"
        ) from None


@contextmanager
def serving(
    listener: socket.socket,
    access: Access,
    status: Callable[[], Status],
    health_problems: Callable[[], list[str]],
) -> Iterator[str]:
    """Serve `Routes` with waitress, on its own threads, and yield the page's address."""
    host, port = listener.getsockname()[:2]
    channels: dict[int, Any] = {}
    server: Any = create_server(
        Routes(status, health_problems, access),
        map=channels,
        sockets=[listener],
        threads=2,
        ident="heatshift",
        connection_limit=2 * _MAX_CONNECTIONS,
        channel_timeout=30,
        max_request_header_size=16_384,
        max_request_body_size=1024,
        outbuf_overflow=8_000_000,  # or it would need the disk, which may be full
    )
    server.channel_class = _Connection
    thread = threading.Thread(target=server.run, name="web", daemon=True)
    thread.start()
    try:
        yield f"http://{f'[{host}]' if ':' in host else host}:{port}/"
    finally:
        server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
        thread.join(2)
        server.task_dispatcher.shutdown(timeout=1)


def metrics_text(status: Status, is_healthy: bool) -> bytes:
    """The status in Prometheus's text format."""
    return generate_latest(_Gauges(status, is_healthy))


@dataclass
class _Gauges(Collector):
    status: Status
    is_healthy: bool

    def collect(self) -> Iterator[Metric]:
        status, readings = self.status, self.status["measurement"] or {}
        read_s = datetime.fromisoformat(readings["time"]).timestamp() if readings else None
        single = {
            "healthy": ("1 if the health check passes.", self.is_healthy),
            "alarms": ("How many alarms are raised.", len(status["alarms"])),
            "reading_timestamp_seconds": ("When the plant was last read.", read_s),
            "price_per_kwh": ("The all-in price now.", status["price_per_kwh"]),
            "planned_heat_kw": ("The heat that is planned now.", status["planned_heat_kw"]),
            **{name: ("As the plant reads it.", readings.get(name)) for name in SENSORS},
        }
        for name, (meaning, value) in single.items():
            if value is not None:
                yield GaugeMetricFamily(f"heatshift_{name}", meaning, float(value))
        totals = {period: status["costs"][period] for period in _PERIODS} if status["costs"] else {}
        setpoint = {n: v for n, v in (status["setpoint"] or {}).items() if n != "sg_ready"}
        labelled = [
            ("mode", "1 for the present mode.", "mode", {m: m == status["mode"] for m in MODES}),
            ("alarm", "1 while it is raised.", "name", {a["name"]: 1 for a in status["alarms"]}),
            (
                "override",
                "1 while it is set.",
                "kind",
                {k: k in status["overrides"] for k in KINDS},
            ),
            ("setpoint", "What the plant was sent.", "field", setpoint),
            ("cost", "The heating's cost.", "period", {p: s["cost"] for p, s in totals.items()}),
        ]
        for name, meaning, label, values in labelled:
            family = GaugeMetricFamily(f"heatshift_{name}", meaning, labels=[label])
            for key, value in values.items():
                family.add_metric([key], float(value))
            yield family
        yield from _PROCESS.collect()
