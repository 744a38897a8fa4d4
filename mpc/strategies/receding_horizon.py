"""The receding-horizon controller, which runs `economic` and the other strategies that plan.

`heatshift.control.step` calls `RecedingHorizonController.decide` once a control step, with the
measurement and the forecasts. It then:

1. updates the state estimate (`mpc.estimator`) and the back-off (`mpc.constraint_tightening`);
2. gathers the OCP's parameters (`mpc.ocp.parameters`), on a horizon with move blocking;
3. solves the OCP by one real-time iteration (`mpc.ocp.planner`);
4. turns the plan's first step into a setpoint (`mpc.actuation.dispatcher`).
"""

from dataclasses import replace
from typing import Any, ClassVar, Protocol

import numpy as np

from building import Comfort, Home, Measurement, Setpoint
from building.heating_curve import HeatingCurve
from building.symbolic import Array
from mpc.actuation.dispatcher import NEGLIGIBLE_KW, Dispatcher, limit_to_avoid_heater, on_own_curve
from mpc.actuation.hot_water import HotWaterSupervisor
from mpc.baseline.controller import CurveController
from mpc.constraint_tightening import ComfortBackoff
from mpc.estimator import DisturbanceKalmanFilter
from mpc.interface import Decision, HorizonData, only
from mpc.ocp.horizon import Horizon, move_blocking
from mpc.ocp.parameters import (
    HeatPriceTracker,
    MonthlyPeakTracker,
    OcpParameters,
    heat_value_per_kwh,
    marginal_price,
    net_gains_kw,
    ocp_parameters,
)
from mpc.ocp.planner import Plan, Planner
from mpc.settings import ControlSettings
from mpc.state_io import Stateful
from mpc.strategies.linear import LinearPlanner
from mpc.strategies.sg_ready import STATES, SgReadyPlanner
from mpc.strategies.tank_charging import MeritOrderPlanner, ThresholdPlanner

FELTEN_WEBER = ("sc-mpc", "tc-mpc", "t-lift")
"""The strategies that value stored heat at its realised cost over the last 24 hours."""
SQP_ITERATIONS_PER_STEP = 1
"""One iteration from the shifted last plan is nearly converged (real-time iteration)."""
COASTING_H = 8
"""How long a plan is followed if it has no heating and stays above the comfort band [h]."""
_CLEARANCE_K = 0.1
_MIN_UPDATE_INTERVAL_S = 60
_SURPLUS_KW = 0.2
_HEAT_SERIES = ("hp_heat_kw", "heater_kw", "hot_water_heat_kw")


class Formulation(Protocol):
    """What the controller needs of a planner. `Planner` is the one for `economic`."""

    def reset(self) -> None:
        """Discard whatever is kept from earlier plans."""

    def solve(
        self, horizon: Horizon, parameters: OcpParameters, steps_elapsed: int, iterations: int
    ) -> Plan | None:
        """Return a plan, or None on failure. See `Planner.solve` for the arguments."""


class RecedingHorizonController(Stateful):
    """Plans anew at nearly every step, and sends the plan's first step to the unit.

    If the preferred solver fails, it falls back on the second solver, then on the rest of its last
    plan, then on a heating curve. As `least-electricity` it plans on a flat price.

    Parameters
    ----------
    home
        The model of the plant.
    comfort
        The comfort band and its allowance of violations.
    settings
        The strategy, horizon, penalties and solvers.
    step_h
        Length of a control step [h].

    Attributes
    ----------
    plan : Plan or None
        The last plan that succeeded.

    Raises
    ------
    NoSolverError
        If the strategy needs a solver and none loads.
    """

    stored_attributes: ClassVar = {
        "estimator": "_estimator",
        "margin": "_backoff",
        "peak": "_peak",
        "heat_price": "_heat_price",
        "dispatch": "_dispatcher",
        "states": "_sg_ready",
        "applied": "_applied",
    }

    def __init__(self, home: Home, comfort: Comfort, settings: ControlSettings, step_h: float):
        self._home, self._settings, self._step_h = home, settings, step_h
        self._steps = round(settings.horizon_h / step_h)
        self._lead_h = step_h * np.arange(float(self._steps))
        self._comfort = comfort
        uses_sg_ready = home.unit.interface == "sg_ready"
        model = prediction_model(home, settings)
        self._sg_ready = SgReadyPlanner(model, comfort, step_h) if uses_sg_ready else None
        self._planner: Formulation = self._sg_ready or formulation(model, settings)
        self._heat_price = HeatPriceTracker(step_h) if settings.strategy in FELTEN_WEBER else None
        self._dispatcher = Dispatcher(home, step_h, home.unit.interface)
        self._estimator, self._peak = DisturbanceKalmanFilter(home), MonthlyPeakTracker(step_h)
        self._backoff = ComfortBackoff(home.house, comfort, step_h, self._steps)
        self._curve = CurveController(HeatingCurve.generous(home, comfort.highest_min_temp_c))
        self._applied = Setpoint()
        """The last setpoint, with the planned heat filled in for the estimator."""
        self._ahead: HorizonData | None = None
        """The last forecasts given, from the present step on."""
        self._steps_since_plan = self._steps_to_follow = 0
        self._is_repeat = False
        self.plan: Plan | None = None

    @property
    def horizon_steps(self) -> int:
        """Control steps of forecast that the next decision needs; 0 while a plan is followed."""
        return 0 if self._steps_since_plan + 1 < self._steps_to_follow else self._steps

    @property
    def zone_temp_c(self) -> float:
        """The estimated zone temperature [°C]."""
        return self._estimator.zone_temp_c

    def decide(
        self,
        measurement: Measurement,
        ahead: HorizonData | None,
        past_ghi_w_m2: float | None = None,
    ) -> Decision:
        """Estimate, plan and dispatch. See `mpc.interface.Controller.decide` for the arguments."""
        if past_ghi_w_m2 is None or not np.isfinite(past_ghi_w_m2):
            past_ghi_w_m2 = float(np.nan_to_num(self._ahead.ghi_w_m2[0])) if self._ahead else 0.0
        if ahead and self._settings.strategy == "least-electricity":
            ahead = ahead.with_flat_price()
        self._ahead = current = ahead or (self._ahead and self._ahead[1:])
        assert current is not None
        self._observe(measurement, current, past_ghi_w_m2)
        if ahead is None and self.plan is not None:
            return Decision(self._setpoint(self.plan, current))
        self._steps_to_follow = 0
        if ahead and (plan := self._plan(measurement, ahead)):
            return Decision(self._setpoint(plan, ahead), plan.fallback)
        return self._fall_back(measurement, current)

    def load_state_dict(self, state: dict[str, Any], with_estimate: bool = True) -> None:
        """Restore a saved state. Leave out the estimate if it was made with another model."""
        super().load_state_dict(
            {n: v for n, v in state.items() if with_estimate or n != "estimator"}
        )

    def shorten_hold(self, hours: float) -> None:
        """Record that the last setpoint is held for this much less than a whole step [h]."""
        self._dispatcher.shorten_hold(hours)
        if self._sg_ready:
            self._sg_ready.shorten_hold(hours)

    def replace_last_decision(self, left_h: float) -> None:
        """Make the next decision replace the last one, for the `left_h` [h] left of its step.

        The new plan counts that step as a whole one.
        """
        self.shorten_hold(left_h)
        self._steps_to_follow, self._is_repeat = 0, True

    def release_control(self, missed_steps: int = 0) -> None:
        """Record that the unit has been under its own control since the last decision.

        `missed_steps` is the number of control steps that passed without a decision.
        """
        self._dispatcher.release_control()
        self._backoff.pause_violation_count()
        self._applied, self._steps_to_follow = Setpoint(), 0
        self._steps_since_plan += missed_steps
        if self._sg_ready:
            self._sg_ready.release_control()
        if hot_water := self._dispatcher.hot_water:
            hot_water.skip(missed_steps)

    def comfort_band_changed(self) -> None:
        """Replan at the next step, because the comfort band may have jumped."""
        self._backoff.pause_violation_count()
        self._steps_to_follow = 0

    def reset_estimate(self) -> None:
        """Discard the estimate, because an unknown time has passed."""
        self._estimator.reset()
        self.release_control()

    def _observe(self, measurement: Measurement, ahead: HorizonData, ghi_w_m2: float) -> None:
        estimator, is_repeat, self._is_repeat = self._estimator, self._is_repeat, False
        if not is_repeat or estimator.seconds_since(measurement) >= _MIN_UPDATE_INTERVAL_S:
            estimator.update(measurement, self._applied, ghi_w_m2)
        self._dispatcher.observe(measurement, is_repeat)
        if not is_repeat:
            self._peak.observe(measurement, ahead)
            if self._heat_price:
                self._heat_price.observe(measurement, float(marginal_price(self._home, ahead)[0]))
            self._steps_since_plan += 1
        if estimator.restarted or not estimator.ready:
            # A plan made for another state is no use as a warm start or a fallback.
            self._planner.reset()
            self.plan, self._applied = None, Setpoint()
        elif not is_repeat:
            above_limit_k = estimator.zone_temp_c - float(ahead.zone_min_c[0])
            self._backoff.observe(above_limit_k, estimator.correction_k)

    def _plan(self, measurement: Measurement, ahead: HorizonData) -> Plan | None:
        if not self._estimator.ready:
            return None
        into_hour = int(measurement.time.timestamp() % 3600 / 3600 / self._step_h)
        settings = self._settings
        horizon = move_blocking(
            self._step_h, settings.horizon_h, settings.fine_horizon_h, into_hour
        )
        parameters = self._parameters(ahead, horizon)
        plan = self._planner.solve(
            horizon, parameters, self._steps_since_plan, SQP_ITERATIONS_PER_STEP
        )
        if plan is not None:
            self.plan, self._steps_since_plan = plan, 0
            self._steps_to_follow = self._steps_until_replanning(plan, parameters, into_hour)
        return plan

    def _steps_until_replanning(self, plan: Plan, parameters: OcpParameters, into_hour: int) -> int:
        """Return for how many control steps a plan may be followed; 0 to replan at the next."""
        heat_kw = sum(plan.series.get(name, np.zeros(1)) for name in _HEAT_SERIES)
        busy, zone_c = np.asarray(heat_kw > NEGLIGIBLE_KW), plan["zone_temp_c"]
        if (
            not (busy.any() or self._home.has_hot_water)
            and (zone_c > parameters["zone_max_c"]).all()
        ):
            return round(min(COASTING_H, self._settings.horizon_h - 1) / self._step_h)
        rest = round(1 / self._step_h) - into_hour
        is_safe = (zone_c - parameters["zone_min_c"] - parameters["backoff_k"])[
            :rest
        ].min() > _CLEARANCE_K
        if is_safe and not busy[: rest + 1].any():
            return rest
        # Within half an hour, only PV changes enough to matter.
        has_surplus = (
            "surplus_kw" in parameters and parameters["surplus_kw"][:2].max() > _SURPLUS_KW
        )
        return 2 if self._step_h < 0.5 and rest % 2 == 0 and not has_surplus else 0

    def _parameters(self, ahead: HorizonData, horizon: Horizon) -> OcpParameters:
        home, estimator, settings = self._home, self._estimator, self._settings
        gains_kw = estimator.gains_kw(self._lead_h, ahead.outdoor_temp_c, ahead.ghi_w_m2)
        gains_kw = net_gains_kw(home, ahead, estimator.zone_temp_c, gains_kw, self._step_h)
        realised_per_kwh = self._heat_price.per_kwh if self._heat_price else None
        value_per_kwh = heat_value_per_kwh(home, ahead, realised_per_kwh)
        parameters = {
            "gains_kw": horizon.mean(gains_kw),
            "backoff_k": settings.margin_factor * horizon.highest(self._backoff.backoff_k(ahead)),
            "slack_weight": np.full(len(horizon), self._backoff.slack_weight),
            **ocp_parameters(home, settings, ahead, horizon, value_per_kwh),
        }
        prices = None if self._sg_ready else marginal_price(home, ahead)
        parameters |= state_parameters(
            estimator, self._dispatcher.hot_water, self._peak, ahead, horizon, prices
        )
        return parameters | (self._sg_ready.parameters(ahead, horizon) if self._sg_ready else {})

    def _fall_back(self, measurement: Measurement, ahead: HorizonData) -> Decision:
        if self.plan is not None and self._steps_since_plan < len(self.plan.horizon.index):
            return Decision(self._setpoint(self.plan, ahead), "last_plan")
        self._dispatcher.release_control()
        self._applied = Setpoint()
        if self._sg_ready:
            self._sg_ready.record_sent("normal", ahead)
            return Decision(Setpoint(sg_ready="normal"), "heating_curve")
        if "temperature" in self._home.unit.interfaces:
            self._applied = self._curve.decide(measurement, None).setpoint
            if self._estimator.ready:
                zone_c = self._estimator.zone_temp_c
                self._applied = limit_to_avoid_heater(self._home, self._applied, zone_c)
        return Decision(self._applied, "heating_curve")

    def _setpoint(self, plan: Plan, ahead: HorizonData) -> Setpoint:
        step, estimator = self._steps_since_plan, self._estimator
        heat_kw = max(plan.at("hp_heat_kw", step), 0)
        if self._sg_ready:
            state = STATES[int(plan.at("state", step))]
            self._sg_ready.record_sent(state, ahead)
            thermostat_c = plan.at("thermostat_c", step)
            self._applied = Setpoint(hp_heat_kw=heat_kw, zone_temp_c=thermostat_c)
            return Setpoint(sg_ready=state)
        setpoint = self._dispatcher.setpoint(
            plan, step, ahead, estimator.zone_temp_c, estimator.tank_temp_c
        )
        if self._home.unit.interface in ("curve_offset", "room"):
            setpoint = on_own_curve(self._home, self._comfort, setpoint, ahead)
        self._applied = setpoint = only(setpoint, self._home.unit.takes)
        if setpoint.hp_heat_kw is None:
            self._applied = replace(setpoint, hp_heat_kw=heat_kw)
        return setpoint


def prediction_model(home: Home, settings: ControlSettings) -> Home:
    """Return the home as the planner models it. The estimator always counts the tank's losses."""
    if settings.tank_losses:
        return home
    return home.model_copy(update={"tank": home.tank.model_copy(update={"loss_kw_k": 0.0})})


def formulation(home: Home, settings: ControlSettings) -> Formulation:
    """Return the planner of the strategy that the settings name."""
    if settings.strategy == "sc-mpc":
        return MeritOrderPlanner(home)
    if settings.strategy == "price-threshold":
        return ThresholdPlanner(home, settings)
    if settings.strategy in ("tc-mpc", "t-lift", "least-price"):
        return LinearPlanner(home, settings)
    return Planner(home, settings)


def state_parameters(
    estimator: DisturbanceKalmanFilter,
    hot_water: HotWaterSupervisor | None,
    peak: MonthlyPeakTracker,
    ahead: HorizonData,
    horizon: Horizon,
    prices: Array | None,
) -> OcpParameters:
    """Return the OCP's parameters that depend on the plant's state.

    They are the initial temperatures, the hot water's limits and the peak that is paid for already.
    `prices` are those by which a disinfection is placed (see `HotWaterSupervisor.parameters`).
    """
    parameters = {"start_c": estimator.temps_c}
    if hot_water:
        parameters["start_c"] = np.append(estimator.temps_c, hot_water.temp_c)
        parameters |= hot_water.parameters(ahead, horizon, prices)
    if ahead.peak_per_kw is not None:
        peak_kw = max(peak.paid_peak_kw, horizon.highest(ahead.residual_load_kw).max())
        parameters["peak_kw"] = np.full(len(horizon), peak_kw)
    return parameters
