"""The client side of the plant protocol."""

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
    """A remote `Plant`, reached over ZeroMQ. Use it as a context manager, or call `close`.

    A request that times out is sent again on a new connection with the same id, so the plant
    executes it only once. Every request raises `PlantError` if the plant refuses it, and
    `LinkError` if there is no valid reply.

    Parameters
    ----------
    address
        The plant's address. Off loopback it needs `keys`.
    timeout_s
        How long to wait for each reply [s].
    attempts
        How often to send a request before giving up.
    while_waiting
        Called ten times a second while a reply is outstanding. It may raise to end the wait.
    keys
        The CURVE keys of an encrypted link.
    pinned
        If true, a plant that has restarted refuses setpoints until `describe` is called again.
        Such a plant has forgotten which ids it has executed.

    Attributes
    ----------
    address : str
        The address in ZeroMQ's form.
    attempts : int
        As above. It may be changed between requests.
    instance : str or None
        The id of the plant process that answered the last `describe`, if it gave one.
    holder : str or None
        With a name here, each request asks for the plant's lease, which keeps out other clients.
    lease_s : float
        How long that lasts after each request [s]. With 0 the next request ends it.
    held_by : str or None
        Who else held the plant at the last `describe`.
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
        self.holder: str | None = None
        self.held_by: str | None = None
        self.lease_s, self._timeout_s = 0.0, timeout_s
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
        """Close the connection. The plant keeps its setpoint until the hold ends."""
        self._context.destroy(linger=0)

    def describe(self) -> Message:
        """Ask for the plant's description, as in `Plant.describe`, and update `instance`."""
        reply = self._request("describe")
        description, instance = reply.get("plant"), reply.get("instance")
        self.instance = instance if isinstance(instance, str) else None
        self.held_by = holder if isinstance(holder := reply.get("held_by"), str) else None
        if not isinstance(description, dict):
            raise self._protocol_error("plant must be a JSON object")
        return description

    def measure(self) -> Reading:
        """Read the plant's sensors."""
        return self._reading(self._request("measure"))

    def new_id(self) -> str:
        """Return an unused request id."""
        return next(self._ids)

    def meanwhile(self, work: Callable[[], None]) -> None:
        """Call `work` once after the next request is sent, while the plant executes that."""
        self._work.append(work)

    def apply(self, setpoint: Setpoint, hold_s: float, request_id: str | None = None) -> Reading:
        """Apply a setpoint for a limited time.

        Parameters
        ----------
        setpoint
            What it leaves out stays under the plant's own control.
        hold_s
            How long it holds [s], from one second to seven days.
        request_id
            An id from `new_id`. Pass the same one to repeat a call without applying it twice.

        Returns
        -------
        Reading
            As in `Plant.apply`.
        """
        arguments = {"hold_s": hold_s, "setpoint": protocol.setpoint_to_json(setpoint)}
        if self._is_pinned and self.instance:
            arguments["instance"] = self.instance
        return self._reading(self._request("apply", request_id, **arguments))

    def release(self) -> None:
        """End the current setpoint, and return the plant to its own control."""
        self._request("release")

    def reset(self) -> None:
        """Return a plant on a simulated clock to its initial time and state."""
        self._request("reset")

    def _reading(self, reply: Message) -> Reading:
        try:
            return protocol.reading_from_json(reply)
        except ValueError as error:
            raise self._protocol_error(str(error)) from None

    def _request(self, op: str, request_id: str | None = None, **arguments: Any) -> Message:
        request_id = request_id or self.new_id()
        arguments |= {"holder": self.holder, "lease_s": self.lease_s} if self.holder else {}
        frame = protocol.encode({"v": protocol.VERSION, "id": request_id, "op": op, **arguments})
        for _ in range(self.attempts):
            if (answer := self._exchange(frame)) is not None:
                return self._checked_reply(answer, request_id, op)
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

    def _checked_reply(self, answer: bytes, request_id: str, op: str) -> Message:
        try:
            reply = protocol.decode(answer)
        except ValueError as error:
            raise self._protocol_error(str(error)) from None
        if reply.get("ok") is not True:
            refusal = reply["error"] if isinstance(reply.get("error"), dict) else {}
            raise PlantError(
                str(refusal.get("code", "unknown")),
                f"the plant at {self.address} refused {op}: {refusal.get('message', 'no reason')}",
            )
        if reply.get("id") != request_id:
            raise self._protocol_error("the reply does not carry the request's id")
        return reply

    def _protocol_error(self, reason: str) -> LinkError:
        return LinkError(
            f"what answers at {self.address} does not keep to the protocol ({reason}); "
            "check the address, and the plant against docs/protocol.md"
        )
