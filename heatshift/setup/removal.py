"""Give the unit back, and remove all that heatshift has added to Home Assistant and the broker."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from heatshift.errors import HeatshiftError
from heatshift.io.device_profiles import load_profile
from heatshift.setup.folder import Setup
from heatshift.setup.survey import connected
from plant_link import LinkError
from plant_link.bridge import safeguard
from plant_link.bridge.main import hand_back, open_transports
from plant_link.bridge.plant import Bridge
from plant_link.clock import REAL
from plant_link.state_folder import StateFolder

_STOPPING_S = 100


def remove(setup: Setup, broker: Path | None) -> list[str]:
    """Do so, and return what was done. It waits for a bridge and a service that are stopping."""
    profile, done = setup.profile, ["The heat pump has your own settings."]
    with _locked(setup.folder / "records"), _locked(setup.folder / "bridge") as state:
        unguarded = profile.home_assistant.model_copy(update={"safeguard": False})
        with connected(unguarded) as link:
            # Without the timer, which an earlier removal may have taken.
            outputs = {n: o for n, o in profile.write.items() if o.domain != "timer"}
            bare = profile.model_copy(update={"home_assistant": unguarded, "write": outputs})
            with open_transports(bare, None, REAL) as transports:
                hand_back(Bridge(bare, transports, state, REAL))
            written = {*setup.stored.outputs, *(str(output.entity) for output in outputs.values())}
            done += safeguard.remove(link.client, unguarded, written, profile.timer)
        if broker:
            from heatshift.service.ui.home_assistant import remove_topics
            from plant_link.bridge.mqtt import BrokerConnection

            with closing(BrokerConnection(settings := load_profile(broker).broker)) as connection:
                connection.start(10)
                remove_topics(connection, settings)
            done.append("heatshift's entities and topics are removed from the broker.")
    return done


@contextmanager
def _locked(folder: Path) -> Iterator[StateFolder]:
    deadline_s = time.monotonic() + _STOPPING_S
    with ExitStack() as stack:
        while True:
            try:
                state = stack.enter_context(StateFolder(folder))
                break
            except LinkError as error:
                if "already running" not in str(error) or time.monotonic() > deadline_s:
                    raise HeatshiftError(str(error)) from None
                time.sleep(0.5)
        yield state
