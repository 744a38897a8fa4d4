"""The `bound` strategy: a benchmark that plans with perfect foresight and no back-off."""

from dataclasses import replace

import numpy as np

from building import Home, Measurement, Setpoint
from mpc.estimator import DisturbanceKalmanFilter
from mpc.interface import Decision, HorizonData, only
from mpc.ocp.components import ECONOMIC, comfort_allowance, comfort_lower
from mpc.ocp.device_control import DeviceControls, Following
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters, heat_value_per_kwh, net_gains_kw, ocp_parameters
from mpc.ocp.peak import MonthlyPeakTracker, power_cap_kw
from mpc.ocp.plan import NEGLIGIBLE_KW, Plan, significant_kw
from mpc.ocp.planner import Planner
from mpc.settings import ControlSettings
from mpc.strategies.formulation import prediction_model, state_parameters

WINDOW_H = 240
FOLLOWED_H = 24
SQP_ITERATIONS = 3
ALLOWANCE_SHARE = 0.95
"""Plans see the zone only at the ends of steps. The rest of the allowance is for dips between."""
_ZERO_PAST_THE_END = ("penalty", "value", "gain", "peak_price", "gains_kw", "allowance_kh")
"""Parameters whose names end like this are zero in steps beyond the period."""


class PerfectForesightController:
    """Approximates the whole period's optimum: it solves ten days, and follows the first.

    The OCP is not convex, so the result is the best plan found and not a proven minimum. `period`
    has the true series of the whole run, whose last heat is valued as in the score. Each plan may
    use its window's share, by the cost of heating, of what is left of `allowance_kh`.
    """

    horizon_steps = 0

    def __init__(
        self,
        home: Home,
        settings: ControlSettings,
        step_h: float,
        period: HorizonData,
        final_value_per_kwh: float,
        allowance_kh: float = 0.0,
    ):
        self._home, self._settings, self._step_h = home, settings, step_h
        self._period, self._final_value_per_kwh = period, final_value_per_kwh
        self._steps = len(period.price_per_kwh)
        self._horizon = Horizon(step_h, (1,) * min(round(WINDOW_H / step_h), self._steps))
        self._followed_steps = round(FOLLOWED_H / step_h)
        components = [comfort_allowance if c is comfort_lower else c for c in ECONOMIC]
        self._planner = Planner(prediction_model(home, settings), settings, components)
        self._left_kh = ALLOWANCE_SHARE * allowance_kh
        demand_kw = home.house.steady_heat_kw(
            period.zone_min_c, period.outdoor_temp_c, period.ghi_w_m2
        )
        self._weights = np.maximum(demand_kw, 0) * np.abs(period.price_per_kwh) + 1e-9
        self._devices = DeviceControls(home, step_h)
        self._estimator, self._peak = DisturbanceKalmanFilter(home), MonthlyPeakTracker(step_h)
        self._applied = Setpoint()
        self._plan: Plan | None = None
        self._step = self._planned_at = 0

    def decide(
        self,
        measurement: Measurement,
        ahead: HorizonData | None,
        past_ghi_w_m2: float | None = None,
    ) -> Decision:
        """Return the next step's setpoint. Call it once for each step of the period, in order."""
        step, estimator, now_s = self._step, self._estimator, measurement.time.timestamp()
        window = self._period[step : step + len(self._horizon)]
        estimator.update(measurement, self._applied, float(self._period.ghi_w_m2[max(step - 1, 0)]))
        if step and estimator.ready:
            short_k = self._period.zone_min_c[step - 1 : step + 1].max() - estimator.zone_temp_c
            self._left_kh = max(self._left_kh - max(short_k, 0) * self._step_h, 0)
        self._peak.observe(measurement, window)
        for device in self._devices.values():
            device.observe(measurement)
        stale = any(device.needs_new_plan for device in self._devices.values())
        stale |= step - self._planned_at >= self._followed_steps
        if self._plan is None or stale:
            elapsed = step - self._planned_at
            foreseen = self._devices.foreseen(window, self._plan, elapsed)
            parameters = self._parameters(foreseen, now_s)
            self._plan = self._planner.solve(self._horizon, parameters, elapsed, SQP_ITERATIONS)
            self._planned_at = step
        self._step += 1
        if self._plan is None:
            self._applied = Setpoint()
            return Decision(self._applied, "heating_curve")
        self._applied = self._setpoint(self._plan, step - self._planned_at, window, now_s)
        return Decision(self._applied, self._plan.fallback)

    def _setpoint(self, plan: Plan, step: int, window: HorizonData, now_s: float) -> Setpoint:
        """Return the plan's powers as they are, since the plant is the model."""
        heat_kw, heater_kw, emitter_kw = (
            round(significant_kw(plan.at(name, step)), 4)
            for name in ("hp_heat_kw", "heater_kw", "emitter_kw")
        )
        # At full flow the heat follows the tank's temperature, which a fixed figure would cut off.
        is_full = emitter_kw > 0 and plan.at("full_flow_kw", step) - emitter_kw < NEGLIGIBLE_KW
        other = self._devices.other_heat(plan, step, window)
        setpoint = Setpoint(
            hp_heat_kw=heat_kw + other.planned_kw,
            heater_kw=min(heater_kw, self._home.heater.power_kw),
            emitter_kw=None if is_full or not self._home.can_throttle else emitter_kw,
            zone_temp_c=round(plan.at("zone_temp_c", step) + 1, 2),
            max_power_kw=power_cap_kw(self._home, plan, step, window),
        )
        now = Following(plan, step, window, now_s, other.planned_kw, other.share)
        setpoint = self._devices.orders(setpoint, now)
        # The house gets its heat in the part of the step that the devices leave it the compressor.
        if share := sum(device.compressor_share(plan, step) for device in self._devices.values()):
            more_kw = min(heat_kw / (1 - share), max(heat_kw, plan.at("capacity_kw", step)))
            rest_kw = (setpoint.hp_heat_kw or 0.0) - heat_kw
            setpoint = replace(setpoint, hp_heat_kw=more_kw + max(rest_kw, 0))
        return only(setpoint, self._home.taken_fields)

    def _parameters(self, window: HorizonData, now_s: float) -> OcpParameters:
        home, count = self._home, len(window.price_per_kwh)
        horizon = Horizon(self._step_h, (1,) * count)
        is_last = self._step + count == self._steps
        value = self._final_value_per_kwh if is_last else heat_value_per_kwh(home, window)
        parameters = ocp_parameters(home, self._settings, window, horizon, value)
        weights = self._weights[self._step :]
        parameters["allowance_kh"] = self._left_kh * weights[:count] / weights.sum()
        parameters |= state_parameters(
            home.network(), self._estimator.temps_c, self._devices, self._peak, window, horizon
        )
        start_c = parameters.pop("start_c")

        # Past the period's end heat has a price and no use, so the plan leaves those steps idle.
        beyond = (0, len(self._horizon) - count)
        for name, values in parameters.items():
            if name.endswith(_ZERO_PAST_THE_END):
                parameters[name] = np.pad(values, beyond)
            elif name.endswith("price"):
                parameters[name] = np.pad(values, beyond, constant_values=1.0)
            else:
                parameters[name] = np.pad(values, beyond, mode="edge")
        times_s = now_s + 3600 * self._step_h * np.arange(count)
        internal_kw, solar_kw = home.house.gains_kw(home.site, times_s, window.ghi_w_m2)
        gains_kw = internal_kw + home.house.felt_solar_kw(solar_kw, self._step_h)
        gains_kw = net_gains_kw(home, window, self._estimator.zone_temp_c, gains_kw, self._step_h)
        return parameters | {"start_c": start_c, "gains_kw": np.pad(gains_kw, beyond, mode="edge")}
