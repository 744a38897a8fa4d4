"""What Modbus and MQTT have in common."""

from collections.abc import Mapping
from typing import Protocol

from plant_link.bridge.profile import Input, Output, Point, Value
from plant_link.protocol import LinkError


class DeviceError(LinkError):
    """One value cannot be read or written."""


class UnreachableError(DeviceError):
    """No value can."""


class Transport(Protocol):
    def read(self, point: Input) -> float | None:
        """None where the device says that it has no value."""

    def held(self, point: Output) -> Value | None:
        """What an output holds now; None where that is not known."""

    def write(self, point: Output, value: Value) -> None: ...

    def close(self) -> None: ...


class Transports:
    """Each point goes by its own wire, so that a room sensor on MQTT can serve a Modbus unit."""

    def __init__(self, registers: Transport | None, topics: Transport | None):
        self._registers, self._topics = registers, topics

    def reach(self, point: Point) -> bool:
        return (self._topics if point.topic else self._registers) is not None

    def of(self, point: Point) -> Transport:
        wire = self._topics if point.topic else self._registers
        assert wire is not None
        return wire

    def read_all(self, points: Mapping[str, Input]) -> dict[str, float | DeviceError | None]:
        """A wire that is down is tried once, so that its time-outs do not add up."""
        found: dict[str, float | DeviceError | None] = {}
        down: dict[Transport, UnreachableError] = {}
        for name, point in points.items():
            try:
                found[name] = down.get(self.of(point)) or self.of(point).read(point)
            except UnreachableError as error:
                found[name] = down[self.of(point)] = error
            except DeviceError as error:
                found[name] = error
        return found

    def close(self) -> None:
        for wire in filter(None, (self._registers, self._topics)):
            wire.close()
