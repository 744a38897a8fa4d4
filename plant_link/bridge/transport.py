"""The interface that all transports share, and the choice between them for each point."""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Protocol

from plant_link.bridge.profile import Input, Output, Point, Value
from plant_link.protocol import LinkError

ModbusDevice = tuple[str, int] | str
"""A host and a port, or the name of a serial port."""


class DeviceError(LinkError):
    """One point of the device cannot be read or written."""


class UnreachableError(DeviceError):
    """The device, the broker or Home Assistant cannot be reached at all."""


Result = float | DeviceError | None
"""Of reading a point: its value, why it cannot be read, or None if the device has no value."""


def named_parts(points: Mapping[str, Input]) -> dict[str, Input]:
    """Return every part of some readings, by the names that `Transports.read_all` gives them."""
    return {
        f"{name}.{number}" if number > 1 else name: part
        for name, point in points.items()
        for number, part in enumerate(point.parts, start=1)
    }


def number_in(text: str, key: str | None = None) -> float | None:
    """Parse the number in a payload or a state.

    Parameters
    ----------
    text
        The payload. A decimal comma is accepted.
    key
        The value's path in a JSON payload, with dots between the levels.

    Returns
    -------
    float or None
        None for anything but a finite number, such as `unavailable`, `unknown` or no text.
    """
    value: Any = text
    with suppress(ValueError, TypeError, KeyError, RecursionError, OverflowError):
        if key or text.startswith('"'):
            value = json.loads(text)
        for part in key.split(".") if key else ():
            value = value[part]
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
        return number if math.isfinite(number) and not isinstance(value, bool) else None
    return None


class Transport(Protocol):
    """A connection to a device. A read or write that fails raises `DeviceError`."""

    def read(self, point: Input) -> float | None:
        """Read a value in heatshift's unit, or None if the device reports that it has none."""

    def read_back(self, point: Output) -> Value | None:
        """Return an output's current value, or None if that is not known."""

    def write(self, point: Output, value: Value) -> None:
        """Write a value, given in heatshift's unit, to an output."""

    def guard(self, point: Output, normal: Value | None) -> None:
        """Have the far side write `normal` to an output if the bridge dies, where it can."""

    def close(self) -> None:
        """Close the connection."""


class Transports:
    """The transports of one device.

    Each point has its own, so that a room sensor on MQTT can serve a Modbus unit.

    Parameters
    ----------
    registers, topics, entities
        Those of Modbus, MQTT and Home Assistant. One that the profile does not need is None.
    """

    def __init__(
        self,
        registers: Transport | None,
        topics: Transport | None,
        entities: Transport | None = None,
    ):
        self._by_kind = {"address": registers, "topic": topics, "entity": entities}

    def reaches(self, point: Point) -> bool:
        """Return whether there is a transport for a point."""
        return self._by_kind[point.kind] is not None

    def of(self, point: Point) -> Transport:
        """Return the transport of a point."""
        transport = self._by_kind[point.kind]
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
        """Close every transport."""
        for transport in filter(None, self._by_kind.values()):
            transport.close()
