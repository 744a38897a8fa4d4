"""The comfort band as its owner has set it while the service runs."""

from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from building import Comfort
from heatshift.errors import HeatshiftError
from heatshift.service.store.database import StateKey, Store

EDGES = ("min_temp_c", "max_temp_c")
RANGE_C = (15.0, 26.0)
"""A slider can set either edge within this [°C], so that a slip does no harm."""


class BandSetting:
    """The scenario's comfort, with edges that can be changed. Any thread may use it.

    A change outlasts restarts, until the scenario's own edges are edited.

    Attributes
    ----------
    comfort : Comfort
        The present one. Its schedule and holidays are the scenario's.
    """

    def __init__(self, comfort: Comfort, store: Store, state: dict[str, Any]):
        self._store, self._given, self.comfort = store, _edges(comfort), comfort
        with suppress(KeyError, TypeError, ValidationError):
            if state["given"] == self._given:
                self.comfort = Comfort(**dict(comfort) | state["set"])

    @property
    def edges_c(self) -> dict[str, float]:
        """The present edges, by their keys in `[comfort]`."""
        return _edges(self.comfort)

    def set(self, edge: str, temp_c: float | None) -> None:
        """Set one of `EDGES`. Raises `HeatshiftError` if the value is not allowed."""
        low_c, high_c = RANGE_C
        if temp_c is None or not low_c <= temp_c <= high_c:
            raise HeatshiftError(f"send a temperature from {low_c:g} to {high_c:g} °C")
        try:
            self.comfort = Comfort(**dict(self.comfort) | {edge: temp_c})
        except ValidationError:
            raise HeatshiftError(
                "the lower edge would be above an upper one; move that one first"
            ) from None
        self._store.save_state(StateKey.BAND, {"given": self._given, "set": self.edges_c})


def _edges(comfort: Comfort) -> dict[str, float]:
    return {edge: getattr(comfort, edge) for edge in EDGES}
