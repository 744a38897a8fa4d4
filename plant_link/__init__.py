"""The ZeroMQ protocol between a controller and a plant: its messages, client and server."""

from plant_link.client import PlantClient
from plant_link.errors import LinkError, PlantError
from plant_link.protocol import Plant, Reading
from plant_link.server import PlantServer

__all__ = ["LinkError", "Plant", "PlantClient", "PlantError", "PlantServer", "Reading"]
