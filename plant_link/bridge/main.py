"""Run a bridge until it is stopped, or only look at what it would read."""

import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from pathlib import Path
from typing import NamedTuple

from plant_link.bridge.outputs import WriteLog
from plant_link.bridge.plant import Bridge
from plant_link.bridge.profile import DeviceProfile, Input
from plant_link.bridge.transport import DeviceError, Transport, Transports
from plant_link.clock import Clock
from plant_link.keys import ServerKeys
from plant_link.protocol import LinkError
from plant_link.server import PlantServer
from plant_link.state_folder import StateFolder
from plant_link.systemd import Watchdog

LEAVING_S = 30.0
_LISTENING_S = 5.0
"""How long a check waits for topics."""


def connected(
    profile: DeviceProfile, device: tuple[str, int] | None, clock: Clock
) -> AbstractContextManager[Transports]:
    """Each library is imported only if the profile needs it."""
    registers: Transport | None = None
    topics: Transport | None = None
    if device:
        from plant_link.bridge.modbus import ModbusTransport

        registers = ModbusTransport(*device, profile.modbus)
    if any(point.topic for point in profile.points):
        from plant_link.bridge.mqtt import MqttTransport

        topics = MqttTransport(profile, clock)
    return closing(Transports(registers, topics))


def run_bridge(
    profile: DeviceProfile,
    wires: Transports,
    clock: Clock,
    state: Path,
    address: str,
    keys: ServerKeys | None,
    stop: threading.Event,
    on_ready: Callable[[str], None],
) -> None:
    with StateFolder(state) as folder:
        bridge, watchdog = Bridge(profile, wires, WriteLog(folder), clock), Watchdog()

        def between_requests() -> bool:
            watchdog.feed()
            bridge.tick()
            return stop.is_set()

        try:
            with PlantServer(bridge, address, keys, log_orders=True) as server:
                on_ready(server.address)
                server.serve(between_requests)
        finally:
            _hand_back(bridge)


def _hand_back(bridge: Bridge) -> None:
    deadline_s = time.monotonic() + LEAVING_S
    bridge.release()
    while not bridge.is_handed_back and time.monotonic() < deadline_s:
        time.sleep(0.2)
        bridge.release()
    if not bridge.is_handed_back:
        raise LinkError(
            "the unit could not be handed back; start the bridge again when it can be reached"
        )


class Row(NamedTuple):
    name: str
    place: str
    value: float | None
    fault: str | None
    shown: str


def checked(profile: DeviceProfile, wires: Transports) -> list[Row]:
    """Every reading, and what each output holds. It writes nothing."""
    points = {**profile.read, **{f"show.{name}": point for name, point in profile.show.items()}}
    for name, output in profile.write.items():
        if not output.topic:
            place = output.model_dump(include=Input.model_fields.keys() - {"states"})
            points[f"write.{name}"] = Input(**place)
    deadline_s, found = time.monotonic() + _LISTENING_S, wires.read_all(points)
    while time.monotonic() < deadline_s and (
        silent := {n: p for n, p in points.items() if p.topic and isinstance(found[n], DeviceError)}
    ):
        time.sleep(0.1)
        found |= wires.read_all(silent)
    return [_row(name, point, found[name]) for name, point in points.items()]


def _row(name: str, point: Input, value: float | DeviceError | None) -> Row:
    if isinstance(value, DeviceError):
        return Row(name, point.place, None, str(value), "cannot be read")
    states = "".join(f" ({state})" for state, n in (point.states or {}).items() if n == value)
    shown = "not available" if value is None else f"{value:.10g}{states}"
    return Row(name, point.place, value, None, shown)
