"""The server side of the plant protocol."""

import errno
import logging
import secrets
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import zmq

from building.signals import is_finite_number
from plant_link import protocol
from plant_link.address import DEFAULT_ADDRESS, usable_address
from plant_link.keys import ServerKeys
from plant_link.protocol import LinkError, Message, Plant, PlantError

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

CACHED_REPLIES = 1024
MAX_ID_LENGTH = 200
MAX_LEASE_S = 3600
_POLL_MS = 100
_DOMAIN = "heatshift"

_log = logging.getLogger(__name__)


class PlantServer:
    """A server that offers a `Plant` over ZeroMQ. Use it as a context manager, or call `close`.

    It answers every request, however malformed. A repeated id gets the cached reply, and is not
    executed again. While a controller holds the lease, no other can change the plant.

    Parameters
    ----------
    plant
        The plant to serve.
    address
        Where to listen. The port `*` stands for any free one. Off loopback it needs `keys`.
    keys
        The CURVE keys of an encrypted link.
    log_orders
        Whether to log each setpoint that is applied.

    Attributes
    ----------
    address : str
        The address that is bound, with the actual port.

    Raises
    ------
    LinkError
        If the address is not allowed or cannot be bound.
    """

    def __init__(
        self,
        plant: Plant,
        address: str = DEFAULT_ADDRESS,
        keys: ServerKeys | None = None,
        log_orders: bool = False,
    ):
        address = usable_address(address, encrypted=keys is not None)
        self._plant, self._instance = plant, secrets.token_hex(8)
        self._logs_setpoints = log_orders
        self._lease = "", 0.0
        """Who has last held the plant, and until when [s of monotonic time]."""
        self._replies: OrderedDict[str | int, bytes] = OrderedDict()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.REP)
        self._socket.setsockopt(zmq.MAXMSGSIZE, protocol.MAX_MESSAGE_BYTES)
        self._socket.setsockopt(zmq.RCVTIMEO, _POLL_MS)
        self._socket.setsockopt(zmq.IPV6, "[" in address)
        self._authenticator = (
            _start_authenticator(self._context, self._socket, keys) if keys else None
        )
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
        """Stop listening."""
        self._socket.close(linger=_POLL_MS)
        if self._authenticator:
            self._authenticator.stop()
        self._context.destroy(linger=_POLL_MS)

    def serve(self, stop: Callable[[], bool] = lambda: False) -> None:
        """Answer requests until `stop` returns true.

        Parameters
        ----------
        stop
            Called after each request, and ten times a second while there is none.
        """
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
            return _error_reply(None, "bad_request", str(error))
        assert request_id is not None
        if request_id not in self._replies:
            self._replies[request_id] = self._first_answer(request_id, request)
            if len(self._replies) > CACHED_REPLIES:
                self._replies.popitem(last=False)
        return self._replies[request_id]

    def _first_answer(self, request_id: str | int, request: Message) -> bytes:
        try:
            result = self._execute(request)
            return protocol.encode({"v": protocol.VERSION, "id": request_id, "ok": True, **result})
        except PlantError as error:
            return _error_reply(request_id, error.code, str(error))
        except Exception as error:  # a fault in one request must not take the plant off the link
            _log.exception("request %r failed", request_id)
            return _error_reply(request_id, "internal_error", f"{type(error).__name__}: {error}")

    def _execute(self, request: Message) -> Message:
        if request.get("v") != protocol.VERSION:
            raise PlantError("unsupported_version", f'send "v": {protocol.VERSION}')
        holder = self._other_holder(request)
        match request.get("op"):
            case "describe":
                held = {"held_by": holder} if holder else {}
                return {"plant": self._plant.describe(), "instance": self._instance, **held}
            case "measure":
                return protocol.reading_to_json(self._plant.measure())
            case "apply" | "release" | "reset" if holder:
                raise PlantError("held", f"{holder} holds it; stop that first")
            case "apply":
                return protocol.reading_to_json(self._apply(request))
            case "release":
                self._plant.release()
                return {}
            case "reset":
                self._plant.reset()
                return {}
        raise PlantError("bad_request", "op must be describe, measure, apply, release or reset")

    def _other_holder(self, request: Message) -> str | None:
        """Return who else holds the plant. If nobody does, give the request its lease."""
        (holder, until_s), name, now_s = self._lease, request.get("holder"), time.monotonic()
        if now_s < until_s and name != holder:
            return holder
        if name is not None:
            lease_s = request.get("lease_s", 0)
            is_named = isinstance(name, str) and 0 < len(name) <= MAX_ID_LENGTH
            if not (is_named and is_finite_number(lease_s) and 0 <= lease_s <= MAX_LEASE_S):
                raise PlantError("bad_request", f"send a holder with a lease_s up to {MAX_LEASE_S}")
            self._lease = name, now_s + lease_s
        return None

    def _apply(self, request: Message) -> protocol.Reading:
        if request.get("instance", self._instance) != self._instance:
            raise PlantError("restarted", "it has restarted since `describe`; ask that again")
        hold_s = request.get("hold_s", 0)
        if not is_finite_number(hold_s) or not 1 <= hold_s <= protocol.MAX_HOLD_S:
            raise PlantError("bad_request", f"hold_s must be from 1 to {protocol.MAX_HOLD_S}")
        try:
            setpoint = protocol.setpoint_from_json(request.get("setpoint"))
        except ValueError as error:
            raise PlantError("bad_request", str(error)) from None
        reading = self._plant.apply(setpoint, hold_s)
        if self._logs_setpoints:
            applied = protocol.setpoint_to_json(setpoint)
            _log.info("Applied %r for %g s: %s", request["id"], hold_s, applied)
        return reading


class _AllowList:
    """The authenticator's callback, which accepts only the listed client keys."""

    def __init__(self, keys: frozenset[bytes]):
        self._keys, self._has_warned = keys, False

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self._keys and not self._has_warned:
            self._has_warned = True
            _log.warning("A client with an unknown key was turned away. Others will not be logged.")
        return key in self._keys


def _start_authenticator(
    context: "zmq.Context[zmq.Socket[bytes]]", socket: "zmq.Socket[bytes]", keys: ServerKeys
) -> "ThreadAuthenticator":
    from zmq.auth.thread import ThreadAuthenticator  # it imports asyncio, which few runs need

    authenticator = ThreadAuthenticator(context)
    authenticator.start()
    authenticator.configure_curve_callback(_DOMAIN, _AllowList(keys.allowed))
    # Should the authenticator ever be gone, everybody is refused instead of nobody.
    socket.zap_domain, socket.zap_enforce_domain = _DOMAIN.encode(), True
    socket.curve_publickey, socket.curve_secretkey = keys.own.public, keys.own.secret
    socket.curve_server = True
    return authenticator


def _error_reply(request_id: str | int | None, code: str, message: str) -> bytes:
    error = {"code": code, "message": message}
    return protocol.encode({"v": protocol.VERSION, "id": request_id, "ok": False, "error": error})
