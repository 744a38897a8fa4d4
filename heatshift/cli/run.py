"""`heatshift run`: the bridge and the service of a set-up, each a process."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from heatshift.cli import daemon as d
from heatshift.cli import options as o
from heatshift.cli.children import Children
from heatshift.errors import HeatshiftError

HOUSE_FILE, UNIT_FILE = "house.toml", "unit.toml"
SET_UP_ENTRIES = (HOUSE_FILE, UNIT_FILE, "token", "records", "bridge")


def run(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="What `heatshift setup` wrote.")] = Path(
        "heatshift-home"
    ),
    control: Annotated[bool, Option("--control", help="Drive the unit. Default: observe.")] = False,
    settings: o.Settings = None,
    http: d.Http = None,
    ingress: d.Ingress = None,
    mqtt: d.Mqtt = None,
    notify: d.Notify = None,
    as_json: o.Json = False,
) -> None:
    """Run the bridge to Home Assistant and the service together, until they are stopped."""
    from heatshift.io.device_profiles import load_profile
    from plant_link.private_files import make_folder_private

    folder, stopped = folder.expanduser().resolve(), d.stop_on_signals()
    passed_on = {"http": http, "ingress": ingress, "mqtt": mqtt, "notify": d.notify_file(notify)}
    if missing := [name for name in (HOUSE_FILE, UNIT_FILE) if not (folder / name).is_file()]:
        raise HeatshiftError(f"{folder} has no {missing[0]}; make it with `heatshift setup`")
    with d.running(), Children(stopped) as children:
        make_folder_private(folder, SET_UP_ENTRIES)
        is_declined = not load_profile(folder / UNIT_FILE).timer  # the set-up has asked
        bridge = children.launch(
            *("bridge", "home-assistant", str(folder / UNIT_FILE)),
            *("--bind", "tcp://127.0.0.1:*", "--state", str(folder / "bridge")),
            *["--safeguard=no"] * is_declined,
        )
        service = children.launch(
            *("serve", str(folder / HOUSE_FILE), "--plant", bridge["address"]),
            *("--state", str(folder / "records"), *["--observe"] * (not control)),
            *(f"--set={setting}" for setting in settings or ()),
            *(f"--{name}={value}" for name, value in passed_on.items() if value),
        )
        doing = "only observing; --control lets it drive"
        if control:
            doing = (
                "observing until it knows the house" if service["observe"] else "driving the unit"
            )
        d.announce(
            as_json,
            {"status": service["status"], "observe": service["observe"]},
            f"heatshift is {doing}. Its status is at {service['status']}. Stop it with Ctrl-C.",
        )
        if name := children.wait():
            raise HeatshiftError(f"`heatshift {name}` has ended, as it says above; start it again")
