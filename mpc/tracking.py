"""The inner loop of the cascade: feedback from the room, with the plan as its reference.

`TrackingController.setpoint` runs at each plan and at the corrections between plans. It works out
the heat and the flow temperature that are wanted, and `mpc.actuators` makes a setpoint of them.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from building import Home, Measurement, Setpoint
from building.signals import least
from building.symbolic import Expr
from mpc import constants
from mpc.actuators.base import NEARLY_ALL, Actuator, Outlook, Request
from mpc.actuators.cycling import CompressorCycling
from mpc.estimator import DisturbanceKalmanFilter
from mpc.interface import HorizonData
from mpc.ocp.device_control import OtherHeat
from mpc.ocp.parameters import price_level
from mpc.ocp.peak import power_cap_kw
from mpc.ocp.plan import NEGLIGIBLE_KW, Plan, significant_kw
from mpc.ripple import Ripple
from mpc.state_io import Stateful


class Reference(NamedTuple):
    """The point of a plan that the inner loop is to follow.

    `step` counts control steps from its start, and `zone_c` is its room at this moment.
    `missing_kw` are the gains that it counted on, less those that are estimated now.
    """

    plan: Plan
    step: float
    zone_c: float
    backoff_k: float
    missing_kw: float
    other: OtherHeat


class TrackingController(Stateful):
    """Holds the room on the plan, and guards the band's edge whatever the plan says.

    The flow temperature is the plan's, with two proportional terms and a feed-forward::

        T_flow = T_plan + k (T_z,plan − T_z) + g max(T_edge − T_z, 0) + R Q_missing

    T_z is the room without the ripple of the compressor's cycles. The integral action is that of
    the learnt curve, `mpc.unit_curve`. `applied` is the last setpoint with the heat and the
    thermostat's setting filled in for the estimator, and `other_kw` the part of that heat that
    further sources are to give.
    """

    stored_attributes = ("_cycling", "_actuator")

    def __init__(self, home: Home, estimator: DisturbanceKalmanFilter, actuator: Actuator):
        self._home, self._estimator, self._actuator = home, estimator, actuator
        self._cycling = actuator.cycling or CompressorCycling(home)
        self.applied, self._edge_c = Setpoint(), math.nan
        self._wanted_kw = self._capacity_kw = self.other_kw = 0.0
        self.ripple = Ripple(home, estimator)
        self.is_slow = home.emitter.lag_h >= constants.QUICK_EMITTER_H
        self._fall_k_kw = float(estimator.room_outlook(0.5, 1)[0][0])
        # A warmer flow also fills the emitter. By power, a heavy screed would get that too long.
        is_heavy = home.emitter.lag_h > 1.5 * constants.QUICK_EMITTER_H
        fills = not (is_heavy and home.unit.interface == "power")
        filling_kw_k = 1 / home.emitter.resistance_k_kw + fills * home.emitter.mass_kwh_k
        self._flow_kw_k = min(filling_kw_k, 1 / home.emitter.water_resistance_k_kw)

    @property
    def _guard_k(self) -> float:
        """What the guard adds to the flow temperature [K]."""
        return constants.GUARD_GAIN * max(self._edge_c - self.ripple.mean_zone_c, 0)

    @property
    def interval_s(self) -> int:
        """The time until the next correction [s]."""
        shortest_s, near_s, usual_s = constants.CORRECTION_S
        if not self.is_slow or (
            self._cycling.is_active and (self._wanted_kw or self.applied.hp_heat_kw)
        ):
            return shortest_s
        is_near = self._estimator.zone_temp_c < self._edge_c + constants.DIP_K
        return near_s if is_near else usual_s

    def release_control(self) -> None:
        """Record that the unit is under its own control."""
        self.applied, self._wanted_kw = Setpoint(), 0.0
        self._cycling.suspend()
        self._actuator.release_control()
        self.ripple.reset()

    def observe(self, measurement: Measurement, hours: float) -> None:
        """Read a measurement that the estimator has taken in, `hours` after the last one."""
        is_ordered = self.applied.hp_heat_kw is not None
        short_kw = is_ordered * (self._wanted_kw - self._estimator.heat_kw)
        if is_ordered and hours:
            target_c = None if self._cycling.is_active else self._actuator.target_c
            smooth_kw = self._wanted_kw if self._cycling.is_active else self._estimator.heat_kw
            self.ripple.observe(smooth_kw, target_c, self._capacity_kw, hours)
        self._cycling.observe(measurement, hours, short_kw)

    def setpoint(
        self, reference: Reference, ahead: HorizonData, outdoor_c: float, limit_kw: float | None
    ) -> Setpoint:
        """Return the space heating's setpoint until the next correction.

        `ahead` has the forecasts from the reference's step on, and `limit_kw` is a live limit.
        """
        home, plan, step, other = self._home, reference.plan, reference.step, reference.other
        pump_kw = plan.at("capacity_kw", step) * home.heat_pump.can_run(float(ahead.source_c[0]))
        pump_kw *= ahead.unit_limit_kw is None or bool(ahead.unit_limit_kw[0] > 0)
        # A source that the plan has no use for is called on only if the house needs it.
        is_cold = self._estimator.zone_temp_c < ahead.zone_min_c[0]
        capacity_kw = pump_kw + other.capacity_kw * bool(other.share or not pump_kw or is_cold)
        request = self._request(reference, ahead, outdoor_c, capacity_kw)
        per_heat = plan.at("electricity_per_heat", step)
        if limit_kw is not None and limit_kw < pump_kw * per_heat + request.heater_kw:
            request, pump_kw = self._limited(request, pump_kw, other, per_heat, limit_kw)
        sure_kw = pump_kw * (constants.NEAR_CAPACITY if is_cold else 1)  # it may be defrosting
        other_kw = max(other.share * request.heat_kw, request.heat_kw - sure_kw)
        self.other_kw = significant_kw(min(other_kw, capacity_kw - pump_kw))
        self._wanted_kw = request.heat_kw + home.heater.efficiency * request.heater_kw
        self._capacity_kw = capacity_kw + request.heater_kw
        if self.other_kw:
            self._cycling.suspend()
        elif self._actuator.cycling:
            start_kwh = home.heat_pump.start_cost / (price_level(ahead) * per_heat)
            soon_kw = plan.window("hp_heat_kw", int(step), round(3 / plan.horizon.step_h)).mean()
            request = self._cycled(request, soon_kw, pump_kw, start_kwh)
        setpoint = self._actuator.setpoint(request, ahead, outdoor_c)
        self.applied = setpoint.changed(hp_heat_kw=request.heat_kw, heater_kw=request.heater_kw)
        cap_kw = power_cap_kw(home, plan, step, ahead)
        if cap_kw:  # the guard's heat comes on top, as a small new peak spares a large one later
            cap_kw = round(cap_kw + self._guard_k * per_heat / home.emitter.resistance_k_kw, 3)
        return setpoint.changed(max_power_kw=least(cap_kw, limit_kw))

    def _limited(
        self, request: Request, pump_kw: float, other: OtherHeat, per_heat: float, limit_kw: float
    ) -> tuple[Request, float]:
        """Return the request within a limit on electric power, and the compressor's most heat."""
        most_kw = min(0.9 * limit_kw / per_heat, pump_kw)  # the COP is not known exactly
        pump_kw = most_kw * (most_kw >= self._home.heat_pump.least_share * pump_kw)
        rise_k = (pump_kw - self._estimator.emitter_kw) / self._home.gain_kw_k
        return request._replace(
            heat_kw=min(request.heat_kw, pump_kw + other.capacity_kw),
            heater_kw=min(request.heater_kw, 0.9 * limit_kw - most_kw * per_heat),
            flow_c=min(request.flow_c, bool(pump_kw) * (self._estimator.tank_temp_c + rise_k)),
        ), pump_kw

    def _cycled(
        self, request: Request, soon_kw: float, most_kw: float, start_kwh: float
    ) -> Request:
        """Return the request as a run or a rest, where it is below the compressor's least heat."""
        home, hours = self._home, constants.CORRECTION_S[0] / 3600
        heat_kw = self._cycling.heat_kw(request.heat_kw, soon_kw, most_kw, start_kwh, hours)
        flow_c = request.flow_c + (heat_kw - request.heat_kw) * home.flow_rise_k_kw
        if heat_kw > request.heat_kw:  # it starts, and reaches full load, well below its target
            lead_k = 1.2 * home.hysteresis_k + 6 * (heat_kw > NEARLY_ALL * most_kw)
            flow_c = max(flow_c, self._estimator.tank_temp_c + lead_k)
        return request._replace(heat_kw=heat_kw, flow_c=flow_c if heat_kw else -math.inf)

    def _request(
        self, reference: Reference, ahead: HorizonData, outdoor_c: float, capacity_kw: float
    ) -> Request:
        """The plan as feed-forward, and proportional action on the estimated room."""
        home, plan, step = self._home, reference.plan, reference.step
        now_c = self.ripple.mean_zone_c
        emitter_kw, full_kw = plan.at("emitter_kw", step), plan.at("full_flow_kw", step)
        planned_kw = significant_kw(plan.at("hp_heat_kw", step)) + reference.other.planned_kw
        throttles = home.can_throttle and emitter_kw < NEARLY_ALL * full_kw
        # A plan that gives the house no heat is corrected only near the comfort limit.
        is_heating = significant_kw(emitter_kw if home.can_throttle else planned_kw)
        zone_c = self._reference_c(reference, ahead, reference.zone_c if is_heating else now_c)
        correction_k = constants.ROOM_GAIN * min(zone_c - now_c, constants.MAX_ERROR_K)
        # Missing gains are made up unless the room can spare them, or they end before heat comes.
        spare_kw = max(now_c - self._edge_c, 0) / self._fall_k_kw
        missing_kw = min(reference.missing_kw, max(reference.missing_kw - spare_kw, 0))
        missing_kw *= math.exp(-home.emitter.lag_h / constants.ERROR_H)
        correction_k += self._guard_k + missing_kw * home.emitter.resistance_k_kw
        correction_kw = correction_k * self._flow_kw_k
        # While a charged buffer is drawn on, the correction comes out of it.
        is_cold = now_c < ahead.zone_min_c[0] - constants.DIP_K
        heat_kw = planned_kw + correction_kw * bool(planned_kw or not throttles or is_cold)
        heat_kw = significant_kw(min(heat_kw, capacity_kw))
        flow_c = self._flow_c(reference, plan.horizon.index_at(step)) + correction_k
        if heat_kw > NEARLY_ALL * capacity_kw > 0:  # ask for more, so that it gives all it has
            flow_c = max(flow_c, self._estimator.tank_temp_c) + home.hysteresis_k
        heater_kw = self._heater_kw(reference, ahead, outdoor_c, capacity_kw)
        rests = not (heat_kw or heater_kw or planned_kw)
        flow_c = float(flow_c - rests * (home.hysteresis_k + 1))
        emitter_kw = significant_kw(emitter_kw + correction_kw)
        thermostat_c = plan.at("set_temp_c", step) if "set_temp_c" in plan.series else None
        return Request(
            heat_kw=heat_kw,
            heater_kw=heater_kw,
            flow_c=-math.inf if rests else flow_c,  # this soon spends a unit's degree-minutes
            emitter_kw=emitter_kw,
            opening=min(emitter_kw / max(full_kw, NEGLIGIBLE_KW), 1.0) if throttles else None,
            zone_c=zone_c + self._estimator.sensor_error_k,  # the unit reads the same sensor
            capacity_kw=capacity_kw,
            outlook=partial(self._outlook, reference, flow_c, rests),
            full_flow_c=thermostat_c and thermostat_c + reference.backoff_k,
        )

    def _flow_c(self, reference: Reference, steps: Expr) -> Expr:
        """Return the target at which the unit gives the plan's heat in some of its steps [°C]."""
        plan = reference.plan
        net_kw = plan["hp_heat_kw"][steps] + reference.other.planned_kw - plan["emitter_kw"][steps]
        return plan["flow_temp_c"][steps] + net_kw / self._home.gain_kw_k

    def _outlook(self, reference: Reference, flow_c: float, rests_now: bool) -> Outlook:
        """Return the plan's flow in its next eight steps. The correction fades within an hour."""
        plan, horizon = reference.plan, reference.plan.horizon
        coming = slice(first := int(horizon.index_at(reference.step)), first + 8)
        ends_h = np.cumsum(horizon.hours)[coming] - reference.step * horizon.step_h
        hours = np.minimum(horizon.hours[coming], ends_h.clip(0.1))
        rests = plan["hp_heat_kw"][coming] + reference.other.planned_kw <= NEGLIGIBLE_KW
        flows_c = self._flow_c(reference, coming) - rests * (self._home.hysteresis_k + 1)
        flows_c += (flow_c - flows_c[0]) * np.exp(hours - np.cumsum(hours))
        steps = horizon.starts[coming] - horizon.starts[first]
        return Outlook(steps, hours, flows_c, rests & (rests_now | (not rests[0])))

    def _reference_c(self, reference: Reference, ahead: HorizonData, planned_c: float) -> float:
        """Set the edge that is guarded, and return the plan's room or else that edge [°C]."""
        # Each plan starts from the room as it is, so only this edge holds against a slow drift.
        margin_k = constants.HELD_SHARE * reference.backoff_k
        min_c, soon = float(ahead.zone_min_c[0]), 1 + math.ceil(1 / reference.plan.horizon.step_h)
        # In the hour before the band rises, the plan's way up to it is the edge.
        top_c = ahead.zone_min_c[:soon].max()
        self._edge_c = min(max(planned_c, min_c + margin_k), top_c + margin_k)
        return max(min(planned_c, ahead.zone_max_c[0] + 1), self._edge_c)

    def _heater_kw(
        self, reference: Reference, ahead: HorizonData, outdoor_c: float, capacity_kw: float
    ) -> float:
        """Return the plan's element, if the room agrees that it is needed [kW].

        A small dip is left to a compressor that has capacity to spare in this weather.
        """
        plan, step, min_c = reference.plan, reference.step, float(ahead.zone_min_c[0])
        if not (heater_kw := significant_kw(plan.at("heater_kw", step))):
            return 0.0
        need_kw = self._home.house.steady_heat_kw(min_c, outdoor_c)
        zone_c = self._estimator.zone_temp_c
        is_lasting = need_kw > constants.NEAR_CAPACITY * capacity_kw
        is_needed = zone_c < min_c - constants.DIP_K or ahead.price_per_kwh[0] <= 0
        is_needed |= not capacity_kw
        is_needed |= is_lasting and min(zone_c, plan.at("zone_temp_c", step)) < min_c
        return float(is_needed * min(heater_kw, self._home.heater.power_kw))
