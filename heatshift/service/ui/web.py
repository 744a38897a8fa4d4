"""The web server, which no client can hold up."""

import logging
import socket
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from wsgiref.types import WSGIApplication

from waitress import wasyncore
from waitress.channel import HTTPChannel
from waitress.server import create_server

from heatshift.errors import HeatshiftError

DEFAULT_PORT = 8765
_MAX_CONNECTIONS = 50

_log = logging.getLogger(__name__)
logging.getLogger("waitress.queue").setLevel(logging.ERROR)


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


def listening(place: tuple[str, int] | None) -> socket.socket:
    """Open the server's socket, on a host and port or else on the default ones.

    If the default port is taken, a free one is used, so that the page cannot keep the heating from
    starting. A given place that cannot be used raises `HeatshiftError`.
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
def serving(listener: socket.socket, application: WSGIApplication) -> Iterator[str]:
    """Serve an application with waitress, on its own threads, and yield its address."""
    host, port = listener.getsockname()[:2]
    channels: dict[int, Any] = {}
    server: Any = create_server(
        application,
        map=channels,
        sockets=[listener],
        threads=4,
        ident="heatshift",
        connection_limit=2 * _MAX_CONNECTIONS,
        channel_timeout=30,
        max_request_header_size=16_384,
        max_request_body_size=16_384,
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
