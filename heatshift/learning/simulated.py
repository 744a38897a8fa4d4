"""A simulation's control step that refits its model on a schedule. The plant stays as it is."""

from collections import deque

import numpy as np

from building import Measurement
from building.schedule import DAY_S
from forecast.forecaster import Forecaster
from forecast.record import Known
from forecast.series import HOUR_S
from heatshift.control_step import ControlStep
from heatshift.learning.records import LOGGED, signals_of
from heatshift.learning.refits import Refit, refit, with_refit
from heatshift.learning.signals import Signal
from heatshift.outlook import Outlooks
from heatshift.scenario.model import Scenario
from mpc.controller import Decision
from mpc.economic import EconomicController


class LearningStep:
    def __init__(self, scenario: Scenario, forecaster: Forecaster):
        self._given, self._forecaster, self._outlooks = scenario, forecaster, Outlooks(scenario)
        rows = scenario.learning.window_days * DAY_S // scenario.step_s + 1
        self._rows: deque[list[float | None]] = deque(maxlen=rows)
        self._last_s: int | None = None
        self.refits: list[Refit] = []
        self._use(scenario)

    def __call__(self, measurement: Measurement, known: Known) -> Decision:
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
        self._controller = EconomicController(
            self._home, scenario.comfort, control, scenario.step_h
        )
        self._step = ControlStep(scenario, self._controller, self._forecaster, self._outlooks)

    def _refit(self, known: Known) -> None:
        hours_s = known.start_s + HOUR_S * np.arange(float(len(known.ghi_w_m2)))
        signals = signals_of(np.array(self._rows, dtype=float))
        signals["ghi_w_m2"] = Signal(hours_s, known.ghi_w_m2)
        if found := refit(self._given, self._home, signals, known.now_s):
            self.refits.append(found)
            if found["adopted"]:
                earlier = self._controller
                self._use(with_refit(self._given, found))
                self._controller.recall(earlier.memory(), with_estimate=False)
