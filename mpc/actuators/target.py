"""The interfaces that move the unit's flow target: `temperature`, `curve_offset` and `room`."""

import math
from typing import Any, ClassVar

import numpy as np

from building import Comfort, Home, Setpoint
from building.heating_curve import THERMOSTAT_BAND_K, room_control, thermostat_opening
from building.home import ROLES
from building.onboard_control import ELEMENT_TANK_GAP_K
from building.signals import FieldLimits
from building.symbolic import Array, Expr
from mpc import constants
from mpc.actuators.base import ROOMS, Actuator, Request
from mpc.actuators.budget import WriteBudget
from mpc.estimator import DisturbanceKalmanFilter
from mpc.interface import ExpectedResponse, HorizonData
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters

_LEAD_K_PER_H = 6.0
"""A target that is held down for the element's sake rises by this until the compressor starts."""


class TargetActuator(Actuator):
    """Sends the value whose flow temperature, by the learnt curve, is nearest to the wanted one.

    It starts near the owner's setting. The range grows with the values that have been tried, and as
    the size of a step becomes known. `usual` has the range and step of the setpoint's `field` where
    the unit states none.
    """

    field: ClassVar[str]
    usual: ClassVar[FieldLimits]
    shifts_curve: ClassVar = True
    is_temperature: ClassVar = True
    stored_attributes = ("_chilled_h", "_tried", "_lead_k")

    def __init__(
        self, home: Home, comfort: Comfort, estimator: DisturbanceKalmanFilter, budget: WriteBudget
    ):
        super().__init__(home, comfort, estimator, budget)
        self._range = self._budget.limits_of(self.field, self.usual)
        low, high, step, writes = (each or 0 for each in self._range)
        values = np.arange(low, high + step, max(step, 0.01)).tolist()
        self._values = np.unique(list(map(self._range.nearest, values)))
        self._hours_per_write = 24 / (writes or math.inf)
        self._tried, self._lead_k, self._is_held_back = np.zeros(2), 0.0, False
        self._sent: tuple[float, float] | None = None
        self._capacity_kw, self._outdoor_c = home.heat_pump.rated_kw, 0.0

    def _input(self, value: Expr, room_c: Expr) -> tuple[Expr, Expr]:
        """Return the curve's input and the room's setpoint, with a value in the field."""
        return value, room_c

    def _own_value(self, ahead: HorizonData) -> Array:
        """Return the field's value that does what the unit would do alone, in each step."""
        return np.zeros(len(ahead.zone_min_c))

    def own_flow_c(self, ahead: HorizonData) -> Array | None:
        """Return the unit's own target by the learnt curve [°C]."""
        room_c = self.curve.own_room_c(ahead)
        own_c: Array = self._target_c(self._own_value(ahead), ahead.outdoor_temp_c, room_c, room_c)
        return own_c

    def _allowed(self, ahead: HorizonData) -> Array:
        """Return the values that may be sent now."""
        width = max(constants.TRIAL_K / max(self.curve.step_std_k, 1e-9), self._range.step or 0)
        moves = self._values - self._own_value(ahead)[0]
        beyond = np.maximum(self._tried[0] - moves, moves - self._tried[1])
        return np.extract(beyond <= max(width, beyond.min()) + 1e-6, self._values)

    def _target_c(self, value: Expr, outdoor_c: Expr, room_c: Expr, zone_c: Expr) -> Expr:
        value, room_c = self._input(value, room_c)
        flow_c = self.curve.flow_c(value, outdoor_c, room_c, zone_c)
        return np.minimum(flow_c, self._home.tank.max_temp_c)

    def _flows_c(self, values: Expr, request: Request, outdoor_c: float, room_c: float) -> Expr:
        """Return what each value yields, in the terms of `Request.flow_c`."""
        return self._target_c(values, outdoor_c, room_c, self._read_c)

    @property
    def target_c(self) -> float | None:
        """The flow temperature that the last value yields [°C]."""
        if self._sent is None:
            return None
        return float(self._target_c(self._sent[0], self._outdoor_c, self._sent[1], self._read_c))

    def observe(self, ahead: HorizonData, outdoor_c: float, hours: float) -> None:
        """Learn the curve from the last value, or from the unit's own setting."""
        super().observe(ahead, outdoor_c, hours)
        own = float(self._own_value(ahead)[0])
        value, room_c = self._sent or (own, float(self.curve.own_room_c(ahead)[0]))
        if self._sent or self.shifts_curve:
            self.curve.learn(*self._input(value, room_c), outdoor_c, self._capacity_kw, hours)
        most = constants.TRIAL_K * hours / self.curve.step_k
        self._tried += np.clip(value - own - self._tried, [-most, 0], [0, most])
        is_stalled = self._is_held_back and self._estimator.heat_kw < 0.1 * self._capacity_kw
        self._lead_k = max(self._lead_k + hours * _LEAD_K_PER_H * (1 if is_stalled else -0.1), 0)

    def release_control(self) -> None:
        """Record that the unit is under its own control."""
        self._sent, self._is_held_back = None, False

    def parameters(self, ahead: HorizonData, horizon: Horizon) -> OcpParameters:
        """Return the flow temperatures that the input reaches, and the cost of moving it."""
        parameters = super().parameters(ahead, horizon)
        if not self.shifts_curve and self._range.max == self.usual.max:
            return parameters
        low_c, high_c = self._reach_c(ahead)
        return parameters | {
            "tank_low_c": horizon.mean(low_c),
            "tank_high_c": horizon.mean(np.maximum(high_c, ahead.zone_max_c)),
        }

    def _reach_c(self, ahead: HorizonData) -> tuple[Array, Array]:
        room_c, values = self.curve.own_room_c(ahead), self._allowed(ahead)
        high_c = self._target_c(values[-1], ahead.outdoor_temp_c, room_c, ahead.zone_min_c)
        return 0 * high_c, high_c

    def setpoint(self, request: Request, ahead: HorizonData, outdoor_c: float) -> Setpoint:
        """Return the nearest value that does not call up the element."""
        room_c = self._room_c(request, ahead, calls_element=request.heater_kw > 0)
        values = self._allowed(ahead)
        flows_c = self._flows_c(values, request, outdoor_c, room_c)
        costs = (flows_c - max(request.flow_c, flows_c[0])) ** 2
        if price := self._budget.price_k2h(self.field):
            costs = self._costs_to_go(flows_c, request, ahead, price)
            costs += price * (values != self._budget.sent(self.field))
        # The unit rests just as well at a temperature that would do less harm if it were left.
        costs += 1e6 * (self.is_temperature & (values < ahead.zone_min_c[0] - 4))
        nearest = costs.argmin()
        if self._home.heater.power_kw and not request.heater_kw:
            calls = self._calls_element(values, request, outdoor_c, room_c)
            calls &= values != self._budget.sent(self.field)
            costs += calls * 1e4 * (1 + values - values[0])
        self._is_held_back = (best := costs.argmin()) < nearest
        self._capacity_kw, self._outdoor_c = request.capacity_kw, outdoor_c
        dips = (ahead.zone_min_c[0] - self._estimator.zone_temp_c) / constants.DIP_K
        is_spent = self._budget.is_spent(self.field)
        held = (self._budget.sent(self.field) or 0) if is_spent else values[best]
        short_k = min(request.flow_c, flows_c[-1]) - np.interp(held, values, flows_c)
        # The unit takes over a cold room if no write is left, or if what was learnt must be wrong.
        gives_up = is_spent and dips > 1 and short_k > 4
        gives_up |= self.shifts_curve and dips > 2 and held < self._own_value(ahead)[0]
        value = self._budget.write(self.field, None if gives_up else float(values[best]), math.inf)
        self._sent = None if value is None else (value, room_c)
        fields: dict[str, Any] = {"zone_temp_c": room_c, self.field: value}
        return Setpoint(**fields)

    def _costs_to_go(
        self, flows_c: Array, request: Request, ahead: HorizonData, price: float
    ) -> Array:
        """Return each value's cost with the best later writes, by dynamic programming [K²·h]."""
        steps, hours, wanted_c, rests = request.outlook()
        if self.shifts_curve and (own_c := self.own_flow_c(ahead)) is not None:
            wanted_c = wanted_c - own_c.take(steps, mode="clip") + own_c[0]
        errors_k = flows_c - wanted_c.clip(flows_c[0], flows_c[-1])[:, None]
        errors_k[rests] = errors_k[rests].clip(0)
        costs = np.zeros(len(flows_c))
        for step_costs in (hours[:, None] * errors_k**2)[::-1]:
            costs = step_costs + np.minimum(costs, costs.min() + price)
        return costs

    def _calls_element(
        self, values: Array, request: Request, outdoor_c: float, room_c: float
    ) -> Expr:
        home, estimator = self._home, self._estimator
        gaps_k = np.broadcast_to(self._input(values, room_c)[1] - self._read_c, len(values))
        if gap_k := home.unit.heater_room_gap_k:
            return (gaps_k > gap_k / 2) & (gaps_k > gaps_k[0])
        spare_kw = constants.NEAR_CAPACITY * request.capacity_kw - estimator.emitter_kw
        lead_k = max(spare_kw / home.gain_kw_k, ELEMENT_TANK_GAP_K - 0.5)
        lead_k += self._lead_k * (estimator.heat_kw < 0.1 * request.capacity_kw)
        targets_c = self._target_c(values, outdoor_c, room_c, self._read_c)
        # A slow emitter's flow lags its target, so a step may be larger than it has seemed.
        rises = (values - self._sent[0] - (self._range.step or 0)).clip(0) if self._sent else 0
        targets_c = targets_c + self.curve.step_shortfall_k * rises * self.shifts_curve
        return (gaps_k > constants.OPEN_GAP_K) & (targets_c > estimator.tank_temp_c + lead_k)

    def expected_response(self, applied: Setpoint, is_cold: bool) -> ExpectedResponse:
        """Expect heat once the flow is so far below its target that any unit would start.

        Where the unit's thermostat or an unknown curve has a say, that holds only in a cold room.
        """
        if self._sent is None:
            return ExpectedResponse()
        value, room_c = self._input(*self._sent)
        flows_c = [
            self.curve.flow_c(value, self._outdoor_c, room_c, self._read_c, learnt)
            for learnt in (True, False)
        ]
        start_c = (max if is_cold else min)(flows_c) - self._home.hysteresis_k - 1
        doubt_k = 2 * self.curve.std_k(value, self._outdoor_c) * self.shifts_curve
        start_c -= doubt_k * (not is_cold)
        is_due = (is_cold or self._is_sure()) and self._estimator.tank_temp_c < start_c
        heat_kw = is_due * (applied.hp_heat_kw or 0.0)
        return ExpectedResponse(heat_kw, max(*flows_c, self._read_c) + doubt_k)

    def _is_sure(self) -> bool:
        unit = self._home.unit
        is_on_known_curve = unit.cold_tank_temp_c is not None and unit.room_control != "thermostat"
        return is_on_known_curve and self._outdoor_c < unit.heating_limit_c - 5


class FlowActuator(TargetActuator):
    """Sets the flow's temperature. The unit cycles by itself, but only below its least load."""

    field, usual = "tank_temp_c", FieldLimits(15.0, 90.0, 0.1)
    shifts_curve = False

    def _curve_prior(self) -> dict[str, Any]:
        return {"shift": 0.0, "replaces_curve": True}

    def _own_value(self, ahead: HorizonData) -> Array:
        room_c = self.curve.own_room_c(ahead)
        return np.asarray(self.curve.stated.shifted_c(self._home, ahead.outdoor_temp_c, room_c))

    def own_flow_c(self, ahead: HorizonData) -> Array | None:
        """Return the unit's own target, if its curve is stated [°C]."""
        return super().own_flow_c(ahead) if self._home.unit.cold_tank_temp_c else None

    def _cycles(self) -> bool:
        home = self._home
        is_limited = any(each.writes_per_day for each in self._budget.limits.values())
        return home.best_load > 2 * home.heat_pump.least_share > 0 and not is_limited

    def _is_sure(self) -> bool:
        return True


class OffsetActuator(TargetActuator):
    """Shifts the unit's curve, in steps whose size in kelvin differs from make to make."""

    field, usual = "curve_offset_k", FieldLimits(-15.0, 15.0, 0.1)
    is_temperature = False

    def _curve_prior(self) -> dict[str, Any]:
        unit = self._home.unit
        if "offset_step_k" in unit.model_fields_set:
            return {"step_k": unit.offset_step_k, "step_std_k": 0.3 * unit.offset_step_k}
        return {"step_k": 2.0, "step_std_k": 0.7}


class RoomActuator(TargetActuator):
    """Sets the room's temperature, which shifts the unit's curve and works its thermostat."""

    field, usual = "zone_temp_c", ROOMS

    def _curve_prior(self) -> dict[str, Any]:
        return {"step_k": self._home.unit.room_shift, "step_std_k": 0.5, "shift": 0.0}

    def _input(self, value: Expr, room_c: Expr) -> tuple[Expr, Expr]:
        return value - self.curve.stated.zone_temp_c, value

    def _own_value(self, ahead: HorizonData) -> Array:
        return self.curve.own_room_c(ahead)

    def _room_c(self, request: Request, ahead: HorizonData, calls_element: bool = False) -> float:
        return math.nan  # the field's value takes its place

    def _costs_to_go(
        self, flows_c: Array, request: Request, ahead: HorizonData, price: float
    ) -> Array:
        if self._home.unit.room_control != "thermostat":
            return super()._costs_to_go(flows_c, request, ahead, price)
        return np.asarray((flows_c - max(request.flow_c, flows_c[0])) ** 2)

    def _flows_c(self, values: Expr, request: Request, outdoor_c: float, room_c: float) -> Expr:
        """With a thermostat, the unit closes the loop about the wanted room temperature."""
        if self._home.unit.room_control != "thermostat":
            return super()._flows_c(values, request, outdoor_c, room_c)
        zone_c = request.zone_c
        target_c = self._target_c(values, outdoor_c, room_c, zone_c)
        target_c, opening = room_control(self._home, target_c, values, zone_c)
        return zone_c + opening * (target_c - zone_c) + 1e-3 * values  # so that it always rises

    @property
    def target_c(self) -> float | None:
        """None with a thermostat, which does not let the unit hold a flow temperature."""
        return None if self._home.unit.room_control == "thermostat" else super().target_c

    def _reach_c(self, ahead: HorizonData) -> tuple[Array, Array]:
        """A buffer behind the thermostat stays on the unit's curve."""
        if not self._home.can_throttle:
            return super()._reach_c(ahead)
        zone_c, outdoor_c = ahead.zone_min_c, ahead.outdoor_temp_c
        held_c = self._target_c(zone_c + THERMOSTAT_BAND_K, outdoor_c, math.nan, zone_c)
        need_kw = self._home.house.steady_heat_kw(zone_c, outdoor_c, ahead.ghi_w_m2)
        return held_c * (need_kw.mean() > 0), held_c + self._home.hysteresis_k

    def setpoint(self, request: Request, ahead: HorizonData, outdoor_c: float) -> Setpoint:
        """Return the room's setpoint. Behind a buffer it decides only the emitter's heat."""
        if self._home.can_throttle:
            rise_k = request.emitter_kw * self._home.emitter.water_resistance_k_kw
            flow_c = self._estimator.temps_c[ROLES.emitter] + rise_k
            request = request._replace(flow_c=flow_c if request.emitter_kw else -math.inf)
        return super().setpoint(request, ahead, outdoor_c)

    def expected_response(self, applied: Setpoint, is_cold: bool) -> ExpectedResponse:
        """Behind a buffer, only a thermostat that is well closed shows."""
        expected = super().expected_response(applied, is_cold)
        if not (self._home.can_throttle and self._sent):
            return expected
        is_open = thermostat_opening(self._sent[0], self._read_c - constants.DIP_K) > 0
        return ExpectedResponse(expected.heat_kw, math.inf if is_open else -math.inf)
