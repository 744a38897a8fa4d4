"""One scheduled refit, as a simulation and the service both do it."""

from collections.abc import Mapping
from typing import Any

from building import Home
from heatshift.data.stamps import iso_text
from heatshift.errors import HeatshiftError
from heatshift.learning.signals import Signal
from heatshift.scenario.loading import load_scenario
from heatshift.scenario.model import Scenario

Refit = dict[str, Any]


def refit(given: Scenario, in_use: Home, signals: Mapping[str, Signal], now_s: int) -> Refit | None:
    """The new model as settings of the scenario, and how it did. None with too few measurements."""
    # scipy's optimisers are slow to import, and most runs never refit.
    from building.identification.adoption import reviewed
    from heatshift.learning.logbooks import logbook_of

    try:
        log = logbook_of("the measurements", signals, given.home, [])
    except HeatshiftError:
        return None
    if (review := reviewed(log, given.home, in_use)) is None:
        return None
    return {
        "time": iso_text(now_s),
        "adopted": review.adopted,
        "error_k": round(review.error_k, 4),
        "earlier_error_k": round(review.earlier_error_k, 4),
        "settings": {
            "house": review.home.house.model_dump(),
            "emitter": review.home.emitter.model_dump(),
            "radiators": {},
            "heat_pump.points": [point.model_dump() for point in review.home.heat_pump.points],
            "heat_pump.scale": review.home.heat_pump.scale,
        },
    }


def with_refit(scenario: Scenario, adopted: Refit | None) -> Scenario:
    return load_scenario(scenario, adopted["settings"]) if adopted else scenario
