"""Physics of a house and its heating, and the signals that pass between controller and plant.

`home` states the model: a thermal RC network (`rc_network`) with a heat pump (`heat_pump`), an
emitter (`emitter`) and the water loop between them (`hydraulics`). The equations take floats,
arrays and CasADi symbols alike (`symbolic`), so the optimiser, the estimator and the simulated
plant share them. `identification` fits the model to measurements.

Temperatures are in °C, heat flows in kW, energy in kWh and time in hours, unless a name's suffix
says otherwise.
"""

from building.comfort import Comfort
from building.data_sheet import DataSheetPoint
from building.emitter import Emitter
from building.heat_pump import HeatPump
from building.home import Heater, Home, Tank
from building.house import House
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
