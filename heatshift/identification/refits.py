"""Scheduled refits of the controller's model, as a simulation and the service both do them."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from building import HeatPump, Home, Measurement
from building.signals import FieldLimits
from building.time_windows import DAY_S
from forecast.forecaster import Forecaster
from forecast.information_set import InformationSet
from forecast.series import HOUR_S
from heatshift.control.step import ControlStep, HorizonDataBuilder
from heatshift.errors import HeatshiftError
from heatshift.identification.signals import LOGGED, Signal, signals_of
from heatshift.io.timestamps import iso_text
from heatshift.scenario.loading import load_scenario
from heatshift.scenario.model import IDENTIFIED_HEAT_PUMP_KEYS, Scenario
from mpc.interface import Decision
from mpc.strategies.receding_horizon import RecedingHorizonController

Refit = dict[str, Any]
"""The record of a refit, as summaries and the service store it."""


def refit(
    given: Scenario, in_use: Home, signals: Mapping[str, Signal], now_s: int, is_first: bool = False
) -> Refit | None:
    """Fit the model to measurements, and decide whether it replaces the one in use.

    Parameters
    ----------
    given
        The user's scenario, which gives the priors.
    in_use
        The model that the controller has now.
    signals
        The measurements, by role.
    now_s
        The time of the refit [s since 1970].
    is_first
        Whether the model in use is only a guess, so that any fit with a known heat loss is adopted.

    Returns
    -------
    Refit or None
        Whether it is `adopted`, the prediction errors [K] of the new and the earlier model, and the
        new model as `settings` of the scenario. None if the measurements are too few.
    """
    # scipy's optimisers are slow to import, and most runs never refit.
    from building.identification.model_update import evaluate_update
    from heatshift.identification.datasets import dataset_of

    try:
        dataset = dataset_of("the measurements", signals, given.home, [])
    except HeatshiftError:
        return None
    if (update := evaluate_update(dataset, given.home, in_use)) is None:
        return None
    pump = update.home.heat_pump
    keys = [*IDENTIFIED_HEAT_PUMP_KEYS, *identified_minimum(pump, given.home.heat_pump)]
    return {
        "time": iso_text(now_s),
        "adopted": update.is_determined if is_first else update.adopted,
        "error_k": round(update.error_k, 4),
        "earlier_error_k": round(update.earlier_error_k, 4),
        "settings": {
            "house": update.home.house.model_dump(),
            "emitter": update.home.emitter.model_dump(),
            "radiators": {},
            **{f"heat_pump.{k}": v for k, v in pump.model_dump(mode="json").items() if k in keys},
        },
    }


def identified_minimum(found: HeatPump, given: HeatPump) -> dict[str, float]:
    """Return the key `min_modulation` if a fit has changed it, and otherwise nothing.

    It is kept apart from the other identified keys because the matched plant's model sets it to 0.
    """
    is_changed = found.min_modulation != given.min_modulation
    return {"min_modulation": found.min_modulation} if is_changed else {}


def with_refit(scenario: Scenario, adopted: Refit | None) -> Scenario:
    """Return the scenario with an adopted refit's model, or unchanged if there is none."""
    return load_scenario(scenario, adopted["settings"]) if adopted else scenario


class AdaptiveControlStep:
    """A simulation's control step that refits its model every `learning.refit_days`.

    Only the controller's model changes, and not the plant.

    Attributes
    ----------
    refits : list of Refit
        Every refit so far, adopted or not.
    """

    def __init__(
        self,
        scenario: Scenario,
        forecaster: Forecaster,
        limits: Mapping[str, FieldLimits],
        horizon_data: HorizonDataBuilder,
    ):
        self._given, self._forecaster, self._limits = scenario, forecaster, limits
        self._horizon_data = horizon_data
        rows = scenario.learning.window_days * DAY_S // scenario.step_s + 1
        self._rows: deque[list[float | None]] = deque(maxlen=rows)
        self._last_refit_s: int | None = None
        self.refits: list[Refit] = []
        self._use(scenario)

    def __call__(self, measurement: Measurement, info: InformationSet) -> Decision:
        """Log the measurement, refit if that is due, and take the control step."""
        self._rows.append([info.now_s, *(getattr(measurement, name) for name in LOGGED)])
        self._last_refit_s = self._last_refit_s or info.now_s
        if info.now_s - self._last_refit_s >= self._given.learning.refit_days * DAY_S:
            self._last_refit_s = info.now_s
            self._refit(info)
        return self._step(measurement, info)

    def correct(self, measurement: Measurement) -> Decision | None:
        """Correct the setpoint within a control step, as `ControlStep.correct` does."""
        return self._step.correct(measurement)

    def release_control(self) -> None:
        """Record that the last decision was not sent."""
        self._step.release_control()

    def notice(self) -> str:
        """Say how many models were fitted and adopted, and the final heat loss."""
        adopted = [one for one in self.refits if one["adopted"]]
        return (
            f"The controller fitted {len(self.refits)} models to its measurements and adopted "
            f"{len(adopted)}. It ended with a heat loss of "
            f"{1000 * self._home.house.heat_loss_kw_k:.0f} W/K."
        )

    def _use(self, scenario: Scenario) -> None:
        self._home, control = scenario.home, scenario.control
        self._controller = RecedingHorizonController(
            self._home, scenario.comfort, control, scenario.step_h, self._limits
        )
        self._step = ControlStep(scenario, self._controller, self._forecaster, self._horizon_data)

    def _refit(self, info: InformationSet) -> None:
        hours_s = info.start_s + HOUR_S * np.arange(float(len(info.ghi_w_m2)))
        signals = signals_of(np.array(self._rows, dtype=float))
        signals["ghi_w_m2"] = Signal(hours_s, info.ghi_w_m2)
        if record := refit(self._given, self._home, signals, info.now_s):
            self.refits.append(record)
            if record["adopted"]:
                earlier = self._controller
                self._use(with_refit(self._given, record))
                self._controller.load_state_dict(earlier.state_dict(), with_estimate=False)
