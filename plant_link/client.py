"""Talk to a plant over ZeroMQ."""

import itertools
import secrets
import time
from collections.abc import Callable
from typing import Any, Self

import zmq

from building.signals import Setpoint
from plant_link import protocol
from plant_link.address import DEFAULT_ADDRESS, usable_address
from plant_link.keys import ClientKeys
from plant_link.protocol import LinkError, Message, PlantError, Reading

_POLL_MS = 100


class PlantClient:
    """A plant at the far end of a socket.

    A request that gets no reply within `timeout_s` is sent again on a new connection with the
    same id, so the plant carries it out once. `while_waiting` is called ten times a second while
    a reply is outstanding, and may raise to end the wait. A plant that has restarted has forgotten
    its ids; if `pinned`, it refuses setpoints until it has been asked to `describe` itself again.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        timeout_s: float = 3.0,
        attempts: int = 4,
        while_waiting: Callable[[], None] = lambda: None,
        keys: ClientKeys | None = None,
        pinned: bool = False,
    ):
        self.address = usable_address(address, encrypted=keys is not None)
        self._keys, self._is_pinned = keys, pinned
        self.instance: str | None = None
        """The run of the plant that the last `describe` reached, if that tells."""
        self._timeout_s = timeout_s
        self.attempts = attempts
        self._while_waiting = while_waiting
        self._work: list[Callable[[], None]] = []
        prefix = secrets.token_hex(4)
        self._ids = (f"{prefix}-{number}" for number in itertools.count(1))
        self._context = zmq.Context()
        self._socket: zmq.Socket[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._context.destroy(linger=0)

    def describe(self) -> Message:
        reply = self._request("describe")
        description, instance = reply.get("plant"), reply.get("instance")
        self.instance = instance if isinstance(instance, str) else None
        if not isinstance(description, dict):
            raise self._garbled("plant must be a JSON object")
        return description

    def measure(self) -> Reading:
        return self._reading(self._request("measure"))

    def new_id(self) -> str:
        return next(self._ids)

    def meanwhile(self, work: Callable[[], None]) -> None:
        """Do this once the next request is sent, while the plant carries it out."""
        self._work.append(work)

    def apply(self, setpoint: Setpoint, hold_s: float, request_id: str | None = None) -> Reading:
        order = {"hold_s": hold_s, "setpoint": protocol.setpoint_to_json(setpoint)}
        if self._is_pinned and self.instance:
            order["instance"] = self.instance
        return self._reading(self._request("apply", request_id, **order))

    def release(self) -> None:
        self._request("release")

    def reset(self) -> None:
        self._request("reset")

    def _reading(self, reply: Message) -> Reading:
        try:
            return protocol.reading_from_json(reply)
        except ValueError as error:
            raise self._garbled(str(error)) from None

    def _request(self, op: str, request_id: str | None = None, **arguments: Any) -> Message:
        request_id = request_id or self.new_id()
        frame = protocol.encode({"v": protocol.VERSION, "id": request_id, "op": op, **arguments})
        for _ in range(self.attempts):
            if (answer := self._exchange(frame)) is not None:
                return self._checked(answer, request_id, op)
        raise LinkError(
            f"the plant at {self.address} did not answer within "
            f"{self.attempts * self._timeout_s:g} s; check that it is running at that address"
            + (", and that each end has the other's key" if self._keys else "")
        )

    def _exchange(self, frame: bytes) -> bytes | None:
        # A REQ socket that has not had its reply can send nothing more, so it is kept only then.
        socket, self._socket = self._socket or self._connect(), None
        try:
            socket.send(frame)
            while self._work:
                self._work.pop()()
            deadline = time.monotonic() + self._timeout_s
            while time.monotonic() < deadline:
                try:
                    answer = socket.recv_multipart()[0]
                except zmq.Again:
                    self._while_waiting()
                else:
                    self._socket = socket
                    return answer
            return None
        finally:
            if self._socket is None:
                socket.close(linger=0)

    def _connect(self) -> "zmq.Socket[bytes]":
        socket: zmq.Socket[bytes] = self._context.socket(zmq.REQ)
        socket.setsockopt(zmq.MAXMSGSIZE, protocol.MAX_MESSAGE_BYTES)
        socket.setsockopt(zmq.RCVTIMEO, _POLL_MS)
        socket.setsockopt(zmq.IPV6, "[" in self.address)
        if keys := self._keys:
            socket.curve_serverkey = keys.server
            socket.curve_publickey, socket.curve_secretkey = keys.own.public, keys.own.secret
        try:
            socket.connect(self.address)
        except zmq.ZMQError as error:
            socket.close(linger=0)
            raise LinkError(f"cannot connect to {self.address}: {error}; check it") from None
        return socket

    def _checked(self, answer: bytes, request_id: str, op: str) -> Message:
        try:
            reply = protocol.decode(answer)
        except ValueError as error:
            raise self._garbled(str(error)) from None
        if reply.get("ok") is not True:
            refusal = reply["error"] if isinstance(reply.get("error"), dict) else {}
            raise PlantError(
                str(refusal.get("code", "unknown")),
                f"the plant at {self.address} refused {op}: {refusal.get('message', 'no reason')}",
            )
        if reply.get("id") != request_id:
            raise self._garbled("the reply does not carry the request's id")
        return reply

    def _garbled(self, reason: str) -> LinkError:
        return LinkError(
            f"what answers at {self.address} does not keep to the protocol ({reason}); "
            "check the address, and the plant against docs/protocol.md"
        )
