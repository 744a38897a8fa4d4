"""Periodic re-identification of the building model from the service's own records."""

import json
import logging
from pathlib import Path
from typing import Any

from building.time_windows import DAY_S
from heatshift.errors import HeatshiftError
from heatshift.identification.refits import Refit, refit, with_refit
from heatshift.identification.signals import recorded_signals
from heatshift.scenario.model import Scenario
from heatshift.service.journal import Journal, StateKey

_PHYSICAL = {"house", "emitter", "radiators", "tank", "heat_pump"}
_log = logging.getLogger(__name__)


class Learner:
    """Refits the model every `learning.refit_days`, and records each result.

    An adopted model stays in use until the house in the scenario is edited, or learning is switched
    off.

    Parameters
    ----------
    scenario
        The scenario as the user configured it.
    folder
        The folder of the database, which a refit reads on its own thread.
    journal
        Receives the results.
    state
        What was stored under `StateKey.LEARNER`.
    """

    def __init__(self, scenario: Scenario, folder: Path, journal: Journal, state: dict[str, Any]):
        self._configured, self._folder, self._journal = scenario, folder, journal
        self._basis = scenario.model_dump(mode="json", include=_PHYSICAL)
        is_still_valid = scenario.learning.refit_days and self._agrees_with(state.get("basis"))
        self._last_s: int | None = state.get("last_s")
        self.adopted: Refit | None = state.get("adopted") if is_still_valid else None
        """The refit that is in use, if any."""
        self.scenario = with_refit(scenario, self.adopted)
        """The configured scenario, with the model that is in use."""

    def _agrees_with(self, basis: dict[str, dict[str, Any]] | None) -> bool:
        """Whether the house is unedited. Keys that a later release has added do not count."""
        return basis is not None and _contains(self._basis, basis)

    def update(self, now_s: int) -> None:
        """Refit if that is due. It may take many seconds."""
        learning, last_s = self._configured.learning, self._last_s
        if not learning.refit_days or (
            last_s and 0 <= now_s - last_s < learning.refit_days * DAY_S
        ):
            return
        self._last_s = now_s
        self._save_state()  # so that a fit which takes the process down is not tried again at once
        try:
            signals = recorded_signals(self._folder, learning.window_days, now_s)
        except HeatshiftError:
            return  # the disk has an alarm of its own
        if not (result := refit(self._configured, self.scenario.home, signals, now_s)):
            return
        self._journal.add("models", (now_s, result["adopted"], json.dumps(result)))
        verdict = "is adopted" if result["adopted"] else "is not adopted"
        _log.info(
            "A new model %s: %g K against %g.",
            verdict,
            result["error_k"],
            result["earlier_error_k"],
        )
        if result["adopted"]:
            self.adopted, self.scenario = result, with_refit(self._configured, result)
            self._save_state()

    def _save_state(self) -> None:
        state = {"basis": self._basis, "last_s": self._last_s, "adopted": self.adopted}
        self._journal.save_state(StateKey.LEARNER, state)


def _contains(current: Any, stored: Any) -> bool:
    """Whether a JSON value equals a stored one, but for keys that the stored one lacks."""
    if isinstance(stored, dict) and isinstance(current, dict):
        return all(_contains(current.get(key), value) for key, value in stored.items())
    if isinstance(stored, list) and isinstance(current, list):
        return len(stored) == len(current) and all(map(_contains, current, stored))
    return bool(current == stored)
