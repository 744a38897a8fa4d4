"""Have Home Assistant hand the unit back by itself, when heatshift falls silent.

The bridge keeps a timer running there while it has changed anything. For each output, an automation
of the shipped blueprint restores the owner's value if that timer runs out.
"""

import logging
import ssl
import time
from collections.abc import Collection
from contextlib import suppress

from plant_link.bridge.home_assistant_api import HomeAssistantClient, read_token
from plant_link.bridge.profile import HomeAssistant
from plant_link.bridge.transport import DeviceError, UnreachableError

REMEDY = (
    "give an administrator's token and have automations.yaml in its configuration, or add the "
    "safeguard by hand as docs/bridges.md says, or decline it with --safeguard no"
)
_BLUEPRINT = "heatshift/hand-back.yaml"
_LOADING_S = 20

_log = logging.getLogger(__name__)


def add_timer(client: HomeAssistantClient, name: str) -> str:
    """Return the entity of the timer with this name, which is made if need be."""
    timers = [timer for timer in client.request("timer/list") or () if timer["name"] == name]
    made = timers or [client.request("timer/create", name=name, duration="00:10:00", restore=True)]
    if not made[0]:
        raise DeviceError(f"{client.name} makes no timer")
    return f"timer.{made[0]['id']}"


class Safeguard:
    """The automations on one timer.

    Parameters
    ----------
    settings
        The connection to Home Assistant. Only an administrator may store automations.
    timer
        The timer's entity, or None if there is none and none could be made.
    blueprint
        The blueprint's text.
    """

    def __init__(self, settings: HomeAssistant, timer: str | None, blueprint: str):
        self._settings, self._timer, self._blueprint = settings, timer, blueprint
        self._usual: dict[str, str] = {}

    def cover(self, client: HomeAssistantClient, output: str, usual: str) -> None:
        """See to it that an automation would set an entity to `usual`.

        If ours cannot be stored, one that the user has made will do.

        Raises
        ------
        DeviceError
            If there is no such automation.
        """
        if self._usual.get(output) == usual:
            return
        try:
            self.install(client, output, usual)
        except UnreachableError:
            raise
        except DeviceError as error:
            if not self._timer or _is_uncovered(client, self._timer, output):
                raise DeviceError(
                    f"nothing would restore {output} if heatshift died, since {error}; {REMEDY}"
                ) from None
            _log.warning("Your own automation must set %s to %s, since %s.", output, usual, error)
        self._usual[output] = usual

    def install(self, client: HomeAssistantClient, output: str, usual: str) -> None:
        """Store the blueprint and an output's automation, in place of any earlier ones."""
        if not self._timer:
            raise DeviceError("no timer could be added to Home Assistant")
        blueprint = {"domain": "automation", "path": _BLUEPRINT, "yaml": self._blueprint}
        client.request("blueprint/save", **blueprint, allow_override=True)
        inputs = {"timer": self._timer, "output": output, "usual": usual}
        automation = {
            "alias": f"Hand {output} back when heatshift falls silent",
            "use_blueprint": {"path": _BLUEPRINT, "input": inputs},
        }
        _configure(self._settings, "POST", output, automation)
        deadline_s = time.monotonic() + _LOADING_S
        while (state := automation_state(client, output)) != "on":
            if state == "off" or time.monotonic() > deadline_s:
                raise DeviceError(f'{client.name} does not run "{automation["alias"]}"')
            time.sleep(0.5)


def remove(
    client: HomeAssistantClient,
    settings: HomeAssistant,
    outputs: Collection[str],
    timer: str | None,
) -> list[str]:
    """Delete these outputs' automations, our timer, and the blueprint if no other uses it."""
    found = [output for output in sorted(outputs) if automation_state(client, output)]
    for output in found:
        _configure(settings, "DELETE", output, None)
    deadline_s = time.monotonic() + _LOADING_S
    while any(automation_state(client, o) for o in found) and time.monotonic() < deadline_s:
        time.sleep(0.2)
    timers = [t for t in client.listed("timer/list") if f"timer.{t['id']}" == timer]
    for ours in (t for t in timers if t["name"].startswith("heatshift")):
        client.request("timer/delete", timer_id=ours["id"])
    client.listed("blueprint/delete", domain="automation", path=_BLUEPRINT)
    return ["The safeguard is removed from Home Assistant."] * bool(timer or found)


def _configure(settings: HomeAssistant, method: str, output: str, automation: object) -> None:
    import httpx  # only the REST API stores automations

    try:
        httpx.request(
            method,
            f"{settings.url}/api/config/automation/config/{_name(output)}",
            json=automation,
            headers={"Authorization": f"Bearer {read_token(settings)}"},
            verify=ssl.create_default_context(cafile=settings.ca_file),
            trust_env=False,
            timeout=30,
        ).raise_for_status()
    except httpx.HTTPError:
        what = "store" if automation else "delete"
        raise DeviceError(
            f"Home Assistant at {settings.url} does not {what} an automation"
        ) from None


def automation_state(client: HomeAssistantClient, output: str) -> str | None:
    """Return the state of our automation for an output, or None if there is none."""
    states, name = client.request("get_states"), _name(output)
    return next((s["state"] for s in states if s["attributes"].get("id") == name), None)


def _name(output: str) -> str:
    return f"heatshift_{output.replace('.', '_')}"


def _is_uncovered(client: HomeAssistantClient, timer: str, output: str) -> bool:
    """Whether Home Assistant says that no running automation has both entities."""
    with suppress(DeviceError, AttributeError):
        first, second = (
            client.request("search/related", item_type="entity", item_id=item).get("automation", ())
            for item in (timer, output)
        )
        return not any(client.state(name).state == "on" for name in {*first} & {*second})
    return False
