"""HTTP GET with time-outs, retries and rate limits, and with no secret in any message."""

import logging
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import httpx

from heatshift.errors import HeatshiftError, without_secrets

ATTEMPTS = 5
MAX_WAIT_S = 120.0
MAX_REPLY_BYTES = 50_000_000
_TRANSIENT_STATUSES = (408, 425, 429, *range(500, 600))
_LIMIT_WAITS_S = {b"minutely": 60.0, b"hourly": 3600.0, b"daily": 86_400.0}
"""Open-Meteo sends no Retry-After, and names in its text the limit that was exceeded."""
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


def _without_tokens(record: logging.LogRecord) -> bool:
    """Redact tokens: httpx logs each request's URL, and ENTSO-E takes the token in it."""
    record.msg, record.args = without_secrets(record.getMessage()), ()
    return True


logging.getLogger("httpx").addFilter(_without_tokens)


class ServiceError(HeatshiftError):
    """A web service could not be reached, or refused the request.

    Attributes
    ----------
    retry_after_s
        How long to wait before the next attempt [s].
    """

    def __init__(self, message: str, retry_after_s: float = 0.0):
        super().__init__(message)
        self.retry_after_s = retry_after_s


@dataclass(frozen=True)
class Request:
    """One GET request.

    Attributes
    ----------
    service
        The service's name, for messages and for the rate limit.
    url, query
        The address and its parameters.
    secrets
        Further parameters, which no message, log or cache may hold.
    timeout_s
        The time limit for the whole reply [s].
    pause_s
        The least time since this service's last request [s].
    may_be_empty
        Whether an empty reply may mean that there are no data. Otherwise it is an outage.
    """

    service: str
    url: str
    query: Mapping[str, str | float]
    secrets: Mapping[str, str] = field(default_factory=dict, repr=False)
    timeout_s: float = 30.0
    pause_s: float = 0.0
    may_be_empty: bool = False


@dataclass(frozen=True)
class Reply:
    """The HTTP status and the body of a reply, with the request's secrets removed."""

    status: int
    body: bytes


@dataclass
class Http:
    """An HTTP client that retries transient faults.

    Attributes
    ----------
    notify
        Receives a message before each retry.
    sleep
        Waits for a number of seconds.
    attempts
        The most attempts for one request.
    """

    notify: Callable[[str], None] = lambda text: None
    sleep: Callable[[float], None] = time.sleep
    attempts: int = ATTEMPTS
    _last_s: dict[str, float] = field(default_factory=dict)

    def get(self, request: Request) -> Reply:
        """Return the first reply that another attempt would not change, whatever its status.

        The wait between attempts doubles from one second, unless the service asks for another.

        Raises
        ------
        ServiceError
            If every attempt fails, or the service asks for a wait of over `MAX_WAIT_S`.
        """
        if (last_s := self._last_s.get(request.service)) is not None:
            self._wait(last_s + request.pause_s - time.monotonic())
        for attempt in range(1, self.attempts + 1):
            requested_s, is_limited = None, False
            try:
                reply, requested_s = self._get_once(request)
                if reply.status not in _TRANSIENT_STATUSES:
                    return reply
                failure, is_limited = f"answered with HTTP {reply.status}", reply.status == 429
            except httpx.TimeoutException:
                failure = f"did not answer within {request.timeout_s:g} s"
            except (httpx.UnsupportedProtocol, httpx.InvalidURL):
                raise ServiceError(
                    f"the address set for {request.service} is no web address"
                ) from None
            except httpx.HTTPError as error:  # its text may hold the address, and so the token
                failure = f"could not be reached ({type(error).__name__})"
            finally:
                self._last_s[request.service] = time.monotonic()
            wait_s = 2.0 ** (attempt - 1) if requested_s is None else requested_s
            if requested_s is None and is_limited:
                wait_s = max(wait_s, request.pause_s)
            if wait_s > MAX_WAIT_S:
                raise ServiceError(
                    f"{request.service} {failure}, and asks for a wait of {wait_s / 60:,.0f} "
                    "minutes; try again then",
                    wait_s,
                )
            if attempt < self.attempts:
                self.notify(f"{request.service} {failure}; trying again in {wait_s:.0f} s.")
                self._wait(wait_s)
        times = f", {self.attempts} times" if self.attempts > 1 else ""
        remedy = "it limits requests, so" if is_limited else "check the connection, or"
        raise ServiceError(f"{request.service} {failure}{times}; {remedy} try later", wait_s)

    def _wait(self, seconds: float) -> None:
        if seconds > 0:
            self.sleep(seconds)

    def _get_once(self, request: Request) -> tuple[Reply, float | None]:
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
        wait_s = _retry_after_s(response.headers.get("Retry-After"))
        if wait_s is None and response.status_code == 429:
            limit = re.search(rb"minutely|hourly|daily", body[:2000].lower())
            wait_s = _LIMIT_WAITS_S[bytes(limit[0])] if limit else None
        return Reply(response.status_code, bytes(body)), wait_s


def _retry_after_s(retry_after: str | None) -> float | None:
    """Parse the header Retry-After, which holds a number of seconds or a date."""
    if retry_after is None:
        return None
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        return max((parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds(), 0)
    except (TypeError, ValueError):
        return None
