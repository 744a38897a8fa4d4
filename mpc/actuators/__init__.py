"""One class for each interface, which turns a request for heat into the unit's setpoint."""

from mpc.actuators.base import Actuator
from mpc.actuators.power import PowerActuator
from mpc.actuators.target import FlowActuator, OffsetActuator, RoomActuator

ACTUATORS: dict[str, type[Actuator]] = {
    "power": PowerActuator,
    "temperature": FlowActuator,
    "curve_offset": OffsetActuator,
    "room": RoomActuator,
}
