"""The `economic` strategy: the least expected cost over a rolling horizon."""

import numpy as np

from building import Comfort, Home, Measurement, Setpoint
from building.heating_curve import HeatingCurve
from mpc.controller import Decision, Outlook
from mpc.curve import CurveController
from mpc.estimator import Estimator
from mpc.margin import Margin
from mpc.orders import NEGLIGIBLE_KW, setpoint_of, within_modulation
from mpc.planner import Planner, Schedule
from mpc.settings import ControlSettings
from mpc.valuation import cost_inputs, heat_value_per_kwh

ROUNDS_PER_STEP = 1
COASTING_H = 8
"""How long a plan is followed that has no heating in it and the house above its band throughout."""


class EconomicController:
    """Plans anew at every step, and sends the plan's first step.

    If the first solver fails it tries a second, then what is left of its last plan, then the
    heating curve.
    """

    def __init__(self, home: Home, comfort: Comfort, settings: ControlSettings, step_h: float):
        self._home, self._comfort, self._settings, self._step_h = home, comfort, settings, step_h
        self._steps = round(settings.horizon_h / step_h)
        self._lead_h = step_h * np.arange(float(self._steps))
        self._planner = Planner(home, settings, step_h, self._steps)
        self._estimator = Estimator(home)
        self._margin = Margin(home.house, comfort, step_h, self._steps)
        self._curve = CurveController(HeatingCurve.generous(home, comfort.min_temp_c))
        self._applied, self._is_summer = Setpoint(), False
        self._outlook: Outlook | None = None
        """The last one given, from the step now running on."""
        self._steps_since_plan = 0
        self.schedule: Schedule | None = None
        """The last plan that succeeded."""

    @property
    def horizon_steps(self) -> int:
        hours = (self._steps_since_plan + 1) * self._step_h
        return 0 if self._is_summer and hours < min(COASTING_H, self._lead_h[-1]) else self._steps

    def decide(
        self, measurement: Measurement, outlook: Outlook | None, past_ghi_w_m2: float | None = None
    ) -> Decision:
        if past_ghi_w_m2 is None or not np.isfinite(past_ghi_w_m2):
            past_ghi_w_m2 = (
                float(np.nan_to_num(self._outlook.ghi_w_m2[0])) if self._outlook else 0.0
            )
        self._outlook = outlook or (self._outlook and self._outlook[1:])
        assert self._outlook is not None
        self._observe(measurement, self._outlook, past_ghi_w_m2)
        if outlook is None and self.schedule is not None:
            decision = Decision(self._order(self.schedule, self._steps_since_plan))
        else:
            self._is_summer = False
            decision = (outlook and self._plan(outlook)) or self._fall_back(measurement)
        self._applied = decision.setpoint
        return decision

    def _observe(self, measurement: Measurement, outlook: Outlook, ghi_w_m2: float) -> None:
        estimator = self._estimator
        estimator.update(measurement, self._applied, ghi_w_m2)
        self._steps_since_plan += 1
        if estimator.restarted or not estimator.ready:
            # What was planned for another state is no guide to this one.
            self._planner.forget()
            self.schedule, self._applied = None, Setpoint()
        else:
            above_edge_k = estimator.zone_temp_c - float(outlook.zone_min_c[0])
            self._margin.observe(above_edge_k, estimator.correction_k)

    def _plan(self, outlook: Outlook) -> Decision | None:
        home, estimator = self._home, self._estimator
        if not estimator.ready:
            return None
        value_per_kwh = heat_value_per_kwh(home, outlook)
        inputs = {
            "start_c": estimator.temps_c,
            "outdoor_temp_c": outlook.outdoor_temp_c,
            "gains_kw": estimator.gains_kw(self._lead_h, outlook.outdoor_temp_c, outlook.ghi_w_m2),
            "zone_min_c": outlook.zone_min_c,
            "zone_max_c": outlook.zone_max_c,
            "margin_k": self._settings.margin_factor * self._margin.over(outlook),
            "wariness": np.full(self._steps, self._margin.wariness),
            **cost_inputs(home, self._settings, outlook, self._step_h, value_per_kwh),
        }
        schedule = self._planner.solve(inputs, steps_on=1, rounds=ROUNDS_PER_STEP)
        if schedule is None:
            return None
        self.schedule, self._steps_since_plan = schedule, 0
        idle = (schedule["hp_heat_kw"] + schedule["heater_kw"]).max() < NEGLIGIBLE_KW
        self._is_summer = bool(idle and (schedule["zone_temp_c"] > outlook.zone_max_c).all())
        return Decision(self._order(schedule, 0), schedule.fallback)

    def _fall_back(self, measurement: Measurement) -> Decision:
        if self.schedule is not None and self._steps_since_plan < self._steps:
            return Decision(self._order(self.schedule, self._steps_since_plan), "last_plan")
        return Decision(self._curve.decide(measurement, None).setpoint, "heating_curve")

    def _order(self, schedule: Schedule, step: int) -> Setpoint:
        setpoint = setpoint_of(self._home, schedule, step)
        capacity_kw = float(schedule["capacity_kw"][step])
        return within_modulation(self._home, setpoint, capacity_kw, bool(self._applied.hp_heat_kw))
