"""The settings that the owner can change while the service runs."""

from typing import Any

from pydantic import ValidationError

from building import Comfort
from heatshift.errors import HeatshiftError
from heatshift.io.validation import describe_error
from heatshift.scenario.model import Scenario
from heatshift.scenario.operation import Trial
from heatshift.service.store.database import StateKey, Store

EDGES = ("min_temp_c", "max_temp_c")
RANGE_C = (15.0, 26.0)
"""A temperature can be set within this [°C], so that a slip does no harm."""


class Setting:
    """Some values. A change outlasts restarts, until those that the service is given are edited."""

    def __init__(self, store: Store, key: StateKey, given: dict[str, Any]):
        self._store, self._key, self.given, stored = store, key, given, store.stored(key)
        self.values: dict[str, Any] = given | stored.get("set", {})
        if not stored.get("given", {}).items() <= given.items():
            self.change(**given)

    def change(self, **values: Any) -> None:
        """Set some of them. Any thread may do so."""
        self.values = self.values | values
        self._store.save_state(self._key, {"given": self.given, "set": self.values})


class OwnerSettings:
    """The comfort band with its schedule, the trial, and whether the service only observes."""

    def __init__(self, store: Store, scenario: Scenario, observes: bool):
        self._configured, band = scenario, scenario.comfort.model_dump(mode="json")
        self.band = Setting(store, StateKey.BAND, {key: band[key] for key in (*EDGES, "schedule")})
        self.trial = Setting(store, StateKey.TRIAL, scenario.trial.model_dump())
        self.mode = Setting(store, StateKey.OBSERVES, {"observe": observes})
        self._cached: tuple[object, Scenario] = None, scenario

    @property
    def observes(self) -> bool:
        """Whether no setpoint is to be sent."""
        return bool(self.mode.values["observe"])

    @property
    def scenario(self) -> Scenario:
        """The configured scenario, with the band and the trial as they are set."""
        if self._cached[0] != (key := (self.band.values, self.trial.values)):
            changes = {"comfort": self._comfort(key[0]), "trial": Trial(**key[1])}
            self._cached = key, self._configured.model_copy(update=changes)
        return self._cached[1]

    def set_band(self, **values: Any) -> None:
        """Set edges or the schedule. Raises `HeatshiftError` if they are not allowed."""
        before, comfort = self.scenario.comfort, self._comfort(self.band.values | values)
        old, new = (
            {getattr(part, edge) for part in (each, *each.schedule) for edge in EDGES}
            for each in (before, comfort)
        )
        if any(c and not RANGE_C[0] <= c <= RANGE_C[1] for c in new - old):
            raise HeatshiftError("give temperatures from {:g} to {:g} °C".format(*RANGE_C))
        self.band.change(**comfort.model_dump(mode="json", include=set(values)))

    def _comfort(self, values: dict[str, Any]) -> Comfort:
        try:
            return Comfort(**dict(self._configured.comfort) | values)
        except ValidationError as error:
            fault = describe_error(error.errors()[0], [], "docs/configuration.md")
            raise HeatshiftError(fault) from None
