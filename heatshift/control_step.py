"""One control step: measurement → forecasts → tariff → controller → setpoint."""

from dataclasses import dataclass

import numpy as np

from building import Measurement
from forecast.forecaster import Forecast, Forecaster
from forecast.record import Known
from forecast.series import HOUR_S
from heatshift.scenario.model import Scenario
from mpc.controller import Controller, Decision, Outlook


@dataclass(frozen=True)
class ControlStep:
    """It has no clock and reads no file, so it is the same wherever its arguments come from."""

    scenario: Scenario
    controller: Controller
    forecaster: Forecaster

    def __call__(self, measurement: Measurement, known: Known) -> Decision:
        scenario, ahead = self.scenario, None
        if steps := self.controller.horizon_steps:
            ahead = outlook(scenario, self.forecaster.forecast(known, scenario.step_s, steps))
        step_is_last_hour = scenario.step_s == HOUR_S and len(known.ghi_w_m2)
        past_ghi_w_m2 = float(known.ghi_w_m2[-1]) if step_is_last_hour else None
        return self.controller.decide(measurement, ahead, past_ghi_w_m2)


def outlook(scenario: Scenario, forecast: Forecast) -> Outlook:
    """A forecast in the household's terms: its tariff and its comfort band."""
    steps = len(forecast.spot_per_kwh.rows)
    return Outlook(
        price_per_kwh=scenario.tariff.price_per_kwh(forecast.spot_per_kwh.expected),
        outdoor_temp_c=forecast.outdoor_temp_c.expected,
        ghi_w_m2=forecast.ghi_w_m2.expected,
        outdoor_low_c=forecast.outdoor_temp_c.low,
        ghi_low_w_m2=forecast.ghi_w_m2.low,
        zone_min_c=np.full(steps, scenario.comfort.min_temp_c),
        zone_max_c=np.full(steps, scenario.comfort.max_temp_c),
    )
