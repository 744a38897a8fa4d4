"""The inner loop of the cascade: feedback from the room, with the plan as its reference.

`TrackingController.setpoint` runs at each plan and at the corrections between plans. It works out
the heat and the flow temperature that are wanted. `mpc.actuation.cycling` may turn that heat into
runs and rests, and `mpc.actuation.unit_input` finds the value of the unit's input that yields it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from building import Comfort, Home, Measurement, Setpoint
from building.heating_curve import HeatingCurve, thermostat_opening
from building.onboard_control import ELEMENT_TANK_GAP_K, INTERFACE_FIELDS
from building.signals import FieldLimits
from building.symbolic import Array
from mpc import constants
from mpc.actuation.cycling import CompressorCycling
from mpc.actuation.unit_input import HeatRequest, UnitInput, power_cap_kw
from mpc.estimator import DisturbanceKalmanFilter
from mpc.interface import ExpectedResponse, HorizonData, plausible_reading
from mpc.ocp.device_control import OtherHeat
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters, price_level
from mpc.ocp.plan import NEGLIGIBLE_KW, Plan, significant_kw
from mpc.state_io import Stateful

_CURVE_ERROR_K = 3.0
"""An owner may state the unit's curve too high by this much [K]."""
_NEARLY_ALL = 0.95
"""A heat above this share of what the flow or the compressor can give counts as all of it."""


@dataclass(frozen=True)
class Reference:
    """The point of a plan that the inner loop is to follow.

    Attributes
    ----------
    plan, step
        The plan, and the control steps since its start.
    zone_c
        The zone temperature that it has for this moment [°C].
    backoff_k
        The back-off from the lower comfort limit [K].
    other
        What further heat sources give the buffer.
    """

    plan: Plan
    step: int
    zone_c: float
    backoff_k: float
    other: OtherHeat = field(default_factory=OtherHeat)


class _Action(NamedTuple):
    """What the inner loop wants: two heats [kW], and the flow's and the zone's temperature [°C]."""

    heat_kw: float
    emitter_kw: float
    flow_c: float
    zone_c: float


class TrackingController(Stateful):
    """Holds the room on the plan, and guards the band's edge whatever the plan says.

    The flow temperature is the plan's, with two proportional terms and an integrator::

        T_flow = T_plan + k (T_z,plan − T_z) + g max(T_min + b − T_z, 0) + I

    The integrator I is the input disturbance: it takes up whatever makes an order yield another
    heat than the model says, such as a wrongly stated curve.

    Attributes
    ----------
    input : UnitInput
        The model of the unit's own control.
    applied : Setpoint
        The last setpoint as the estimator needs it: the heat and the thermostat's setting.
    other_kw : float
        The part of that heat that further sources are to give [kW].
    zone_c : float
        The estimated zone temperature [°C].
    """

    stored_attributes = ("_integral_k", "_cycling")

    def __init__(
        self,
        home: Home,
        comfort: Comfort,
        estimator: DisturbanceKalmanFilter,
        limits: Mapping[str, FieldLimits],
    ):
        self._home, self._estimator, self._cycling = home, estimator, CompressorCycling(home)
        self.input, self.applied = UnitInput(home, comfort, limits), Setpoint()
        unit, pump = home.unit, home.heat_pump
        self._integral_k = 0.0
        if unit.interface == "curve_offset" and unit.cold_tank_temp_c is None:
            # The curve is a guess. Starting from no offset errs on the warm side.
            needed = HeatingCurve.for_home(home, comfort.highest_min_temp_c, reserve_k=0.0)
            self._integral_k = float(self.input.curve.tank_temp_c(0.0) - needed.tank_temp_c(0.0))
        # A unit that holds a temperature cycles by itself, but only below its least load.
        has_to = unit.interface == "temperature" and home.best_load > 2 * pump.least_share
        is_wanted = unit.interface == "power" or (has_to and not self.input.budget.is_limited)
        self._cycles = is_wanted and pump.least_share > 0
        self.zone_c = self._edge_c = math.nan
        self._outdoor_c: float | None = None
        self._wanted_kw = self._flow_c = self.other_kw = 0.0
        self._is_throttled = False
        self._unmet_k, self._limit_kw, self._is_heating = 0.0, 0.0, False

    @property
    def deficit_kwh(self) -> float:
        """The heat by which the plant is behind its mean, at this point of a cycle [kWh]."""
        return self._cycling.deficit_kwh

    @property
    def _guard_k(self) -> float:
        """What the guard adds to the flow temperature [K]."""
        return constants.GUARD_GAIN * max(self._edge_c - self.zone_c, 0)

    @property
    def interval_s(self) -> int:
        """The time until the next correction [s]."""
        shortest_s, near_s, usual_s = constants.CORRECTION_S
        is_quick = self._home.emitter.lag_h < constants.QUICK_EMITTER_H
        if is_quick or (self._cycling.is_active and (self._wanted_kw or self.applied.hp_heat_kw)):
            return shortest_s
        return near_s if self.zone_c < self._edge_c + constants.NEAR_EDGE_K else usual_s

    def expected_response(self, is_cold: bool) -> ExpectedResponse:
        """Return what the unit must do if it follows the last setpoint.

        A power must be delivered, and a flow temperature once the flow is so far below it that any
        unit would start. Where the unit's thermostat or an unknown curve has a say, that holds only
        once the room `is_cold`.
        """
        applied, unit = self.applied, self._home.unit
        if getattr(applied, INTERFACE_FIELDS[unit.interface][0]) is None:
            return ExpectedResponse()
        heat_kw, flow_c = applied.hp_heat_kw or 0.0, self._flow_c
        if unit.interface == "power":
            return ExpectedResponse(
                heat_kw, math.inf if heat_kw or applied.heater_kw else -math.inf
            )
        is_on_known_curve = unit.cold_tank_temp_c is not None and unit.room_control != "thermostat"
        is_on_known_curve &= (self._outdoor_c or 0) < unit.heating_limit_c - 5
        start_c = flow_c - self._home.hysteresis_k - 1
        if not (is_cold or unit.interface == "temperature"):
            start_c = start_c - max(self._integral_k, 0) if is_on_known_curve else -math.inf
        if self.input.holds_tank:  # only a thermostat that is well closed shows
            is_open = thermostat_opening(applied.zone_temp_c, self.zone_c - constants.DIP_K) > 0
            flow_c = math.inf if is_open else -math.inf
        return ExpectedResponse(heat_kw * (self._estimator.tank_temp_c < start_c), flow_c)

    def is_behind_its_curve(self, ahead: HorizonData) -> bool:
        """Return whether the tank is so far below the unit's own curve that any unit would heat."""
        if self._outdoor_c is None:
            return False
        target_c = self.input.own_target_c(ahead, self._outdoor_c, self.zone_c + constants.DIP_K)
        return self._estimator.tank_temp_c < target_c - self._home.hysteresis_k - _CURVE_ERROR_K

    def release_control(self) -> None:
        """Record that the unit is under its own control, so that nothing is integrated."""
        self.applied, self._wanted_kw, self._cycling.deficit_kwh = Setpoint(), 0.0, 0.0
        self._is_heating = False

    def observe(self, measurement: Measurement, hours: float) -> None:
        """Read a measurement that the estimator has taken in, `hours` after the last one."""
        estimator = self._estimator
        self.input.budget.refill(hours)
        self._outdoor_c = plausible_reading(measurement.outdoor_temp_c)
        self.zone_c = estimator.zone_temp_c
        short_kw = (
            self._wanted_kw - estimator.heat_kw if self.applied.hp_heat_kw is not None else 0.0
        )
        # While it is cycled by power, the deficit makes up for what an order does not yield.
        is_counted = not (self._cycling.is_active and self._home.unit.interface == "power")
        self._cycling.observe(measurement, hours, short_kw)
        by_heat_k = is_counted * self._home.emitter.resistance_k_kw * short_kw
        most_k = constants.ROOM_GAIN * constants.MAX_ERROR_K
        if self._home.unit.interface == "power":  # only the starts of runs are counted
            by_heat_k = min(max(by_heat_k, -most_k), most_k)
        # Against windup, what the input could not ask for is taken off (back-calculation), and
        # nothing is counted while the compressor is near its capacity.
        change_k = (by_heat_k - self._unmet_k) * hours / constants.INTEGRAL_H
        if self._is_throttled:  # a hotter flow is no answer to a thermostat that closes
            change_k = min(change_k, 0.0)
        if self._is_heating and min(self._wanted_kw, estimator.heat_kw) < self._limit_kw:
            limit_k = constants.MAX_INTEGRAL_K
            self._integral_k = min(max(self._integral_k + change_k, -limit_k), limit_k)

    def flow_error_k(self, ahead: HorizonData) -> Array:
        """Return how much warmer than the model's flow the unit's target must be [K]."""
        need_kw = self._home.house.steady_heat_kw(ahead.zone_min_c, ahead.outdoor_temp_c)
        error_k = self._estimator.extra_flow_k(need_kw)
        return np.asarray(error_k + self._integral_k * (not self.input.holds_tank))

    def parameters(self, ahead: HorizonData, horizon: Horizon) -> OcpParameters:
        """Return what the plan must know of the unit's input: its reach, and its budget."""
        home, parameters = self._home, OcpParameters()
        if self.input.has_limited_reach:
            low_c, high_c = self.input.reach_c(ahead)
            error_k = self.flow_error_k(ahead)
            parameters["tank_low_c"] = horizon.mean(low_c - error_k)
            parameters["tank_high_c"] = horizon.mean(np.maximum(high_c - error_k, ahead.zone_max_c))
        if hours := max(self.input.hours_per_write, not home.has_buffer):
            weight = constants.MOVE_COST * hours * home.house.heat_loss_kw_k
            parameters["move_weight"] = np.full(len(horizon), weight)
        return parameters

    def setpoint(self, reference: Reference, ahead: HorizonData) -> Setpoint:
        """Return the space heating's setpoint until the next correction.

        `ahead` has the forecasts from the reference's step on.
        """
        home, estimator = self._home, self._estimator
        outdoor_c = float(ahead.outdoor_temp_c[0]) if self._outdoor_c is None else self._outdoor_c
        capacity_kw = reference.plan.at("capacity_kw", reference.step)
        capacity_kw *= home.heat_pump.can_run(float(ahead.source_c[0]))
        capacity_kw *= ahead.unit_limit_kw is None or bool(ahead.unit_limit_kw[0] > 0)
        pump_kw, other = capacity_kw, reference.other
        # A source that the plan has no use for is called on only if the house needs it.
        is_needed = other.share or not pump_kw or self.zone_c < ahead.zone_min_c[0]
        capacity_kw += other.capacity_kw if is_needed else 0.0
        request = self._request(reference, ahead, outdoor_c, capacity_kw)
        other_kw = max(other.share * request.heat_kw, request.heat_kw - pump_kw)
        self.other_kw = significant_kw(min(other_kw, capacity_kw - pump_kw))
        self._wanted_kw = request.heat_kw + home.heater.efficiency * request.heater_kw
        self._is_heating = self._wanted_kw > 0 or (
            home.unit.interface != "power" and request.flow_c > -math.inf
        )
        self._limit_kw = constants.NEAR_CAPACITY * capacity_kw
        if self.other_kw:
            self._cycling.suspend()
        elif self._cycles:
            request = self._cycled(request, reference, ahead, pump_kw)
        heat_kw = request.heat_kw
        if heat_kw and not self._cycling.is_active:
            extra_kw = self._integral_k / home.emitter.resistance_k_kw
            request = request._replace(heat_kw=max(heat_kw + extra_kw, NEGLIGIBLE_KW))
        spare_k = (constants.NEAR_CAPACITY * capacity_kw - estimator.emitter_kw) / home.gain_kw_k
        tank_c = estimator.tank_temp_c + estimator.extra_flow_k(estimator.emitter_kw)
        ceiling_c = tank_c + max(spare_k, ELEMENT_TANK_GAP_K - 0.5)
        sun_k = estimator.sensor_error_k  # the unit reads the same sensor
        setpoint, self._unmet_k = self.input.setpoint(
            request._replace(zone_c=request.zone_c + sun_k),
            ahead,
            outdoor_c,
            self.zone_c + sun_k,
            ceiling_c,
        )
        self._flow_c = max(request.flow_c, self.zone_c) - self._unmet_k
        self._is_throttled = (
            home.unit.room_control == "thermostat"
            and home.unit.interface != "room"
            and request.emitter_kw is None
            and thermostat_opening(setpoint.zone_temp_c, self.zone_c + sun_k) < 1
        )
        self.applied = setpoint.changed(hp_heat_kw=heat_kw, heater_kw=request.heater_kw)
        cap_kw = power_cap_kw(home, reference.plan, reference.step, ahead)
        if cap_kw:  # the guard's heat comes on top, as a small new peak spares a large one later
            guard_kw = self._guard_k * reference.plan.at("electricity_per_heat", reference.step)
            cap_kw = round(cap_kw + guard_kw / home.emitter.resistance_k_kw, 3)
        return setpoint.changed(max_power_kw=cap_kw)

    def _request(
        self, reference: Reference, ahead: HorizonData, outdoor_c: float, capacity_kw: float
    ) -> HeatRequest:
        home, plan, step = self._home, reference.plan, reference.step
        full_kw, min_c = self._full_flow_kw(plan, step), float(ahead.zone_min_c[0])
        throttles = home.can_throttle and plan.at("emitter_kw", step) < _NEARLY_ALL * full_kw
        wanted = self._corrected(reference, ahead, throttles)
        heat_kw = significant_kw(min(wanted.heat_kw, capacity_kw))
        emitter_kw, flow_c = significant_kw(wanted.emitter_kw), wanted.flow_c + self._integral_k
        if heat_kw > _NEARLY_ALL * capacity_kw > 0:  # ask for more, so that it gives all it has
            flow_c += home.hysteresis_k
        # The plan has the element only where the compressor is at its limit. The room must agree,
        # and a small dip is left to a compressor that has capacity to spare in this weather.
        is_lasting = (
            home.house.steady_heat_kw(min_c, outdoor_c) > constants.NEAR_CAPACITY * capacity_kw
        )
        is_cold = self.zone_c < min_c - constants.DIP_K
        is_cold |= is_lasting and min(self.zone_c, plan.at("zone_temp_c", step)) < min_c
        is_needed = is_cold or not capacity_kw or ahead.price_per_kwh[0] <= 0
        heater_kw = is_needed * min(
            significant_kw(plan.at("heater_kw", step)), home.heater.power_kw
        )
        planned_kw = significant_kw(plan.at("hp_heat_kw", step)) + reference.other.planned_kw
        rests = not (heat_kw or heater_kw or planned_kw)
        if not emitter_kw if self.input.holds_tank else rests:
            flow_c = -math.inf
        has_thermostat = "set_temp_c" in plan.series
        return HeatRequest(
            heat_kw=heat_kw,
            heater_kw=heater_kw,
            flow_c=flow_c,
            emitter_kw=emitter_kw if throttles else None,
            opening=min(max(wanted.emitter_kw, 0) / max(full_kw, NEGLIGIBLE_KW), 1.0),
            zone_c=wanted.zone_c,
            full_flow_c=plan.at("set_temp_c", step) + reference.backoff_k
            if has_thermostat
            else None,
        )

    def _full_flow_kw(self, plan: Plan, step: int) -> float:
        if "full_flow_kw" in plan.series:
            return plan.at("full_flow_kw", step)
        above_k = plan.at("tank_temp_c", step) - self._estimator.emitter_temp_c
        return above_k / self._home.emitter.water_resistance_k_kw

    def _corrected(self, reference: Reference, ahead: HorizonData, throttles: bool) -> _Action:
        """The plan as feed-forward, and proportional action on the estimated room."""
        home, estimator, plan, step = self._home, self._estimator, reference.plan, reference.step
        heat_kw, emitter_kw, flow_c = (
            plan.at(name, step) for name in ("hp_heat_kw", "emitter_kw", "tank_temp_c")
        )
        heat_kw += reference.other.planned_kw
        if self.input.holds_tank and "floor_temp_c" in plan.series:
            flow_c = plan.at("floor_temp_c", step) + emitter_kw * home.emitter.water_resistance_k_kw
        elif not home.has_buffer and "floor_temp_c" in plan.series:
            # The plan's flow is that at its step's end, and a held one must be the step's mean.
            emitter_c = (plan.at("floor_temp_c", step) + estimator.emitter_temp_c) / 2
            flow_c = emitter_c + emitter_kw * home.emitter.water_resistance_k_kw
        # A plan that gives the house no heat is corrected only near the comfort limit.
        is_heating = significant_kw(emitter_kw if home.can_throttle else heat_kw)
        zone_c = reference.zone_c if is_heating else self.zone_c
        # Each plan starts from the room as it is, so only this edge holds against a slow drift.
        margin_k = constants.HELD_SHARE * reference.backoff_k + self._cycling.room_dip_k
        min_c, soon = float(ahead.zone_min_c[0]), 1 + math.ceil(1 / plan.horizon.step_h)
        # In the hour before the band rises, the plan's way up to it is the edge.
        self._edge_c = min(max(zone_c, min_c + margin_k), ahead.zone_min_c[:soon].max() + margin_k)
        zone_c = max(zone_c, self._edge_c)
        correction_k = constants.ROOM_GAIN * min(zone_c - self.zone_c, constants.MAX_ERROR_K)
        correction_k += self._guard_k
        correction_kw = correction_k / home.emitter.resistance_k_kw
        flow_c += correction_k + estimator.extra_flow_k(max(emitter_kw, 0))
        # While a charged buffer is drawn on, the correction comes out of it.
        if significant_kw(heat_kw) or not throttles or self.zone_c < min_c - constants.DIP_K:
            heat_kw += correction_kw
        return _Action(heat_kw, emitter_kw + correction_kw, flow_c, zone_c)

    def _cycled(
        self, request: HeatRequest, reference: Reference, ahead: HorizonData, capacity_kw: float
    ) -> HeatRequest:
        home = self._home
        per_heat = reference.plan.at("electricity_per_heat", reference.step)
        start_kwh = home.heat_pump.start_cost / (price_level(ahead) * per_heat)
        hours = constants.CORRECTION_S[0] / 3600
        heat_kw = self._cycling.heat_kw(request.heat_kw, capacity_kw, start_kwh, hours)
        flow_c = request.flow_c + (heat_kw - request.heat_kw) * home.flow_rise_k_kw
        if heat_kw > request.heat_kw:  # the unit starts only well below its target
            flow_c = max(flow_c, self._estimator.tank_temp_c + 1.2 * home.hysteresis_k)
        return request._replace(heat_kw=heat_kw, flow_c=flow_c if heat_kw else -math.inf)
