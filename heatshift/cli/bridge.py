"""`heatshift bridge` with its three kinds, and `heatshift keys`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from platformdirs.unix import Unix
from typer import Argument, Exit, Option

from heatshift.cli import daemon as d
from heatshift.cli import options as o
from heatshift.errors import HeatshiftError, need_extra, printable

if TYPE_CHECKING:
    from plant_link.bridge.profile import DeviceProfile
    from plant_link.bridge.transport import ModbusDevice, Transports

MODBUS_PORT = 502
ProfileName = Annotated[
    str,
    Argument(
        metavar="PROFILE",
        help="A TOML file, or a shipped profile such as luxtronik-offset or nibe-s-series.",
    ),
]
Check = Annotated[bool, Option("--check", help="Read and print every value; write nothing.")]
State = Annotated[
    Path | None,
    Option(metavar="DIR", help="Where it notes what to undo. Default: under ~/.local/state."),
]
Pace = Annotated[
    str | None, Option(metavar="N,N,N", help="A virtual plant's faster clock, as that prints it.")
]


def modbus(
    profile: ProfileName,
    device: Annotated[
        str,
        Option(metavar="HOST[:PORT]", help="The device, or a serial port such as /dev/ttyUSB0."),
    ],
    bind: d.Bind = d.DEFAULT_BIND,
    check: Check = False,
    state: State = None,
    key: d.Key = None,
    allow: d.Allow = None,
    pace: Pace = None,
    as_json: o.Json = False,
) -> None:
    """Offer a Modbus unit as a plant."""
    options, is_serial = dict(locals()), re.fullmatch(r"/dev/.+|(?i:COM)\d+", device)
    _bridge(options, device if is_serial else d.host_and_port("--device", device, MODBUS_PORT))


def mqtt(
    profile: Annotated[
        str,
        Argument(metavar="PROFILE", help="A TOML file with broker and topics, or a shipped one."),
    ],
    bind: d.Bind = d.DEFAULT_BIND,
    check: Check = False,
    state: State = None,
    key: d.Key = None,
    allow: d.Allow = None,
    pace: Pace = None,
    as_json: o.Json = False,
) -> None:
    """Offer a unit on an MQTT broker as a plant."""
    _bridge(dict(locals()), None)


def home_assistant(
    profile: Annotated[
        str | None, Argument(metavar="[PROFILE]", help="A TOML file, for what no option can say.")
    ] = None,
    url: Annotated[
        str | None, Option("--url", metavar="URL", help="Default: http://127.0.0.1:8123.")
    ] = None,
    token_file: Annotated[
        Path | None, Option(metavar="FILE", help="Default: $HEATSHIFT_HOME_ASSISTANT_TOKEN.")
    ] = None,
    read: Annotated[
        list[str] | None,
        Option(metavar="NAME=ENTITY", help="A reading, as zone_temp_c=climate.hall; repeatable."),
    ] = None,
    write: Annotated[
        list[str] | None,
        Option(metavar="NAME=ENTITY", help="An output, as curve_offset_k=number.shift; likewise."),
    ] = None,
    timer: Annotated[
        str | None, Option(metavar="ENTITY", help="The safeguard's timer. Default: it adds one.")
    ] = None,
    safeguard: Annotated[
        str | None, o.value("yes|no", "With no, the unit keeps its setting if the bridge dies.")
    ] = None,
    bind: d.Bind = d.DEFAULT_BIND,
    check: Check = False,
    state: State = None,
    key: d.Key = None,
    allow: d.Allow = None,
    pace: Pace = None,
    as_json: o.Json = False,
) -> None:
    """Offer a unit in Home Assistant as a plant."""
    options, token_file = dict(locals()), token_file and token_file.expanduser()
    from plant_link.bridge.profile import TIMER

    login = {"url": url, "token_file": token_file, "safeguard": safeguard}
    sections: dict[str, Any] = {
        "home_assistant": {name: value for name, value in login.items() if value},
        "read": _entities("--read", read or []),
        "write": _entities("--write", write or []),
    }
    if timer:
        sections["write"]["timer"] = {"entity": timer, **TIMER}
    if not profile and "zone_temp_c" not in sections["read"]:
        raise HeatshiftError("name the room's sensor, as with --read zone_temp_c=climate.hall")
    _bridge(options, None, sections)


def _entities(option: str, pairs: list[str]) -> dict[str, dict[str, Any]]:
    """Parse NAME=ENTITY. Temperatures that share a name are averaged, and all else is added."""
    points: dict[str, dict[str, Any]] = {}
    for name, _, entity in (pair.strip().partition("=") for pair in pairs):
        if not entity or (name in points and option == "--write"):
            raise HeatshiftError(f"{option} {name[:80]}: write it once, and like NAME=ENTITY")
        if name in points:
            points[name]["combine"] = "mean" if name.endswith("_c") else "sum"
            points[name].setdefault("also", []).append({"entity": entity})
        else:
            points[name] = {"entity": entity}
    return points


def keys(
    name: Annotated[Path, Argument(help="It writes NAME.key and NAME.key_secret.")],
    as_json: o.Json = False,
) -> None:
    """Make a key pair for one end of an encrypted link."""
    from plant_link.keys import make_keys

    with d.running():
        public, secret = make_keys(name)
    d.announce(
        as_json,
        {"public": str(public), "secret": str(secret)},
        f"Wrote {secret}, which stays on this computer, and {public} for the other end.",
    )


def _bridge(
    options: dict[str, Any], device: "ModbusDevice | None", sections: dict[str, Any] | None = None
) -> None:
    """Run or check a bridge. `device` is any Modbus device, and `sections` add to the profile."""
    from heatshift.io import device_profiles
    from plant_link import clock
    from plant_link.bridge.main import completed, open_transports, run_bridge

    profile, stopped = (
        device_profiles.load_profile(options["profile"], sections),
        d.stop_on_signals(),
    )
    kinds = {point.kind for point in profile.points}
    has_registers, has_topics = "address" in kinds, "topic" in kinds
    command = "modbus" if has_registers else "mqtt" if has_topics else "home-assistant"
    if not profile.points or has_registers != bool(device):
        raise HeatshiftError(
            f"{options['profile']} has {'' if has_registers else 'no '}Modbus registers; "
            + (f"use `heatshift bridge {command}`" if profile.points else "add [read] and [write]")
        )
    need_extra("bridge", *["pymodbus"] * has_registers, *["paho"] * has_topics)
    need_extra(
        "bridge", *["serial"] * isinstance(device, str), *["websockets"] * ("entity" in kinds)
    )
    try:
        time_scale = clock.TimeScale.parse(options["pace"]) if options["pace"] else clock.REAL
    except ValueError as error:
        raise HeatshiftError(f"--pace: {error}; copy it from the plant's first line") from None
    with d.running():
        if options["check"]:
            with open_transports(profile, device, time_scale) as transports:
                return _check(profile, transports, options["as_json"])
        if not (whole := completed(profile, stopped)):
            return None
        profile = whole

        def on_ready(address: str) -> None:
            untried = "" if profile.tried_on_hardware else " Its profile is not tried on hardware."
            text = f"The bridge to {profile.name} is listening on {address}.{untried}"
            d.announce(options["as_json"], {"address": address, "accepts": profile.accepts}, text)

        state = options["state"] or _default_state_folder(
            (device,)
            if isinstance(device, str)
            else device or _server_and_name(profile, options["profile"], has_topics)
        )
        link = options["bind"], d.server_keys(options["key"], options["allow"])
        blueprint = device_profiles.blueprint()
        with open_transports(profile, device, time_scale, blueprint) as transports:
            run_bridge(profile, transports, time_scale, state, *link, stopped, on_ready)
    return None


def _server_and_name(
    profile: "DeviceProfile", file: str | None, has_topics: bool
) -> tuple[str, ...]:
    if has_topics:
        return profile.broker.host, Path(str(file)).stem
    return (profile.home_assistant.url.partition("://")[2],)


def _default_state_folder(device: tuple[object, ...]) -> Path:
    name = re.sub(r"[^\w.-]", "_", "-".join(map(str, ("bridge", *device))))
    return Unix("heatshift").user_state_path / name


def _check(profile: "DeviceProfile", transports: "Transports", as_json: bool) -> None:
    """Print every value of the profile, and exit with status 1 if any is missing or wrong."""
    from heatshift.cli import terminal
    from plant_link.bridge.check import check_profile

    rows = check_profile(profile, transports)
    faults = list(dict.fromkeys(row.fault for row in rows if row.fault))
    if as_json:
        values = {
            row.name: {"place": row.place, "value": row.value, "fault": row.fault} for row in rows
        }
        terminal.print_json({"values": values, "tried_on_hardware": profile.tried_on_hardware})
    else:
        terminal.print_table(
            ["Name", "Place", "Value"],
            ([printable(row.name), row.place, row.shown] for row in rows),
        )
        untried = [
            "This profile is not tried on hardware. Compare each value with the unit's display."
        ]
        terminal.print_messages(
            faults, ["Nothing was written.", *untried * (not profile.tried_on_hardware)]
        )
    if faults:
        raise Exit(1)
