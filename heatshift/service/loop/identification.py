"""Periodic re-identification of the building model from the service's own records."""

import json
import logging
import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from building import House
from building.identification.model_update import MIN_DAYS
from building.time_windows import DAY_S
from forecast.series import HOUR_S
from heatshift.errors import HeatshiftError
from heatshift.identification.refits import FIRST_REFIT_DAYS, Refit, refit, with_refit
from heatshift.identification.signals import recorded_signals
from heatshift.scenario.model import Scenario
from heatshift.scenario.operation import Learning
from heatshift.service.loop.background import Runner
from heatshift.service.store.database import StateKey, Store
from heatshift.service.store.history import History

LEARNING_NOTICE = (
    "heatshift does not know this house yet, so the unit keeps its own control. Learning it takes "
    "about a week of heating, and a heat or electricity meter. If you know the house, state "
    "house.heat_loss_kw_k in the scenario."
)
_MIN_COLDER_K = 6.0
_PHYSICAL = {"house", "emitter", "radiators", "tank", "heat_pump", "noise"}
_log = logging.getLogger(__name__)


def states_house(scenario: Scenario) -> bool:
    """Whether a scenario, as it was loaded from its file, describes the house.

    The default heat loss is only a first guess where it is left out, or where the file asks for
    refits beside it, as one does that lists every default.
    """
    house, learning = scenario.house, scenario.learning
    asks_for_refits = "refit_days" in learning.model_fields_set and learning.refit_days
    is_guess = asks_for_refits and house.heat_loss_kw_k == House().heat_loss_kw_k
    return "heat_loss_kw_k" in house.model_fields_set and not is_guess


class OnlineIdentification:
    """Refits the model every `learning.refit_days`, and records each result.

    A house that the scenario does not state is always learnt: daily until its heat loss is
    determined, and then like any other. An adopted model stays in use until the house in the
    scenario is edited, or learning is switched off.
    """

    def __init__(self, scenario: Scenario, folder: Path, store: Store):
        state = store.stored(StateKey.IDENTIFICATION)
        self._configured, self._folder, self._store = scenario, folder, store
        self._is_stated = states_house(scenario)
        self._days = scenario.learning.refit_days or Learning().refit_days * (not self._is_stated)
        self._basis = scenario.model_dump(mode="json", include=_PHYSICAL)
        # Only what the user has written counts, since a release may change a default.
        stated = scenario.model_dump(mode="json", include=_PHYSICAL, exclude_unset=True)
        is_still_valid = self._days and _agrees(stated, state.get("basis"))
        self._last_s: int | None = state.get("last_s")
        self.adopted: Refit | None = state.get("adopted") if is_still_valid else None
        """The refit that is in use, if any."""
        self.scenario = with_refit(scenario, self.adopted)
        """The configured scenario, with the model that is in use."""

    @property
    def knows_house(self) -> bool:
        """Whether the house is stated or has been learnt, so that it may be controlled."""
        return self._is_stated or self.adopted is not None

    def progress(self, history: History, now_s: int) -> tuple[str, int | None]:
        """What an unknown house is still waiting for, and when it should be known, if at all."""
        hours_s = now_s // HOUR_S * HOUR_S - HOUR_S * np.arange(
            24 * self._configured.learning.window_days
        )
        zone_c, outdoor_c, heat_kwh, kwh = (
            history.get(name, hours_s)
            for name in ("zone_temp_c", "outdoor_temp_c", "heat_kwh", "electricity_kwh")
        )
        is_known = np.isfinite(zone_c + outdoor_c + np.fmax(heat_kwh, kwh))
        next_s, days = (self._last_s or now_s) + DAY_S, is_known.sum() / 24
        if np.isfinite(zone_c).sum() > 2 and not is_known.any():
            return "That needs the outdoor temperature, and a meter of heat or electricity.", None
        if days and (zone_c - outdoor_c)[is_known][:72].mean() < _MIN_COLDER_K:
            return "It is too mild to learn its heat loss, so that waits for the cold.", None
        if days >= MIN_DAYS + 1:
            return "Its heat loss is still too uncertain. Colder weather will show it.", None
        text = (
            f"It learns its heat loss and its mass, and has {days:.0f} of {MIN_DAYS} days for it."
        )
        return text, next_s + DAY_S * max(math.ceil(MIN_DAYS - days - (next_s - now_s) / DAY_S), 0)

    def update(self, now_s: int, run: Runner) -> None:
        """Refit if that is due. It may take many seconds."""
        days, last_s = self._days if self.knows_house else 1, self._last_s
        if not days or (last_s and 0 <= now_s - last_s < days * DAY_S):
            return
        self._last_s = now_s
        self._save_state()  # so that a fit which takes the process down is not tried again at once
        models, is_guess = (self._configured, self.scenario), not self.knows_house
        result = run(partial(_refit_to_records, self._folder, *models, now_s, is_guess))
        if not result:  # too few measurements, as at the first start
            self._last_s -= max(days - FIRST_REFIT_DAYS, 0) * DAY_S
            self._save_state()
            return
        self._store.add("models", (now_s, result["adopted"], json.dumps(result)))
        verdict = "is adopted" if result["adopted"] else "is not adopted"
        _log.info(
            "A new model %s: %g K against %g.",
            verdict,
            result["error_k"],
            result["earlier_error_k"],
        )
        if result["adopted"]:
            self.scenario = with_refit(self._configured, result)
            self.adopted = result  # last, since it lets the control begin
            self._save_state()

    def _save_state(self) -> None:
        state = {"basis": self._basis, "last_s": self._last_s, "adopted": self.adopted}
        self._store.save_state(StateKey.IDENTIFICATION, state)


def _refit_to_records(
    folder: Path, given: Scenario, in_use: Scenario, now_s: int, is_guess: bool
) -> Refit | None:
    try:
        signals = recorded_signals(folder, given.learning.window_days, now_s)
    except HeatshiftError:
        return None  # the disk has an alarm of its own
    return refit(given, in_use, signals, now_s, is_guess)


def _agrees(stated: Any, stored: Any) -> bool:
    """Whether two JSON values are equal in all keys that both have."""
    if isinstance(stated, dict) and isinstance(stored, dict):
        return all(_agrees(stated[key], stored[key]) for key in stated.keys() & stored.keys())
    if isinstance(stated, list) and isinstance(stored, list):
        return len(stated) == len(stored) and all(map(_agrees, stated, stored))
    return bool(stated == stored)
