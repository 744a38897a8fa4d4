"""The cascade for a unit that heats air or cools, whose own thermostat is then the inner loop."""

import numpy as np

from building import Comfort, Home, Measurement, Setpoint
from building.symbolic import Array
from mpc import constants
from mpc.actuators.thermostat import Thermostat
from mpc.constraint_tightening import ComfortBackoff
from mpc.interface import Decision, ExpectedResponse, HorizonData
from mpc.ocp.cooling import COOLING
from mpc.ocp.device_control import Following
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters, marginal_price, price_level
from mpc.ocp.plan import Plan, significant_kw
from mpc.ocp.planner import Planner
from mpc.season import Season
from mpc.strategies.cascade import CascadeController

_HOLD_S = 900
_PRECOOLING_MARGIN_K = 1.0
"""Precooling stays this far above the lower edge, since no heat could make up for an error."""


class ReversibleController(CascadeController):
    """Sends the plan's room temperature as a setpoint. Water is heated as in any other home."""

    stored_attributes = (*CascadeController.stored_attributes, "season", "_warm_backoff")
    stored_attributes += ("_heating", "_cooling")

    def _set_up(self, model: Home, comfort: Comfort) -> None:
        super()._set_up(model, comfort)
        home, estimator, self._gain = self._home, self.estimator, None
        self.season, self._humidity_pct = Season(home, self._step_h), None
        self._heating, self._cooling = (
            Thermostat(home, estimator, self._budget, s) for s in (1, -1)
        )
        mirrored = comfort.model_copy(update={"too_cold_kh_per_year": comfort.too_warm_kh_per_year})
        self._warm_backoff = ComfortBackoff(home, mirrored, estimator, self._settings.margin_factor)
        unthrottled = model.unit.model_copy(update={"room_control": "none"})
        cooled = model.model_copy(update={"unit": unthrottled})
        self._planners = self._planner, Planner(cooled, self._settings, COOLING)

    @property
    def _thermostat(self) -> Thermostat | None:
        """The one that is in charge, unless water is heated."""
        if self.season.cools:
            return self._cooling
        return self._heating if self._home.heats_air else None

    @property
    def advised_mode(self) -> str | None:
        """The mode that the weather calls for, if the owner has chosen the other."""
        if self.season.wants_other and self.season.chosen is not None:
            return "heat" if self.season.cools else "cool"
        return None

    @property
    def expected_response(self) -> ExpectedResponse:
        """Heat is due once the room is well below its setpoint."""
        if not self._thermostat:
            return super().expected_response
        is_due = not self.season.cools and self._is_cold and self._heating.calling_k > 0.5
        return ExpectedResponse(is_due * self._home.heat_pump.rated_kw / 2)

    def _observe_unit(self, measurement: Measurement, ahead: HorizonData, hours: float) -> None:
        self.season.elapse(hours)
        self._humidity_pct, self.season.chosen = map(
            vars(measurement).get, ("humidity_pct", "cooling_mode")
        )
        if not (thermostat := self._thermostat):
            super()._observe_unit(measurement, ahead, hours)
        elif hours:
            thermostat.observe(hours)

    def _observe_comfort(self, zone_c: float, ahead: HorizonData, hours: float) -> None:
        if self._thermostat and self._thermostat.is_learning:
            return
        if self.season.cools:
            self._warm_backoff.observe(float(ahead.zone_max_c[0]) - zone_c, 0.0, hours)
        else:
            super()._observe_comfort(zone_c, ahead, hours)

    def _release_unit(self) -> None:
        super()._release_unit()
        self._warm_backoff.pause_violation_count()
        for thermostat in (self._heating, self._cooling):
            thermostat.release_control()

    def _steps_until_replanning(self, plan: Plan, ahead: HorizonData, into_hour: int) -> int:
        return min(super()._steps_until_replanning(plan, ahead, into_hour), 2)

    def _parameters(self, ahead: HorizonData, horizon: Horizon, start_s: float) -> OcpParameters:
        home, estimator, cooled = self._home, self.estimator, self.season.cools
        gains_kw = estimator.gains_kw(start_s, self._step_h, ahead.ghi_w_m2)
        if home.heat_pump.cools:
            self.season.update(estimator.temps_c, gains_kw, ahead)
        if self.season.cools != cooled:
            self._release_unit()
            self._backoff.pause_violation_count()
            self._planners[self.season.cools].reset()
        self._planner, estimator.is_cooling = self._planners[self.season.cools], self.season.cools
        parameters = super()._parameters(ahead, horizon, start_s)
        return parameters | (
            self._for_cooling(ahead, horizon, gains_kw) if self.season.cools else {}
        )

    def _for_cooling(self, ahead: HorizonData, horizon: Horizon, gains_kw: Array) -> OcpParameters:
        """Mirror the heating's margins. Heat that is left at the horizon's end has no value."""
        home, level, ones = self._home, price_level(ahead), np.ones(len(horizon))
        flow_c = home.cooling.lowest_flow_c(self.zone_temp_c, self._humidity_pct)
        sink_c = float(ahead.zone_max_c.mean()) - 1 if home.heats_air else flow_c + 2
        per_kw = home.cooling.electricity_per_kw(home.heat_pump, ahead.source_c, sink_c)
        costs = marginal_price(home, ahead) * per_kw / level
        cheap = max(float(np.quantile(costs, 0.3)), 0)
        sunnier_kw = constants.SUN_ERROR * home.house.mean_solar_kw(ahead.ghi_w_m2)
        margins = self._warm_backoff.parameters(ahead, horizon, sunnier_kw, (costs - cheap).clip(0))
        return {f"warm_{name}": values for name, values in margins.items()} | {
            "gains_kw": horizon.mean(gains_kw),  # nobody shades or airs a room that is cooled
            "cooled_max_c": -horizon.lower_bound_at_ends(-ahead.zone_max_c),
            "cooled_temp_c": sink_c * ones,
            "min_flow_c": flow_c * ones,
            "stored_heat_value": 0 * ones,
            "reserve_k": 0 * ones,
            "backoff_k": _PRECOOLING_MARGIN_K * ones,
        }

    def _solve(
        self, horizon: Horizon, parameters: OcpParameters, ahead: HorizonData, elapsed: int
    ) -> Plan | None:
        if self._thermostat:
            return self._planner.solve(horizon, parameters, elapsed, iterations=1)
        return super()._solve(horizon, parameters, ahead, elapsed)

    def _follow(self, plan: Plan, measurement: Measurement, ahead: HorizonData) -> Decision:
        if not (thermostat := self._thermostat):
            return super()._follow(plan, measurement, ahead)
        home, now_s, cools = self._home, measurement.time.timestamp(), self.season.cools
        into_step_s, delay_s = now_s % self._step_s, 60 * home.unit.delay_minutes
        step = self._steps_since_plan + (into_step_s + delay_s) / self._step_s
        name = "cooling_kw" if cools else "hp_heat_kw"
        planned_kw = significant_kw(plan.at(name, step)) if name in plan.series else 0.0
        sign = -1 if cools else 1
        if cools:
            edge_c = float(ahead.zone_max_c[0]) - self._warm_backoff.backoff_k
        else:
            edge_c = float(ahead.zone_min_c[0]) + self._backoff.backoff_k + self.reading_error_k
        # A floor answers late, so its thermostat gets the room of that later time.
        lead_s = delay_s + _HOLD_S + 3600 * min(home.emitter.lag_h, 3)
        planned_c = float(np.interp(now_s + lead_s, *self._path))
        if planned_kw and not home.heats_air:
            planned_c = min(
                planned_c, self.zone_temp_c - planned_kw * home.emitter.resistance_k_kw / 20
            )
        target_c = sign * max(sign * planned_c, sign * edge_c) if planned_kw else edge_c
        if cools:
            target_c = max(target_c, min(float(ahead.zone_min_c[0]) + _PRECOOLING_MARGIN_K, edge_c))
        calls_element = self._is_cold and bool(significant_kw(plan.at("heater_kw", step)))
        fields = {thermostat.field: thermostat.setpoint_c(target_c, edge_c, calls_element)}
        if cools and not home.heats_air:
            lowest_c = home.cooling.lowest_flow_c(self.zone_temp_c, self._humidity_pct)
            fields["cooling_flow_c"] = float(np.ceil(2 * lowest_c) / 2)
        setpoint = Setpoint(max_power_kw=measurement.power_limit_kw).changed(**fields)
        self._applied = Setpoint(hp_heat_kw=planned_kw * (not cools))
        if self._devices:
            setpoint = self._devices.orders(setpoint, Following(plan, step, ahead, now_s))
        hold_s = _HOLD_S - int(into_step_s) % _HOLD_S
        is_last = into_step_s + hold_s >= self._step_s
        return Decision(self._within_budget(setpoint), self._fallback, None if is_last else hold_s)

    def _do_without_plan(self, measurement: Measurement, ahead: HorizonData) -> Decision:
        if not self._thermostat:
            return super()._do_without_plan(measurement, ahead)
        self._release_unit()
        return self._send(Setpoint())
