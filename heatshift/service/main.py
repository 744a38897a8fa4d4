"""Start the service, run its cycles until it is stopped, and release the plant."""

import logging
import socket
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path

from flask import Blueprint

from forecast.settings import ForecastErrorSettings
from heatshift.blas import single_threaded_blas
from heatshift.control.billing import QUARTER_S
from heatshift.errors import HeatshiftError
from heatshift.inputs.loading import price_step_s
from heatshift.io.files import read_prices
from heatshift.scenario.model import Scenario
from heatshift.scenario.notices import scenario_notices, scenario_warnings
from heatshift.service.diagnosis.failsafe import held_text
from heatshift.service.loop.control_loop import ControlLoop
from heatshift.service.loop.cycle import Cycle
from heatshift.service.loop.identification import LEARNING_NOTICE
from heatshift.service.store.database import StateKey
from heatshift.service.ui import web
from heatshift.service.ui.access import Access
from heatshift.service.ui.api import api
from heatshift.service.ui.routes import application
from heatshift.service.ui.status import Status, build_status
from mpc.ocp.planner import NoSolverError, usable_solvers
from plant_link import LinkError, PlantClient
from plant_link.bridge.profile import Broker
from plant_link.keys import ClientKeys
from plant_link.state_folder import StateFolder

_PLANT_ATTEMPTS = 2
_LEASE_POLLS, _MIN_LEASE_REAL_S = 3, 30.0
_log = logging.getLogger(__name__)


class StoppedError(BaseException):
    """Ends a wait for the plant. As a BaseException, no handler of faults catches it."""


@dataclass(frozen=True, kw_only=True)
class ServeOptions:
    """What `heatshift serve` is started with, by the names of its options."""

    scenario: Scenario
    plant: str
    state: Path
    observe: bool = False
    http: tuple[str, int] | None = None
    ingress: str | None = None
    keys: ClientKeys | None = None
    broker: Broker | None = None
    notify: Path | None = None
    wizard: Blueprint | None = None


def serve(
    options: ServeOptions, stop: threading.Event, on_ready: Callable[[str, bool], None]
) -> None:
    """Run the service until `stop` is set.

    `on_ready` is called just before the first cycle, with the page's address and whether it only
    observes. Before that, `HeatshiftError` is raised if the scenario cannot run live, a file or an
    address is faulty, or another service holds the plant.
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
        # A restart keeps this name, and so the lease.
        plant.holder = f"{socket.gethostname()[:64]}:{str(options.state.resolve())[-130:]}"
        plant.lease_s = max(_LEASE_POLLS * scenario.service.poll_s, _MIN_LEASE_REAL_S)
        stack.enter_context(plant)
        stack.enter_context(StateFolder(options.state))
        listener = stack.enter_context(web.listening(options.http))
        access = Access(listener.getsockname()[0], options.state, options.ingress)
        cycle = Cycle(scenario, options.state, plant, options.observe)
        stack.enter_context(closing(cycle.store))
        _read_files(cycle)
        stack.callback(cycle.background.stop)
        cycle.forecasts.outdoor_temp_c(0)  # so that the first setpoint waits for no import
        stack.enter_context(single_threaded_blas())
        loop, displays = ControlLoop(cycle, stop), _Displays(cycle, options.broker, stack)
        notify = _notifications(options.notify, cycle, stack)
        if not cycle.sender.observes:
            _take_lease(plant)
        if not cycle.identification.knows_house:
            _log.warning("%s", LEARNING_NOTICE)
        if cycle.sender.observes != options.observe:
            _log.warning(
                "It %s, as was set on the page.", ["controls", "observes"][not options.observe]
            )
        actions = api(
            cycle.overrides, cycle.settings, cycle.clock, displays.status, loop.await_cycle
        )
        app = application(access, displays.status, loop.health_problems, actions, options.wizard)
        on_ready(stack.enter_context(web.serving(listener, app)), cycle.is_observing)
        try:
            with suppress(StoppedError):
                loop.run(notify, displays.publish)
        finally:
            is_leaving, plant.attempts = True, 1 + cycle.is_connected
            cycle.sender.stop(int(cycle.clock.now_s()))


class _Displays:
    """Holds the last cycle's status for the page's threads, and sends it to Home Assistant."""

    def __init__(self, cycle: Cycle, broker: Broker | None, stack: ExitStack):
        self._cycle, self._status, self._assistant = cycle, build_status(cycle), None
        if broker:
            from heatshift.service.ui.home_assistant import HomeAssistant  # needs the bridge extra

            parts = cycle.overrides, cycle.settings, cycle.clock
            self._assistant = stack.enter_context(
                closing(HomeAssistant(broker, self.status, *parts))
            )

    def status(self) -> Status:
        return self._status

    def publish(self) -> None:
        try:
            self._status = build_status(self._cycle)
            if self._assistant:
                self._cycle.alarms.set("home_assistant", self._assistant.fault)
                self._assistant.publish_state()
        except Exception:  # a display must not stop the heating
            _log.exception("The status could not be updated.")


def _take_lease(plant: PlantClient) -> None:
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
        cycle.feeds.read_files()
    except HeatshiftError:
        if not cycle.store.stored(StateKey.CONTROLLER):
            raise


def _notifications(path: Path | None, cycle: Cycle, stack: ExitStack) -> Callable[[], None]:
    if path is None:
        return lambda: None
    from heatshift.service.ui import notifications  # needs the notify extra

    notifier = notifications.Notifier(notifications.read_targets(path), cycle)
    return stack.enter_context(closing(notifier)).update
