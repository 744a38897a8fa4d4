"""The simulated plant: a house and a heat pump with its own control, in a process of its own."""

from plant_sim.settings import Initial, PlantSettings

__all__ = ["Initial", "PlantSettings"]
