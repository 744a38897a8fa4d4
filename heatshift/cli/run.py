"""`heatshift run`: the wizard of a folder that is not set up, and then its bridge and service."""

import logging
import os
import threading
import time
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from typer import Argument, Option

from heatshift.cli import daemon as d
from heatshift.cli import options as o
from heatshift.cli.children import Children
from heatshift.errors import HeatshiftError, need_extra

DEFAULT_FOLDER = Path("heatshift-home")
Folder = Annotated[Path, Argument(metavar="[DIR]", help="The set-up's folder.")]
Url = Annotated[
    str | None, Option("--url", metavar="URL", help="Home Assistant's, for the set-up.")
]
TokenFile = Annotated[Path | None, o.value("FILE", "A long-lived access token.")]
_MENDING_S = 600
"""A set-up that cannot start shows the wizard until that has been unused for this long."""
_log = logging.getLogger(__name__)


def run(
    folder: Folder = DEFAULT_FOLDER,
    control: Annotated[bool, Option("--control", help="Drive the unit. Default: observe.")] = False,
    settings: o.Settings = None,
    http: d.Http = None,
    ingress: d.Ingress = None,
    mqtt: d.Mqtt = None,
    notify: d.Notify = None,
    url: Url = None,
    token_file: TokenFile = None,
    as_json: o.Json = False,
) -> None:
    """Set heatshift up in the browser if need be, and run it until it is stopped."""
    folder, stopped, notify = (
        folder.expanduser().resolve(),
        d.stop_on_signals(),
        d.notify_file(notify),
    )
    need_extra("bridge", "websockets")
    from heatshift.setup.folder import Setup
    from heatshift.setup.removal import remove

    flags = [*["--observe"] * (not control), *(f"--set={setting}" for setting in settings or ())]
    flags += [
        f"--{n}={v}" for n, v in {"ingress": ingress, "mqtt": mqtt, "notify": notify}.items() if v
    ]
    with d.running():
        made = Setup(folder)
        if mqtt and made.stored.broker != (broker := str(mqtt.expanduser().resolve())):
            made.save(broker=broker)
        if url and token_file and not made.has_files:
            made.save(
                draft=made.stored.draft | {"url": url, "token_file": str(token_file.resolve())}
            )
        fault = ""
        while not stopped.is_set():
            if fault or not Setup(folder).can_run:
                http, fault = _wizard(folder, http, ingress, fault, stopped, as_json), ""
                continue
            http, fault = _services(folder, http, flags, stopped, as_json)
            if (made := Setup(folder)).stored.is_removed:
                try:
                    _log.info("%s", " ".join(remove(made, mqtt)))
                except HeatshiftError as error:
                    fault = f"not all is removed: {error}"


def _wizard(
    folder: Path,
    http: str | None,
    ingress: str | None,
    fault: str,
    stopped: threading.Event,
    as_json: bool,
) -> str:
    """Serve the wizard until answers are applied, and return the address that it had."""
    from flask import redirect

    from heatshift.service.ui import web
    from heatshift.service.ui.access import Access
    from heatshift.service.ui.routes import guarded_application
    from heatshift.setup.folder import Setup
    from heatshift.setup.wizard import Wizard
    from plant_link.systemd import Watchdog

    wizard, watchdog, revision = Wizard(folder), Watchdog(), Setup(folder).stored.revision
    (records := folder / "records").mkdir(0o700, parents=True, exist_ok=True)
    with web.listening(
        d.host_and_port("--http", http, web.DEFAULT_PORT) if http else None
    ) as listener:
        access, wizard.fault = Access(listener.getsockname()[0], records, ingress), fault
        app = guarded_application(access, lambda: ["heatshift is not set up."], wizard.routes)
        app.add_url_rule("/", "page", lambda: redirect("setup", 303))
        with web.serving(listener, app) as page:
            facts = {"status": page, "observe": True, "setup": True}
            d.announce(as_json, facts, f"Open {page} to set heatshift up. Stop it with Ctrl-C.")
            while not stopped.wait(0.3) and Setup(folder).stored.revision == revision:
                watchdog.feed()
                if fault and time.monotonic() - wizard.used_s > _MENDING_S:
                    break  # the fault may have passed
    return urlsplit(page).netloc


def _services(
    folder: Path, http: str | None, flags: list[str], stopped: threading.Event, as_json: bool
) -> tuple[str | None, str]:
    """Run bridge and service until the set-up changes. Return the address, and a fault to mend."""
    from heatshift.setup.folder import HOUSE_FILE, OWN_ENTRIES, UNIT_FILE, Setup
    from plant_link.private_files import make_folder_private

    made = Setup(folder)
    make_folder_private(folder, OWN_ENTRIES)
    with Children(stopped) as children:
        words = ["bridge", "home-assistant", str(folder / UNIT_FILE), "--bind", "tcp://127.0.0.1:*"]
        words += ["--state", str(folder / "bridge"), *["--safeguard=no"] * (not made.profile.timer)]
        try:  # systemd is to hear of the service alone, or the bridge would hide its hanging
            bridge = children.launch(*words, environment=os.environ | {"NOTIFY_SOCKET": ""})
        except HeatshiftError:
            if fault := made.fault():
                return http, fault
            raise
        service: dict[str, Any] = children.launch(
            *("serve", str(folder / HOUSE_FILE), "--plant", bridge["address"], *flags),
            *(
                "--state",
                str(folder / "records"),
                "--setup",
                str(folder),
                *[f"--http={http}"] * bool(http),
            ),
        )
        doing = "only observing" if service["observe"] else "driving the unit"
        d.announce(
            as_json,
            {"status": service["status"], "observe": service["observe"]},
            f"heatshift is {doing}. Its status is at {service['status']}. Stop it with Ctrl-C.",
        )
        if name := children.wait(lambda: Setup(folder).stored.revision != made.stored.revision):
            raise HeatshiftError(f"`heatshift {name}` has ended, as it says above; start it again")
    return urlsplit(service["status"]).netloc, ""
