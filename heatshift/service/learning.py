"""The service's refits: made in the background, taken up between two steps, and all kept."""

import json
import logging
from pathlib import Path
from typing import Any

from building.time_windows import DAY_S
from heatshift.errors import HeatshiftError
from heatshift.identification.refits import Refit, refit, with_refit
from heatshift.identification.signals import recorded_signals
from heatshift.scenario.model import Scenario
from heatshift.service.journal import Journal

_PHYSICAL = {"house", "emitter", "radiators", "tank", "heat_pump"}
_log = logging.getLogger(__name__)


class Learner:
    """A model that was learnt stays in use until the scenario's own house is edited, or learning
    is switched off."""

    def __init__(self, scenario: Scenario, folder: Path, journal: Journal, memory: dict[str, Any]):
        self._given, self._folder, self._journal = scenario, folder, journal
        self._basis = scenario.model_dump(mode="json", include=_PHYSICAL)
        holds = scenario.learning.refit_days and self._agrees_with(memory.get("basis"))
        self._last_s: int | None = memory.get("last_s")
        self.adopted: Refit | None = memory.get("adopted") if holds else None
        self.scenario = with_refit(scenario, self.adopted)
        """The given one, with the model that is in use."""

    def _agrees_with(self, basis: dict[str, dict[str, Any]] | None) -> bool:
        """Keys that a later release has added do not count as an edit."""
        return basis is not None and all(
            self._basis[section].get(key) == value
            for section, keys in basis.items()
            for key, value in keys.items()
        )

    def update(self, now_s: int) -> None:
        """It may take many seconds."""
        learning, last_s = self._given.learning, self._last_s
        if not learning.refit_days or (
            last_s and 0 <= now_s - last_s < learning.refit_days * DAY_S
        ):
            return
        self._last_s = now_s
        self._remember()  # so that a fit which takes the process down is not tried again at once
        try:
            signals = recorded_signals(self._folder, learning.window_days, now_s)
        except HeatshiftError:
            return  # the disk has an alarm of its own
        if not (found := refit(self._given, self.scenario.home, signals, now_s)):
            return
        self._journal.add("models", (now_s, found["adopted"], json.dumps(found)))
        verdict = "is adopted" if found["adopted"] else "is not adopted"
        _log.info(
            "A new model %s: %g K against %g.", verdict, found["error_k"], found["earlier_error_k"]
        )
        if found["adopted"]:
            self.adopted, self.scenario = found, with_refit(self._given, found)
            self._remember()

    def _remember(self) -> None:
        memory = {"basis": self._basis, "last_s": self._last_s, "adopted": self.adopted}
        self._journal.remember("learning", memory)
