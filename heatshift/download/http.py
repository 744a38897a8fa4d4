"""GET with time-outs, retries and a pace, and with no secret in any message."""

import logging
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import httpx

from heatshift.errors import HeatshiftError

ATTEMPTS = 5
LONGEST_WAIT_S = 120.0
MAX_REPLY_BYTES = 50_000_000
_PASSING = (408, 425, 429, 500, 502, 503, 504)
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


def _without_tokens(record: logging.LogRecord) -> bool:
    """httpx logs each request's address, and ENTSO-E wants the token in it."""
    record.msg, record.args = re.sub(r"(?i)(token=)[^&\s\"]+", r"\1…", record.getMessage()), ()
    return True


logging.getLogger("httpx").addFilter(_without_tokens)


class ServiceError(HeatshiftError):
    """A service could not be reached, or refused."""

    def __init__(self, message: str, retry_after_s: float = 0.0):
        super().__init__(message)
        self.retry_after_s = retry_after_s


@dataclass(frozen=True)
class Request:
    service: str
    url: str
    query: Mapping[str, str | float]
    secrets: Mapping[str, str] = field(default_factory=dict, repr=False)
    """Further parameters, which no message, log or cache may hold."""
    timeout_s: float = 30.0
    pause_s: float = 0.0
    """The least time after this service's last request."""


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes


@dataclass
class Http:
    say: Callable[[str], None] = lambda text: None
    sleep: Callable[[float], None] = time.sleep
    attempts: int = ATTEMPTS
    _last_s: dict[str, float] = field(default_factory=dict)

    def get(self, request: Request) -> Reply:
        """Any reply that trying again would not change. Waits double from a second."""
        if (last_s := self._last_s.get(request.service)) is not None:
            self._wait(last_s + request.pause_s - time.monotonic())
        for attempt in range(1, self.attempts + 1):
            asked_s = None
            try:
                reply, asked_s = self._once(request)
                if reply.status not in _PASSING:
                    return reply
                trouble = f"answered with HTTP {reply.status}"
            except httpx.TimeoutException:
                trouble = f"did not answer within {request.timeout_s:g} s"
            except (httpx.UnsupportedProtocol, httpx.InvalidURL):
                raise ServiceError(
                    f"the address set for {request.service} is no web address"
                ) from None
            except httpx.HTTPError as error:  # its text may hold the address, and so the token
                trouble = f"could not be reached ({type(error).__name__})"
            finally:
                self._last_s[request.service] = time.monotonic()
            wait_s = 2.0 ** (attempt - 1) if asked_s is None else asked_s
            if asked_s is None and "429" in trouble:
                wait_s = max(wait_s, request.pause_s)
            if wait_s > LONGEST_WAIT_S:
                raise ServiceError(
                    f"{request.service} {trouble}, and asks for a wait of {wait_s / 60:.0f} "
                    "minutes; try again then",
                    wait_s,
                )
            if attempt < self.attempts:
                self.say(f"{request.service} {trouble}; trying again in {wait_s:.0f} s.")
                self._wait(wait_s)
        times = f", {self.attempts} times" if self.attempts > 1 else ""
        raise ServiceError(
            f"{request.service} {trouble}{times}; check the connection, or try later", wait_s
        )

    def _wait(self, seconds: float) -> None:
        if seconds > 0:
            self.sleep(seconds)

    def _once(self, request: Request) -> tuple[Reply, float | None]:
        deadline_s, body = time.monotonic() + request.timeout_s, bytearray()
        # No redirect is followed, since it would carry the token elsewhere.
        with httpx.stream(
            "GET",
            request.url,
            params={**request.query, **request.secrets},
            headers={"User-Agent": "heatshift"},
            timeout=request.timeout_s,
            trust_env=httpx.URL(request.url).host not in _LOOPBACK,
        ) as response:
            for chunk in response.iter_bytes():
                body += chunk
                if time.monotonic() > deadline_s:
                    raise httpx.ReadTimeout("the reply trickles")
                if len(body) > MAX_REPLY_BYTES:
                    raise ServiceError(
                        f"{request.service} sent over {MAX_REPLY_BYTES / 1e6:g} MB; ask for less"
                    )
        for secret in request.secrets.values():
            body = body.replace(secret.encode(), b"...")
        return Reply(response.status_code, bytes(body)), _seconds(
            response.headers.get("Retry-After")
        )


def _seconds(retry_after: str | None) -> float | None:
    """The header holds a number of seconds, or a date."""
    if retry_after is None:
        return None
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        return max((parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds(), 0)
    except (TypeError, ValueError):
        return None
