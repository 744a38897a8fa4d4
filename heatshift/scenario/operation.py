"""The sections of a scenario that say how a house is operated: service, learning and trial."""

import logging
import re
from datetime import date
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from building.parameters import Parameters
from plant_link.bridge.profile import EntityId

_log = logging.getLogger(__name__)


def _without_login(url: object) -> object:
    """Drop a login, since a scenario is written into every summary and report."""
    if not isinstance(url, str) or not re.search("[@?]", url):
        return url
    _log.warning("The login in service.home_assistant_url is left out; the token takes its place.")
    return re.sub(r"^(\s*\w+://)?.*@|\?.*", r"\1", url, flags=re.DOTALL)


def _no_token(path: str) -> str:
    if re.match(r"\s*eyJ[\w-]+\.[\w-]+\.", path):  # Home Assistant's are JSON Web Tokens
        raise ValueError("that is the token itself; save it in a file, and give that file's path")
    return path


_Coordinates = tuple[
    Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]
]


class Service(Parameters):
    """What `heatshift serve` needs beyond the house. No simulation depends on it."""

    price_source: Literal["energy-charts", "awattar", "entsoe"] | None = Field(
        None, description="For the zone in data.zone. Unset: energy-charts, unless there are files."
    )
    exchange_rate: float | None = Field(
        None, gt=0, le=1e5, description="What a euro of that source is in the tariff's currency."
    )
    tariff_since: date | None = Field(
        None, description="To correct a mistake: the recorded costs take this tariff from then on."
    )
    weather_source: Literal["open-meteo", "own"] | None = Field(
        None, description="own asks no service. Unset: open-meteo, unless there are files."
    )
    market_places: tuple[_Coordinates, ...] = Field(
        (),
        max_length=8,
        description="Each [latitude, longitude] whose sun and wind the price forecast takes.",
    )
    home_assistant_url: Annotated[str, BeforeValidator(_without_login)] = Field(
        "http://127.0.0.1:8123", max_length=300, description="For the next two keys."
    )
    price_entities: tuple[EntityId, ...] = Field(
        (), max_length=8, description="Home Assistant's entities that have the prices, if any."
    )
    weather_entity: EntityId | None = Field(
        None, description="Home Assistant's entity with an hourly forecast, in place of open-meteo."
    )
    token_file: Annotated[str, AfterValidator(_no_token)] | None = Field(
        None, description="The whole path of its token. Unset: $HEATSHIFT_HOME_ASSISTANT_TOKEN."
    )
    poll_s: float = Field(60.0, ge=0.1, le=900, description="How often the plant is read.")
    timeout_s: float = Field(3.0, ge=0.05, le=15, description="How long a reply is waited for.")
    max_reading_age_minutes: float = Field(
        30.0, ge=1, le=240, description="With an older stamp, the unit is handed back."
    )
    blind_h: float = Field(
        6.0, ge=0.1, le=24, description="So long the estimate stands in for the room's sensor."
    )
    safety_min_c: float = Field(
        17.0,
        ge=3,
        le=28,
        description="The unit is handed back 1 K above this, or above 2 K below the band if lower.",
    )
    stray_k: float = Field(
        0.5, ge=0.1, le=10, description="A room this far from the plan gets a new one at once."
    )
    balance_k: float = Field(
        1.5,
        ge=0.5,
        le=30,
        description="The unit is handed back if the heat explains only a room this much colder "
        "than it reads. Raise it if other heating sets off that alarm.",
    )
    boost_k: float = Field(2.0, ge=0.1, le=5, description="How far a boost raises the band.")
    retention_days: int = Field(400, ge=1, le=36_600, description="How long records are kept.")


class Learning(Parameters):
    """Whether `simulate` and `serve` fit the controller's model to their own measurements."""

    refit_days: int = Field(
        14,
        ge=0,
        le=365,
        description="How often, with the first after a week at most; 0 for never, unless a "
        "service lacks the house.",
    )
    window_days: int = Field(28, ge=7, le=365, description="On how many of the last days.")


class Trial(Parameters):
    """A randomised trial against the unit's own control, in `serve` and `simulate`."""

    block_days: int = Field(
        0, ge=0, le=30, description="How long each side has control at a time; 0 for no trial."
    )
