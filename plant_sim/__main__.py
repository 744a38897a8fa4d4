"""The child's side of `plant_sim.process`: read a spec, say the address, serve until orphaned."""

import sys
import threading

from plant_link import PlantServer
from plant_link.address import ANY_FREE_PORT
from plant_sim.plant import SimulatedPlant
from plant_sim.settings import PlantSpec


def main() -> None:
    if not (line := sys.stdin.readline()).endswith("\n"):
        return
    plant = SimulatedPlant(PlantSpec.model_validate_json(line))
    # The pipe closes when the parent ends, however it ends, so this process cannot be left behind.
    parent = threading.Thread(target=sys.stdin.read, daemon=True)
    parent.start()
    with PlantServer(plant, ANY_FREE_PORT) as server:
        print(server.address, flush=True)
        server.serve(stop=lambda: not parent.is_alive())


if __name__ == "__main__":
    main()
