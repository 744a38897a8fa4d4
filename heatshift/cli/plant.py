"""`heatshift plant`."""

import json
import signal
import threading
from typing import Annotated

from typer import Option

from heatshift.cli import options as o
from heatshift.errors import HeatshiftError


def plant(
    scenario: o.ScenarioName = None,
    bind: Annotated[
        str, Option(metavar="ADDRESS", help="Where to listen; a port of * takes any free one.")
    ] = "tcp://127.0.0.1:5555",
    clock: Annotated[
        str,
        Option(metavar="simulated|wall", help="Whether the controller or real time sets the pace."),
    ] = "simulated",
    prices: o.Prices = None,
    weather: o.Weather = None,
    start: o.Start = None,
    days: o.Days = None,
    settings: o.Settings = None,
    plant_model: o.PlantModel = None,
    as_json: o.Json = False,
) -> None:
    """Run the virtual heat pump until it is stopped."""
    from heatshift.data.inputs import load_surroundings
    from heatshift.simulation.case import plant_spec
    from plant_link import LinkError, PlantServer
    from plant_sim.plant import SimulatedPlant, WallClockPlant

    if clock not in ("simulated", "wall"):
        raise HeatshiftError(f"--clock {clock} is not a clock; choose simulated or wall")
    chosen = o.scenario_from(locals())
    series, meters, start_s = load_surroundings(chosen)
    spec = plant_spec(chosen, series, meters, start_s, series.temp_c.end_s)
    stopped = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopped.set())
    try:
        server = PlantServer(
            WallClockPlant(spec) if clock == "wall" else SimulatedPlant(spec), bind
        )
    except LinkError as error:
        raise HeatshiftError(f"--bind: {error}") from None
    with server:
        if as_json:
            print(json.dumps({"address": server.address, "clock": clock}), flush=True)
        else:
            print(
                f"The {chosen.plant.model} plant is listening on {server.address}, "
                f"on the {clock} clock. Stop it with Ctrl-C.",
                flush=True,
            )
        server.serve(stopped.is_set)
