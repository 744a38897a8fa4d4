"""Start the service, run its cycles until it is stopped, and release the plant."""

import logging
import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from forecast.settings import ForecastErrorSettings
from heatshift.blas import single_threaded_blas
from heatshift.control.billing import QUARTER_S
from heatshift.errors import HeatshiftError
from heatshift.inputs.loading import price_step_s
from heatshift.io.files import read_prices
from heatshift.scenario.model import Scenario
from heatshift.scenario.notices import scenario_notices, scenario_warnings
from heatshift.service.context import ServiceContext
from heatshift.service.diagnosis.failsafe import held_text
from heatshift.service.loop.cycle import Cycle
from heatshift.service.loop.identification import LEARNING_NOTICE
from heatshift.service.store.database import StateKey
from heatshift.service.ui import web
from heatshift.service.ui.access import Access
from heatshift.service.ui.status import build_status
from mpc.ocp.planner import NoSolverError, usable_solvers
from plant_link import LinkError, PlantClient
from plant_link.bridge.profile import Broker
from plant_link.keys import ClientKeys
from plant_link.state_folder import StateFolder
from plant_link.systemd import Watchdog

_CHECK_EVERY_REAL_S = 0.2
_RETRY_REAL_S = 5.0
"""A plant that does not answer is asked again this soon."""
_STALLED_REAL_S = 120.0
_PLANT_ATTEMPTS = 2
_LEASE_POLLS, _MIN_LEASE_REAL_S = 3, 30.0
_log = logging.getLogger(__name__)


class StoppedError(BaseException):
    """Ends a wait for the plant. As a BaseException, no handler of faults catches it."""


@dataclass(frozen=True, kw_only=True)
class ServeOptions:
    """What `heatshift serve` is started with.

    Attributes
    ----------
    scenario
        The house, the tariff and the controller's settings.
    plant
        The address of the plant or bridge.
    state
        The folder of the database.
    observe
        Whether to plan and record without sending setpoints.
    http
        The status page's host and port. The default is on loopback.
    ingress
        The IP address of the only proxy that may ask for the page, in place of a login.
    keys
        The keys for an encrypted link.
    broker
        The MQTT broker for Home Assistant.
    notify
        A file with the Apprise addresses to which alarms are sent.
    """

    scenario: Scenario
    plant: str
    state: Path
    observe: bool = False
    http: tuple[str, int] | None = None
    ingress: str | None = None
    keys: ClientKeys | None = None
    broker: Broker | None = None
    notify: Path | None = None


def serve(
    options: ServeOptions, stop: threading.Event, on_ready: Callable[[str, bool], None]
) -> None:
    """Run the service until it is stopped.

    Parameters
    ----------
    options
        What to control, and how.
    stop
        Set it to stop the service.
    on_ready
        Called just before the first cycle, with the page's address and whether it only observes.

    Raises
    ------
    HeatshiftError
        If the scenario cannot run live, a file or address is faulty, or another service holds the
        plant. This happens before `on_ready` is called.
    """
    scenario, is_leaving = _with_step(options.scenario), False
    _check(scenario)

    def give_up_if_stopped() -> None:
        if stop.is_set() and not is_leaving:
            raise StoppedError

    with ExitStack() as stack:
        plant = PlantClient(
            options.plant,
            timeout_s=scenario.service.timeout_s,
            attempts=_PLANT_ATTEMPTS,
            while_waiting=give_up_if_stopped,
            keys=options.keys,
            pinned=True,
        )
        stack.enter_context(plant)
        stack.enter_context(StateFolder(options.state))
        listener = stack.enter_context(web.listening(options.http))
        access = Access(listener.getsockname()[0], options.state, options.ingress)
        context = ServiceContext(scenario, options.state)
        stack.enter_context(closing(context.store))
        cycle = Cycle(context, plant, options.observe)
        _read_files(cycle)
        stack.callback(cycle.background.stop)
        context.forecasts.outdoor_temp_c(0)  # so that the first setpoint waits for no import
        stack.enter_context(single_threaded_blas())
        loop, publish = ControlLoop(cycle, stop), _home_assistant(options.broker, cycle, stack)
        notify = _notifications(options.notify, context, stack)
        if not options.observe:
            _take_lease(plant, options)
        if not (knows_house := context.learner.knows_house):
            _log.warning("%s", LEARNING_NOTICE)
        page = web.serving(listener, access, partial(build_status, cycle), loop.health_problems)
        on_ready(stack.enter_context(page), options.observe or not knows_house)
        try:
            with suppress(StoppedError):
                loop.run(publish, notify)
        finally:
            is_leaving, plant.attempts = True, 1 + cycle.is_connected
            cycle.sender.stop(int(context.clock.now_s()))


class ControlLoop:
    """Runs a cycle at each step's start, every `service.poll_s`, and on new overrides or prices."""

    def __init__(self, cycle: Cycle, stop: threading.Event):
        self._cycle, self._stop = cycle, stop
        self._watchdog, self._alive_s = Watchdog(), time.monotonic()

    def health_problems(self) -> list[str]:
        """Why the health check fails; empty if it passes. Any thread may call it."""
        reasons = [alarm.text for alarm in self._cycle.context.alarms.active if alarm.critical]
        if time.monotonic() - self._alive_s > _STALLED_REAL_S:
            reasons.append("The control loop has stalled.")
        if not (reasons or self._cycle.is_connected):
            reasons.append("The plant has not been read yet.")
        return reasons

    def run(self, *after_cycle: Callable[[], None]) -> None:
        """Run cycles until the stop event is set, and call `after_cycle` after each."""
        context, last_s = self._cycle.context, None
        while not self._stop.is_set():
            self._heartbeat()
            context.overrides.read_new()
            started_s, triggers = time.monotonic(), self._triggers()
            self._cycle.run()
            for job in after_cycle:
                job()
            if not context.clock.is_simulated or last_s == context.clock.now_s():
                self._wait(started_s, self._triggers() if context.clock.is_simulated else triggers)
            last_s = context.clock.now_s()

    def _wait(self, started_s: float, triggers: object) -> None:
        clock, step_s = self._cycle.context.clock, self._cycle.context.scenario.step_s
        wait_s = self._cycle.poll_s / clock.speed
        until_s = started_s + (wait_s if self._cycle.is_connected else min(wait_s, _RETRY_REAL_S))
        while self._triggers() == triggers and (left_s := until_s - time.monotonic()) > 0:
            to_step_s = (step_s - clock.now_s() % step_s) / clock.speed
            if self._stop.wait(min(_CHECK_EVERY_REAL_S, left_s, to_step_s + 0.001)):
                return
            self._heartbeat()
            self._cycle.context.overrides.read_new()

    def _triggers(self) -> object:
        context, now_s = self._cycle.context, self._cycle.context.clock.now_s()
        step = now_s // context.scenario.step_s
        return (
            step,
            context.overrides.current(now_s),
            context.band.comfort,
            context.history.price_revision,
        )

    def _heartbeat(self) -> None:
        self._alive_s = time.monotonic()
        self._watchdog.feed()


def _take_lease(plant: PlantClient, options: ServeOptions) -> None:
    """Ask for the plant from now on, under a name that a restart keeps."""
    plant.holder = f"{socket.gethostname()[:64]}:{str(options.state.resolve())[-130:]}"
    plant.lease_s = max(_LEASE_POLLS * options.scenario.service.poll_s, _MIN_LEASE_REAL_S)
    plant.attempts = 1
    with suppress(LinkError, StoppedError):  # if it is held when it comes up, that is an alarm
        plant.describe()
    plant.attempts = _PLANT_ATTEMPTS
    if plant.held_by:
        raise HeatshiftError(held_text(plant.held_by))


def _check(scenario: Scenario) -> None:
    if scenario.control.strategy == "left-alone":
        raise HeatshiftError("left-alone sends nothing; to watch a unit, add --observe instead")
    if scenario.control.strategy in ("curve", "bound"):
        raise HeatshiftError(
            f"the strategy {scenario.control.strategy} needs hindsight, so it cannot run live; "
            "choose another, such as --strategy economic"
        )
    injects_errors = scenario.forecast_error != ForecastErrorSettings(
        seed=scenario.forecast_error.seed
    )
    if scenario.forecast.foresight == "perfect" or injects_errors:
        raise HeatshiftError(
            "perfect foresight and [forecast_error] need the true future, which a live service "
            "does not have; take them out of the scenario"
        )
    try:
        solver = usable_solvers(scenario.control)[0]
    except NoSolverError as error:
        raise HeatshiftError(str(error)) from None
    if solver != scenario.control.solvers[0]:
        _log.warning(
            "The solver %s does not load here, so %s is used.", scenario.control.solvers[0], solver
        )
    for notice in (*scenario_warnings(scenario), *scenario_notices(scenario)):
        _log.warning("%s", notice)
    if unread := [
        n for n in ("inputs", "pv", "household", "hot_water") if getattr(scenario.data, n)
    ]:
        _log.warning(
            "A live service reads no data.%s; it goes by the plant's meters.",
            ", data.".join(unread),
        )


def _with_step(scenario: Scenario) -> Scenario:
    """Choose the control step by the price files. The markets themselves trade in quarter hours."""
    tariff, files = scenario.tariff, scenario.data.prices
    if not tariff.needs_spot or tariff.billing == "hourly":
        return scenario
    if not files:
        return scenario.at_the_pace_of(QUARTER_S)
    with suppress(HeatshiftError):  # `_read_files` reports it
        prices = read_prices(files, scenario.reading("price"), []).per_kwh
        return scenario.at_the_pace_of(price_step_s(prices))
    return scenario


def _read_files(cycle: Cycle) -> None:
    """Check the data files. A fault is an error at the first start, and later only an alarm."""
    try:
        cycle.background.read_files()
    except HeatshiftError:
        if StateKey.CONTROLLER not in cycle.context.stored_state:
            raise


def _notifications(
    path: Path | None, context: ServiceContext, stack: ExitStack
) -> Callable[[], None]:
    if path is None:
        return lambda: None
    from heatshift.service.ui.notifications import Notifier, read_targets  # needs the notify extra

    return stack.enter_context(closing(Notifier(read_targets(path), context))).update


def _home_assistant(broker: Broker | None, cycle: Cycle, stack: ExitStack) -> Callable[[], None]:
    if broker is None:
        return lambda: None
    from heatshift.service.ui.home_assistant import HomeAssistant  # needs the bridge extra

    context = cycle.context
    assistant = HomeAssistant(
        broker, partial(build_status, cycle), context.overrides, context.band, context.clock
    )
    stack.enter_context(closing(assistant))

    def publish() -> None:
        context.alarms.set("home_assistant", assistant.fault)
        try:
            assistant.publish_state()
        except Exception:  # a display must not stop the heating
            _log.exception("Home Assistant could not be updated.")

    return publish
