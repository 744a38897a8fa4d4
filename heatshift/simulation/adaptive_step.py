"""A simulation's control step that refits its model to its own measurements."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from building import Measurement, Setpoint
from building.identification.house_fit import FINEST_STEP_S
from building.signals import FieldLimits
from building.time_windows import DAY_S, TICK_S
from forecast.forecaster import Forecaster
from forecast.information_set import InformationSet
from forecast.series import HOUR_S
from heatshift.control.step import ControlStep, HorizonDataBuilder
from heatshift.identification.refits import FIRST_REFIT_DAYS, Refit, refit, with_refit
from heatshift.identification.signals import LOGGED, Signal, command_signals, commanded, signals_of
from heatshift.scenario.model import Scenario
from mpc.interface import Decision
from mpc.strategies.planning import controller_class
from mpc.strategies.receding_horizon import RecedingHorizonController


class AdaptiveControlStep(ControlStep[InformationSet]):
    """Refits the controller's model every `learning.refit_days`. The plant does not change.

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
        self._given, self._limits = scenario, limits
        window_s = scenario.learning.window_days * DAY_S
        self._rows: deque[list[float | None]] = deque(maxlen=window_s // FINEST_STEP_S + 1)
        self._commands: deque[list[float | None]] = deque(maxlen=window_s // TICK_S)
        self._due_s: int | None = None
        self.refits: list[Refit] = []
        super().__init__(scenario, self._controller_for(scenario), forecaster, horizon_data)

    def __call__(self, measurement: Measurement, info: InformationSet) -> Decision:
        """Log the measurement, refit if that is due, and take the control step."""
        self._log(measurement)
        days = self._given.learning.refit_days
        self._due_s = self._due_s or info.now_s + min(days, FIRST_REFIT_DAYS) * DAY_S
        if info.now_s >= self._due_s:
            self._due_s = info.now_s + days * DAY_S
            self._refit(info)
        decision = super().__call__(measurement, info)
        self._commands.append(commanded(info.now_s, decision.setpoint))
        return decision

    def correct(self, measurement: Measurement) -> Decision | None:
        """Correct the setpoint within a control step, and log it."""
        self._log(measurement)
        if decision := super().correct(measurement):
            self._commands.append(commanded(measurement.time.timestamp(), decision.setpoint))
        return decision

    def release_control(self) -> None:
        """Record that the last decision was not sent."""
        super().release_control()
        if self._commands:
            self._commands[-1][1:] = commanded(0, Setpoint())[1:]

    def notices(self) -> list[str]:
        """Say how many models were fitted and adopted, if any were, and the final heat loss."""
        adopted = [one for one in self.refits if one["adopted"]]
        return [
            f"The controller fitted {len(self.refits)} models to its measurements and adopted "
            f"{len(adopted)}. It ended with a heat loss of "
            f"{1000 * self._in_use.house.heat_loss_kw_k:.0f} W/K."
        ] * bool(self.refits)

    def _log(self, measurement: Measurement) -> None:
        """Keep the readings of each half hour. One that had none gets an empty row."""
        time_s, late_s = divmod(round(measurement.time.timestamp()), FINEST_STEP_S)
        if not late_s:
            time_s *= FINEST_STEP_S
            if self._rows and self._rows[-1][0] != time_s - FINEST_STEP_S:
                self._rows.append([time_s - FINEST_STEP_S, *[None] * len(LOGGED)])
            self._rows.append([time_s, *(getattr(measurement, name) for name in LOGGED)])

    def _controller_for(self, scenario: Scenario) -> RecedingHorizonController:
        self._in_use, home = scenario, scenario.controller_home
        self._mpc = controller_class(home)(
            home, scenario.comfort, scenario.control, scenario.step_h, self._limits
        )
        return self._mpc

    def _refit(self, info: InformationSet) -> None:
        hours_s = info.start_s + HOUR_S * np.arange(float(len(info.ghi_w_m2)))
        signals = signals_of(np.array(self._rows, dtype=float)) | command_signals(self._commands)
        signals["ghi_w_m2"] = Signal(hours_s, info.ghi_w_m2)
        if record := refit(self._given, self._in_use, signals, info.now_s):
            self.refits.append(record)
            if record["adopted"]:
                state = self._mpc.state_dict()
                self.use(self._controller_for(with_refit(self._given, record)))
                self._mpc.load_state_dict(state, with_estimate=False)
