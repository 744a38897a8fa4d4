"""Options and helpers for the commands that run until they are stopped."""

import json
import logging
import os
import re
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from heatshift.errors import HeatshiftError, printable, without_secrets

if TYPE_CHECKING:
    from plant_link.keys import ServerKeys

Bind = Annotated[
    str, Option(metavar="ADDRESS", help="Where to listen; a port of * takes any free one.")
]
Key = Annotated[
    Path | None,
    Option(metavar="FILE", help="This end's NAME.key_secret, from `heatshift keys`."),
]
Allow = Annotated[
    list[Path] | None,
    Option(metavar="FILE", help="A client's NAME.key, or a folder of them; repeatable."),
]
Http = Annotated[
    str | None,
    Option(
        metavar="HOST:PORT",
        help="The status page. Default: 127.0.0.1:8765. Beyond loopback it asks for a login.",
    ),
]
Ingress = Annotated[
    str | None,
    Option(metavar="IP", help="Show the page only to this proxy, which has a login of its own."),
]
Mqtt = Annotated[
    Path | None,
    Option(metavar="FILE", help="Appear in Home Assistant, through this file's [broker]."),
]
Notify = Annotated[
    Path | None, Option(metavar="FILE", help="Send alarms to this file's Apprise addresses.")
]
DEFAULT_BIND = "tcp://127.0.0.1:5555"


class _PrintableFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(without_secrets(super().format(record)))


def stop_on_signals() -> threading.Event:
    """Return an event that SIGINT, SIGTERM and, unless it is ignored, SIGHUP will set."""
    stopped = threading.Event()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    for number in numbers:
        # On a thread, because the handler may interrupt a wait that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stopped.set).start())
    return stopped


@contextmanager
def running() -> Iterator[None]:
    """Log to standard error, and report a link that cannot be set up as a user's mistake.

    Every file that the process makes from here on is private, since it tells of a real house.
    """
    from plant_link import LinkError

    os.umask(0o077)
    handler = logging.StreamHandler()
    handler.setFormatter(_PrintableFormatter("%(asctime)s %(levelname)s %(message)s"))
    logging.basicConfig(handlers=[handler])
    for package in ("heatshift", "plant_link", "plant_sim"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        yield
    except LinkError as error:
        raise HeatshiftError(str(error)) from None


def announce(as_json: bool, facts: dict[str, Any], text: str) -> None:
    """Print `facts` as JSON, or else `text`, in one line that a parent process can wait for."""
    with suppress(OSError):  # standard output may be a file on a full disk
        print(json.dumps(facts) if as_json else printable(text), flush=True)


def notify_file(path: Path | None) -> Path | None:
    """The file of `--notify`. An error does not name it, since it may be an address instead."""
    if path and not os.access(path := path.expanduser(), os.F_OK):
        raise HeatshiftError(
            "--notify: no such file; write the addresses into a file, and give that file's name"
        )
    return path


def server_keys(key: Path | None, allow: list[Path] | None) -> "ServerKeys | None":
    """Read the files of `--key` and `--allow`. Without `--key` the link is not encrypted."""
    from plant_link.keys import ServerKeys, read_allowed, read_pair

    if allow and not key:
        raise HeatshiftError("--allow needs this end's own key too; add --key NAME.key_secret")
    return ServerKeys(read_pair(key), read_allowed(allow or [])) if key else None


def host_and_port(option: str, text: str, default_port: int) -> tuple[str, int]:
    """Parse the value of an option as HOST:PORT.

    Parameters
    ----------
    option
        The option's name, for the error message.
    text
        Its value. A port alone is on loopback, and the port * is any free one.
    default_port
        The port for a host alone.
    """
    text = re.sub(r"^\w+://|/$", "", text.strip())
    given = f"127.0.0.1:{text}" if text.isdecimal() else text
    match = re.fullmatch(
        r"(?:\[([0-9a-fA-F:]+)\]|([\w.-]{1,253}))(?::(\d{1,5}|\*))?", given, re.ASCII
    )
    port = int((match[3] or str(default_port)).replace("*", "0")) if match else -1
    if (
        not match
        or not 0 <= port <= 65_535
        or not all(0 < len(p) < 64 for p in (match[2] or "x").split("."))
    ):
        shown = without_secrets(text)[:80]
        raise HeatshiftError(f"{option} {shown} is no address; write it like HOST:{default_port}")
    return match[1] or match[2], port
