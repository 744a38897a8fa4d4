"""Validation of the ZeroMQ addresses that the link may use."""

import ipaddress
import re

from plant_link.protocol import LinkError

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"
ANY_FREE_PORT = "tcp://127.0.0.1:*"


def is_loopback(host: str) -> bool:
    """Return whether a host is `localhost` or a loopback IP address. No name is resolved."""
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def usable_address(address: str, encrypted: bool) -> str:
    """Validate an address, and return it in ZeroMQ's form.

    Parameters
    ----------
    address
        `[tcp://]HOST:PORT` or `ipc://PATH`. The port `*` stands for any free one.
    encrypted
        Whether the link has CURVE keys.

    Raises
    ------
    LinkError
        If the address is malformed, or is off loopback on a link without keys. Anyone who could
        reach such a link could control the heating.
    """
    if address.startswith("ipc://"):
        return address
    match = re.fullmatch(r"(?:tcp://)?([^/;]+):(\d{1,5}|\*)", address)
    if not match or (match[2] != "*" and int(match[2]) > 65535):
        raise LinkError(f"{address!r} is not an address; write it like {DEFAULT_ADDRESS}")
    host = "127.0.0.1" if match[1].lower() == "localhost" else match[1]
    if not (encrypted or is_loopback(host)):
        raise LinkError(
            f"{address} is not on loopback, and the link is not encrypted; use an address on this "
            f"computer, such as {DEFAULT_ADDRESS}, or give both ends keys from `heatshift keys`"
        )
    return f"tcp://{host}:{match[2]}"
