"""The web application: the page, the login, the health check and the metrics."""

import gzip
from collections.abc import Callable
from functools import cache
from typing import Any

from flask import Blueprint, Flask, Response, abort, redirect, request
from flask.typing import ResponseReturnValue
from plotly.offline import get_plotlyjs
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from werkzeug.exceptions import HTTPException

from heatshift.errors import HeatshiftError
from heatshift.report.templating import filled_in
from heatshift.service.ui.access import Access
from heatshift.service.ui.metrics import Gauges
from heatshift.service.ui.page import status_html
from heatshift.service.ui.status import Status

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; script-src 'self' 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data:; connect-src 'self'; frame-ancestors 'self'",
    "X-Content-Type-Options": "nosniff",
}


def guarded_application(
    access: Access, problems: Callable[[], list[str]], wizard: Blueprint | None
) -> Flask:
    """Make an application with the login and the health check."""
    app = Flask(__name__, static_folder=None)
    if wizard:
        app.register_blueprint(wizard)

    @app.before_request
    def admit() -> ResponseReturnValue | None:
        if refusal := access.refusal(request.environ):
            abort(403, refusal)
        if access.lacks_login(request.environ) and request.endpoint not in ("log_in", "health"):
            return _login_page(is_wrong=False)
        return None

    @app.after_request
    def add_headers(response: Response) -> Response:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    @app.errorhandler(HTTPException)
    @app.errorhandler(HeatshiftError)
    def refuse(error: Exception) -> ResponseReturnValue:
        return {"error": getattr(error, "description", str(error))}, getattr(error, "code", 400)

    @app.route("/login", methods=["GET", "POST"])
    def log_in() -> ResponseReturnValue:
        if cookie := access.log_in(request.form.get("token", "")):
            return redirect("./", 303), {"Set-Cookie": cookie}
        if access.lacks_login(request.environ):
            return _login_page(is_wrong=request.method == "POST")
        return redirect("./", 303)

    @app.get("/health")
    @app.get("/healthz")
    def health() -> tuple[dict[str, Any], int]:
        if (reasons := problems()) and access.lacks_login(request.environ):
            reasons = ["Log in to see why."]
        return {"ok": not reasons, "reasons": reasons}, 503 if reasons else 200

    return app


def application(
    access: Access,
    status: Callable[[], Status],
    problems: Callable[[], list[str]],
    api: Blueprint,
    wizard: Blueprint | None = None,
) -> Flask:
    """Make the service's application."""
    app = guarded_application(access, problems, wizard)
    app.register_blueprint(api, url_prefix="/api")
    app.add_url_rule("/", "page", lambda: status_html(status(), has_wizard=bool(wizard)))
    app.add_url_rule("/status.json", "status", lambda: status())

    @app.get("/metrics")
    def metrics() -> Response:
        gauges = Gauges(status(), is_healthy=not problems())
        return Response(generate_latest(gauges), content_type=CONTENT_TYPE_LATEST)

    @app.get("/plotly.js")
    def plotly() -> Response:
        headers = {"Cache-Control": "max-age=86400", "Vary": "Accept-Encoding"}
        if not request.accept_encodings["gzip"]:
            return Response(get_plotlyjs(), 200, headers, "text/javascript")
        headers["Content-Encoding"] = "gzip"
        return Response(_gzipped_plotly(), 200, headers, "text/javascript")

    return app


def _login_page(is_wrong: bool) -> ResponseReturnValue:
    page = filled_in("login.html", name="Log in", is_wrong=is_wrong)
    return page, 401, {"WWW-Authenticate": "Bearer"}


@cache
def _gzipped_plotly() -> bytes:
    return gzip.compress(get_plotlyjs().encode(), compresslevel=4)
