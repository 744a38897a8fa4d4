"""Physics of a house and its heating, and the types that pass between controller and plant."""

from building.comfort import Comfort
from building.emitter import Emitter
from building.heat_pump import DataSheetPoint, HeatPump
from building.home import Heater, Home, House, Tank
from building.signals import Measurement, Setpoint

__all__ = [
    "Comfort",
    "DataSheetPoint",
    "Emitter",
    "HeatPump",
    "Heater",
    "Home",
    "House",
    "Measurement",
    "Setpoint",
    "Tank",
]
