"""Run a simulation as a randomised trial, and evaluate it as the service would."""

import numpy as np
import pandas as pd

from building import Measurement, Setpoint
from forecast.information_set import InformationSet
from heatshift.control.step import ControlStep
from heatshift.control.trial import TrialResult, evaluate, has_control
from heatshift.simulation.experiment import Experiment
from mpc.interface import Decision


class TrialControlStep:
    """A control step that sends nothing on the unit's days. It still runs, to keep its estimate."""

    def __init__(self, experiment: Experiment, step: ControlStep[InformationSet]):
        self._experiment, self._step = experiment, step
        self._rows: list[tuple[bool, float | None]] = []

    def __call__(self, measurement: Measurement, info: InformationSet) -> Decision:
        """The controller's decision on heatshift's days, and an empty setpoint on the others."""
        decision = self._step(measurement, info)
        is_ours = has_control(self._experiment.scenario, info.now_s)
        self._rows.append((is_ours, measurement.zone_temp_c))
        if is_ours:
            return decision
        self._step.release_control()
        return Decision(Setpoint())

    def correct(self, measurement: Measurement) -> Decision | None:
        """Correct the setpoint within a control step, as `ControlStep.correct` does."""
        return self._step.correct(measurement)

    def labelled(self, trace: pd.DataFrame) -> pd.DataFrame:
        """Return the finished trace with each step's side, and the room as its sensor read it."""
        sides, readings_c = np.array(self._rows, dtype=float).T
        return trace.assign(trial_side=sides.astype(int), read_zone_temp_c=readings_c)


def trial_result(experiment: Experiment, trace: pd.DataFrame) -> TrialResult:
    """Evaluate a trial's trace, or its first rows, by what meters and sensors would show."""
    steps = trace[["price_per_kwh", "outdoor_temp_c", "ghi_w_m2", "zone_min_c"]].assign(
        cost=trace["cost"] - experiment.bill.costs_without_heating()[: len(trace)],
        side=trace["trial_side"],
        zone_temp_c=trace["read_zone_temp_c"],
    )
    return evaluate(experiment.scenario, steps)
