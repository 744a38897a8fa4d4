"""A Modbus TCP server for an emulated device."""

import asyncio
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from plant_link.bridge import modbus, registers
from plant_link.bridge.emulator import DeviceEmulator
from plant_link.bridge.profile import Point
from plant_link.protocol import LinkError

_TABLES = {
    **dict.fromkeys((1, 5, 15), "coil"),
    2: "discrete",
    **dict.fromkeys((3, 6, 16), "holding"),
    4: "input",
}


@contextmanager
def modbus_device(emulator: DeviceEmulator, host: str, port: int) -> Iterator[int]:
    """Serve an emulator's registers on a thread, for as long as the context lasts.

    Yields
    ------
    int
        The port. If `port` is 0, it is any free one.
    """
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    async def start() -> ModbusTcpServer:
        server = ModbusTcpServer(
            _device(emulator), framer=modbus.framer(emulator.profile.modbus), address=(host, port)
        )
        await server.serve_forever(background=True)
        return server

    try:
        started: Future[ModbusTcpServer] = asyncio.run_coroutine_threadsafe(start(), loop)
        try:
            server = started.result()
        except RuntimeError:
            raise LinkError(f"cannot listen on {host}:{port}; choose another port") from None
        try:
            yield server.transport.sockets[0].getsockname()[1]  # type: ignore[attr-defined]
        finally:
            asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def _device(emulator: DeviceEmulator) -> SimDevice:
    def block(table: str) -> list[SimData]:
        points = [point for point in emulator.profile.points if point.table == table]
        size = max((point.address or 0 for point in points), default=0) + 2
        if table in ("coil", "discrete"):
            return [SimData(0, values=[False] * size, datatype=DataType.BITS)]
        return [SimData(0, count=min(size, 65_536), datatype=DataType.REGISTERS)]

    blocks = block("coil"), block("discrete"), block("holding"), block("input")
    return SimDevice(0, blocks, action=partial(_access, emulator))


async def _access(
    emulator: DeviceEmulator,
    function: int,
    first: int,
    address: int,
    count: int,
    words: list[int],
    new: list[int] | list[bool] | None,
) -> ExcCodes | None:
    """Handle a request, which must address one of the profile's points."""
    profile, place = emulator.profile, (_TABLES.get(function), address)

    def addressed(points: dict[str, Point]) -> tuple[str, Point] | None:
        return next(((n, p) for n, p in points.items() if (p.table, p.address) == place), None)

    if new is not None:
        if function == 6 and profile.modbus.write_function == 16:
            return ExcCodes.ILLEGAL_FUNCTION
        if not (found := addressed({**profile.write})) or len(new) != registers.width(found[1]):
            return ExcCodes.ILLEGAL_ADDRESS
        if (value := registers.decoded(found[1], new)) is None:
            return ExcCodes.ILLEGAL_VALUE
        emulator.write(found[0], value)
    elif found := addressed({**profile.write}):
        _store(found[1], float(emulator.output_value(found[0])), words)
    elif shown := [pair for pair in emulator.shown() if (pair[0].table, pair[0].address) == place]:
        _store(*shown[-1], words)
    else:
        return ExcCodes.ILLEGAL_ADDRESS
    return None


def _store(point: Point, value: float | None, words: list[int]) -> None:
    address = point.address or 0
    try:
        encoded = registers.encoded(point, value)
    except ValueError:
        encoded = registers.encoded(point, None)
    if registers.is_bit(point):
        word, bit = divmod(address, 16)
        words[word] = words[word] & ~(1 << bit) | encoded[0] << bit
    else:
        words[address : address + len(encoded)] = encoded
