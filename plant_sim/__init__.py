"""The simulated plant: a house and a heat pump with its onboard control, in a process of its own.

The matched plant is the controller's own model. The detailed plant differs from it as a real one
would (`mismatch`, `compressor`, `disturbances`). `dynamics` advances either by one tick of five
minutes, `simulator` runs many ticks, and `plant` and `wall_clock` serve them over the protocol.
"""

from plant_sim.settings import Initial, PlantSettings

__all__ = ["Initial", "PlantSettings"]
