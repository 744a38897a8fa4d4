"""Offer a plant on a ZeroMQ socket."""

import errno
import logging
from collections import OrderedDict
from collections.abc import Callable
from typing import Self

import zmq

from building.signals import is_finite_number
from plant_link import protocol
from plant_link.address import DEFAULT_ADDRESS, local_address
from plant_link.errors import LinkError, PlantError
from plant_link.protocol import Message, Plant

REMEMBERED_REPLIES = 1024
MAX_ID_LENGTH = 200
_POLL_MS = 100

_log = logging.getLogger(__name__)


class PlantServer:
    """Answers every request, however malformed, and carries out each id only once."""

    def __init__(self, plant: Plant, address: str = DEFAULT_ADDRESS):
        address = local_address(address)
        self._plant = plant
        self._replies: OrderedDict[str | int, bytes] = OrderedDict()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.REP)
        self._socket.setsockopt(zmq.MAXMSGSIZE, protocol.MAX_MESSAGE_BYTES)
        self._socket.setsockopt(zmq.RCVTIMEO, _POLL_MS)
        self._socket.setsockopt(zmq.IPV6, "[" in address)
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            if error.errno == errno.EADDRINUSE:
                raise LinkError(
                    f"{address} is already in use; stop what is listening there, "
                    "or choose another port"
                ) from None
            raise LinkError(f"cannot listen on {address}: {error}; choose another") from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._context.destroy(linger=_POLL_MS)

    def serve(self, stop: Callable[[], bool] = lambda: False) -> None:
        """Answer requests until `stop` returns true. It is asked ten times a second."""
        while not stop():
            try:
                frames = self._socket.recv_multipart()
            except zmq.Again:
                continue
            self._socket.send(self._answer(frames))

    def _answer(self, frames: list[bytes]) -> bytes:
        try:
            if len(frames) != 1:
                raise ValueError("a request is one frame")
            request = protocol.decode(frames[0])
            request_id = request.get("id")
            if type(request_id) not in (str, int) or len(str(request_id)) > MAX_ID_LENGTH:
                raise ValueError(f"id must be a string of at most {MAX_ID_LENGTH} characters")
        except ValueError as error:
            return _refusal(None, "bad_request", str(error))
        assert request_id is not None
        if request_id not in self._replies:
            self._replies[request_id] = self._first_answer(request_id, request)
            if len(self._replies) > REMEMBERED_REPLIES:
                self._replies.popitem(last=False)
        return self._replies[request_id]

    def _first_answer(self, request_id: str | int, request: Message) -> bytes:
        try:
            result = self._carry_out(request)
            return protocol.encode({"v": protocol.VERSION, "id": request_id, "ok": True, **result})
        except PlantError as error:
            return _refusal(request_id, error.code, str(error))
        except Exception as error:  # a fault in one request must not take the plant off the link
            _log.exception("request %r failed", request_id)
            return _refusal(request_id, "internal_error", f"{type(error).__name__}: {error}")

    def _carry_out(self, request: Message) -> Message:
        if request.get("v") != protocol.VERSION:
            raise PlantError("unsupported_version", f'send "v": {protocol.VERSION}')
        match request.get("op"):
            case "describe":
                return {"plant": self._plant.describe()}
            case "measure":
                return protocol.reading_to_json(self._plant.measure())
            case "apply":
                return protocol.reading_to_json(self._apply(request))
            case "release":
                self._plant.release()
                return {}
            case "reset":
                self._plant.reset()
                return {}
        raise PlantError("bad_request", "op must be describe, measure, apply, release or reset")

    def _apply(self, request: Message) -> protocol.Reading:
        hold_s = request.get("hold_s", 0)
        if not is_finite_number(hold_s) or not 1 <= hold_s <= protocol.MAX_HOLD_S:
            raise PlantError("bad_request", f"hold_s must be from 1 to {protocol.MAX_HOLD_S}")
        try:
            setpoint = protocol.setpoint_from_json(request.get("setpoint"))
        except ValueError as error:
            raise PlantError("bad_request", str(error)) from None
        return self._plant.apply(setpoint, hold_s)


def _refusal(request_id: str | int | None, code: str, message: str) -> bytes:
    error = {"code": code, "message": message}
    return protocol.encode({"v": protocol.VERSION, "id": request_id, "ok": False, "error": error})
