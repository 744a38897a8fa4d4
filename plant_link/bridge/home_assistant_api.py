"""A client of Home Assistant's WebSocket API, which reconnects when it is next used.

The WebSocket API is used for everything, because a user who is no administrator may render
templates only there, and because it reports why a call was refused.
"""

import json
import math
import os
import re
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from websockets.exceptions import WebSocketException
from websockets.sync.client import ClientConnection, connect

from plant_link.bridge.profile import HomeAssistant
from plant_link.bridge.transport import DeviceError, UnreachableError
from plant_link.private_files import make_private

CONNECT_S, REPLY_S, CALL_S = 2.0, 10.0, 60.0
"""How long to wait for a connection, for a reply, and for a call that goes to a cloud [s]."""
RETRY_S, REFUSED_RETRY_S = 1.0, 3600.0
"""The wait after a failure, and after a refused token [s], since wrong logins can get a ban."""
_MAX_MESSAGE_BYTES = 2**25


class TokenError(UnreachableError):
    """The token is missing or refused."""


@dataclass
class EntityState:
    """An entity's state and attributes, and when either last changed [s since 1970]."""

    state: str = "unknown"
    attributes: dict[str, Any] = field(default_factory=dict)
    updated_s: float = 0.0


def read_token(settings: HomeAssistant) -> str:
    """Read the token from its file, or else from its variable. Raises `TokenError`."""
    if path := settings.token_file:
        try:
            token = path.read_text("utf-8-sig").strip()
        except (OSError, UnicodeError):
            raise TokenError("the token's file cannot be read as text; check its name") from None
        make_private(path)
    else:
        token = os.environ.get(settings.token_env, "").strip()
    if not token:
        # Neither name is shown, in case the token itself was written there.
        raise TokenError(
            "there is no token for Home Assistant; make a long-lived access token on your "
            "profile's Security tab there, and put it in a file for --token-file"
        )
    return token


class HomeAssistantClient:
    """One connection, for one thread. Every method raises `DeviceError` if it fails.

    It subscribes to each entity that is asked for, so reading one again costs only a ping.
    """

    def __init__(self, settings: HomeAssistant):
        self._settings, self.name = settings, f"Home Assistant at {settings.url}"
        self._socket: ClientConnection | None = None
        self._last_id = 0
        self._states: dict[str, EntityState | None] = {}
        self._listeners: dict[int, Callable[[dict[str, Any]], None]] = {}
        self._failure = -math.inf, "", UnreachableError()
        """Until when a token is not tried again, that token, and why."""

    def close(self) -> None:
        """Close the connection. The next request opens another."""
        if socket := self._socket:
            self._socket, self._states, self._listeners = None, {}, {}
            with suppress(OSError):
                socket.close()

    def request(self, kind: str, **arguments: Any) -> Any:
        """Send a command of the API, and return its result."""
        return self._exchange({"type": kind, **arguments})[1]

    def listed(self, kind: str, **arguments: Any) -> Any:
        """Return a result that can be done without, or an empty list if it is refused."""
        try:
            return self.request(kind, **arguments) or []
        except UnreachableError:
            raise
        except DeviceError:
            return []

    def call(self, entity: str, service: str, **data: Any) -> None:
        """Call a service of an entity's domain. It succeeds even if the entity is unavailable."""
        domain, target = entity.partition(".")[0], {"entity_id": entity}
        self.request(
            "call_service", domain=domain, service=service, target=target, service_data=data
        )

    def state(self, entity: str) -> EntityState:
        """Return an entity's present state, which may be "unavailable"."""
        if entity not in self._states:
            self._exchange({"type": "subscribe_entities", "entity_ids": [entity]}, self._update)
            self._states.setdefault(entity, None)
        self.request("ping")  # its answer comes after every change so far
        if found := self._states[entity]:
            return found
        if self.request("get_config").get("state") != "RUNNING":
            raise UnreachableError(f"{self.name} is starting")
        raise DeviceError(f"{self.name} has no entity {entity}; check the name in its settings")

    def reported_s(self, entity: str) -> float:
        """Return when an entity was last written, even with the same value [s since 1970].

        Only a template has that time up to date.
        """
        events: list[dict[str, Any]] = []
        message = {
            "type": "render_template",
            "template": "{{ as_timestamp(states[entity].last_reported) }}",
            "variables": {"entity": entity},
        }
        number, _ = self._exchange(message, events.append)
        self.request("unsubscribe_events", subscription=number)
        del self._listeners[number]
        with suppress(LookupError, TypeError, ValueError):
            return float(events[-1]["result"])
        return -math.inf

    def _update(self, event: dict[str, Any]) -> None:
        """Apply entities that are added ("a"), changed ("c") and removed ("r")."""
        changes = {entity: {"+": whole} for entity, whole in event.get("a", {}).items()}
        self._states |= dict.fromkeys([*changes, *event.get("r", ())])
        for entity, change in (changes | event.get("c", {})).items():
            known, new = self._states.get(entity) or EntityState(), change.get("+", {})
            gone = change.get("-", {}).get("a", ())
            attributes = {k: v for k, v in known.attributes.items() if k not in gone}
            self._states[entity] = EntityState(
                str(new.get("s", known.state)),
                attributes | new.get("a", {}),
                float(new.get("lu", new.get("lc", known.updated_s))),
            )

    def _exchange(
        self, message: dict[str, Any], listener: Callable[[dict[str, Any]], None] | None = None
    ) -> tuple[int, Any]:
        socket = self._socket or self._connect()
        self._last_id = number = self._last_id + 1
        if listener:
            self._listeners[number] = listener
        deadline_s = time.monotonic() + (CALL_S if message["type"] == "call_service" else REPLY_S)
        try:
            socket.send(json.dumps({"id": number, **message}))
            while True:
                reply = json.loads(socket.recv(max(deadline_s - time.monotonic(), 0)))
                if reply["type"] == "event":
                    if listening := self._listeners.get(reply["id"]):
                        listening(reply["event"])
                elif reply["id"] == number:
                    break
        except (OSError, WebSocketException, AttributeError, LookupError, TypeError, ValueError):
            self.close()
            raise UnreachableError(f"the connection to {self.name} is lost") from None
        if reply.get("success") is False:
            self._listeners.pop(number, None)
            reason = str(reply.get("error", {}).get("message"))[:300].rstrip(".")
            raise DeviceError(f"{self.name} refuses a request: {reason}")
        return number, reply.get("result")

    def _connect(self) -> ClientConnection:
        token, (until_s, tried, fault) = read_token(self._settings), self._failure
        if token == tried and time.monotonic() < until_s:
            raise fault.with_traceback(None)
        try:
            self._socket = self._logged_in(token)
        except UnreachableError as error:
            wait_s = REFUSED_RETRY_S if isinstance(error, TokenError) else RETRY_S
            self._failure = time.monotonic() + wait_s, token, error
            raise
        return self._socket

    def _logged_in(self, token: str) -> ClientConnection:
        url, socket, answer = re.sub("^http", "ws", self._settings.url), None, None
        try:
            is_secure = url.startswith("wss")
            socket = connect(
                f"{url}/api/websocket",
                ssl=ssl.create_default_context(cafile=self._settings.ca_file)
                if is_secure
                else None,
                proxy=None,
                open_timeout=CONNECT_S,
                close_timeout=CONNECT_S,
                ping_interval=None,
                max_size=_MAX_MESSAGE_BYTES,
                max_queue=None,
            ).__enter__()
            if json.loads(socket.recv(REPLY_S))["type"] == "auth_required":
                socket.send(json.dumps({"type": "auth", "access_token": token}))
                answer = json.loads(socket.recv(REPLY_S))["type"]
        except ssl.SSLCertVerificationError:
            raise UnreachableError(
                f"the certificate of {self.name} is not trusted; use the name that it is for, or "
                "give home_assistant.ca_file in a profile"
            ) from None
        except (OSError, WebSocketException, LookupError, TypeError, ValueError):
            pass
        if socket and answer == "auth_ok":
            return socket
        if socket:
            socket.close()
        if answer == "auth_invalid":
            raise TokenError(
                f"{self.name} refuses the token; make a new one there, and put it in its file"
            )
        raise UnreachableError(f"{self.name} cannot be reached; check that it runs at that URL")
