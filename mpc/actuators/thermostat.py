"""A room setpoint for a unit that modulates by its own thermostat: by air, or while it cools."""

import math

from building import Home
from mpc.actuators.base import ROOMS
from mpc.actuators.budget import WriteBudget
from mpc.estimator import DisturbanceKalmanFilter
from mpc.state_io import Stateful

_FEEDBACK = 1.0
"""Kelvins of setpoint for each kelvin that the room is off its target."""
_SETTLING_H, _MEAN_H, _LEARNING_H = 0.3, 0.75, (0.5, 4.0)
"""The wait after a move, a cycle's length, and the offset's first and last time constant [h]."""
_MAX_OFFSET_K, _ELEMENT_MARGIN_K = 5.0, 0.5
_LOADS = (0.03, 0.7)
"""Between these shares of its rating, the unit is taken to hold its setpoint."""


class Thermostat(Stateful):
    """Turns a target for the room into the setpoint of one mode.

    The unit's own sensor reads `offset_k` more than the room's. That is learnt as the mean gap
    between setpoint and room, while the unit is free to close it. `sign` is 1 for heating and −1
    for cooling, which makes the two alike.
    """

    stored_attributes = ("offset_k", "_learnt_h")

    def __init__(
        self, home: Home, estimator: DisturbanceKalmanFilter, budget: WriteBudget, sign: int
    ):
        self._home, self._estimator, self._budget, self._sign = home, estimator, budget, sign
        self.field = "zone_temp_c" if sign > 0 else "cooling_temp_c"
        self._limits = budget.limits_of(self.field, ROOMS)
        self.offset_k = self._learnt_h = self._held_h = self._load = 0.0
        self._sent_c: float | None = None

    @property
    def is_learning(self) -> bool:
        """Whether the offset is still so uncertain that a violation says nothing of the plan."""
        return self._home.heats_air and self._learnt_h < 2 * _LEARNING_H[1]

    @property
    def calling_k(self) -> float:
        """How far the room lags the last setpoint, by the unit's own sensor [K]."""
        read_c = self._estimator.zone_temp_c + self.offset_k
        return 0.0 if self._sent_c is None else self._sign * (self._sent_c - read_c)

    def release_control(self) -> None:
        """Record that the unit is under its own control, or in the other mode."""
        self._sent_c = None

    def observe(self, hours: float) -> None:
        """Learn from a time [h] that the estimator has just taken in."""
        load = self._sign * self._estimator.heat_kw / self._home.heat_pump.rated_kw
        self._load += (load - self._load) * -math.expm1(-hours / _MEAN_H)
        self._held_h += hours
        lag_k, (idle, full) = self.calling_k, _LOADS
        is_free = max(load, self._load) < full if lag_k > 0 else min(load, self._load) > idle
        if self._sent_c is None or self._held_h < _SETTLING_H or not is_free:
            return
        if self._home.heats_air:  # a floor lags too long to tell, and its thermostat is on a wall
            self._learnt_h += hours
            memory_h = min(_LEARNING_H[0] + self._learnt_h / 4, _LEARNING_H[1])
            offset_k = self.offset_k + self._sign * lag_k * -math.expm1(-hours / memory_h)
            self.offset_k = min(max(offset_k, -_MAX_OFFSET_K), _MAX_OFFSET_K)

    def setpoint_c(self, target_c: float, edge_c: float, calls_element: bool) -> float | None:
        """Return the setpoint for a target. The unit never holds the room beyond `edge_c`."""
        sign, limits, zone_c = self._sign, self._limits, self._estimator.zone_temp_c
        step_k = limits.step or 0.0
        # With the sign, more is always more output.
        least_c = sign * limits.nearest(edge_c + self.offset_k + sign * 0.4 * step_k)
        wanted_c = sign * (target_c + self.offset_k + _FEEDBACK * (target_c - zone_c))
        value_c = max(sign * limits.nearest(sign * wanted_c), least_c)
        if self._sent_c is not None and sign * self._sent_c >= least_c:
            is_near = abs(sign * self._sent_c - max(wanted_c, least_c)) < max(0.8 * step_k, 0.1)
            value_c = sign * self._sent_c if is_near else value_c
        if sign > 0 and self._home.heater.power_kw:
            calls_c = zone_c + self.offset_k + self._home.element_gap_k
            if calls_element:
                value_c = max(value_c, limits.nearest(calls_c + _ELEMENT_MARGIN_K + step_k / 2))
            elif value_c > calls_c - _ELEMENT_MARGIN_K:
                value_c = limits.nearest(calls_c - _ELEMENT_MARGIN_K - 0.4 * step_k)
        is_due = self._sent_c is None or sign * self._sent_c < least_c
        sent_c = self._budget.write(self.field, sign * value_c, math.inf if is_due else 5.0)
        if sent_c is None or abs(sent_c - (self._sent_c or 0)) > 0.25:
            self._held_h = 0.0
        self._sent_c = sent_c
        return sent_c
