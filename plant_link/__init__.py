"""The ZeroMQ protocol between a controller and a plant: its messages, client and server."""

from plant_link.client import PlantClient
from plant_link.protocol import LinkError, Plant, PlantError, Reading
from plant_link.server import PlantServer

__all__ = ["LinkError", "Plant", "PlantClient", "PlantError", "PlantServer", "Reading"]
