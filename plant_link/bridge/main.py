"""Open a bridge's transports, run it until it is stopped, and hand the unit back."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, closing
from pathlib import Path
from typing import TYPE_CHECKING

from plant_link.bridge.plant import Bridge
from plant_link.bridge.profile import TIMER, DeviceProfile, Output
from plant_link.bridge.transport import (
    DeviceError,
    ModbusDevice,
    Transport,
    Transports,
    UnreachableError,
)
from plant_link.clock import Clock
from plant_link.keys import ServerKeys
from plant_link.protocol import LinkError
from plant_link.server import PlantServer
from plant_link.state_folder import StateFolder
from plant_link.systemd import Watchdog

if TYPE_CHECKING:
    from plant_link.bridge.home_assistant_api import HomeAssistantClient

RELEASE_TIMEOUT_S, CONFIRM_TIMEOUT_S = 30.0, 10.0
"""How long a bridge that is stopping tries to restore the outputs, and waits for that to show."""
_REPLY_S = 2.0
"""How long a request waits for the unit. A controller gives up after three seconds."""

_log = logging.getLogger(__name__)


def open_transports(
    profile: DeviceProfile, device: ModbusDevice | None, clock: Clock, blueprint: str = ""
) -> AbstractContextManager[Transports]:
    """Open the transports that a profile needs, and import only their libraries.

    Parameters
    ----------
    profile
        The device's description.
    device
        The Modbus device, or None if the profile has no registers.
    clock
        The time by which MQTT readings age.
    blueprint
        The text of the safeguard's blueprint, for outputs that are entities.
    """
    registers: Transport | None = None
    topics: Transport | None = None
    entities: Transport | None = None
    if device:
        from plant_link.bridge.modbus import ModbusTransport

        registers = ModbusTransport(device, profile.modbus)
    if any(point.topic for point in profile.points):
        from plant_link.bridge.mqtt import MqttTransport

        topics = MqttTransport(profile, clock)
    if any(point.entity for point in profile.points):
        from plant_link.bridge.entities import EntityTransport
        from plant_link.bridge.safeguard import Safeguard

        login = profile.home_assistant
        safeguard = Safeguard(login, profile.timer, blueprint) if login.safeguard else None
        entities = EntityTransport(login, safeguard)
    return closing(Transports(registers, topics, entities))


def completed(profile: DeviceProfile, stop: threading.Event) -> DeviceProfile | None:
    """Return the profile with its entities' limits and a timer, or None if `stop` is set first.

    It waits for a Home Assistant that is down or starting, as after a power cut.

    Raises
    ------
    DeviceError
        If the token is refused, or an output's entity does not exist or does not fit.
    """
    if not any(output.entity for output in profile.write.values()):
        return profile
    from plant_link.bridge.entities import EntityTransport
    from plant_link.bridge.home_assistant_api import RETRY_S, TokenError

    watchdog, said = Watchdog(), ""
    with closing(EntityTransport(profile.home_assistant)) as entities:
        while not stop.is_set():
            try:
                return _with_timer(entities.with_limits(profile), entities.client)
            except TokenError:
                raise
            except UnreachableError as error:
                if said != (said := str(error)):
                    _log.warning("Waiting, since %s.", error)
            watchdog.feed()
            stop.wait(RETRY_S)
    return None


def _with_timer(profile: DeviceProfile, client: "HomeAssistantClient") -> DeviceProfile:
    from plant_link.bridge.safeguard import REMEDY, add_timer

    if profile.timer or not profile.home_assistant.safeguard:
        return profile
    first = min(output.entity for output in profile.write.values() if output.entity)
    try:
        timer = Output.model_validate(TIMER | {"entity": add_timer(client, f"heatshift {first}")})
    except UnreachableError:
        raise
    except DeviceError as error:  # it runs all the same, to read, and to undo an earlier change
        _log.warning("It will take no setpoint without the safeguard: %s; %s.", error, REMEDY)
        return profile
    _log.info("The safeguard's timer in Home Assistant is %s.", timer.entity)
    return profile.model_copy(update={"write": profile.write | {"safeguard_timer": timer}})


class _Worker(ThreadPoolExecutor):
    """The one thread that talks to the unit, so that a slow unit delays no reply.

    A fault that comes after the reply shows in the plant's next description.
    """

    def __init__(self) -> None:
        super().__init__(1)
        self._jobs: dict[Callable[[], None], Future[None]] = {}
        self._watchdog = Watchdog()
        self.reply_s: float | None = _REPLY_S

    def run(self, job: Callable[[], None], is_awaited: bool) -> None:
        """Queue a job unless it is queued already, and maybe give it `reply_s` seconds to end."""
        future = self._jobs.pop(job, None)
        if future and future.done():
            future.result()  # a fault of the program must not pass unseen
        if not future or future.running() or future.done():
            future = self.submit(job)
            future.add_done_callback(lambda _: self._watchdog.feed())
        self._jobs[job] = future
        wait([future], self.reply_s if is_awaited else 0)


def run_bridge(
    profile: DeviceProfile,
    transports: Transports,
    clock: Clock,
    state: Path,
    address: str,
    keys: ServerKeys | None,
    stop: threading.Event,
    on_ready: Callable[[str], None],
) -> None:
    """Serve a unit as a plant until `stop` is set, and then return it to its own control.

    Parameters
    ----------
    profile, transports, clock
        As for `Bridge`.
    state
        The folder for the write log.
    address, keys
        As for `PlantServer`.
    stop
        The event that ends the run.
    on_ready
        Called with the bound address, once the server listens.

    Raises
    ------
    LinkError
        If the folder or the address cannot be used, or the outputs cannot be restored at the end.
    """
    with StateFolder(state) as folder, _Worker() as worker:
        bridge = Bridge(profile, transports, folder, clock, worker.run)

        def between_requests() -> bool:
            bridge.tick()
            return stop.is_set()

        try:
            with PlantServer(bridge, address, keys, log_orders=True) as server:
                on_ready(server.address)
                server.serve(between_requests)
        finally:
            worker.reply_s = None
            hand_back(bridge)


def hand_back(bridge: Bridge) -> None:
    """Restore every output. Raises `LinkError` if the unit cannot be reached for that."""
    started_s = time.monotonic()
    bridge.outputs.hurry()
    bridge.release()
    while not bridge.is_released:
        is_stuck = bridge.describe()["stuck"]
        if time.monotonic() - started_s > (RELEASE_TIMEOUT_S if is_stuck else CONFIRM_TIMEOUT_S):
            if is_stuck:
                raise LinkError(
                    "the unit could not be handed back; start the bridge again when it can be "
                    "reached"
                )
            return _log.warning("The unit has been sent its own settings, and may show them later.")
        time.sleep(0.2)
        bridge.release()
    return None
