"""What the sources of prices and weather in Home Assistant share."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from heatshift.errors import HeatshiftError
from heatshift.scenario.model import Scenario
from plant_link import LinkError
from plant_link.bridge.home_assistant_api import EntityState, HomeAssistantClient
from plant_link.bridge.profile import HomeAssistant


class EntitySource:
    """A connection to the Home Assistant of `service.home_assistant_url`."""

    def __init__(self, scenario: Scenario):
        self._scenario, service = scenario, scenario.service
        file = Path(service.token_file).expanduser() if service.token_file else None
        if file and not file.is_absolute():
            raise HeatshiftError("service.token_file: give its whole path, from / or ~")
        try:
            settings = HomeAssistant(url=service.home_assistant_url, token_file=file)
        except ValidationError:
            raise HeatshiftError(
                "service.home_assistant_url: write it like http://homeassistant.local:8123"
            ) from None
        self._client = HomeAssistantClient(settings)

    def close(self) -> None:
        """Close the connection."""
        self._client.close()

    @contextmanager
    def _state(self, entity: str) -> Iterator[EntityState]:
        """An entity that is available. The link's errors in this context become the user's."""
        try:
            if (found := self._client.state(entity)).state == "unavailable":
                raise HeatshiftError(f"{entity} is unavailable; check it in Home Assistant")
            yield found
        except LinkError as error:
            raise HeatshiftError(str(error)) from None

    def _response(self, action: str, data: dict[str, Any], **target: Any) -> Any:
        """What an action answers."""
        domain, _, service = action.partition(".")
        call = {"domain": domain, "service": service, "service_data": data, **target}
        return self._client.request("call_service", **call, return_response=True)["response"]


def time_s(text: object) -> int:
    """An ISO time with its offset [s since 1970], or 0 for anything else."""
    with suppress(TypeError, ValueError):
        if (moment := datetime.fromisoformat(str(text))).tzinfo:
            return 60 * round(moment.timestamp() / 60)
    return 0
