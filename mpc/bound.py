"""The `bound` strategy: the optimum of the whole period, with perfect knowledge."""

import numpy as np

from building import Home, Measurement, Setpoint
from building.algebra import Array
from mpc.controller import Decision, Outlook
from mpc.estimator import Estimator
from mpc.orders import setpoint_of
from mpc.planner import Planner, Schedule
from mpc.settings import ControlSettings
from mpc.valuation import cost_inputs, heat_value_per_kwh

WINDOW_H = 240
KEPT_H = 24
ROUNDS = 3


class BoundController:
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
        period: Outlook,
        final_value_per_kwh: float,
    ):
        self._home, self._settings, self._step_h = home, settings, step_h
        self._period, self._final_value_per_kwh = period, final_value_per_kwh
        self._steps = len(period.price_per_kwh)
        self._window = min(round(WINDOW_H / step_h), self._steps)
        self._kept = round(KEPT_H / step_h)
        self._planner = Planner(home, settings, step_h, self._window)
        self._estimator = Estimator(home)
        self._applied = Setpoint()
        self._schedule: Schedule | None = None
        self._step = self._planned_at = 0

    def decide(
        self, measurement: Measurement, outlook: Outlook | None, past_ghi_w_m2: float | None = None
    ) -> Decision:
        past_ghi_w_m2 = float(self._period.ghi_w_m2[max(self._step - 1, 0)])
        self._estimator.update(measurement, self._applied, past_ghi_w_m2)
        if self._schedule is None or self._step - self._planned_at >= self._kept:
            self._schedule = self._planner.solve(self._inputs(), self._kept, ROUNDS)
            self._planned_at = self._step
        self._step += 1
        if self._schedule is None:
            self._applied = Setpoint()
            return Decision(self._applied, "heating_curve")
        self._applied = setpoint_of(self._home, self._schedule, self._step - 1 - self._planned_at)
        return Decision(self._applied, self._schedule.fallback)

    def _inputs(self) -> dict[str, Array]:
        end = min(self._step + self._window, self._steps)
        window = self._period[self._step : end]
        is_last = end == self._steps
        value = self._final_value_per_kwh if is_last else heat_value_per_kwh(self._home, window)
        costs = cost_inputs(self._home, self._settings, window, self._step_h, value)
        given = {
            "outdoor_temp_c": window.outdoor_temp_c,
            "gains_kw": self._home.house.gains_kw(window.ghi_w_m2),
            "zone_min_c": window.zone_min_c,
            "margin_k": np.zeros_like(window.zone_min_c),
            "wariness": np.ones_like(window.zone_min_c),
            "zone_max_c": window.zone_max_c,
        }
        # Past the period's end heat has a price and no use, so the plan leaves those steps idle.
        beyond = (0, self._window - (end - self._step))
        return {
            "start_c": self._estimator.temps_c,
            **{name: np.pad(values, beyond, mode="edge") for name, values in given.items()},
            **{
                name: np.pad(values, beyond, constant_values=float(name.endswith("price")))
                for name, values in costs.items()
            },
        }
