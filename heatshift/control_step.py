"""One control step: measurement → forecasts → tariff → controller → setpoint."""

from building import Measurement
from forecast.forecaster import Forecaster
from forecast.record import Known
from forecast.series import HOUR_S
from heatshift.outlook import Outlooks
from heatshift.scenario.model import Scenario
from mpc.controller import Controller, Decision


class ControlStep:
    """It has no clock and reads no file, so it is the same wherever its arguments come from."""

    def __init__(self, scenario: Scenario, controller: Controller, forecaster: Forecaster):
        self._controller, self._forecaster = controller, forecaster
        self._step_s, self._outlooks = scenario.step_s, Outlooks(scenario)

    def __call__(self, measurement: Measurement, known: Known) -> Decision:
        ahead = None
        if steps := self._controller.horizon_steps:
            forecast = self._forecaster.forecast(known, self._step_s, steps)
            ahead = self._outlooks(forecast, known.now_s)
        step_is_last_hour = self._step_s == HOUR_S and len(known.ghi_w_m2)
        past_ghi_w_m2 = float(known.ghi_w_m2[-1]) if step_is_last_hour else None
        return self._controller.decide(measurement, ahead, past_ghi_w_m2)
