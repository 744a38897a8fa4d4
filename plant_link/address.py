"""Which addresses the link may use."""

import ipaddress
import re

from plant_link.errors import LinkError

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"
ANY_FREE_PORT = "tcp://127.0.0.1:*"


def local_address(address: str) -> str:
    """The address as ZeroMQ takes it, if it stays on this computer.

    The link has no encryption or authentication, so anyone who reached it could run the heating.
    """
    if address.startswith("ipc://"):
        return address
    match = re.fullmatch(r"(?:tcp://)?([^/]+):(\d{1,5}|\*)", address)
    if not match or (match[2] != "*" and int(match[2]) > 65535):
        raise LinkError(f"{address!r} is not an address; write it like {DEFAULT_ADDRESS}")
    host = "127.0.0.1" if match[1].lower() == "localhost" else match[1]
    try:
        is_loopback = ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        is_loopback = False
    if not is_loopback:
        raise LinkError(
            f"{address} is not on loopback, and the link is not encrypted; "
            f"use an address on this computer, such as {DEFAULT_ADDRESS}"
        )
    return f"tcp://{host}:{match[2]}"
