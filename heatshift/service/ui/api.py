"""The JSON API, by which the page and scripts act. Each action answers with the status after it."""

from collections.abc import Callable
from typing import Any, TypeVar

from flask import Blueprint, abort, request
from pydantic import BaseModel, Field, ValidationError

from heatshift.errors import HeatshiftError
from heatshift.io.validation import describe_error
from heatshift.service.owner.overrides import DURATIONS_H, Overrides, requested
from heatshift.service.owner.settings import OwnerSettings
from heatshift.service.ui.status import NEED_CONTROL, Status
from plant_link.clock import Clock


class _Body(BaseModel, extra="forbid", strict=True, allow_inf_nan=False):
    pass


class _Override(_Body):
    hours: float | None = None
    start: str | None = Field(None, alias="from")
    until: str | None = None
    kw: float | None = None


class _Comfort(_Body):
    min_temp_c: float | None = None
    max_temp_c: float | None = None
    schedule: list[dict[str, Any]] | None = None


class _Mode(_Body):
    observe: bool


class _Trial(_Body):
    block_days: int = Field(3, ge=1, le=30)


Body = TypeVar("Body", bound=_Body)


def api(
    overrides: Overrides,
    settings: OwnerSettings,
    clock: Clock,
    status: Callable[[], Status],
    await_cycle: Callable[[], None],
) -> Blueprint:
    """Make the routes. POST asks for something, and DELETE undoes it."""
    routes, methods = Blueprint("api", __name__), ["POST", "DELETE"]
    routes.add_url_rule("/status", "status", lambda: status())
    routes.add_url_rule("/plan", "plan", lambda: status()["load"])

    def done() -> Status:
        await_cycle()
        return status()

    @routes.route("/overrides/<kind>", methods=methods)
    def override(kind: str) -> Status:
        if kind not in DURATIONS_H:
            abort(404, f"choose an override from {', '.join(DURATIONS_H)}")
        body, now_s = _body(_Override) or _Override.model_validate({"hours": 0}), int(clock.now_s())
        asked = requested(kind, now_s, settings.scenario.site.zone, **dict(body))
        if body.hours != 0 and kind in NEED_CONTROL:
            if "pause" in overrides.current(now_s):
                abort(409, "heatshift is paused, so this would do nothing; end the pause first")
            if settings.observes or not status()["knows_house"]:
                abort(409, "heatshift only observes, so this would do nothing")
            if kind == "hot_water" and not status()["plans_hot_water"]:
                abort(409, "heatshift does not control the hot water; use the unit's display")
        overrides.set(asked)
        return done()

    @routes.route("/comfort", methods=methods)
    def comfort() -> Status:
        if body := _body(_Comfort):
            settings.set_band(**body.model_dump(exclude_none=True))
        else:
            settings.band.change(**settings.band.given)
        return done()

    @routes.route("/mode", methods=methods)
    def mode() -> Status:
        settings.mode.change(**dict(_body(_Mode) or settings.mode.given))
        return done()

    @routes.route("/trial", methods=methods)
    def trial() -> Status:
        body, days = _body(_Trial), settings.trial.values["block_days"]
        if body and days not in (0, body.block_days):
            abort(409, f"a trial with blocks of {days} days is running; stop it first")
        settings.trial.change(block_days=body.block_days if body else 0)
        return done()

    return routes


def _body(kind: type[Body]) -> Body | None:
    """The request's content, or None for DELETE.

    No browser sends JSON or a DELETE to another site unless that agrees, which this never does.
    """
    if request.method == "DELETE":
        return None
    if not request.is_json:
        abort(415, "send a JSON object, with the header Content-Type: application/json")
    try:
        return kind.model_validate_json(request.get_data() or b"{}")
    except ValidationError as error:
        keys = [field.alias or name for name, field in kind.model_fields.items()]
        raise HeatshiftError(describe_error(error.errors()[0], keys, "docs/page.md")) from None
