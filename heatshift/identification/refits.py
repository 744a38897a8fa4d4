"""Scheduled refits of the controller's model, as a simulation and the service both do them."""

from collections.abc import Mapping
from typing import Any

from building import Home
from building.identification.model_update import evaluate_update
from building.onboard_control import OWN_SETTINGS
from heatshift.errors import HeatshiftError
from heatshift.identification.datasets import dataset_of
from heatshift.identification.signals import Signal
from heatshift.io.timestamps import iso_text
from heatshift.scenario.loading import load_scenario
from heatshift.scenario.model import Scenario

Refit = dict[str, Any]
"""The record of a refit, as summaries and the service store it."""

FIRST_REFIT_DAYS = 7
"""A controller's own shifting shows the house better than any log, so it is soon fitted."""
_HEAT_PUMP_KEYS = (
    *("points", "scale", "min_modulation"),
    *("part_load", "part_load_gain", "running_kw", "standby_kw"),
)


def refit(
    given: Scenario,
    in_use: Scenario,
    signals: Mapping[str, Signal],
    now_s: int,
    is_guess: bool = False,
) -> Refit | None:
    """Fit the model to measurements, and decide whether it replaces the one in use.

    Parameters
    ----------
    given
        The user's scenario, which gives the priors.
    in_use
        The scenario that the controller has now.
    signals
        The measurements and setpoints, by role.
    now_s
        The time of the refit [s since 1970].
    is_guess
        Whether the model in use is only a guess, which a fit need not beat.

    Returns
    -------
    Refit or None
        Whether it is `adopted`, the prediction errors [K] of the new and the earlier model, and the
        model to use as `settings` of the scenario. None if the measurements are too few.
    """
    try:
        dataset = dataset_of("the measurements", signals, given.home, [])
    except HeatshiftError:
        return None
    if (update := evaluate_update(dataset, given.home, in_use.controller_home, is_guess)) is None:
        return None
    return {
        "time": iso_text(now_s),
        "adopted": update.adopted,
        "error_k": round(update.error_k, 4),
        "earlier_error_k": round(update.earlier_error_k, 4),
        "settings": learnt_settings(given, update.home),
    }


def learnt_settings(given: Scenario, home: Home) -> dict[str, Any]:
    """Return the settings that give a scenario the parts of a home that identification fits."""
    before, shade_c = given.home, {"shade_above_c"} - given.house.model_fields_set
    settings: dict[str, Any] = {
        "house": home.house.model_dump(mode="json", exclude_unset=True, exclude=shade_c),
        "noise": home.noise.model_dump(exclude_unset=True),
    }
    if home.emitter != before.emitter:
        settings |= {"emitter": home.emitter.model_dump(), "radiators": {}}
    for section, keys in ("heat_pump", _HEAT_PUMP_KEYS), ("unit", OWN_SETTINGS):
        new, old = (getattr(each, section).model_dump(mode="json") for each in (home, before))
        settings |= {f"{section}.{key}": new[key] for key in keys if new[key] != old[key]}
    if given.heat_pump.scop and "heat_pump.points" in settings:
        settings["heat_pump.scop"] = None  # the points have it in them
    return settings | ({"heat_pump.model": ""} if "heat_pump.points" in settings else {})


def with_refit(scenario: Scenario, adopted: Refit | None) -> Scenario:
    """Return the scenario with an adopted refit's model, or unchanged if there is none."""
    return load_scenario(scenario, adopted["settings"]) if adopted else scenario
