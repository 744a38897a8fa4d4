"""The child process that `plant_sim.process` starts."""

import sys
import threading

from building.casadi_thread import on_casadi_thread
from plant_link import PlantServer
from plant_link.address import ANY_FREE_PORT
from plant_sim.plant import SimulatedPlant
from plant_sim.settings import PlantSpec


def main() -> None:
    """Read a `PlantSpec` from stdin, print the server's address, and serve until stdin closes."""
    if not (line := sys.stdin.readline()).endswith("\n"):
        return
    plant = SimulatedPlant(PlantSpec.model_validate_json(line))
    # The pipe closes when the parent ends, however it ends, so this process cannot be left behind.
    parent = threading.Thread(target=sys.stdin.read, daemon=True)
    parent.start()
    with PlantServer(plant, ANY_FREE_PORT) as server:
        print(server.address, flush=True)
        # There already, no request has to change threads.
        on_casadi_thread(server.serve)(stop=lambda: not parent.is_alive())


if __name__ == "__main__":
    main()
