"""Who may use the web server: this computer, an ingress, or whoever has the token."""

import hmac
import logging
import secrets
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit
from wsgiref.types import WSGIEnvironment

from heatshift.errors import HeatshiftError
from heatshift.io.text import read_text
from plant_link.address import is_loopback
from plant_link.private_files import make_private, write_private

TOKEN_FILE = "api-token"
_LETTERS = "abcdefghjkmnpqrstuvwxyz"
"""A phone's keyboard has them on its first page, and none looks like a digit."""
_TOKEN_LENGTH = 20  # 90 bits, so guesses need no limit
_COOKIE_AGE_S = 365 * 86_400
_log = logging.getLogger(__name__)


class Access:
    """The rule for a server that listens on `host`.

    On loopback there is no login. Anywhere else it asks for the token in the folder `state`, unless
    there is an `ingress`: the IP address of a proxy with a login, which alone is then admitted.
    """

    def __init__(self, host: str, state: Path, ingress: str | None = None):
        try:
            self._ingress = None if ingress is None else ip_address(ingress.strip())
        except ValueError:
            raise HeatshiftError("--ingress takes an IP address, such as 172.30.32.2") from None
        needs_login = not (self._ingress or is_loopback(host))
        self._token = _token(state / TOKEN_FILE) if needs_login else None

    def refusal(self, request: WSGIEnvironment) -> str | None:
        """Why a request gets no answer, with or without the token; None if it may get one."""
        if self._ingress:
            is_ingress = ip_address(request["REMOTE_ADDR"]) == self._ingress
            return None if is_ingress else "Open this page through its ingress."
        if request.get("REQUEST_METHOD") not in ("GET", "HEAD") and _is_from_another_site(request):
            return "Another site's page must not send this."
        # Against DNS rebinding, by which a web site could read when nobody is at home.
        if self._token or _names_loopback(request.get("HTTP_HOST", "localhost")):
            return None
        return "Open this page as localhost, or give another --http."

    def lacks_login(self, request: WSGIEnvironment) -> bool:
        """Whether a login is needed, and the request has neither the token nor the cookie."""
        if not self._token:
            return False
        scheme, _, bearer = request.get("HTTP_AUTHORIZATION", "").partition(" ")
        cookies = request.get("HTTP_COOKIE", "").split(";")
        return not (
            (scheme.lower() == "bearer" and _is_same(bearer, self._token))
            or any(_is_same(cookie, _cookie(self._token)) for cookie in cookies)
        )

    def log_in(self, given: str) -> str | None:
        """The header Set-Cookie for the right token, and None for any other."""
        if not (self._token and _is_same(given, self._token)):
            return None
        return f"{_cookie(self._token)}; Max-Age={_COOKIE_AGE_S}; HttpOnly; SameSite=Lax"


def _token(path: Path) -> str:
    """Read the token, or make one if there is none. A full disk must not stop the heating."""
    _log.info("The status page asks for the token that is in %s.", path)
    with suppress(HeatshiftError):
        if token := read_text(path).strip():
            make_private(path)
            return token
    token = "".join(secrets.choice(_LETTERS) for _ in range(_TOKEN_LENGTH))
    try:
        write_private(path, f"{token}\n")
    except OSError as error:
        _log.warning("Nobody can log in, since %s cannot be written: %s.", path, error.strerror)
    return token


def _cookie(token: str) -> str:
    """A browser sends it to every port of the host, so it hides the token and has its own name."""
    digest = hmac.digest(token.encode(), b"cookie", "sha256").hex()
    return f"heatshift-{digest[:8]}={digest[8:]}"


def _is_same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.strip().encode(), secret.encode())


def _is_from_another_site(request: WSGIEnvironment) -> bool:
    """Browsers state the first header only under HTTPS and on localhost."""
    if site := request.get("HTTP_SEC_FETCH_SITE"):
        return bool(site != "same-origin")
    origin = request.get("HTTP_ORIGIN")
    return bool(origin and origin.partition("://")[2] != request.get("HTTP_HOST"))


def _names_loopback(host: str) -> bool:
    with suppress(ValueError):
        return is_loopback(urlsplit(f"//{host}").hostname or "")
    return False
