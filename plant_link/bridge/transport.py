"""The interface that Modbus and MQTT share, and the choice between them for each point."""

from collections.abc import Mapping
from typing import Protocol

from plant_link.bridge.profile import Input, Output, Point, Value
from plant_link.protocol import LinkError

ModbusDevice = tuple[str, int] | str
"""A host and a port, or the name of a serial port."""


class DeviceError(LinkError):
    """One point of the device cannot be read or written."""


class UnreachableError(DeviceError):
    """The device or the broker cannot be reached at all."""


Result = float | DeviceError | None
"""Of reading a point: its value, why it cannot be read, or None if the device has no value."""


def named_parts(points: Mapping[str, Input]) -> dict[str, Input]:
    """Return every part of some readings, by the names that `Transports.read_all` gives them."""
    return {
        f"{name}.{number}" if number > 1 else name: part
        for name, point in points.items()
        for number, part in enumerate(point.parts, start=1)
    }


class Transport(Protocol):
    """A connection to a device. A read or write that fails raises `DeviceError`."""

    def read(self, point: Input) -> float | None:
        """Read a value in heatshift's unit, or None if the device reports that it has none."""

    def read_back(self, point: Output) -> Value | None:
        """Return an output's current value, or None if that is not known."""

    def write(self, point: Output, value: Value) -> None:
        """Write a value, given in heatshift's unit, to an output."""

    def close(self) -> None:
        """Close the connection."""


class Transports:
    """The transports of one device.

    Each point has its own, so that a room sensor on MQTT can serve a Modbus unit.

    Parameters
    ----------
    registers, topics
        The Modbus and the MQTT transport. One that the profile does not need is None.
    """

    def __init__(self, registers: Transport | None, topics: Transport | None):
        self._registers, self._topics = registers, topics

    def reaches(self, point: Point) -> bool:
        """Return whether there is a transport for a point."""
        return (self._topics if point.topic else self._registers) is not None

    def of(self, point: Point) -> Transport:
        """Return the transport of a point."""
        transport = self._topics if point.topic else self._registers
        assert transport is not None
        return transport

    def read_all(self, points: Mapping[str, Input]) -> dict[str, Result]:
        """Read several points, and return each one's value or error by its name.

        The further parts of a reading have names such as "zone_temp_c.2". An unreachable transport
        is tried only once, so that its time-outs do not add up.
        """
        values: dict[str, Result] = {}
        down: dict[Transport, UnreachableError] = {}
        for name, point in named_parts(points).items():
            try:
                values[name] = down.get(self.of(point)) or self.of(point).read(point)
            except UnreachableError as error:
                values[name] = down[self.of(point)] = error
            except DeviceError as error:
                values[name] = error
        return values

    def close(self) -> None:
        """Close both transports."""
        for transport in filter(None, (self._registers, self._topics)):
            transport.close()
