"""Put the service together, run it, and leave the unit under its own control."""

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from forecast import ForecastError
from heatshift.errors import HeatshiftError
from heatshift.scenario.model import Scenario
from heatshift.scenario.unused import unused_notices
from heatshift.service import web
from heatshift.service.cycle import Cycle
from heatshift.service.loop import Loop, StoppedError
from heatshift.service.parts import Parts
from heatshift.service.status import status_of
from heatshift.simulation.threads import single_threaded_blas
from mpc.planner import NoSolverError, usable_solvers
from plant_link import PlantClient
from plant_link.bridge.profile import Broker
from plant_link.keys import ClientKeys
from plant_link.state_folder import StateFolder

_ATTEMPTS = 2
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Setup:
    scenario: Scenario
    plant: str
    state: Path
    observe: bool = False
    http: tuple[str, int] | None = None
    keys: ClientKeys | None = None
    broker: Broker | None = None


def serve(setup: Setup, stop: threading.Event, on_ready: Callable[[str], None]) -> None:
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
        parts = Parts(scenario, setup.state)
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
    made_up = scenario.forecast_error != ForecastError(seed=scenario.forecast_error.seed)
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
