"""Put the service together, run it, and leave the unit under its own control.

Run cycles at the right moments until the service is told to stop.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from forecast.settings import ForecastErrorSettings
from heatshift.blas import single_threaded_blas
from heatshift.errors import HeatshiftError
from heatshift.scenario.loading import unused_notices
from heatshift.scenario.model import Scenario
from heatshift.service import web
from heatshift.service.context import ServiceContext
from heatshift.service.cycle import Cycle
from heatshift.service.status import status_of
from mpc.ocp.planner import NoSolverError, usable_solvers
from plant_link import PlantClient
from plant_link.bridge.profile import Broker
from plant_link.keys import ClientKeys
from plant_link.state_folder import StateFolder
from plant_link.systemd import Watchdog

_NAP_REAL_S = 0.2
_RETRY_REAL_S = 5.0
"""A plant that does not answer is asked again this soon."""
_STALLED_REAL_S = 120.0


class StoppedError(BaseException):
    """It ends a wait for the plant, and passes every handler of faults."""


class Loop:
    """A cycle runs at each step's start, every `service.poll_s`, and when an override changes."""

    def __init__(self, cycle: Cycle, stop: threading.Event):
        self._cycle, self._stop = cycle, stop
        self._watchdog, self._alive_s = Watchdog(), time.monotonic()

    def why_unwell(self) -> list[str]:
        """From any thread."""
        reasons = [alarm.text for alarm in self._cycle.parts.alarms.active if alarm.critical]
        if time.monotonic() - self._alive_s > _STALLED_REAL_S:
            reasons.append("The control loop has stalled.")
        if not (reasons or self._cycle.is_connected):
            reasons.append("The plant has not been read yet.")
        return reasons

    def run(self, after_cycle: Callable[[], None]) -> None:
        parts, last_s = self._cycle.parts, None
        while not self._stop.is_set():
            self._show_life()
            parts.overrides.read_new()
            started_s, news = time.monotonic(), self._news()
            self._cycle.run()
            after_cycle()
            if not parts.clock.is_simulated or last_s == parts.clock.now_s():
                self._wait(started_s, self._news() if parts.clock.is_simulated else news)
            last_s = parts.clock.now_s()

    def _wait(self, started_s: float, news: object) -> None:
        clock, step_s = self._cycle.parts.clock, self._cycle.parts.scenario.step_s
        wait_s = self._cycle.poll_s / clock.speed
        until_s = started_s + (wait_s if self._cycle.is_connected else min(wait_s, _RETRY_REAL_S))
        while self._news() == news and (left_s := until_s - time.monotonic()) > 0:
            to_step_s = (step_s - clock.now_s() % step_s) / clock.speed
            if self._stop.wait(min(_NAP_REAL_S, left_s, to_step_s + 0.001)):
                return
            self._show_life()
            self._cycle.parts.overrides.read_new()

    def _news(self) -> object:
        parts, now_s = self._cycle.parts, self._cycle.parts.clock.now_s()
        step = now_s // parts.scenario.step_s
        return step, parts.overrides.current(now_s), parts.history.price_changes

    def _show_life(self) -> None:
        self._alive_s = time.monotonic()
        self._watchdog.feed()


_ATTEMPTS = 2
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ServeOptions:
    scenario: Scenario
    plant: str
    state: Path
    observe: bool = False
    http: tuple[str, int] | None = None
    keys: ClientKeys | None = None
    broker: Broker | None = None


def serve(setup: ServeOptions, stop: threading.Event, on_ready: Callable[[str], None]) -> None:
    """`on_ready` is given the status page's address. Mistakes are refused before that."""
    scenario, is_leaving = setup.scenario, False
    _check(scenario)

    def give_up_if_stopped() -> None:
        if stop.is_set() and not is_leaving:
            raise StoppedError

    with ExitStack() as stack:
        plant = PlantClient(
            setup.plant,
            timeout_s=scenario.service.timeout_s,
            attempts=_ATTEMPTS,
            while_waiting=give_up_if_stopped,
            keys=setup.keys,
            pinned=True,
        )
        stack.enter_context(plant)
        stack.enter_context(StateFolder(setup.state))
        listener = stack.enter_context(web.listening(setup.http))
        parts = ServiceContext(scenario, setup.state)
        stack.enter_context(closing(parts.journal))
        cycle = Cycle(parts, plant, setup.observe)
        _read_files(cycle)
        stack.callback(cycle.background.stop)
        parts.forecasts.outdoor_temp_c(0)  # the first setpoint is not to wait for imports
        stack.enter_context(single_threaded_blas())
        loop, after_cycle = Loop(cycle, stop), _home_assistant(setup.broker, cycle, stack)
        on_ready(
            stack.enter_context(web.serving(listener, partial(status_of, cycle), loop.why_unwell))
        )
        try:
            with suppress(StoppedError):
                loop.run(after_cycle)
        finally:
            is_leaving, plant.attempts = True, 1 + cycle.is_connected
            cycle.courier.stop(int(parts.clock.now_s()))


def _check(scenario: Scenario) -> None:
    if scenario.control.strategy in ("curve", "bound"):
        raise HeatshiftError(
            f"the strategy {scenario.control.strategy} needs hindsight, so it cannot run live; "
            "choose another, such as --strategy economic"
        )
    made_up = scenario.forecast_error != ForecastErrorSettings(seed=scenario.forecast_error.seed)
    if scenario.forecast.foresight == "perfect" or made_up:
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
    for notice in unused_notices(scenario):
        _log.warning("%s", notice)
    if unread := [
        n for n in ("inputs", "pv", "household", "hot_water") if getattr(scenario.data, n)
    ]:
        _log.warning(
            "A live service reads no data.%s; it goes by the plant's meters.",
            ", data.".join(unread),
        )


def _read_files(cycle: Cycle) -> None:
    """A faulty file is a mistake at the first start. After that it is an alarm like any other."""
    try:
        cycle.background.read_files()
    except HeatshiftError:
        if "pilot" not in cycle.parts.memory:
            raise


def _home_assistant(broker: Broker | None, cycle: Cycle, stack: ExitStack) -> Callable[[], None]:
    if broker is None:
        return lambda: None
    from heatshift.service.home_assistant import HomeAssistant  # needs the bridge extra

    parts = cycle.parts
    assistant = HomeAssistant(broker, partial(status_of, cycle), parts.overrides, parts.clock)
    stack.enter_context(closing(assistant))

    def show() -> None:
        parts.alarms.set("home_assistant", assistant.fault)
        try:
            assistant.show()
        except Exception:  # a display must not stop the heating
            _log.exception("Home Assistant could not be updated.")

    return show
