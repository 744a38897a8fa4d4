"""The `bound` strategy: the optimum of the whole period, with perfect knowledge."""

import numpy as np

from building import Home, Measurement, Setpoint
from mpc.actuation.dispatcher import Dispatcher
from mpc.estimator import DisturbanceKalmanFilter
from mpc.interface import Decision, HorizonData
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import (
    MonthlyPeakTracker,
    OcpParameters,
    heat_value_per_kwh,
    marginal_price,
    ocp_parameters,
)
from mpc.ocp.planner import Plan, Planner
from mpc.settings import ControlSettings
from mpc.strategies.receding_horizon import as_planned

WINDOW_H = 240
KEPT_H = 24
ROUNDS = 3
_FREE_PAST_THE_END = ("penalty", "value", "gain", "peak_price", "gains_kw")


class PerfectForesightController:
    """Solves windows of ten days and follows the first day of each.

    `period` holds the true series of the whole run. Heat that is left at its end is worth
    `final_value_per_kwh`, as in the score.
    """

    horizon_steps = 0

    def __init__(
        self,
        home: Home,
        settings: ControlSettings,
        step_h: float,
        period: HorizonData,
        final_value_per_kwh: float,
    ):
        self._home, self._settings, self._step_h = home, settings, step_h
        self._period, self._final_value_per_kwh = period, final_value_per_kwh
        self._steps = len(period.price_per_kwh)
        self._horizon = Horizon(step_h, (1,) * min(round(WINDOW_H / step_h), self._steps))
        self._kept = round(KEPT_H / step_h)
        self._planner = Planner(as_planned(home, settings), settings)
        self._dispatch = Dispatcher(home, step_h, "power", knows_draws=True)
        self._estimator, self._peak = DisturbanceKalmanFilter(home), MonthlyPeakTracker(step_h)
        self._applied = Setpoint()
        self._schedule: Plan | None = None
        self._step = self._planned_at = 0

    def decide(
        self,
        measurement: Measurement,
        outlook: HorizonData | None,
        past_ghi_w_m2: float | None = None,
    ) -> Decision:
        step, estimator = self._step, self._estimator
        window = self._period[step : step + len(self._horizon)]
        estimator.update(measurement, self._applied, float(self._period.ghi_w_m2[max(step - 1, 0)]))
        self._dispatch.observe(measurement)
        self._peak.observe(measurement, window)
        keeper = self._dispatch.hot_water
        stale = step - self._planned_at >= self._kept or (keeper and keeper.slot_has_come)
        if self._schedule is None or stale:
            inputs, steps_on = self._inputs(window), step - self._planned_at
            self._schedule = self._planner.solve(self._horizon, inputs, steps_on, ROUNDS)
            self._planned_at = step
        self._step += 1
        if self._schedule is None:
            self._applied = Setpoint()
            return Decision(self._applied, "heating_curve")
        self._applied = self._dispatch.setpoint(
            self._schedule,
            step - self._planned_at,
            window,
            estimator.zone_temp_c,
            estimator.tank_temp_c,
        )
        return Decision(self._applied, self._schedule.fallback)

    def _inputs(self, window: HorizonData) -> OcpParameters:
        home, count = self._home, len(window.price_per_kwh)
        horizon, start_c = Horizon(self._step_h, (1,) * count), self._estimator.temps_c
        is_last = self._step + count == self._steps
        value = self._final_value_per_kwh if is_last else heat_value_per_kwh(home, window)
        inputs = ocp_parameters(home, self._settings, window, horizon, value)
        inputs |= {"margin_k": np.zeros(count), "wariness": np.ones(count)}
        if keeper := self._dispatch.hot_water:
            start_c = np.append(start_c, keeper.temp_c)
            inputs |= keeper.inputs(window, horizon, marginal_price(home, window))
        if window.peak_per_kw is not None:
            inputs["peak_kw"] = np.full(count, max(self._peak.free_kw, window.others_kw.max()))

        # Past the period's end heat has a price and no use, so the plan leaves those steps idle.
        beyond = (0, len(self._horizon) - count)
        for name, values in inputs.items():
            if name.endswith(_FREE_PAST_THE_END):
                inputs[name] = np.pad(values, beyond)
            elif name.endswith("price"):
                inputs[name] = np.pad(values, beyond, constant_values=1.0)
            else:
                inputs[name] = np.pad(values, beyond, mode="edge")
        gains_kw = np.pad(home.house.gains_kw(window.ghi_w_m2), beyond, mode="edge")
        return inputs | {"start_c": start_c, "gains_kw": gains_kw}
