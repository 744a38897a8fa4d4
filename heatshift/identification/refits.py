"""A simulation's control step that refits its model on a schedule. The plant stays as it is.

One scheduled refit, as a simulation and the service both do it.
"""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from building import Home, Measurement
from building.time_windows import DAY_S
from forecast.forecaster import Forecaster
from forecast.information_set import InformationSet
from forecast.series import HOUR_S
from heatshift.control.step import ControlStep, HorizonDataBuilder
from heatshift.errors import HeatshiftError
from heatshift.identification.signals import LOGGED, Signal, signals_of
from heatshift.io.timestamps import iso_text
from heatshift.scenario.loading import load_scenario
from heatshift.scenario.model import Scenario
from mpc.interface import Decision
from mpc.strategies.receding_horizon import RecedingHorizonController

Refit = dict[str, Any]


def refit(given: Scenario, in_use: Home, signals: Mapping[str, Signal], now_s: int) -> Refit | None:
    """The new model as settings of the scenario, and how it did. None with too few measurements."""
    # scipy's optimisers are slow to import, and most runs never refit.
    from building.identification.model_update import evaluate_update
    from heatshift.identification.datasets import dataset_of

    try:
        log = dataset_of("the measurements", signals, given.home, [])
    except HeatshiftError:
        return None
    if (review := evaluate_update(log, given.home, in_use)) is None:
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


class AdaptiveControlStep:
    def __init__(self, scenario: Scenario, forecaster: Forecaster):
        self._given, self._forecaster, self._outlooks = (
            scenario,
            forecaster,
            HorizonDataBuilder(scenario),
        )
        rows = scenario.learning.window_days * DAY_S // scenario.step_s + 1
        self._rows: deque[list[float | None]] = deque(maxlen=rows)
        self._last_s: int | None = None
        self.refits: list[Refit] = []
        self._use(scenario)

    def __call__(self, measurement: Measurement, known: InformationSet) -> Decision:
        self._rows.append([known.now_s, *(getattr(measurement, name) for name in LOGGED)])
        self._last_s = self._last_s or known.now_s
        if known.now_s - self._last_s >= self._given.learning.refit_days * DAY_S:
            self._last_s = known.now_s
            self._refit(known)
        return self._step(measurement, known)

    def notice(self) -> str:
        adopted = [one for one in self.refits if one["adopted"]]
        return (
            f"The controller fitted {len(self.refits)} models to its measurements and adopted "
            f"{len(adopted)}. It ended with a heat loss of "
            f"{1000 * self._home.house.heat_loss_kw_k:.0f} W/K."
        )

    def _use(self, scenario: Scenario) -> None:
        self._home, control = scenario.home, scenario.control
        self._controller = RecedingHorizonController(
            self._home, scenario.comfort, control, scenario.step_h
        )
        self._step = ControlStep(scenario, self._controller, self._forecaster, self._outlooks)

    def _refit(self, known: InformationSet) -> None:
        hours_s = known.start_s + HOUR_S * np.arange(float(len(known.ghi_w_m2)))
        signals = signals_of(np.array(self._rows, dtype=float))
        signals["ghi_w_m2"] = Signal(hours_s, known.ghi_w_m2)
        if found := refit(self._given, self._home, signals, known.now_s):
            self.refits.append(found)
            if found["adopted"]:
                earlier = self._controller
                self._use(with_refit(self._given, found))
                self._controller.load_state_dict(earlier.state_dict(), with_estimate=False)
