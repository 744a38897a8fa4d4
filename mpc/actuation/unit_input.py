"""The unit's input: what each value of it yields, and how often it may be written."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from building import Comfort, Home, Setpoint
from building.grid_limits import NO_LIMIT_KW
from building.heating_curve import THERMOSTAT_BAND_K, HeatingCurve, room_control
from building.onboard_control import ELEMENT_ROOM_GAP_K, INTERFACE_FIELDS, SUMMER_K
from building.signals import SETPOINT_FIELDS, FieldLimits
from building.symbolic import Array, Expr, minimum
from mpc import constants
from mpc.interface import HorizonData
from mpc.ocp.plan import Plan
from mpc.state_io import Stateful

_UNSTATED_LIMITS = {
    "tank_temp_c": (15.0, 90.0, 0.1),
    "curve_offset_k": (-15.0, 15.0, 0.1),
    "zone_temp_c": (10.0, 30.0, 0.01),
}
"""The range and step in which an input is used where the unit states none."""
_FINEST_K = 0.01
_MIN_CAP_SHARE = 0.25
_CAP_OVER_MIN = 1.3
"""A cap on the power leaves this multiple of what the compressor needs to run at all."""


class HeatRequest(NamedTuple):
    """What the inner loop wants of the unit, in the terms of every interface.

    Attributes
    ----------
    heat_kw, heater_kw
        The compressor's heat and the element's power [kW].
    flow_c
        The tank or flow temperature that yields this heat [°C]; −∞ for none.
    emitter_kw
        The heat for the emitter [kW] if the rest is to stay in the buffer, or else None.
    opening
        That heat as a share of what the full flow would carry.
    zone_c
        The temperature at which the zone is to be [°C].
    full_flow_c
        For a strategy with a thermostat of its own, the zone temperature up to which the flow is
        full [°C].
    """

    heat_kw: float
    heater_kw: float
    flow_c: float
    emitter_kw: float | None
    opening: float
    zone_c: float
    full_flow_c: float | None = None


class UnitInput:
    """A model of the unit's own control, from the input that it takes to its tank's target.

    With the room's setpoint T_set, the curve offset o of s kelvins a step, and the room's
    influence k, the target is ::

        T_curve(T_amb) + shift (T_set − T_set,own) + s o + k (T_set − T_z)

    A flow temperature replaces all but the last term. The model is inverted by trying each value
    that the input can hold.

    Attributes
    ----------
    budget : WriteBudget
        Has the stricter of the limits in `home.unit` and of those that are given.
    curve : HeatingCurve
        The unit's own, as stated or assumed.
    holds_tank : bool
        Whether the buffer stays on that curve, so that only the emitter's flow can be set.
    has_limited_reach : bool
        Whether there are flow temperatures that the input cannot set. See `reach_c`.
    hours_per_write : float
        The mean time between two writes that the input's budget allows [h], or 0 without one.
    """

    def __init__(self, home: Home, comfort: Comfort, limits: Mapping[str, FieldLimits]):
        self._limits = dict(home.unit.field_limits)
        for name, given in limits.items():
            self._limits[name] = given.within(self._limits.get(name, given))
        self._home, self._top_c = home, comfort.highest_min_temp_c
        self._field = INTERFACE_FIELDS[home.unit.interface][0]
        self.budget = WriteBudget(self._limits)
        stated = self._limits.get(self._field, FieldLimits())
        self.hours_per_write = 24 / stated.writes_per_day if stated.writes_per_day else 0.0
        is_direct = home.unit.interface in ("power", "temperature")
        self.has_limited_reach = not is_direct or stated.max is not None
        self.curve = HeatingCurve.of_unit(home, self._top_c)
        self.holds_tank = home.can_throttle and home.unit.interface == "room"
        self._is_quick = home.emitter.lag_h < constants.QUICK_EMITTER_H and not home.has_buffer
        self._is_quick &= home.unit.interface == "temperature" and not home.unit.heater_room_gap_k
        low_c, high_c, self._room_step_k = self._range_and_step("zone_temp_c")
        self._rooms, self._values = FieldLimits(low_c, high_c, self._room_step_k), np.zeros(1)
        if self._field in _UNSTATED_LIMITS:
            self._values = self._steps(*self._range_and_step(self._field))

    def _range_and_step(self, field: str) -> tuple[float, ...]:
        stated = self._limits.get(field, FieldLimits())
        return tuple(
            usual if given is None else given
            for given, usual in zip(stated, _UNSTATED_LIMITS[field], strict=False)
        )

    @staticmethod
    def _steps(low: float, high: float, step: float) -> Array:
        values = np.arange(low, high + step, max(step, _FINEST_K)).tolist()
        return np.unique(list(map(FieldLimits(low, high, step).nearest, values)))

    def own_room_c(self, ahead: HorizonData) -> Array:
        """Return the room's setpoint by the unit's own time switch, in each step [°C]."""
        return self.curve.zone_temp_c + ahead.ramp_c - self._top_c

    def own_target_c(self, ahead: HorizonData, outdoor_c: float, zone_c: float) -> float:
        """Return the tank temperature that the unit's own control surely asks for now [°C].

        It is −∞ if the curve is not stated, or if the unit may be in its summer mode.
        """
        unit, room_c = self._home.unit, float(self.own_room_c(ahead)[0])
        is_summer = outdoor_c > unit.heating_limit_c - 5 or zone_c > room_c + SUMMER_K
        if unit.cold_tank_temp_c is None or is_summer:
            return -math.inf
        target_c = self._target_c(0.0, room_c, outdoor_c, zone_c)
        return float(room_control(self._home, target_c, room_c, zone_c)[0])

    def warmest_room_c(self, ahead: HorizonData) -> Array:
        """Return the zone temperature above which the unit throttles whatever it is told [°C]."""
        unit, warmest_c = self._home.unit, np.full(len(ahead.zone_min_c), math.inf)
        if unit.room_control == "valves":
            warmest_c[:] = unit.valve_temp_c
        elif unit.room_control == "thermostat" and "zone_temp_c" not in unit.taken_fields:
            warmest_c = self.own_room_c(ahead) - THERMOSTAT_BAND_K / 2
        return warmest_c

    def reach_c(self, ahead: HorizonData) -> tuple[Array, Array]:
        """Return the lowest and the highest tank temperature that the input can set [°C]."""
        room_c, zone_c = self.own_room_c(ahead), ahead.zone_min_c
        if self.holds_tank:
            held_c = self._target_c(
                zone_c + THERMOSTAT_BAND_K, room_c, ahead.outdoor_temp_c, zone_c
            )
            need_kw = self._home.house.steady_heat_kw(zone_c, ahead.outdoor_temp_c, ahead.ghi_w_m2)
            return held_c * (need_kw.mean() > 0), held_c + self._home.hysteresis_k
        high_c = self._target_c(self._values[-1], room_c, ahead.outdoor_temp_c, zone_c)
        return np.zeros(len(zone_c)), high_c

    def _target_c(self, value: Expr, room_c: Expr, outdoor_c: Expr, zone_c: Expr) -> Expr:
        home, field = self._home, self._field
        room_c = value if field == "zone_temp_c" else room_c
        base_c = value
        if field != "tank_temp_c":
            base_c = self.curve.shifted_c(home, outdoor_c, room_c)
            base_c = base_c + value * (field == "curve_offset_k") * home.unit.offset_step_k
        target_c = base_c + home.unit.room_influence * (room_c - zone_c)
        return minimum(target_c, home.tank.max_temp_c)

    def setpoint(
        self,
        request: HeatRequest,
        ahead: HorizonData,
        outdoor_c: float,
        zone_c: float,
        ceiling_c: float,
    ) -> tuple[Setpoint, float]:
        """Return the setpoint that comes nearest to a request.

        Parameters
        ----------
        request, ahead
            What is wanted, and the forecasts from this step on.
        outdoor_c, zone_c
            The temperatures now [°C].
        ceiling_c
            The highest target that the compressor can follow without the element's help [°C].

        Returns
        -------
        setpoint : Setpoint
            It has the room's setpoint that will act, even if that field does not reach the unit.
        unmet_k : float
            The wanted flow temperature less the one that it should yield [K].
        """
        unit, room_c = self._home.unit, self._room_c(request, ahead, zone_c)
        is_by_room, has_thermostat = unit.interface == "room", unit.room_control == "thermostat"
        if not is_by_room:
            room_c = self.budget.write("zone_temp_c", room_c) or room_c
        if unit.interface == "power":
            emitter_kw = request.emitter_kw if "emitter_kw" in unit.taken_fields else None
            powers = Setpoint(
                hp_heat_kw=round(request.heat_kw, 4),
                heater_kw=round(request.heater_kw, 4),
                emitter_kw=emitter_kw and round(emitter_kw, 4),
                zone_temp_c=room_c,
            )
            return powers, 0.0
        is_cold = zone_c < ahead.zone_min_c[0] - constants.DIP_K
        if is_by_room and has_thermostat:  # the unit closes the loop, about the wanted temperature
            zone_c = request.zone_c

        def flow_c(value: Expr) -> Expr:
            """Return the flow temperature that would give the same heat without the thermostat."""
            target_c = self._target_c(value, room_c, outdoor_c, zone_c)
            if not (is_by_room and has_thermostat):
                return target_c
            target_c, opening = room_control(self._home, target_c, value, zone_c)
            return zone_c + opening * (target_c - zone_c) + 1e-3 * value  # so that it always rises

        targets_c = self._target_c(self._values, room_c, outdoor_c, zone_c)
        flows_c = flow_c(self._values) if is_by_room else targets_c
        misses_k = np.abs(flows_c - max(request.flow_c, flows_c[0]))
        if (is_by_room and has_thermostat) or unit.interface == "temperature":
            # It rests just as well at a value that would do less harm if it were left there.
            misses_k += 1e3 * (self._values < ahead.zone_min_c[0] - constants.RESTING_K)
        if self._home.heater.power_kw and not request.heater_kw:
            gaps_k = (self._values if is_by_room else room_c) - zone_c
            if unit.heater_room_gap_k is None:
                misses_k[(gaps_k > ELEMENT_ROOM_GAP_K) & (targets_c > ceiling_c)] = math.inf
            elif is_by_room:
                misses_k[gaps_k > unit.heater_room_gap_k / 2] = math.inf
        wanted = float(self._values[misses_k.argmin()])
        value = self.budget.write(self._field, wanted)
        if is_cold and value is not None and flow_c(wanted) - flow_c(value) > constants.DEAD_BAND_K:
            value = self.budget.write(self._field, None)  # no write is left, so the unit takes over
        unmet_k = 0.0 if value is None else max(request.flow_c, zone_c) - max(flow_c(value), zone_c)
        fields: dict[str, Any] = {"zone_temp_c": room_c, self._field: value}
        return Setpoint(**fields), float(unmet_k)

    def _room_c(self, request: HeatRequest, ahead: HorizonData, zone_c: float) -> float:
        """Return a room setpoint that lets the heat through, but does not call for the element."""
        unit = self._home.unit
        if "zone_temp_c" not in unit.taken_fields:
            return float(self.own_room_c(ahead)[0])
        gap_k = unit.heater_room_gap_k or ELEMENT_ROOM_GAP_K
        if request.heater_kw and unit.interface != "power":
            wanted_c = max(zone_c + 2 * gap_k, request.zone_c)
        elif unit.room_control != "thermostat":
            wanted_c = min(float(ahead.zone_min_c[0]), zone_c + gap_k / 2)
        elif request.full_flow_c is not None:
            wanted_c = min(request.full_flow_c + THERMOSTAT_BAND_K / 2, zone_c + gap_k)
        elif request.emitter_kw is not None:
            wanted_c = min(request.zone_c, zone_c + gap_k / 2)
            wanted_c += (request.opening - 0.5) * THERMOSTAT_BAND_K
        elif self._is_quick:
            wanted_c = zone_c + constants.WIDE_GAP_K
        else:  # between the end of the thermostat's band and the element's threshold
            wanted_c = zone_c + constants.OPEN_GAP_K
            # With coarse steps, take the next one before the thermostat is a third closed.
            wanted_c += max(self._room_step_k / 2 - THERMOSTAT_BAND_K / 2, 0)
        return self._rooms.nearest(wanted_c)


class WriteBudget(Stateful):
    """Keeps each field of the setpoints within the unit's steps and its budget of writes.

    Each field has a token bucket. It holds a quarter of a day's writes and refills with the rest,
    so that no 24 hours exceed the budget. The emptier it is, the larger a change must be to be
    sent. So the budget goes to the changes that matter.
    """

    stored_attributes = ("_sent",)

    def __init__(self, limits: Mapping[str, FieldLimits]):
        self._limits, self._sent, self._spent = limits, Setpoint(), np.zeros(len(SETPOINT_FIELDS))
        per_day = np.array(
            [limits.get(n, FieldLimits()).writes_per_day or 1 for n in SETPOINT_FIELDS]
        )
        self._sizes = np.maximum(per_day / 4, 1)
        self._per_h = np.maximum(per_day - self._sizes, 1) / 24

    def state_dict(self) -> dict[str, Any]:
        """Return the state, with the writes that are spent by the name of their field."""
        spent = zip(SETPOINT_FIELDS, self._spent.tolist(), strict=True)
        return super().state_dict() | {"spent": dict(spent)}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore a state."""
        super().load_state_dict(state)
        spent = dict(state.get("spent", {}))
        self._spent = np.array([spent.get(name, 0) for name in SETPOINT_FIELDS], dtype=float)

    @property
    def is_limited(self) -> bool:
        """Whether any field has a budget."""
        return any(limits.writes_per_day for limits in self._limits.values())

    def refill(self, hours: float) -> None:
        """Count the writes that have come free in this time [h]."""
        self._spent = np.maximum(self._spent - self._per_h * hours, 0)

    def write(self, name: str, wanted: float | None) -> float | None:
        """Return the value to send in a field: the wanted one in its steps, or else the last.

        Handing a field back, with None, is always allowed.
        """
        if not (limits := self._limits.get(name)):
            return wanted
        value = None if wanted is None else limits.nearest(wanted)
        before: float | None = getattr(self._sent, name)
        if limits.writes_per_day and value != before:
            index = SETPOINT_FIELDS.index(name)
            spent, size = self._spent[index], self._sizes[index]
            dead_band = constants.DEAD_BAND_K * spent / size
            dead_band /= constants.ROOM_GAIN if name == "zone_temp_c" else 1
            if limits.min is not None and limits.max is not None:  # or a switch would never change
                dead_band = min(dead_band, limits.max - limits.min)
            is_small = value is not None and before is not None and abs(value - before) < dead_band
            if is_small or (value is not None and spent > size - 1):
                return before
            self._spent[index] += 1
            self._sent = self._sent.changed(**{name: value})
        return value

    def __call__(self, setpoint: Setpoint) -> Setpoint:
        """Return a setpoint with each limited field as `write` gives it."""
        values = {name: self.write(name, getattr(setpoint, name)) for name in self._limits}
        return setpoint.changed(**values) if values else setpoint


def power_cap_kw(home: Home, plan: Plan, step: int, ahead: HorizonData) -> float | None:
    """Return a cap that keeps to a plan's peak but lets the compressor run [kW], if it has one."""
    if "allowed_kw" not in plan.series or plan.at("allowed_kw", step) >= NO_LIMIT_KW:
        return None
    pump, source_c = home.heat_pump, float(ahead.source_c[0])
    sink_c = plan.at("tank_temp_c", step) + pump.spread_k
    if home.has_hot_water:
        sink_c = max(sink_c, home.hot_water.compressor_reach_c)
    full_kw = pump.power_kw(source_c, sink_c, pump.full_load_kw(source_c, sink_c))
    min_kw = _CAP_OVER_MIN * max(pump.least_share, _MIN_CAP_SHARE) * full_kw
    return round(max(plan.at("allowed_kw", step), float(min_kw)), 3)
