"""Have Home Assistant hand the unit back by itself, when heatshift falls silent."""

import ssl
import time

import httpx

from heatshift.errors import HeatshiftError
from heatshift.io.toml import CONFIGS
from plant_link.bridge.home_assistant_api import HomeAssistantClient, read_token
from plant_link.bridge.profile import HomeAssistant

_TIMER = {"name": "heatshift watchdog", "duration": "00:10:00", "restore": True}
_BLUEPRINT = "heatshift/hand-back.yaml"
_LOADING_S = 20
_NOT_LOADED = (
    "Home Assistant did not take the automation, which needs an administrator's token and "
    "automations.yaml in its configuration; or give --safeguard no, and add it by hand"
)


def install_safeguard(client: HomeAssistantClient, settings: HomeAssistant, output: str) -> str:
    """Add a timer, the blueprint, and an automation that restores an entity's present value.

    It needs an administrator's token. Doing it again replaces what it added before.

    Returns
    -------
    str
        The timer's entity.
    """
    found = client.state(output)
    usual = found.attributes.get("temperature") if output.startswith("climate.") else found.state
    if usual in (None, "unknown", "unavailable"):
        raise HeatshiftError(f"{output} has no value to go back to; set it in Home Assistant first")
    timers = [t for t in client.request("timer/list") if t["name"] == _TIMER["name"]]
    timer = f"timer.{(timers[0] if timers else client.request('timer/create', **_TIMER))['id']}"
    text = (CONFIGS / "home-assistant" / "hand-back.yaml").read_text("utf-8")
    client.request(
        "blueprint/save", domain="automation", path=_BLUEPRINT, yaml=text, allow_override=True
    )
    inputs = {"timer": timer, "output": output, "usual": str(usual)}
    automation = {
        "alias": f"Hand {output} back when heatshift falls silent",
        "use_blueprint": {"path": _BLUEPRINT, "input": inputs},
    }
    name = f"heatshift_{output.replace('.', '_')}"
    try:  # only the REST API stores automations
        httpx.post(
            f"{settings.url}/api/config/automation/config/{name}",
            json=automation,
            headers={"Authorization": f"Bearer {read_token(settings)}"},
            verify=ssl.create_default_context(cafile=settings.ca_file),
            trust_env=False,
            timeout=30,
        ).raise_for_status()
    except httpx.HTTPError:
        raise HeatshiftError(_NOT_LOADED) from None
    deadline_s = time.monotonic() + _LOADING_S
    while not any(s["attributes"].get("id") == name for s in client.request("get_states")):
        if time.monotonic() > deadline_s:
            raise HeatshiftError(_NOT_LOADED)
        time.sleep(0.5)
    client.state(timer)
    return timer
