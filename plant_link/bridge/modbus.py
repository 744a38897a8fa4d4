"""The Modbus transport."""

import logging
from collections.abc import Callable
from typing import Any

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from plant_link.bridge import registers
from plant_link.bridge.profile import Modbus, Output, Point, Value
from plant_link.bridge.transport import DeviceError, ModbusDevice, UnreachableError

_ATTEMPTS = 2
_EXCEPTION_CODES = {1: "no such function", 2: "no such address", 3: "a value out of range"}

# It would log every failed attempt, whereas the bridge logs each fault once.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


def framer(settings: Modbus) -> FramerType:
    """Return how frames are made on a network connection."""
    return FramerType.RTU if settings.framing == "rtu" else FramerType.SOCKET


class ModbusTransport:
    """A `Transport` for the registers of a Modbus device, on a network or a serial port.

    It keeps one connection open, as some units require, and reconnects after a fault. A request
    that gets no reply is sent once more, since one slow reply is common and a write is idempotent.
    """

    def __init__(self, device: ModbusDevice, settings: Modbus):
        self._settings, timeout_s = settings, settings.timeout_s
        self._client: Any
        if isinstance(device, str):
            self._name, self._remedy = device, "its wiring, baud and parity"
            self._client = ModbusSerialClient(
                device,
                baudrate=settings.baud,
                parity=settings.parity,
                stopbits=settings.stop_bits,
                timeout=timeout_s,
                retries=0,
            )
        else:
            self._name, self._remedy = "{}:{}".format(*device), "that Modbus TCP is switched on"
            self._client = ModbusTcpClient(
                device[0], port=device[1], framer=framer(settings), timeout=timeout_s, retries=0
            )

    def close(self) -> None:
        """Close the connection."""
        self._client.close()

    def read(self, point: Point) -> float | None:
        """Read a point in heatshift's unit, or None if the device reports no value."""
        client, count = self._client, registers.width(point)
        request = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }[point.table]
        reply = self._exchange(request, point, count=count)
        words = (reply.bits if registers.is_bit(point) else reply.registers)[:count]
        if len(words) < count:
            raise DeviceError(f"{self._name} sent too little for {point.place}; check its type")
        if count == 1 and words[0] in {code % 2**16 for code in self._settings.missing}:
            return None
        return registers.decoded(point, words)

    def read_back(self, point: Output) -> float | None:
        """Read an output's current value from the device."""
        return self.read(point)

    def write(self, point: Output, value: Value) -> None:
        """Write a value, given in heatshift's unit, to a coil or a holding register."""
        try:
            words = registers.encoded(point, float(value))
        except ValueError as error:
            raise DeviceError(f"{error}; check the profile's type and scale") from None
        if point.table == "coil":
            self._exchange(self._client.write_coil, point, value=bool(words[0]))
        elif len(words) == 1 and self._settings.write_function == 6:
            self._exchange(self._client.write_register, point, value=words[0])
        else:
            self._exchange(self._client.write_registers, point, values=words)

    def guard(self, point: Output, normal: Value | None) -> None:
        """Do nothing, since Modbus has no far side that could act."""

    def _exchange(
        self, request: Callable[..., ModbusPDU], point: Point, **arguments: Any
    ) -> ModbusPDU:
        unit_id = self._settings.unit_id if point.unit_id is None else point.unit_id
        for _ in range(_ATTEMPTS):
            try:
                reply = request(point.address, device_id=unit_id, **arguments)
                break
            except (ModbusException, OSError):
                self.close()  # so that a late reply is not taken for the next one
        else:
            raise UnreachableError(
                f"the Modbus device at {self._name} does not answer; check its address, "
                f"its unit_id, and {self._remedy}"
            )
        if reply.isError():
            reason = _EXCEPTION_CODES.get(reply.exception_code, f"exception {reply.exception_code}")
            raise DeviceError(f"{self._name} refuses {point.place} ({reason}); check the profile")
        return reply
