"""Readiness and watchdog notifications for systemd."""

import math
import os
import socket
import time
from contextlib import suppress

_EVERY_S = 5.0


class Watchdog:
    """A sender of systemd's notifications. Without `NOTIFY_SOCKET` it does nothing."""

    def __init__(self) -> None:
        self._address, self._fed_s = os.environ.get("NOTIFY_SOCKET", ""), -math.inf

    def feed(self) -> None:
        """Report that the process is ready and alive, at most once in five seconds."""
        if self._address and time.monotonic() - self._fed_s > _EVERY_S:
            self._fed_s = time.monotonic()
            address = f"\0{self._address[1:]}" if self._address[0] == "@" else self._address
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
                link.sendto(b"READY=1\nWATCHDOG=1", socket.MSG_DONTWAIT, address)
